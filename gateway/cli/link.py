"""How a command reads and writes one controller."""

import contextlib
import logging
from collections.abc import AsyncIterator
from dataclasses import dataclass

from gateway.alarms.problems.problem import Problem
from gateway.alarms.problems.stored import from_stored
from gateway.config.loading import Site
from gateway.device import advice
from gateway.errors import Failure
from gateway.processes.conversation import only
from gateway.processes.framing import Json
from gateway.profiles.catalog import Catalog
from gateway.profiles.profile import Profile
from gateway.service.link import Ask, open_line
from gateway.translation.translator import english

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ControllerReading:
    profile: Profile
    about: Json  # as in `info`, with `access` and `values`

    @property
    def values(self) -> Json:
        return dict(self.about["values"])

    @property
    def problems(self) -> list[Problem]:
        return [from_stored(each) for each in self.about["problems"]]


class Link:
    """The connection to one controller."""

    def __init__(self, ask: Ask, address: int, catalog: Catalog) -> None:
        self._ask, self._address, self._catalog = ask, address, catalog
        self._has_warned = False

    async def read(self) -> ControllerReading:
        about = await only(self._ask({"op": "read", "address": self._address}))
        profile = self._catalog.get(about["model"])
        if profile is None or not about["values"].keys() <= profile.points.keys():
            raise Failure(f"the service has another profile for {about['model']}; use its config, or reload it")
        if about.get("is_sister_model") and not self._has_warned:
            self._has_warned = True
            log.warning("Warning: %s", english(advice.sister_model(about["product"], profile.model)))
        return ControllerReading(profile, about)

    async def write(self, values: Json, model: str | None = None) -> list[Json]:
        request = {"op": "write", "address": self._address, "values": values} | ({"model": model} if model else {})
        return [result async for result in self._ask(request)]

    async def confirm(self) -> list[str]:
        answer = await only(self._ask({"op": "confirm", "address": self._address}))
        return list(answer["confirmed"])


@contextlib.asynccontextmanager
async def open_device(site: Site, name: str, *, may_write: bool = False) -> AsyncIterator[Link]:
    bus, device = site.find_device(name)
    slow = device.poll.model_copy(update=dict.fromkeys(type(device.poll).model_fields, 60))
    alone = bus.model_copy(update={"devices": (device.model_copy(update={"poll": slow}),)})
    async with open_line(alone, site.catalog, site, may_write=may_write) as ask:
        yield Link(ask, device.address, site.catalog)
