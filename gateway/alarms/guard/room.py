"""The guard's state for one device: its settings, limits, timers and trends, and what its plant is doing. No I/O.

All times are on the monotonic clock.
"""

import logging
from collections import deque
from collections.abc import Collection, Iterator
from functools import lru_cache
from typing import NamedTuple

from gateway.alarms.guard.approvals import ApprovedSettings
from gateway.alarms.guard.assignment import (
    Unguarded,
    cooled_measurement,
    cooling_settings,
    door_delay,
    limits_from_config,
    number_in,
    plant_delay,
    regulation_of,
    why_unguarded,
)
from gateway.alarms.guard.conditions import GuardAlarm, condition_of, probe_alarm
from gateway.alarms.guard.defaults import CoolingSettings, Regulation, limits_at
from gateway.alarms.guard.plant import CoolingCheck, SetpointCheck
from gateway.alarms.guard.probe import STUCK_AFTER, ProbeCheck, believable
from gateway.alarms.guard.room_limits import RoomLimits
from gateway.alarms.guard.rule import DelayTimer, Limits
from gateway.alarms.guard.settings import room_settings, unsafe_keys
from gateway.alarms.problems.problem import Condition
from gateway.config.buses import DeviceConfig
from gateway.config.guard_keys import COLD, DOOR, NO_LIMIT, NOT_COOLING, NOT_REACHED, UNREAD, UNSAFE, WARM
from gateway.config.limits import limit_mistakes
from gateway.profiles.limits import Values
from gateway.profiles.profile import Profile
from gateway.profiles.values import Value

log = logging.getLogger(__name__)

_SAMPLE_EVERY = 300.0
_SAMPLES = 7  # These span half an hour, which evens out a compressor's cycle.
_SHORTEST_TREND = 120.0


class ActivityState(NamedTuple):
    """The state of the compressor, the defrost, the door or standby, and the time when that state began."""

    is_on: bool
    since: float


class _TrendSample(NamedTuple):
    time: float
    value: float


class Trend:
    """Keeps a few samples of a measurement, to tell how fast it moves."""

    __slots__ = ("_samples",)

    def __init__(self) -> None:
        self._samples: deque[_TrendSample] = deque(maxlen=_SAMPLES)

    def add(self, now: float, value: float) -> None:
        if not self._samples or now - self._samples[-1].time >= _SAMPLE_EVERY:
            self._samples.append(_TrendSample(now, value))

    def change(self, now: float, value: float) -> tuple[float, float] | None:
        """Returns the recent change and the seconds that it took, or None if the samples are all too new."""
        old_enough = [sample for sample in self._samples if now - sample.time >= _SHORTEST_TREND]
        if not old_enough:
            return None
        recent = (sample for sample in old_enough if now - sample.time <= _SAMPLES * _SAMPLE_EVERY)
        earlier = next(recent, old_enough[-1])
        return value - earlier.value, now - earlier.time


