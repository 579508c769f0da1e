"""Describes a config's outputs for `check`, so that an installer can read back what the site will do."""

from collections.abc import Iterator, Sequence

from gateway.alarms.delivery.trial import TargetTrial
from gateway.cli.durations import exact_duration
from gateway.config.loading import Site
from gateway.config.notify import ReportConfig, TargetConfig
from gateway.config.schema import MqttConfig, WebConfig
from gateway.config.shifts import DAY_NAMES
from gateway.system.hosts import page_address
from gateway.translation.translator import english


def outputs(
    site: Site,
    targets: Sequence[TargetConfig],
    target_trials: Sequence[TargetTrial],
    report_trials: Sequence[TargetTrial],
) -> dict[str, list[str]]:
    """Returns the lines to print under each heading."""
    config = site.config
    reports = zip(config.reports, report_trials, strict=True)
    found = {
        "Broker": [_broker(config.mqtt)] if config.mqtt.enabled else [],
        "Records": list(_records(site)),
        "Reports": [line for report, trial in reports for line in _report(report, trial)],
        "Status page": list(_page(config.web)) if config.web else [],
        "Notifications": list(_notifications(site, targets, target_trials)),
    }
    return {subject: lines or ["off"] for subject, lines in found.items()}


def _broker(mqtt: MqttConfig) -> str:
    parts = [mqtt.where]
    if mqtt.websocket_path:
        parts.append("by WebSocket")
    parts.append("with TLS" if mqtt.tls else "without TLS")
    parts.append(f"as user {mqtt.username}" if mqtt.username else "no login")
    parts.append(f"base topic {mqtt.base_topic}")
    return ", ".join(parts)


def _records(site: Site) -> Iterator[str]:
    if history := site.config.history:
        yield f"every {exact_duration(history.interval)}, kept for {exact_duration(history.keep)}, in {site.database}"
        if history.copy_to:
            yield f"a daily backup of the site in {history.copy_to}"


def _report(report: ReportConfig, trial: TargetTrial) -> Iterator[str]:
    yield f"{english(trial.label)}: every {report.every}{_addresses(trial)}"
    if TargetConfig(url=report.url).is_ntfy:
        yield "  this is no copy: ntfy.sh deletes a file after 3 hours, and takes none over 2 MB; e-mail keeps it"


def _page(web: WebConfig) -> Iterator[str]:
    yield f"{page_address(web.host, web.port)}, {'with' if web.password else 'no'} password"
    if web.url:
        yield f"messages link to {web.url}"


def _notifications(site: Site, targets: Sequence[TargetConfig], trials: Sequence[TargetTrial]) -> Iterator[str]:
    if not (notify := site.config.notify):
        return
    for target, trial in zip(targets, trials, strict=True):
        yield f"{english(trial.label)}: {_recipient(site, target)}{_addresses(trial)}"
        if target.tell_if_down:
            yield f"  told by its server when the gateway has been silent for {exact_duration(target.tell_if_down)}"
    parts = [] if targets else ["no target"]
    parts.append(f"a reminder every {exact_duration(notify.remind)}" if notify.remind else "no reminders")
    parts.append(f"an acknowledgement holds for {exact_duration(notify.snooze)}")
    if notify.offline_after:
        parts.append(f"offline is sent after {exact_duration(notify.offline_after)}")
    if notify.heartbeat:
        parts.append(f"a heartbeat every {exact_duration(notify.heartbeat.interval)}")
    yield ", ".join(parts)


def _recipient(site: Site, target: TargetConfig) -> str:
    what = "alarms and warnings" if target.level == "warning" else "alarms"
    if target.devices is not None:
        rooms = [device.name for device in site.config.devices if target.has_room(device.slug)]
        what += f" of {' and '.join(rooms) or 'no room'}"
    parts = [target.name, what, f"if unacknowledged for {exact_duration(target.after)}" if target.after else "at once"]
    if target.hours:
        parts.append("from {} to {}".format(*(f"{minutes // 60:02}:{minutes % 60:02}" for minutes in target.hours)))
    if target.days:
        days = "/".join(DAY_NAMES[day].capitalize() for day in target.days)
        passes_midnight = target.hours and target.hours[0] > target.hours[1]
        parts.append(f"beginning on {days}" if passes_midnight else f"on {days}")
    if target.language:
        parts.append(f"in language {target.language}")
    return ", ".join(filter(None, parts))


def _addresses(trial: TargetTrial) -> str:
    return f", to {len(trial.addresses)} addresses" if len(trial.addresses) > 1 else ""
