"""The life of the service: start, signals, reloading, and what systemd is told."""

import asyncio
import gc
import logging
import os
import signal
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from gateway.alarms.problems.problem import BROKER, OFFLINE, STORAGE, Level
from gateway.config.credentials import Credentials, load_credentials
from gateway.config.loading import Site, load_site
from gateway.errors import BadInput, Failure
from gateway.records.store import database
from gateway.records.store.transaction import Transaction
from gateway.requests.messages import ConfigEdit, Reload, ReloadState
from gateway.service import systemd
from gateway.service.gateway import Gateway
from gateway.service.last_good import LastGoodConfig, refuse_new_bad_urls, report_refusal
from gateway.service.restore import UploadRestore, undo_before_loading, undo_cut_restore
from gateway.system.clock import Clock
from gateway.system.hosts import page_address
from gateway.system.tasks import cancel, in_thread, start_in
from gateway.translation.phrases import backup as backup_phrases
from gateway.translation.phrases import setup as phrases
from gateway.translation.text import Text
from gateway.users.accounts import Users
from gateway.users.setup_code import SetupCode

log = logging.getLogger(__name__)

# A reload may restart the page's process, so it waits for the browser to load the page that follows it.
_BROWSER_TIMEOUT = 5.0
# The stopped lines seem stuck during a restore's swap. The watchdog is fed all the same, but for no longer than this.
_LONGEST_SWAP = 60.0
_STARTS_ON_COPY = "the config is refused, so the gateway starts on the last good one:\n%s"


def load(path: Path, text: str | None = None) -> tuple[Site, Credentials]:
    """Loads all that a gateway needs, or raises BadInput. With `text`, the config file is taken to hold that."""
    site = load_site(path, text)
    credentials = load_credentials(site)
    database.refuse_newer(site.database)
    return site, credentials


