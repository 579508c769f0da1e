"""The rows of the records, and writing them. The functions block."""

import sqlite3
from collections.abc import Iterable
from typing import Literal, NamedTuple

Kind = Literal["raised", "cleared", "write", "clock"]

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


class Note(NamedTuple):
    time: float
    device: str  # "" for the gateway itself
    kind: Kind
    key: str
    code: str
    text: str


def add_notes(connection: sqlite3.Connection, notes: Iterable[Note]) -> None:
    connection.executemany("INSERT INTO notes VALUES (NULL, ?, ?, ?, ?, ?, ?)", notes)


def add_samples(connection: sqlite3.Connection, samples: Iterable[Sample]) -> None:
    """Never overwrites: a clock that was set back gives a second row for the same time."""
    ids: dict[Series, int] = {}
    for series, start, stop, *values in samples:
        if series not in ids:
            ids[series] = _series_id(connection, series)
        connection.execute(
            "INSERT INTO samples SELECT :start, :id, count(*), :seconds, :low, :mean, :high"
            " FROM samples WHERE start = :start AND series = :id",
            {"start": start, "id": ids[series], "seconds": stop - start}
            | {name: round(value * series.factor) for name, value in zip(Sample._fields[3:], values, strict=True)},
        )


def _series_id(connection: sqlite3.Connection, series: Series) -> int:
    connection.execute("INSERT OR IGNORE INTO series VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", series)
    connection.execute(
        "UPDATE series SET device_name = :name WHERE device = :device AND device_name != :name",
        {"name": series.device_name, "device": series.device},
    )
    query = "SELECT id FROM series WHERE device = ? AND key = ? AND name = ? AND unit = ? AND decimals = ?"
    return int(connection.execute(query, series[:5]).fetchone()[0])


def advance_and_prune(connection: sqlite3.Connection, seconds: float, now: float, keep: float) -> None:
    """A record goes only when the clock says it is older than `keep`, and as long was recorded after it.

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
    connection.execute(
        "DELETE FROM notes WHERE time < :t AND (kind != 'raised' OR EXISTS (SELECT 1 FROM notes AS later"
        " WHERE later.device = notes.device AND later.id > notes.id AND later.key = notes.key"
        " AND later.kind = 'cleared' AND later.time < :t))",
        {"t": cutoff},
    )
