"""What the guard knows of one device: its settings, its timers, and since when its plant does what. No I/O.

All times are on the monotonic clock.
"""

import logging
from collections.abc import Iterator
from typing import NamedTuple

from gateway.alarms.guard.assignment import (
    Values,
    cooled_measurement,
    door_delay,
    limits_from_config,
    number_in,
    regulation_of,
)
from gateway.alarms.guard.rule import COLD, DOOR, WARM, DelayTimer, Limits
from gateway.alarms.guard.setpoint import FollowedSetpoint, limits_at
from gateway.alarms.guard.trend import Trend
from gateway.config.buses import DeviceConfig
from gateway.config.limits import limit_mistakes
from gateway.profiles.profile import Profile
from gateway.profiles.values import Value

log = logging.getLogger(__name__)


class GuardAlarm(NamedTuple):
    key: str
    point: str  # the measurement, or the door's switch


class Since(NamedTuple):
    is_on: bool
    time: float


class GuardedRoom:
    def __init__(self, profile: Profile, config: DeviceConfig) -> None:
        self.profile = profile
        self.thermostat = profile.header.thermostat
        self.settings: dict[str, Value] = {}  # as last read; they outlive an outage and a restart
        self.setpoint: FollowedSetpoint | None = None
        self.limits: dict[str, Limits] = {}
        self.knows_limits = False
        self.timers: dict[GuardAlarm, DelayTimer] = {}
        self.outside_since: dict[str, float] = {}
        self.since: dict[str, Since] = {}
        self.trends: dict[str, Trend] = {}
        self.activities = profile.activities if self.thermostat else {}
        self.configure(config)

    def configure(self, config: DeviceConfig) -> None:
        self.config = config
        for _, mistake in limit_mistakes(config.limits, [self.profile]):  # without `model`, this shows only now
            log.warning("%s: limits: %s", config.name, mistake)
        self.wanted = limits_from_config(self.profile, config)
        self.door_delay = door_delay(self.profile, config)
        self.setting_keys = tuple(self._setting_keys())
        measurements = (*self.wanted, *(point.key for point in self.profile.guarded))
        self.trends = {key: self.trends.get(key) or Trend() for key in measurements}
        switches = (key for keys in self.activities.values() for key in keys)
        self.inputs = frozenset((*self.setting_keys, *self.trends, *switches))
        self._are_limits_stale = True

    def _setting_keys(self) -> Iterator[str]:
        if thermostat := self.thermostat:
            yield from filter(None, (thermostat.setpoint, thermostat.differential, thermostat.night_offset))
            yield from thermostat.heats_while
        conditions = (key for measurement in self.wanted for key in self.profile.points[measurement].conditions)
        yield from (key for key in conditions if self.profile.points[key].group == "parameters")

    @property
    def is_at_rest(self) -> bool:
        return all(timer.is_at_rest for timer in self.timers.values())

    @property
    def held_setpoint(self) -> float | None:
        """The one before a jump, while a default limit still follows it."""
        wanted = self.wanted.get(self.thermostat.temperature) if self.thermostat else None
        has_default = wanted is not None and wanted.takes_a_default
        return self.setpoint.settled if has_default and self.setpoint and self.setpoint.is_held else None

    def is_temperature(self, point: str) -> bool:
        """Whether that is the room's own."""
        return self.thermostat is not None and point == self.thermostat.temperature

    def door_opened_at(self, values: Values) -> float | None:
        """Returns when the door was opened, or None unless it is seen to be open."""
        if "door" in self.since and values.get(self.activities["door"][0]):
            return self.since["door"].time
        return None

    def alarms(self) -> list[GuardAlarm]:
        """Those that it can raise."""
        sides = (GuardAlarm(key, point) for point in self.limits for key in (WARM, COLD))
        found = [alarm for alarm in sides if self.limits[alarm.point].of(alarm.key) is not None]
        if self.door_delay is not None:
            found.append(GuardAlarm(DOOR, self.activities["door"][0]))
        return found

    def follow_settings(self, now: float, values: Values, *, is_read_whole: bool) -> bool:
        """Works out the limits anew where that is needed, and says whether it was."""
        news = {key: value for key in self.setting_keys if (value := values.get(key)) is not None}
        is_changing = self.setpoint is not None and self.setpoint.is_changing
        if not (self._are_limits_stale or is_changing) and news.items() <= self.settings.items():
            return False
        self.settings |= news
        if not (is_read_whole or self.knows_limits or all(key in self.settings for key in self.setting_keys)):
            return False
        self.limits = dict(self._limits(now, values))
        self.knows_limits = True
        self._are_limits_stale = False
        self.timers = {alarm: self.timers.get(alarm) or DelayTimer() for alarm in self.alarms()}
        return True

    def _limits(self, now: float, values: Values) -> Iterator[tuple[str, Limits]]:
        cooled = cooled_measurement(self.profile, self.settings)
        excluded = self.profile.excluded(self.settings)
        regulation = regulation_of(self.profile, self.settings)
        setpoint = number_in(self.settings, self.thermostat.setpoint) if self.thermostat else None
        if setpoint is None or cooled not in self.wanted:
            self.setpoint = None
        for key, wanted in self.wanted.items():
            if key == cooled and setpoint is not None:
                self.setpoint = self.setpoint or FollowedSetpoint(setpoint, setpoint, now)
                limits = self.setpoint.limits(now, setpoint, number_in(values, key), wanted, regulation)
            else:
                limits = limits_at(None, wanted, regulation)
            if key not in excluded and (limits.low is not None or limits.high is not None):
                yield key, limits

    def accept_setpoint(self, now: float) -> None:
        if self.setpoint and self.setpoint.is_held:
            self.setpoint.accept(now)
            self._are_limits_stale = True

    def take_activities(self, now: float, values: Values) -> None:
        for activity, keys in self.activities.items():
            if any(values.get(key) is not None for key in keys):
                is_on = any(values.get(key) for key in keys)
                if activity not in self.since or self.since[activity].is_on != is_on:
                    self.since[activity] = Since(is_on, now)

    def take(self, now: float, values: Values) -> None:
        """A value that is missing or None is no reading."""
        self.take_activities(now, values)
        for key, trend in self.trends.items():
            if (value := number_in(values, key)) is not None:
                trend.note(now, value)
                self._note_outside(now, key, value)
        for alarm, timer in self.timers.items() if self.knows_limits else ():
            value = number_in(values, alarm.point)
            if alarm.key != DOOR:
                limits = self.limits[alarm.point]
                timer.update(now, None if value is None else limits.is_broken(alarm.key, value), limits.delay)
            elif value is None or value:
                timer.update(now, None if value is None else True, self.door_delay or 0)
            elif not timer.is_at_rest:  # a door that is closed starts afresh
                self.timers[alarm] = DelayTimer()

    def _note_outside(self, now: float, key: str, value: float) -> None:
        limits = self.limits.get(key)
        if limits and (limits.is_broken(WARM, value) or limits.is_broken(COLD, value)):
            self.outside_since.setdefault(key, now)
        else:
            self.outside_since.pop(key, None)
