"""The facts that explain a temperature or door alarm: the limit, how fast the room moves, and the likely causes."""

from dataclasses import dataclass, replace

from gateway.alarms.guard.assignment import number_in
from gateway.alarms.guard.room import GuardedRoom
from gateway.alarms.guard.rule import WARM
from gateway.alarms.guard.stored import unix_time
from gateway.config.limits import DEFAULT_DELAY
from gateway.profiles.limits import Values
from gateway.profiles.naming import value_text
from gateway.system.clock import Clock
from gateway.translation.phrases import guard as phrases
from gateway.translation.text import Text

# A healthy compressor runs or rests this long, and a healthy defrost lasts this long. A shorter delay shortens it.
_USUAL_DURATION = 30 * 60.0
_SETPOINT_CHANGE_MENTIONED_FOR = 86400.0
# A change of fewer steps of the measurement than this may be the last digit's flicker.
_SMALLEST_CHANGE = 1.5


@dataclass(frozen=True)
class Circumstances:
    """The sentences that explain one alarm. A field is None if it does not apply."""

    limit: Text | None = None
    back_inside: Text | None = None  # This replaces `limit` while the alarm only waits for the room to stay inside.
    rate_of_change: Text | None = None
    open_door: Text | None = None
    plant_state: Text | None = None  # The plant is in standby, or a defrost or the compressor's state lasts too long.
    accepted_setpoint: Text | None = None  # A setpoint jump was accepted, and that has moved this alarm's limit.
    changed_setpoint: Text | None = None
    held_setpoint: Text | None = None

    @property
    def texts(self) -> list[Text]:
        """Returns the sentences that apply, in the order in which a person reads them."""
        in_order = (
            self.limit,
            self.back_inside,
            self.rate_of_change,
            self.open_door,
            self.plant_state,
            self.accepted_setpoint,
            self.changed_setpoint,
            self.held_setpoint,
        )
        return [text for text in in_order if text]


def explain_door_alarm(room: GuardedRoom, values: Values, clock: Clock) -> Circumstances:
    return Circumstances(open_door=_open_door(room, values, clock))


def explain_limit_alarm(
    room: GuardedRoom, point: str, key: str, values: Values, clock: Clock, *, is_guard_alarm: bool, alarm_age: float
) -> Circumstances:
    """Explains an alarm of the guard or of the controller. `key` is WARM or COLD in both cases."""
    if is_guard_alarm:
        found = _guard_limit(room, point, key, values)
    else:
        found = Circumstances(limit=_controller_limit(room, point, key, values))
    found = replace(found, rate_of_change=_rate_of_change(room, point, values, clock))
    if not room.is_room_temperature(point):
        return found
    accepted = _accepted_setpoint(room, key, raised_at=clock.monotonic() - alarm_age)
    is_held = room.held_setpoint is not None and room.setpoint is not None and room.setpoint.previous is not None
    return replace(
        found,
        open_door=_open_door(room, values, clock),
        plant_state=_plant_state(room, key, values, clock),
        accepted_setpoint=accepted,
        changed_setpoint=None if accepted else _changed_setpoint(room, clock),
        held_setpoint=phrases.SETPOINT_HELD() if is_held else None,
    )


def _guard_limit(room: GuardedRoom, point: str, key: str, values: Values) -> Circumstances:
    limits = room.limits.get(point)
    if limits is None or (limit := limits.of(key)) is None:
        return Circumstances()
    limit_text = value_text(room.profile.points[point], limit)
    value = number_in(values, point)
    if value is not None and not limits.is_broken(key, value):
        return Circumstances(back_inside=phrases.BACK_INSIDE(limit=limit_text))
    return Circumstances(limit=phrases.LIMIT(limit=limit_text))


def _controller_limit(room: GuardedRoom, point: str, key: str, values: Values) -> Text | None:
    measurement = room.profile.numbers[point]
    low, high = room.profile.alarm_range(measurement, values)
    limit = high if key == WARM else low
    if limit is None:
        return None
    return phrases.CONTROLLERS_LIMIT(limit=value_text(measurement, limit))


