"""The check-up of a whole site, for `doctor` and for the page. It only reads, and sends no message."""

import asyncio
from collections.abc import Iterator, Sequence

from gateway.alarms.coverage.rooms import way_to_a_person
from gateway.alarms.delivery.trial import TargetTrial, check_urls
from gateway.alarms.problems.problem import (
    BROKER,
    HEARTBEAT,
    NOBODY_TOLD,
    NOTIFY_TARGET,
    REPORT_DELIVERY,
    TELL_IF_DOWN,
    Condition,
)
from gateway.bus import stats
from gateway.commissioning.finding import text_of
from gateway.commissioning.host_checks import check_host
from gateway.config.buses import BusConfig
from gateway.config.credentials import load_credentials, load_targets
from gateway.config.loading import Site
from gateway.config.notify import TargetConfig
from gateway.errors import Failure
from gateway.mqtt.trial import BrokerCheck, check_broker
from gateway.records.backup import copies
from gateway.records.backup.schedule import SITE_COPY
from gateway.records.store import findings as records
from gateway.records.store.damage_check import RECORDS_DAMAGED
from gateway.requests.messages import ExamineLine, Finding, FindingLevel, GetLineStatus, LineStatus
from gateway.requests.sockets import OpenLine, is_served, service_client
from gateway.system import tasks
from gateway.system.clock import use_time_zone
from gateway.system.hosts import is_loopback
from gateway.translation.phrases import commissioning as phrases
from gateway.users.accounts import SHORTEST_PASSWORD

_SAMPLE_PASSWORD = "change me"
_SAMPLE_TOPIC = "a-topic-that-nobody-can-guess"
_BROKER_SETTLES = 6.0  # The service takes this long to find that commands do not arrive.
# The check-up tests the causes of these warnings itself, so the service's would repeat its findings.
_CHECKED_HERE = (BROKER, NOBODY_TOLD, stats.OVERLOAD_KEY, stats.SECOND_MASTER_KEY, RECORDS_DAMAGED)
# These warnings lose no alarm and no record, so they are no faults.
_MINOR = (stats.NOISE_KEY, SITE_COPY, REPORT_DELIVERY)
_SCREENS = {SITE_COPY: "daily-backup", REPORT_DELIVERY: "reports"}


async def check_up(site: Site, open_line: OpenLine, device: str | None = None) -> list[Finding]:
    """Returns the findings of the host, the outputs, the records and the lines. `device` selects one controller."""
    use_time_zone(site.config.time_zone)
    chosen = [(bus, [each.address for each in bus.devices]) for bus in site.config.buses]
    if device:
        bus, device_config = site.find_device(device)
        chosen = [(bus, [device_config.address])]
    served_ports = {bus.port for bus in site.config.buses if is_served(bus.port, site.runs_as)}
    lines = (_examine_line(site, open_line, bus, addresses) for bus, addresses in chosen)
    parts = await asyncio.gather(
        _check_outputs(site, served_ports), tasks.in_thread(lambda: _check_records(site)), *lines
    )
    findings = list(check_host(site, served_ports))
    for part in parts:
        findings += part
    return findings


async def _examine_line(site: Site, open_line: OpenLine, bus: BusConfig, addresses: list[int]) -> list[Finding]:
    try:
        async with open_line(bus, site.catalog, site) as line:
            return await line.ask(ExamineLine(addresses))
    except Failure as failure:
        return [Finding("fault", text_of(failure), None, bus.name, "rooms")]


def _check_records(site: Site) -> list[Finding]:
    of_records = [Finding("warning", text) for text in records.findings(site.database)]
    return of_records + [Finding("warning", text, setting="daily-backup") for text in copies.findings(site)]


