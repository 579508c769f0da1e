"""The config as the settings' pages show it. No secret is in it."""

import zoneinfo
from pathlib import Path

from gateway.alarms.guard.assignment import Values, limits_for
from gateway.config.buses import DeviceConfig
from gateway.config.credentials import load_targets
from gateway.config.fields import BAUDS
from gateway.config.limits import LimitsConfig
from gateway.config.loading import Site, load_site
from gateway.config.notify import HeartbeatConfig, TargetConfig
from gateway.errors import BadInput
from gateway.translation.phrases import setup as phrases
from gateway.web.setup.limit_form import limit_rows
from gateway.web.setup.room_changes import find_room
from gateway.web.untyped import Json

_REGIONS = ("Africa", "America", "Antarctica", "Arctic", "Asia", "Atlantic", "Australia", "Europe", "Indian", "Pacific")


def load_for_page(config: str) -> Site:
    try:
        site = load_site(Path(config))
        load_targets(site)
    except BadInput as error:
        raise BadInput(phrases.FILE_HAS_MISTAKE(detail=str(error))) from None
    return site


def summarise(config: str) -> Json:
    site = load_for_page(config)
    own = site.config
    mqtt = site.config.mqtt
    notify = site.config.notify
    zones = {zone for zone in zoneinfo.available_timezones() if zone.partition("/")[0] in _REGIONS}
    is_named = mqtt.enabled or "host" in mqtt.model_fields_set
    heartbeat = notify.heartbeat if notify else None
    return {
        "revision": site.revision,
        "first_start": own.first_start,
        "name": own.site,
        "language": own.language,
        "time_zone": own.time_zone,
        "time_zones": sorted(zones | {"UTC", own.time_zone or "UTC"}),
        "url": own.web and own.web.url,
        "has_records": bool(own.history),
        "copy_to": str(own.history.copy_to) if own.history and own.history.copy_to else None,
        "bauds": [(baud, baud) for baud in BAUDS],
        "models": [(model, profile.header.name) for model, profile in site.catalog.items()],
        "lines": [
            {"port": bus.port, "baud": bus.baud, "parity": bus.parity, "rooms": list(map(_room, bus.devices))}
            for bus in own.buses
        ],
        "recipients": [_recipient(site, number, target) for number, target in enumerate(load_targets(site))],
        "heartbeat": bool(heartbeat),
        "heartbeat_interval": (heartbeat or HeartbeatConfig.model_construct(url="")).interval,
        "reports": [{"every": report.every, "service": _service(report.url)} for report in own.reports],
        "broker": mqtt.model_dump(include={"enabled", "port", "username"})
        | {"host": mqtt.host if is_named else "", "where": mqtt.where, "tls": bool(mqtt.tls)},
    }


def room_limits(config: str, room: str, model: str, values: Values) -> Json | None:
    """Each row also has the limits that would follow from the setpoint. None while the model is not known."""
    site = load_for_page(config)
    _, _, device = find_room(site, room)
    if not (profile := site.catalog.get(device.model or model)):
        return None
    found = limit_rows(device, profile)
    defaults = limits_for(profile, device.model_copy(update={"limits": (LimitsConfig(),), "ignore": ()}), values)
    for row in found["rows"]:
        limits = defaults.get(row["key"])
        row["automatic"] = {"above": limits and limits.high, "below": limits and limits.low}
    return found


def _room(device: DeviceConfig) -> Json:
    return device.model_dump(include={"name", "address", "access"}) | {
        "slug": device.slug,
        "has_no_limits": not device.limits,
    }


def _recipient(site: Site, number: int, target: TargetConfig) -> Json:
    rooms = [device.slug for device in site.config.devices if target.has_device(device)]
    return {
        "number": number,
        "is_in_config": bool(site.config.notify and number < len(site.config.notify.urls)),
        "service": _service(target.url),
        "name": target.name,
        "level": target.level,
        "language": target.language,
        "after": target.after / 60,
        "hours": [f"{minute // 60 % 24:02}:{minute % 60:02}" for minute in target.hours] if target.hours else ["", ""],
        "rooms": None if target.devices is None else rooms,
    }


def _service(url: str) -> str:
    """Of a URL, only the scheme is no secret."""
    scheme, found, _ = url.partition("://")
    return scheme.lower() if found and scheme.isalnum() and len(scheme) <= 20 else "?"
