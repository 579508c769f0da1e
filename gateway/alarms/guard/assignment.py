"""Decides from a device's profile, config and values which limits it gets, and describes them. No I/O."""

from collections.abc import Iterator
from typing import NamedTuple

from gateway.alarms.guard.defaults import CoolingSettings, Regulation, limits_at
from gateway.alarms.guard.rule import Limits
from gateway.config.buses import DeviceConfig
from gateway.config.guard_keys import COLD, DOOR, NOT_COOLING, WARM
from gateway.config.limits import ConfiguredLimits, LimitsConfig, limit_mistakes, resolve_limits
from gateway.profiles.limits import Values
from gateway.profiles.naming import title_text, value_text
from gateway.profiles.profile import Profile
from gateway.profiles.roles import is_wired
from gateway.translation.phrases import common
from gateway.translation.phrases import guard as phrases
from gateway.translation.text import Text

_UNITS_OF_DEFAULTS = ("°C", "°F")


def number_in(values: Values, key: str | None) -> float | None:
    value = values.get(key or "")
    return value if isinstance(value, int | float) else None


def limits_from_config(profile: Profile, device: DeviceConfig) -> dict[str, ConfiguredLimits]:
    """Returns the configured limits by measurement, without the sides whose alarms the config ignores."""
    configured = {}
    for key, limits in resolve_limits(device.limits, profile).measurements.items():
        configured[key] = ConfiguredLimits(
            above=False if WARM in device.ignored else limits.above,
            below=False if COLD in device.ignored else limits.below,
            delay=limits.delay,
        )
    return configured


def door_delay(profile: Profile, device: DeviceConfig) -> float | None:
    """Returns how long the door may stay open, or None if it is not guarded."""
    if DOOR in device.ignored:
        return None
    return resolve_limits(device.limits, profile).door_delay


def plant_delay(profile: Profile, device: DeviceConfig) -> float | None:
    """Returns how long the plant may fail to cool, or None if it is not guarded."""
    if NOT_COOLING in device.ignored:
        return None
    return resolve_limits(device.limits, profile).plant_delay


def cooled_measurement(profile: Profile, values: Values) -> str | None:
    """Returns the key of the temperature that has default limits. Only a cooling room has one."""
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
        calibration=profile.calibration(thermostat.temperature, values),
    )


def cooling_settings(profile: Profile, values: Values) -> CoolingSettings | None:
    """Returns None unless the values are those of a cooling room whose setpoint is known."""
    thermostat = profile.header.thermostat
    setpoint = number_in(values, thermostat.setpoint) if thermostat else None
    if setpoint is None or not cooled_measurement(profile, values):
        return None
    return CoolingSettings(setpoint, regulation_of(profile, values))


def night_input(profile: Profile, values: Values) -> bool | None:
    """Returns whether the night offset applies, or None if that is not read. It may always, if no input shows it."""
    thermostat = profile.header.thermostat
    if not (thermostat and thermostat.night):
        return True
    value = values.get(thermostat.night)
    return None if value is None else bool(value)


def has_night(profile: Profile, values: Values) -> bool:
    """Returns whether the night offset applies now, or is set up to apply at other times."""
    thermostat = profile.header.thermostat
    return bool(night_input(profile, values) or (thermostat and is_wired(thermostat.night_wired_while, values)))


def limits_for(profile: Profile, device: DeviceConfig, values: Values) -> dict[str, Limits]:
    """Returns the limits that these values would give if they were approved, by measurement."""
    cooled = cooled_measurement(profile, values)
    settings = cooling_settings(profile, values)
    excluded = profile.excluded(values)
    found = {}
    for key, configured in limits_from_config(profile, device).items():
        if key in excluded:
            continue
        if settings and key == cooled:
            found[key] = settings.limits(configured, is_night=bool(night_input(profile, values)))
        else:
            found[key] = limits_at(None, configured, Regulation())
    return {key: limits for key, limits in found.items() if limits.low is not None or limits.high is not None}


class Unguarded(NamedTuple):
    """The reason why the gateway would not notice a device getting warm."""

    text: Text
    is_a_cold_room: bool  # The device is or may be a cold room. Else it heats, or is a logger with its own alarms.