def _rate_of_change(room: GuardedRoom, point: str, values: Values, clock: Clock) -> Text | None:
    value = number_in(values, point)
    if value is None or not (found := room.trends[point].change(clock.monotonic(), value)):
        return None
    change, seconds = found
    measurement = room.profile.numbers[point]
    if abs(change) < _SMALLEST_CHANGE * measurement.step:
        return phrases.STEADY()
    phrase = phrases.RISING if change > 0 else phrases.FALLING
    per_hour = abs(change) * 3600 / seconds
    return phrase(amount=value_text(measurement, per_hour))


def _open_door(room: GuardedRoom, values: Values, clock: Clock) -> Text | None:
    opened_at = room.door_opened_at(values)
    if opened_at is None:
        return None
    return phrases.DOOR_OPEN(since=unix_time(clock, opened_at))


def _plant_state(room: GuardedRoom, key: str, values: Values, clock: Clock) -> Text | None:
    """Names what in the plant may explain the room's temperature. Only what the controller shows now counts."""
    assert room.thermostat
    limits = room.limits.get(room.thermostat.temperature)
    usual = _USUAL_DURATION * min(1, limits.delay / DEFAULT_DELAY) if limits else _USUAL_DURATION
    shown = {
        activity: state
        for activity, state in room.activity_states.items()
        if any(values.get(each) is not None for each in room.activities[activity])
    }
    on = {activity for activity, state in shown.items() if state.is_on}
    too_long = {activity for activity, state in shown.items() if clock.monotonic() - state.since >= usual}
    began = {activity: unix_time(clock, state.since) for activity, state in shown.items()}
    if "standby" in on:
        return phrases.IN_STANDBY(since=began["standby"])
    if "defrost" in on & too_long:
        return phrases.DEFROST_NOT_ENDING(since=began["defrost"])
    if "compressor" in on & too_long:
        return phrases.COMPRESSOR_RUNNING(since=began["compressor"])
    if "compressor" in too_long and key == WARM and not room.profile.heats(room.settings):
        return phrases.COMPRESSOR_STOPPED(since=began["compressor"])
    return None


def _accepted_setpoint(room: GuardedRoom, key: str, raised_at: float) -> Text | None:
    """Names a setpoint jump that was accepted during this alarm, or that has eased its limit shortly before."""
    assert room.thermostat
    setpoint = room.setpoint
    if not setpoint or setpoint.previous is None or setpoint.former is None or setpoint.is_held:
        return None
    configured = room.configured.get(room.thermostat.temperature)
    if not configured:
        return None
    configured_limit = configured.above if key == WARM else configured.below
    if configured_limit is not None:
        return None  # Only a default limit follows the setpoint.
    has_eased = (setpoint.current > setpoint.former) == (key == WARM)
    longest_before = _SETPOINT_CHANGE_MENTIONED_FOR if has_eased else 0
    if raised_at - setpoint.accepted_at > longest_before:
        return None
    point = room.profile.points[room.thermostat.setpoint]
    return phrases.SETPOINT_ACCEPTED(old=value_text(point, setpoint.former), new=value_text(point, setpoint.current))


def _changed_setpoint(room: GuardedRoom, clock: Clock) -> Text | None:
    """Names a change of the setpoint that is recent, or that nobody has accepted yet."""
    assert room.thermostat
    setpoint = room.setpoint
    if not setpoint or setpoint.previous is None:
        return None
    is_recent = clock.monotonic() - setpoint.changed_at < _SETPOINT_CHANGE_MENTIONED_FOR
    if not (setpoint.is_held or is_recent):
        return None
    point = room.profile.points[room.thermostat.setpoint]
    return phrases.SETPOINT_CHANGED(
        old=value_text(point, setpoint.previous),
        new=value_text(point, setpoint.current),
        since=unix_time(clock, setpoint.changed_at),
    )
