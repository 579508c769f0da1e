"""Answers the questions that `systemd/releases.sh` has about a site. It is no command for users, and only reads."""

import contextlib
import time
from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar

import click

from gateway.alarms.problems.stored import PAUSES, load_pause
from gateway.cli.options import config_option
from gateway.config.loading import load_site
from gateway.records.store import database
from gateway.records.store.state_table import read_state
from gateway.serialization.state import StateKind
from gateway.system.clock import use_time_zone
from gateway.timers.stored import TIMERS

T = TypeVar("T")


@click.group()
def _questions() -> None:
    """Questions about a site, for an upgrade and a rollback."""


@_questions.command("database")
@config_option
def _database(config_path: Path) -> None:
    """Print the path of the site's database."""
    click.echo(load_site(config_path).database.resolve())


@_questions.command("today")
@config_option
def _today(config_path: Path) -> None:
    """Print the date in the site's time zone, in which an export counts its days."""
    use_time_zone(load_site(config_path).config.time_zone)
    click.echo(time.strftime("%Y-%m-%d"))


@_questions.command("timers")
@config_option
def _timers(config_path: Path) -> None:
    """Print a sentence for each timer that is running, which an older release or an older database may not know."""
    site = load_site(config_path)
    names = {device.slug: device.name for device in site.config.devices}
    for name, timer in _stored(site.database, TIMERS).items():
        slug, key = name.split()
        if slug in names and not timer["failure"]:
            value = timer["back_to"]
            shown = ("ON" if value else "OFF") if isinstance(value, bool) else value
            click.echo(f"A timer was running, and may be lost. In {names[slug]}, see that {key} goes back to {shown}.")


@_questions.command("ended-pauses")
@click.argument("copy", type=click.Path(path_type=Path))
@config_option
def _ended_pauses(copy: Path, config_path: Path) -> None:
    """Print the topic level of each room whose pause in the copy has since been ended or replaced."""
    site = load_site(config_path)
    rooms = {device.slug for device in site.config.devices}
    present = {(slug, pause.time) for slug, pause in _stored(site.database, PAUSES).items()}
    for slug, pause in _stored(copy, PAUSES).items():
        until = load_pause(pause).until
        is_running = until is None or until > time.time()
        if is_running and slug in rooms and (slug, pause.time) not in present:
            click.echo(slug)


def _stored(path: Path, kind: StateKind[T]) -> Mapping[str, T]:
    if not path.exists():
        return {}
    with contextlib.closing(database.open_for_reading(path)) as connection:
        return read_state(connection, kind).values


if __name__ == "__main__":
    _questions()
