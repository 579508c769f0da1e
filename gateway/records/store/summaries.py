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

StoredSample = tuple[int, int, int, int, int]  # These are start, seconds, low, mean and high, as they are stored.


class LimitHistory:
    """The limits of one measurement over time: the gateway's while it had any, and otherwise the controller's."""

    def __init__(self, changes: Iterable[LimitsRow] = ()) -> None:
        self.rows: list[LimitsRow] = []
        gateways: LimitsRow | None = None
        controllers: LimitsRow | None = None
        for moment, together in groupby(sorted(changes, key=attrgetter("time")), attrgetter("time")):
            for limits in together:
                if limits.of_gateway:
                    gateways = limits
                else:
                    controllers = limits
            in_force = gateways if gateways and gateways.has_any_limit else controllers or gateways
            if in_force and self._differs_from_last(in_force):
                self.rows.append(in_force._replace(time=moment))
        self._times = [limits.time for limits in self.rows]

    def _differs_from_last(self, limits: LimitsRow) -> bool:
        if not self.rows:
            return True
        last = self.rows[-1]
        return last.bounds != limits.bounds or last.of_gateway != limits.of_gateway

    def at(self, moment: float) -> LimitsRow | None:
        index = bisect_right(self._times, moment)
        return self.rows[index - 1] if index else None

    def during(self, start: float, stop: float) -> Sequence[LimitsRow]:
        """Returns the limits that were in force at `start`, and each change of them until `stop`."""
        first = max(bisect_right(self._times, start) - 1, 0)
        return self.rows[first : bisect_right(self._times, stop)]

    def judge(self, start: float, stop: float, mean: float) -> tuple[LimitsRow | None, int]:
        """Returns the limits that were in force in the middle of a sample, and the side of them that its mean is on."""
        limits = self.at((start + stop) / 2) if self._times else None
        return limits, limits.side(mean) if limits else 0


def all_series(connection: sqlite3.Connection) -> dict[int, Series]:
    return {row[0]: Series(*row[1:]) for row in connection.execute("SELECT * FROM series")}


def limits_of(connection: sqlite3.Connection, series: Series) -> LimitHistory:
    query = "SELECT device, key, time, low, high, {} FROM {} WHERE device = :device AND key = :key"
    both = f"{query.format(0, 'limits')} UNION ALL {query.format(1, 'gateway_limits')}"
    return LimitHistory(map(LimitsRow._make, connection.execute(both, series._asdict())))


def stretch_around(moment: float) -> tuple[int, int]:
    """Returns the start and the end of the stretch that holds the moment."""
    local = datetime.fromtimestamp(moment)
    start = local.replace(hour=local.hour // _HOURS * _HOURS, minute=0, second=0, microsecond=0, fold=0)
    stop = (start + timedelta(hours=_HOURS)).timestamp()
    if stop > moment:
        return int(start.timestamp()), int(stop)
    # Where summer time ends at a stretch's border, the hour that comes twice is a stretch of its own.
    return int(stop), int(stop) + 3600 * 2


def summarise(samples: Iterable[StoredSample], series: Series, history: LimitHistory) -> Iterator[StoredSample]:
    """Yields the summaries of one series' samples, which must be in the order of time."""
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
            if start >= stretch_ends:
                _, stretch_ends = stretch_around(start)
        end = start + seconds
        area += mean * seconds
        # This loop runs over millions of rows, where a call of min or max would cost more than a comparison.
        lowest = low if low < lowest else lowest
        highest = high if high > highest else highest
    if end > first:
        yield first, end - first, lowest, round(area / (end - first)), highest


def holes(stretches: Sequence[tuple[int, int]], start: float, stop: float) -> Iterator[tuple[float, float]]:
    """Yields the times between `start` and `stop` that lie in none of the stretches."""
    for begins, ends in [*stretches, (stop, stop)]:
        if min(begins, stop) > start:
            yield start, min(begins, stop)
        start = max(start, ends)


def catch_up(connection: sqlite3.Connection, until: float, seconds: float) -> bool:
    """Stores the missing summaries before `until`, for about so many seconds. Returns True once all are stored."""
    deadline = time.monotonic() + seconds
    series = {number: (each, limits_of(connection, each)) for number, each in all_series(connection).items()}
    end, _ = stretch_around(until)
    missing = list(holes(summarised_times(connection), 0, end))
    for start, stop in reversed(missing):
        for stretch in _stretches_with_samples(connection, start, stop):
            _store_summaries(connection, stretch, series)
            if time.monotonic() > deadline:
                return False
    return True


def summarised_times(connection: sqlite3.Connection) -> list[tuple[int, int]]:
    """Returns the ends of each unbroken row of stretches, so that ten years of stretches need not be fetched."""
    starts = connection.execute("SELECT start FROM stretches EXCEPT SELECT stop FROM stretches ORDER BY 1")
    stops = connection.execute("SELECT stop FROM stretches EXCEPT SELECT start FROM stretches ORDER BY 1")
    return [(start, stop) for (start,), (stop,) in zip(starts, stops, strict=True)]


def _store_summaries(
    connection: sqlite3.Connection, stretch: tuple[int, int], series: dict[int, tuple[Series, LimitHistory]]
) -> None:
    query = "SELECT series, start, seconds, low, mean, high FROM samples WHERE start >= ? AND start < ? ORDER BY 1, 2"
    made = []
    for number, found in groupby(connection.execute(query, stretch), itemgetter(0)):
        if number in series:
            samples = (row[1:] for row in found)
            for copy, (start, *figures) in enumerate(summarise(samples, *series[number])):
                made.append((number, start, copy, *figures))
    connection.executemany("INSERT OR REPLACE INTO summaries VALUES (?, ?, ?, ?, ?, ?, ?)", made)
    connection.execute("INSERT OR REPLACE INTO stretches VALUES (?, ?)", stretch)


def _stretches_with_samples(connection: sqlite3.Connection, start: float, stop: float) -> Iterator[tuple[int, int]]:
    query = "SELECT min(start) FROM samples WHERE start >= ?"
    while True:
        (first,) = connection.execute(query, (start,)).fetchone()
        if first is None or first >= stop:
            return
        begins, ends = stretch_around(first)
        yield int(max(begins, start)), int(min(ends, stop))
        start = ends
