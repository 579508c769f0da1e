"""The facts that explain a temperature or door alarm: the limit, how fast the room moves, and the likely causes."""

from dataclasses import dataclass, replace

from gateway.alarms.guard.conditions import SIDES, is_the_guards
from gateway.alarms.guard.room import GuardedRoom
from gateway.alarms.guard.settings import change_texts, regulation_changes
from gateway.alarms.guard.stored import unix_time
from gateway.alarms.problems.problem import Problem, temperature_matter
from gateway.config.guard_keys import DOOR, NOT_COOLING, NOT_REACHED, WARM
from gateway.config.limits import DEFAULT_DELAY
from gateway.profiles.limits import Values
from gateway.profiles.naming import value_text
from gateway.system.clock import Clock
from gateway.translation.phrases import guard as phrases
from gateway.translation.text import Text

# A healthy compressor runs or rests this long, and a healthy defrost lasts this long. A shorter delay shortens it.
_USUAL_DURATION = 30 * 60.0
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
    evaporator: Text | None = None
    changed_settings: Text | None = None  # Settings that decide the room's temperature differ from the approved ones.
    uncalibrated: Text | None = None  # This gives the reading as it would be with the approved calibration.
    approval: Text | None = None  # This names who has ended a problem by approving. It is not among the `texts`.

    @property
    def texts(self) -> list[Text]:
        """Returns the sentences that apply, in the order in which a person reads them."""
        in_order = (
            self.uncalibrated,
            self.limit,
            self.back_inside,
            self.rate_of_change,
            self.evaporator,
            self.open_door,
            self.plant_state,
            self.changed_settings,
        )
        return [text for text in in_order if text]


def explain(room: GuardedRoom, problem: Problem, values: Values, clock: Clock) -> Circumstances:
    """Explains a problem of the guard or of the controller, if it is about a temperature, a door or the plant."""
    condition = problem.condition
    if condition.key == DOOR or (room.thermostat and condition.key == room.thermostat.door_alarm):
        return Circumstances(open_door=_open_door(room, values, clock))
    point = condition.measurement or ""
    keys = [key for key, side in SIDES.items() if condition.matter == temperature_matter(point, side)]
    if point not in room.trends or not keys:
        return Circumstances()
    key = keys[0]
    if condition.key in (NOT_COOLING, NOT_REACHED) and is_the_guards(room.profile, condition):
        return _explain_plant_problem(room, point, values, clock)
    if problem.reason == "limit_changed":
        return _explain_moved_limit(room, point, key, values, is_guard_alarm=condition.key == key)
    if condition.key == key:
        found = _guard_limit(room, point, key, values)
    else:
        found = Circumstances(limit=_controller_limit(room, point, key, values))
    return _with_causes(found, room, point, key, values, clock)


def _explain_plant_problem(room: GuardedRoom, point: str, values: Values, clock: Clock) -> Circumstances:
    assert room.thermostat
    evaporator = None
    if (key := room.thermostat.evaporator) and values.get(key) is not None:
        evaporator = phrases.EVAPORATOR(value=value_text(room.profile.points[key], values[key]))
    return _with_causes(Circumstances(evaporator=evaporator), room, point, WARM, values, clock)


def _explain_moved_limit(
    room: GuardedRoom, point: str, key: str, values: Values, *, is_guard_alarm: bool
) -> Circumstances:
    """Gives today's limit for an alarm that has ended because its limit was changed."""
    if not is_guard_alarm:
        return Circumstances(limit=_controller_limit(room, point, key, values))
    limit = room.limits[point].of(key) if point in room.limits else None
    if limit is None:
        return Circumstances(limit=phrases.LIMIT_GONE())
    return Circumstances(limit=phrases.LIMIT_NOW(limit=value_text(room.profile.points[point], limit)))


def _with_causes(
    found: Circumstances, room: GuardedRoom, point: str, key: str, values: Values, clock: Clock
) -> Circumstances:
    found = replace(found, rate_of_change=_rate_of_change(room, point, values, clock))
    if not room.is_room_temperature(point):
        return found
    return replace(
        found,
        open_door=_open_door(room, values, clock),
        plant_state=_plant_state(room, key, values, clock),
        changed_settings=_changed_settings(room),
        uncalibrated=_with_approved_calibration(room, point, values),
    )


def _guard_limit(room: GuardedRoom, point: str, key: str, values: Values) -> Circumstances:
    limits = room.limits.get(point)
    if limits is None or (limit := limits.of(key)) is None:
        return Circumstances()
    limit_text = value_text(room.profile.points[point], limit)
    value = room.reading(values, point)
    if value is not None and not room.alarm_limits[point].is_broken(key, value):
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
    value = room.reading(values, point)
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
    states = room.activity_states
    shown = {activity: state for activity, state in states.items() if room.is_on(activity, values) is not None}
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


def _with_approved_calibration(room: GuardedRoom, point: str, values: Values) -> Text | None:
    value = room.reading(values, point)
    hidden = room.hidden_by_calibration(point)
    if value is None or not hidden:
        return None
    return phrases.WITH_APPROVED_CALIBRATION(value=value_text(room.profile.points[point], value + hidden))


def _changed_settings(room: GuardedRoom) -> Text | None:
    keys = regulation_changes(room.profile, room.approved, room.settings)
    changes = change_texts(room.profile, room.config, keys, room.approved, room.settings)
    return phrases.NOT_APPROVED(changes=changes) if changes else None
