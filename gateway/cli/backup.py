import time
from pathlib import Path

import click

from gateway.cli.controller import ControllerReading, read_once
from gateway.cli.options import config_option, json_option
from gateway.cli.terminal import print_json, progress_bar, say
from gateway.config.loading import Site, load_site
from gateway.errors import BadInput, Failure
from gateway.notation import utc_iso
from gateway.profiles.backups import is_restorable, render
from gateway.records.backup.writing import write_backup
from gateway.system.clock import use_time_zone
from gateway.system.files import write_output
from gateway.translation.translator import english


@click.command()
@config_option
@click.argument("device", required=False)
@click.option("--site", "whole_site", is_flag=True, help="The whole site in one file: config, records, users and more.")
@click.option("-o", "--output", type=click.Path(path_type=Path, dir_okay=False), required=True, metavar="FILE")
@json_option
def backup(config_path: Path, device: str | None, whole_site: bool, output: Path, as_json: bool) -> None:
    """Save a controller's parameters to a YAML file, or with --site the whole site to a .zip file."""
    if whole_site == (device is not None):
        raise click.UsageError("Name either a DEVICE, or --site for the whole site.")
    site = load_site(config_path)
    if output.resolve() == config_path.resolve():
        raise BadInput(f"{output} is the config file; name another file for the backup")
    if device is None:
        _back_up_site(site, output, as_json)
    else:
        _back_up_device(site, device, output, as_json)


def _back_up_device(site: Site, device: str, output: Path, as_json: bool) -> None:
    reading = read_once(site, device)
    if not (count := len(_parameters(reading))):
        raise Failure(f"a {reading.profile.model} has no parameter that can be restored")
    with write_output(output) as file:
        file.write(_as_yaml(reading).encode())
    if as_json:
        print_json({"file": str(output), "model": reading.profile.model, "parameters": count})
    else:
        click.echo(f"Saved {count} parameters of {reading.info['name']} to {output}")


def _back_up_site(site: Site, output: Path, as_json: bool) -> None:
    use_time_zone(site.config.time_zone)
    fresh = {}
    with progress_bar() as progress:
        for device in progress.track(site.config.devices, description="Reading the controllers"):
            try:
                reading = read_once(site, device.slug)
                fresh[device.slug] = _as_yaml(reading) if _parameters(reading) else ""
            except Failure as failure:
                say(f"{device.name} cannot be read now, so its last known parameters are taken ({failure})")
    left_out = [english(text) for text in write_backup(site, output, fresh).left_out]
    for sentence in left_out:
        say(sentence)
    if as_json:
        print_json({"file": str(output), "bytes": output.stat().st_size, "left_out": left_out})
    else:
        click.echo(f"Saved the site {site.config.site_name} to {output}. It holds passwords, so keep it safe.")


def _parameters(reading: ControllerReading) -> list[str]:
    values = reading.values
    keys = [key for key in values if is_restorable(reading.profile.points[key])]
    if unread := [key for key in keys if values[key] is None]:
        raise Failure(f"{', '.join(unread)} could not be read, so nothing was saved; check the line and try again")
    return keys


def _as_yaml(reading: ControllerReading) -> str:
    about = reading.info
    header = {"device": about["name"], "product": about["product"], "revision": about["revision"]}
    return render(reading.profile, reading.values, header | {"time": utc_iso(time.time())})
