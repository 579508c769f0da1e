"""The life of the service: start, signals, reloading, and what systemd is told."""

import asyncio
import gc
import logging
import os
import signal
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gateway.alarms.problems.problem import BROKER, OFFLINE, STORAGE
from gateway.config.credentials import Credentials, load_credentials
from gateway.config.loading import Site, load_site
from gateway.errors import Failure
from gateway.processes.worker import run_job
from gateway.records.backup.jobs import restore_upload
from gateway.records.store import database
from gateway.requests.messages import Reload, ReloadState
from gateway.service import systemd
from gateway.service.gateway import Gateway
from gateway.system.clock import Clock
from gateway.system.hosts import page_address
from gateway.system.tasks import cancel, in_thread
from gateway.translation.phrases import setup as phrases
from gateway.translation.text import Text
from gateway.users.accounts import Users
from gateway.users.setup_code import SetupCode

log = logging.getLogger(__name__)

# A reload may restart the page's process, so it waits for the browser to load the page that follows it.
_BROWSER_TIMEOUT = 5.0


def load(path: Path) -> tuple[Site, Credentials]:
    site = load_site(path)
    return site, load_credentials(site)


class Daemon:
    """Runs a gateway until it is told to stop, and reloads it on SIGHUP or when the page asks."""

    def __init__(self, site: Site, credentials: Credentials) -> None:
        self._path = site.document.path
        self._credentials = credentials
        self.gateway = self._new_gateway(site, credentials)
        self._signalled = asyncio.Event()
        self._stopping = False
        self._is_reloading = False
        self._is_restoring = False
        self._upload: Path | None = None  # The page wants this backup restored.
        self._reload_timer: asyncio.TimerHandle | None = None  # It runs while the page's reload waits.
        self._refusal: Text | None = None  # This says why the last reload was not done.

    def stop(self) -> None:
        self._stopping = True
        self._signalled.set()

    async def run(self, stop_on: Sequence[int] = (signal.SIGTERM, signal.SIGINT)) -> None:
        loop = asyncio.get_running_loop()
        loop.add_signal_handler(signal.SIGHUP, self._signalled.set)
        for number in stop_on:
            loop.add_signal_handler(number, self.stop)
        reporting = asyncio.create_task(self._report_to_systemd())
        try:
            _update_setup_code(self.gateway.site)
            await self.gateway.start()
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
            await cancel(reporting)
            await self.gateway.stop()

    def order_reload(self, request: Reload) -> None:
        self._upload = request.upload or self._upload
        if not self._reload_timer:
            self._reload_timer = asyncio.get_running_loop().call_later(_BROWSER_TIMEOUT, self._signalled.set)

    def reload_state(self) -> ReloadState:
        if self._reload_timer:  # The browser has arrived.
            self._signalled.set()
        return ReloadState(is_reloading=self._is_reloading or bool(self._reload_timer), refusal=self._refusal)

    def _new_gateway(self, site: Site, credentials: Credentials) -> Gateway:
        gateway = Gateway(site, credentials, Clock())
        gateway.router.reloader = self
        return gateway

    async def _reload(self) -> None:
        systemd.notify_reloading()
        if self._reload_timer:
            self._reload_timer.cancel()
        upload = self._upload
        self._upload = None
        self._is_reloading = True
        self._reload_timer = None
        self._refusal = None
        site = self.gateway.site
        credentials = self._credentials
        try:
            if upload:
                self._is_restoring = True
                await self.gateway.stop()
                await self._restore(upload)
            site, credentials = await in_thread(lambda: self._load_again(bool(upload)))
        except Failure as error:
            log.error("the config was not reloaded, and the old one stays in use:\n%s", error)
            self._refusal = error.text or phrases.FILE_HAS_MISTAKE(detail=str(error))
        if upload:
            await self._start(site, credentials)
        elif not self._refusal and self.gateway.differs_only_in_buses(site, credentials):
            await self.gateway.change_buses(site)
        elif not self._refusal:
            await self.gateway.stop()
            await self._start(site, credentials)
        self._is_reloading = False
        self._is_restoring = False
        if not self._refusal:
            log.info("reloaded %s", self._path)

    def _load_again(self, is_restored: bool) -> tuple[Site, Credentials]:
        site, credentials = load(self._path)
        database.refuse_newer(site.database)
        _update_setup_code(site, is_restored=is_restored)
        return site, credentials

    async def _start(self, site: Site, credentials: Credentials) -> None:
        self.gateway = self._new_gateway(site, credentials)
        self._credentials = credentials
        await self.gateway.start()

    async def _restore(self, upload: Path) -> None:
        await run_job(restore_upload, self._path, upload)
        log.warning("the site was restored from a backup, through the page")

    def _status(self) -> str:
        config = self.gateway.site.config
        devices = self.gateway.devices
        health = self.gateway.health()
        if not config.buses:
            return "STATUS=waiting to be set up on its page"
        active = list(self.gateway.problems.active)
        online = sum(device.online for device in devices)
        # An offline controller is counted as that. An alarm that it had before is still active.
        alarmed = len({each.device for each in active if each.is_alarm and each.condition.key != OFFLINE})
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
            # A restore may take minutes, in which the stopped lines would seem stuck.
            if watchdog and (self._is_restoring or not self.gateway.health().stuck):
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
        raise Failure(f"cannot keep the one-time code in {folder} ({error.strerror}); make it writable") from None


def _create_or_remove_code(site: Site, is_restored: bool) -> None:
    code = SetupCode(site.database.parent)
    web = site.config.web
    if not (web and (site.config.first_start or is_restored)) or Users(site.database.parent).all():
        code.remove()
        return
    address = web.url or page_address(web.host, web.port)
    log.warning("first start: open %s and enter the one-time code %s", address, code.create())
