"""Lets a command read and write one controller."""

import contextlib
import logging
from collections.abc import AsyncIterator, Mapping
from dataclasses import dataclass

from gateway.config.loading import Site
from gateway.device import advice
from gateway.device.results import CommandResult
from gateway.errors import Failure
from gateway.profiles.catalog import Catalog
from gateway.profiles.profile import Profile
from gateway.profiles.values import Value
from gateway.requests.client import Client
from gateway.requests.messages import (
    ApproveSettings,
    ConfirmController,
    ControllerState,
    ReadController,
    SettingsApproved,
    WriteValues,
)
from gateway.service.line_access import open_line
from gateway.system import tasks
from gateway.translation.translator import english

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ControllerReading(ControllerState):
    """A controller's state, with the profile that explains it."""

    profile: Profile


class ControllerClient:
    """The connection to one controller."""

    def __init__(self, client: Client, address: int, catalog: Catalog) -> None:
        self._client = client
        self._address = address
        self._catalog = catalog
        self._has_warned = False

    async def read(self) -> ControllerReading:
        state = await self._client.ask(ReadController(self._address))
        model = state.info["model"]
        profile = self._catalog.get(model or "")
        if profile is None or not state.values.keys() <= profile.points.keys():
            raise Failure(f"the service has another profile for {model}; use its config, or reload it")
        if state.is_sister_model and not self._has_warned:
            self._has_warned = True
            log.warning("Warning: %s", english(advice.sister_model(state.info["product"] or "", profile.model)))
        return ControllerReading(**vars(state), profile=profile)

    async def write(
        self, values: Mapping[str, Value], model: str | None = None, duration: str | None = None
    ) -> list[CommandResult]:
        request = WriteValues(self._address, values, model, duration=duration)
        return [result async for result in self._client.stream(request)]

    async def approve(self, by: str | None, note: str | None) -> SettingsApproved:
        return await self._client.ask(ApproveSettings(self._address, by, note))

    async def confirm(self) -> list[str]:
        return await self._client.ask(ConfirmController(self._address))


@contextlib.asynccontextmanager
async def open_device(site: Site, name: str, *, may_write: bool = False) -> AsyncIterator[ControllerClient]:
    """Connects to a controller. Without a service, it is the only one on its line and is polled slowly."""
    bus, device = site.find_device(name)
    slow = device.poll.model_copy(update=dict.fromkeys(type(device.poll).model_fields, 60))
    alone = bus.model_copy(update={"devices": (device.model_copy(update={"poll": slow}),)})
    async with open_line(alone, site.catalog, site, may_write=may_write) as client:
        yield ControllerClient(client, device.address, site.catalog)


def read_once(site: Site, name: str) -> ControllerReading:
    """Connects to a controller, reads it whole, and lets go of its line."""

    async def work() -> ControllerReading:
        async with open_device(site, name) as controller:
            return await controller.read()

    return tasks.run(work())
