"""What is guarded on a device, as its profile, its config and its values decide. No I/O."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from gateway.alarms.guard.rule import COLD, DOOR, WARM, Limits
from gateway.alarms.guard.setpoint import Regulation, limits_at
from gateway.config.buses import DeviceConfig
from gateway.config.limits import ConfiguredLimits, LimitsConfig, limit_mistakes, resolve_limits
from gateway.profiles.naming import title_text, value_text
from gateway.profiles.profile import Profile
from gateway.profiles.values import Value
from gateway.translation.phrases import common
from gateway.translation.phrases import guard as phrases
from gateway.translation.text import Text

Values = Mapping[str, Value]
_UNITS_OF_DEFAULTS = ("°C", "°F")


def number_in(values: Values, key: str | None) -> float | None:
    value = values.get(key or "")
    return value if isinstance(value, int | float) else None


def limits_from_config(profile: Profile, device: DeviceConfig) -> dict[str, ConfiguredLimits]:
    """Returns the configured limits by measurement, without the sides whose alarms the config ignores."""
    ignored = {name.lower() for name in device.ignore}
    return {
        key: ConfiguredLimits(False if WARM in ignored else above, False if COLD in ignored else below, delay)
        for key, (above, below, delay) in resolve_limits(device.limits, profile).measurements.items()
    }


def door_delay(profile: Profile, device: DeviceConfig) -> float | None:
    """Returns how long the door may stay open, or None if it is not guarded."""
    if DOOR in map(str.lower, device.ignore):
        return None
    return resolve_limits(device.limits, profile).door_delay


def cooled_measurement(profile: Profile, values: Values) -> str | None:
    """The key of the temperature that has default limits."""
    thermostat = profile.header.thermostat
    if not thermostat or profile.heats(values):
        return None
    return thermostat.temperature if profile.numbers[thermostat.temperature].unit in _UNITS_OF_DEFAULTS else None


def regulation_of(profile: Profile, values: Values) -> Regulation:
    if not (thermostat := profile.header.thermostat):
        return Regulation()
    return Regulation(
        differential=number_in(values, thermostat.differential) or 0,
        night_offset=number_in(values, thermostat.night_offset) or 0,
        is_fahrenheit=profile.numbers[thermostat.temperature].unit == "°F",
    )


def limits_for(profile: Profile, device: DeviceConfig, values: Values) -> dict[str, Limits]:
    """By measurement, the limits that follow from these values. Only the running guard knows of a setpoint's jump."""
    thermostat = profile.header.thermostat
    cooled = cooled_measurement(profile, values)
    setpoint = number_in(values, thermostat.setpoint) if thermostat else None
    regulation = regulation_of(profile, values)
    excluded = profile.excluded(values)
    found = {
        key: limits_at(setpoint if key == cooled else None, wanted, regulation)
        for key, wanted in limits_from_config(profile, device).items()
        if key not in excluded
    }
    return {key: limits for key, limits in found.items() if limits.low is not None or limits.high is not None}


class Unguarded(NamedTuple):
    text: Text
    is_a_cold_room: bool  # or may be one; else it is a logger, whose own alarms may be enough


def why_unguarded(profile: Profile, device: DeviceConfig, values: Values) -> Unguarded | None:
    """None if the gateway would notice it getting warm, or if it holds no goods, like a sauna or a valve."""
    if any(limit_mistakes(device.limits, [profile])):  # without `model`, the config's check could not tell
        return Unguarded(phrases.LIMITS_DO_NOT_FIT(model=profile.header.name), True)
    thermostat = profile.header.thermostat
    limits = limits_for(profile, device, values)
    if not thermostat:
        is_a_logger = any(point.alarm_limits for point in profile.numbers.values())
        return Unguarded(phrases.NO_CHANNEL_GUARDED(), False) if is_a_logger and not limits else None
    if profile.heats(values):
        return None
    high = limits[thermostat.temperature].high if thermostat.temperature in limits else None
    if high is not None:
        return None
    wanted = limits_from_config(profile, device).get(thermostat.temperature)
    if not wanted or wanted.above is False:
        return Unguarded(phrases.LIMITS_OFF(), True)
    return Unguarded(phrases.NO_DEFAULT_LIMIT(), True)


def alarm_text(profile: Profile, device: DeviceConfig, point: str, key: str) -> Text:
    """The name of one of the guard's alarms. It names the measurement, unless that is the room's temperature."""
    thermostat = profile.header.thermostat
    if key == DOOR:
        return phrases.DOOR_OPEN_TOO_LONG()
    if thermostat and point == thermostat.temperature:
        return phrases.WARM_TOO_LONG() if key == WARM else phrases.COLD_TOO_LONG()
    phrase = phrases.HIGH_TOO_LONG if key == WARM else phrases.LOW_TOO_LONG
    return phrase(what=title_text(profile, device.names, point))


def limits_text(profile: Profile, device: DeviceConfig, key: str, limits: Limits) -> Text:
    """Like "Room temperature: alarm after 45 min above -13.0 °C"."""
    low, high = (None if limit is None else value_text(profile.numbers[key], limit) for limit in limits[:2])
    return _guarded(title_text(profile, device.names, key), low, high, limits.delay)


def _guarded(what: Text, low: Text | None, high: Text | None, delay: float) -> Text:
    phrase = phrases.GUARDED_BETWEEN if low and high else phrases.GUARDED_ABOVE if high else phrases.GUARDED_BELOW
    return phrase(what=what, low=low, high=high, delay=delay)


def describe_configured_limits(profile: Profile | None, device: DeviceConfig) -> list[Text]:
    """What the config alone says of a device's guard. Without a profile, its model is not known yet."""
    if not profile:
        return list(_as_written(device))
    texts = [limits_text(profile, device, key, limits) for key, limits in limits_for(profile, device, {}).items()]
    wanted = limits_from_config(profile, device).get(cooled_measurement(profile, {}) or "")
    if wanted:
        texts += _default_sides(wanted)
    if not (wanted and wanted.above is None) and (unguarded := why_unguarded(profile, device, {})):
        texts.append(unguarded.text)
    if (delay := door_delay(profile, device)) is not None:
        texts.append(phrases.GUARDED_DOOR(delay=delay))
    return texts


def _as_written(device: DeviceConfig) -> Iterator[Text]:
    if not device.limits or WARM in map(str.lower, device.ignore):
        yield phrases.LIMITS_OFF()
    elif device.limits == (LimitsConfig(),):
        yield phrases.DEFAULT_IF_COLD_ROOM()
    else:
        for entry in device.limits:
            if entry.sides.names_a_limit:
                sides = entry.below, entry.above
                low, high = (common.NUMBER(value=side) if isinstance(side, float) else None for side in sides)
                what = common.VERBATIM(words=entry.point) if entry.point else phrases.THE_ROOM()
                yield _guarded(what, low, high, entry.delay)
            if not entry.point:
                yield from _default_sides(entry.sides)
            if entry.door is not None:
                yield phrases.GUARDED_DOOR(delay=entry.door)


def _default_sides(wanted: ConfiguredLimits) -> Iterator[Text]:
    if wanted.above is None:
        yield phrases.DEFAULT_ABOVE(delay=wanted.delay)
    if wanted.below is None:
        yield phrases.DEFAULT_BELOW(delay=wanted.delay)
