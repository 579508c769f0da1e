"""Reads the records. Every call blocks. Rows come in small batches, so that no reader holds up the writer."""

import math
import shutil
import sqlite3
from collections.abc import Collection, Iterable, Iterator
from datetime import date
from functools import cache, lru_cache, partial
from pathlib import Path

from gateway.errors import Failure
from gateway.notation import DAY
from gateway.records.store import database, summaries
from gateway.records.store.notes import COLUMNS, ROOM_KINDS, SITE_KINDS, Note, NoteKind
from gateway.records.store.rows import Phase, PlantDay, Sample, Series
from gateway.records.store.summaries import LimitHistory, StoredSample
from gateway.translation.phrases import records as phrases

_BATCH = 5000
_FIRST_FORMAT_WITH_RECORDS = 2
_LONGEST_SAMPLE = DAY
_LONG_PHASE = 7200  # The index `long_phases` has the same number.
_SHORTEST_SUMMARISED = 10 * DAY  # A shorter period is drawn from the samples themselves.
_FULL_BELOW = 1024 * 1024  # A card with fewer free bytes counts as full.

# Temporary views make a file of an older format look like today's, without changing it. Each is for the formats
# before its number.
_VIEWS = (
    (3, "limits (device, key, time, low, high) AS SELECT 0, 0, 0, 0, 0 WHERE 0"),
    (3, "phases (device, start, kind, seconds) AS SELECT 0, 0, 0, 0 WHERE 0"),
    (4, "gateway_limits AS SELECT * FROM limits WHERE 0"),
    (4, "stretches (start, stop) AS SELECT 0, 0 WHERE 0"),
    (4, "summaries (series, start, seconds) AS SELECT 0, 0, 0 WHERE 0"),
    (4, "plant_days (start, device) AS SELECT 0, 0 WHERE 0"),
    (4, "notes AS SELECT *, '{}' AS details FROM main.notes"),
)


def unreadable(path: Path, error: Exception) -> Failure:
    """Returns the failure for records that cannot be read, which blames the card if that is full."""
    try:
        is_full = shutil.disk_usage(path.parent).free < _FULL_BELOW
    except OSError:
        is_full = False
    if is_full:
        return Failure(phrases.CARD_FULL(path=str(path)))
    return Failure(phrases.UNREADABLE(path=str(path), error=str(error)))


