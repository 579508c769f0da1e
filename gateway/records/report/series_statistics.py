"""The figures of one series in a period: its curve, its mean, and its extremes by day."""

import math
from collections import defaultdict
from datetime import date, datetime, timedelta

from gateway.records.report.curve import Curve
from gateway.records.report.period import Period
from gateway.records.store.rows import LimitsRow, Sample, Series
from gateway.records.store.summaries import LimitHistory


class SeriesStatistics:
    """Collects the figures of one series from its samples, which it is given in the order of time."""

    def __init__(self, series: Series, title: str, period: Period, history: LimitHistory) -> None:
        self.series = series
        self.title = title
        self.period = period
        self.history = history
        self.curve = Curve(period)
        self.days: dict[date, list[float]] = {}  # Each day has its lowest and its highest value.
        self.held: dict[LimitsRow | None, float] = defaultdict(float)  # So many seconds were recorded under each.
        self.broken: set[LimitsRow | None] = set()  # The series was beyond each of these limits.
        self._area = 0.0
        self._day: list[float] = []
        self._day_begins = -math.inf
        self._day_ends = -math.inf

    def add(self, sample: Sample) -> None:
        self.curve.add(sample)
        _, start, stop, low, mean, high = sample
        limits, side = self.history.judge(start, stop, mean)
        begins = max(start, self.period.start)
        ends = min(stop, self.period.stop)
        if not self._day_begins <= begins < self._day_ends:
            self._begin_day(date.fromtimestamp(begins), low, high)
        self._day[0] = min(self._day[0], low)
        self._day[1] = max(self._day[1], high)
        self.held[limits] += ends - begins
        self._area += mean * (ends - begins)
        if side:
            self.broken.add(limits)

    def _begin_day(self, day: date, low: float, high: float) -> None:
        midnight = datetime.combine(day, datetime.min.time())
        self._day_begins = midnight.timestamp()
        self._day_ends = (midnight + timedelta(days=1)).timestamp()
        self._day = self.days.setdefault(day, [low, high])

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
