"""What the guard keeps of a room across a restart, as JSON. Whether an alarm stands is in the list of problems."""

from collections.abc import Mapping
from typing import Any

from gateway.alarms.guard.room import GuardAlarm, GuardedRoom, Since
from gateway.alarms.guard.rule import DelayTimer
from gateway.alarms.guard.setpoint import FollowedSetpoint
from gateway.system.clock import Clock

FORMAT = 1


def time_of_day(clock: Clock, moment: float) -> float:
    """Of a moment on the monotonic clock. It is rounded, so that it is the same each time."""
    return round(clock.now() - clock.monotonic() + moment, 1)


def as_stored(room: GuardedRoom, clock: Clock) -> dict[str, Any]:
    """Nothing in it changes while a healthy room cycles, so nothing is written then."""
    stored: dict[str, Any] = {"format": FORMAT, "model": room.profile.model, "settings": dict(room.settings)}
    if setpoint := room.setpoint:
        stored["setpoint"] = {
            "current": setpoint.current,
            "settled": setpoint.settled,
            "previous": setpoint.previous,
            "former": setpoint.former,
            "is_held": setpoint.is_held,
            "is_on_its_way": setpoint.is_on_its_way,
            "changed_at": time_of_day(clock, setpoint.changed_at),
            "accepted_at": None if setpoint.former is None else time_of_day(clock, setpoint.accepted_at),
        }
    stored["timers"] = [
        [*alarm, timer.outside_for, timer.inside_for, timer.was_outside, time_of_day(clock, timer.counted_until)]
        for alarm, timer in room.timers.items()
        if timer.outside_for or timer.was_outside
    ]
    stored["since"] = {
        activity: [since.is_on, time_of_day(clock, since.time)]
        for activity, since in room.since.items()
        if stored["timers"] or (activity == "standby" and since.is_on)
    }
    return stored


def restore(room: GuardedRoom, stored: Mapping[str, Any], clock: Clock) -> None:
    """For a new room. What a later release stored, or what belongs to another model, is left out."""
    if stored.get("format") != FORMAT or stored["model"] != room.profile.model:
        return

    def moment(time: float | None) -> float:
        return clock.monotonic() - (0 if time is None else clock.since(time))

    room.settings = dict(stored["settings"])
    if setpoint := stored.get("setpoint"):
        times = {name: moment(setpoint[name]) for name in ("changed_at", "accepted_at")}
        room.setpoint = FollowedSetpoint(**setpoint | times)
    for key, point, outside_for, inside_for, was_outside, time in stored["timers"]:
        timer = DelayTimer(outside_for, inside_for, was_outside=was_outside, counted_until=moment(time))
        room.timers[GuardAlarm(key, point)] = timer
    for activity in room.activities.keys() & stored["since"].keys():
        is_on, time = stored["since"][activity]
        room.since[activity] = Since(is_on, moment(time))
