"""Runs the rule over past readings, to tell which alarms a set of limits would have raised. No I/O."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from gateway.alarms.guard.defaults import CoolingSettings, Regulation, limits_at
from gateway.alarms.guard.room_limits import RoomLimits, RoomSettings
from gateway.alarms.guard.rule import DelayTimer, Limits
from gateway.config.guard_keys import COLD, WARM
from gateway.config.limits import ConfiguredLimits

_ROUNDING = 1  # Records begin and end on whole seconds, so a gap of this length is none.


class PastReading(NamedTuple):
    """A value that held from `start` to `stop`. `low` and `high` are the extremes of that time."""

    start: float
    stop: float
    value: float
    low: float
    high: float
    setpoint: float | None  # Only a cooling room has one.
    approved_setpoint: float | None = None  # A person has approved this since the reading before.


@dataclass
class PastAlarm:
    """An alarm that the limits would have raised. `end` is None if it was active at the last reading."""

    key: str
    start: float  # The alarm is raised at this time, after its delay.
    end: float | None
    peak: float
    limit: float


@dataclass
class BacktestResult:
    """The alarms that one set of limits would have raised over a series of readings."""

    seconds: float = 0.0  # The readings cover this much time.
    alarms: list[PastAlarm] = field(default_factory=list)
    limits: Limits | None = None  # These limits were in force at the last reading.

    @property
    def was_tried(self) -> bool:
        """Returns False without readings, and for default limits that had no setpoint to follow."""
        has_limit = self.limits is not None and (self.limits.low is not None or self.limits.high is not None)
        return bool(self.seconds) and (has_limit or bool(self.alarms))


class _LimitReplay:
    """Runs the timer of the high or the low limit over readings, and appends its alarms to a list."""

    def __init__(self, key: str, alarms: list[PastAlarm]) -> None:
        self.key = key
        self.timer = DelayTimer()
        self._alarms = alarms
        self._active: PastAlarm | None = None
        self._peak = math.nan

    def replay(self, reading: PastReading, limits: Limits) -> None:
        timer = self.timer
        is_outside = limits.is_broken(self.key, reading.value)
        if self._active and not is_outside and self._is_beyond(self._active.limit, reading.value):
            self._active.end = reading.start  # Only the limit has moved, so there is no recovery to wait for.
            self._active = None
            self.timer = DelayTimer()
            return
        if timer.is_at_rest:
            if not is_outside:
                return
            self._peak = reading.value
        self._peak = max(self._peak, reading.high) if self.key == WARM else min(self._peak, reading.low)
        if reading.start - timer.counted_until > _ROUNDING:
            timer.update(timer.counted_until, None, limits.delay)  # There was no reading since the last one ended.
        self._advance(max(reading.start, timer.counted_until), is_outside, limits)
        changes_at = timer.changes_at(limits.delay)
        if changes_at < reading.stop:
            self._advance(changes_at, is_outside, limits)
        self._advance(max(reading.stop, timer.counted_until), is_outside, limits)

    def _is_beyond(self, limit: float, value: float) -> bool:
        return Limits(limit, limit).is_broken(self.key, value)

    def _advance(self, now: float, is_outside: bool, limits: Limits) -> None:
        self.timer.update(now, is_outside, limits.delay)
        if self._active:
            self._active.peak = self._peak
            if not self.timer.is_active:
                self._active.end = now
                self._active = None
        elif self.timer.is_active and (limit := limits.of(self.key)) is not None:
            self._active = PastAlarm(self.key, now, None, self._peak, limit)
            self._alarms.append(self._active)


def backtest(readings: Iterable[PastReading], configured: ConfiguredLimits, regulation: Regulation) -> BacktestResult:
    """Replays readings that come in the order of time.

    The first setpoint counts as approved. So does one that does not fit, once it has caused an alarm. The records do
    not hold the night input, so the night offset of the `regulation` counts all day.
    """
    result = BacktestResult()
    replays = [_LimitReplay(WARM, result.alarms), _LimitReplay(COLD, result.alarms)]
    limits = limits_at(None, configured, regulation)
    alarm_limits = limits
    room = RoomLimits()
    settings: RoomSettings | None = None
    for reading in readings:
        if reading.setpoint is not None:
            in_alarm = [replay.key for replay in replays if replay.timer.is_active]
            before = settings
            current = CoolingSettings(reading.setpoint, regulation)
            settings = _next_settings(before, current, configured, reading.approved_setpoint, bool(in_alarm))
            if settings is not before or room.is_changing:
                limits = room.update(reading.start, reading.value, settings, in_alarm)
                alarm_limits = room.while_waiting(limits)
        for replay in replays:
            replay.replay(reading, alarm_limits)
        result.seconds += reading.stop - reading.start
        result.limits = limits
    return result


def _next_settings(
    before: RoomSettings | None,
    current: CoolingSettings,
    configured: ConfiguredLimits,
    approved: float | None,
    is_in_alarm: bool,
) -> RoomSettings:
    """Returns the settings for the next reading. They are the same object if nothing has changed."""
    settings = before or RoomSettings(configured, approved=current, current=current, night_input=True, has_night=True)
    if current != settings.current:
        settings = settings._replace(current=current)
    if approved is not None:
        return settings._replace(approved=current._replace(setpoint=approved), approvals=settings.approvals + 1)
    if is_in_alarm and not settings.fit:
        return settings._replace(approved=current, approvals=settings.approvals + 1)
    return settings