class GuardedRoom:
    """Works out one device's limits and possible alarms, and holds the state of the rule behind each alarm."""

    def __init__(self, profile: Profile, config: DeviceConfig) -> None:
        self.profile = profile
        self.thermostat = profile.header.thermostat
        self.settings: dict[str, Value] = {}  # The settings, as last read, outlive an outage and a restart.
        # These two follow from the settings. Every reading needs them, so they are worked out only at a change.
        self.regulation = Regulation()
        self.cooling: CoolingSettings | None = None
        self.approved: Values = {}
        self.unsafe_keys: list[str] = []  # These settings defeat the limits.
        self.unsafe_settings: Values = {}  # These were all the settings when some were last seen to be unsafe.
        self.unsafe_approvals: int | None = None  # They had been approved so many times by then.
        self.room_limits = RoomLimits()
        self.limits: dict[str, Limits] = {}
        # A reading beyond these runs the timers. They differ from `limits` while one waits, or the calibration is off.
        self.alarm_limits: dict[str, Limits] = {}
        self.knows_limits = False
        self.unguarded: Unguarded | None = None
        self.conditions: dict[GuardAlarm, Condition] = {}
        self.outside_since: dict[str, float] = {}
        self.activity_states: dict[str, ActivityState] = {}
        self.trends: dict[str, Trend] = {}
        self.activities = profile.activities if self.thermostat else {}
        self._approval: ApprovedSettings | None = None
        self._night: Value = None
        self.reset_rules()
        self.configure(config)

    def reset_rules(self) -> None:
        """Forgets all the time that has been counted toward an alarm."""
        self.timers: dict[GuardAlarm, DelayTimer] = {}
        self.probes: dict[str, ProbeCheck] = {}
        self.cooling_check = CoolingCheck()
        self.setpoint_check = SetpointCheck()
        self.unsafe_since: float | None = None
        self.no_limit_since: float | None = None

    def configure(self, config: DeviceConfig) -> None:
        """Takes the device's config. Timers and trends that still apply carry on."""
        self.config = config
        # If the config names no model, its own check could not find these mistakes.
        for _, mistake in limit_mistakes(config.limits, [self.profile]):
            log.warning("%s: limits: %s", config.name, mistake)
        self.configured = limits_from_config(self.profile, config)
        self.door_delay = door_delay(self.profile, config)
        self.plant_delay = plant_delay(self.profile, config)
        self._needed_keys = tuple(self._needed_setting_keys())
        self._setting_keys = (*self._needed_keys, *(self.thermostat.regulation_keys if self.thermostat else ()))
        measurements = (*self.configured, *(point.key for point in self.profile.guarded))
        self.trends = {key: self.trends.get(key) or Trend() for key in measurements}
        self.probe_alarms = {key: probe_alarm(self.profile, key) for key in self.trends}
        switches = (key for keys in self.activities.values() for key in keys)
        others = filter(None, (self.thermostat.night, self.thermostat.evaporator)) if self.thermostat else ()
        self.inputs = _shared_set((*self._setting_keys, *self.trends, *switches, *others))
        self._are_limits_stale = True

    def _needed_setting_keys(self) -> Iterator[str]:
        """Yields the keys of the controller's settings without which the limits are not known."""
        if thermostat := self.thermostat:
            yield from filter(None, (thermostat.setpoint, thermostat.differential, thermostat.night_offset))
            yield from thermostat.heats_while
        conditions = (key for measurement in self.configured for key in self.profile.points[measurement].conditions)
        yield from (key for key in conditions if self.profile.points[key].group == "parameters")

    @property
    def is_at_rest(self) -> bool:
        """Returns whether no short delay is running. The long ones need a look only now and then."""
        if self.unsafe_since is not None or self.cooling_check.is_counting:
            return False
        if any(probe.is_unread for probe in self.probes.values()):
            return False
        return all(timer.is_at_rest for timer in self.timers.values())

    @property
    def approvals(self) -> int:
        """Returns how often a person has approved the settings."""
        return self._approval["approvals"] if self._approval else 0

    def is_room_temperature(self, point: str) -> bool:
        """Returns whether a point is the temperature that the thermostat controls."""
        return self.thermostat is not None and point == self.thermostat.temperature

    def reading(self, values: Values, point: str) -> float | None:
        """Returns a measurement's value, or None if there is none that can be believed."""
        return believable(self.profile.numbers[point], number_in(values, point))

    def is_stuck(self, point: str) -> bool:
        return point in self.probes and self.probes[point].still_for >= STUCK_AFTER

    def hidden_by_calibration(self, point: str) -> float:
        """Returns how much higher a measurement would read with the approved calibration."""
        return self.profile.calibration(point, self.approved) - self.profile.calibration(point, self.settings)

    def is_on(self, activity: str, values: Values) -> bool | None:
        """Returns whether the compressor, a defrost, the door or standby is on, or None if that is not read."""
        shown = [value for key in self.activities.get(activity, ()) if (value := values.get(key)) is not None]
        return any(shown) if shown else None

    def door_opened_at(self, values: Values) -> float | None:
        """Returns when the door was opened, or None unless it is seen to be open."""
        if "door" in self.activity_states and self.is_on("door", values):
            return self.activity_states["door"].since
        return None

    def update_limits(
        self,
        now: float,
        values: Values,
        approval: ApprovedSettings | None,
        in_alarm: Collection[GuardAlarm],
        *,
        is_read_whole: bool,
    ) -> bool:
        """Works out the limits anew if they may have changed. Returns whether it did."""
        read = {key: value for key in self._setting_keys if (value := values.get(key)) is not None}
        night = values.get(self.thermostat.night or "") if self.thermostat else None
        is_unchanged = read.items() <= self.settings.items() and approval is self._approval and night == self._night
        if is_unchanged and not (self._are_limits_stale or self.room_limits.is_changing):
            return False
        self.settings |= read
        if not (is_read_whole or self.knows_limits or all(key in self.settings for key in self._needed_keys)):
            return False
        self.regulation = regulation_of(self.profile, self.settings)
        self.cooling = cooling_settings(self.profile, self.settings)
        self._approval = approval
        self._night = night
        approved = approval["values"] if approval else {}
        approved_before = self.approved
        self.approved = self.settings | {key: approved[key] for key in self._setting_keys if key in approved}
        if self._are_limits_stale or self.approved != approved_before:
            self.unguarded = why_unguarded(self.profile, self.config, self.approved)
        current = {**self.settings, self.thermostat.night or "": night} if self.thermostat else self.settings
        self.unsafe_keys = unsafe_keys(self.profile, self.configured, self.approved, current)
        self._compute_limits(now, values, current, in_alarm)
        alarms = list(self._possible_alarms())
        if self._are_limits_stale or alarms != list(self.conditions):
            self.conditions = {alarm: condition_of(self.profile, self.config, alarm) for alarm in alarms}
            self._forget_rules_without_alarm()
        self.knows_limits = True
        self._are_limits_stale = False
        return True

    def _compute_limits(self, now: float, values: Values, current: Values, in_alarm: Collection[GuardAlarm]) -> None:
        # A probe that is switched off at the keypad keeps its limits until a person approves that.
        excluded = self.profile.excluded(self.settings) & self.profile.excluded(self.approved)
        self.limits = {}
        self.alarm_limits = {}
        if not any(map(self.is_room_temperature, self.configured)):
            self.room_limits = RoomLimits(is_changing=False)
        for point, configured in self.configured.items():
            limits = limits_at(None, configured, Regulation())
            alarm_limits = limits
            if self.is_room_temperature(point):
                settings = room_settings(self.profile, configured, self.approved, current, self.approvals)
                sides = [alarm.key for alarm in in_alarm if alarm.point == point]
                limits = self.room_limits.update(now, self.reading(values, point), settings, sides)
                alarm_limits = _with_calibration(
                    self.room_limits.while_waiting(limits), self.hidden_by_calibration(point)
                )
            if point not in excluded and (limits.low is not None or limits.high is not None):
                self.limits[point] = limits
                self.alarm_limits[point] = alarm_limits

    def _possible_alarms(self) -> Iterator[GuardAlarm]:
        ignored = self.config.ignored
        for point, limits in self.limits.items():
            yield from (GuardAlarm(key, point) for key in (WARM, COLD) if limits.of(key) is not None)
            if UNREAD not in ignored:
                yield GuardAlarm(UNREAD, point)
        if self.door_delay is not None:
            yield GuardAlarm(DOOR, self.activities["door"][0])
        if self.limits and UNSAFE not in ignored:
            yield GuardAlarm(UNSAFE, "")
        cooled = cooled_measurement(self.profile, self.settings) or cooled_measurement(self.profile, self.approved)
        if cooled and cooled in self.configured and self.configured[cooled].above is None and NO_LIMIT not in ignored:
            yield GuardAlarm(NO_LIMIT, cooled)
        if cooled and self.plant_delay is not None:
            yield GuardAlarm(NOT_COOLING, cooled)
        if cooled and cooled in self.limits and NOT_REACHED not in ignored:
            yield GuardAlarm(NOT_REACHED, cooled)

    def _forget_rules_without_alarm(self) -> None:
        """Drops what was counted for an alarm that is off, since nothing counts it down meanwhile."""
        keys = {alarm.key for alarm in self.conditions}
        self.timers = {alarm: timer for alarm, timer in self.timers.items() if alarm in self.conditions}
        self.probes = {point: each for point, each in self.probes.items() if (UNREAD, point) in self.conditions}
        if NOT_COOLING not in keys:
            self.cooling_check = CoolingCheck()
        if NOT_REACHED not in keys:
            self.setpoint_check = SetpointCheck()
        if UNSAFE not in keys:
            self.unsafe_since = None

    def update_activities(self, now: float, values: Values) -> None:
        for activity in self.activities:
            is_on = self.is_on(activity, values)
            before = self.activity_states.get(activity)
            if is_on is not None and (before is None or before.is_on != is_on):
                self.activity_states[activity] = ActivityState(is_on, now)

    def update_trends(self, now: float, values: Values) -> None:
        """Takes the current values into the activities and trends, and notes which are outside their limits."""
        self.update_activities(now, values)
        for point, trend in self.trends.items():
            if (value := self.reading(values, point)) is None:
                continue
            trend.add(now, value)
            if point in self.alarm_limits and self.alarm_limits[point].distance_outside(value):
                self.outside_since.setdefault(point, now)
            else:
                self.outside_since.pop(point, None)


@lru_cache(maxsize=32)
def _shared_set(keys: tuple[str, ...]) -> frozenset[str]:
    """Returns one object for equal keys, since hundreds of rooms of one model have the same."""
    return frozenset(keys)


def _with_calibration(limits: Limits, hidden: float) -> Limits:
    """Narrows the limit on the side that an unapproved calibration hides."""
    if hidden > 0 and limits.high is not None:
        return limits._replace(high=round(limits.high - hidden, 2))
    if hidden < 0 and limits.low is not None:
        return limits._replace(low=round(limits.low - hidden, 2))
    return limits
