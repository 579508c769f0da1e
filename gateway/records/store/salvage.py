"""Carrying over all that can be read from a damaged database into a new one. Every call here blocks."""

import contextlib
import json
import sqlite3
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path

from gateway.records.store import database, rows
from gateway.records.store.damage import UNACKNOWLEDGED, describe_loss, draft_uri
from gateway.records.store.pages import BTreeEntry, PageFile
from gateway.records.store.shapes import Shape, shapes_of_format
from gateway.records.store.state_table import write_state
from gateway.translation.phrases import backup as words
from gateway.translation.text import Text

# These hold the gateway's state, not records. It does without them, whereas an outdated row would mislead it.
_STATE = ("queue", "standing", "counters", "milestones", "memos")
_MADE_AGAIN = ("summaries", "stretches")
_MOST_SPANS = 5  # more are named as one

Span = tuple[float | None, float | None]
_ALL_TIME: Span = (None, None)


def salvage(damaged: Path, new: Path, now: float, kept_as: str, *, may_be_sound: bool = False) -> Text | None:
    """Writes the database `new`, in today's format and with its losses noted in it. It returns the warning.

    For a file that `may_be_sound`, there is none unless a record is lost.
    """
    with contextlib.closing(PageFile(damaged)) as file, contextlib.closing(_open_draft(new)) as connection:
        written_as = file.user_version()
        version = written_as if written_as and written_as <= database.FORMAT else database.FORMAT
        database.migrate(connection, version)
        with connection:
            spans = _Salvage(file, connection, shapes_of_format(version)).run()
        database.migrate(connection)
        if may_be_sound and not spans:
            return None
        warning = describe_loss(*_whole(spans), now) if spans else words.RECORDS_REPAIRED()
        with connection:
            for start, stop in [_whole(spans)] if len(spans) > _MOST_SPANS or _ALL_TIME in spans else spans:
                rows.note_damage(connection, now, start, stop, kept_as)
            connection.execute("DELETE FROM memos WHERE NOT json_valid(value)")
            connection.execute("DELETE FROM queue WHERE NOT json_valid(payload)")
            connection.execute("UPDATE notes SET details = '{}' WHERE NOT json_valid(details)")
            write_state(connection, UNACKNOWLEDGED, kept_as, json.dumps(warning))
    return warning


def _open_draft(path: Path) -> sqlite3.Connection:
    connection = sqlite3.connect(draft_uri(path), uri=True)
    connection.executescript("PRAGMA journal_mode = MEMORY; PRAGMA synchronous = OFF; PRAGMA temp_store = MEMORY")
    return connection


class _Salvage:
    def __init__(self, file: PageFile, connection: sqlite3.Connection, shapes: dict[str, Shape]) -> None:
        self._file = file
        self._connection = connection
        self._shapes = shapes
        self._holes: dict[str, list[Span]] = {}  # of each damaged table and index
        self._series_index: list[BTreeEntry] = []

    def run(self) -> list[Span]:
        schema = (entry.values for entry in self._file.tree(1) if entry and entry.classes.startswith("tttn"))
        roots = {name: int(root) for _, name, _, root, *_ in schema}
        for name, shape in self._shapes.items():
            self._keep(shape, self._noting_holes(shape, self._file.tree(roots[name]) if name in roots else [None]))
        self._keep_stray_pages()
        if "series" in self._holes:
            self._rebuild_series()
        tables = (name for name in self._holes if not self._shapes[name].is_index)
        return [span for name in tables if name not in (*_STATE, *_MADE_AGAIN) for span in self._holes[name]]

    def _noting_holes(self, shape: Shape, entries: Iterable[BTreeEntry | None]) -> Iterator[BTreeEntry]:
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

    def _keep(self, shape: Shape, entries: Iterable[BTreeEntry]) -> None:
        for width, alike in groupby(entries, lambda entry: len(entry.values)):
            if shape.is_index and shape.table == "series":
                self._series_index += alike
            elif not shape.is_index and shape.name not in _MADE_AGAIN:
                self._insert(shape, width, alike)

    def _insert(self, shape: Shape, width: int, entries: Iterable[BTreeEntry]) -> None:
        columns = [f'"{column}"' for column in shape.columns[:width]]
        marks = ", ".join("?" * len(columns))
        insert = f"INSERT OR IGNORE INTO {shape.name} ({', '.join(columns)}) VALUES ({marks})"
        self._connection.executemany(insert, map(shape.row, entries))

    def _keep_stray_pages(self) -> None:
        """Pages below a lost one do not say whose they are. One is kept if it fits only one damaged table."""
        damaged = [self._shapes[name] for name in self._holes]
        for entries in self._file.stray_pages() if damaged else ():
            fitting = [shape for shape in damaged if entries and _could_be_of(shape, entries[0])]
            if len(fitting) == 1 and fitting[0].name not in _STATE:
                self._keep(fitting[0], filter(fitting[0].fits, entries))

    def _rebuild_series(self) -> None:
        """One page of this table gives all readings their meaning. Its index holds the essentials a second time."""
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


def _span_between(shape: Shape, before: BTreeEntry | None, after: BTreeEntry | None) -> Span:
    """Only a table that is in the order of time shows when the rows of a hole were made."""
    in_order = shape.columns if shape.has_rowid else shape.columns[:1]
    column = next((name for name in in_order if name in ("start", "time")), None)
    if column is None:
        return _ALL_TIME
    first = dict(zip(shape.columns, before.values, strict=False)) if before else None
    last = dict(zip(shape.columns, after.values, strict=False)) if after else None
    start = first[column] if first else None
    stop = last[column] + (last.get("seconds") or 0) if last else None
    return (stop, start) if start is not None and stop is not None and stop < start else (start, stop)


def _could_be_of(shape: Shape, entry: BTreeEntry) -> bool:
    """Samples and summaries look alike, but a time is far greater than the number of a series."""
    if not shape.fits(entry):
        return False
    row = dict(zip(shape.columns, entry.values, strict=False))
    return not {"series", "start"} <= row.keys() or bool(row["series"] < row["start"])


def _whole(spans: list[Span]) -> Span:
    starts = [start for start, _ in spans if start is not None]
    stops = [stop for _, stop in spans if stop is not None]
    return min(starts) if len(starts) == len(spans) else None, max(stops) if len(stops) == len(spans) else None
