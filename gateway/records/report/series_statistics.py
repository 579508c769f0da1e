"""What one series did in a period: its curve, its extremes by day, its gaps, and its times beyond the limits."""

import math
from collections import defaultdict
from dataclasses import dataclass
from datetime import date, datetime, timedelta

from gateway.records.report.curve import Curve
from gateway.records.report.period import Gap, Period
from gateway.records.store.rows import LimitsRow, Sample, Series
from gateway.records.store.summaries import LimitHistory

_SHORTEST_RETURN = 900  # a shorter time within the limits, or without a reading, does not end an excursion


@dataclass(slots=True, eq=False)
class Outside:
    """An unbroken time on one side of the limits."""

    start: float
    stop: float
    side: int
    limits: LimitsRow
    peak: float
    limits_before: LimitsRow | None  # of the record before it

    @property
    def limit(self) -> float:
        return self.limits.on_side(self.side) or 0


class SeriesStatistics:
    def __init__(self, series: Series, title: str, period: Period, history: LimitHistory) -> None:
        self.series = series
        self.title = title
        self.period = period
        self.history = history
        self.curve = Curve(period)
        self.days: dict[date, list[float]] = {}  # the lowest and the highest value
        self.gaps: list[Gap] = []
        self.interruptions: list[Gap] = []  # too short to be gaps
        self.last_recorded = -math.inf
        self.outside: list[Outside] = []
        self.held: dict[LimitsRow | None, float] = defaultdict(float)  # the seconds recorded under each set of limits
        self._area = 0.0
        self._last_limits: LimitsRow | None = None
        self._has_returned = False  # to within the limits, since it was last outside
        self._last_broken: float | None = None  # the limit that it was last beyond
        self._day: list[float] = []
        self._day_begins = -math.inf
        self._day_ends = -math.inf

    def add(self, item: Sample | Gap) -> None:
        self.curve.add(item)
        if isinstance(item, Gap):
            (self.gaps if item.stop - item.start >= self.period.shortest_gap else self.interruptions).append(item)
            return
        _, start, stop, low, mean, high = item
        limits, side = self.history.judge(start, stop, mean)
        begins = max(start, self.period.start)
        ends = min(stop, self.period.stop)
        if not self._day_begins <= begins < self._day_ends:
            self._begin_day(date.fromtimestamp(begins), low, high)
        self._day[:] = min(self._day[0], low), max(self._day[1], high)
        self.held[limits] += ends - begins
        self._area += mean * (ends - begins)
        self.last_recorded = max(self.last_recorded, ends)
        if limits and side:
            self._add_outside(Outside(begins, ends, side, limits, high if side > 0 else low, self._last_limits))
        self._has_returned = not side
        self._last_limits = limits

    def _begin_day(self, day: date, low: float, high: float) -> None:
        midnight = datetime.combine(day, datetime.min.time())
        self._day_begins = midnight.timestamp()
        self._day_ends = (midnight + timedelta(days=1)).timestamp()
        self._day = self.days.setdefault(day, [low, high])

    def _add_outside(self, new: Outside) -> None:
        last = self.outside[-1] if self.outside else None
        is_of_another_limit = self._has_returned and new.limit != self._last_broken
        self._last_broken = new.limit
        if last and last.side == new.side and new.start - last.stop < _SHORTEST_RETURN and not is_of_another_limit:
            last.stop = max(last.stop, new.stop)
            last.peak = (max if new.side > 0 else min)(last.peak, new.peak)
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
        return self._area / seconds if (seconds := sum(self.held.values())) else self.lowest

    @property
    def percent_recorded(self) -> float:
        """Rounded down, so that 100 means all."""
        until = self.period.recorded_until
        missing = sum(max(0, min(gap.stop, until) - gap.start) for gap in self.gaps + self.interruptions)
        length = until - self.period.start
        return max(0, math.floor(1000 * (1 - missing / length)) / 10) if length > 0 else 100
