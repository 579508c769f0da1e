"""The database file: its format, its migrations, and opening it. Every call here blocks."""

import contextlib
import os
import sqlite3
import tempfile
from pathlib import Path

from gateway.errors import BadInput
from gateway.system.files import nearest_existing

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
    # This migration touches no sample, so it takes a moment however many there are. Summaries are made afterwards.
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
    """
    -- `run` says which run of the gateway wrote a row, so that a step of the clock can correct it. Samples have it
    -- as their `copy`. A note's `details` are JSON; only notes of earlier formats have a sentence in `text`.
    ALTER TABLE notes ADD COLUMN details TEXT NOT NULL DEFAULT '{}';
    ALTER TABLE notes ADD COLUMN run INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE limits ADD COLUMN run INTEGER NOT NULL DEFAULT 0;
    -- The gateway's own limits, from that time on. With neither limit, the measurement is no longer guarded.
    CREATE TABLE gateway_limits (
        device TEXT NOT NULL, key TEXT NOT NULL, time INTEGER NOT NULL, low REAL, high REAL, run INTEGER NOT NULL,
        PRIMARY KEY (device, key, time)) WITHOUT ROWID;
    -- Doors make phases frequent, so time now comes first in their key too.
    ALTER TABLE phases RENAME TO old_phases;
    CREATE TABLE phases (
        device TEXT NOT NULL, start INTEGER NOT NULL, kind TEXT NOT NULL, seconds INTEGER NOT NULL,
        run INTEGER NOT NULL, PRIMARY KEY (start, device, kind)) WITHOUT ROWID;
    INSERT INTO phases SELECT *, 0 FROM old_phases ORDER BY start;
    DROP TABLE old_phases;
    CREATE INDEX long_phases ON phases (device, start) WHERE seconds > 7200;
    -- How the plant worked on the local day that begins at `start`. NULL is a figure that the model cannot give.
    CREATE TABLE plant_days (
        start INTEGER NOT NULL, device TEXT NOT NULL, seconds REAL NOT NULL,
        compressor_starts INTEGER, compressor_seconds REAL, defrosts INTEGER, defrost_seconds REAL,
        door_openings INTEGER, door_seconds REAL, PRIMARY KEY (start, device)) WITHOUT ROWID;
    -- A summary now ends wherever its samples cross a limit, so all are made again.
    DROP TABLE summaries;
    DELETE FROM stretches;
    CREATE TABLE summaries (
        series INTEGER NOT NULL, start INTEGER NOT NULL, copy INTEGER NOT NULL, seconds INTEGER NOT NULL,
        low INTEGER NOT NULL, mean INTEGER NOT NULL, high INTEGER NOT NULL,
        PRIMARY KEY (series, start, copy)) WITHOUT ROWID;
    """,
)
FORMAT = len(MIGRATIONS)
SIDE_FILE_ENDINGS = ("-wal", "-shm", "-journal")  # SQLite adds these to the name of a database for its other files.
_TRIAL_BYTES = 256 * 1024
_BUSY_TIMEOUT = 5
# To read, SQLite makes an index of its log beside the file. On a full or read-only card, that fails with one of these.
_NO_ROOM_FOR_THE_INDEX = (sqlite3.SQLITE_IOERR, sqlite3.SQLITE_FULL, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY)


class NewerFormat(BadInput):
    """The database was written by a later release."""

    def __init__(self, path: Path, version: int) -> None:
        super().__init__(
            f"{path} has format {version}, from a newer release; this one reads up to {FORMAT} and has left it "
            "untouched. Upgrade pego-gateway, or name another state_dir"
        )


def open_for_reading(path: Path) -> sqlite3.Connection:
    """Opens the database read-only, also on a full or read-only card. Raises `NewerFormat` for a later release's."""
    # The first look treats the file as immutable, because SQLite makes files beside a database that it merely reads.
    peek = sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro&immutable=1", uri=True)
    with contextlib.closing(peek), contextlib.suppress(sqlite3.Error):  # That look cannot see into the log.
        if (version := version_of(peek)) > FORMAT:
            raise NewerFormat(path, version)
    try:
        return _open_read_only(path)
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode & 0xFF not in _NO_ROOM_FOR_THE_INDEX:
            raise
        # A running gateway would have made that index, so nobody is writing.
        if not os.path.exists(f"{path}-wal"):
            return _open_read_only(path, "&immutable=1")  # Any other way would try to create the log.
        return _open_read_only(path, "&vfs=unix-none", "EXCLUSIVE")  # These options keep the index in memory.


def _open_read_only(path: Path, options: str = "", locking: str = "NORMAL") -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?mode=ro{options}"
    connection = sqlite3.connect(uri, uri=True, timeout=_BUSY_TIMEOUT, check_same_thread=False)
    try:
        connection.execute(f"PRAGMA locking_mode = {locking}")
        connection.execute("PRAGMA temp_store = MEMORY")  # The card may be full.
        if (version := version_of(connection)) > FORMAT:
            raise NewerFormat(path, version)
    except BaseException:
        connection.close()
        raise
    return connection


def refuse_newer(path: Path) -> None:
    """Raises `NewerFormat` if a later release wrote the file."""
    with contextlib.suppress(OSError, sqlite3.Error):  # These errors come again when the file is opened for writing.
        if path.exists():
            open_for_reading(path).close()


def open_for_writing(path: Path) -> sqlite3.Connection:
    """Opens the database, creating it or migrating it to the present format if need be."""
    _create_for_its_folders_owner(path)
    refuse_newer(path)
    connection = sqlite3.connect(path, timeout=_BUSY_TIMEOUT, check_same_thread=False)
    try:
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")  # An event must survive a power cut.
        connection.execute("PRAGMA cache_size = -256")
        migrate(connection)
    except BaseException:
        connection.close()
        raise
    return connection


def is_writable(path: Path) -> bool:
    """Returns False if a database exists, and it or its card cannot be written. The database is not opened."""
    if not os.path.exists(path):
        return True
    try:
        with tempfile.TemporaryFile(dir=path.parent) as trial:
            trial.write(bytes(_TRIAL_BYTES))
    except OSError:
        return False
    return os.access(path, os.W_OK)


def migrate(connection: sqlite3.Connection, up_to: int = FORMAT) -> None:
    for version in range(version_of(connection), up_to):
        connection.executescript(f"BEGIN; {MIGRATIONS[version]} PRAGMA user_version = {version + 1}; COMMIT;")


def _create_for_its_folders_owner(path: Path) -> None:
    """Creates the file and its folders so that the service can use them, even after `sudo pego-gateway write`.

    SQLite gives its log the same owner as the file.
    """
    existing = nearest_existing(path)
    owner = existing.stat()
    missing = [each for each in (path, *path.parents) if existing in each.parents]
    for new in reversed(missing):
        with contextlib.suppress(FileExistsError):
            if new == path:
                os.close(os.open(path, os.O_CREAT | os.O_EXCL, 0o644))
            else:
                new.mkdir()
            if os.geteuid() == 0:
                with contextlib.suppress(PermissionError):  # Some file systems have no owners.
                    os.chown(new, owner.st_uid, owner.st_gid, follow_symlinks=False)


def version_of(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


def cause_of(error: Exception) -> str:
    """Returns the words of an error of the system or of SQLite, without its number and its path."""
    return getattr(error, "strerror", None) or str(error)


def is_damage(error: BaseException) -> bool:
    primary_code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return primary_code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
