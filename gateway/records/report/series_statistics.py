"""The statistics of one series in a period: its curve, extremes by day, gaps, and times beyond the limits."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta

from gateway.records.report.alarms import time_in_use
from gateway.records.report.curve import Curve
from gateway.records.report.period import Gap, Period
from gateway.records.store.rows import LimitsRow, Sample, Series
from gateway.records.store.summaries import LimitHistory

_SHORTEST_RETURN = 900  # A shorter time within the limits, or without a reading, does not end an excursion.


@dataclass(slots=True, eq=False)
class TimeOutside:
    """An unbroken time on one side of the limits."""

    start: float
    stop: float
    side: int  # The side is 1 above the limits, and -1 below them.
    limits: LimitsRow
    peak: float
    limits_before: LimitsRow | None  # These were in force for the record before this time.

    @property
    def limit(self) -> float:
        return self.limits.on_side(self.side) or 0


class SeriesStatistics:
    """Collects the statistics of one series from its samples and gaps, which it is given in the order of time."""

    def __init__(
        self,
        series: Series,
        title: str,
        period: Period,
        history: LimitHistory,
        out_of_use: Sequence[tuple[float, float]] = (),
    ) -> None:
        """In the spans `out_of_use`, no time counts as a gap or as outside the limits."""
        self.series = series
        self.title = title
        self.period = period
        self.history = history
        self.curve = Curve(period)
        self.days: dict[date, list[float]] = {}  # Each day has its lowest and its highest value.
        self.gaps: list[Gap] = []
        self.interruptions: list[Gap] = []  # These are too short to be gaps.
        self.last_recorded = -math.inf
        self.outside: list[TimeOutside] = []
        self.held: dict[LimitsRow | None, float] = defaultdict(float)  # So many seconds were recorded under each.
        self._out_of_use = out_of_use
        self._unrecorded: list[Gap] = []  # These include the time out of use.
        self._area = 0.0
        self._last_limits: LimitsRow | None = None
        self._has_returned = False  # The series has been within its limits since it was last outside them.
        self._last_broken: float | None = None  # The series was last beyond this limit.
        self._day: list[float] = []
        self._day_begins = -math.inf
        self._day_ends = -math.inf

    def add(self, item: Sample | Gap) -> None:
        self.curve.add(item)
        if isinstance(item, Gap):
            self._add_gap(item)
            return
        _, start, stop, low, mean, high = item
        limits, side = self.history.judge(start, stop, mean)
        begins = max(start, self.period.start)
        ends = min(stop, self.period.stop)
        if not self._day_begins <= begins < self._day_ends:
            self._begin_day(date.fromtimestamp(begins), low, high)
        self._day[0] = min(self._day[0], low)
        self._day[1] = max(self._day[1], high)
        self.held[limits] += ends - begins
        self._area += mean * (ends - begins)
        self.last_recorded = max(self.last_recorded, ends)
        if limits and side:
            peak = high if side > 0 else low
            for part in time_in_use(begins, ends, self._out_of_use):
                self._add_outside(TimeOutside(*part, side, limits, peak, self._last_limits))
        self._has_returned = not side
        self._last_limits = limits

    def _add_gap(self, gap: Gap) -> None:
        self._unrecorded.append(gap)
        for start, stop in time_in_use(gap.start, gap.stop, self._out_of_use):
            kind = self.gaps if stop - start >= self.period.shortest_gap else self.interruptions
            kind.append(gap._replace(start=start, stop=stop))

    def _begin_day(self, day: date, low: float, high: float) -> None:
        midnight = datetime.combine(day, datetime.min.time())
        self._day_begins = midnight.timestamp()
        self._day_ends = (midnight + timedelta(days=1)).timestamp()
        self._day = self.days.setdefault(day, [low, high])

    def _add_outside(self, new: TimeOutside) -> None:
        last = self.outside[-1] if self.outside else None
        is_of_another_limit = self._has_returned and new.limit != self._last_broken
        self._last_broken = new.limit
        if last and last.side == new.side and new.start - last.stop < _SHORTEST_RETURN and not is_of_another_limit:
            last.stop = max(last.stop, new.stop)
            last.peak = max(last.peak, new.peak) if new.side > 0 else min(last.peak, new.peak)
        else:
            self.outside.append(new)

    @property
    def lowest(self) -> float:
        return min(low for low, _ in self.days.values())

    @property
    def highest(self) -> float:
        return max(high for _, high in self.days.values())

    @property
    def mean(self) -> float:
        seconds = sum(self.held.values())
        return self._area / seconds if seconds else self.lowest

    @property
    def percent_recorded(self) -> float:
        """Returns the share of the period that was recorded, rounded down so that 100 means all."""
        return self._percent_without(self._unrecorded, self.period.recorded_until - self.period.start)

    @property
    def percent_recorded_in_use(self) -> float:
        in_use = time_in_use(self.period.start, self.period.recorded_until, self._out_of_use)
        return self._percent_without(self.gaps + self.interruptions, sum(stop - start for start, stop in in_use))

    def _percent_without(self, gaps: Sequence[Gap], length: float) -> float:
        until = self.period.recorded_until
        missing = sum(max(0, min(gap.stop, until) - gap.start) for gap in gaps)
        return max(0, math.floor(1000 * (1 - missing / length)) / 10) if length > 0 else 100
