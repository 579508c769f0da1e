"""Hands the stored records to the MQTT connection in order, and keeps the place on disk."""

import asyncio
import contextlib
import logging
import sqlite3
from collections.abc import Mapping
from functools import partial

from gateway.errors import Failure
from gateway.records.store import database, unsent
from gateway.records.store.store import Store
from gateway.records.store.transaction import SqlWrite
from gateway.records.store.unsent import Place, RecordBatch
from gateway.system.faultlog import FaultLog
from gateway.system.tasks import in_thread

log = logging.getLogger(__name__)

# The place is saved along with the next records, to spare the card. A long catch-up also saves it this often.
_SAVE_EVERY_RECORDS = 2000
_RETRY_AFTER = 10.0


class RecordFeed:
    """The records that wait for the broker. They stay in the database, and only one batch is ever in memory."""

    is_state = False

    def __init__(self, store: Store) -> None:
        self._store = store
        self._end: Place | None = None  # Every sample before this place is complete and on the disk.
        self._has_news = asyncio.Event()
        self._sent_before: dict[int, int] = {}  # Each run's samples were sent up to this time.
        self._saved: dict[int, int] = {}
        self._saving: dict[int, int] = {}
        self._sent_since_save = 0
        self._faults = FaultLog(log, "records")
        store.persistables.append(self)

    def on_stored(self, end: Place) -> None:
        """Hears that all samples before a place are stored, and that no more will be added there."""
        self._end = end
        self._has_news.set()

    async def next(self) -> RecordBatch:
        """Waits for the oldest records that the broker has not acknowledged."""
        while True:
            self._has_news.clear()
            try:
                batch = await in_thread(partial(self._read, dict(self._sent_before), self._end)) if self._end else None
            except (OSError, sqlite3.Error, Failure) as error:
                self._faults.begin("read", f"cannot be read for MQTT ({error}); they are published once they can")
                await asyncio.sleep(_RETRY_AFTER)
                continue
            self._faults.end("read", "can be read for MQTT again")
            if batch:
                return batch
            await self._has_news.wait()

    def acknowledge(self, batch: RecordBatch) -> None:
        self._sent_before[batch.end.run] = batch.end.time
        self._sent_since_save += len(batch.records)
        if self._sent_since_save >= _SAVE_EVERY_RECORDS:
            self._store.save_soon()

    def _read(self, sent_before: Mapping[int, int], end: Place) -> RecordBatch | None:
        with contextlib.closing(database.open_for_reading(self._store.path)) as connection:
            return unsent.read_batch(connection, sent_before, end)

    def load(self, connection: sqlite3.Connection) -> None:
        pass

    def loaded(self, found: None) -> None:
        """Goes back to the stored place, since a repaired file may number its runs anew."""
        self._sent_before = {}
        self._saved = {}

    def unsaved(self) -> SqlWrite | None:
        if self._sent_before == self._saved:
            return None
        self._saving = dict(self._sent_before)
        self._sent_since_save = 0
        return partial(unsent.mark_sent, sent_before=self._saving)

    def saved(self) -> None:
        self._saved = self._saving

    def not_saved(self) -> None:
        pass

    def hand_over(self) -> SqlWrite | None:
        return self.unsaved()
