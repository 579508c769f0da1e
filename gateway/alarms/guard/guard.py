"""Connects the guard's rule to the devices and to the list of problems."""

from collections.abc import Callable, Iterable
from typing import TypedDict

from gateway.alarms.guard.assignment import alarm_text
from gateway.alarms.guard.circumstances import Circumstances, explain_door_alarm, explain_limit_alarm
from gateway.alarms.guard.room import GuardAlarm, GuardedRoom
from gateway.alarms.guard.rule import COLD, DOOR, WARM, Limits
from gateway.alarms.guard.stored import GUARDED_ROOMS, restore_room, store_room, unix_time
from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import Condition, Problem, ProblemChange, temperature_matter
from gateway.device.device import Device, Observer
from gateway.device.readings import Changes
from gateway.serialization.state import OpenState
from gateway.system.clock import Clock
from gateway.translation.text import Text

# Running timers are stored together, and only this often, to spare the SD card.
_SAVE_EVERY = 300.0
_COUNT_EVERY = 0.5
_NO_LIMITS = Limits(None, None)


class LimitStatus(TypedDict):
    """The limits that are in force for one measurement. A side that is None is not guarded."""

    point: str
    above: float | None
    below: float | None
    delay: float
    outside_since: float | None  # This is a Unix time.
    held_setpoint: float | None  # The limits still follow this setpoint, because nobody has accepted the new one.


class DoorStatus(TypedDict):
    point: str
    open_since: float | None  # This is a Unix time.
    delay: float | None  # None means that the door is not guarded.


class GuardStatus(TypedDict):
    """The limits and the door of one device, as MQTT and the page show them."""

    limits: list[LimitStatus]
    door: DoorStatus | None  # None means that the controller has no door switch.


