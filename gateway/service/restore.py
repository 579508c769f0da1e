"""Restores a backup that came through the page. The site is stopped only for the swap, and any failure is undone."""

import asyncio
import contextlib
import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from gateway.config.loading import Site, parse_site
from gateway.errors import Failure
from gateway.processes.worker import DeadlineExceeded, Worker
from gateway.records.backup import journal
from gateway.records.backup.jobs import swap_in_upload, unpack_upload
from gateway.system.files import read_text
from gateway.system.tasks import in_thread
from gateway.translation.phrases import backup as phrases
from gateway.translation.text import Text
from gateway.translation.translator import english

log = logging.getLogger(__name__)

T = TypeVar("T")

_DISK_TIMEOUT = 5.0  # The daemon waits so long for a few files to be deleted.


class UploadRestore:
    """One restore: `unpack` while the site runs, `swap` while it is stopped, and in any case `aclose`."""

    def __init__(self, site: Site, upload: Path) -> None:
        self.upload = upload
        self.is_unpacked = False
        self._site = site
        self._config = site.document.path.absolute()
        self._records = upload.with_suffix(".records")
        self._notices: list[Text] = []
        # One worker runs both jobs, so that the swap spends no time on imports.
        self._worker = Worker("gateway.records.backup.restoring")

    async def unpack(self) -> None:
        try:
            self._notices = await self._worker.run(unpack_upload, self._config, self.upload, self._records)
        except DeadlineExceeded:
            raise Failure(phrases.RESTORE_TOOK_TOO_LONG()) from None
        self.is_unpacked = True

    async def swap(self, load: Callable[[], T]) -> T:
        """Puts the files in place, and returns what `load` makes of them. After a `Failure` the old files are back."""
        try:
            await self._worker.run(swap_in_upload, self._config, self.upload, self._records)
            loaded = await in_thread(load)
            await in_thread(self._commit)
        except Failure as failure:
            # This has no timeout, because renaming files under an open database would damage it.
            await in_thread(self._undo)
            if isinstance(failure, DeadlineExceeded):
                raise Failure(phrases.RESTORE_TOOK_TOO_LONG()) from None
            raise
        log.warning("the site was restored from a backup, through the page")
        for notice in self._notices:
            log.warning("%s", english(notice))
        return loaded

    async def aclose(self) -> None:
        """Ends the worker, and deletes the upload with all that was unpacked."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_DISK_TIMEOUT):
                await self._worker.aclose()
                await in_thread(self._delete_files)

    def _commit(self) -> None:
        for file in (self._config, self._site.database):
            journal.commit(journal.path_beside(file))

    def _undo(self) -> None:
        for file in (self._config, self._site.database):
            undo_cut_restore(file)

    def _delete_files(self) -> None:
        from gateway.records.backup.drafts import remove_abandoned

        with contextlib.suppress(OSError):
            self.upload.unlink(missing_ok=True)
            self._records.unlink(missing_ok=True)
            remove_abandoned(self.upload.parent, self._site.config.mqtt.gateway_id)


def undo_before_loading(config: Path) -> None:
    """Undoes a restore that was cut, before the files that it may have left mixed are loaded."""
    undo_cut_restore(config)
    if not os.access(config.parent, os.W_OK):  # A restore then leaves its journal beside the database.
        with contextlib.suppress(Failure):
            undo_cut_restore(parse_site(read_text(config), config).database)


def undo_cut_restore(file: Path) -> None:
    """Puts the old site's files back, if a restore has left its journal beside this config or database."""
    path = journal.path_beside(file)
    try:
        if journal.undo(path):
            log.warning(
                "a restore did not finish, so the files that it had replaced were put back; "
                "any that were in their place now have '%s' in their names",
                journal.SET_ASIDE,
            )
    except (OSError, ValueError) as error:
        log.error(
            "a restore did not finish, and cannot be undone from %s (%s), so the site may be part old and part new; "
            "the old files have '.before-restore-' in their names; restore again",
            path,
            error,
        )
