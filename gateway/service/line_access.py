"""Connects a command to a line: through the service if one holds the port, else by opening the port itself."""

import asyncio
import contextlib
import logging
import os
import sqlite3
from collections.abc import AsyncIterator
from functools import partial
from typing import Any, TypeVar

from gateway.alarms.guard.approvals import APPROVED_SETTINGS, Approval
from gateway.alarms.guard.stored import GUARDED_ROOMS
from gateway.alarms.problems.known_settings import LAST_SETTINGS, SettingChange
from gateway.alarms.problems.stored import PAUSES
from gateway.config.buses import BusConfig
from gateway.config.loading import Site
from gateway.device.bus import TICK
from gateway.device.device import Device, Observer
from gateway.device.results import Write
from gateway.errors import Failure
from gateway.profiles.catalog import Catalog
from gateway.records.store import database, rows
from gateway.records.store.notes import Note
from gateway.records.store.recorder import approval_note, change_note, timer_note, write_note
from gateway.records.store.store import Store
from gateway.records.store.stored_state import StateRegistry
from gateway.requests.client import Client
from gateway.requests.sockets import is_served, service_client
from gateway.serialization.state import MemoryState, State, StateKind, in_memory
from gateway.service.control import ControlServer, command_line_caller
from gateway.service.router import RequestRouter
from gateway.service.wiring import Wiring
from gateway.system.clock import Clock
from gateway.system.tasks import cancel
from gateway.timers.stored import TIMERS
from gateway.timers.table import TimerChange
from gateway.translation.phrases.line import STOPPED

log = logging.getLogger(__name__)

T = TypeVar("T")

_SHARED: tuple[StateKind[Any], ...] = (LAST_SETTINGS, APPROVED_SETTINGS, TIMERS)
_ONLY_READ: tuple[StateKind[Any], ...] = (GUARDED_ROOMS, PAUSES)


class _CommandRecorder(Observer):
    """Reads and writes the database in the service's place, for a command that holds a line itself."""

    def __init__(self, site: Site, clock: Clock) -> None:
        self._site = site
        self._path = site.database
        self._clock = clock
        self._notes: list[Note] = []
        self._has_approval = False
        self._store = Store(self._path, clock)  # This store never runs. It only lists what is to be loaded and saved.
        self._states = StateRegistry(self._store)
        for kind in (*_SHARED, *_ONLY_READ):
            self._states.open(kind)
        unreadable = contextlib.suppress(OSError, sqlite3.Error, Failure)
        with unreadable, contextlib.closing(database.open_for_reading(self._path)) as connection:
            for persistable in self._store.persistables:
                persistable.loaded(persistable.load(connection))

    def open_state(self, kind: StateKind[T], /) -> State[T]:
        """Shares the controllers' settings and timers with the service. Its alarms are not a command's to change."""
        if kind in _SHARED:
            return self._states.open(kind)
        return MemoryState(self._states.open(kind)) if kind in _ONLY_READ else in_memory(kind)

    def wrote(self, device: Device, write: Write) -> None:
        self._notes.append(write_note(device, write, self._clock.now()))

    def on_change(self, device: Device, change: SettingChange) -> None:
        if not change.origin:
            self._notes.append(change_note(device, change, self._clock.now()))

    def on_timer(self, change: TimerChange) -> None:
        if note := timer_note(change, self._clock.now()):
            self._notes.append(note)

    def on_approval(self, approval: Approval) -> None:
        self._notes.append(approval_note(approval))
        self._has_approval = True

    def save(self) -> None:
        notes = self._notes if self._site.config.history else []
        try:
            if not self._path.exists():
                if not (notes or self._has_approval):
                    return
                if self._path.parent.exists() and os.geteuid() not in (0, self._path.parent.stat().st_uid):
                    raise Failure("its folder is another user's, who could not use a file of yours")
            with contextlib.closing(database.open_for_writing(self._path)) as connection, connection:
                rows.add_notes(connection, notes)
                for persistable in self._store.persistables:
                    if write := persistable.unsaved():
                        write(connection)
        except (OSError, sqlite3.Error, Failure) as error:
            if self._has_approval:
                cause = f"cannot write {self._path} ({error})"
                raise Failure(f"nothing was approved: {cause}; if it is the service's, use sudo") from None
            log.warning("this is not in the records: cannot write %s (%s)", self._path, error)


@contextlib.asynccontextmanager
async def open_line(
    config: BusConfig, catalog: Catalog, site: Site | None = None, *, may_write: bool = False
) -> AsyncIterator[Client]:
    """Gives a client for a line. With `may_write`, what the command changes goes into the site's records."""
    also_trusted = site.runs_as if site else None
    if is_served(config.port, also_trusted):
        yield service_client(config.port, also_trusted)
        return
    logging.getLogger("gateway.device").setLevel(logging.CRITICAL)  # The command reports these faults itself.
    clock = Clock()
    records = _CommandRecorder(site, clock) if site else None
    wiring = Wiring(catalog, records.open_state if records else in_memory, clock, int)
    if records:
        wiring.observers.append(records)
        wiring.known_settings.listeners.append(records.on_change)
        wiring.timers.listeners.append(records.on_timer)
        wiring.approvals.listeners.append(records.on_approval)
    wiring.restore()
    wiring.follow([config], site.config.buses if site else None)
    (bus,) = wiring.buses
    router = RequestRouter(wiring)
    control = ControlServer(bus, router)

    async def run_line() -> None:
        try:
            bus.line.problem = (await bus.line.serve(port)).cause
        finally:
            bus.give_up(bus.line.problem or STOPPED())

    async def tick() -> None:
        while True:
            await asyncio.sleep(TICK)
            wiring.tick()

    try:
        port = await bus.line.open()
        running = [asyncio.create_task(job) for job in (run_line(), tick())]
        try:
            yield Client(partial(router.serve, command_line_caller(os.getuid(), bus)))
        finally:
            await cancel(*running)
    finally:
        await control.close()
        if records and may_write:
            records.save()


def running_gateway(site: Site) -> Client:
    """Makes a client for requests about the whole site. The socket of any of its lines will do."""
    for bus in site.config.buses:
        if is_served(bus.port, site.runs_as):
            return service_client(bus.port, site.runs_as)
    raise Failure("no gateway is running with this config; start it with 'sudo systemctl start pego-gateway'")
