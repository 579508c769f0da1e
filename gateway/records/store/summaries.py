"""Summaries of the samples, so that a long report need not read them all. The functions block.

A summary is only a longer sample. It ends at a gap, where the limits change or are crossed, and at the end of a
stretch of three local hours. So summaries show the same gaps, excursions and daily extremes as their samples.
"""

import math
import sqlite3
import time
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from itertools import groupby
from operator import attrgetter, itemgetter

from gateway.records.store.rows import LimitsRow, Series

_HOURS = 3

Row = tuple[int, int, int, int, int]  # start, seconds, low, mean and high, as they are stored


class LimitHistory:
    """Of one measurement: the gateway's limits while it had any, and otherwise the controller's."""

    def __init__(self, changes: Iterable[LimitsRow] = ()) -> None:
        self.rows: list[LimitsRow] = []
        latest: dict[bool, LimitsRow] = {}
        for moment, together in groupby(sorted(changes, key=attrgetter("time")), attrgetter("time")):
            latest |= {limits.of_gateway: limits for limits in together}
            own = latest.get(True)
            holding = own if own and (own.low, own.high) != (None, None) else latest.get(False, own)
            if holding and (not self.rows or self.rows[-1][3:] != holding[3:]):
                self.rows.append(holding._replace(time=moment))
        self._times = [limits.time for limits in self.rows]

    def at(self, moment: float) -> LimitsRow | None:
        index = bisect_right(self._times, moment)
        return self.rows[index - 1] if index else None

    def during(self, start: float, stop: float) -> Sequence[LimitsRow]:
        return self.rows[max(bisect_right(self._times, start) - 1, 0) : bisect_right(self._times, stop)]

    def judge(self, start: float, stop: float, mean: float) -> tuple[LimitsRow | None, int]:
        """A sample is judged by its mean, against the limits that held in its middle. Gives those, and its side."""
        limits = self.at((start + stop) / 2) if self._times else None
        return limits, limits.side(mean) if limits else 0


def all_series(connection: sqlite3.Connection) -> dict[int, Series]:
    return {row[0]: Series(*row[1:]) for row in connection.execute("SELECT * FROM series")}


def limits_of(connection: sqlite3.Connection, series: Series) -> LimitHistory:
    query = "SELECT device, key, time, low, high, {} FROM {} WHERE device = :device AND key = :key"
    both = f"{query.format(0, 'limits')} UNION ALL {query.format(1, 'gateway_limits')}"
    return LimitHistory(map(LimitsRow._make, connection.execute(both, series._asdict())))


def stretch_around(moment: float) -> tuple[int, int]:
    local = datetime.fromtimestamp(moment)
    start = local.replace(hour=local.hour // _HOURS * _HOURS, minute=0, second=0, microsecond=0, fold=0)
    stop = (start + timedelta(hours=_HOURS)).timestamp()
    # Where summer time ends at a stretch's border, the hour that comes twice is a stretch of its own.
    return (int(start.timestamp()), int(stop)) if stop > moment else (int(stop), int(stop) + 3600 * 2)


def summarise(samples: Iterable[Row], series: Series, history: LimitHistory) -> Iterator[Row]:
    """The samples are one series', by time."""
    factor = series.factor
    judged = None
    first = 0
    end = 0
    area = 0
    lowest = 0
    highest = 0
    stretch_ends = -math.inf
    for start, seconds, low, mean, high in samples:
        before = judged
        judged = history.judge(start, start + seconds, mean / factor)
        if start != end or start >= stretch_ends or judged != before:
            if end > first:
                yield first, end - first, lowest, round(area / (end - first)), highest
            first = start
            area = 0
            lowest = low
            highest = high
            stretch_ends = stretch_ends if start < stretch_ends else stretch_around(start)[1]
        end = start + seconds
        area = area + mean * seconds
        lowest = low if low < lowest else lowest
        highest = high if high > highest else highest
    if end > first:
        yield first, end - first, lowest, round(area / (end - first)), highest


def holes(stretches: Sequence[tuple[int, int]], start: float, stop: float) -> Iterator[tuple[float, float]]:
    """The times between `start` and `stop` that lie in none of the stretches."""
    for begins, ends in [*stretches, (stop, stop)]:
        if min(begins, stop) > start:
            yield start, min(begins, stop)
        start = max(start, ends)


def catch_up(connection: sqlite3.Connection, until: float, seconds: float) -> bool:
    """Stores the missing summaries before `until`, for about so many seconds. Whether it has stored them all."""
    deadline = time.monotonic() + seconds
    series = {number: (each, limits_of(connection, each)) for number, each in all_series(connection).items()}
    # Only the ends of unbroken rows of stretches, so that ten years of them need not be fetched.
    starts = "SELECT start FROM stretches EXCEPT SELECT stop FROM stretches ORDER BY 1"
    stops = "SELECT stop FROM stretches EXCEPT SELECT start FROM stretches ORDER BY 1"
    done = [(a, b) for (a,), (b,) in zip(connection.execute(starts), connection.execute(stops), strict=True)]
    query = "SELECT series, start, seconds, low, mean, high FROM samples WHERE start >= ? AND start < ? ORDER BY 1, 2"
    for hole in reversed(list(holes(done, 0, stretch_around(until)[0]))):
        for stretch in _stretches_with_samples(connection, *hole):
            made = [
                (number, row[0], copy, *row[1:])
                for number, samples in groupby(connection.execute(query, stretch), itemgetter(0))
                if number in series
                for copy, row in enumerate(summarise((sample[1:] for sample in samples), *series[number]))
            ]
            connection.executemany("INSERT OR REPLACE INTO summaries VALUES (?, ?, ?, ?, ?, ?, ?)", made)
            connection.execute("INSERT OR REPLACE INTO stretches VALUES (?, ?)", stretch)
            if time.monotonic() > deadline:
                return False
    return True


def _stretches_with_samples(connection: sqlite3.Connection, start: float, stop: float) -> Iterator[tuple[int, int]]:
    query = "SELECT min(start) FROM samples WHERE start >= ?"
    while (first := connection.execute(query, (start,)).fetchone()[0]) is not None and first < stop:
        begins, ends = stretch_around(first)
        yield int(max(begins, start)), int(min(ends, stop))
        start = ends
