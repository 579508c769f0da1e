"""A room's limits as a form shows and sends them: one row for each measurement that can be guarded."""

import json
from typing import Any

from gateway.commissioning.guard_checks import odd_limits
from gateway.config.buses import DeviceConfig
from gateway.config.limits import ConfiguredLimits, LimitsConfig, default_measurement, resolve_limits
from gateway.profiles.naming import title_text
from gateway.profiles.profile import Profile
from gateway.translation.phrases import setup as phrases
from gateway.web.setup.form import Form, FormError, minutes, put
from gateway.web.untyped import Json

_LONGEST_DELAY = 24 * 60  # minutes
_DEFAULT = ConfiguredLimits()


def limit_rows(device: DeviceConfig, profile: Profile) -> Json:
    entries = _entries(device, profile)
    thermostat = profile.header.thermostat
    main = default_measurement(profile)
    rows = [
        {
            "key": key,
            "title": title_text(profile, device.names, key),
            "unit": profile.numbers[key].unit,
            "is_main": key == main,
            "is_on": key in entries,
            "above": entries.get(key, _DEFAULT).above,
            "below": entries.get(key, _DEFAULT).below,
            "delay": entries.get(key, _DEFAULT).delay / 60,
        }
        for key in _measurements(profile)
    ]
    door = _door(device, profile)
    return {"rows": rows, "has_door": bool(thermostat and thermostat.door), "door": door if door is None else door / 60}


def typed_limits(device: DeviceConfig, profile: Profile, form: Form) -> tuple[LimitsConfig, ...]:
    return tuple(LimitsConfig.model_validate(entry) for entry in _written(device, profile, form))


def put_limits(section: dict[str, Any], device: DeviceConfig, profile: Profile, form: Form) -> None:
    """A limit that does not go with the setpoint in the room's `readings` is saved only when it is confirmed."""
    typed = device.model_copy(update={"limits": typed_limits(device, profile, form)})
    if (_entries(typed, profile), _door(typed, profile)) == (_entries(device, profile), _door(device, profile)):
        return
    if not form.has("save_anyway"):
        for _, doubt in odd_limits(profile, typed, json.loads(form.text("readings") or "{}")):
            raise FormError("save_anyway", doubt)
    entries = _written(device, profile, form)
    if len(entries) == 1 and "point" not in entries[0]:
        put(section, "limits", entries[0] or None)
    else:
        put(section, "limits", entries or (False if default_measurement(profile) else None))


def _measurements(profile: Profile) -> list[str]:
    keys = [key for key, point in profile.numbers.items() if point.group == "measurements"]
    return sorted(keys, key=lambda key: key != default_measurement(profile))


def _door(device: DeviceConfig, profile: Profile) -> float | None:
    return resolve_limits(device.limits, profile).door_delay


def _entries(device: DeviceConfig, profile: Profile) -> dict[str, ConfiguredLimits]:
    """Returns the limits of each measurement that has a side which is guarded."""
    main = default_measurement(profile)
    measurements = resolve_limits(device.limits, profile).measurements
    return {
        key: each for key, each in measurements.items() if each.names_a_limit or (key == main and each.takes_a_default)
    }


def _written(device: DeviceConfig, profile: Profile, form: Form) -> list[dict[str, Any]]:
    main = default_measurement(profile)
    thermostat = profile.header.thermostat
    entries = {key: _row(form, key, key == main) for key in _measurements(profile) if form.has(f"guard_{key}")}
    door = minutes(form.number("door", 0, _LONGEST_DELAY)) if thermostat and thermostat.door else None
    if main and main not in entries and (entries or door):  # a list that leaves the room out keeps its defaults
        entries = {main: {"above": False, "below": False}} | entries
    if door and thermostat:
        entries.setdefault(thermostat.temperature, {})["door"] = door
    return [entry if key == main else {"point": key} | entry for key, entry in entries.items()]


def _row(form: Form, key: str, has_defaults: bool) -> dict[str, Any]:
    above, below = (form.number(f"{side}_{key}") for side in ("above", "below"))
    if above is not None and below is not None and above <= below:
        raise FormError(f"above_{key}", phrases.LIMITS_CROSSED())
    if above is None and below is None and not has_defaults:
        raise FormError(f"above_{key}", phrases.NEEDS_A_LIMIT())
    delay = form.number(f"delay_{key}", 0, _LONGEST_DELAY)
    entry = {
        "above": False if above is None and form.has(f"no_above_{key}") else above,
        "below": False if below is None and form.has(f"no_below_{key}") else below,
        "delay": None if delay == _DEFAULT.delay / 60 else minutes(delay),
    }
    return {name: value for name, value in entry.items() if value is not None}
