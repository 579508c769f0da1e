"""Runs the rule over past readings, to tell which alarms a set of limits would have raised. No I/O."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from gateway.alarms.guard.rule import COLD, WARM, DelayTimer, Limits
from gateway.alarms.guard.setpoint import FollowedSetpoint, Regulation, limits_at
from gateway.config.limits import ConfiguredLimits

_ROUNDING = 1  # records begin and end on whole seconds


class PastReading(NamedTuple):
    """A value that held from `start` to `stop`. `low` and `high` are the extremes of that time."""

    start: float
    stop: float
    value: float
    low: float
    high: float
    setpoint: float | None  # only of a cooling room


@dataclass
class PastAlarm:
    key: str
    start: float  # when it is raised
    end: float | None
    peak: float
    limit: float


@dataclass
class BacktestResult:
    seconds: float = 0.0  # the time that has readings
    alarms: list[PastAlarm] = field(default_factory=list)
    limits: Limits | None = None  # those that held last


class _Side:
    def __init__(self, key: str, alarms: list[PastAlarm]) -> None:
        self.key = key
        self.timer = DelayTimer()
        self._alarms = alarms
        self._active: PastAlarm | None = None
        self._peak = math.nan

    def take(self, reading: PastReading, limits: Limits) -> None:
        timer = self.timer
        is_outside = limits.is_broken(self.key, reading.value)
        if timer.is_at_rest:
            if not is_outside:
                return
            self._peak = reading.value
        self._peak = max(self._peak, reading.high) if self.key == WARM else min(self._peak, reading.low)
        if reading.start - timer.counted_until > _ROUNDING:
            timer.update(timer.counted_until, None, limits.delay)
        self._advance(max(reading.start, timer.counted_until), is_outside, limits)
        if (change := timer.changes_at(limits.delay)) < reading.stop:
            self._advance(change, is_outside, limits)
        self._advance(max(reading.stop, timer.counted_until), is_outside, limits)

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


def backtest(readings: Iterable[PastReading], wanted: ConfiguredLimits, regulation: Regulation) -> BacktestResult:
    """The readings come in the order of time. The alarm after a setpoint's jump counts as acknowledged at once."""
    outcome = BacktestResult()
    warm = _Side(WARM, outcome.alarms)
    cold = _Side(COLD, outcome.alarms)
    limits = limits_at(None, wanted, regulation)
    followed: FollowedSetpoint | None = None
    must_follow = True
    for reading in readings:
        now = reading.start
        setpoint = reading.setpoint
        if setpoint is not None:
            followed = followed or FollowedSetpoint(setpoint, setpoint, now)
            if must_follow or setpoint != followed.current:
                limits = followed.limits(now, setpoint, reading.value, wanted, regulation)
                must_follow = followed.is_changing
        warm.take(reading, limits)
        cold.take(reading, limits)
        if followed and followed.is_held and (warm.timer.is_active or cold.timer.is_active):
            followed.accept(now)
        outcome.seconds += reading.stop - reading.start
        outcome.limits = limits
    return outcome
