"""The jobs that check and salvage the database. Either can take minutes, and must not hold up the lines."""

import sqlite3
import time
from dataclasses import dataclass
from pathlib import Path

from gateway.errors import Failure
from gateway.processes.jobs import job
from gateway.records.store import damage, database
from gateway.system.files import sync
from gateway.translation.text import Text

_SPARE_BYTES = 1024 * 1024


@dataclass(frozen=True)
class SalvageResult:
    """The outcome of a salvage whose draft is whole."""

    kept_as: str  # The damaged file is to be kept under this name.
    warning: Text


@job(deadline=3600)
def check_database(path: Path) -> bool:
    """Returns True if the file is damaged."""
    return damage.is_damaged(path)


@job(deadline=4 * 3600)
def salvage_database(path: Path) -> SalvageResult:
    """Writes all that can be read to a draft beside the damaged file."""
    import shutil

    from gateway.records.store.salvage import salvage

    now = time.time()
    draft = damage.draft_of(path)
    kept_as = damage.name_to_keep(path, now)
    try:
        draft.unlink(missing_ok=True)
        if shutil.disk_usage(path.parent).free < path.stat().st_size + _SPARE_BYTES:
            raise Failure("there is no space for a second copy of it")
        warning = salvage(path, draft, now, kept_as)
        sync(draft)
    except (OSError, sqlite3.Error) as error:
        raise Failure(database.cause_of(error)) from None
    assert warning
    return SalvageResult(kept_as, warning)
