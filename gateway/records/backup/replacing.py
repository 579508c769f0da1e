"""Replacing several files, all or none, and keeping what they replace. Every call here blocks."""

import contextlib
import os
import time
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from pathlib import Path

from gateway.errors import Failure
from gateway.system.files import Draft, rename_durably
from gateway.translation.phrases import backup as words


def nearest_existing(path: Path) -> Path:
    return next(each for each in (path, *path.parents) if os.path.lexists(each))


class Replacement:
    def __init__(self) -> None:
        self.kept: list[Path] = []
        self._stamp = time.strftime("%Y-%m-%d-%H%M%S")
        self._undo: list[Callable[[], object]] = []

    def run(
        self,
        folders: Iterable[Path],
        obsolete: Iterable[Path],
        files: Mapping[Path, bytes | Path],
        only_for_root: Collection[Path | None] = (),
    ) -> None:
        """A path in `files` is moved, so it must be on the same disk. The last file takes its place last."""
        path = Path()
        try:
            for path in (*folders, *(each.parent for each in files)):
                self._make_folder(path)
            drafts = {}
            for path, content in files.items():
                drafts[path] = content if isinstance(content, Path) else self._draft(path, content)
                if path not in only_for_root:
                    _give_to_folders_owner(drafts[path], path.parent)
            for path in obsolete:
                self._keep(path)
            for path, draft in drafts.items():
                self._keep(path)
                self._rename(draft, path)
        except BaseException as error:
            for step in reversed(self._undo):
                with contextlib.suppress(OSError):
                    step()
            if isinstance(error, OSError):
                raise Failure(words.RESTORE_NOT_WRITTEN(file=str(path), cause=error.strerror)) from None
            raise

    def _make_folder(self, folder: Path) -> None:
        if not os.path.lexists(folder):
            self._make_folder(folder.parent)
            folder.mkdir()
            self._undo.append(folder.rmdir)
            _give_to_folders_owner(folder, folder.parent)

    def _draft(self, path: Path, content: bytes) -> Path:
        staged = path.with_name(f".pego-draft-{os.urandom(6).hex()}")
        self._undo.append(staged.unlink)
        with Draft(staged) as draft:
            draft.file.write(content)
            draft.commit()
        return staged

    def _keep(self, path: Path) -> None:
        if not os.path.lexists(path):
            return
        if path.is_dir() and not path.is_symlink():
            raise IsADirectoryError(0, "it is a folder")
        # SQLite finds a database's log by its name, so the kept ones keep matching names.
        ending = next((each for each in ("-wal", "-shm", "-journal") if path.name.endswith(f".db{each}")), "")
        stamp = self._stamp
        while os.path.lexists(kept := Path(f"{str(path).removesuffix(ending)}.before-restore-{stamp}{ending}")):
            stamp += "-again"
        self._rename(path, kept)
        self.kept.append(kept)

    def _rename(self, old: Path, new: Path) -> None:
        rename_durably(old, new)
        self._undo.append(partial(rename_durably, new, old))


def _give_to_folders_owner(path: Path, folder: Path) -> None:
    """What `sudo` restores must be the service's to use. It reaches a folder of root's through its group."""
    if os.geteuid() != 0:
        return
    owner = folder.stat()
    descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW)
    try:
        with contextlib.suppress(PermissionError):  # some file systems have no owners
            os.fchown(descriptor, owner.st_uid, owner.st_gid)
            if owner.st_uid == 0 and owner.st_gid != 0:
                os.fchmod(descriptor, 0o770 if path.is_dir() else 0o660)
    finally:
        os.close(descriptor)
