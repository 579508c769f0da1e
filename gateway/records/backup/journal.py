"""The journal of a restore, with which a swap that was cut can be undone. Every call here blocks.

The journal is written before the first file is renamed. Deleting it commits the restore.
"""

import contextlib
import errno
import fcntl
import json
import os
import stat
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from gateway.errors import Failure
from gateway.records.backup.unwritable import not_written
from gateway.records.store.database import SIDE_FILE_ENDINGS
from gateway.serialization.codec import decode, to_json
from gateway.system.files import Draft, has_content, keep_as, rename_durably, rename_or_overwrite, sync_folder
from gateway.translation.phrases import backup as phrases

SET_ASIDE = ".undone-"  # A file that an undo moves away gets this and the time added to its name.

_READABLE_BY_ALL = 0o644  # The service must be able to undo what `sudo` began.
_WRITABLE_BY_OTHERS = 0o022


class Step(NamedTuple):
    """The change of one file."""

    path: Path
    kept: Path | None  # The old file gets this name, if there is one.
    draft: Path | None  # This takes its place, unless the file is only set aside.
    is_never_missing: bool = False  # A start may need the file before it can undo anything.

    def take(self) -> None:
        if self.kept and self.is_never_missing:
            keep_as(self.path, self.kept)
        elif self.kept:
            rename_durably(self.path, self.kept)
        if self.draft:
            rename_or_overwrite(self.draft, self.path)


def path_beside(file: Path) -> Path:
    return file.parent / f".{file.name}.restoring"


@contextlib.contextmanager
def recording(path: Path, steps: Sequence[Step]) -> Iterator[None]:
    """Writes the journal, and locks it while the caller takes the steps. An exception undoes them."""
    with Draft(path) as draft, draft.path.open("rb") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        draft.set_mode(_READABLE_BY_ALL)
        draft.file.write(to_json(steps).encode())
        draft.commit()
        try:
            yield
        except BaseException:
            try:
                # The files are still the ones that this process has just put there.
                _undo_steps(path, steps, keeps_newer=False)
            except OSError as error:
                raise Failure(phrases.RESTORE_HALF_DONE(cause=error.strerror)) from None
            raise


def commit(path: Path) -> None:
    if not os.path.lexists(path):
        return
    try:
        _delete(path)
    except OSError as error:
        raise not_written(path, error) from None


def undo(path: Path) -> bool:
    """Undoes the steps of a journal, and returns False if there is none. Raises `OSError` or `ValueError`."""
    if not os.path.lexists(path):
        return False
    with path.open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)  # The restore's process may not have ended yet.
        status = os.fstat(file.fileno())
        if not status.st_nlink:
            return False
        # Otherwise the service's user could have root rename any file.
        if status.st_uid not in (0, os.geteuid()) or status.st_mode & _WRITABLE_BY_OTHERS:
            raise ValueError("another user can write it")
        # A journal that stayed would undo, at each start, what the site has done since.
        if not _can_delete(path):
            raise PermissionError(errno.EACCES, "this user cannot delete it")
        _undo_steps(path, decode(list[Step], json.load(file)), keeps_newer=True)
    return True


def _can_delete(path: Path) -> bool:
    folder = path.parent.stat()
    if folder.st_mode & stat.S_ISVTX and os.geteuid() not in (0, folder.st_uid, path.lstat().st_uid):
        return False
    return os.access(path.parent, os.W_OK)


def _undo_steps(path: Path, steps: Sequence[Step], *, keeps_newer: bool) -> None:
    """Undoes the steps that were taken, as far as it can. This can be cut too, and is then done again."""
    errors = []
    for step in reversed(steps):
        try:
            _undo_step(step, keeps_newer)
        except OSError as error:
            errors.append(error)
    _delete(path)
    # The drafts go last, because each shows that its step was not taken.
    for draft in filter(None, (step.draft for step in steps)):
        with contextlib.suppress(OSError):
            draft.unlink()
    if errors:
        raise errors[0]


def _undo_step(step: Step, keeps_newer: bool) -> None:
    """With `keeps_newer`, the file in place is kept, since somebody may have written it after the restore was cut."""
    is_taken = os.path.lexists(step.kept) if step.kept else not (step.draft and os.path.lexists(step.draft))
    if not is_taken:
        return
    if os.path.lexists(step.path):
        if step.kept and step.is_never_missing:
            _put_back_over(step.kept, step.path, keeps_newer)
            return
        if keeps_newer:
            _set_aside(step.path)
        else:
            _delete(step.path)
    if step.kept:
        rename_durably(step.kept, step.path)


def _put_back_over(kept: Path, path: Path, keeps_newer: bool) -> None:
    if _is_unchanged(kept, path):
        _delete(kept)
        return
    if keeps_newer:
        try:
            keep_as(path, Path(_name_to_set_aside(path)))
        except PermissionError:  # The service can still rename a file that only root may read.
            _set_aside(path)
    rename_or_overwrite(kept, path)


def _is_unchanged(kept: Path, path: Path) -> bool:
    if kept.is_symlink() or path.is_symlink():
        return kept.is_symlink() and path.is_symlink() and kept.readlink() == path.readlink()
    if kept.samefile(path):
        return True
    try:
        return has_content(path, kept.read_bytes())
    except PermissionError:
        return False


def _name_to_set_aside(path: Path) -> str:
    name = f"{path}{SET_ASIDE}{time.strftime('%Y-%m-%d-%H%M%S')}"
    while os.path.lexists(name):
        name += "-again"
    return name


def _set_aside(path: Path) -> None:
    name = _name_to_set_aside(path)
    # A database's logs go with it, or SQLite would apply them to the database that comes back.
    for ending in (*SIDE_FILE_ENDINGS, ""):
        if os.path.lexists(f"{path}{ending}"):
            rename_durably(Path(f"{path}{ending}"), Path(f"{name}{ending}"))


def _delete(path: Path) -> None:
    path.unlink(missing_ok=True)
    sync_folder(path.parent)