def why_unguarded(profile: Profile, device: DeviceConfig, values: Values) -> Unguarded | None:
    """Returns None if the gateway would notice the room getting warm, or if it holds no goods, like a sauna."""
    # If the config names no model, its own check could not find these mistakes.
    if any(limit_mistakes(device.limits, [profile])):
        return Unguarded(phrases.LIMITS_DO_NOT_FIT(model=profile.header.name), is_a_cold_room=True)
    thermostat = profile.header.thermostat
    limits = limits_for(profile, device, values)
    if not thermostat:
        is_a_logger = any(point.alarm_limits for point in profile.numbers.values())
        if is_a_logger and not limits:
            return Unguarded(phrases.NO_CHANNEL_GUARDED(), is_a_cold_room=False)
        return None
    if profile.heats(values):
        may_be_a_cold_room = not thermostat.heats and thermostat.temperature not in limits
        return Unguarded(phrases.HEATS_WITHOUT_LIMITS(), is_a_cold_room=False) if may_be_a_cold_room else None
    room_limits = limits.get(thermostat.temperature)
    if room_limits and room_limits.high is not None:
        return None
    configured = limits_from_config(profile, device).get(thermostat.temperature)
    if not configured or configured.above is False:
        return Unguarded(phrases.LIMITS_OFF(), is_a_cold_room=True)
    return Unguarded(phrases.NO_DEFAULT_LIMIT(), is_a_cold_room=True)


def alarm_text(profile: Profile, device: DeviceConfig, point: str, key: str) -> Text:
    """Returns the name of a guard alarm. It names the measurement, unless that is the room's temperature."""
    thermostat = profile.header.thermostat
    if key == DOOR:
        return phrases.DOOR_OPEN_TOO_LONG()
    if thermostat and point == thermostat.temperature:
        return phrases.WARM_TOO_LONG() if key == WARM else phrases.COLD_TOO_LONG()
    phrase = phrases.HIGH_TOO_LONG if key == WARM else phrases.LOW_TOO_LONG
    return phrase(what=title_text(profile, device.names, point))


def limits_text(profile: Profile, device: DeviceConfig, key: str, limits: Limits) -> Text:
    """Describes a measurement's limits, like "Room temperature: alarm after 45 min above -13.0 °C"."""
    low = None if limits.low is None else value_text(profile.numbers[key], limits.low)
    high = None if limits.high is None else value_text(profile.numbers[key], limits.high)
    return _describe_limits(title_text(profile, device.names, key), low, high, limits.delay)


def _describe_limits(what: Text, low: Text | None, high: Text | None, delay: float) -> Text:
    if low and high:
        phrase = phrases.GUARDED_BETWEEN
    elif high:
        phrase = phrases.GUARDED_ABOVE
    else:
        phrase = phrases.GUARDED_BELOW
    return phrase(what=what, low=low, high=high, delay=delay)


def describe_configured_limits(profile: Profile | None, device: DeviceConfig) -> list[Text]:
    """Describes a device's limits from its config alone. `profile` is None if the model is not known yet."""
    if not profile:
        return list(_describe_as_written(device))
    texts = [limits_text(profile, device, key, limits) for key, limits in limits_for(profile, device, {}).items()]
    configured = limits_from_config(profile, device).get(cooled_measurement(profile, {}) or "")
    if configured:
        texts += _describe_defaults(configured)
    has_default_high_limit = configured is not None and configured.above is None
    if not has_default_high_limit and (unguarded := why_unguarded(profile, device, {})):
        texts.append(unguarded.text)
    if (delay := door_delay(profile, device)) is not None:
        texts.append(phrases.GUARDED_DOOR(delay=delay))
    if (delay := plant_delay(profile, device)) is not None:
        texts.append(phrases.GUARDED_PLANT(delay=delay))
    return texts


def _describe_as_written(device: DeviceConfig) -> Iterator[Text]:
    if not device.limits or WARM in device.ignored:
        yield phrases.LIMITS_OFF()
    elif device.limits == (LimitsConfig(),):
        yield phrases.DEFAULT_IF_COLD_ROOM()
    else:
        for entry in device.limits:
            if entry.sides.names_a_limit:
                low = common.NUMBER(value=entry.below) if isinstance(entry.below, float) else None
                high = common.NUMBER(value=entry.above) if isinstance(entry.above, float) else None
                what = common.VERBATIM(words=entry.point) if entry.point else phrases.THE_ROOM()
                yield _describe_limits(what, low, high, entry.delay)
            if not entry.point:
                yield from _describe_defaults(entry.sides)
            if entry.door is not None:
                yield phrases.GUARDED_DOOR(delay=entry.door)
            if entry.sets_plant and entry.plant is not None:
                yield phrases.GUARDED_PLANT(delay=entry.plant)


def _describe_defaults(configured: ConfiguredLimits) -> Iterator[Text]:
    if configured.above is None:
        yield phrases.DEFAULT_ABOVE(delay=configured.delay)
    if configured.below is None:
        yield phrases.DEFAULT_BELOW(delay=configured.delay)
