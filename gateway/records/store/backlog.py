"""The records that wait to be stored, and writing them."""

import os
import sqlite3
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import partial
from typing import Any

from gateway.config.schema import HistoryConfig
from gateway.records.store import database, rows, summaries, upkeep
from gateway.records.store.notes import Note
from gateway.records.store.rows import LimitsRow, Phase, Sample
from gateway.records.store.store import Store
from gateway.system.clock import Clock

Row = Sample | Note | LimitsRow | Phase
_ADDERS: dict[type[Row], Callable[[sqlite3.Connection, Any, int], None]] = {
    Sample: rows.add_samples,
    Note: rows.add_notes,
    LimitsRow: rows.add_limits,
    Phase: rows.add_phases,
}
_MOST_UNSAVED = 20_000  # rows of each kind, while the disk fails
_COUNTED_EVERY = 1200  # the count of recorded seconds has a page of the card to itself
_SUMMARISING_TAKES = 0.25  # of each second, while summaries are missing


@dataclass
class _Batch:
    rows: dict[type[Row], list[Row]] = field(default_factory=lambda: {kind: [] for kind in _ADDERS})
    ends_run: bool = False  # the clock stepped after these rows
    move: tuple[float, float, int] | None = None  # the times of the run's rows, and the step that corrects them


class Backlog:
    """A fault of the disk is the store's to handle. Any other costs only its own rows, and is kept in `crash`."""

    def __init__(self, store: Store, config: HistoryConfig, clock: Clock) -> None:
        self.crash: Exception | None = None
        self.is_summarised = False
        self._store = store
        self._config = config
        self._clock = clock
        self._token = int.from_bytes(os.urandom(7))  # it tells this run from the one that wrote last
        self._batches = [_Batch()]
        self._counts = dict.fromkeys(_ADDERS, 0)
        self._saving = 0, 0  # batches and seconds
        self._counted_until = clock.monotonic()
        self._summarised_before = date.min
        self._is_due = False
        store.persistables.append(self)

    def add(self, row: Row) -> None:
        if self._counts[type(row)] < _MOST_UNSAVED:
            self._counts[type(row)] += 1
            self._batches[-1].rows[type(row)].append(row)

    def end_run(self, move: tuple[float, float, int] | None) -> None:
        self._batches[-1].ends_run = True
        self._batches[-1].move = move
        self._batches.append(_Batch())

    def save_soon(self) -> None:
        self._is_due = True
        self._store.save_soon()

    def load(self, connection: sqlite3.Connection) -> None:
        pass

    def loaded(self, found: None) -> None:
        self.is_summarised = False  # a repaired file has no summaries

    def unsaved(self) -> Callable[[sqlite3.Connection], None] | None:
        if not self._is_due:
            return None
        if self._batches[-1] != _Batch():
            self._batches.append(_Batch())
        batches = self._batches[:-1]
        seconds = int(self._clock.monotonic() - self._counted_until)
        seconds = seconds if seconds >= _COUNTED_EVERY else 0
        self._saving = (len(batches), seconds)
        self._is_due = False
        return partial(self._write, batches, seconds, self._clock.now())

    def saved(self) -> None:
        count, seconds = self._saving
        del self._batches[:count]
        self._counts = {kind: sum(len(batch.rows[kind]) for batch in self._batches) for kind in _ADDERS}
        self._counted_until += seconds

    def not_saved(self) -> None:
        self._is_due = True

    def _write(self, batches: list[_Batch], seconds: int, now: float, connection: sqlite3.Connection) -> None:
        for batch in batches:
            for kind in (kind for kind in _ADDERS if batch.rows[kind]):
                self._attempt(connection, self._add_rows, kind, batch.rows[kind])
            if batch.ends_run:
                self._attempt(connection, self._end_run, batch.move)
        if seconds:
            self._attempt(connection, upkeep.advance_and_prune, seconds, now, self._config.keep)
        self._attempt(connection, self._summarise, now)

    def _add_rows(self, connection: sqlite3.Connection, kind: type[Row], found: list[Row]) -> None:
        _ADDERS[kind](connection, found, upkeep.run_number(connection, self._token))

    def _end_run(self, connection: sqlite3.Connection, move: tuple[float, float, int] | None) -> None:
        run = upkeep.run_number(connection, self._token)
        new_run = upkeep.begin_run(connection, self._token)
        if move:
            upkeep.move_run(connection, run, new_run, *move)
            self.is_summarised = False

    def _summarise(self, connection: sqlite3.Connection, now: float) -> None:
        """Once a day, because it writes a page of the card for each series."""
        day = date.fromtimestamp(now - 2 * self._config.interval)
        if day != self._summarised_before or not self.is_summarised:
            self._summarised_before, self.is_summarised = day, True  # so that a crash comes again only tomorrow
            midnight = datetime(day.year, day.month, day.day).timestamp()
            self.is_summarised = summaries.catch_up(connection, midnight, _SUMMARISING_TAKES)

    def _attempt(self, connection: sqlite3.Connection, work: Callable[..., None], *arguments: Any) -> None:
        if not connection.in_transaction:
            connection.execute("BEGIN")  # or releasing the savepoint would commit
        connection.execute("SAVEPOINT records")
        try:
            work(connection, *arguments)
        except Exception as error:
            if isinstance(error, OSError | sqlite3.OperationalError) or database.is_damage(error):
                raise
            connection.execute("ROLLBACK TO records")
            self.crash = error
        connection.execute("RELEASE records")
