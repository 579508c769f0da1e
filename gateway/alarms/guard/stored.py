"""The stored form of a guarded room. It does not say which alarms are active: the list of problems stores that."""

from typing import Literal, NamedTuple, NotRequired, TypedDict

from gateway.alarms.guard.assignment import regulation_of
from gateway.alarms.guard.conditions import GuardAlarm
from gateway.alarms.guard.defaults import CoolingSettings, Regulation, limits_at
from gateway.alarms.guard.plant import CoolingCheck, SetpointCheck
from gateway.alarms.guard.probe import ProbeCheck
from gateway.alarms.guard.room import ActivityState, GuardedRoom
from gateway.alarms.guard.room_limits import Night, RoomLimits, Wait
from gateway.alarms.guard.rule import DelayTimer, Limits
from gateway.config.guard_keys import COLD, WARM
from gateway.profiles.profile import Profile
from gateway.profiles.values import Value
from gateway.serialization.state import Seconds, StateKind, Timestamp
from gateway.system.clock import Clock

# A count is stored only from this many seconds on, or in steps of so many, so that a healthy room causes no writes.
_SHORTEST_COOLING_COUNT = 300.0
_LONG_COUNT_STEP = 3600.0


class StoredSetpoint(TypedDict):
    """The setpoint that the limits followed, before settings were approved. It is only read."""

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


class StoredSettings(NamedTuple):
    setpoint: float
    differential: float
    night_offset: float
    is_fahrenheit: bool
    calibration: float


class StoredNight(NamedTuple):
    nearest: float | None
    since: Timestamp | None


class StoredWait(NamedTuple):
    since: Timestamp
    backstop: float | None
    is_inherited: bool


class StoredLimits(TypedDict):
    low: float | None
    high: float | None
    reached: StoredSettings | None
    night: StoredNight | None
    waits: dict[str, StoredWait]
    waited_for: dict[str, float]
    approvals: int


class StoredCooling(NamedTuple):
    counted: Seconds
    baseline: float | None
    warm_evaporator: float | None


class StoredProbe(NamedTuple):
    unread_for: Seconds
    still_for: Seconds
    last_value: float | None


class StoredRoom(TypedDict):
    """A `GuardedRoom` in the database. Its moments are Unix times, since the monotonic clock restarts at a boot."""

    format: Literal[1]
    model: str
    settings: dict[str, Value]
    setpoint: NotRequired[StoredSetpoint]
    timers: list[StoredTimer]
    since: dict[str, StoredActivity]
    limits: NotRequired[StoredLimits]
    unsafe_since: NotRequired[Timestamp]
    cooling: NotRequired[StoredCooling]
    not_reached_for: NotRequired[Seconds]
    probes: NotRequired[dict[str, StoredProbe]]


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
    if limits := _store_limits(room.room_limits, clock):
        stored["limits"] = limits
    if room.unsafe_since is not None:
        stored["unsafe_since"] = unix_time(clock, room.unsafe_since)
    cooling = room.cooling_check
    if cooling.counted >= _SHORTEST_COOLING_COUNT:
        stored["cooling"] = StoredCooling(cooling.counted, cooling.baseline, cooling.warm_evaporator)
    if not_reached_for := _in_steps(room.setpoint_check.counted):
        stored["not_reached_for"] = not_reached_for
    probes = {
        point: StoredProbe(probe.unread_for, _in_steps(probe.still_for), probe.last_value)
        for point, probe in room.probes.items()
        if probe.unread_for or _in_steps(probe.still_for)
    }
    if probes:
        stored["probes"] = probes
    return stored


