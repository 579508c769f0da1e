"""The records that wait to be stored, and writing them."""

import logging
import os
import sqlite3
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import partial
from typing import Any, NamedTuple

from gateway.config.schema import HistoryConfig
from gateway.records.store import database, maintenance, rows, site_changes, summaries, unsent
from gateway.records.store.notes import Note
from gateway.records.store.record_feed import RecordFeed
from gateway.records.store.rows import KnownProblems, LimitsRow, Phase, RoomsOutOfUse, Sample
from gateway.records.store.site_changes import RoomSeries, SiteRooms
from gateway.records.store.store import Store
from gateway.records.store.transaction import SqlWrite
from gateway.records.store.unsent import Place
from gateway.system.clock import Clock

log = logging.getLogger(__name__)

RecordRow = SiteRooms | RoomSeries | Sample | KnownProblems | RoomsOutOfUse | Note | LimitsRow | Phase
_INSERTERS: dict[type[RecordRow], Callable[[sqlite3.Connection, Any, int], None]] = {
    SiteRooms: site_changes.note_rooms,
    RoomSeries: site_changes.note_series,
    Sample: rows.add_samples,
    KnownProblems: rows.end_lost_alarms,  # A lost alarm must end before the note that raises it again.
    RoomsOutOfUse: rows.align_out_of_use,
    Note: rows.add_notes,
    LimitsRow: rows.add_limits,
    Phase: rows.add_phases,
}
_MAX_UNSAVED = 20_000  # So many rows of each kind are kept in memory while the disk fails.
_COUNTED_EVERY = 1200  # The count of recorded seconds is written seldom, since it has a page of the card to itself.
_SUMMARISING_TAKES = 0.25  # This share of each second goes to summaries while some are missing.


class TimeCorrection(NamedTuple):
    """The step of the clock that corrects a run's rows, whose times lie from `first` to `last`."""

    first: float
    last: float
    step: int


@dataclass
class _Batch:
    rows: dict[type[RecordRow], list[RecordRow]] = field(default_factory=lambda: {kind: [] for kind in _INSERTERS})
    ends_run: bool = False  # The clock stepped after these rows.
    correction: TimeCorrection | None = None