class Records:
    """A read-only connection to the records, in any database format that has them."""

    def __init__(self, path: Path) -> None:
        """Opens the file. SQLite's error is passed on if it means damage, so that the caller can salvage the file."""
        try:
            if not path.exists():
                raise Failure(phrases.NO_RECORDS(path=str(path)))
            self._connection = database.open_for_reading(path)
            connection = self._connection
            if (version := database.version_of(connection)) < _FIRST_FORMAT_WITH_RECORDS:
                connection.close()
                raise Failure(phrases.NO_RECORDS(path=str(path)))
            for needed_before, view in _VIEWS:
                if version < needed_before:
                    connection.execute(f"CREATE TEMP VIEW {view}")
            stored = summaries.all_series(connection)
        except (OSError, sqlite3.Error) as error:
            if database.is_damage(error):
                raise
            raise unreadable(path, error) from None
        # A measurement that was given another name is still one series, under its newest name.
        newest = {(each.device, each.key, each.unit, each.decimals): each for each in stored.values()}
        self.by_id = {
            number: newest[each.device, each.key, each.unit, each.decimals] for number, each in stored.items()
        }
        self._limits: dict[Series, LimitHistory] = {}
        self._stretches = cache(self._usable_stretches)
        self._first_start = cache(self._find_first_start)
        self._summarised_times = cache(partial(summaries.summarised_times, connection))
        # A report asks twice for a room's period, and making summaries that are not stored is slow.
        self.summarised = lru_cache(3)(lambda wanted, start, stop: list(self._read_summaries(wanted, start, stop)))
        self._first_starts: dict[str, int | None] = {}

    def close(self) -> None:
        self._connection.close()

    def series(self, devices: Collection[str]) -> list[Series]:
        return list(dict.fromkeys(series for series in self.by_id.values() if series.device in devices))

    def device_names(self) -> dict[str, str]:
        """Returns the last name of each device that the records know."""
        recorded = {series.device: series.device_name for series in self.by_id.values()}
        return recorded | {note.device: note.name for note in reversed(self.latest_notes(None, ROOM_KINDS))}

    def limits(self, series: Series) -> LimitHistory:
        if series not in self._limits:
            self._limits[series] = summaries.limits_of(self._connection, series)
        return self._limits[series]

    def first_time(self) -> int | None:
        """Returns the time of the first sample or event. That a room was added is no record yet."""
        first_event = f"SELECT min(time) FROM notes WHERE kind NOT IN {SITE_KINDS}"
        query = f"SELECT min(t) FROM (SELECT min(start) AS t FROM samples UNION {first_event})"
        (start,) = self._connection.execute(query).fetchone()
        return None if start is None else max(int(start), self.kept_from())

    def kept_from(self) -> int:
        """Returns the time before which the records have been deleted for their age, or 0."""
        return int(self._connection.execute("SELECT total(value) FROM counters WHERE name = 'kept from'").fetchone()[0])

    def first_record(self, wanted: Collection[Series]) -> int | None:
        """Returns the start of the first sample of those series. Only the times without summaries are searched."""
        ids = self._ids(wanted)
        if ids not in self._first_starts:
            execute = self._connection.execute
            (first,) = execute(f"SELECT min(start) FROM summaries WHERE series IN ({ids})").fetchone()
            query = f"SELECT start FROM samples WHERE start >= ? AND start < ? AND series IN ({ids}) ORDER BY 1 LIMIT 1"
            for hole in summaries.holes(self._summarised_times(), 0, math.inf if first is None else first):
                if found := execute(query, hole).fetchone():
                    (first,) = found
                    break
            self._first_starts[ids] = first
        return self._first_starts[ids]

    def last_record(self, wanted: Collection[Series], before: float) -> int | None:
        """Returns the end of the last sample of those series that begins before that time."""
        execute = self._connection.execute
        of_series = f"series IN ({self._ids(wanted)})"
        query = f"SELECT max(start + seconds) FROM summaries WHERE {of_series} AND start < ?"
        (last,) = execute(query, (before,)).fetchone()
        query = f"SELECT start + seconds FROM samples WHERE start >= ? AND start < ? AND {of_series}"
        for hole in reversed(list(summaries.holes(self._summarised_times(), last or 0, before))):
            if found := execute(f"{query} ORDER BY start DESC LIMIT 1", hole).fetchone():
                return int(found[0])
        return None if last is None else int(last)

    def has_any_record_at(self, moment: float) -> bool:
        query = "SELECT 1 FROM samples WHERE start BETWEEN :earliest AND :t AND start + seconds > :t"
        values = {"t": moment, "earliest": moment - _LONGEST_SAMPLE}
        return bool(self._connection.execute(f"{query} ORDER BY start DESC LIMIT 1", values).fetchone())

    def rows(self, wanted: Collection[Series], start: float, stop: float) -> Iterator[list[tuple[int, ...]]]:
        """Yields batches of the rows of `samples` that overlap the period, by time, as they are stored."""
        return self._rows(wanted, start, stop, self._first_start(start))

    def _find_first_start(self, moment: float) -> float:
        """Returns the earliest start of the samples that run over that moment.

        The result is the same for all rooms, and takes a day's rows to find, so it is cached.
        """
        query = (
            "SELECT coalesce(min(start), :t) FROM samples WHERE start BETWEEN :earliest AND :t AND start + seconds > :t"
        )
        (start,) = self._connection.execute(query, {"t": moment, "earliest": moment - _LONGEST_SAMPLE}).fetchone()
        return float(start)

    def _rows(
        self, wanted: Collection[Series], start: float, stop: float, first: float
    ) -> Iterator[list[tuple[int, ...]]]:
        query = (
            "SELECT * FROM samples WHERE (start, series, copy) > (?, ?, ?) AND start < ? AND start + seconds > ?"
            f" AND series IN ({self._ids(wanted)}) ORDER BY start, series, copy LIMIT {_BATCH}"
        )
        after = (int(first), -1, 0)
        while rows := self._connection.execute(query, (*after, stop, start)).fetchall():
            yield rows
            after = rows[-1][:3]

    def samples(self, wanted: Collection[Series], start: float, stop: float) -> Iterator[Sample]:
        for rows in self.rows(wanted, start, stop):
            for begin, number, _, seconds, low, mean, high in rows:
                series = self.by_id[number]
                factor = series.factor
                yield Sample(series, begin, begin + seconds, low / factor, mean / factor, high / factor)

    def statistics(self, wanted: Collection[Series], start: float, stop: float) -> Iterator[Sample]:
        """Returns the samples by time within each series. A long period is given in summaries."""
        if stop - start < _SHORTEST_SUMMARISED:
            return self.samples(wanted, start, stop)
        return iter(self.summarised(tuple(wanted), start, stop))

    def _read_summaries(self, wanted: Collection[Series], start: float, stop: float) -> Iterator[Sample]:
        """Yields summaries by time within each series. Those that are not stored yet are made from the samples."""
        done = start
        for begins, ends in summaries.holes(self._stretches(start, stop), start, stop):
            yield from self._stored_summaries(wanted, done, begins)
            first = self._first_start(start) if begins == start else begins
            yield from self._new_summaries(wanted, begins, ends, first)
            done = ends
        yield from self._stored_summaries(wanted, done, stop)

    def _usable_stretches(self, start: float, stop: float) -> list[tuple[int, int]]:
        """Returns the summarised stretches, except those that run over midnight after a change of time zone."""
        query = "SELECT start, stop FROM stretches WHERE start > ? AND stop <= ? ORDER BY start"
        stored = self._connection.execute(query, (start, stop))
        return [(begins, ends) for begins, ends in stored if date.fromtimestamp(begins) == date.fromtimestamp(ends - 1)]

    def _stored_summaries(self, wanted: Collection[Series], start: float, stop: float) -> Iterator[Sample]:
        if start >= stop:
            return
        for series in wanted:
            query = (
                f"SELECT start, seconds, low, mean, high FROM summaries WHERE series IN ({self._ids([series])})"
                " AND start >= ? AND start < ? ORDER BY start, copy"
            )
            yield from _as_samples(series, self._connection.execute(query, (start, stop)).fetchall())

    def _new_summaries(self, wanted: Collection[Series], start: float, stop: float, first: float) -> Iterator[Sample]:
        for rows in self._rows(wanted, start, stop, first):
            by_id: dict[int, list[StoredSample]] = {}
            for begin, number, _, seconds, low, mean, high in rows:
                by_id.setdefault(number, []).append((begin, seconds, low, mean, high))
            for series in wanted:
                own = sorted(row for number, found in by_id.items() if self.by_id[number] == series for row in found)
                yield from _as_samples(series, summaries.summarise(own, series, self.limits(series)))

    def phases(self, device: str, start: float, stop: float) -> list[Phase]:
        """Returns the phases that overlap the period, by time."""
        query = "SELECT device, start, kind, seconds FROM phases WHERE device = :device AND start + seconds > :start"
        earlier = f"{query} AND start < :start - {_LONG_PHASE} AND seconds > {_LONG_PHASE}"
        later = f"{query} AND start >= :start - {_LONG_PHASE} AND start < :stop"
        values = {"device": device, "start": start, "stop": stop}
        return sorted(map(Phase._make, self._connection.execute(f"{earlier} UNION ALL {later}", values)))

    def plant_days(self, device: str, start: float, stop: float) -> list[PlantDay]:
        """Returns the figures of the days that begin in the period."""
        query = "SELECT * FROM plant_days WHERE start >= ? AND start < ? AND device = ? ORDER BY start"
        return list(map(PlantDay._make, self._connection.execute(query, (start, stop, device))))

    def notes(self, device: str, start: float = 0) -> Iterator[Note]:
        """Yields the notes in their order, from `start` on, or from the oldest alarm that was active by then."""
        execute = self._connection.execute
        query = "SELECT coalesce(min(id), 1e18) FROM notes WHERE device = ? AND time >= ?"
        (first,) = execute(query, (device, start)).fetchone()
        query = (
            "SELECT max(id), kind FROM notes WHERE device = ? AND id < ? AND kind IN ('raised', 'cleared') GROUP BY key"
        )
        active_alarms = [number for number, kind in execute(query, (device, first)) if kind == "raised"]
        first = min([first, *active_alarms])
        query = f"SELECT id, {COLUMNS} FROM notes WHERE device = ? AND id >= ? ORDER BY id LIMIT {_BATCH}"
        while rows := execute(query, (device, first)).fetchall():
            yield from (Note.from_row(row[1:]) for row in rows)
            first = rows[-1][0] + 1

    def latest_notes(
        self, device: str | None, kinds: Collection[NoteKind], count: int = -1, before: float | None = None
    ) -> list[Note]:
        """Returns the notes of those kinds, the newest first. Without a device, returns those of all devices."""
        of_device = "1" if device is None else "device = :device"
        listed_kinds = ", ".join(map(repr, kinds))
        query = (
            f"SELECT {COLUMNS} FROM notes WHERE {of_device}"
            f" AND kind IN ({listed_kinds}) AND coalesce(time < :before, 1)"
            " ORDER BY id DESC LIMIT :count"
        )
        found = self._connection.execute(query, {"device": device, "before": before, "count": count})
        return list(map(Note.from_row, found))

    def damage(self) -> list[Note]:
        """Returns each loss that a salvage has noted, the oldest first."""
        return self.latest_notes("", ["damage"])[::-1]

    def _ids(self, wanted: Collection[Series]) -> str:
        """Returns the ids of the series as a list for SQL. A series that was renamed has several."""
        chosen = set(wanted)
        return ", ".join(str(number) for number, series in self.by_id.items() if series in chosen)


def _as_samples(series: Series, rows: Iterable[StoredSample]) -> Iterator[Sample]:
    factor = series.factor
    for start, seconds, low, mean, high in rows:
        yield Sample(series, start, start + seconds, low / factor, mean / factor, high / factor)
