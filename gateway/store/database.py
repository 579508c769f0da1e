"""The database file: its format, its migrations, and setting a damaged one aside. Every call here blocks."""

import contextlib
import os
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
    # It touches no sample, so it takes a moment however many there are. The summaries are made afterwards.
    """
    CREATE TABLE memos (kind TEXT NOT NULL, name TEXT NOT NULL, value TEXT NOT NULL, PRIMARY KEY (kind, name));
    INSERT INTO memos SELECT 'problems', s.device || '/' || s.key, json_object(
            'device', s.device, 'name', s.key, 'room', s.device,
            'since', coalesce(n.time, CAST(strftime('%s') AS INTEGER)),
            'fault', json_object('key', s.key, 'name', coalesce(n.text, s.key), 'code', nullif(n.code, '')))
        FROM standing AS s LEFT JOIN notes AS n ON n.kind = 'raised'
            AND n.id = (SELECT max(id) FROM notes WHERE device = s.device AND key = s.key AND kind != 'write');
    DROP TABLE standing;
    -- A measurement's alarm limits, from that time on.
    CREATE TABLE limits (
        device TEXT NOT NULL, key TEXT NOT NULL, time INTEGER NOT NULL, low REAL, high REAL,
        PRIMARY KEY (device, key, time)) WITHOUT ROWID;
    -- Each defrost, and each time in stand-by.
    CREATE TABLE phases (
        device TEXT NOT NULL, start INTEGER NOT NULL, kind TEXT NOT NULL, seconds INTEGER NOT NULL,
        PRIMARY KEY (device, start, kind)) WITHOUT ROWID;
    -- Unbroken runs of samples within a stretch of three hours, and the stretches for which they have been made.
    CREATE TABLE summaries (
        series INTEGER NOT NULL, start INTEGER NOT NULL, copy INTEGER NOT NULL, seconds INTEGER NOT NULL,
        low INTEGER NOT NULL, mean INTEGER NOT NULL, high INTEGER NOT NULL, outside INTEGER NOT NULL,
        PRIMARY KEY (series, start, copy)) WITHOUT ROWID;
    CREATE TABLE stretches (start INTEGER PRIMARY KEY, stop INTEGER NOT NULL);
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
    peek = sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro&immutable=1", uri=True)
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
    with contextlib.suppress(OSError, sqlite3.Error):  # these errors come again when it is opened for writing
        if path.exists():
            open_for_reading(path).close()


def open_for_writing(path: Path) -> sqlite3.Connection:
    _create_for_its_folders_owner(path)
    refuse_newer(path)
    connection = sqlite3.connect(path, timeout=_BUSY_TIMEOUT, check_same_thread=False)
    try:
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")  # an event must survive a power cut
        connection.execute("PRAGMA cache_size = -256")
        migrate(connection)
    except BaseException:
        connection.close()
        raise
    return connection


def migrate(connection: sqlite3.Connection, up_to: int = FORMAT) -> None:
    for version in range(version_of(connection), up_to):
        connection.executescript(f"BEGIN; {MIGRATIONS[version]} PRAGMA user_version = {version + 1}; COMMIT;")


def _create_for_its_folders_owner(path: Path) -> None:
    """What `sudo pego-gateway write` makes must be the service's to use. SQLite gives its log the same owner."""
    existing = next(each for each in (path, *path.parents) if os.path.lexists(each))
    owner = existing.stat()
    for new in reversed([each for each in (path, *path.parents) if existing in each.parents]):
        with contextlib.suppress(FileExistsError):
            if new == path:
                os.close(os.open(path, os.O_CREAT | os.O_EXCL, 0o644))
            else:
                new.mkdir()
            if os.geteuid() == 0:
                with contextlib.suppress(PermissionError):  # some file systems have no owners
                    os.chown(new, owner.st_uid, owner.st_gid, follow_symlinks=False)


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