async def _check_outputs(site: Site, served_ports: set[str]) -> list[Finding]:
    """Checks the ways by which an alarm reaches a person: the broker, the targets, the page and the heartbeat."""
    mqtt = site.config.mqtt
    service = None
    try:
        if served_ports:
            await asyncio.sleep(_BROKER_SETTLES if mqtt.enabled else 0)
            service = await service_client(min(served_ports), site.runs_as).ask(GetLineStatus())
        targets = load_targets(site)
        trials = await check_urls([target.url for target in targets], probes=True)
        broker = await _check_broker(site, service) if mqtt.enabled else None
    except Failure as failure:
        return [Finding("fault", text_of(failure))]
    active = [problem.condition for problem in service.problems] if service else []
    findings = [
        *check_service_warnings(active),
        *_check_targets(targets, trials),
        *_check_page(site),
        _check_dead_shop(site, targets),
    ]
    failing = _failing_urls(targets, trials, active)
    working = {target.url for target in targets} - failing
    has_broker = broker is not None and broker.is_usable
    if broker and broker.problem:  # A site that notifies by itself can do without a broker.
        level: FindingLevel = "warning" if working or has_broker else "fault"
        findings.append(Finding(level, phrases.BROKER_FAILS(cause=broker.problem), setting="broker"))
    elif mqtt.enabled:
        findings.append(Finding("ok", phrases.BROKER_WORKS(where=mqtt.where)))
    missing = way_to_a_person(targets, failing, has_broker if mqtt.enabled else None)
    if of_service := next((condition for condition in active if condition.key == NOBODY_TOLD), None):
        return [*findings, Finding("fault", of_service.text, setting="phone")]
    if not missing and (wait := min(target.after for target in targets)):
        findings.append(Finding("warning", phrases.NOBODY_TOLD_AT_ONCE(wait=wait), setting="phone"))
    if not missing:
        return [*findings, Finding("ok", phrases.TARGETS_WORK(count=len(working)))]
    if missing.state == "unknown":
        return [*findings, Finding("warning", missing.text, setting="phone", alarms_in_doubt=True)]
    return [*findings, Finding("fault", missing.text, setting="phone")]


async def _check_broker(site: Site, service: LineStatus | None) -> BrokerCheck:
    """Asks the running service about its connection, or else tests the broker."""
    if service and service.health:
        problem = service.health.broker_problem
        return BrokerCheck(is_usable=problem is None, problem=problem)
    return await check_broker(site.config.mqtt, load_credentials(site))


def check_service_warnings(conditions: list[Condition]) -> Iterator[Finding]:
    """Yields a finding for each active warning of the service that no other check covers."""
    for condition in conditions:
        if condition.key not in _CHECKED_HERE:
            setting = "phone" if condition.key.startswith((NOTIFY_TARGET, HEARTBEAT, TELL_IF_DOWN)) else None
            level: FindingLevel = "warning" if condition.key in _MINOR else "fault"
            yield Finding(level, condition.text, setting=setting or _SCREENS.get(condition.key))


def _check_targets(targets: Sequence[TargetConfig], trials: list[TargetTrial]) -> Iterator[Finding]:
    for target, trial in zip(targets, trials, strict=True):
        if _SAMPLE_TOPIC in target.url.lower():
            yield Finding("fault", phrases.SAMPLE_TOPIC(target=trial.label), setting="phone")
        if cause := trial.failure or trial.warning:
            text = phrases.TARGET_FAILS(target=trial.label, cause=cause)
            yield Finding("fault" if trial.failure else "warning", text, setting="phone")


def _failing_urls(targets: Sequence[TargetConfig], trials: list[TargetTrial], active: list[Condition]) -> set[str]:
    """Returns the URLs that failed their trial, fail as a whole in the service, or are the sample."""
    warnings = {condition.name for condition in active}
    failing = set()
    for number, (target, trial) in enumerate(zip(targets, trials, strict=True), 1):
        if trial.failure or f"{NOTIFY_TARGET}_{number}" in warnings or _SAMPLE_TOPIC in target.url.lower():
            failing.add(target.url)
    return failing


def _check_page(site: Site) -> Iterator[Finding]:
    web = site.config.web
    notify = site.config.notify
    if web and (web.password or "").strip().lower() == _SAMPLE_PASSWORD:
        yield Finding("fault", phrases.SAMPLE_PASSWORD(), setting="site")
    if web and web.password and len(web.password) < SHORTEST_PASSWORD:
        yield Finding("warning", phrases.SHORT_PASSWORD(least=SHORTEST_PASSWORD), setting="site")
    if notify and web and not web.url and not is_loopback(web.host):
        yield Finding("warning", phrases.NO_PAGE_ADDRESS(), setting="site")


def _check_dead_shop(site: Site, targets: Sequence[TargetConfig]) -> Finding:
    """Checks that somebody is told when the gateway itself can send nothing."""
    notify = site.config.notify
    if waits := [target.tell_if_down for target in targets if target.tell_if_down]:
        return Finding("ok", phrases.TELLS_IF_DOWN(wait=min(waits)))
    if notify and notify.heartbeat:
        interval = notify.heartbeat.interval
        return Finding("ok", phrases.HAS_HEARTBEAT(interval=interval))
    return Finding("warning", phrases.NO_HEARTBEAT(), setting="phone")
