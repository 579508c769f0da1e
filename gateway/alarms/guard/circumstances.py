"""What is known beside a temperature alarm: the limit, how fast the room moves, and the likely causes."""

from collections.abc import Iterator

from gateway.alarms.guard.assignment import Values, number_in
from gateway.alarms.guard.room import GuardedRoom
from gateway.alarms.guard.rule import WARM
from gateway.alarms.guard.stored import time_of_day
from gateway.config.limits import DEFAULT_DELAY
from gateway.profiles.naming import value_text
from gateway.system.clock import Clock
from gateway.translation.phrases import guard as phrases
from gateway.translation.text import Text

# A healthy compressor runs or rests this long, and a healthy defrost lasts this long. A shorter delay shortens it.
_USUAL_SPELL = 30 * 60.0
_SETPOINT_IS_NEWS_FOR = 86400.0
_SMALLEST_MOVE = 1.5  # in steps of the measurement; less may be the last digit's flicker


def own_limit(room: GuardedRoom, point: str, key: str, values: Values) -> Iterator[Text]:
    if point in room.limits and (limit := room.limits[point].of(key)) is not None:
        value = number_in(values, point)
        is_inside = value is not None and not room.limits[point].is_broken(key, value)
        phrase = phrases.BACK_INSIDE if is_inside else phrases.LIMIT
        yield phrase(limit=value_text(room.profile.points[point], limit))


def controllers_limit(room: GuardedRoom, point: str, key: str, values: Values) -> Iterator[Text]:
    measurement = room.profile.numbers[point]
    low, high = room.profile.alarm_range(measurement, values)
    if (limit := high if key == WARM else low) is not None:
        yield phrases.CONTROLLERS_LIMIT(limit=value_text(measurement, limit))


def speed(room: GuardedRoom, point: str, values: Values, clock: Clock) -> Iterator[Text]:
    value = number_in(values, point)
    measurement = room.profile.numbers[point]
    if value is None or not (found := room.trends[point].change(clock.monotonic(), value)):
        return
    change, seconds = found
    if abs(change) < _SMALLEST_MOVE * measurement.step:
        yield phrases.STEADY()
    else:
        phrase = phrases.RISING if change > 0 else phrases.FALLING
        yield phrase(amount=value_text(measurement, abs(change) * 3600 / seconds))


def open_door(room: GuardedRoom, values: Values, clock: Clock) -> Iterator[Text]:
    if "door" in room.since and values.get(room.activities["door"][0]):
        yield phrases.DOOR_OPEN(since=time_of_day(clock, room.since["door"].time))


def causes(room: GuardedRoom, key: str, values: Values, clock: Clock) -> Iterator[Text]:
    """Of the room's own temperature, and only what the controller shows now."""
    assert room.thermostat
    limits = room.limits.get(room.thermostat.temperature)
    usual = _USUAL_SPELL * min(1, limits.delay / DEFAULT_DELAY) if limits else _USUAL_SPELL
    shown = {
        activity: since
        for activity, since in room.since.items()
        if any(values.get(each) is not None for each in room.activities[activity])
    }
    on = {activity for activity, since in shown.items() if since.is_on}
    lasting = {activity for activity, since in shown.items() if clock.monotonic() - since.time >= usual}
    began = {activity: time_of_day(clock, since.time) for activity, since in shown.items()}
    yield from open_door(room, values, clock)
    if "standby" in on:
        yield phrases.IN_STANDBY(since=began["standby"])
    elif "defrost" in on & lasting:
        yield phrases.DEFROST_NOT_ENDING(since=began["defrost"])
    elif "compressor" in on & lasting:
        yield phrases.COMPRESSOR_RUNNING(since=began["compressor"])
    elif "compressor" in lasting and key == WARM and not room.profile.heats(room.settings):
        yield phrases.COMPRESSOR_STOPPED(since=began["compressor"])


def changed_setpoint(room: GuardedRoom, key: str, alarm_age: float, clock: Clock) -> Iterator[Text]:
    setpoint = room.setpoint
    if not (room.thermostat and setpoint and setpoint.previous is not None):
        return
    point = room.profile.points[room.thermostat.setpoint]
    if _has_moved_the_limit(room, key, clock.monotonic() - alarm_age):
        old = value_text(point, setpoint.former)
        new = value_text(point, setpoint.current)
        yield phrases.SETPOINT_ACCEPTED(old=old, new=new)
    elif setpoint.is_held or clock.monotonic() - setpoint.changed_at < _SETPOINT_IS_NEWS_FOR:
        old = value_text(point, setpoint.previous)
        new = value_text(point, setpoint.current)
        yield phrases.SETPOINT_CHANGED(old=old, new=new, since=time_of_day(clock, setpoint.changed_at))
    if room.held_setpoint is not None:
        yield phrases.SETPOINT_HELD()


def _has_moved_the_limit(room: GuardedRoom, key: str, raised_at: float) -> bool:
    """Whether a jump was accepted during this alarm, or has eased its limit shortly before."""
    assert room.thermostat
    setpoint = room.setpoint
    wanted = room.wanted.get(room.thermostat.temperature)
    if not (setpoint and wanted) or setpoint.former is None or setpoint.is_held:
        return False
    if (wanted.above if key == WARM else wanted.below) is not None:
        return False
    has_eased = (setpoint.current > setpoint.former) == (key == WARM)
    return raised_at - setpoint.accepted_at <= (_SETPOINT_IS_NEWS_FOR if has_eased else 0)
