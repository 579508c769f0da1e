"""Any number of samples, gathered into as many points as a plot can show."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

from gateway.records.report.period import Gap, Period
from gateway.records.store.rows import Sample

_BUCKETS = 300
_MOST_POINTS = 3000  # past it, short gaps are too many to draw; the tables still list them


@dataclass(slots=True)
class Bucket:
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
    def __init__(self, period: Period) -> None:
        self._width = (period.stop - period.start) / _BUCKETS
        self._buckets: list[Bucket | None] = []

    def add(self, item: Sample | Gap) -> None:
        if isinstance(item, Gap):
            if len(self._buckets) < _MOST_POINTS or item.stop - item.start > self._width:
                self._buckets.append(None)
            return
        bucket = self._buckets[-1] if self._buckets else None
        if bucket is None or item.start - bucket.start >= self._width:
            self._buckets.append(bucket := Bucket(item.start, item.stop, item.low, item.high))
        seconds = item.stop - item.start
        bucket.stop = item.stop
        bucket.seconds = bucket.seconds + seconds
        bucket.area += item.mean * seconds
        bucket.low = min(bucket.low, item.low)
        bucket.high = max(bucket.high, item.high)

    @property
    def buckets(self) -> list[Bucket]:
        return [bucket for bucket in self._buckets if bucket]

    @property
    def extremes(self) -> list[float]:
        return [value for bucket in self.buckets for value in (bucket.low, bucket.high)]

    def pieces(self, which: str) -> Iterator[list[tuple[float, float]]]:
        """The unbroken lines. Each runs to the very ends of what was recorded, so that a lone sample shows too."""
        for is_recorded, group in groupby(self._buckets, bool):
            if is_recorded:
                buckets = [bucket for bucket in group if bucket]
                middles = [((each.start + each.stop) / 2, getattr(each, which)) for each in buckets]
                yield [(buckets[0].start, middles[0][1]), *middles, (buckets[-1].stop, middles[-1][1])]
