"""The conditions that the guard raises, as the list of problems takes them."""

from collections.abc import Sequence
from typing import NamedTuple

from gateway.alarms.guard.assignment import alarm_text
from gateway.alarms.guard.plant import NOT_REACHED_AFTER
from gateway.alarms.guard.probe import STUCK_AFTER, ProbeFault
from gateway.alarms.problems.problem import Condition, Side, temperature_matter
from gateway.config.buses import DeviceConfig
from gateway.config.guard_keys import (
    COLD,
    DOOR,
    GUARD_KEYS,
    NO_LIMIT,
    NOT_COOLING,
    NOT_REACHED,
    SETTINGS_CHANGED,
    UNREAD,
    UNSAFE,
    WARM,
)
from gateway.config.limits import resolve_limits
from gateway.profiles.naming import title_text
from gateway.profiles.profile import Profile
from gateway.translation.phrases import guard as phrases
from gateway.translation.phrases.commissioning import AND_MORE
from gateway.translation.text import Text

SIDES: dict[str, Side] = {WARM: "above", COLD: "below"}
_MOST_CHANGES_NAMED = 8
_OWN_PART = "gateway"


class GuardAlarm(NamedTuple):
    """One problem that the guard can raise for a device."""

    key: str
    point: str  # This is the key of the measurement or of the door's switch. It is empty for unsafe settings.


def is_the_guards(profile: Profile | None, condition: Condition) -> bool:
    """Returns whether the guard has raised a condition. Without a profile, only its key tells."""
    if condition.key not in GUARD_KEYS:
        return False
    return not profile or condition.part == _part(profile, condition.key)


def condition_of(profile: Profile, device: DeviceConfig, alarm: GuardAlarm) -> Condition:
    """Returns the condition of an alarm. Where its text depends on the cause, the caller replaces that."""
    key, point = alarm
    thermostat = profile.header.thermostat
    room_temperature = thermostat.temperature if thermostat else None
    named_point = point if point in resolve_limits(device.limits, profile).named else None
    too_warm = temperature_matter(point, "above")
    if key in SIDES:
        text = alarm_text(profile, device, point, key)
        matter = temperature_matter(point, SIDES[key])
        return Condition(key, text, measurement=point, matter=matter, point=named_point)
    if key == DOOR:
        door_alarm = thermostat.door_alarm if thermostat else None
        return Condition(key, phrases.DOOR_OPEN_TOO_LONG(), measurement=room_temperature, matter=door_alarm)
    if key == UNSAFE:
        condition = Condition(key, phrases.UNSAFE_SETTINGS(changes=[]), measurement=room_temperature)
    elif key == NO_LIMIT:
        condition = Condition(key, phrases.NO_LIMIT(), measurement=point)
    elif key == NOT_COOLING:
        condition = Condition(key, phrases.NOT_COOLING(), measurement=point, matter=too_warm)
    elif key == NOT_REACHED:
        text = phrases.SETPOINT_NOT_REACHED(length=NOT_REACHED_AFTER)
        condition = Condition(key, text, "warning", measurement=point, matter=too_warm)
    else:
        text = unread_text(profile, device, point, "missing")
        condition = Condition(UNREAD, text, measurement=point, matter=probe_alarm(profile, point), point=named_point)
    return condition._replace(part=_part(profile, key))


def settings_changed(profile: Profile, changes: Sequence[Text]) -> Condition:
    named = list(changes[:_MOST_CHANGES_NAMED])
    if left_out := len(changes) - len(named):
        named.append(AND_MORE(count=left_out))
    text = phrases.SETTINGS_CHANGED(changes=named)
    return Condition(SETTINGS_CHANGED, text, "warning", part=_part(profile, SETTINGS_CHANGED))


def unread_text(profile: Profile, device: DeviceConfig, point: str, fault: ProbeFault) -> Text:
    what = title_text(profile, device.names, point)
    if fault == "stuck":
        return phrases.READING_STUCK(what=what, length=STUCK_AFTER)
    return phrases.TEMPERATURE_UNREAD(what=what) if fault == "missing" else phrases.READING_IMPLAUSIBLE(what=what)


def probe_alarm(profile: Profile, point: str) -> str | None:
    """Returns the key of the controller's own alarm for a measurement that has no reading."""
    rules = (rule for rule in profile.warnings.values() if rule.point == point and rule.equals == "none")
    return next((rule.alarm for rule in rules if rule.alarm), None)


def _part(profile: Profile, key: str) -> str | None:
    """Tells the guard's condition from one of the same key that a user's profile has had before the guard did."""
    is_taken = key in profile.alarms or key in profile.warnings
    return _OWN_PART if is_taken and key not in (WARM, COLD, DOOR) else None
