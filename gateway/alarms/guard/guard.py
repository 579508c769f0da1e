"""Connects the guard's rule to the devices and to the list of problems."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import TypedDict

from gateway.alarms.guard.approvals import Approval, Approvals
from gateway.alarms.guard.assignment import cooling_settings
from gateway.alarms.guard.circumstances import Circumstances, explain
from gateway.alarms.guard.conditions import GuardAlarm, is_the_guards
from gateway.alarms.guard.room import GuardedRoom
from gateway.alarms.guard.room_limits import LONGEST_WAIT
from gateway.alarms.guard.rule import Limits
from gateway.alarms.guard.stored import GUARDED_ROOMS, restore_room, settings_behind_limits, store_room, unix_time
from gateway.alarms.guard.verdicts import Judge, unsafe_condition
from gateway.alarms.problems.calibration import CalibrationCheck
from gateway.alarms.problems.known_settings import KnownSettings
from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import Condition, Problem, Reason
from gateway.config.guard_keys import COLD, DOOR, GUARD_KEYS, NOT_COOLING, SETTINGS_CHANGED, WARM
from gateway.config.limits import ConfiguredLimits
from gateway.device.device import Device, Observer
from gateway.device.readings import Changes
from gateway.profiles.loading import GATEWAY_ALARMS
from gateway.profiles.profile import Profile
from gateway.serialization.state import OpenState
from gateway.system.clock import Clock
from gateway.translation.phrases import guard as phrases

# Running timers are stored together, and only this often, to spare the SD card.
_SAVE_EVERY = 300.0
_COUNT_EVERY = 0.5
_LOOK_AT_ALL_EVERY = 30.0  # Some rules count hours, also while no reading changes.
# Hundreds of rooms in alarm would stall the lines, so they take turns. A timer counts the time between two looks.
_EVALUATED_AT_ONCE = 32
_ENDS_AFTER_APPROVAL_WITHIN = 5.0
_NO_LIMITS = Limits(None, None)


class LimitStatus(TypedDict):
    """The limits that are in force for one measurement. A side that is None is not guarded."""

    point: str
    above: float | None
    below: float | None
    delay: float
    outside_since: float | None  # This is a Unix time.
    waiting_until: float | None  # The room may be on its way to a newly approved limit until this Unix time.


class DoorStatus(TypedDict):
    point: str
    open_since: float | None  # This is a Unix time.
    delay: float | None  # None means that the door is not guarded.


class GuardStatus(TypedDict):
    """The limits and the door of one device, as MQTT and the page show them."""

    limits: list[LimitStatus]
    door: DoorStatus | None  # None means that the controller has no door switch.


class Guard(Observer):
    """Raises the gateway's own alarms about a room's temperature, its door, its plant, its probe and its settings."""

    def __init__(
        self,
        problems: Problems,
        approvals: Approvals,
        known_settings: KnownSettings,
        open_state: OpenState,
        clock: Clock,
    ) -> None:
        # Each listener is called with the device, the measurement, and its low and its high limit.
        self.limits_listeners: list[Callable[[str, str, float | None, float | None], None]] = []
        self._problems = problems
        self._approvals = approvals
        self._known_settings = known_settings
        self._stored = open_state(GUARDED_ROOMS)
        self._clock = clock
        self._calibration = CalibrationCheck()
        self._devices: dict[str, Device] = {}
        self._rooms: dict[str, GuardedRoom] = {}
        self._announced: dict[str, dict[str, Limits]] = {}
        self._running: set[str] = set()  # These rooms are evaluated at every tick, because a timer is running.
        self._due: dict[str, None] = {}  # These rooms wait for their turn, in this order.
        self._unsaved: set[str] = set()
        self._started_at = clock.monotonic()
        self._saved_at = self._started_at
        self._ticked_at = self._started_at
        self._looked_at_all_at = self._started_at
        approvals.listeners.append(self._on_approval)

    def hand_over_settings(self, profiles: Mapping[str, Profile]) -> None:
        """Has the rooms that an earlier release stored start from the limits that they had."""
        for slug, stored in self._stored.items():
            if profile := profiles.get(stored["model"]):
                self._approvals.take_over(slug, profile.model, settings_behind_limits(stored, profile))

    def follow(self, devices: Iterable[Device]) -> None:
        """Takes the devices of a new config, and drops the alarms that it switches off."""
        self._devices = {device.slug: device for device in devices}
        for slug in (self._rooms.keys() | self._stored.keys()) - self._devices.keys():
            self._stored.pop(slug, None)
            self._forget(slug)
        for problem in self._active_guard_alarms():
            config = self._devices[problem.device or ""].config
            if not config.limits:
                self._problems.drop(config.slug, problem.condition.name, "ignored")
        for slug, device in self._devices.items():
            if (room := self._rooms.get(slug)) and room.config != device.config:
                room.configure(device.config)
            self.evaluate_anew(device)

    def tick(self) -> None:
        """Advances the running timers, and saves them when that is due."""
        now = self._clock.monotonic()
        if now - self._ticked_at < _COUNT_EVERY:
            return
        self._ticked_at = now
        self._due |= dict.fromkeys(self._running)
        if now - self._looked_at_all_at >= _LOOK_AT_ALL_EVERY:
            self._looked_at_all_at = now
            self._due |= dict.fromkeys(self._rooms)
        for slug in list(self._due)[:_EVALUATED_AT_ONCE]:
            del self._due[slug]
            self.evaluate_anew(self._devices[slug])
        self._calibration.forget_old_reads()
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
            self.evaluate_anew(device)

    def points_changed(self, device: Device) -> None:
        self.evaluate_anew(device)

    def availability(self, device: Device) -> None:
        self.evaluate_anew(device)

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
                waiting_until=self._waiting_until(room, point),
            )
            statuses.append(status)
        return GuardStatus(limits=statuses, door=door)

    def room(self, slug: str) -> GuardedRoom | None:
        """Returns None until the device's model is known."""
        return self._rooms.get(slug)

    def measurements(self, slug: str) -> Iterable[str]:
        """Returns the keys of the measurements for which the gateway or the controller can have limits."""
        room = self._rooms.get(slug)
        return room.trends.keys() if room else ()

    def alarm_limits(self, slug: str, point: str) -> Limits:
        """Returns the limits beyond which a measurement runs the timers of the gateway's alarms."""
        room = self._rooms.get(slug)
        return room.alarm_limits.get(point, _NO_LIMITS) if room else _NO_LIMITS

    def circumstances(self, problem: Problem) -> Circumstances:
        """Explains a problem about a temperature, a door or the plant. Other problems have no texts."""
        if not (problem.device and (room := self._rooms.get(problem.device))):
            return Circumstances()
        values = self._devices[problem.device].values
        # The controller's alarm may be reported before the guard has seen the same reading.
        room.update_activities(self._clock.monotonic(), values)
        found = explain(room, problem, values, self._clock)
        approved = self._approvals.of(problem.device, room.profile.model)
        may_be_approved = problem.reason == "limit_changed" or problem.condition.key == SETTINGS_CHANGED
        if not (may_be_approved and approved and approved["time"] and problem.ended):
            return found
        is_the_cause = abs(problem.ended - approved["time"]) < _ENDS_AFTER_APPROVAL_WITHIN
        return replace(found, approval=phrases.APPROVED_BY(name=approved["by"])) if is_the_cause else found

    def pending_alarm(self, slug: str) -> Condition | None:
        """Returns the condition of unsafe settings while its delay is running, for a check-up that cannot wait."""
        room = self._rooms.get(slug)
        if not room or room.unsafe_since is None:
            return None
        condition = unsafe_condition(room)
        return None if self._problems.find(slug, condition.name) else condition

    def is_cold(self, device: Device) -> bool:
        """Returns whether all that is guarded reads inside its upper limit. A room without limits has the default."""
        if not (room := self._rooms.get(device.slug)):
            return False
        limits = {point: each for point, each in room.limits.items() if each.high is not None}
        if room.profile.heats(room.settings):
            return False
        if not limits and room.thermostat and (settings := cooling_settings(room.profile, room.settings)):
            limits = {room.thermostat.temperature: settings.limits(ConfiguredLimits(), is_night=False)}
        for point, each in limits.items():
            value = room.reading(device.values, point)
            if value is None or each.is_broken(WARM, value):
                return False
        return bool(limits)

    def evaluate_anew(self, device: Device) -> None:
        """Runs a device's rules on its current values, and raises or ends its problems."""
        slug = device.slug
        now = self._clock.monotonic()
        if self._devices.get(slug) is not device or not (room := self._room_of(device)):
            return
        active = self._active_problems(slug, room)
        conditions = room.conditions
        approval = self._approvals.of(slug, room.profile.model)
        in_alarm = active if room.knows_limits else self._restored_alarms(slug)
        if room.update_limits(now, device.values, approval, in_alarm, is_read_whole=device.complete):
            if room.conditions is not conditions:
                self._drop_impossible_alarms(slug, room)
                active = self._active_problems(slug, room)
            self._store_if_changed(slug, room)
            self._announce(slug, room.limits, room.configured.keys() | room.trends.keys())
        room.update_trends(now, device.values)
        if self._problems.is_out_of_use(slug):
            room.reset_rules()
        else:
            version = self._problems.version
            judge = Judge(room, device, self._problems, self._calibration, active, now)
            judge.judge_all(self._known_settings.may_be_another)
            if self._problems.version != version:
                # After a crash, a problem must not meet a count from before it began, which would end it.
                self._stored[slug] = store_room(room, self._clock)
                active = self._active_problems(slug, room)
        if room.is_at_rest and not active:
            self._running.discard(slug)
        else:
            self._running.add(slug)
        self._unsaved.add(slug)

    def _on_approval(self, approval: Approval) -> None:
        self.evaluate_anew(approval.device)

    def _active_problems(self, slug: str, room: GuardedRoom) -> dict[GuardAlarm, Problem]:
        found = ((alarm, self._problems.find(slug, condition.name)) for alarm, condition in room.conditions.items())
        return {alarm: problem for alarm, problem in found if problem}

    def _restored_alarms(self, slug: str) -> list[GuardAlarm]:
        """Returns the active alarms of a room that does not know yet which it can have."""
        conditions = (problem.condition for problem in self._problems.active_of(slug))
        return [GuardAlarm(condition.key, condition.measurement or "") for condition in conditions]

    def _room_of(self, device: Device) -> GuardedRoom | None:
        """Returns a device's room, and makes a new one when its profile is new.

        After a reload, a device whose config names no model has no profile until it answers. It keeps its room.
        """
        room = self._rooms.get(device.slug)
        profile = device.profile
        if profile and not (room and room.profile.source == profile.source):
            stored = store_room(room, self._clock) if room else self._stored.get(device.slug)
            if stored and stored["model"] != profile.model:
                self._drop_problems_of_former_model(device.slug, profile)
            room = GuardedRoom(profile, device.config)
            self._rooms[device.slug] = room
            if stored:
                restore_room(room, stored, self._clock)
        return room

    def _drop_problems_of_former_model(self, slug: str, profile: Profile) -> None:
        """Names the true cause for the problems that the new model cannot have. Other rules would blame the config."""
        for problem in self._problems.active_of(slug):
            key = problem.condition.key
            can_have = key in GATEWAY_ALARMS or key in profile.alarms or key in profile.warnings
            if not can_have and not (key in GUARD_KEYS and problem.condition.measurement in profile.numbers):
                self._problems.drop(slug, problem.condition.name, "replaced")

    def _drop_impossible_alarms(self, slug: str, room: GuardedRoom) -> None:
        names = {condition.name for condition in room.conditions.values()}
        for problem in self._active_guard_alarms():
            if problem.device == slug and problem.condition.name not in names:
                self._problems.drop(slug, problem.condition.name, _why_impossible(room, problem.condition))

    def _store_if_changed(self, slug: str, room: GuardedRoom) -> None:
        """Stores a room at once if its settings or its limits have changed. Its timers can wait."""
        stored = self._stored.get(slug)
        fresh = store_room(room, self._clock)
        if not stored or stored["settings"] != fresh["settings"] or stored.get("limits") != fresh.get("limits"):
            self._stored[slug] = fresh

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
        self._announced.pop(slug, None)
        self._running.discard(slug)
        self._due.pop(slug, None)
        self._unsaved.discard(slug)

    def _active_guard_alarms(self) -> Iterator[Problem]:
        for problem in self._problems:
            device = self._devices.get(problem.device or "")
            is_about_limits = problem.is_active and problem.condition.key != SETTINGS_CHANGED
            if device and is_about_limits and is_the_guards(device.profile, problem.condition):
                yield problem

    def _unix_time(self, moment: float | None) -> float | None:
        return None if moment is None else unix_time(self._clock, moment)

    def _waiting_until(self, room: GuardedRoom, point: str) -> float | None:
        if not (room.is_room_temperature(point) and room.room_limits.waits):
            return None
        return self._unix_time(max(wait.since for wait in room.room_limits.waits.values()) + LONGEST_WAIT)


def _why_impossible(room: GuardedRoom, condition: Condition) -> Reason:
    """Tells an alarm that was switched off from one whose limit is gone because the room's settings are others."""
    point = condition.measurement or ""
    configured = room.configured.get(point)
    is_only_renamed = (condition.key, point) in room.conditions
    if not configured or not room.is_room_temperature(point) or is_only_renamed:
        return "ignored"
    switches = {WARM: configured.above is False, COLD: configured.below is False, NOT_COOLING: room.plant_delay is None}
    is_switched_off = switches.get(condition.key, configured.above is False and configured.below is False)
    return "ignored" if is_switched_off or condition.key == DOOR else "limit_changed"
