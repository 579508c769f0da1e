"""Joins the rule to the devices and to the list of problems."""

from collections.abc import Callable, Iterable
from typing import TypedDict

from gateway.alarms.guard.assignment import alarm_text
from gateway.alarms.guard.circumstances import Circumstances, explain_door_alarm, explain_limit_alarm
from gateway.alarms.guard.room import GuardAlarm, GuardedRoom
from gateway.alarms.guard.rule import COLD, DOOR, WARM, Limits
from gateway.alarms.guard.stored import GUARDED_ROOMS, restore_room, store_room, time_of_day
from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import Condition, Problem, ProblemChange, temperature_matter
from gateway.config.limits import resolve_limits
from gateway.device.device import Device, Observer
from gateway.device.readings import Changes
from gateway.serialization.state import OpenState
from gateway.system.clock import Clock
from gateway.translation.text import Text

# Running timers are stored together, and this seldom, to spare the card.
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
    """What the guard shows of one device, on MQTT and on the page."""

    limits: list[LimitStatus]
    door: DoorStatus | None  # None means that the controller has no door switch.


class Guard(Observer):
    def __init__(self, problems: Problems, open_state: OpenState, clock: Clock) -> None:
        # Each is told the device, the measurement, and its low and its high limit.
        self.limits_listeners: list[Callable[[str, str, float | None, float | None], None]] = []
        self._problems = problems
        self._stored = open_state(GUARDED_ROOMS)
        self._clock = clock
        self._devices: dict[str, Device] = {}
        self._rooms: dict[str, GuardedRoom] = {}
        self._conditions: dict[str, dict[GuardAlarm, Condition]] = {}
        self._announced: dict[str, dict[str, Limits]] = {}
        self._running: set[str] = set()  # the rooms whose timers need the time
        self._unsaved: set[str] = set()
        self._started_at = clock.monotonic()
        self._saved_at = self._started_at
        self._ticked_at = self._started_at
        problems.listeners.append(self._on_change)

    def follow(self, devices: Iterable[Device]) -> None:
        self._devices = {device.slug: device for device in devices}
        for slug in (self._rooms.keys() | self._stored.keys()) - self._devices.keys():
            self._stored.pop(slug, None)
            self._forget(slug)
        for problem in self._own_problems():
            config = self._devices[problem.device or ""].config
            if not config.limits or problem.condition.key in map(str.lower, config.ignore):
                self._problems.drop(config.slug, problem.condition.name, "ignored")
        for slug, device in self._devices.items():
            if (room := self._rooms.get(slug)) and room.config != device.config:
                room.configure(device.config)
            self._evaluate(device)

    def tick(self) -> None:
        if (now := self._clock.monotonic()) - self._ticked_at < _COUNT_EVERY:
            return
        self._ticked_at = now
        for slug in list(self._running):
            self._evaluate(self._devices[slug])
        # A young process saves sooner, or one that crashes again and again would never get its timers on.
        if now - self._saved_at >= min(_SAVE_EVERY, (now - self._started_at) / 3):
            self.save()

    def save(self) -> None:
        """Call it before a clean stop, too."""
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
            open_since = self._time_of_day(room.door_opened_at(values))
            door = DoorStatus(point=keys[0], open_since=open_since, delay=room.door_delay)
        statuses = []
        for point, limits in room.limits.items():
            outside_since = None if values.get(point) is None else room.outside_since.get(point)
            status = LimitStatus(
                point=point,
                above=limits.high,
                below=limits.low,
                delay=limits.delay,
                outside_since=self._time_of_day(outside_since),
                held_setpoint=room.held_setpoint if room.is_temperature(point) else None,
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
        room.take_activities(clock.monotonic(), values)
        if condition.key == DOOR or (room.thermostat and condition.key == room.thermostat.door_alarm):
            return explain_door_alarm(room, values, clock)
        point = condition.measurement or ""
        key = _side_of(condition)
        if point not in room.trends or not key:
            return Circumstances()
        age = clock.since(problem.since)
        return explain_limit_alarm(room, point, key, values, clock, is_guard_alarm=condition.key == key, alarm_age=age)

    def accepted_setpoint(self, problem: Problem) -> Text | None:
        """Returns the sentence which says that an accepted setpoint jump has moved this alarm's limit, if one has."""
        return self.circumstances(problem).accepted_setpoint

    def _evaluate(self, device: Device) -> None:
        slug = device.slug
        now = self._clock.monotonic()
        if self._devices.get(slug) is not device or not (room := self._room_of(device)):
            return
        if room.follow_settings(now, device.values, is_read_whole=device.complete):
            self._follow_limits(slug, room)
        conditions = self._conditions.get(slug, {}) if room.knows_limits else {}
        for alarm, condition in conditions.items():
            room.timers[alarm].is_active = self._problems.find(slug, condition.name) is not None
        room.take(now, device.values)
        for alarm, condition in conditions.items():
            if room.timers[alarm].is_active:
                self._problems.activate(slug, condition)
            else:
                self._problems.clear(slug, condition.name)
        (self._running.discard if room.is_at_rest else self._running.add)(slug)
        self._unsaved.add(slug)

    def _room_of(self, device: Device) -> GuardedRoom | None:
        """After a reload, a device whose config names no model has no profile until it answers."""
        room = self._rooms.get(device.slug)
        profile = device.profile
        if profile and not (room and room.profile.source == profile.source):
            stored = store_room(room, self._clock) if room else self._stored.get(device.slug)
            room = GuardedRoom(profile, device.config)
            self._rooms[device.slug] = room
            if stored:
                restore_room(room, stored, self._clock)
        return room

    def _follow_limits(self, slug: str, room: GuardedRoom) -> None:
        conditions = {alarm: _condition(room, alarm) for alarm in room.timers}
        if conditions != self._conditions.get(slug):
            self._conditions[slug] = conditions
            names = {condition.name for condition in conditions.values()}
            for problem in self._own_problems():
                if problem.device == slug and problem.condition.name not in names:
                    self._problems.drop(slug, problem.condition.name, "ignored")
        stored = self._stored.get(slug)
        fresh = store_room(room, self._clock)
        if not stored or stored["settings"] != fresh["settings"] or stored.get("setpoint") != fresh.get("setpoint"):
            self._stored[slug] = fresh
        self._announce(slug, room.limits, room.wanted.keys() | room.trends.keys())

    def _announce(self, slug: str, limits: dict[str, Limits], measurements: Iterable[str]) -> None:
        """The first time, the listeners also learn which measurements have no limits."""
        before = self._announced.get(slug)
        self._announced[slug] = limits
        for point in sorted({*measurements, *(before or ())}):
            low, high, _ = limits.get(point, _NO_LIMITS)
            if before is None or before.get(point, _NO_LIMITS)[:2] != (low, high):
                for listener in self.limits_listeners:
                    listener(slug, point, low, high)

    def _forget(self, slug: str) -> None:
        for each in (self._rooms, self._conditions, self._announced):
            each.pop(slug, None)
        self._running.discard(slug)
        self._unsaved.discard(slug)

    def _own_problems(self) -> list[Problem]:
        active = (problem for problem in self._problems if problem.is_active and problem.device in self._devices)
        return [problem for problem in active if problem.condition.key in (WARM, COLD, DOOR)]

    def _on_change(self, change: ProblemChange) -> None:
        """To acknowledge the alarm that follows a setpoint's jump accepts the new setpoint."""
        problem = change.problem
        room = self._rooms.get(change.device or "")
        if not (change.kind == "acknowledged" and room and problem and problem.is_active and problem.is_alarm):
            return
        if _side_of(problem.condition) and room.is_temperature(problem.condition.measurement or ""):
            room.accept_setpoint(self._clock.monotonic())
            self._running.add(room.config.slug)  # the list must first have told all its listeners

    def _time_of_day(self, moment: float | None) -> float | None:
        return None if moment is None else time_of_day(self._clock, moment)


def _side_of(condition: Condition) -> str | None:
    """The guard's own key for the same matter."""
    point = condition.measurement or ""
    return {temperature_matter(point, "above"): WARM, temperature_matter(point, "below"): COLD}.get(
        condition.matter or ""
    )


def _condition(room: GuardedRoom, alarm: GuardAlarm) -> Condition:
    text = alarm_text(room.profile, room.config, alarm.point, alarm.key)
    if alarm.key == DOOR and room.thermostat:
        return Condition(DOOR, text, measurement=room.thermostat.temperature, matter=room.thermostat.door_alarm)
    named = resolve_limits(room.config.limits, room.profile).named
    return Condition(
        alarm.key,
        text,
        measurement=alarm.point,
        matter=temperature_matter(alarm.point, "above" if alarm.key == WARM else "below"),
        point=alarm.point if alarm.point in named else None,
    )
