"""Runs the page in a process of its own, keeps it up to date, and takes its requests.

Rendering a page takes the interpreter for longer than a line can wait, even in a thread.
"""

import asyncio
import itertools
import logging
import math
from collections.abc import AsyncGenerator, Callable
from dataclasses import replace

from gateway.alarms.problems.actions import LONGEST_NOTE
from gateway.config.loading import Site
from gateway.device.bus import Bus
from gateway.device.describe import describe, identity
from gateway.device.device import Device, Observer
from gateway.device.info import PointInfo
from gateway.device.readings import Changes
from gateway.processes.child import ChildProcess
from gateway.processes.conversation import Serve
from gateway.profiles.naming import title_text
from gateway.profiles.profile import Profile
from gateway.profiles.states import OnOrOff
from gateway.profiles.times import ClockPoint
from gateway.profiles.values import Value
from gateway.records.report.source import ReportSource
from gateway.requests.messages import Health
from gateway.requests.page_feed import (
    ControllerDescription,
    ControllerStatus,
    ControllerUpdate,
    FeedMessage,
    LimitInForce,
    LineOverview,
    LineStatsUpdate,
    PageSettings,
    PauseInForce,
    PointDescription,
    ProblemsUpdate,
    RequestCounts,
    SiteStatus,
    TimerInForce,
)
from gateway.service.wiring import Wiring
from gateway.timers.stored import end_of

log = logging.getLogger(__name__)

_ROUND_EVERY = 0.5
# A problem's circumstances change while the list does not, so the list is sent again after so many rounds.
_RESEND_PROBLEMS_EVERY = 20


class PageFeed(Observer):
    """Notes which devices have changed, and sends the page only those."""

    def __init__(self, site: Site, wiring: Wiring, health: Callable[[], Health], serve: Serve) -> None:
        """`serve` answers the page's requests."""
        self._site = site
        self._wiring = wiring
        self._health = health
        self._serve = serve
        self._changed: set[Device] = set()
        self._described: set[Device] = set()  # The page has a description of these that still holds.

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

    async def watch(self) -> AsyncGenerator[FeedMessage, None]:
        """Yields the settings, and then for ever rounds of what has changed."""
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
                    yield ControllerUpdate(device.slug, _values(device), _description(device))
                    await asyncio.sleep(0)  # Describing is slow, and the lines come first.
                elif device in changed:
                    yield ControllerUpdate(device.slug, _values(device))
            for bus in buses:
                if stats_sent.get(bus) is not bus.stats.latest:
                    yield _line_stats(bus)
            stats_sent = {bus: bus.stats.latest for bus in buses}
            if version_sent != self._wiring.problems.version or round_number % _RESEND_PROBLEMS_EVERY == 0:
                version_sent = self._wiring.problems.version
                yield await self._problems()
            lines = []
            for bus in buses:
                lines.append(self._line(bus))
                await asyncio.sleep(0)  # The lines get their turn in between.
            yield self._site_status(lines)
            await asyncio.sleep(_ROUND_EVERY)

    async def _problems(self) -> ProblemsUpdate:
        active = self._wiring.problems.active
        details = {}
        for problem in active:
            details[problem.id] = self._wiring.guard.circumstances(problem).texts
            await asyncio.sleep(0)  # A bad night has hundreds, and the lines come first.
        return ProblemsUpdate(active, details)

    def _site_status(self, lines: list[LineOverview]) -> SiteStatus:
        health = self._health()
        return SiteStatus(
            lines=lines,
            stuck_lines=health.stuck,
            is_broker_connected=health.is_broker_connected,
            is_storage_working=health.is_storage_working,
            queued_events=health.queued_events,
            longest_note=LONGEST_NOTE,
        )

    def _line(self, bus: Bus) -> LineOverview:
        return LineOverview(
            name=bus.config.name,
            port=bus.config.port,
            baud=bus.config.baud,
            parity=bus.config.parity,
            stop_bits=bus.config.stop_bits,
            problem=bus.line.problem,
            controllers={device.slug: self._controller_status(device) for device in bus.devices},
        )

    def _controller_status(self, device: Device) -> ControllerStatus:
        age = device.clock() - device.contact.heard_at
        pause = self._wiring.problems.pauses.get(device.slug)
        guarded = self._wiring.guard.state(device.slug)
        door = guarded["door"]
        limits = [LimitInForce(**each) for each in guarded["limits"]]
        return ControllerStatus(
            online=device.online,
            age=round(age, 1) if math.isfinite(age) else None,
            read_at=_read_at(device, self._wiring.clock.now()),
            limits=limits,
            door_open_since=door["open_since"] if door else None,
            pause=PauseInForce(pause.by, pause.note, pause.until, pause.is_out_of_use) if pause else None,
            missing=self._wiring.coverage.missing_links(device),
            timers=[
                TimerInForce(key, timer["value"], timer["back_to"], end_of(timer), timer["by"])
                for key, timer in self._wiring.timers.running(device.slug).items()
            ],
        )


def _settings(site: Site) -> PageSettings:
    config = site.config
    assert config.web
    database = site.database.absolute()
    return PageSettings(
        host=config.web.host,
        port=config.web.port,
        password=config.web.password,
        allowed_hosts=config.web.allowed_hosts,
        url=config.web.url,
        title=config.site_name,
        language=config.language,
        config_path=site.document.path.absolute(),
        database=database,
        vocabulary=site.catalog.vocabulary,
        source=replace(ReportSource.of(site), database=database) if config.history else None,
    )


def _line_stats(bus: Bus) -> LineStatsUpdate:
    figures = bus.stats.latest
    addresses = {address: RequestCounts(**counts) for address, counts in figures["addresses"].items()}
    return LineStatsUpdate(bus.config.name, figures["load"], addresses)


def _values(device: Device) -> dict[str, Value]:
    """Returns a controller's present values or, if it is offline, the last that it gave."""
    if device.online or not device.last_whole:
        return device.values
    return device.last_whole.values


def _description(device: Device) -> ControllerDescription:
    known = identity(device)
    description = ControllerDescription(
        name=known["name"],
        model=known["model"],
        product=known["product"],
        revision=known["revision"],
        line=known["bus"],
        address=known["address"],
        access=device.config.access,
        names=device.config.names,
        points={},
    )
    if not (readings := device.last_whole or device.readings):
        return description
    profile = readings.profile
    excluded = profile.excluded(readings.values)
    points = {
        key: _point_description(device, profile, key, info)
        for key, info in describe(device, readings)["points"].items()
        if key not in excluded
    }
    thermostat = profile.header.thermostat
    standby = thermostat.standby if thermostat else None
    return description._replace(points=points, headline=profile.headline, kind=profile.header.name, standby=standby)


def _point_description(device: Device, profile: Profile, key: str, info: PointInfo) -> PointDescription:
    point = profile.points[key]
    number = profile.numbers.get(key)
    return {
        **info,
        "title": title_text(profile, device.config.names, key),
        "access": point.access,
        "rare": point.rare,
        "states": point.states if isinstance(point, OnOrOff) else None,
        "decimals": number.decimals if number else 0,
        "set_while": point.set_while if isinstance(point, ClockPoint) else None,
    }


def _read_at(device: Device, now: float) -> float | None:
    """Returns the time of day at which an offline controller's main value was last read."""
    readings = device.last_whole
    if device.online or not readings or not readings.profile.headline:
        return None
    main_point = readings.profile.points[readings.profile.headline[0]]
    if not main_point.registers:
        return None
    read_at = readings.registers.read_at(main_point.registers[0])
    return now - (device.clock() - read_at) if math.isfinite(read_at) else None
