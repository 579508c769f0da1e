from pathlib import Path

import click

from gateway.cli.controller import open_device
from gateway.cli.options import by_option, config_option, note_option
from gateway.cli.terminal import say
from gateway.config.loading import load_site
from gateway.requests.messages import SettingsApproved
from gateway.system import tasks
from gateway.system.clock import use_time_zone
from gateway.translation.translator import Translator, english


@click.command()
@config_option
@click.argument("device")
@by_option
@note_option
def approve(config_path: Path, device: str, by: str | None, note: str | None) -> None:
    """Approve a controller's settings as they are now. The room's default limits then follow from them."""
    site = load_site(config_path)
    use_time_zone(site.config.time_zone)
    room = site.find_device(device)[1]

    async def work() -> SettingsApproved:
        async with open_device(site, device, may_write=True) as controller:
            return await controller.approve(by, note)

    approved = tasks.run(work())
    translator = Translator("en", site.catalog.vocabulary)
    click.echo(f"The settings of {room.name} are approved{':' if approved.changes else '; none had changed.'}")
    for change in approved.changes:
        click.echo(f"  {translator.say(change)}")
    for limits in approved.limits:
        click.echo(f"{translator.say(limits)}.")
    for doubt in approved.doubts:
        say(f"Warning: {english(doubt, translator)}.")
    if not approved.limits:
        click.echo("The gateway has no limits of its own for it.")
    if approved.waiting_until:
        click.echo(f"The room is not there yet, and has until {translator.time(approved.waiting_until)}.")
