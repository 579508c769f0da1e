"""Carries all that can be read from a damaged database over into a new one. Every call here blocks."""

import contextlib
import json
import sqlite3
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path

from gateway.alarms.problems.stored import PROBLEMS
from gateway.records.store import database, rows
from gateway.records.store.damage import UNACKNOWLEDGED, describe_loss, draft_uri
from gateway.records.store.pages import BTreeEntry, PageFile
from gateway.records.store.shapes import EntryShape, shapes_of_format
from gateway.records.store.state_table import write_state
from gateway.translation.phrases import backup as phrases
from gateway.translation.text import Text

# These tables hold the gateway's state, not records. The gateway does without them, but an outdated row would mislead.
_STATE = ("queue", "standing", "counters", "milestones", "memos")
_MADE_AGAIN = ("summaries", "stretches")
_MAX_SPANS = 5  # More losses than these are noted as one.

Span = tuple[float | None, float | None]  # Records are lost between these times. None is an end that is not known.
_ALL_TIME: Span = (None, None)


def salvage(damaged: Path, new: Path, now: float, kept_as: str, *, may_be_sound: bool = False) -> Text | None:
    """Writes the database `new`, in today's format and with its losses noted in it. Returns the warning.

    For a file that `may_be_sound`, there is none unless a record is lost.
    """
    with contextlib.closing(PageFile(damaged)) as file, contextlib.closing(_open_draft(new)) as connection:
        written_as = file.user_version()
        version = written_as if written_as and written_as <= database.FORMAT else database.FORMAT
        database.migrate(connection, version)
        copying = _Salvage(file, connection, shapes_of_format(version))
        with connection:
            spans = copying.run()
        database.migrate(connection)
        if copying.has_lost_state:
            # This unreadable row stands for the lost ones. The gateway sets it aside, and warns as it would of them.
            with connection:
                write_state(connection, PROBLEMS, f"lost from {kept_as}", "null")
        if may_be_sound and not spans:
            return None
        warning = describe_loss(*_covering_span(spans), now) if spans else phrases.RECORDS_REPAIRED()
        if len(spans) > _MAX_SPANS or _ALL_TIME in spans:
            spans = [_covering_span(spans)]
        with connection:
            for start, stop in spans:
                rows.note_damage(connection, now, start, stop, kept_as)
            connection.execute("DELETE FROM queue WHERE NOT json_valid(payload)")
            connection.execute("UPDATE notes SET details = '{}' WHERE NOT json_valid(details)")
            write_state(connection, UNACKNOWLEDGED, kept_as, json.dumps(warning))
    return warning


def _open_draft(path: Path) -> sqlite3.Connection:
    connection = sqlite3.connect(draft_uri(path), uri=True)
    connection.executescript("PRAGMA journal_mode = MEMORY; PRAGMA synchronous = OFF; PRAGMA temp_store = MEMORY")
    return connection


