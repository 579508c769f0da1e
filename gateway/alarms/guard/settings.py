"""Compares a controller's settings with the approved ones, and words the differences. No I/O."""

from collections.abc import Iterable, Mapping
from functools import lru_cache

from gateway.alarms.guard.assignment import cooling_settings, has_night, limits_from_config, night_input
from gateway.alarms.guard.room_limits import RoomSettings
from gateway.config.buses import DeviceConfig
from gateway.config.limits import ConfiguredLimits
from gateway.profiles.limits import Values
from gateway.profiles.naming import title_text, value_text
from gateway.profiles.profile import Profile
from gateway.profiles.roles import is_wired
from gateway.profiles.values import Value
from gateway.translation.phrases import guard as phrases
from gateway.translation.phrases.problems import WITH_CODE
from gateway.translation.text import Text


@lru_cache(maxsize=32)
def approvable_keys(profile: Profile) -> dict[str, None]:
    """Returns the keys of all that is approved, as a set that keeps the profile's order."""
    thermostat = profile.header.thermostat
    keys = {point.key for point in profile.settings}.union(thermostat.regulation_keys if thermostat else ())
    return {key: None for key in profile.points if key in keys}


def differing_keys(keys: Iterable[str], approved: Values, current: Values) -> list[str]:
    """Returns the keys whose values are known in both, and differ."""
    return [key for key in keys if key in approved and current.get(key) not in (None, approved[key])]


def room_settings(
    profile: Profile, configured: ConfiguredLimits, approved: Values, current: Values, approvals: int = 0
) -> RoomSettings:
    """Gathers what decides the limits of a room's temperature. `current` has the night input, if that is read."""
    thermostat = profile.header.thermostat
    assert thermostat
    inputs = thermostat.night_wired_while
    is_newly_wired = is_wired(inputs, approved) is False and is_wired(inputs, current)
    if thermostat.night_offset and is_newly_wired:
        # The offset had no effect when it was approved, so setting up an input must not widen the limits by it.
        approved = {**approved, thermostat.night_offset: 0}
    return RoomSettings(
        configured,
        approved=cooling_settings(profile, approved),
        current=cooling_settings(profile, current),
        night_input=bool(night_input(profile, current)),
        has_night=has_night(profile, current),
        approvals=approvals,
        is_night_approved=not is_newly_wired,
    )


def regulation_changes(profile: Profile, approved: Values, current: Values) -> list[str]:
    """Returns the changed settings that have a say in the room's temperature. An input has one only as night input."""
    thermostat = profile.header.thermostat
    assert thermostat
    inputs = thermostat.night_wired_while
    keys = differing_keys(thermostat.regulation_keys, approved, current)
    if is_wired(inputs, approved) == is_wired(inputs, current):
        return [key for key in keys if key not in inputs]
    return keys


def unsafe_keys(
    profile: Profile, configured: Mapping[str, ConfiguredLimits], approved: Values, current: Values
) -> list[str]:
    """Returns the changed settings that defeat a limit: they keep the room outside it, or switch its probe off."""
    thermostat = profile.header.thermostat
    suspects: list[str] = []
    if thermostat and thermostat.temperature in configured:
        settings = room_settings(profile, configured[thermostat.temperature], approved, current)
        if not settings.fit:
            suspects += regulation_changes(profile, approved, current)
    switched_off = profile.excluded(current) - profile.excluded(approved)
    for key, limits in configured.items():
        if key in switched_off and limits.names_a_limit:
            suspects += profile.points[key].conditions
    return differing_keys(dict.fromkeys(suspects), approved, current)


def widens_a_limit(profile: Profile, device: DeviceConfig, approved: Values, key: str, value: Value) -> bool:
    """Returns whether approving one new value would let a room get warmer or colder than before with no alarm."""
    configured = limits_from_config(profile, device)
    changed = {**approved, key: value}
    if unsafe_keys(profile, configured, approved, changed):
        return True
    thermostat = profile.header.thermostat
    if not thermostat or thermostat.temperature not in configured:
        return False
    settings = room_settings(profile, configured[thermostat.temperature], approved, changed)
    old = settings.approved
    new = settings.current
    if not (old and new):
        return False
    hidden = old.regulation.calibration - new.regulation.calibration
    for is_night in (False, True):
        before = old.limits(settings.configured, is_night=is_night)
        after = new.limits(settings.configured, is_night=is_night)
        if after.narrowed_by(before) != after:
            return True
        if (hidden > 0 and before.high is not None) or (hidden < 0 and before.low is not None):
            return True
    return False


def change_texts(
    profile: Profile, device: DeviceConfig, keys: Iterable[str], approved: Values, current: Values
) -> list[Text]:
    """Returns a text like "Defrost interval (d0) from 4 h to 0 h" for each key."""
    texts = []
    for key in keys:
        point = profile.points[key]
        title = title_text(profile, device.names, key)
        what = WITH_CODE(what=title, code=point.code) if point.code else title
        old = value_text(point, approved[key])
        texts.append(phrases.CHANGE(what=what, old=old, new=value_text(point, current[key])))
    return texts
