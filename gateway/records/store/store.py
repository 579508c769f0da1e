"""Saves all that is waiting in one transaction, in a thread. Nothing else ever waits for the disk."""

import asyncio
import contextlib
import json
import logging
import os
import sqlite3
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Protocol, TypeVar

from gateway.errors import Failure
from gateway.processes.worker import run_job
from gateway.records.store import damage, database
from gateway.records.store.jobs import SalvageResult, salvage_database
from gateway.records.store.snapshot import empty_snapshot, read_snapshot
from gateway.records.store.transaction import SqlWrite, Transaction
from gateway.system.clock import Clock
from gateway.system.faultlog import FaultLog
from gateway.system.tasks import cancel, in_thread, wait_for_event
from gateway.translation.translator import ENGLISH

log = logging.getLogger(__name__)

T = TypeVar("T")

_TIMEOUT = 2.0  # Events go out unsaved once the disk has taken so long.
_TIMEOUT_AT_START = 20.0  # A booting Pi is slow, and without the stored alarms each would be raised again.
_TIMEOUT_FOR_REPAIR = 3.0  # The lines begin without the stored alarms if a repair at the start takes longer.
_RETRY_AFTER = 5.0
_BETWEEN_REPAIRS = 300.0  # A dying card would otherwise be filled with damaged files.
_BETWEEN_SAVES = 0.02  # A burst of changes is then saved in few transactions.
_DISK_ERRORS = (OSError, sqlite3.Error, json.JSONDecodeError)


class Persistable(Protocol[T]):
    """Holds something that the store loads and saves."""

    is_state: bool  # `load` reads back what this writes.

    def load(self, connection: sqlite3.Connection) -> T:
        """Reads what is stored. This runs in the store's thread, so it must change nothing."""

    def loaded(self, found: T) -> None:
        """Takes what `load` has read. This is called again after each fault of the disk and each repair."""

    def unsaved(self) -> SqlWrite | None:
        """Returns a function that writes what is waiting, if anything is. The function runs in the store's thread."""

    def saved(self) -> None:
        """Hears that the function from `unsaved` has been committed."""

    def not_saved(self) -> None:
        """Hears that nothing can be saved for the time being."""

    def hand_over(self) -> SqlWrite | None:
        """Returns a function that writes all that is waiting, and the whole state, since the file may be unreadable."""