class _Salvage:
    def __init__(self, file: PageFile, connection: sqlite3.Connection, shapes: dict[str, EntryShape]) -> None:
        self._file = file
        self._connection = connection
        self._shapes = shapes
        self._holes: dict[str, list[Span]] = {}  # Each damaged table and index has an entry.
        self._series_index: list[BTreeEntry] = []

    @property
    def has_lost_state(self) -> bool:
        """Returns whether an alarm, a pause or an approval may be among what could not be read."""
        return "memos" in self._holes

    def run(self) -> list[Span]:
        """Copies every table, and returns the spans in which records are lost."""
        schema = (entry.values for entry in self._file.tree(1) if entry and entry.classes.startswith("tttn"))
        roots = {name: int(root) for _, name, _, root, *_ in schema}
        for name, shape in self._shapes.items():
            entries = self._file.tree(roots[name]) if name in roots else [None]
            self._keep(shape, self._noting_holes(shape, entries))
        self._keep_stray_pages()
        if "series" in self._holes:
            self._rebuild_series()
        tables = (name for name in self._holes if not self._shapes[name].is_index)
        return [span for name in tables if name not in (*_STATE, *_MADE_AGAIN) for span in self._holes[name]]

    def _noting_holes(self, shape: EntryShape, entries: Iterable[BTreeEntry | None]) -> Iterator[BTreeEntry]:
        """Yields the sound entries, and notes the span of each hole between them."""
        before: BTreeEntry | None = None
        is_in_hole = False
        for entry in entries:
            if entry is None or not shape.fits(entry):
                is_in_hole = True
                continue
            if is_in_hole:
                self._holes.setdefault(shape.name, []).append(_span_between(shape, before, entry))
            before = entry
            is_in_hole = False
            yield entry
        if is_in_hole:
            self._holes.setdefault(shape.name, []).append(_span_between(shape, before, None))

    def _keep(self, shape: EntryShape, entries: Iterable[BTreeEntry]) -> None:
        for width, alike in groupby(entries, lambda entry: len(entry.values)):
            if shape.is_index and shape.table == "series":
                self._series_index += alike
            elif not shape.is_index and shape.name not in _MADE_AGAIN:
                self._insert(shape, width, alike)

    def _insert(self, shape: EntryShape, width: int, entries: Iterable[BTreeEntry]) -> None:
        columns = [f'"{column}"' for column in shape.columns[:width]]
        marks = ", ".join("?" * len(columns))
        insert = f"INSERT OR IGNORE INTO {shape.name} ({', '.join(columns)}) VALUES ({marks})"
        self._connection.executemany(insert, map(shape.row, entries))

    def _keep_stray_pages(self) -> None:
        """Keeps each page that fits only one damaged table. Pages below a lost one do not say whose they are."""
        damaged = [self._shapes[name] for name in self._holes]
        if not damaged:
            return
        for entries in self._file.stray_pages():
            fitting = [shape for shape in damaged if entries and _could_be_of(shape, entries[0])]
            if len(fitting) == 1 and fitting[0].name not in _STATE:
                self._keep(fitting[0], filter(fitting[0].fits, entries))

    def _rebuild_series(self) -> None:
        """Restores the table `series` from its index, which holds the essentials a second time.

        One page of that table gives all the readings their meaning.
        """
        self._connection.executemany(
            "INSERT OR IGNORE INTO series (device, key, name, unit, decimals, id, device_name)"
            " VALUES (:device, :key, :name, :unit, :decimals, :id, :device)",
            [
                dict(zip(("device", "key", "name", "unit", "decimals", "id"), entry.values, strict=True))
                for entry in self._series_index
            ],
        )
        # A new series would get a lost one's id, and with it another room's readings.
        self._holes["series"] = []
        for shape in self._shapes.values():
            if "series" in shape.columns and not shape.is_index:
                unknown = f"DELETE FROM {shape.name} WHERE series NOT IN (SELECT id FROM series)"
                if self._connection.execute(unknown).rowcount:
                    self._holes["series"] = [_ALL_TIME]


def _span_between(shape: EntryShape, before: BTreeEntry | None, after: BTreeEntry | None) -> Span:
    """Returns the time of the rows that are lost between two entries. Only a table in the order of time shows it."""
    in_order = shape.columns if shape.has_rowid else shape.columns[:1]
    column = next((name for name in in_order if name in ("start", "time")), None)
    if column is None:
        return _ALL_TIME
    first = dict(zip(shape.columns, before.values, strict=False)) if before else None
    last = dict(zip(shape.columns, after.values, strict=False)) if after else None
    start = first[column] if first else None
    stop = last[column] + (last.get("seconds") or 0) if last else None
    if start is not None and stop is not None and stop < start:
        return stop, start
    return start, stop


def _could_be_of(shape: EntryShape, entry: BTreeEntry) -> bool:
    """Returns True if the entry may belong to the table or index.

    Samples and summaries look alike, but a time is far greater than the number of a series.
    """
    if not shape.fits(entry):
        return False
    row = dict(zip(shape.columns, entry.values, strict=False))
    if "series" in row and "start" in row:
        return bool(row["series"] < row["start"])
    return True


def _covering_span(spans: list[Span]) -> Span:
    starts = [start for start, _ in spans if start is not None]
    stops = [stop for _, stop in spans if stop is not None]
    first = min(starts) if len(starts) == len(spans) else None
    last = max(stops) if len(stops) == len(spans) else None
    return first, last
