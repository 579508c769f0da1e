"""Runs each of a room's rules on its present values, and raises or ends the rule's problem."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from gateway.alarms.guard.assignment import cooling_settings, night_input, number_in
from gateway.alarms.guard.conditions import SIDES, GuardAlarm, unread_text
from gateway.alarms.guard.defaults import CoolingSettings
from gateway.alarms.guard.plant import PlantReading
from gateway.alarms.guard.probe import STUCK_AFTER, ProbeCheck
from gateway.alarms.guard.room import GuardedRoom
from gateway.alarms.guard.rule import DelayTimer
from gateway.alarms.guard.settings import change_texts
from gateway.alarms.problems.calibration import CalibrationCheck
from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import SWAPPED, Condition, Problem, RaisingLimit, Reason
from gateway.config.guard_keys import COLD, DOOR, NO_LIMIT, NOT_COOLING, NOT_REACHED, UNREAD, UNSAFE, WARM
from gateway.device.device import Device
from gateway.translation.phrases import guard as phrases

UNSAFE_DELAY = 120.0  # This is time enough to mend a slip at the keypad, or to approve the change.
_NO_LIMIT_DELAY = 300.0  # A register that was refused is asked for twice more in this time.
_USUAL_DIFFERENTIAL = 2.0  # A thermostat that does not show its differential is taken to have so many °C.


def unsafe_condition(room: GuardedRoom) -> Condition:
    changes = change_texts(room.profile, room.config, room.unsafe_keys, room.approved, room.settings)
    return room.conditions[GuardAlarm(UNSAFE, "")]._replace(text=phrases.UNSAFE_SETTINGS(changes=changes))


@dataclass(slots=True)
class Judge:
    """Judges one room at one moment. `active` has its problems as they were before."""

    room: GuardedRoom
    device: Device
    problems: Problems
    calibration_check: CalibrationCheck
    active: Mapping[GuardAlarm, Problem]
    now: float

    def judge_all(self, may_be_another: Callable[[Device], bool]) -> None:
        """Readings that may be another room's can raise a problem, but leave an active one as it is."""
        # A controller that is offline has no readings, and the rules must see that to stop their timers.
        are_held = self.active and self.device.values and may_be_another(self.device)
        for alarm in self.room.conditions:
            if not (are_held and alarm in self.active):
                _RULES[alarm.key](self, alarm)

    def _judge_limit(self, alarm: GuardAlarm) -> None:
        room = self.room
        key, point = alarm
        limits = room.alarm_limits[point]
        value = room.reading(self.device.values, point)
        is_outside = None if value is None else limits.is_broken(key, value)
        calibration = room.profile.calibration(point, room.settings)
        raised_by = self.active[alarm].limit if alarm in self.active else None
        if raised_by and value is not None and not is_outside and raised_by.is_broken_by(value - calibration):
            room.timers.pop(alarm, None)
            self._end(alarm, "limit_changed")
        elif not self._run_timer(alarm, is_outside, limits.delay):
            self._end(alarm)
        elif (limit := limits.narrowed_by(room.limits[point]).of(key)) is not None:
            # An alarm of an earlier release gets its limit here, and the calibration may not be read yet.
            is_known = alarm not in self.active or self.device.complete
            self._raise(room.conditions[alarm], RaisingLimit(SIDES[key], limit - calibration) if is_known else None)

    def _judge_door(self, alarm: GuardAlarm) -> None:
        is_open = self.room.is_on("door", self.device.values)
        if is_open is False:
            self.room.timers.pop(alarm, None)  # Closing the door resets its timer at once.
            self._end(alarm)
        elif self._run_timer(alarm, is_open, self.room.door_delay or 0):
            self._raise(self.room.conditions[alarm])

    def _judge_settings(self, alarm: GuardAlarm) -> None:
        room = self.room
        if not room.unsafe_keys:
            room.unsafe_since = None
            # The same settings as before can only have become safe because their limits are others.
            was_approved = room.unsafe_approvals not in (None, room.approvals)
            was_mended = room.settings != room.unsafe_settings and not was_approved
            if self.device.complete:
                self._end(alarm, "cleared" if was_mended else "limit_changed")
            return
        if self.device.complete:
            room.unsafe_settings = dict(room.settings)
            room.unsafe_approvals = room.approvals
        if room.unsafe_since is None:
            room.unsafe_since = self.now
        delay = min(UNSAFE_DELAY, *(limits.delay for limits in room.limits.values()))
        # The settings of a controller that is offline may have been mended, and those of a swapped one are another's.
        is_certain = self.device.complete and not self.problems.find(self.device.slug, SWAPPED)
        if is_certain and (alarm in self.active or self.now - room.unsafe_since >= delay):
            self._raise(unsafe_condition(room))

    def _judge_missing_limit(self, alarm: GuardAlarm) -> None:
        room = self.room
        if room.cooling or cooling_settings(room.profile, room.approved) or room.profile.heats(room.settings):
            room.no_limit_since = None
            self._end(alarm)
        elif not self.device.complete:
            room.no_limit_since = None
        elif room.no_limit_since is None:
            room.no_limit_since = self.now
        elif self.now - room.no_limit_since >= min(_NO_LIMIT_DELAY, room.configured[alarm.point].delay):
            self._raise(room.conditions[alarm])

    def _judge_probe(self, alarm: GuardAlarm) -> None:
        room = self.room
        point = alarm.point
        if point not in room.probes:
            room.probes[point] = ProbeCheck()
        probe = room.probes[point]
        if not self.device.online:
            probe.hold(self.now)
            return
        if GuardAlarm(UNSAFE, "") in room.conditions and point in room.profile.excluded(room.settings):
            # `unsafe_settings` tells of a probe that is switched off, and its delay begins when it is on again.
            room.probes[point] = ProbeCheck()
            return
        value = number_in(self.device.values, point)
        calibration = room.profile.calibration(point, room.settings)
        seems_freed = probe.still_for >= STUCK_AFTER and value is not None and probe.has_moved(value, calibration)
        if seems_freed and not self._is_read_afresh(alarm):
            return
        fault = probe.update(self.now, room.profile.numbers[point], value, calibration, room.limits[point].delay)
        if fault is False:
            self._end(alarm)
        elif fault and not self._is_explained(point):
            self._raise(room.conditions[alarm]._replace(text=unread_text(room.profile, room.config, point, fault)))

    def _is_explained(self, point: str) -> bool:
        """Returns whether another alarm says why a measurement has no reading."""
        room = self.room
        own_alarm = self.problems.find(self.device.slug, room.probe_alarms[point] or "")
        return bool(own_alarm and not own_alarm.condition.is_quiet)

    def _judge_cooling(self, alarm: GuardAlarm) -> None:
        room = self.room
        check = room.cooling_check
        if room.profile.heats(room.settings):
            check.hold(self.now)
            return
        calibration = room.profile.calibration(alarm.point, room.approved)
        reading = self._plant_reading(alarm.point, room.hidden_by_calibration(alarm.point))
        has_failed = check.update(self.now, reading, room.plant_delay or 0, room.regulation)
        raised_by = self.active[alarm].limit if alarm in self.active else None
        if has_failed and check.baseline is not None:
            # Without the evaporator's word, the alarm ends when the room is as cold as it should be, and as it was.
            cold_again = min(check.baseline, room.cooling.setpoint) if room.cooling else check.baseline
            self._raise(room.conditions[alarm], RaisingLimit("above", cold_again - calibration))
        elif alarm in self.active and reading:
            is_cold_again = raised_by is not None and not raised_by.is_broken_by(reading.room - calibration)
            if has_failed is False or (is_cold_again and self._is_read_afresh(alarm)):
                check.reset()
                self._end(alarm)

    def _judge_setpoint(self, alarm: GuardAlarm) -> None:
        room = self.room
        settings = room.cooling
        reading = self._plant_reading(alarm.point)
        if not (settings and reading):
            room.setpoint_check.hold(self.now)
            return
        swing = self._swing(settings)
        is_overdue = room.setpoint_check.update(self.now, reading, swing, settings.regulation)
        calibration = settings.regulation.calibration
        if is_overdue:
            self._raise(room.conditions[alarm], RaisingLimit("above", swing[1] - calibration))
        elif is_overdue is False and alarm in self.active and self._is_read_afresh(alarm):
            self.problems.end_inside_limit(self.device.slug, room.conditions[alarm].name, reading.room - calibration)

    def _swing(self, settings: CoolingSettings) -> tuple[float, float]:
        """Returns the thermostat's present swing, or the warmer one if it is not known whether it is night."""
        profile = self.room.profile
        is_night = night_input(profile, self.device.values)
        if not settings.regulation.differential:
            usual = settings.regulation.degrees(_USUAL_DIFFERENTIAL)
            settings = settings._replace(regulation=settings.regulation._replace(differential=usual))
        if is_night is None or not (self.room.thermostat and self.room.thermostat.night):
            return max(settings.swing(is_night=False), settings.swing(is_night=True))
        return settings.swing(is_night=is_night)

    def _plant_reading(self, point: str, correction: float = 0) -> PlantReading | None:
        room = self.room
        values = self.device.values
        assert room.thermostat
        if (value := room.reading(values, point)) is None:
            return None
        evaporator = room.thermostat.evaporator
        return PlantReading(
            room=value + correction,
            evaporator=room.reading(values, evaporator) if evaporator else None,
            is_called=room.is_on("compressor", values),
            is_defrosting=bool(room.is_on("defrost", values)),
            is_door_open=bool(room.is_on("door", values)),
            is_in_standby=bool(room.is_on("standby", values)),
        )

    def _is_read_afresh(self, alarm: GuardAlarm) -> bool:
        """Returns whether a single reading may end a problem: the settings are read, and no calibration explains it."""
        name = self.room.conditions[alarm].name
        return self.device.complete and self.calibration_check.is_done(self.device, name, alarm.point)

    def _run_timer(self, alarm: GuardAlarm, is_outside: bool | None, delay: float) -> bool:
        """Returns whether the alarm is active afterwards."""
        if alarm not in self.room.timers:
            self.room.timers[alarm] = DelayTimer()
        timer = self.room.timers[alarm]
        timer.is_active = alarm in self.active
        timer.update(self.now, is_outside, delay)
        return timer.is_active

    def _raise(self, condition: Condition, limit: RaisingLimit | None = None) -> None:
        self.problems.activate(self.device.slug, condition, limit=limit)

    def _end(self, alarm: GuardAlarm, reason: Reason = "cleared") -> None:
        problem = self.active.get(alarm)
        if not problem:
            return
        if reason == "cleared":
            self.problems.clear(self.device.slug, problem.condition.name)
        else:
            self.problems.drop(self.device.slug, problem.condition.name, reason)


_RULES = {
    WARM: Judge._judge_limit,
    COLD: Judge._judge_limit,
    DOOR: Judge._judge_door,
    UNSAFE: Judge._judge_settings,
    NO_LIMIT: Judge._judge_missing_limit,
    UNREAD: Judge._judge_probe,
    NOT_COOLING: Judge._judge_cooling,
    NOT_REACHED: Judge._judge_setpoint,
}
