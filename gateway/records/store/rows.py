"""The rows of the records, and writing them. The functions block.

A `run` is the number that `maintenance.run_number` gave. With 0, no step of the clock ever moves the rows.
"""

import sqlite3
from collections.abc import Collection, Iterable, Mapping
from typing import Literal, NamedTuple

from gateway.records.store.damage import describe_loss
from gateway.records.store.notes import COLUMNS, Note, NoteKind

# "nonstop" is a run of the compressor that is long enough to be the cause of an excursion.
PhaseKind = Literal["defrost", "standby", "door", "nonstop"]


class Series(NamedTuple):
    """One recorded measurement or setpoint of one device."""

    device: str
    key: str
    name: str
    unit: str
    decimals: int
    target_of: str | None  # A setpoint has the key of its measurement here, or "". A measurement has None.
    device_name: str

    @property
    def factor(self) -> int:
        """Returns the factor that turns a value into the whole number that is stored."""
        return int(10 ** (self.decimals + 1))


class Sample(NamedTuple):
    """A series' lowest, mean and highest value in one interval."""

    series: Series
    start: int
    stop: int
    low: float
    mean: float
    high: float


class LimitsRow(NamedTuple):
    """The alarm limits of one measurement from `time` on."""

    device: str
    key: str
    time: int
    low: float | None
    high: float | None
    of_gateway: bool = False  # Otherwise the limits are the controller's.

    @property
    def bounds(self) -> tuple[float | None, float | None]:
        return self.low, self.high

    @property
    def has_any_limit(self) -> bool:
        return self.low is not None or self.high is not None

    def side(self, value: float) -> int:
        """Returns 1 for a value above the limits, -1 for one below them, and 0 for one within."""
        is_above = self.high is not None and value > self.high
        is_below = self.low is not None and value < self.low
        return is_above - is_below

    def on_side(self, side: int) -> float | None:
        return self.high if side > 0 else self.low


class Phase(NamedTuple):
    """A time in which a room was in one state, such as a defrost."""

    device: str
    start: int
    kind: PhaseKind
    seconds: int

    @property
    def stop(self) -> int:
        return self.start + self.seconds


class KnownProblems(NamedTuple):
    """The device and the name of each problem that the gateway knew at a time when it had lost others."""

    time: float
    names: frozenset[tuple[str | None, str]]


class RoomsOutOfUse(NamedTuple):
    """The devices that were out of use when the gateway loaded its stored state."""

    time: float
    beginnings: Mapping[str, Note]  # Each device has the note of how that began.


class PlantDay(NamedTuple):
    """The figures of one plant on one day. None is a figure that the model cannot give."""

    start: int  # The day begins at this local midnight.
    device: str
    seconds: float  # The controller was read for so long.
    compressor_starts: int | None = None
    compressor_seconds: float | None = None
    defrosts: int | None = None
    defrost_seconds: float | None = None
    door_openings: int | None = None
    door_seconds: float | None = None

    @classmethod
    def with_figures(cls, start: int, device: str, seconds: float, figures: Mapping[str, float]) -> "PlantDay":
        """Returns a day whose figures are given by the names of their fields."""
        return cls._make([start, device, seconds, *(figures.get(name) for name in cls._fields[3:])])

    @property
    def compressor_share(self) -> float | None:
        """Returns the compressor's running time in percent of the time in which the controller was read."""
        if self.compressor_seconds is None or not self.seconds:
            return None
        return 100 * self.compressor_seconds / self.seconds

    def plus(self, other: "PlantDay | None") -> "PlantDay":
        """Returns this day with the other's figures added. A sum is None only if both of its figures are."""
        if other is None:
            return self
        pairs = zip(self[2:], other[2:], strict=True)
        sums = [added if own is None else own + (added or 0) for own, added in pairs]
        return PlantDay._make([self.start, self.device, *sums])


def add_limits(connection: sqlite3.Connection, all_limits: Iterable[LimitsRow], run: int = 0) -> None:
    """Stores the limits that differ from those in force at their time."""
    for device, key, time, low, high, of_gateway in all_limits:
        table = "gateway_limits" if of_gateway else "limits"
        query = f"SELECT low, high FROM {table} WHERE device = ? AND key = ? AND time <= ? ORDER BY time DESC LIMIT 1"
        in_force = connection.execute(query, (device, key, time)).fetchone() or (None, None)
        if in_force != (low, high):
            insert = f"INSERT OR REPLACE INTO {table} VALUES (?, ?, ?, ?, ?, ?)"
            connection.execute(insert, (device, key, time, low, high, run))


def add_phases(connection: sqlite3.Connection, phases: Iterable[Phase], run: int = 0) -> None:
    """Stores the phases. One that goes on is written again as it grows."""
    connection.executemany("INSERT OR REPLACE INTO phases VALUES (?, ?, ?, ?, ?)", ((*each, run) for each in phases))


def add_notes(connection: sqlite3.Connection, notes: Iterable[Note], run: int = 0) -> None:
    query = f"INSERT INTO notes ({COLUMNS}, run) VALUES (?, ?, ?, ?, ?, ?, ?, ?)"
    connection.executemany(query, ((*note.as_row(), run) for note in notes))


