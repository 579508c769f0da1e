from pathlib import Path

import click

from gateway.cli.controller import open_device
from gateway.cli.options import config_option
from gateway.config.loading import load_site
from gateway.system import tasks


@click.command()
@config_option
@click.argument("device")
def confirm(config_path: Path, device: str) -> None:
    """Confirm that a controller is in the right room, after an alarm that two have traded places."""
    site = load_site(config_path)

    async def work() -> list[str]:
        async with open_device(site, device, may_write=True) as controller:
            return await controller.confirm()

    names = tasks.run(work())
    click.echo(
        f"Confirmed: {', '.join(names)}. Writes are allowed again." if names else "There was nothing to confirm."
    )
