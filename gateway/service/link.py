"""How a command reaches a line: through the service if one holds the port, else by holding it itself."""

import asyncio
import contextlib
import logging
import os
import sqlite3
import time
from collections.abc import AsyncIterator, Callable
from functools import partial

from gateway.alarms.problems.known_settings import KeypadChange
from gateway.config.buses import BusConfig
from gateway.config.loading import Site
from gateway.device.bus import TICK
from gateway.device.device import Device, Observer
from gateway.device.results import Write
from gateway.errors import Failure
from gateway.processes.conversation import Answers, only
from gateway.processes.framing import Json
from gateway.profiles.catalog import Catalog
from gateway.records.store import database, rows
from gateway.records.store.notes import Note
from gateway.records.store.recorder import change_note, write_note
from gateway.records.store.store import Store
from gateway.records.store.stored_state import StoredState
from gateway.service.control import ControlServer, ask_service, command_line_source, is_served
from gateway.service.router import RequestRouter
from gateway.service.wiring import Wiring
from gateway.system.clock import Clock
from gateway.system.tasks import cancel
from gateway.translation.phrases.line import STOPPED

log = logging.getLogger(__name__)


Ask = Callable[[Json], Answers]


class _Records(Observer):
    """What the service would know and note. A command that holds a line itself must do without the service."""

    def __init__(self, site: Site) -> None:
        self._site, self._path = site, site.records
        self._notes: list[Note] = []
        self.settings = StoredState(Store(self._path), "settings")
        unreadable = contextlib.suppress(OSError, sqlite3.Error, Failure)
        with unreadable, contextlib.closing(database.open_for_reading(self._path)) as connection:
            self.settings.loaded(self.settings.load(connection))

    def wrote(self, device: Device, write: Write) -> None:
        self._notes.append(write_note(device, write, time.time()))

    def on_change(self, device: Device, change: KeypadChange) -> None:
        self._notes.append(change_note(device, change, time.time()))

    def store(self) -> None:
        notes = self._notes if self._site.config.history else []
        try:
            if not self._path.exists():
                if not notes:
                    return
                if self._path.parent.exists() and os.geteuid() not in (0, self._path.parent.stat().st_uid):
                    raise Failure("its folder is another user's, who could not use a file of yours")
            with contextlib.closing(database.open_for_writing(self._path)) as connection, connection:
                rows.add_notes(connection, notes)
                if write := self.settings.unsaved():
                    write(connection)
        except (OSError, sqlite3.Error, Failure) as error:
            log.warning("this is not in the records: cannot write %s (%s)", self._path, error)


@contextlib.asynccontextmanager
async def open_line(
    config: BusConfig, catalog: Catalog, site: Site | None = None, *, may_write: bool = False
) -> AsyncIterator[Ask]:
    also_trusted = site.runs_as if site else None
    if is_served(config.port, also_trusted):
        yield partial(ask_service, config.port, also_trusted=also_trusted)
        return
    logging.getLogger("gateway.device").setLevel(logging.CRITICAL)  # the command reports these itself
    records = _Records(site) if site else None
    wiring = Wiring(catalog, lambda kind: records.settings if records and kind == "settings" else {}, Clock(), int)
    if records:
        wiring.observers.append(records)
        wiring.known_settings.on_change = records.on_change
    wiring.follow([config], site.config.buses if site else None)
    (bus,), door = wiring.buses, RequestRouter(wiring)
    control = ControlServer(bus, door)

    async def hold() -> None:
        try:
            bus.line.problem = await bus.line.serve(port)
        finally:
            bus.give_up(bus.line.problem or STOPPED())

    async def keep_time() -> None:
        while True:
            await asyncio.sleep(TICK)
            wiring.tick()

    try:
        port = await bus.line.open()
        running = [asyncio.create_task(job) for job in (hold(), keep_time())]
        try:
            yield partial(door.serve, bus=bus, source=command_line_source(os.getuid()))
        finally:
            await cancel(*running)
    finally:
        await control.close()
        if records and may_write:
            records.store()


async def ask_running_gateway(site: Site, request: Json) -> Json:
    """For a request about the whole site. The socket of any of its lines will do."""
    for bus in site.config.buses:
        if is_served(bus.port, site.runs_as):
            return dict(await only(ask_service(bus.port, request, site.runs_as)))
    raise Failure("no gateway is running with this config; start it with 'sudo systemctl start pego-gateway'")
