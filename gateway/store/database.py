"""The database file: its format, its migrations, and setting a damaged one aside. Every call here blocks."""

import contextlib
import sqlite3
import time
from pathlib import Path

from gateway.support.errors import BadInput

# The format's version is the number of migrations applied, kept in SQLite's user_version.
MIGRATIONS = (
    """
    CREATE TABLE queue (id INTEGER PRIMARY KEY, device TEXT NOT NULL, payload TEXT NOT NULL);
    CREATE TABLE standing (device TEXT NOT NULL, key TEXT NOT NULL, PRIMARY KEY (device, key)) WITHOUT ROWID;
    CREATE TABLE counters (name TEXT PRIMARY KEY, value INTEGER NOT NULL) WITHOUT ROWID;
    """,
    """
    CREATE TABLE series (
        id INTEGER PRIMARY KEY, device TEXT NOT NULL, key TEXT NOT NULL, name TEXT NOT NULL,
        unit TEXT NOT NULL, decimals INTEGER NOT NULL,
        target_of TEXT, -- for a setpoint: the key of its measurement, or ''
        device_name TEXT NOT NULL,
        UNIQUE (device, key, name, unit, decimals));
    -- Values are whole numbers, in tenths of the series' last decimal. Time comes first in the key, so that a
    -- write touches only the end of the file. `copy` tells rows apart when a clock has run twice over a time.
    CREATE TABLE samples (
        start INTEGER NOT NULL, series INTEGER NOT NULL, copy INTEGER NOT NULL, seconds INTEGER NOT NULL,
        low INTEGER NOT NULL, mean INTEGER NOT NULL, high INTEGER NOT NULL,
        PRIMARY KEY (start, series, copy)) WITHOUT ROWID;
    CREATE TABLE notes (
        id INTEGER PRIMARY KEY, time REAL NOT NULL, device TEXT NOT NULL, kind TEXT NOT NULL,
        key TEXT NOT NULL, code TEXT NOT NULL, text TEXT NOT NULL);
    CREATE INDEX notes_by_device ON notes (device, id);
    -- What the clock said after so many seconds of recording. Pruning counts on these seconds.
    CREATE TABLE milestones (recorded INTEGER PRIMARY KEY, time INTEGER NOT NULL);
    """,
)
FORMAT = len(MIGRATIONS)
_BUSY_TIMEOUT = 5


class NewerFormat(BadInput):
    def __init__(self, path: Path, version: int) -> None:
        super().__init__(
            f"{path} has format {version}, from a newer release; this one reads up to {FORMAT} and has left it "
            "untouched. Upgrade pego-gateway, or name another state_dir"
        )


def open_for_reading(path: Path) -> sqlite3.Connection:
    # Immutable first: SQLite makes files beside a database that it merely reads.
    peek = sqlite3.connect(f"{path.absolute().as_uri()}?immutable=1", uri=True)
    with contextlib.closing(peek), contextlib.suppress(sqlite3.Error):  # it cannot see into the log
        if (version := version_of(peek)) > FORMAT:
            raise NewerFormat(path, version)
    uri = f"{path.absolute().as_uri()}?mode=ro"
    connection = sqlite3.connect(uri, uri=True, timeout=_BUSY_TIMEOUT, check_same_thread=False)
    try:
        if (version := version_of(connection)) > FORMAT:
            raise NewerFormat(path, version)
    except BaseException:
        connection.close()
        raise
    return connection


def refuse_newer(path: Path) -> None:
    with contextlib.suppress(OSError, sqlite3.Error):  # these show again when it is opened in earnest
        if path.exists():
            open_for_reading(path).close()


def open_for_writing(path: Path) -> sqlite3.Connection:
    path.parent.mkdir(parents=True, exist_ok=True)
    refuse_newer(path)
    connection = sqlite3.connect(path, timeout=_BUSY_TIMEOUT, check_same_thread=False)
    try:
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")  # an event must survive a power cut
        connection.execute("PRAGMA cache_size = -256")
        for version in range(version_of(connection), FORMAT):
            connection.executescript(f"BEGIN; {MIGRATIONS[version]} PRAGMA user_version = {version + 1}; COMMIT;")
    except BaseException:
        connection.close()
        raise
    return connection


def version_of(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


def is_damage(error: BaseException) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def set_aside(path: Path) -> Path:
    stamp = int(time.time())
    while (aside := path.with_name(f"{path.name}.damaged-{stamp}")).exists():
        stamp += 1
    for suffix in ("-wal", "-shm", ""):
        with contextlib.suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(f"{aside}{suffix}")
    return aside
