import asyncio
import sys
from pathlib import Path
from typing import Any

import click
from rich.table import Table
from rich.text import Text

from gateway.cli.options import config_option, json_option
from gateway.cli.terminal import err, out, print_json
from gateway.commissioning.finding import Finding
from gateway.commissioning.host_checks import check_host
from gateway.config.buses import BusConfig
from gateway.config.credentials import load_credentials, load_targets
from gateway.config.loading import Site, load_site
from gateway.delivery.trial import check_urls
from gateway.mqtt.trial import try_broker
from gateway.problems.stored import from_stored
from gateway.service.control import ask_service, is_served
from gateway.service.link import open_line
from gateway.support import tasks
from gateway.support.errors import BadInput, Failure
from gateway.words.reader import ENGLISH, english

_MARKS = {"fault": ("FAULT", "bold red"), "warning": ("warning", "yellow"), "ok": ("ok", "green")}
_MOST_LISTED = 3  # with the same finding; more share a line
_BROKER_SETTLES = 6.0  # the service takes this long to find that commands do not arrive


@click.command()
@config_option
@click.argument("device", required=False)
@json_option
def doctor(config_path: Path, device: str | None, as_json: bool) -> None:
    """Check the machine, the lines and the controllers before you leave a site. Exits with 1 on a fault.

    It only reads, and works with the service running or not.
    """
    site = load_site(config_path)
    chosen = {bus.name: [each.address for each in bus.devices] for bus in site.config.buses}
    if device:
        bus, one = site.find_device(device)
        chosen = {bus.name: [one.address]}
    with err.status("Checking; this takes up to a minute"):
        findings = tasks.run(_examine(site, chosen))
    if as_json:
        print_json({"findings": [finding._asdict() for finding in findings]})
    else:
        _show(findings, {each.slug: each.name for each in site.config.devices})
    sys.exit(1 if any(finding.level == "fault" for finding in findings) else 0)


async def _examine(site: Site, chosen: dict[str, list[int]]) -> list[Finding]:
    held = {bus.port for bus in site.config.buses if is_served(bus.port, site.runs_as)}
    lines = (_examine_line(site, bus, chosen[bus.name]) for bus in site.config.buses if bus.name in chosen)
    parts = await asyncio.gather(_check_outputs(site, held), *lines)
    return [*check_host(site, held), *(finding for part in parts for finding in part)]


async def _examine_line(site: Site, bus: BusConfig, addresses: list[int]) -> list[Finding]:
    try:
        async with open_line(bus, site.catalog, site) as ask:
            return [Finding(**found) async for found in ask({"op": "examine", "addresses": addresses})]
    except Failure as failure:
        return [_finding("fault", f"{bus.name}: {failure}")]


async def _check_outputs(site: Site, held: set[str]) -> list[Finding]:
    service: dict[str, Any] = {"health": {}, "problems": []}
    try:
        if held:
            await asyncio.sleep(_BROKER_SETTLES)
            (service,) = [answer async for answer in ask_service(min(held), {"op": "line"}, site.runs_as)]
        targets = {
            ENGLISH.say(t.label): t.failure and english(t.failure)
            for t in await check_urls([each.url for each in load_targets(site)])
        }
        health = service["health"]
        broker = (
            health["broker_problem"] and english(health["broker_problem"])
            if health
            else await try_broker(site.config.mqtt, load_credentials(site))
        )
    except Failure as failure:
        return [_finding("fault", str(failure))] if isinstance(failure, BadInput) or held else []
    findings = [
        _finding("fault", f"notification {target}: {failure}") for target, failure in targets.items() if failure
    ]
    own = [c for each in service["problems"] if (c := from_stored(each).condition).key != "broker"]
    findings += [_finding("fault", english(condition.text)) for condition in own]
    failing = sum(condition.key.startswith("notify_target") for condition in own)
    working = len(targets) - max(failing, sum(map(bool, targets.values())))
    if broker:  # a site that notifies by itself can do without one
        findings.append(_finding("warning" if working else "fault", f"broker: {broker}"))
    else:
        findings.append(
            Finding(None, "ok", f"the broker {site.config.mqtt.where} takes the login, and commands arrive")
        )
    if working:
        test = "'pego-gateway notify --test' tries them"
        findings.append(Finding(None, "ok", f"alarms are sent to {working} notification target(s); {test}"))
    elif broker:
        findings.append(
            _finding("fault", "no alarm would reach a person; add 'notify:' to the config, or mend the broker")
        )
    else:
        message = "an alarm reaches a person only if Home Assistant or Node-RED passes it on"
        findings.append(_finding("warning", f"{message}; add 'notify:' to the config, or test the blueprint"))
    return findings


def _finding(level: Any, text: str, usual_fix: str = "See docs/troubleshooting.md") -> Finding:
    """Our messages have their fix after a semicolon."""
    message, _, fix = text.partition("; ")
    return Finding(None, level, message, fix[:1].upper() + fix[1:] or usual_fix)


def _show(findings: list[Finding], names: dict[str, str]) -> None:
    """A full line must fit one screen, so controllers with the same finding share a row."""
    alike: dict[tuple[str, str, str], list[Finding]] = {}
    for finding in findings:
        text = finding.message.removeprefix(f"{names.get(finding.device or '')}: ")
        is_fine = finding.device and finding.level == "ok"
        alike.setdefault((finding.level, "" if is_fine else text, finding.fix), []).append(finding)
    rows = Table.grid(padding=(0, 1))
    rows.add_column(no_wrap=True)
    rows.add_column(overflow="fold")
    for (level, text, fix), group in sorted(alike.items(), key=lambda item: -list(_MARKS).index(item[0][0])):
        rooms = ", ".join(names.get(finding.device or "", "") for finding in group)
        if text:
            messages = [f"{rooms}: {text}" if group[0].device else text]
        elif len(group) <= _MOST_LISTED:
            messages = [finding.message for finding in group]
        else:
            messages = [
                f"{len(group)} controllers answer in good time with few or no errors; --json has each one's figures"
            ]
        for message in messages:
            rows.add_row(Text(*_MARKS[level]), Text.assemble(message, (f"\nFix: {fix}." if fix else "", "dim")))
    out.print(rows)
    faults, warnings = (sum(finding.level == level for finding in findings) for level in ("fault", "warning"))
    verdict = (
        "Do not leave yet" if faults else "You can leave the site" + " once you have read the warnings" * bool(warnings)
    )
    out.print(f"\n{verdict}: {faults} fault(s), {warnings} warning(s).", style="bold")
