import re
from pathlib import Path

import click

from gateway.cli.options import by_option, config_option, note_option
from gateway.config.loading import load_site
from gateway.errors import BadInput
from gateway.notation import quote
from gateway.requests.messages import PauseRoom
from gateway.service.line_access import running_gateway
from gateway.system import tasks
from gateway.system.clock import use_time_zone
from gateway.translation.translator import ENGLISH


@click.command()
@config_option
@click.argument("device")
@click.argument("duration")
@by_option
@note_option
def pause(config_path: Path, device: str, duration: str, by: str | None, note: str | None) -> None:
    """Send no messages about a room for a time, like 4h, while it is cleaned. A duration of 0 ends the pause."""
    if re.fullmatch(r"[0.,]*[1-9][0-9.,]*", number := duration.strip()):
        raise BadInput(
            f"{quote(number)} has no unit; write {number}m for minutes, {number}h for hours or {number}d for days"
        )
    site = load_site(config_path)
    use_time_zone(site.config.time_zone)
    room = site.find_device(device)[1]
    until = tasks.run(running_gateway(site).ask(PauseRoom(room.slug, duration, by, note)))
    click.echo(f"{room.name} is paused until {ENGLISH.time(until)}." if until else f"{room.name} is not paused.")