def restore_room(room: GuardedRoom, stored: StoredRoom, clock: Clock) -> None:
    """Fills a new room with its stored state, unless that was stored for another model."""
    if stored["model"] != room.profile.model:
        return
    room.settings = dict(stored["settings"])
    room.unsafe_settings = dict(room.settings)
    if limits := stored.get("limits"):
        room.room_limits = _restore_limits(limits, clock)
        room.unsafe_approvals = limits["approvals"]
    elif setpoint := stored.get("setpoint"):
        room.room_limits = _limits_after_upgrade(room, setpoint, clock)
    for timer in stored["timers"]:
        room.timers[GuardAlarm(timer.key, timer.point)] = DelayTimer(
            outside_for=timer.outside_for,
            inside_for=timer.inside_for,
            was_outside=timer.was_outside,
            counted_until=_moment(clock, timer.counted_until),
        )
    for name in room.activities.keys() & stored["since"].keys():
        activity = stored["since"][name]
        room.activity_states[name] = ActivityState(activity.is_on, _moment(clock, activity.since))
    if "unsafe_since" in stored:
        room.unsafe_since = _moment(clock, stored["unsafe_since"])
    if cooling := stored.get("cooling"):
        room.cooling_check = CoolingCheck(cooling.counted, cooling.baseline, cooling.warm_evaporator)
    room.setpoint_check = SetpointCheck(stored.get("not_reached_for", 0))
    for point, probe in stored.get("probes", {}).items():
        room.probes[point] = ProbeCheck(probe.unread_for, probe.still_for, probe.last_value)


def settings_behind_limits(stored: StoredRoom, profile: Profile) -> dict[str, Value]:
    """Returns the settings from which a room's limits followed, if it was stored before settings were approved."""
    settings = dict(stored["settings"])
    setpoint = stored.get("setpoint")
    if setpoint and setpoint["is_held"] and profile.header.thermostat:
        settings[profile.header.thermostat.setpoint] = setpoint["settled"]
    return settings


def _limits_after_upgrade(room: GuardedRoom, setpoint: StoredSetpoint, clock: Clock) -> RoomLimits:
    """Lets a room that was on its way to an accepted setpoint keep its former limit meanwhile."""
    former = setpoint["former"]
    configured = room.configured.get(room.thermostat.temperature) if room.thermostat else None
    if not (setpoint["is_on_its_way"] and configured) or former is None or setpoint["accepted_at"] is None:
        return RoomLimits()
    comes_from = COLD if former < setpoint["settled"] else WARM
    limit = limits_at(former, configured, regulation_of(room.profile, room.settings)).of(comes_from)
    return RoomLimits(waits={comes_from: Wait(_moment(clock, setpoint["accepted_at"]), limit, is_inherited=True)})


def _store_limits(limits: RoomLimits, clock: Clock) -> StoredLimits | None:
    if not limits.in_force:
        return None
    reached = None
    if limits.reached:
        reached = StoredSettings(setpoint=limits.reached.setpoint, **limits.reached.regulation._asdict())
    night = None
    if limits.night:
        since = limits.night.since
        night = StoredNight(limits.night.nearest, None if since is None else unix_time(clock, since))
    return StoredLimits(
        low=limits.in_force.low,
        high=limits.in_force.high,
        reached=reached,
        night=night,
        waits={
            key: StoredWait(unix_time(clock, wait.since), wait.backstop, wait.is_inherited)
            for key, wait in limits.waits.items()
        },
        waited_for=dict(limits.waited_for),
        approvals=limits.approvals,
    )


def _restore_limits(stored: StoredLimits, clock: Clock) -> RoomLimits:
    limits = RoomLimits(Limits(stored["low"], stored["high"]), approvals=stored["approvals"])
    limits.waited_for = dict(stored["waited_for"])
    if reached := stored["reached"]:
        regulation = Regulation(reached.differential, reached.night_offset, reached.is_fahrenheit, reached.calibration)
        limits.reached = CoolingSettings(reached.setpoint, regulation)
    if night := stored["night"]:
        limits.night = Night(night.nearest, None if night.since is None else _moment(clock, night.since))
    for key, wait in stored["waits"].items():
        limits.waits[key] = Wait(_moment(clock, wait.since), wait.backstop, wait.is_inherited)
    return limits


def _moment(clock: Clock, time: float) -> float:
    """Converts a stored time to the monotonic clock."""
    return clock.monotonic() - clock.since(time)


def _in_steps(seconds: float) -> float:
    return seconds - seconds % _LONG_COUNT_STEP
