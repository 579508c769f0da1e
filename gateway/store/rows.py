"""The rows of the records, and writing them. The functions block."""

import json
import sqlite3
from collections.abc import Iterable
from typing import Literal, NamedTuple

Kind = Literal["raised", "cleared", "write", "change", "clock", "damage"]
PhaseKind = Literal["defrost", "standby"]

_MILESTONE_EVERY = 3600


class Series(NamedTuple):
    device: str
    key: str
    name: str
    unit: str
    decimals: int
    target_of: str | None  # for a setpoint: the key of its measurement, or ""
    device_name: str

    @property
    def factor(self) -> int:
        return int(10 ** (self.decimals + 1))


class Sample(NamedTuple):
    series: Series
    start: int
    stop: int
    low: float
    mean: float
    high: float
    outside: float = 0  # seconds beyond the alarm limits; only `Records.course` works it out


class Note(NamedTuple):
    time: float
    device: str  # "" for the gateway itself
    kind: Kind
    key: str
    code: str
    text: str


class Limits(NamedTuple):
    device: str
    key: str
    time: int
    low: float | None
    high: float | None

    def exclude(self, value: float) -> bool:
        return (self.low is not None and value < self.low) or (self.high is not None and value > self.high)


class Phase(NamedTuple):
    device: str
    start: int
    kind: PhaseKind
    seconds: int


def add_limits(connection: sqlite3.Connection, all_limits: Iterable[Limits]) -> None:
    """Only those that are news."""
    query = "SELECT low, high FROM limits WHERE device = ? AND key = ? AND time <= ? ORDER BY time DESC LIMIT 1"
    for limits in all_limits:
        if connection.execute(query, limits[:3]).fetchone() != limits[3:]:
            connection.execute("INSERT OR REPLACE INTO limits VALUES (?, ?, ?, ?, ?)", limits)


def add_phases(connection: sqlite3.Connection, phases: Iterable[Phase]) -> None:
    """One that goes on is written again as it grows."""
    connection.executemany("INSERT OR REPLACE INTO phases VALUES (?, ?, ?, ?)", phases)


def add_notes(connection: sqlite3.Connection, notes: Iterable[Note]) -> None:
    connection.executemany("INSERT INTO notes VALUES (NULL, ?, ?, ?, ?, ?, ?)", notes)


def note_damage(
    connection: sqlite3.Connection, time: float, lost_from: float | None, lost_until: float | None, kept_as: str
) -> None:
    """An end of the loss that is not known is None."""
    details = json.dumps({"start": lost_from, "stop": lost_until, "file": kept_as})
    add_notes(connection, [Note(time, "", "damage", "", "", details)])


def add_samples(connection: sqlite3.Connection, samples: Iterable[Sample]) -> None:
    """Never overwrites: a clock that was set back gives a second row for the same time."""
    ids: dict[Series, int] = {}
    starts: set[int] = set()
    for series, start, stop, *values, _ in samples:
        starts.add(start)
        if series not in ids:
            ids[series] = _series_id(connection, series)
        connection.execute(
            "INSERT INTO samples SELECT :start, :id, count(*), :seconds, :low, :mean, :high"
            " FROM samples WHERE start = :start AND series = :id",
            {"start": start, "id": ids[series], "seconds": stop - start}
            | {name: round(value * series.factor) for name, value in zip(Sample._fields[3:6], values, strict=True)},
        )
    for start in starts:  # after the clock was set back, its stretch may have summaries already
        query = "SELECT * FROM stretches WHERE start <= ? ORDER BY start DESC LIMIT 1"
        if (stretch := connection.execute(query, (start,)).fetchone()) and start < stretch[1]:
            _drop_summaries(connection, *stretch)


def _drop_summaries(connection: sqlite3.Connection, start: float, stop: float) -> None:
    every_series = "series IN (SELECT id FROM series)"  # so that the key is used
    connection.execute(f"DELETE FROM summaries WHERE {every_series} AND start >= ? AND start < ?", (start, stop))
    connection.execute("DELETE FROM stretches WHERE start >= ? AND start < ?", (start, stop))


def _series_id(connection: sqlite3.Connection, series: Series) -> int:
    connection.execute("INSERT OR IGNORE INTO series VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", series)
    connection.execute(
        "UPDATE series SET device_name = :name WHERE device = :device AND device_name != :name",
        {"name": series.device_name, "device": series.device},
    )
    query = "SELECT id FROM series WHERE device = ? AND key = ? AND name = ? AND unit = ? AND decimals = ?"
    return int(connection.execute(query, series[:5]).fetchone()[0])


def advance_and_prune(connection: sqlite3.Connection, seconds: float, now: float, keep: float) -> None:
    """A record is deleted only when it is older than `keep` both by the clock and by the time recorded since.

    So a clock that jumps ahead prunes nothing.
    """
    (before,) = connection.execute("SELECT total(value) FROM counters WHERE name = 'recorded'").fetchone()
    recorded = round(before + seconds)
    connection.execute("INSERT OR REPLACE INTO counters VALUES ('recorded', ?)", (recorded,))
    if before // _MILESTONE_EVERY == recorded // _MILESTONE_EVERY:
        return
    connection.execute("INSERT OR REPLACE INTO milestones VALUES (?, ?)", (recorded, round(now)))
    # The earliest of all later milestones: one that was set under a wrong clock then counts for nothing.
    (earliest,) = connection.execute(
        "SELECT min(time) FROM milestones WHERE recorded >= (SELECT max(recorded) FROM milestones WHERE recorded <= ?)",
        (recorded - keep,),
    ).fetchone()
    if earliest is None:
        return
    cutoff = min(earliest, now - keep)
    connection.execute("DELETE FROM samples WHERE start < :t AND start + seconds <= :t", {"t": cutoff})
    if stop := connection.execute("SELECT max(stop) FROM stretches WHERE start < ?", (cutoff,)).fetchone()[0]:
        _drop_summaries(connection, 0, stop)
    connection.execute("DELETE FROM phases WHERE start + seconds < ?", (cutoff,))
    connection.execute(
        "DELETE FROM notes WHERE time < :t AND (kind != 'raised' OR EXISTS (SELECT 1 FROM notes AS later"
        " WHERE later.device = notes.device AND later.id > notes.id AND later.key = notes.key"
        " AND later.kind = 'cleared' AND later.time < :t))",
        {"t": cutoff},
    )