def last_notes(connection: sqlite3.Connection, kinds: Collection[NoteKind], device: str | None = None) -> list[Note]:
    """Returns the last note of those kinds for each device and key."""
    of_device = "1" if device is None else "device = :device"
    listed_kinds = ", ".join(map(repr, kinds))
    last = f"SELECT max(id) FROM notes WHERE {of_device} AND kind IN ({listed_kinds}) GROUP BY device, key"
    found = connection.execute(f"SELECT {COLUMNS} FROM notes WHERE id IN ({last})", {"device": device})
    return list(map(Note.from_row, found))


def end_lost_alarms(connection: sqlite3.Connection, known_problems: Iterable[KnownProblems], run: int = 0) -> None:
    """Notes each alarm as no longer watched that has no end in the records, and that the gateway does not know."""
    for time, known in known_problems:
        unended = [note for note in last_notes(connection, ["raised", "cleared"]) if note.kind == "raised"]
        lost = [note for note in unended if (note.device, note.key) not in known]
        add_notes(connection, [note._replace(time=time, kind="cleared", reason="removed") for note in lost], run)


def align_out_of_use(connection: sqlite3.Connection, known: Iterable[RoomsOutOfUse], run: int = 0) -> None:
    """Notes each end and beginning of a time out of use that the records have missed, as while they were off."""
    for time, beginnings in known:
        noted = {note.device for note in last_notes(connection, ["pause"]) if note.out_of_use and note.seconds}
        ends = [Note(time, device, "pause", out_of_use=True) for device in sorted(noted - beginnings.keys())]
        add_notes(connection, ends + [note for device, note in beginnings.items() if device not in noted], run)


def note_damage(
    connection: sqlite3.Connection, time: float, lost_from: float | None, lost_until: float | None, kept_as: str
) -> None:
    """Stores the note of a loss. An end of the loss that is not known is None."""
    loss = describe_loss(lost_from, lost_until, time)
    add_notes(connection, [Note(time, "", "damage", kept_as, text=loss, lost=[lost_from or 0, lost_until or time])])


def add_plant_days(connection: sqlite3.Connection, days: Iterable[PlantDay]) -> None:
    """Adds the figures to those that each day has already."""
    sums = ", ".join(f"{n} = coalesce({n} + excluded.{n}, {n}, excluded.{n})" for n in PlantDay._fields[2:])
    connection.executemany(
        f"INSERT INTO plant_days VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (start, device) DO UPDATE SET {sums}",
        days,
    )


def add_samples(connection: sqlite3.Connection, samples: Iterable[Sample], run: int = 0) -> None:
    """Stores the samples, and never overwrites one: a clock that ran twice over a time gives a second row for it."""
    ids: dict[Series, int] = {}
    starts: set[int] = set()
    for series, start, stop, low, mean, high in samples:
        starts.add(start)
        if series not in ids:
            ids[series] = series_id(connection, series)
        factor = series.factor
        connection.execute(
            "INSERT INTO samples SELECT :start, :id, max(:run, coalesce(max(copy) + 1, 0)), :seconds, :low, :mean,"
            " :high FROM samples WHERE start = :start AND series = :id",
            {
                "start": start,
                "id": ids[series],
                "run": run,
                "seconds": stop - start,
                "low": round(low * factor),
                "mean": round(mean * factor),
                "high": round(high * factor),
            },
        )
    if starts:
        drop_summaries(connection, min(starts), max(starts))


def drop_summaries(connection: sqlite3.Connection, first: float, last: float) -> None:
    """Deletes the summaries of every stretch that holds a time from `first` to `last`, whose samples have changed."""
    before = "SELECT coalesce(max(start), 0) FROM stretches WHERE start <= :first"
    query = f"SELECT min(start), max(stop) FROM stretches WHERE start BETWEEN ({before}) AND :last AND stop > :first"
    start, stop = connection.execute(query, {"first": first, "last": last}).fetchone()
    if start is not None:
        every_series = "series IN (SELECT id FROM series)"  # This condition makes SQLite use the primary key.
        connection.execute(f"DELETE FROM summaries WHERE {every_series} AND start >= ? AND start < ?", (start, stop))
        connection.execute("DELETE FROM stretches WHERE start >= ? AND start < ?", (start, stop))


def series_id(connection: sqlite3.Connection, series: Series) -> int:
    """Returns the id of a series, after storing the series if it is new or has changed."""
    connection.execute(
        "INSERT INTO series VALUES (NULL, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (device, key, name, unit, decimals)"
        " DO UPDATE SET target_of = excluded.target_of WHERE target_of IS NOT excluded.target_of",
        series,
    )
    connection.execute(
        "UPDATE series SET device_name = :name WHERE device = :device AND device_name != :name",
        {"name": series.device_name, "device": series.device},
    )
    query = "SELECT id FROM series WHERE device = ? AND key = ? AND name = ? AND unit = ? AND decimals = ?"
    identity = (series.device, series.key, series.name, series.unit, series.decimals)
    return int(connection.execute(query, identity).fetchone()[0])
