"""The stored form of a guarded room. It does not say which alarms are active: the list of problems stores that."""

from typing import Literal, NamedTuple, NotRequired, TypedDict

from gateway.alarms.guard.room import ActivityState, GuardAlarm, GuardedRoom
from gateway.alarms.guard.rule import DelayTimer
from gateway.alarms.guard.setpoint import FollowedSetpoint
from gateway.profiles.values import Value
from gateway.serialization.state import Seconds, StateKind, Timestamp
from gateway.system.clock import Clock


class StoredSetpoint(TypedDict):
    current: float
    settled: float
    previous: float | None
    former: float | None
    is_held: bool
    is_on_its_way: bool
    changed_at: Timestamp
    accepted_at: Timestamp | None


class StoredTimer(NamedTuple):
    key: str
    point: str
    outside_for: Seconds
    inside_for: Seconds
    was_outside: bool
    counted_until: Timestamp


class StoredActivity(NamedTuple):
    is_on: bool
    since: Timestamp


class StoredRoom(TypedDict):
    """A `GuardedRoom` in the database. Its moments are Unix times, since the monotonic clock restarts at a boot."""

    format: Literal[1]
    model: str
    settings: dict[str, Value]
    setpoint: NotRequired[StoredSetpoint]
    timers: list[StoredTimer]
    since: dict[str, StoredActivity]


# Each room is named by its topic level.
GUARDED_ROOMS = StateKind[StoredRoom]("guard", StoredRoom)


def unix_time(clock: Clock, moment: float) -> float:
    """Converts a moment on the monotonic clock to a Unix time, rounded so that it is the same each time."""
    return round(clock.now() - clock.monotonic() + moment, 1)


def store_room(room: GuardedRoom, clock: Clock) -> StoredRoom:
    """Returns a room's stored form. That leaves out what changes in a healthy room, so such a room causes no writes."""
    timers = [
        StoredTimer(
            key=alarm.key,
            point=alarm.point,
            outside_for=timer.outside_for,
            inside_for=timer.inside_for,
            was_outside=timer.was_outside,
            counted_until=unix_time(clock, timer.counted_until),
        )
        for alarm, timer in room.timers.items()
        if timer.outside_for or timer.was_outside
    ]
    activities = {
        activity: StoredActivity(state.is_on, unix_time(clock, state.since))
        for activity, state in room.activity_states.items()
        if timers or (activity == "standby" and state.is_on)
    }
    stored = StoredRoom(
        format=1, model=room.profile.model, settings=dict(room.settings), timers=timers, since=activities
    )
    if setpoint := room.setpoint:
        stored["setpoint"] = StoredSetpoint(
            current=setpoint.current,
            settled=setpoint.settled,
            previous=setpoint.previous,
            former=setpoint.former,
            is_held=setpoint.is_held,
            is_on_its_way=setpoint.is_on_its_way,
            changed_at=unix_time(clock, setpoint.changed_at),
            accepted_at=None if setpoint.former is None else unix_time(clock, setpoint.accepted_at),
        )
    return stored


def restore_room(room: GuardedRoom, stored: StoredRoom, clock: Clock) -> None:
    """Fills a new room with its stored state, unless that was stored for another model."""
    if stored["model"] != room.profile.model:
        return

    def moment(time: float | None) -> float:
        """Converts a stored time to the monotonic clock. None stands for the present."""
        return clock.monotonic() - (0 if time is None else clock.since(time))

    room.settings = dict(stored["settings"])
    if setpoint := stored.get("setpoint"):
        room.setpoint = FollowedSetpoint(
            current=setpoint["current"],
            settled=setpoint["settled"],
            changed_at=moment(setpoint["changed_at"]),
            previous=setpoint["previous"],
            former=setpoint["former"],
            accepted_at=moment(setpoint["accepted_at"]),
            is_held=setpoint["is_held"],
            is_on_its_way=setpoint["is_on_its_way"],
        )
    for timer in stored["timers"]:
        room.timers[GuardAlarm(timer.key, timer.point)] = DelayTimer(
            outside_for=timer.outside_for,
            inside_for=timer.inside_for,
            was_outside=timer.was_outside,
            counted_until=moment(timer.counted_until),
        )
    for name in room.activities.keys() & stored["since"].keys():
        activity = stored["since"][name]
        room.activity_states[name] = ActivityState(activity.is_on, moment(activity.since))
