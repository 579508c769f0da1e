"""Any number of samples, gathered into as many points as a plot can show."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Literal

from gateway.records.report.period import ROUNDING, Period
from gateway.records.store.rows import Sample

_BUCKETS = 300
_MAX_POINTS = 3000  # Beyond so many points, short gaps are too many to draw. The tables still list them.


@dataclass(slots=True)
class Bucket:
    """The samples that make one point of a curve."""

    start: float
    stop: float
    low: float
    high: float
    area: float = 0
    seconds: float = 0

    @property
    def mean(self) -> float:
        return self.area / self.seconds if self.seconds else self.low


class Curve:
    """One series in a period, as buckets of about equal length."""

    def __init__(self, period: Period) -> None:
        self._width = (period.stop - period.start) / _BUCKETS
        self._buckets: list[Bucket | None] = []  # None is a gap.
        self._covered_until = period.start

    def add(self, sample: Sample) -> None:
        missing = sample.start - self._covered_until
        if missing > ROUNDING and (len(self._buckets) < _MAX_POINTS or missing > self._width):
            self._buckets.append(None)
        self._covered_until = max(self._covered_until, sample.stop)
        bucket = self._buckets[-1] if self._buckets else None
        if bucket is None or sample.start - bucket.start >= self._width:
            bucket = Bucket(sample.start, sample.stop, sample.low, sample.high)
            self._buckets.append(bucket)
        seconds = sample.stop - sample.start
        bucket.stop = sample.stop
        bucket.seconds += seconds
        bucket.area += sample.mean * seconds
        bucket.low = min(bucket.low, sample.low)
        bucket.high = max(bucket.high, sample.high)

    @property
    def buckets(self) -> list[Bucket]:
        return [bucket for bucket in self._buckets if bucket]

    @property
    def extremes(self) -> list[float]:
        return [value for bucket in self.buckets for value in (bucket.low, bucket.high)]

    def pieces(self, which: Literal["low", "mean", "high"]) -> Iterator[list[tuple[float, float]]]:
        """Yields the unbroken lines. Each runs to the very ends of what was recorded, so a lone sample shows too."""
        for is_recorded, group in groupby(self._buckets, bool):
            if is_recorded:
                buckets = [bucket for bucket in group if bucket]
                middles = [((each.start + each.stop) / 2, getattr(each, which)) for each in buckets]
                _, first_value = middles[0]
                _, last_value = middles[-1]
                yield [(buckets[0].start, first_value), *middles, (buckets[-1].stop, last_value)]
