from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypedDict

import click

from gateway.alarms.delivery.trial import TargetTrial, check_urls
from gateway.alarms.guard.assignment import describe_configured_limits
from gateway.alarms.notify.routing import uncovered
from gateway.bus.port import is_socket
from gateway.cli.check_summary import outputs
from gateway.cli.durations import ExactTranslator
from gateway.cli.options import config_option, json_option
from gateway.cli.terminal import print_json
from gateway.config.buses import BusConfig, DeviceConfig
from gateway.config.credentials import load_credentials
from gateway.config.loading import Site, load_site
from gateway.config.notify import TargetConfig
from gateway.device.load import COMFORTABLE, bus_load, overload_remedy
from gateway.errors import BadInput
from gateway.profiles.catalog import Catalog
from gateway.profiles.point import Point
from gateway.system import tasks
from gateway.translation.translator import english
from gateway.yamlfile.document import Where

_UNIT_LOADS = 31
_SUBJECT_WIDTH = 15


class _LineReport(TypedDict):
    """One line, as `--json` prints it."""

    name: str
    port: str
    devices: int
    load: float
    fits: bool
    by_rate: dict[str, float]
    advice: list[str]


@click.command()
@config_option
@json_option
def check(config_path: Path, as_json: bool) -> None:
    """Check a config, and show what it means and how much of each line it needs. Opens no port, and sends nothing."""
    site = load_site(config_path)
    targets = load_credentials(site).targets
    target_trials = tasks.run(check_urls([each.url for each in targets]))
    report_trials = tasks.run(check_urls([each.url for each in site.config.reports], for_files=True))
    if complaints := list(_mistakes_in_urls(site, target_trials, report_trials)):
        raise BadInput("\n".join(complaints))
    warnings = [english(caution) for caution in site.cautions()]
    for section, trials in ("notify", target_trials), ("reports", report_trials):
        warnings += [f"{section}: {english(each.label)}: {english(each.warning)}" for each in trials if each.warning]
    warnings += [*_gaps_in_cover(site, targets), *_ignored_emergencies(site)]
    reports = [_report(bus, site.catalog) for bus in site.config.buses]
    if as_json:
        print_json({"buses": reports, "warnings": warnings})
        return
    click.echo(f"{config_path} is valid.\n")
    for subject, lines in outputs(site, targets, target_trials, report_trials).items():
        click.echo(f"{subject}:".ljust(_SUBJECT_WIDTH) + f"\n{' ' * _SUBJECT_WIDTH}".join(lines))
    for bus, report in zip(site.config.buses, reports, strict=True):
        _echo_bus(site, bus, report)
    for warning in warnings:
        click.echo(f"\nWarning: {warning}.")


def _mistakes_in_urls(
    site: Site, target_trials: Sequence[TargetTrial], report_trials: Sequence[TargetTrial]
) -> Iterator[str]:
    in_config = len(site.config.notify.urls) if site.config.notify else 0
    places: list[Where] = [
        ("notify", "urls", number) if number < in_config else ("notify", "urls_file")
        for number in range(len(target_trials))
    ]
    places += [("reports", number) for number in range(len(report_trials))]
    for where, trial in zip(places, [*target_trials, *report_trials], strict=True):
        if trial.failure:
            yield site.document.complaint(where, f"{english(trial.label)}: {english(trial.failure)}")


def _gaps_in_cover(site: Site, targets: Sequence[TargetConfig]) -> Iterator[str]:
    rooms_by_hours: dict[str, list[str]] = {}
    for device, hours in uncovered(targets, site.config.devices):
        rooms_by_hours.setdefault(hours, []).append(device.name)
    for hours, rooms in rooms_by_hours.items():
        gap = f"no recipient covers {', '.join(rooms)} during {hours}, so those alarms go to everyone"
        yield f"{gap}; if that is not meant, widen a recipient's hours or devices"
    if targets and all(target.after for target in targets):
        yield "every recipient has an 'after', so nobody is told of an alarm at once; remove it from the first one"


def _ignored_emergencies(site: Site) -> Iterator[str]:
    for device in site.config.devices:
        profiles = site.catalog.possible_for(device.model)
        ignored = (each.alarms.get(key) for each in profiles for key in each.keys_named(device.ignore))
        for name in sorted({_with_code(point) for point in ignored if point and point.emergency}):
            yield f"{device.name} ignores {name}, so nobody is told of a person in danger; take it out of 'ignore'"


def _alarm_names(listed: Sequence[str], device: DeviceConfig, catalog: Catalog) -> Iterator[str]:
    """Names the listed alarms. Without a model a code stays as written, since its meaning differs between models."""
    for written in listed:
        points = catalog[device.model].find(written) if device.model else ()
        if points:
            yield from map(_with_code, points)
        else:
            yield written


def _with_code(point: Point) -> str:
    return f"{point.title} ({point.code})" if point.code else point.title


def _echo_bus(site: Site, bus: BusConfig, report: _LineReport) -> None:
    mqtt = site.config.mqtt
    translator = ExactTranslator("en", site.catalog.vocabulary)
    shares = ", ".join(f"{rate} {share:.1%}" for rate, share in report["by_rate"].items())
    click.echo(f"\n{bus.name}: {bus.port} at {bus.baud} baud, parity {bus.parity}")
    click.echo(f"  load {report['load']:.1%} ({shares})")
    for device in bus.devices:
        model = f"model {device.model}" if device.model else "model found at the start"
        topic = f"topic {mqtt.base_topic}/{device.slug}" if mqtt.enabled else f"id {device.slug}"
        access = " and ".join((device.access, *device.allow))
        click.echo(f"  {device.address:>3}  {device.name}: {model}, access {access}, {topic}")
        for limit in describe_configured_limits(site.catalog[device.model] if device.model else None, device):
            click.echo(f"       {translator.say(limit)}.")
        if device.ignore:
            ignored = ", ".join(_alarm_names(device.ignore, device, site.catalog))
            click.echo(f"       Ignored, so nobody is told: {ignored}.")
        if device.quiet:
            quiet = ", ".join(_alarm_names(device.quiet, device, site.catalog))
            click.echo(f"       Quiet, so nobody is woken: {quiet}.")
    for advice in report["advice"]:
        click.echo(f"  {advice}")


def _report(bus: BusConfig, catalog: Catalog) -> _LineReport:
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
        advice.append(f"{english(overload_remedy(bus, load))}.")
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
