import sys
from pathlib import Path

import click

from gateway.cli.controller import open_device
from gateway.cli.durations import refuse_without_unit
from gateway.cli.options import config_option, json_option
from gateway.cli.terminal import print_json, say
from gateway.config.loading import load_site
from gateway.device.commands import keys_of
from gateway.device.results import CommandRefused, CommandResult
from gateway.errors import BadInput, Failure
from gateway.notation import quote
from gateway.profiles.profile import Profile
from gateway.system import tasks
from gateway.system.clock import use_time_zone
from gateway.translation.translator import ENGLISH


@click.command()
@config_option
@click.argument("device")
@click.argument("pairs", nargs=-1, required=True, metavar="KEY=VALUE...")
@click.option("--for", "duration", metavar="DURATION", help="Set them back after so long, like 2h; at most 7d.")
@json_option
def write(config_path: Path, device: str, pairs: tuple[str, ...], duration: str | None, as_json: bool) -> None:
    """Set points of a controller. Each value is checked, written and read back."""
    refuse_without_unit(duration)
    site = load_site(config_path)
    use_time_zone(site.config.time_zone)
    for pair in pairs:
        if "=" not in pair:
            raise BadInput(f"{quote(pair)} has no value; write KEY=VALUE without spaces, like setpoint=-20")

    async def work() -> tuple[Profile | None, list[CommandResult]]:
        async with open_device(site, device, may_write=True) as controller:
            try:
                profile = (await controller.read()).profile
            except Failure:
                profile = None  # The write then gives the reason, for each key.
            model = profile.model if profile else None
            return profile, await controller.write(_by_key(pairs, profile), model, duration)

    profile, results = tasks.run(work())
    if as_json:
        print_json([result.as_json() for result in results])
    else:
        for result in results:
            _show(result, profile)
    sys.exit(1 if any(result.error for result in results) else 0)


def _show(result: CommandResult, profile: Profile | None) -> None:
    point = profile.points.get(result.key or "") if profile else None
    label = point.label if point else str
    if result.error:
        say(f"{result.key}: {result.error}: {result.message}")
    else:
        click.echo(f"{result.key} is now {label(result.value)}")
        if result.message:
            say(f"Warning: {result.message}")
    if result.until:
        click.echo(f"{result.key} goes back to {label(result.back_to)} at {ENGLISH.time(result.until)}")


def _by_key(pairs: tuple[str, ...], profile: Profile | None) -> dict[str, str]:
    parts = [pair.partition("=") for pair in pairs]
    try:
        keys = keys_of(profile, (name for name, _, _ in parts))
    except CommandRefused as refused:
        raise BadInput(str(refused)) from None
    return {key: value for key, (_, _, value) in zip(keys, parts, strict=True)}
