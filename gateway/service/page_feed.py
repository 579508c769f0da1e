"""Running the page in a process of its own, telling it how the site stands, and taking its requests.

Rendering a page takes the interpreter for longer than a line can wait, thread or no thread.
"""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

from gateway.config.loading import Site
from gateway.device.bus import Bus
from gateway.device.describe import describe, identity
from gateway.device.device import Device, Observer
from gateway.device.readings import Changes
from gateway.problems.list import Problems
from gateway.profiles.naming import title_text
from gateway.profiles.states import OnOrOff
from gateway.support.child import Child
from gateway.support.conversation import Answers, Serve
from gateway.support.errors import Failure
from gateway.support.framing import Json
from gateway.words.phrases.common import VERBATIM

log = logging.getLogger(__name__)

_EVERY = 0.5


class PageFeed(Observer):
    def __init__(
        self,
        site: Site,
        buses: Callable[[], Sequence[Bus]],
        problems: Problems,
        health: Callable[[], Json],
        door: Serve | None = None,
    ) -> None:
        """`door` answers the page's requests."""
        self._site, self._buses, self._problems, self._health, self._door = site, buses, problems, health, door
        self._changed: set[Device] = set()
        self._described: set[Device] = set()

    def changed(self, device: Device, changes: Changes) -> None:
        self._changed.add(device)
        # A parameter can bound a setpoint, or switch a probe off.
        if device.profile and any(device.profile.points[key].group == "parameters" for key in changes):
            self._described.discard(device)

    def points_changed(self, device: Device) -> None:
        self._described.discard(device)

    def availability(self, device: Device) -> None:
        self._described.discard(device)

    async def run(self) -> None:
        assert self._site.config.web
        log.info("status page: starting on %s, port %d", self._site.config.web.host, self._site.config.web.port)
        await Child("gateway.web", self._serve).run()

    def _serve(self, request: Json) -> Answers:
        if request["op"] == "watch":
            return self._watch()
        if self._door is None:
            raise Failure("the service does not know this request")
        return self._door(request)

    async def _watch(self) -> Answers:
        """The settings, and then rounds of what has changed. The state of the site ends each round."""
        yield _settings(self._site)
        self._described = set()
        stats_sent: dict[Bus, object] = {}
        while True:
            buses = list(self._buses())
            devices = [device for bus in buses for device in bus.devices]
            self._described.intersection_update(devices)
            changed, self._changed = self._changed, set()
            for device in devices:
                if device not in self._described:
                    self._described.add(device)
                    yield {"device": device.slug, "values": _values(device)} | _description(device)
                elif device in changed:
                    yield {"device": device.slug, "values": _values(device)}
                else:
                    continue
                await asyncio.sleep(0)  # the lines come first
            for bus in buses:
                if stats_sent.get(bus) is not bus.stats.latest:
                    yield {"bus": bus.config.name, "stats": bus.stats.latest}
            stats_sent = {bus: bus.stats.latest for bus in buses}
            yield {"problems": [_problem(problem) for problem in self._problems.standing]}
            yield {"site": self._health() | {"buses": [_line(bus) for bus in buses], "longest_note": 500}}
            await asyncio.sleep(_EVERY)


def _settings(site: Site) -> Json:
    config = site.config
    assert config.web
    return {
        **config.web.model_dump(include={"host", "port", "password", "allowed_hosts", "url"}),
        "title": config.site_name,
        "language": config.language,
        "config_path": str(site.document.path.absolute()),
        "database": str(site.database.absolute()),
        "vocabulary": site.catalog.vocabulary,
        "source": None,
    }


def _problem(problem: Any) -> Json:
    known = problem.as_json()
    text = VERBATIM(words=problem.what)
    more = {"id": f"{known['device']}-{known['key']}", "alarm": None, "name": known["key"], "since": problem.since}
    return known | more | {"text": text, "details": [], "advice": [], "acknowledged": None}


def _values(device: Device) -> Json:
    """Of a controller that is offline, the last that it gave."""
    return device.values if device.online or not device.last_whole else device.last_whole.values


def _description(device: Device) -> Json:
    readings, access = device.last_whole or device.readings, device.config.access
    if not readings:
        return identity(device) | {"points": {}, "headline": [], "kind": "", "standby": None, "access": access}
    profile = readings.profile
    description = describe(device, readings)
    for key in profile.excluded(readings.values):
        description["points"].pop(key, None)
    for key, point in description["points"].items():
        if number := profile.numbers.get(key):
            point["decimals"] = number.decimals
        own = profile.points[key]
        point |= {"title": title_text(profile, device.config.names, key), "access": own.access, "rare": own.rare}
        point["states"] = own.states if isinstance(own, OnOrOff) else None
    thermostat = profile.header.thermostat
    standby = thermostat.standby if thermostat else None
    return description | {
        "headline": profile.headline,
        "kind": profile.header.name,
        "standby": standby,
        "access": access,
    }


def _read_at(device: Device) -> float | None:
    if device.online or not (readings := device.last_whole):
        return None
    registers = [
        register for key in readings.profile.headline[:1] for register in readings.profile.points[key].registers
    ]
    read_at = readings.registers.read_at(registers[0]) if registers else -math.inf
    return time.time() - (device.clock() - read_at) if math.isfinite(read_at) else None


def _line(bus: Bus) -> Json:
    devices = {
        device.slug: {
            "online": device.online,
            "age": round(age, 1) if (age := device.clock() - device.contact.heard_at) < 1e12 else None,
            "read_at": _read_at(device),
            "limits": [],
            "door_open_since": None,
            "pause": None,
        }
        for device in bus.devices
    }
    line = bus.config.model_dump(include={"name", "port", "baud", "parity", "stop_bits"})
    return line | {"problem": bus.line.problem and VERBATIM(words=bus.line.problem), "devices": devices}