class Backlog:
    """Holds the rows of the records until the store has saved them.

    The store handles a fault of the disk. Any other error costs only its own rows, and is kept in `crash`.
    """

    is_state = False

    def __init__(self, store: Store, config: HistoryConfig, clock: Clock, feed: RecordFeed | None) -> None:
        """With a `feed`, the samples that are stored are also marked for publishing."""
        self.complete_before: Callable[[], int] = lambda: 0  # No sample will be added that begins before this time.
        self.crash: Exception | None = None
        self.is_summarised = False
        self._store = store
        self._config = config
        self._clock = clock
        self._feed = feed
        self._has_saved = False
        self._run = 0  # With a feed, the store's thread sets this to the run that it has written.
        self._saving_before = 0
        self._token = int.from_bytes(os.urandom(7))  # The token distinguishes this run from the one that wrote last.
        self._batches = [_Batch()]
        self._counts = dict.fromkeys(_INSERTERS, 0)
        self._saving_batches = 0
        self._saving_seconds = 0
        self._counted_until = clock.monotonic()
        self._summarised_before = date.min
        self._is_due = False
        self._is_dropping = False
        store.persistables.append(self)

    def add(self, row: RecordRow) -> None:
        if isinstance(row, SiteRooms):
            # A removed room's rows must be stored before a new room takes its topic level, and the new one's after.
            self._batches.append(_Batch())
        if self._counts[type(row)] < _MAX_UNSAVED:
            self._counts[type(row)] += 1
            self._batches[-1].rows[type(row)].append(row)
        elif not self._is_dropping:
            self._is_dropping = True
            log.error("storage: %d rows wait in memory; newer ones are lost until the disk works", _MAX_UNSAVED)

    def end_run(self, correction: TimeCorrection | None) -> None:
        """Ends the present run after a step of the clock. With a correction, the run's rows are moved in time."""
        self._batches[-1].ends_run = True
        self._batches[-1].correction = correction
        self._batches.append(_Batch())

    def save_soon(self) -> None:
        self._is_due = True
        self._store.save_soon()

    def load(self, connection: sqlite3.Connection) -> None:
        pass

    def loaded(self, found: None) -> None:
        self.is_summarised = False  # A repaired file has no summaries.

    def unsaved(self) -> SqlWrite | None:
        if not self._is_due:
            return None
        if self._batches[-1] != _Batch():
            self._batches.append(_Batch())
        batches = self._batches[:-1]
        seconds = int(self._clock.monotonic() - self._counted_until)
        if seconds < _COUNTED_EVERY:
            seconds = 0
        self._saving_batches = len(batches)
        self._saving_seconds = seconds
        self._saving_before = self.complete_before()
        self._is_due = False
        return partial(self._write, batches, seconds, self._clock.now())

    def saved(self) -> None:
        del self._batches[: self._saving_batches]
        self._counts = {kind: sum(len(batch.rows[kind]) for batch in self._batches) for kind in _INSERTERS}
        self._counted_until += self._saving_seconds
        self._is_dropping = False
        self._has_saved = True
        if self._feed:
            self._feed.on_stored(Place(self._run, self._saving_before))

    def not_saved(self) -> None:
        self._is_due = True

    def hand_over(self) -> SqlWrite | None:
        self._is_due = True
        return self.unsaved()

    def _write(self, batches: list[_Batch], seconds: int, now: float, connection: sqlite3.Connection) -> None:
        if not (self._feed or self._has_saved):  # Turning the feed on again must not send the past.
            self._attempt(connection, partial(unsent.remove_all, connection))
        for batch in batches:
            for kind, new_rows in batch.rows.items():
                if new_rows:
                    self._attempt(connection, partial(self._insert, connection, kind, new_rows))
            if batch.ends_run:
                self._attempt(connection, partial(self._end_run, connection, batch.correction))
        if seconds:
            self._attempt(
                connection, partial(maintenance.advance_and_prune, connection, seconds, now, self._config.keep)
            )
        self._attempt(connection, partial(self._summarise, connection, now))
        if self._feed:
            self._run = maintenance.run_number(connection, self._token)

    def _insert(self, connection: sqlite3.Connection, kind: type[RecordRow], new_rows: list[RecordRow]) -> None:
        run = maintenance.run_number(connection, self._token)
        _INSERTERS[kind](connection, new_rows, run)
        if self._feed and (starts := [row.start for row in new_rows if isinstance(row, Sample)]):
            unsent.add(connection, run, min(starts), max(starts))

    def _end_run(self, connection: sqlite3.Connection, correction: TimeCorrection | None) -> None:
        run = maintenance.run_number(connection, self._token)
        new_run = maintenance.begin_run(connection, self._token)
        if correction:
            maintenance.move_run(connection, run, new_run, correction.first, correction.last, correction.step)
            self.is_summarised = False
        if correction and self._feed:  # What was published under the wrong time is published again.
            unsent.remove(connection, run)
            first = round(correction.first) + correction.step
            unsent.add(connection, new_run, first, round(correction.last) + correction.step)

    def _summarise(self, connection: sqlite3.Connection, now: float) -> None:
        """Stores the summaries once a day, and no more often, because each series costs a page of the card."""
        day = date.fromtimestamp(now - 2 * self._config.interval)
        if day != self._summarised_before or not self.is_summarised:
            # Both are set before the work, so that a crash in it comes again only tomorrow.
            self._summarised_before = day
            self.is_summarised = True
            midnight = datetime(day.year, day.month, day.day).timestamp()
            self.is_summarised = summaries.catch_up(connection, midnight, _SUMMARISING_TAKES)

    def _attempt(self, connection: sqlite3.Connection, work: Callable[[], None]) -> None:
        """Does the work in a savepoint, so that its crash does not undo the rest of the transaction."""
        if not connection.in_transaction:
            connection.execute("BEGIN")  # Otherwise releasing the savepoint would commit.
        connection.execute("SAVEPOINT records")
        try:
            work()
        except Exception as error:
            if isinstance(error, OSError | sqlite3.OperationalError) or database.is_damage(error):
                raise
            connection.execute("ROLLBACK TO records")
            self.crash = error
        connection.execute("RELEASE records")
