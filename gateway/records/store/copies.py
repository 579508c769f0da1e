"""Copies of the database, taken while the gateway writes to it, and even if it is damaged. Every call here blocks.

Do not call them in the daemon's process: closing the file would drop the locks of its own connection.
"""

import contextlib
import os
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar

from gateway.errors import Failure
from gateway.records.store import damage, database
from gateway.records.store.salvage import salvage
from gateway.records.store.state_table import read_state
from gateway.serialization.state import StateKind
from gateway.translation.phrases import backup as phrases
from gateway.translation.text import Text

T = TypeVar("T")


def copy_database(path: Path, copy: Path) -> Text | None:
    """Writes a sound copy of the database. If the file was damaged, returns a warning that says what is lost."""
    try:
        source = database.open_for_reading(path)
    except sqlite3.Error as error:
        if database.is_damage(error):
            return _salvage_while_in_use(path, copy)
        # SQLite cannot open the file on a card that is full or has turned read-only, where a backup matters most.
        return salvage(path, copy, time.time(), path.name, may_be_sound=True)
    try:
        with contextlib.closing(source) as connection:
            connection.execute("PRAGMA temp_store = MEMORY")
            connection.execute("VACUUM INTO ?", (damage.draft_uri(copy),))
        with contextlib.closing(damage.open_copy(copy)) as connection:
            if damage.is_sound(connection):
                return None
    except sqlite3.Error as error:
        if not database.is_damage(error):
            raise
    copy.unlink(missing_ok=True)
    return _salvage_while_in_use(path, copy)


def state_in_copy(copy: Path, kind: StateKind[T]) -> dict[str, T]:
    """Returns the stored values of one kind, from a copy that nobody is writing to."""
    with contextlib.closing(damage.open_copy(copy)) as connection:
        return read_state(connection, kind).values


@contextlib.contextmanager
def readable_copy(path: Path) -> Iterator[Path]:
    """Yields a temporary database with all that can be read from a damaged one, and with the loss noted in it."""
    with contextlib.ExitStack() as temporary:
        try:
            # The default, /tmp, is the last choice, since it may be in memory.
            parent = next((each for each in ("/var/tmp", path.parent) if os.access(each, os.W_OK)), None)
            folder = temporary.enter_context(tempfile.TemporaryDirectory(dir=parent))
            copy = Path(folder, path.name)
            _salvage_while_in_use(path, copy)
        except (OSError, sqlite3.Error):
            raise Failure(phrases.RECORDS_NOT_REPAIRED()) from None
        yield copy


def _salvage_while_in_use(path: Path, copy: Path) -> Text | None:
    with contextlib.ExitStack() as reading:
        # While a transaction is open, the gateway changes no page of the file.
        with contextlib.suppress(sqlite3.Error):
            connection = reading.enter_context(contextlib.closing(database.open_for_reading(path)))
            connection.executescript("BEGIN; SELECT count(*) FROM sqlite_master")
        damage.report(path)
        return salvage(path, copy, time.time(), path.name)
