"""The child process that checks or salvages the database. That can take minutes, and must not hold up the lines."""

import shutil
import sqlite3
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from gateway.errors import Failure
from gateway.processes.framing import Json
from gateway.processes.jobs import serve_jobs
from gateway.records.store import damage
from gateway.records.store.salvage import salvage
from gateway.system.files import sync

_ROOM_TO_SPARE = 1024 * 1024


def write_draft(request: Json) -> Iterator[Json]:
    path, now = Path(request["path"]), time.time()
    draft, kept_as = damage.draft_of(path), damage.name_to_keep(path, now)
    try:
        draft.unlink(missing_ok=True)
        if shutil.disk_usage(path.parent).free < path.stat().st_size + _ROOM_TO_SPARE:
            raise Failure("there is no space for a second copy of it")
        warning = salvage(path, draft, now, kept_as)
        sync(draft)
    except (OSError, sqlite3.Error) as error:
        raise Failure(getattr(error, "strerror", None) or str(error)) from None
    yield {"kept_as": kept_as, "warning": warning}


def _do(request: Json) -> Iterable[object]:
    return [damage.is_damaged(Path(request["path"]))] if request["op"] == "check" else write_draft(request)


if __name__ == "__main__":
    serve_jobs(_do)
