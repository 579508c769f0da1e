"""Finds damage in the database, and puts a salvaged file in its place. Every call here blocks.

A repair has three steps. The salvage writes a draft beside the damaged file. One rename then marks the draft as whole.
Last, the files change places. After a power cut, the next start begins again or finishes, so nothing is lost.
"""

import contextlib
import os
import sqlite3
from pathlib import Path

from gateway.records.store import database
from gateway.serialization.state import StateKind, StoredText
from gateway.system.files import rename_durably
from gateway.translation.phrases import backup as phrases
from gateway.translation.text import Text

# This holds a warning for each damaged file, by the name under which the file is kept.
UNACKNOWLEDGED = StateKind[Text]("damage", StoredText)


def describe_loss(start: float | None, stop: float | None, found: float) -> Text:
    if start is None:
        return phrases.RECORDS_LOST_BEFORE(stop=stop or found)
    return phrases.RECORDS_LOST_BETWEEN(start=start, stop=stop or found)


def names_a_loss(warning: Text) -> bool:
    """Returns True if the warning of a repair holds the end of a period whose records are lost."""
    return "stop" in warning["args"]


def is_sound(connection: sqlite3.Connection) -> bool:
    """Returns True if SQLite's integrity check passes. The check reads the whole file."""
    try:
        return bool(connection.execute("PRAGMA integrity_check(1)").fetchone() == ("ok",))
    except sqlite3.Error as error:
        if database.is_damage(error):
            return False
        raise


def is_damaged(path: Path) -> bool:
    """Returns True if the file is damaged. A missing permission or an older format's missing column is no damage."""
    try:
        with contextlib.closing(database.open_for_reading(path)) as connection:
            connection.execute("PRAGMA cache_size = -256")
            # SQLite itself does not notice a changed bit within a text.
            spoilt_notes = "SELECT 1 FROM notes WHERE NOT json_valid(details)"
            return not is_sound(connection) or connection.execute(spoilt_notes).fetchone() is not None
    except sqlite3.Error as error:
        return database.is_damage(error)


def report(path: Path) -> None:
    """Leaves a marker that makes the running gateway check the file at once. A reader calls it on meeting damage."""
    with contextlib.suppress(OSError):
        os.close(os.open(f"{path}.check", os.O_CREAT | os.O_EXCL, 0o644))


def take_report(path: Path) -> bool:
    """Removes the marker that `report` leaves, and returns True if there was one."""
    with contextlib.suppress(OSError):
        os.unlink(f"{path}.check")
        return True
    return False


def draft_uri(path: Path) -> str:
    """Returns a URI that opens the file without locks: nobody else opens a draft, and a share may have no locks."""
    return f"{path.absolute().as_uri()}?nolock=1"


def open_copy(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro&immutable=1", uri=True)


def draft_of(path: Path) -> Path:
    return Path(f"{path}.salvaging")


def name_to_keep(path: Path, now: float) -> str:
    """Returns a name that is not taken yet, under which the damaged file can be kept."""
    stamp = int(now)
    while Path(f"{path}.damaged-{stamp}").exists():
        stamp += 1
    return f"{path.name}.damaged-{stamp}"


def take_draft(path: Path, kept_as: str) -> None:
    """Marks the salvaged draft as whole, so that `finish_repair` puts it in place."""
    rename_durably(draft_of(path), path.with_name(f"{kept_as}.replacement"))


def waiting_replacements(path: Path) -> list[Path]:
    return sorted(path.parent.glob(f"{path.name}.damaged-*.replacement"))


def finish_repair(path: Path) -> None:
    """Puts a whole draft in the damaged file's place, and deletes any other. Call it before opening for writing."""
    with contextlib.suppress(OSError):
        draft_of(path).unlink()
    for replacement in waiting_replacements(path):
        kept = replacement.with_suffix("")
        # The log goes first, or SQLite would apply it to the new file.
        for ending in ("-wal", "-shm", ""):
            # After a power cut, a command may have begun a new file. It must not take the damaged one's place.
            target = f"{kept}-later{ending}" if kept.exists() else f"{kept}{ending}"
            with contextlib.suppress(FileNotFoundError):
                rename_durably(Path(f"{path}{ending}"), Path(target))
        rename_durably(replacement, path)