class Store:
    """Owns the connection that writes the database. It loads and saves the persistables, and repairs damage."""

    def __init__(self, path: Path, clock: Clock, inherited: Sequence[Transaction] = ()) -> None:
        """Takes as `inherited` what `hand_over` gave before a reload. It is saved before anything else."""
        self.path = path
        self._inherited: Sequence[Transaction] = [each for each in inherited if each.file_name == path.name]
        if len(self._inherited) < len(inherited):
            log.error("storage: base_topic has changed, so the records and changes that waited in memory are lost")
        self._was_unwritable_at_start = False
        self._committing: tuple[Transaction, list[Persistable[Any]]] | None = None
        self._is_loaded = False
        self._has_read_file = False
        self._has_saved_all = False
        self._clock = clock
        self.persistables: list[Persistable[Any]] = []
        self.on_loaded: list[Callable[[], None]] = []  # Each is called once all the persistables have loaded.
        self.is_damaged = False
        self.repairs = 0
        self._is_repairing = False
        self._may_repair_at = 0.0
        self._connection: sqlite3.Connection | None = None
        self._wanted = asyncio.Event()
        self._tried = asyncio.Event()
        self._closing = asyncio.Event()
        self._faults = FaultLog(log, "storage")

    @property
    def works(self) -> bool:
        return "disk" not in self._faults

    @property
    def has_loaded_stale_state(self) -> bool:
        """Returns True if the last run may have lost changes: the start could not write, and was handed nothing."""
        return self._was_unwritable_at_start and self._has_read_file

    @property
    def awaits_repair(self) -> bool:
        """Returns True if the file is damaged, and the last repair has failed or was too recent."""
        return self.is_damaged and self._clock.monotonic() < self._may_repair_at

    def save_soon(self) -> None:
        self._wanted.set()
        if self._is_repairing or not self.works:
            self._go_on_unsaved()

    def repair_soon(self) -> None:
        self.is_damaged = True
        self._wanted.set()

    async def opened(self) -> None:
        """Waits until what was stored is loaded, or is known to be out of reach."""
        await self._tried.wait()

    def close(self) -> None:
        """Makes `run` save what is left, and return."""
        self._closing.set()
        self._wanted.set()

    def hand_over(self) -> list[Transaction]:
        """Returns what could not be saved. Call it once, after `run` has ended or was cancelled."""
        if self._has_saved_all:
            return []
        waiting = [transaction for transaction in self._inherited if not transaction.is_committed]
        if self._committing:  # This commit may yet succeed, so its rows must not be in another transaction too.
            transaction, persistables = self._committing
            waiting.append(transaction)
            for persistable in persistables:
                persistable.saved()
        writes = {persistable: write for persistable in self.persistables if (write := persistable.hand_over())}
        return [*waiting, self._transaction_of(writes)]

    async def run(self) -> None:
        while True:
            if self._may_repair():
                await self._repair()
            is_last = self._closing.is_set()
            self._wanted.clear()
            try:
                await self._save()
            except _DISK_ERRORS as error:
                self.is_damaged |= _shows_damage(error)
                if self._may_repair():
                    continue
                if not self._has_read_file:
                    self._was_unwritable_at_start = not self._inherited
                    await self._load_without_writing()
                self._failed(database.cause_of(error))
                await self._disconnect()  # A file that was opened read-only would stay so after a chown.
                await wait_for_event(self._closing, _RETRY_AFTER)
            else:
                self._tried.set()
                self._has_saved_all = is_last
                if not is_last:
                    await self._until_wanted()
                    await asyncio.sleep(_BETWEEN_SAVES)
            if is_last:
                await self._disconnect()
                return

    async def _until_wanted(self) -> None:
        if self.is_damaged:
            await wait_for_event(self._wanted, self._may_repair_at - self._clock.monotonic())
        else:
            await self._wanted.wait()

    async def _save(self) -> None:
        if self._connection is None:
            if not (self._has_read_file or self._inherited):
                # A file may open, and even take a few small writes, on a card that has long been full.
                is_writable = await self._on_disk(partial(database.is_writable, self.path), _TIMEOUT_AT_START)
                self._was_unwritable_at_start |= not is_writable
            self._connection, found = await self._on_disk(self._open, _TIMEOUT_AT_START)
            self._inherited = ()
            self._has_read_file = True
            self._take(found)
        writes = {persistable: write for persistable in self.persistables if (write := persistable.unsaved())}
        if writes:
            transaction = self._transaction_of(writes)
            self._committing = (transaction, list(writes))
            try:
                await self._on_disk(partial(transaction.commit, self._connection))
            except _DISK_ERRORS:
                self._committing = None
                raise
            self._committing = None
            self._faults.end("disk", f"{self.path} is written again, with what waited in memory")
        for persistable in writes:
            persistable.saved()

    def _transaction_of(self, writes: dict[Persistable[Any], SqlWrite]) -> Transaction:
        state_writes = [write for persistable, write in writes.items() if persistable.is_state]
        return Transaction(self.path.name, list(writes.values()), state_writes)

    def _open(self) -> tuple[sqlite3.Connection, list[object]]:
        damage.finish_repair(self.path)
        is_new = not self.path.exists()
        connection = database.open_for_writing(self.path)
        try:
            for transaction in self._inherited:
                transaction.commit(connection)
            found = [persistable.load(connection) for persistable in self.persistables]
        except BaseException:
            connection.close()
            raise
        if is_new and (others := [path.name for path in self.path.parent.glob("*.db") if path != self.path]):
            log.info("storage: %s is new, beside %s: each base_topic has its own", self.path, ", ".join(others))
        return connection, found

    async def _load_without_writing(self) -> None:
        """Loads from a card that is full or read-only. Without its state, the gateway would forget the alarms."""
        now = self._clock.now()
        try:
            found = await self._on_disk(lambda: self._read(read_snapshot(self.path, now)), _TIMEOUT_AT_START)
        except _DISK_ERRORS:
            return
        self._has_read_file = True
        self._take(found)

    def _read(self, snapshot: sqlite3.Connection) -> list[object]:
        """Reads a snapshot as it will be once the inherited transactions are committed, and closes it."""
        with contextlib.closing(snapshot):
            for transaction in self._inherited:
                if not transaction.is_committed:
                    for write in transaction.state_writes:
                        write(snapshot)
            return [persistable.load(snapshot) for persistable in self.persistables]

    def _take(self, found: list[object]) -> None:
        self._is_loaded = True
        for persistable, stored in zip(self.persistables, found, strict=True):
            persistable.loaded(stored)
        for listener in self.on_loaded:
            listener()

    def _stop_waiting_for_file(self) -> None:
        """Lets the gateway start. If the file could not even be read, it starts with the inherited state alone."""
        if self._inherited and not self._is_loaded:
            self._take(self._read(empty_snapshot()))
        self._tried.set()

    async def _on_disk(self, call: Callable[[], T], timeout: float = _TIMEOUT) -> T:
        """Runs the call in a thread. After the timeout it reports a fault of the disk, and still waits for the call."""
        working = in_thread(call)
        await asyncio.wait([working], timeout=timeout)
        if not working.done():
            self._failed("the disk does not answer")
        return await working

    def _failed(self, why: str) -> None:
        self._faults.begin(
            "disk",
            f"cannot write {self.path} ({why}). Alarm events and records are not being stored: they wait in "
            f"memory, and a restart would lose them. Polling and publishing go on. {_fix(self.path, why)}",
            level=logging.ERROR,
        )
        self._stop_waiting_for_file()
        self._go_on_unsaved()

    def _go_on_unsaved(self) -> None:
        for persistable in self.persistables:
            persistable.not_saved()

    def _may_repair(self) -> bool:
        return self.is_damaged and not self._closing.is_set() and self._clock.monotonic() >= self._may_repair_at

    async def _repair(self) -> None:
        """Salvages the damaged file. A stop abandons the repair until the next start.

        Meanwhile events go out unsaved, and records wait in memory.
        """
        log.error("storage: %s is damaged; what can be read is being carried over to a new file", self.path)
        self._is_repairing = True
        self._go_on_unsaved()
        start_timer = asyncio.get_running_loop().call_later(_TIMEOUT_FOR_REPAIR, self._stop_waiting_for_file)
        salvaging = asyncio.create_task(self._salvage())
        closing = asyncio.create_task(self._closing.wait())
        try:
            await asyncio.wait([salvaging, closing], return_when=asyncio.FIRST_COMPLETED)
            if salvaging.done():
                salvaged = salvaging.result()
                await self._on_disk(partial(damage.take_draft, self.path, salvaged.kept_as))
                self.is_damaged = False
                self.repairs += 1
                log.error(
                    "storage: %s. The damaged file is kept as %s", ENGLISH.say(salvaged.warning), salvaged.kept_as
                )
        except (Failure, OSError) as error:
            log.error("storage: %s cannot be repaired now (%s); it is tried again later", self.path, error)
        finally:
            start_timer.cancel()
            await cancel(salvaging, closing)
            self._is_repairing = False
            self._may_repair_at = self._clock.monotonic() + _BETWEEN_REPAIRS

    async def _salvage(self) -> SalvageResult:
        await self._disconnect()
        return await run_job(salvage_database, self.path)

    async def _disconnect(self) -> None:
        connection = self._connection
        self._connection = None
        if connection:
            with contextlib.suppress(sqlite3.Error):
                await in_thread(connection.close)


def _shows_damage(error: Exception) -> bool:
    """Returns True if the error means damage. A flipped bit within a text shows only when the text is decoded."""
    return database.is_damage(error) or isinstance(error, json.JSONDecodeError) or "Could not decode" in str(error)


def _fix(path: Path, why: str) -> str:
    """Returns the advice that suits an error of the system or of SQLite."""
    if "full" in why or "space" in why:
        return "Free some space"
    if any(word in why for word in ("readonly", "Permission", "unable to open")):
        return f"Check that the card is not read-only, and run: sudo chown -R {os.geteuid()} {path.parent}"
    return "Check state_dir, the free space and the card"
