"""Says why a restore cannot write a file, and what to do about it."""

import errno
import os
import sqlite3
from collections.abc import Iterable
from pathlib import Path

from gateway.errors import Failure
from gateway.records.store.database import cause_of
from gateway.system.files import FULL_DISK, nearest_existing
from gateway.translation.phrases import backup as phrases


def is_full(error: OSError | sqlite3.Error) -> bool:
    if isinstance(error, OSError):
        return error.errno in FULL_DISK
    return getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_FULL


def not_written(path: Path, error: OSError | sqlite3.Error) -> Failure:
    """Returns the failure whose advice suits the error."""
    number = getattr(error, "errno", None)
    if is_full(error):
        return Failure(phrases.RESTORE_NO_ROOM(file=str(path)))
    if number == errno.EROFS:
        return Failure(phrases.RESTORE_READ_ONLY(file=str(path)))
    if number in (errno.EACCES, errno.EPERM):
        return Failure(phrases.RESTORE_NOT_PERMITTED(file=str(path)))
    return Failure(phrases.RESTORE_NOT_WRITTEN(file=str(path), cause=cause_of(error)))


def refuse_unwritable(paths: Iterable[Path], config_path: Path) -> None:
    """Raises a `Failure` that names the first file or folder which would keep one of the paths from being replaced."""
    for path in paths:
        folder = nearest_existing(path.parent)
        if not os.access(folder, os.W_OK):
            raise _refusal(folder)
        # A rename ignores a file's mode, but a config is made read-only so that the page cannot change it.
        is_protected = path == config_path and os.path.exists(path) and not os.access(path, os.W_OK)
        if is_protected or (not os.path.islink(path) and _is_mounted_read_only(path)):
            raise _refusal(path)


def _refusal(path: Path) -> Failure:
    phrase = phrases.RESTORE_READ_ONLY if _is_mounted_read_only(path) else phrases.RESTORE_NOT_PERMITTED
    return Failure(phrase(file=str(path)))


def _is_mounted_read_only(path: Path) -> bool:
    try:
        return bool(os.statvfs(path).f_flag & os.ST_RDONLY)
    except OSError:
        return False