class Guard(Observer):
    """Raises the gateway's own alarms: a room too warm or too cold for too long, or a door open for too long."""

    def __init__(self, problems: Problems, open_state: OpenState, clock: Clock) -> None:
        # Each listener is called with the device, the measurement, and its low and its high limit.
        self.limits_listeners: list[Callable[[str, str, float | None, float | None], None]] = []
        self._problems = problems
        self._stored = open_state(GUARDED_ROOMS)
        self._clock = clock
        self._devices: dict[str, Device] = {}
        self._rooms: dict[str, GuardedRoom] = {}
        self._conditions: dict[str, dict[GuardAlarm, Condition]] = {}
        self._announced: dict[str, dict[str, Limits]] = {}
        self._running: set[str] = set()  # These rooms are evaluated at every tick, because a timer is running.
        self._unsaved: set[str] = set()
        self._started_at = clock.monotonic()
        self._saved_at = self._started_at
        self._ticked_at = self._started_at
        problems.listeners.append(self._on_problem_change)

    def follow(self, devices: Iterable[Device]) -> None:
        """Takes the devices of a new config, and drops the alarms that it switches off."""
        self._devices = {device.slug: device for device in devices}
        for slug in (self._rooms.keys() | self._stored.keys()) - self._devices.keys():
            self._stored.pop(slug, None)
            self._forget(slug)
        for problem in self._active_guard_alarms():
            config = self._devices[problem.device or ""].config
            if not config.limits or problem.condition.key in map(str.lower, config.ignore):
                self._problems.drop(config.slug, problem.condition.name, "ignored")
        for slug, device in self._devices.items():
            if (room := self._rooms.get(slug)) and room.config != device.config:
                room.configure(device.config)
            self._evaluate(device)

    def tick(self) -> None:
        """Advances the running timers, and saves them when that is due."""
        now = self._clock.monotonic()
        if now - self._ticked_at < _COUNT_EVERY:
            return
        self._ticked_at = now
        for slug in list(self._running):
            self._evaluate(self._devices[slug])
        # Save often just after a start, so that a crash loop still makes progress on the delay.
        if now - self._saved_at >= min(_SAVE_EVERY, (now - self._started_at) / 3):
            self.save()

    def save(self) -> None:
        """Stores the rooms that have changed. Call it before a clean stop, too."""
        self._saved_at = self._clock.monotonic()
        while self._unsaved:
            slug = self._unsaved.pop()
            self._stored[slug] = store_room(self._rooms[slug], self._clock)

    def changed(self, device: Device, changes: Changes) -> None:
        room = self._rooms.get(device.slug)
        if not room or not room.inputs.isdisjoint(changes):
            self._evaluate(device)

    def points_changed(self, device: Device) -> None:
        self._evaluate(device)

    def availability(self, device: Device) -> None:
        self._evaluate(device)

    def state(self, slug: str) -> GuardStatus:
        """Returns the limits that are in force for a device, and the state of its door."""
        if not (room := self._rooms.get(slug)):
            return GuardStatus(limits=[], door=None)
        values = self._devices[slug].values
        door = None
        if keys := room.activities.get("door"):
            open_since = self._unix_time(room.door_opened_at(values))
            door = DoorStatus(point=keys[0], open_since=open_since, delay=room.door_delay)
        statuses = []
        for point, limits in room.limits.items():
            outside_since = None if values.get(point) is None else room.outside_since.get(point)
            status = LimitStatus(
                point=point,
                above=limits.high,
                below=limits.low,
                delay=limits.delay,
                outside_since=self._unix_time(outside_since),
                held_setpoint=room.held_setpoint if room.is_room_temperature(point) else None,
            )
            statuses.append(status)
        return GuardStatus(limits=statuses, door=door)

    def circumstances(self, problem: Problem) -> Circumstances:
        """Explains a temperature or door alarm of the guard or of the controller. Other problems have no texts."""
        if not (problem.device and (room := self._rooms.get(problem.device))):
            return Circumstances()
        condition = problem.condition
        clock = self._clock
        values = self._devices[problem.device].values
        # The controller's alarm may be reported before the guard has seen the same reading.
        room.update_activities(clock.monotonic(), values)
        if condition.key == DOOR or (room.thermostat and condition.key == room.thermostat.door_alarm):
            return explain_door_alarm(room, values, clock)
        point = condition.measurement or ""
        key = _limit_key(condition)
        if point not in room.trends or not key:
            return Circumstances()
        age = clock.since(problem.since)
        return explain_limit_alarm(room, point, key, values, clock, is_guard_alarm=condition.key == key, alarm_age=age)

    def accepted_setpoint(self, problem: Problem) -> Text | None:
        """Returns the sentence which says that an accepted setpoint jump has moved this alarm's limit, if one has."""
        return self.circumstances(problem).accepted_setpoint

    def _evaluate(self, device: Device) -> None:
        """Runs a device's timers on its current values, and raises or clears its alarms."""
        slug = device.slug
        now = self._clock.monotonic()
        if self._devices.get(slug) is not device or not (room := self._room_of(device)):
            return
        if room.update_limits(now, device.values, is_read_whole=device.complete):
            self._apply_limits(slug, room)
        conditions = self._conditions.get(slug, {}) if room.knows_limits else {}
        for alarm, condition in conditions.items():
            room.timers[alarm].is_active = self._problems.find(slug, condition.name) is not None
        room.update_timers(now, device.values)
        for alarm, condition in conditions.items():
            if room.timers[alarm].is_active:
                self._problems.activate(slug, condition)
            else:
                self._problems.clear(slug, condition.name)
        if room.is_at_rest:
            self._running.discard(slug)
        else:
            self._running.add(slug)
        self._unsaved.add(slug)

    def _room_of(self, device: Device) -> GuardedRoom | None:
        """Returns a device's room, and makes a new one when its profile is new.

        After a reload, a device whose config names no model has no profile until it answers. It keeps its room.
        """
        room = self._rooms.get(device.slug)
        profile = device.profile
        if profile and not (room and room.profile.source == profile.source):
            stored = store_room(room, self._clock) if room else self._stored.get(device.slug)
            room = GuardedRoom(profile, device.config)
            self._rooms[device.slug] = room
            if stored:
                restore_room(room, stored, self._clock)
        return room

    def _apply_limits(self, slug: str, room: GuardedRoom) -> None:
        """Drops the alarms that a room's new limits no longer have, stores its settings, and announces the limits."""
        conditions = {alarm: _condition(room, alarm) for alarm in room.timers}
        if conditions != self._conditions.get(slug):
            self._conditions[slug] = conditions
            names = {condition.name for condition in conditions.values()}
            for problem in self._active_guard_alarms():
                if problem.device == slug and problem.condition.name not in names:
                    self._problems.drop(slug, problem.condition.name, "ignored")
        stored = self._stored.get(slug)
        fresh = store_room(room, self._clock)
        if not stored or stored["settings"] != fresh["settings"] or stored.get("setpoint") != fresh.get("setpoint"):
            self._stored[slug] = fresh
        self._announce(slug, room.limits, room.configured.keys() | room.trends.keys())

    def _announce(self, slug: str, limits: dict[str, Limits], measurements: Iterable[str]) -> None:
        """Calls the listeners for each limit that has changed, and at first also for measurements without limits."""
        before = self._announced.get(slug)
        self._announced[slug] = limits
        for point in sorted({*measurements, *(before or ())}):
            new = limits.get(point, _NO_LIMITS)
            old = (before or {}).get(point, _NO_LIMITS)
            if before is None or old.low != new.low or old.high != new.high:
                for listener in self.limits_listeners:
                    listener(slug, point, new.low, new.high)

    def _forget(self, slug: str) -> None:
        self._rooms.pop(slug, None)
        self._conditions.pop(slug, None)
        self._announced.pop(slug, None)
        self._running.discard(slug)
        self._unsaved.discard(slug)

    def _active_guard_alarms(self) -> list[Problem]:
        active = (problem for problem in self._problems if problem.is_active and problem.device in self._devices)
        return [problem for problem in active if problem.condition.key in (WARM, COLD, DOOR)]

    def _on_problem_change(self, change: ProblemChange) -> None:
        """Accepts a room's new setpoint when somebody acknowledges the alarm that followed its jump."""
        problem = change.problem
        room = self._rooms.get(change.device or "")
        if not (change.kind == "acknowledged" and room and problem and problem.is_active and problem.is_alarm):
            return
        if _limit_key(problem.condition) and room.is_room_temperature(problem.condition.measurement or ""):
            room.accept_setpoint(self._clock.monotonic())
            # The room is evaluated only at the next tick, because the list is still calling its listeners.
            self._running.add(room.config.slug)

    def _unix_time(self, moment: float | None) -> float | None:
        return None if moment is None else unix_time(self._clock, moment)


def _limit_key(condition: Condition) -> str | None:
    """Returns WARM or COLD for a condition about a high or a low limit, the controller's or the guard's."""
    point = condition.measurement or ""
    if condition.matter == temperature_matter(point, "above"):
        return WARM
    if condition.matter == temperature_matter(point, "below"):
        return COLD
    return None


def _condition(room: GuardedRoom, alarm: GuardAlarm) -> Condition:
    text = alarm_text(room.profile, room.config, alarm.point, alarm.key)
    if alarm.key == DOOR and room.thermostat:
        return Condition(DOOR, text, measurement=room.thermostat.temperature, matter=room.thermostat.door_alarm)
    return Condition(
        alarm.key,
        text,
        measurement=alarm.point,
        matter=temperature_matter(alarm.point, "above" if alarm.key == WARM else "below"),
        point=alarm.point if alarm.point in room.named_measurements else None,
    )
