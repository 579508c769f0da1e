"""Running the page in a process of its own, telling it how the site stands, and taking its requests.

Rendering a page takes the interpreter for longer than a line can wait, thread or no thread.
"""

import asyncio
import itertools
import logging
import math
from collections.abc import AsyncGenerator, Callable
from typing import Any

from gateway.alarms.problems.actions import LONGEST_NOTE
from gateway.config.loading import Site
from gateway.device.bus import Bus
from gateway.device.describe import describe, identity
from gateway.device.device import Device, Observer
from gateway.device.readings import Changes
from gateway.processes.child import ChildProcess
from gateway.processes.conversation import Serve
from gateway.profiles.naming import title_text
from gateway.profiles.states import OnOrOff
from gateway.profiles.times import ClockPoint
from gateway.requests.messages import Health
from gateway.service.wiring import Wiring

log = logging.getLogger(__name__)

Json = dict[str, Any]

_EVERY = 0.5
_DETAILS_EVERY = 20  # rounds; a problem's circumstances change while the list does not


class PageFeed(Observer):
    def __init__(self, site: Site, wiring: Wiring, health: Callable[[], Health], serve: Serve) -> None:
        """`serve` answers the page's requests."""
        self._site = site
        self._wiring = wiring
        self._health = health
        self._serve = serve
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
        await ChildProcess("gateway.web", serve=self._serve).run()

    async def watch(self) -> AsyncGenerator[Json, None]:
        """The settings, and then rounds of what has changed. The state of the site ends each round."""
        yield _settings(self._site)
        self._described = set()
        version_sent = -1
        stats_sent: dict[Bus, object] = {}
        for round_number in itertools.count():
            buses = self._wiring.buses
            devices = self._wiring.devices
            self._described.intersection_update(devices)
            changed = self._changed
            self._changed = set()
            for device in devices:
                if device not in self._described:
                    self._described.add(device)
                    yield {"device": device.slug, "values": _values(device)} | _description(device)
                    await asyncio.sleep(0)  # the lines come first
                elif device in changed:
                    yield {"device": device.slug, "values": _values(device)}
            for bus in buses:
                if stats_sent.get(bus) is not bus.stats.latest:
                    yield {"bus": bus.config.name, "stats": bus.stats.latest}
            stats_sent = {bus: bus.stats.latest for bus in buses}
            if version_sent != self._wiring.problems.version or round_number % _DETAILS_EVERY == 0:
                version_sent = self._wiring.problems.version
                yield self._problems()
            lines = [self._line(bus) for bus in buses]
            health = self._health()
            yield {
                "site": {
                    "stuck": health.stuck,
                    "broker": health.is_broker_connected,
                    "broker_problem": health.broker_problem,
                    "storage": health.is_storage_working,
                    "queued_events": health.queued_events,
                }
                | {"buses": lines, "longest_note": LONGEST_NOTE}
            }
            await asyncio.sleep(_EVERY)

    def _problems(self) -> Json:
        active = self._wiring.problems.active
        details = {problem.id: self._wiring.guard.circumstances(problem).texts for problem in active}
        return {"problems": active, "details": details}

    def _line(self, bus: Bus) -> Json:
        line = {key: getattr(bus.config, key) for key in ("name", "port", "baud", "parity", "stop_bits")}
        devices = {device.slug: self._state(device) for device in bus.devices}
        return line | {"problem": bus.line.problem, "devices": devices}

    def _state(self, device: Device) -> Json:
        age = device.clock() - device.contact.heard_at
        pause = self._wiring.problems.pauses.get(device.slug)
        return self._wiring.guard.state(device.slug) | {
            "online": device.online,
            "age": round(age, 1) if math.isfinite(age) else None,
            "read_at": _read_at(device, self._wiring.clock.now()),
            "pause": pause and {"by": pause.by, "note": pause.note, "until": pause.time + pause.seconds},
        }


def _settings(site: Site) -> Json:
    config = site.config
    database = str(site.database.absolute())
    source = None
    assert config.web
    if config.history:
        from gateway.records.report.source import describe

        source = describe(site) | {"database": database}
    return {
        **config.web.model_dump(include={"host", "port", "password", "allowed_hosts", "url"}),
        "title": config.site_name,
        "language": config.language,
        "config_path": str(site.document.path.absolute()),
        "database": database,
        "vocabulary": site.catalog.vocabulary,
        "source": source,
    }


def _values(device: Device) -> Json:
    """Of a controller that is offline, the last that it gave."""
    return device.values if device.online or not device.last_whole else device.last_whole.values


def _description(device: Device) -> Json:
    readings = device.last_whole or device.readings
    configured = {"access": device.config.access, "names": device.config.names}
    if not readings:
        return dict(identity(device)) | configured | {"points": {}, "headline": [], "kind": "", "standby": None}
    profile = readings.profile
    description: Json = dict(describe(device, readings))
    for key in profile.excluded(readings.values):
        description["points"].pop(key, None)
    for key, point in description["points"].items():
        if number := profile.numbers.get(key):
            point["decimals"] = number.decimals
        own = profile.points[key]
        point |= {"title": title_text(profile, device.config.names, key), "access": own.access, "rare": own.rare}
        point["states"] = own.states if isinstance(own, OnOrOff) else None
        if isinstance(own, ClockPoint):
            point["set_while"] = own.set_while
    standby = profile.header.thermostat.standby if profile.header.thermostat else None
    return description | configured | {"headline": profile.headline, "kind": profile.header.name, "standby": standby}


def _read_at(device: Device, now: float) -> float | None:
    if device.online or not (readings := device.last_whole):
        return None
    registers = [
        register for key in readings.profile.headline[:1] for register in readings.profile.points[key].registers
    ]
    read_at = readings.registers.read_at(registers[0]) if registers else -math.inf
    return now - (device.clock() - read_at) if math.isfinite(read_at) else None
