"""Replaces several files, all or none, and keeps the files that they replace. Every call here blocks."""

import contextlib
import os
import time
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path

from gateway.records.backup import journal
from gateway.records.backup.unwritable import not_written
from gateway.records.store.database import SIDE_FILE_ENDINGS
from gateway.system.files import Draft, sync, sync_folder


class Replacement:
    """One replacement of several files. Every step is undone if a later one fails.

    A replacement that succeeds leaves its journal, for the caller to commit.
    """

    def __init__(self, journal_path: Path) -> None:
        self._journal_path = journal_path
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
        """Makes the folders, sets the obsolete files aside, and puts the new files in place, in their order.

        Content that is given as a path is moved, so it must be on the same disk.
        """
        path = Path()  # A failure names the path that was being worked on.
        try:
            parents = [each.parent for each in (*files, self._journal_path)]
            for path in (*folders, *parents):
                self._make_folder(path)
            drafts = {}
            for path, content in files.items():
                drafts[path] = content if isinstance(content, Path) else self._draft(path, content)
                if path not in only_for_root:
                    _give_to_folders_owner(drafts[path], path.parent)
                # The journal takes a missing draft for a step that was taken, so each must outlast a power cut.
                sync(drafts[path])
                sync_folder(drafts[path].parent)
            steps = []
            for path in (*obsolete, *drafts):
                is_small = isinstance(files.get(path), bytes)
                steps.append(journal.Step(path, self._name_to_keep(path), drafts.get(path), is_never_missing=is_small))
            steps = [step for step in steps if step.kept or step.draft]
            path = self._journal_path
            with journal.recording(path, steps):
                for step in steps:
                    path = step.path
                    step.take()
            self.kept = [step.kept for step in steps if step.kept]
        except BaseException as error:
            for undo in reversed(self._undo):
                with contextlib.suppress(OSError):
                    undo()
            if isinstance(error, OSError):
                raise not_written(path, error) from None
            raise

    def _make_folder(self, folder: Path) -> None:
        if not os.path.lexists(folder):
            self._make_folder(folder.parent)
            folder.mkdir()
            self._undo.append(folder.rmdir)
            _give_to_folders_owner(folder, folder.parent)
            sync_folder(folder.parent)

    def _draft(self, path: Path, content: bytes) -> Path:
        """Writes the content beside its final path, and returns the name that it has meanwhile."""
        draft = Draft(path)
        self._undo.append(draft.discard)
        draft.file.write(content)
        draft.finish()
        return draft.path

    def _name_to_keep(self, path: Path) -> Path | None:
        """Returns a name for a present file that no other file has, or None if there is no such file."""
        if not os.path.lexists(path):
            return None
        if path.is_dir() and not path.is_symlink():
            raise IsADirectoryError(0, "it is a folder")
        # SQLite finds a database's log by its name, so the kept ones keep matching names.
        ending = next((each for each in SIDE_FILE_ENDINGS if path.name.endswith(f".db{each}")), "")
        stem = f"{str(path).removesuffix(ending)}.before-restore-{self._stamp}"
        while os.path.lexists(f"{stem}{ending}"):
            stem += "-again"
        return Path(f"{stem}{ending}")


def _give_to_folders_owner(path: Path, folder: Path) -> None:
    """Lets the service use what `sudo` restores. In a folder of root's, the service has access through its group."""
    if os.geteuid() != 0:
        return
    owner = folder.stat()
    descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW)
    try:
        with contextlib.suppress(PermissionError):  # Some file systems have no owners.
            os.fchown(descriptor, owner.st_uid, owner.st_gid)
            if owner.st_uid == 0 and owner.st_gid != 0:
                os.fchmod(descriptor, 0o770 if path.is_dir() else 0o660)
    finally:
        os.close(descriptor)
