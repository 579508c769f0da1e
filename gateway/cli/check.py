import json
import math
from pathlib import Path
from typing import Any

import click

from gateway.bus.port import is_socket
from gateway.cli.options import config_option, json_option
from gateway.config.credentials import load_credentials
from gateway.config.loading import load_site
from gateway.config.schema import PEGO_BAUDS, BusConfig
from gateway.device.load import bus_load
from gateway.profiles.catalog import Catalog

# The rest is for commands, retries, and the controllers' own time to answer.
_COMFORTABLE = 0.85
_UNIT_LOADS = 31


@click.command()
@config_option
@json_option
def check(config_path: Path, as_json: bool) -> None:
    """Check a config, and show how much of each line it needs. Opens no port."""
    site = load_site(config_path)
    load_credentials(site)
    reports = [_report(bus, site.catalog) for bus in site.config.buses]
    if as_json:
        click.echo(json.dumps({"buses": reports}, ensure_ascii=False))
        return
    click.echo(f"{config_path} is valid.")
    for bus, report in zip(site.config.buses, reports, strict=True):
        shares = ", ".join(f"{rate} {share:.1%}" for rate, share in report["by_rate"].items())
        click.echo(f"\n{bus.name}: {bus.port} at {bus.baud} baud, parity {bus.parity}")
        click.echo(f"  load {report['load']:.1%} ({shares})")
        for device in bus.devices:
            topic = f"{site.config.mqtt.base_topic}/{device.slug}"
            click.echo(f"  {device.address:>3}  {device.name}: {device.model or 'asked'}, {device.access}, {topic}")
        for advice in report["advice"]:
            click.echo(f"  {advice}")


def _report(bus: BusConfig, catalog: Catalog) -> dict[str, Any]:
    by_rate, least, most = bus_load(bus, catalog)
    load = sum(by_rate.values())
    advice = []
    if flat_out := any(0 in bus.periods(device).values() for device in bus.devices):
        advice.append("A period of 0 takes all the time that the other rates leave.")
    if least != most:
        advice.append(
            f"A device with no model counts as {next(iter(catalog))}; as others, the load is from {least:.1%} to "
            f"{most:.1%}."
        )
    if load > _COMFORTABLE:
        advice.append(_remedy(bus, load))
    if len(bus.devices) > _UNIT_LOADS and not is_socket(bus.port):
        advice.append(f"More than {_UNIT_LOADS} controllers on one line need an RS485 repeater.")
    return {
        "name": bus.name,
        "port": bus.port,
        "devices": len(bus.devices),
        "load": round(max(load, flat_out), 4),
        "fits": load <= 1,
        "by_rate": {rate: round(share, 4) for rate, share in by_rate.items()},
        "advice": advice,
    }


def _remedy(bus: BusConfig, load: float) -> str:
    factor = math.ceil(10 * load / _COMFORTABLE) / 10
    fixes = [f"make the poll periods {factor:g} times as long", f"split it into {math.ceil(factor)} lines"]
    if faster := [baud for baud in PEGO_BAUDS if baud >= factor * bus.baud]:
        fixes.insert(0, f"raise the speed to {faster[0]} baud (Bdr at each keypad)")
    verdict = "This does not fit, so everything will slow" if load > 1 else "This leaves little room"
    return f"{verdict}: {', or '.join(fixes)}."
