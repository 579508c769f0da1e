import sys
from pathlib import Path

import click

from gateway.cli.controller import open_device
from gateway.cli.options import config_option, json_option
from gateway.cli.terminal import print_json, say
from gateway.config.loading import load_site
from gateway.device.results import CommandResult
from gateway.errors import BadInput, Failure
from gateway.notation import quote
from gateway.profiles.profile import Profile
from gateway.system import tasks


@click.command()
@config_option
@click.argument("device")
@click.argument("pairs", nargs=-1, required=True, metavar="KEY=VALUE...")
@json_option
def write(config_path: Path, device: str, pairs: tuple[str, ...], as_json: bool) -> None:
    """Set points of a controller, by the same rules as an MQTT command."""
    site = load_site(config_path)
    for pair in pairs:
        if "=" not in pair:
            raise BadInput(f"{quote(pair)} has no value; write KEY=VALUE without spaces, like setpoint=-20")

    async def work() -> tuple[Profile | None, list[CommandResult]]:
        async with open_device(site, device, may_write=True) as controller:
            try:
                profile = (await controller.read()).profile
            except Failure:
                profile = None  # The write then gives the reason, for each key.
            return profile, await controller.write(_by_key(pairs, profile), profile.model if profile else None)

    profile, results = tasks.run(work())
    if as_json:
        print_json([result.as_json() for result in results])
    else:
        for result in results:
            _show(result, profile)
    sys.exit(1 if any(result.error for result in results) else 0)


def _show(result: CommandResult, profile: Profile | None) -> None:
    if result.error:
        say(f"{result.key}: {result.error}: {result.message}")
    elif profile and result.key:
        click.echo(f"{result.key} is now {profile.points[result.key].label(result.value)}")
    else:
        click.echo(f"{result.key} is now {result.value}")


def _by_key(pairs: tuple[str, ...], profile: Profile | None) -> dict[str, str]:
    values: dict[str, str] = {}
    for pair in pairs:
        name, _, value = pair.partition("=")
        points = profile.find(name) if profile else []
        # A code can stand for a parameter and for its alarm.
        points = [point for point in points if point.access != "read_only"] or points[:1]
        if len(points) > 1:
            raise BadInput(f"{quote(name)} stands for {' and '.join(p.key for p in points)}; name one by its key")
        key = points[0].key if points else name
        if key in values:
            raise BadInput(f"{key} is given twice; keep one")
        values[key] = value
    return values
