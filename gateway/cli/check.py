import json
import socket
from pathlib import Path
from typing import Any

import click

from gateway.bus.port import is_socket
from gateway.cli.options import config_option, json_option
from gateway.config.buses import BusConfig
from gateway.config.credentials import Credentials, load_credentials
from gateway.config.loading import Site, load_site
from gateway.device.load import COMFORTABLE, bus_load, overload_remedy
from gateway.notify.sender import label
from gateway.notify.trial import try_targets
from gateway.profiles.catalog import Catalog
from gateway.support import tasks
from gateway.support.text import spell_duration

_UNIT_LOADS = 31


@click.command()
@config_option
@json_option
def check(config_path: Path, as_json: bool) -> None:
    """Check a config, and show how much of each line it needs. Opens no port."""
    site = load_site(config_path)
    credentials = load_credentials(site)
    for target, failure in tasks.run(try_targets(credentials.targets)).items():
        if failure:
            raise site.mistake(("notify",), f"{target}: {failure}")
    warnings = [f"{message}; {fix}" for message, fix in site.warnings()]
    reports = [_report(bus, site.catalog) for bus in site.config.buses]
    if as_json:
        click.echo(json.dumps({"buses": reports, "warnings": warnings}, ensure_ascii=False))
        return
    click.echo(f"{config_path} is valid.\n")
    for subject, text in _outputs(site, credentials).items():
        click.echo(f"{subject + ':':<15}{text}")
    for bus, report in zip(site.config.buses, reports, strict=True):
        shares = ", ".join(f"{rate} {share:.1%}" for rate, share in report["by_rate"].items())
        click.echo(f"\n{bus.name}: {bus.port} at {bus.baud} baud, parity {bus.parity}")
        click.echo(f"  load {report['load']:.1%} ({shares})")
        for device in bus.devices:
            topic = f"{site.config.mqtt.base_topic}/{device.slug}"
            model = f"model {device.model}" if device.model else "model found at the start"
            click.echo(f"  {device.address:>3}  {device.name}: {model}, access {device.access}, topic {topic}")
        for advice in report["advice"]:
            click.echo(f"  {advice}")
    for warning in warnings:
        click.echo(f"\nWarning: {warning}.")


def _outputs(site: Site, credentials: Credentials) -> dict[str, str]:
    config, mqtt = site.config, site.config.mqtt
    broker = [mqtt.where, "by WebSocket" if mqtt.websocket_path else "", "with TLS" if mqtt.tls else "without TLS"]
    broker += [f"as user {mqtt.username}" if mqtt.username else "no login", f"base topic {mqtt.base_topic}"]
    found = {"Broker": ", ".join(filter(None, broker))} | dict.fromkeys(
        ("Records", "Status page", "Notifications"), "off"
    )
    if history := config.history:
        every, keep = spell_duration(history.interval), spell_duration(history.keep)
        found["Records"] = f"every {every}, kept for {keep}, in {site.records}"
    if web := config.web:
        host = {"0.0.0.0": f"{socket.gethostname()}.local", "::": f"{socket.gethostname()}.local"}.get(
            web.host, web.host
        )
        found["Status page"] = (
            f"http://{f'[{host}]' if ':' in host else host}:{web.port}/, {'with' if web.password else 'no'} password"
        )
    if notify := config.notify:
        parts = [label(number, target.url) for number, target in enumerate(credentials.targets, 1)] or ["no target"]
        parts += [f"a reminder every {spell_duration(notify.remind)}" if notify.remind else "no reminders"]
        parts += [f"a heartbeat every {spell_duration(notify.heartbeat.interval)}"] if notify.heartbeat else []
        found["Notifications"] = ", ".join(parts)
    return found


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
    if load > COMFORTABLE:
        advice.append(overload_remedy(bus, load))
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
