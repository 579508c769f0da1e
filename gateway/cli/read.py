import asyncio
import contextlib
import time
from collections.abc import Sequence
from pathlib import Path

import click
from rich.console import Group, RenderableType
from rich.live import Live
from rich.text import Text

from gateway.alarms.problems.problem import Condition
from gateway.alarms.problems.wording import what
from gateway.cli.controller import ControllerClient, ControllerReading, open_device
from gateway.cli.options import config_option, json_option
from gateway.cli.terminal import find_points, out, print_json, table
from gateway.config.loading import load_site
from gateway.errors import BadInput, Failure
from gateway.notation import utc_iso
from gateway.profiles.naming import vocabulary_of
from gateway.profiles.point import GROUP_RATES, Point
from gateway.system import tasks
from gateway.translation.translator import Translator

_WATCH_EVERY = 1.0


@click.command()
@config_option
@click.argument("device")
@click.argument("keys", nargs=-1, metavar="[KEY]...")
@click.option("--watch", is_flag=True, help="Keep it live, until Ctrl-C.")
@json_option
def read(config_path: Path, device: str, keys: tuple[str, ...], watch: bool, as_json: bool) -> None:
    """Show a controller, or some of its points, named by key or by display code."""
    site = load_site(config_path)
    ignore = site.find_device(device)[1].ignore

    async def work() -> None:
        async with open_device(site, device) as controller:
            if watch:
                await _watch(controller, keys, ignore, as_json)
            elif as_json:
                print_json(_as_json(await controller.read(), keys, ignore))
            else:
                out.print(_view(await controller.read(), keys, ignore))

    try:
        tasks.run(work())
    except KeyboardInterrupt:
        if not watch:
            raise


async def _watch(controller: ControllerClient, keys: tuple[str, ...], ignore: Sequence[str], as_json: bool) -> None:
    is_live = out.is_terminal and not as_json
    with Live(console=out, auto_refresh=False) if is_live else contextlib.nullcontext() as screen:
        while True:
            try:
                reading = await controller.read()
                data = _as_json(reading, keys, ignore)
                view = _view(reading, keys, ignore, brief=is_live)
            except BadInput:
                raise
            except Failure as failure:  # Old values must not stay on the screen.
                data = {"time": utc_iso(time.time()), "error": str(failure)}
                view = Text(str(failure), "red")
            if as_json:
                print_json(data)
            elif screen:
                screen.update(view, refresh=True)
            else:
                out.print(view)
            await asyncio.sleep(_WATCH_EVERY)


def _chosen(reading: ControllerReading, keys: tuple[str, ...]) -> list[Point]:
    named = [point for key in keys for point in find_points(reading.profile, key)]
    return named or [point for key, point in reading.profile.points.items() if key in reading.values]


def _active(reading: ControllerReading, level: str) -> list[Condition]:
    return [problem.condition for problem in reading.problems if problem.condition.level == level]


def _ignored_and_on(reading: ControllerReading, ignore: Sequence[str]) -> list[Point]:
    ignored = reading.profile.keys_named(ignore)
    values = reading.values
    return [point for key, point in reading.profile.alarms.items() if key in ignored and values.get(key)]


def _as_json(reading: ControllerReading, keys: tuple[str, ...], ignore: Sequence[str]) -> dict[str, object]:
    about = {name: value for name, value in reading.info.items() if name != "points"}
    if ignored := _ignored_and_on(reading, ignore):
        about["ignored_alarms"] = [point.key for point in ignored]
    return about | {
        "time": utc_iso(time.time()),
        "from_service": reading.is_from_service,
        "alarms": [condition.key for condition in _active(reading, "alarm")],
        "warnings": [condition.key for condition in _active(reading, "warning")],
        "values": {point.key: reading.values.get(point.key) for point in _chosen(reading, keys)},
    }


def _view(
    reading: ControllerReading, keys: tuple[str, ...], ignore: Sequence[str], *, brief: bool = False
) -> RenderableType:
    about = reading.info
    values = reading.values
    known_as = f" ({about['product']}, revision {about['revision']})" if about["product"] else ""
    translator = Translator("en", vocabulary_of([reading.profile]))
    alarms = ", ".join(translator.say(what(condition)) for condition in _active(reading, "alarm"))
    summary = [f"Standing alarms: {alarms}"] if alarms else []
    for point in _ignored_and_on(reading, ignore):
        code = f" ({point.code})" if point.code else ""
        summary.append(f"On, but ignored in the config, so nobody is told: {point.name}{code}")
    if not reading.is_from_service:
        summary.append("The service is not watching this room, so its limits are not checked and nobody is told.")
    rows = table("Point", "Code", "Value", "Key")
    chosen = _chosen(reading, keys)
    for group in GROUP_RATES:
        points = [point for point in chosen if point.group == group]
        if brief and not keys:  # A live view must fit the screen.
            points = [point for point in points if not point.rare and group not in ("alarms", "parameters")]
        if points and not keys:
            rows.add_row(group.capitalize(), style="bold")
        for point in points:
            style = "bold red" if group == "alarms" and values.get(point.key) else None
            name = point.name if keys else f"  {point.name}"
            rows.add_row(name, point.code or "", point.label(values.get(point.key)), point.key, style=style)
    return Group(
        Text(f"{about['name']}: {reading.profile.header.name}{known_as}, address {about['address']}", "bold"),
        Text("\n".join(summary), "bold red") if summary else Text("No alarm stands."),
        *(Text(f"Warning: {translator.say(what(condition))}", "yellow") for condition in _active(reading, "warning")),
        rows,
    )
