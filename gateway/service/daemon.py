"""The life of the service: start, signals, reloading, and what systemd is told."""

import asyncio
import gc
import logging
import signal
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gateway.config.credentials import Credentials, load_credentials
from gateway.config.loading import Site, load_site
from gateway.service import systemd
from gateway.service.gateway import Gateway
from gateway.store import database
from gateway.support.errors import BadInput
from gateway.support.tasks import cancel, in_thread

log = logging.getLogger(__name__)


def load(path: Path) -> tuple[Site, Credentials]:
    site = load_site(path)
    return site, load_credentials(site)


class Daemon:
    def __init__(self, site: Site, credentials: Credentials) -> None:
        self._path = site.document.path
        self.gateway = Gateway(site, credentials)
        self._signalled = asyncio.Event()
        self._stopping = False

    def stop(self) -> None:
        self._stopping = True
        self._signalled.set()

    async def run(self, stop_on: Sequence[int] = (signal.SIGTERM, signal.SIGINT)) -> None:
        loop = asyncio.get_running_loop()
        loop.add_signal_handler(signal.SIGHUP, self._signalled.set)
        for number in stop_on:
            loop.add_signal_handler(number, self.stop)
        reporting = asyncio.create_task(self._report())
        try:
            await self.gateway.start()
            gc.collect()
            gc.freeze()  # a full collection would stall the lines to look through all that was imported
            while True:
                systemd.notify("READY=1", self._status(), patience=5)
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

    async def _reload(self) -> None:
        systemd.notify_reloading()
        try:
            site, credentials = await in_thread(lambda: load(self._path))
            await in_thread(lambda: database.refuse_newer(site.database))
        except BadInput as error:
            log.error("the config was not reloaded, and the old one stays in use:\n%s", error)
            return
        if self.gateway.differs_only_in_buses(site, credentials):
            await self.gateway.change_buses(site)
        else:
            await self.gateway.stop()
            self.gateway = Gateway(site, credentials)
            await self.gateway.start()
        log.info("reloaded %s", self._path)

    def _status(self) -> str:
        devices, health = self.gateway.devices, self.gateway.health()
        online = sum(device.online for device in devices)
        alarmed = sum(device.values.get("alarm") is True for device in devices)
        broker = "connected" if health["broker"] else "not connected"
        storage = "" if health["storage"] else "; storage fails"
        return f"STATUS={online} of {len(devices)} controllers online, {alarmed} in alarm; broker {broker}{storage}"

    async def _report(self) -> None:
        watchdog = systemd.watchdog_interval()
        told = ""
        while True:
            await asyncio.sleep(min(watchdog or 1, 1))
            if watchdog and not self.gateway.health()["stuck"]:
                systemd.notify("WATCHDOG=1")
            if (status := self._status()) != told:
                systemd.notify(told := status)