class Daemon:
    """Runs a gateway until it is told to stop, and reloads it on SIGHUP or when the page asks."""

    def __init__(self, site: Site, credentials: Credentials, last_good: LastGoodConfig | None = None) -> None:
        self._path = site.document.path
        self._credentials = credentials
        self._last_good = last_good
        self.gateway = self._new_gateway(site, credentials)
        self._signalled = asyncio.Event()
        self._stopping = False
        self._is_reloading = False
        self._swap_ends_by = 0.0  # This is a monotonic time.
        self._restore: UploadRestore | None = None  # The page wants this backup restored.
        self._edit: ConfigEdit | None = None  # The page has last saved the config so.
        self._background: set[asyncio.Task[None]] = set()
        self._reload_timer: asyncio.TimerHandle | None = None  # It runs while the page's reload waits.
        self._refusal: Text | None = None  # This says why the last reload was not done.
        self._refused_level: Level | None = None  # This is the level of `config_refused`, while that is active.

    @classmethod
    def of_file(cls, path: Path, copy: Path | None = None) -> "Daemon":
        """Makes the daemon of a config file. If the file is refused, it takes the last good config from `copy`."""
        undo_before_loading(path)
        last_good = LastGoodConfig(path, copy) if copy else None
        is_refused = False
        try:
            site, credentials = load(path)
        except BadInput as refusal:
            if not (last_good and (loaded := last_good.load(load))):
                raise
            log.error(_STARTS_ON_COPY, refusal)
            site, credentials = loaded
            is_refused = True
        undo_cut_restore(site.database)
        daemon = cls(site, credentials, last_good)
        daemon._refused_level = "alarm" if is_refused else None
        return daemon

    def stop(self) -> None:
        self._stopping = True
        self._signalled.set()

    async def run(self, stop_on: Sequence[int] = (signal.SIGTERM, signal.SIGINT)) -> None:
        loop = asyncio.get_running_loop()
        loop.add_signal_handler(signal.SIGHUP, self._signalled.set)
        loop.add_signal_handler(signal.SIGUSR1, lambda: start_in(self._background, self._on_failed_check()))
        for number in stop_on:
            loop.add_signal_handler(number, self.stop)
        tasks = [asyncio.create_task(self._report_to_systemd())]
        if self._last_good:
            tasks.append(asyncio.create_task(self._last_good.run()))
        try:
            await self._take_copy_if_url_is_bad()
            _update_setup_code(self.gateway.site)
            await self.gateway.start()
            self._note_config_in_use()
            gc.collect()
            gc.freeze()  # A full collection would stall the lines to look through all that was imported.
            while True:
                systemd.notify("READY=1", self._status(), timeout=5)
                signalled: asyncio.Future[Any] = asyncio.create_task(self._signalled.wait())
                await asyncio.wait([signalled, self.gateway.crashed], return_when=asyncio.FIRST_COMPLETED)
                signalled.cancel()
                self._signalled.clear()
                if self.gateway.crashed.done():
                    self.gateway.crashed.result()
                if self._stopping:
                    return
                await self._reload()
        finally:
            systemd.notify("STOPPING=1")
            await cancel(*tasks, *self._background)
            if await self.gateway.stop():
                log.error("storage: the gateway stops, so the records and changes that wait in memory are lost")
            if self._restore:
                await self._restore.aclose()

    def order_reload(self, request: Reload) -> None:
        if not request.upload:
            self._edit = request.edit
            self._reload_when_browser_arrives()
        elif not self._restore:
            self._refusal = None
            self._restore = UploadRestore(self.gateway.site, request.upload)
            start_in(self._background, self._unpack(self._restore))
        elif self._restore.upload != request.upload:
            raise Failure(backup_phrases.RESTORE_UNDER_WAY())

    def reload_state(self) -> ReloadState:
        if self._reload_timer:  # The browser has arrived.
            self._signalled.set()
        is_reloading = self._is_reloading or bool(self._reload_timer or self._restore)
        return ReloadState(is_reloading=is_reloading, refusal=self._refusal)

    async def _take_copy_if_url_is_bad(self) -> None:
        """Changes to the last good config before the start, if the file has a new notify URL that cannot be read."""
        site = self.gateway.site
        if not (self._last_good and self._credentials.targets) or self._last_good.holds(site):
            return
        if not (loaded := self._last_good.load(load)):
            return
        kept_site, kept_credentials = loaded
        try:
            await refuse_new_bad_urls(site, self._credentials, kept_credentials)
        except BadInput as refusal:
            log.error(_STARTS_ON_COPY, refusal)
            undo_cut_restore(kept_site.database)
            self.gateway = self._new_gateway(kept_site, kept_credentials)
            self._credentials = kept_credentials
            self._refused_level = "alarm"

    def _reload_when_browser_arrives(self) -> None:
        if not self._reload_timer:
            self._reload_timer = asyncio.get_running_loop().call_later(_BROWSER_TIMEOUT, self._signalled.set)

    def _new_gateway(self, site: Site, credentials: Credentials, unsaved: Sequence[Transaction] = ()) -> Gateway:
        gateway = Gateway(site, credentials, Clock(), unsaved)
        gateway.router.reloader = self
        return gateway

    async def _reload(self) -> None:
        systemd.notify_reloading()
        if self._reload_timer:
            self._reload_timer.cancel()
        self._is_reloading = True
        self._reload_timer = None
        self._refusal = None
        if self._restore and self._restore.is_unpacked:
            await self._swap(self._restore)
        else:
            await self._reload_config()
        self._note_config_in_use()
        self._is_reloading = False
        if not self._refusal:
            log.info("reloaded %s", self._path)

    async def _reload_config(self) -> None:
        try:
            site, credentials = await in_thread(partial(self._load_again, is_restored=False))
            await refuse_new_bad_urls(site, credentials, self._credentials)
        except Failure as error:
            log.error("the config was not reloaded, and the old one stays in use:\n%s", error)
            self._refusal = error.text or phrases.FILE_HAS_MISTAKE(detail=str(error))
            self._refused_level = self._refused_level or "warning"
            return
        self._refused_level = None
        edited_by = self._author_of(site)
        if self.gateway.differs_only_in_buses(site, credentials):
            await self.gateway.change_buses(site, edited_by)
        else:
            unsaved = await self.gateway.stop()
            await self._start(site, credentials, unsaved, edited_by)

    def _author_of(self, site: Site) -> str:
        """Returns the user who has made a new config, but only if the file has no change besides theirs."""
        edit = self._edit
        self._edit = None
        if edit and edit.old_revision == self.gateway.site.revision and edit.new_revision == site.revision:
            return edit.by
        return ""

    async def _on_failed_check(self) -> None:
        """Hears from the systemd unit that `check` has refused the file, so that no reload was ordered."""
        if await self._are_files_in_use():
            log.error("the config in use does not pass 'pego-gateway check', which names its mistake")
            self._refused_level = None
        else:
            log.error("the config did not pass 'pego-gateway check', and the old one stays in use")
            self._refused_level = self._refused_level or "warning"
        if not self._is_reloading:
            report_refusal(self.gateway.problems, self._refused_level)

    async def _are_files_in_use(self) -> bool:
        """Returns whether the gateway runs on what the config file, and the files that it names, hold now."""
        try:
            site, credentials = await in_thread(partial(load, self._path))
        except Failure:
            return False
        return (
            site.revision == self.gateway.site.revision
            and site.catalog.same_as(self.gateway.site.catalog)
            and credentials.targets == self._credentials.targets
            and credentials.password == self._credentials.password
        )

    def _note_config_in_use(self) -> None:
        report_refusal(self.gateway.problems, self._refused_level)
        if self._last_good:
            self._last_good.keep(self.gateway.site, self._credentials)

    def _load_again(self, *, is_restored: bool) -> tuple[Site, Credentials]:
        site, credentials = load(self._path)
        _update_setup_code(site, is_restored=is_restored)
        return site, credentials

    async def _start(
        self, site: Site, credentials: Credentials, unsaved: Sequence[Transaction], edited_by: str = ""
    ) -> None:
        self.gateway = self._new_gateway(site, credentials, unsaved)
        self._credentials = credentials
        await self.gateway.start(edited_by)

    async def _unpack(self, restore: UploadRestore) -> None:
        try:
            await restore.unpack()
        except Failure as error:
            self._refuse_restore(error)
            await restore.aclose()
            self._restore = None
        else:
            self._reload_when_browser_arrives()

    async def _swap(self, restore: UploadRestore) -> None:
        """Stops the site, and starts the restored one, or else the old one again."""
        site = self.gateway.site
        credentials = self._credentials
        self._swap_ends_by = time.monotonic() + _LONGEST_SWAP
        unsaved = await self.gateway.stop()
        try:
            site, credentials = await restore.swap(partial(self._load_again, is_restored=True))
        except Failure as error:
            self._refuse_restore(error)
        else:
            self._refused_level = None
            if unsaved:
                log.error("storage: the replaced site's records and changes that waited in memory are lost")
            unsaved = []
        await self._start(site, credentials, unsaved)
        self._swap_ends_by = 0.0
        await restore.aclose()
        self._restore = None

    def _refuse_restore(self, error: Failure) -> None:
        log.error("the backup was not restored, and the old site goes on:\n%s", error)
        self._refusal = error.as_text()

    def _status(self) -> str:
        config = self.gateway.site.config
        devices = self.gateway.devices
        health = self.gateway.health()
        if not config.buses:
            return "STATUS=waiting to be set up on its page"
        active = list(self.gateway.problems.active)
        online = sum(device.online for device in devices)
        # An offline controller is counted as that. An alarm that it had before is still active.
        alarmed = len({each.device for each in active if each.is_alarm and each.condition.key != OFFLINE} - {None})
        parts = [f"{online} of {len(devices)} controllers online, {alarmed} in alarm"]
        if config.mqtt.enabled:
            parts.append("broker connected" if health.is_broker_connected else "broker not connected")
        if not health.is_storage_working:
            parts.append("storage fails")
        warnings = {each.condition.key for each in active if not each.device} - {BROKER, STORAGE}
        if warnings:
            parts.append(f"warnings: {', '.join(sorted(warnings))}")
        return f"STATUS={'; '.join(parts)}"

    async def _report_to_systemd(self) -> None:
        watchdog = systemd.watchdog_interval()
        last_status = ""
        while True:
            await asyncio.sleep(min(watchdog or 1, 1))
            if watchdog and (time.monotonic() < self._swap_ends_by or not self.gateway.health().stuck):
                systemd.notify("WATCHDOG=1")
            status = self._status()
            if status != last_status:
                systemd.notify(status)
                last_status = status


def _update_setup_code(site: Site, *, is_restored: bool = False) -> None:
    """Creates or removes the one-time code. There is one while the site awaits its first start and has no user.

    A restored site that brings no user keeps the code, so that whoever entered it can make one.
    """
    if not (site.config.first_start or os.path.exists(SetupCode(site.database.parent).path)):
        return
    try:
        _create_or_remove_code(site, is_restored)
    except OSError as error:
        folder = site.database.parent
        failure = Failure(f"cannot keep the one-time code in {folder} ({error.strerror}); make it writable")
        if not site.config.buses:
            raise failure from None
        log.error("%s", failure)  # The rooms must be guarded on a full or read-only card too.


def _create_or_remove_code(site: Site, is_restored: bool) -> None:
    code = SetupCode(site.database.parent)
    web = site.config.web
    if not (web and (site.config.first_start or is_restored)) or Users(site.database.parent).all():
        code.remove()
        return
    address = web.url or page_address(web.host, web.port)
    log.warning("first start: open %s and enter the one-time code %s", address, code.create())
