import time
from pathlib import Path

import click

from gateway.cli.link import Reading, open_device
from gateway.cli.options import config_option, json_option
from gateway.cli.terminal import print_json
from gateway.config.loading import load_site
from gateway.profiles.backups import is_restorable, render
from gateway.support import tasks
from gateway.support.errors import BadInput, Failure
from gateway.support.files import write_atomically
from gateway.support.text import utc_iso


@click.command()
@config_option
@click.argument("device")
@click.option("-o", "--output", type=click.Path(path_type=Path, dir_okay=False), required=True, metavar="FILE")
@json_option
def backup(config_path: Path, device: str, output: Path, as_json: bool) -> None:
    """Save a controller's parameters to a YAML file."""
    site = load_site(config_path)
    if output.resolve() == config_path.resolve():
        raise BadInput(f"{output} is the config file; name another file for the backup")

    async def work() -> Reading:
        async with open_device(site, device) as link:
            return await link.read()

    reading = tasks.run(work())
    about, values = reading.about, reading.values
    saved = [key for key in values if is_restorable(reading.profile.points[key])]
    if unread := [key for key in saved if values[key] is None]:
        raise Failure(f"{', '.join(unread)} could not be read, so nothing was saved; check the line and try again")
    if not saved:
        raise Failure(f"a {reading.profile.model} has no parameter that can be restored")
    header = {"device": about["name"], "product": about["product"], "revision": about["revision"]}
    with write_atomically(output) as file:
        file.write(render(reading.profile, values, header | {"time": utc_iso(time.time())}))
    if as_json:
        print_json({"file": str(output), "model": reading.profile.model, "parameters": len(saved)})
    else:
        click.echo(f"Saved {len(saved)} parameters of {about['name']} to {output}")
