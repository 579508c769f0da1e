"""Output for people: results on standard output, progress on standard error."""

import json

import click
from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

from gateway.errors import BadInput
from gateway.notation import quote, suggest
from gateway.profiles.point import Point
from gateway.profiles.profile import Profile

# Markup and emoji codes are off, because a device's name is only text.
out = Console(markup=False, emoji=False, highlight=False)
err = Console(markup=False, emoji=False, highlight=False, stderr=True)


def say(text: str) -> None:
    """Prints progress or advice, on standard error."""
    err.print(text, soft_wrap=True)


def print_json(data: object) -> None:
    click.echo(json.dumps(data, ensure_ascii=False))


def table(*columns: str) -> Table:
    result = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for column in columns:
        result.add_column(column, overflow="fold")
    return result


def progress_bar() -> Progress:
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    return Progress(*columns, console=err, transient=True, disable=not err.is_terminal, redirect_stdout=False)


def find_points(profile: Profile, name: str) -> list[Point]:
    if points := profile.find(name):
        return points
    raise BadInput(f"{profile.model} has no key or code {quote(name)}; {suggest(name, profile.points)}")
