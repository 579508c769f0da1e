"""The guard's state for one device: its settings, limits, timers and trends, and what its plant is doing. No I/O.

All times are on the monotonic clock.
"""

import logging
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from gateway.alarms.guard.assignment import (
    cooled_measurement,
    door_delay,
    limits_from_config,
    number_in,
    regulation_of,
)
from gateway.alarms.guard.rule import COLD, DOOR, WARM, DelayTimer, Limits
from gateway.alarms.guard.setpoint import FollowedSetpoint, limits_at
from gateway.config.buses import DeviceConfig
from gateway.config.limits import limit_mistakes, resolve_limits
from gateway.profiles.limits import Values
from gateway.profiles.profile import Profile
from gateway.profiles.values import Value

log = logging.getLogger(__name__)

_SAMPLE_EVERY = 300.0
_SAMPLES = 7  # These span half an hour, which evens out a compressor's cycle.
_SHORTEST_TREND = 120.0


class GuardAlarm(NamedTuple):
    """One alarm that the guard can raise for a device."""

    key: str  # This is WARM, COLD or DOOR.
    point: str  # This is the key of the measurement, or of the door's switch.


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
    """Works out one device's limits from its settings, and runs a timer for each alarm that it can raise."""

    def __init__(self, profile: Profile, config: DeviceConfig) -> None:
        self.profile = profile
        self.thermostat = profile.header.thermostat
        self.settings: dict[str, Value] = {}  # The settings, as last read, outlive an outage and a restart.
        self.setpoint: FollowedSetpoint | None = None
        self.limits: dict[str, Limits] = {}
        self.knows_limits = False
        self.timers: dict[GuardAlarm, DelayTimer] = {}
        self.outside_since: dict[str, float] = {}
        self.activity_states: dict[str, ActivityState] = {}
        self.trends: dict[str, Trend] = {}
        self.activities = profile.activities if self.thermostat else {}
        self.configure(config)

    def configure(self, config: DeviceConfig) -> None:
        """Takes the device's config. Timers and trends that still apply carry on."""
        self.config = config
        # If the config names no model, its own check could not find these mistakes.
        for _, mistake in limit_mistakes(config.limits, [self.profile]):
            log.warning("%s: limits: %s", config.name, mistake)
        self.configured = limits_from_config(self.profile, config)
        self.door_delay = door_delay(self.profile, config)
        self.named_measurements = resolve_limits(config.limits, self.profile).named
        self.setting_keys = tuple(self._setting_keys())
        measurements = (*self.configured, *(point.key for point in self.profile.guarded))
        self.trends = {key: self.trends.get(key) or Trend() for key in measurements}
        switches = (key for keys in self.activities.values() for key in keys)
        self.inputs = frozenset((*self.setting_keys, *self.trends, *switches))
        self._are_limits_stale = True

    def _setting_keys(self) -> Iterator[str]:
        """Yields the keys of the controller's settings that the limits depend on."""
        if thermostat := self.thermostat:
            yield from filter(None, (thermostat.setpoint, thermostat.differential, thermostat.night_offset))
            yield from thermostat.heats_while
        conditions = (key for measurement in self.configured for key in self.profile.points[measurement].conditions)
        yield from (key for key in conditions if self.profile.points[key].group == "parameters")

    @property
    def is_at_rest(self) -> bool:
        return all(timer.is_at_rest for timer in self.timers.values())

    @property
    def held_setpoint(self) -> float | None:
        """Returns the setpoint from before a jump, while a default limit still follows it."""
        if not (self.thermostat and self.setpoint and self.setpoint.is_held):
            return None
        configured = self.configured.get(self.thermostat.temperature)
        return self.setpoint.settled if configured and configured.takes_a_default else None

    def is_room_temperature(self, point: str) -> bool:
        """Returns whether a point is the temperature that the thermostat controls."""
        return self.thermostat is not None and point == self.thermostat.temperature

    def door_opened_at(self, values: Values) -> float | None:
        """Returns when the door was opened, or None unless it is seen to be open."""
        if "door" in self.activity_states and values.get(self.activities["door"][0]):
            return self.activity_states["door"].since
        return None

    def _possible_alarms(self) -> list[GuardAlarm]:
        """Returns an alarm for each side that has a limit, and one for a guarded door."""
        sides = (GuardAlarm(key, point) for point in self.limits for key in (WARM, COLD))
        found = [alarm for alarm in sides if self.limits[alarm.point].of(alarm.key) is not None]
        if self.door_delay is not None:
            found.append(GuardAlarm(DOOR, self.activities["door"][0]))
        return found

    def update_limits(self, now: float, values: Values, *, is_read_whole: bool) -> bool:
        """Works out the limits anew if they may have changed. Returns whether it did."""
        read = {key: value for key in self.setting_keys if (value := values.get(key)) is not None}
        is_changing = self.setpoint is not None and self.setpoint.is_changing
        are_settings_unchanged = read.items() <= self.settings.items()
        if are_settings_unchanged and not (self._are_limits_stale or is_changing):
            return False
        self.settings |= read
        if not (is_read_whole or self.knows_limits or all(key in self.settings for key in self.setting_keys)):
            return False
        self.limits = dict(self._compute_limits(now, values))
        self.knows_limits = True
        self._are_limits_stale = False
        self.timers = {alarm: self.timers.get(alarm) or DelayTimer() for alarm in self._possible_alarms()}
        return True

    def _compute_limits(self, now: float, values: Values) -> Iterator[tuple[str, Limits]]:
        cooled = cooled_measurement(self.profile, self.settings)
        excluded = self.profile.excluded(self.settings)
        regulation = regulation_of(self.profile, self.settings)
        setpoint = number_in(self.settings, self.thermostat.setpoint) if self.thermostat else None
        if setpoint is None or cooled not in self.configured:
            self.setpoint = None
        for key, configured in self.configured.items():
            if key == cooled and setpoint is not None:
                self.setpoint = self.setpoint or FollowedSetpoint(setpoint, setpoint, now)
                limits = self.setpoint.limits(now, setpoint, number_in(values, key), configured, regulation)
            else:
                limits = limits_at(None, configured, regulation)
            if key not in excluded and (limits.low is not None or limits.high is not None):
                yield key, limits

    def accept_setpoint(self, now: float) -> None:
        if self.setpoint and self.setpoint.is_held:
            self.setpoint.accept(now)
            self._are_limits_stale = True

    def update_activities(self, now: float, values: Values) -> None:
        for activity, keys in self.activities.items():
            if any(values.get(key) is not None for key in keys):
                is_on = any(values.get(key) for key in keys)
                if activity not in self.activity_states or self.activity_states[activity].is_on != is_on:
                    self.activity_states[activity] = ActivityState(is_on, now)

    def update_timers(self, now: float, values: Values) -> None:
        """Passes the current values to the activities, trends and timers. A missing value or None is no reading."""
        self.update_activities(now, values)
        for key, trend in self.trends.items():
            if (value := number_in(values, key)) is not None:
                trend.add(now, value)
                self._track_outside_since(now, key, value)
        if not self.knows_limits:
            return
        for alarm, timer in self.timers.items():
            value = number_in(values, alarm.point)
            if alarm.key != DOOR:
                limits = self.limits[alarm.point]
                is_outside = None if value is None else limits.is_broken(alarm.key, value)
                timer.update(now, is_outside, limits.delay)
            elif value is None:
                timer.update(now, None, self.door_delay or 0)
            elif value:
                timer.update(now, True, self.door_delay or 0)
            elif not timer.is_at_rest:
                self.timers[alarm] = DelayTimer()  # Closing the door resets its timer at once.

    def _track_outside_since(self, now: float, key: str, value: float) -> None:
        limits = self.limits.get(key)
        if limits and (limits.is_broken(WARM, value) or limits.is_broken(COLD, value)):
            self.outside_since.setdefault(key, now)
        else:
            self.outside_since.pop(key, None)
