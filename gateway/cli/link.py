"""How a command reaches a line: through the service if one holds the port, else by holding it itself."""

import asyncio
import contextlib
import logging
import os
import sqlite3
import time
from collections.abc import AsyncIterator, Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from gateway.config.loading import Site
from gateway.config.schema import BusConfig
from gateway.device.bus import Bus
from gateway.device.device import Device, Observer
from gateway.device.results import Write
from gateway.profiles.catalog import Catalog
from gateway.profiles.profile import Profile
from gateway.service.control import ControlServer, ask_service, command_line_source, is_served
from gateway.service.desk import Answers, Json, serve
from gateway.store import database, rows
from gateway.store.recorder import write_note
from gateway.support.errors import Failure
from gateway.support.tasks import cancel

log = logging.getLogger(__name__)

Ask = Callable[[Json], Answers]


@contextlib.asynccontextmanager
async def open_line(config: BusConfig, catalog: Catalog, observers: Sequence[Observer] = ()) -> AsyncIterator[Ask]:
    if is_served(config.port):
        yield partial(ask_service, config.port)
        return
    bus = Bus(config, catalog, observers)
    control = ControlServer(bus)

    async def hold() -> None:
        try:
            bus.line.problem = f"{config.port} was lost ({await bus.line.serve(port)})"
        finally:
            bus.lose_all(bus.line.problem or "the command was stopped")

    try:
        port = await bus.line.open()
        holding = asyncio.create_task(hold())
        try:
            yield partial(serve, bus, source=command_line_source(os.getuid()))
        finally:
            await cancel(holding)
    finally:
        await control.close()


@dataclass(frozen=True)
class Reading:
    profile: Profile
    about: Json  # as in `info`, with `access` and `values`

    @property
    def values(self) -> Json:
        return dict(self.about["values"])


class Link:
    """To one controller."""

    def __init__(self, ask: Ask, address: int, catalog: Catalog) -> None:
        self._ask, self._address, self._catalog = ask, address, catalog

    async def read(self) -> Reading:
        (about,) = [answer async for answer in self._ask({"op": "read", "address": self._address})]
        profile = self._catalog.get(about["model"])
        if profile is None or not about["values"].keys() <= profile.points.keys():
            raise Failure(f"the service has another profile for {about['model']}; use its config, or reload it")
        return Reading(profile, about)

    async def write(self, values: Json, model: str | None = None) -> list[Json]:
        request = {"op": "write", "address": self._address, "values": values} | ({"model": model} if model else {})
        return [result async for result in self._ask(request)]


class _WriteNotes(Observer):
    def __init__(self) -> None:
        self.notes: list[rows.Note] = []

    def wrote(self, device: Device, write: Write) -> None:
        self.notes.append(write_note(device, write, time.time()))

    def store(self, path: Path) -> None:
        try:
            with contextlib.closing(database.open_for_writing(path)) as connection, connection:
                rows.add_notes(connection, self.notes)
        except (OSError, sqlite3.Error, Failure) as error:
            log.warning("the write is not in the records: cannot write %s (%s)", path, error)


@contextlib.asynccontextmanager
async def open_device(site: Site, name: str) -> AsyncIterator[Link]:
    logging.getLogger("gateway.device").setLevel(logging.ERROR)  # the command reports these itself
    bus, device = site.find_device(name)
    unhurried = device.poll.model_copy(update=dict.fromkeys(type(device.poll).model_fields, 60))
    alone = bus.model_copy(update={"devices": (device.model_copy(update={"poll": unhurried}),)})
    writes = _WriteNotes()
    try:
        async with open_line(alone, site.catalog, [writes]) as ask:
            yield Link(ask, device.address, site.catalog)
    finally:
        if writes.notes and site.config.history:
            writes.store(site.records)
