"""One probe's rows from a logger's file, and how long each of their readings holds. No I/O."""

import math
import statistics
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, takewhile
from typing import NamedTuple

from gateway.alarms.guard.backtest import PastReading
from gateway.notation import HOUR

_MISSED_READINGS_IN_A_GAP = 2.5
_FEWEST_HOURLY_MEANS = 3


class LoggerGap(NamedTuple):
    """A time that no reading covers."""

    start: float
    stop: float
    value_before: float  # This is NaN if the file begins with the gap.


@dataclass(frozen=True)
class LoggerColumn:
    """One probe's readings from a logger's file, in the order of their Unix times."""

    name: str
    times: Sequence[float]
    values: Sequence[float]  # A value is NaN where the logger had no reading.
    is_fahrenheit: bool
    is_changes_only: bool = False
    is_home_assistant: bool = False
    is_by_number: bool = False
    notices: Sequence[str] = ()  # These tell the user what may have been misread.

    @cached_property
    def steps(self) -> Sequence[float]:
        """Returns the time from each row to the next."""
        return array("d", (later - earlier for earlier, later in pairwise(self.times)))

    @cached_property
    def interval(self) -> float:
        """Returns the usual time from one row to the next."""
        return statistics.median_low(self.steps)

    @property
    def is_regular(self) -> bool:
        """Returns whether most rows keep the usual interval, as those of a logger with a timer do."""
        regular = sum(abs(step - self.interval) <= self.interval / 10 for step in self.steps)
        return regular > 0.75 * len(self.steps)

    @property
    def hourly_until(self) -> float | None:
        """Returns the last of the hourly statistics with which Home Assistant's history begins, if it has any."""
        if not self.is_home_assistant:
            return None
        # The statistics of a zone such as India's need not begin on a whole hour of UTC.
        hours = list(takewhile(lambda step: step % HOUR == 0, self.steps))
        return self.times[len(hours)] if hours.count(HOUR) >= _FEWEST_HOURLY_MEANS else None

    def readings(self, setpoint: float | None, start: float, stop: float) -> Iterator[PastReading]:
        """Yields the readings of a period. In a file of changes, one that reaches into it is cut to fit."""
        for begins, ends, value in self._spans():
            is_within = start <= begins < stop
            if self.is_changes_only and (is_within or begins < start < ends):
                yield PastReading(max(begins, start), min(ends, stop), value, value, value, setpoint)
            elif is_within:
                yield PastReading(begins, ends, value, value, value, setpoint)

    def gaps(self, start: float, stop: float) -> Iterator[LoggerGap]:
        """Yields the times of a period, between the first row and the last, that no reading covers."""
        for gap in self._gaps():
            begins = max(gap.start, start)
            ends = min(gap.stop, stop)
            if begins < ends:
                yield LoggerGap(begins, ends, gap.value_before)

    def _gaps(self) -> Iterator[LoggerGap]:
        covered_until = self.times[0]
        value_before = math.nan
        for begins, ends, value in self._spans():
            if begins > covered_until:
                yield LoggerGap(covered_until, begins, value_before)
            covered_until = ends
            value_before = value
        yield LoggerGap(covered_until, self.times[-1], value_before)

    def _spans(self) -> Iterator[tuple[float, float, float]]:
        """Yields each reading's start, end and value. Before a gap, it holds only for the usual interval."""
        longest = math.inf if self.is_changes_only else self.interval * _MISSED_READINGS_IN_A_GAP
        for index, (begins, ends) in enumerate(pairwise(self.times)):
            value = self.values[index]
            if math.isnan(value):
                continue
            is_gap = ends - begins > longest and not _is_new_interval(self.steps, index)
            yield begins, begins + self.interval if is_gap else ends, value
        if not math.isnan(self.values[-1]):
            yield self.times[-1], self.times[-1], self.values[-1]


def _is_new_interval(steps: Sequence[float], index: int) -> bool:
    """Returns whether the logger repeats a long step. Such a step is no gap, but a changed interval."""
    neighbours = (*steps[max(0, index - 2) : index], *steps[index + 1 : index + 3])
    return sum(abs(step - steps[index]) <= 1 for step in neighbours) >= 2
