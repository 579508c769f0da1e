"""The findings of `doctor` about the database. The check blocks, and reads the whole file."""

import contextlib
import os
import sqlite3
from pathlib import Path

from gateway.errors import Failure
from gateway.records.store import damage
from gateway.records.store.records import Records
from gateway.translation.phrases import backup as phrases
from gateway.translation.text import Text


def findings(path: Path) -> list[Text]:
    """Returns a warning of damage that is still in the file, or else one for each loss that a repair has noted."""
    if not os.path.exists(path):
        return []
    if damage.is_damaged(path):
        damage.report(path)
        return [phrases.RECORDS_NOT_REPAIRED()]
    with contextlib.suppress(Failure, sqlite3.Error), contextlib.closing(Records(path)) as records:
        return [note.text for note in records.damage()]
    return []
