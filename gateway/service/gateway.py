"""A running site: its lines, the broker, the store and the status page."""

import asyncio
import time
from collections.abc import Coroutine
from typing import TYPE_CHECKING, Any

from gateway.bus import stats
from gateway.bus.line import is_stuck
from gateway.config.credentials import Credentials
from gateway.config.loading import Site
from gateway.device.bus import Bus
from gateway.device.device import Device, Observer
from gateway.mqtt.bridge import Bridge
from gateway.service.control import ControlServer
from gateway.store.events import EventQueue
from gateway.store.store import Store
from gateway.support.tasks import cancel

if TYPE_CHECKING:
    from gateway.store.recorder import Recorder

_TICK = 0.2
_GOODBYE_PATIENCE = 2.0


class Gateway:
    def __init__(self, site: Site, credentials: Credentials) -> None:
        self.site, self._credentials = site, credentials
        self.crashed: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._store = Store(site.database)
        self._events = EventQueue(self._store)
        self._bridge = Bridge(site.config, credentials, self._events)
        self._observers: list[Observer] = [self._bridge.publisher, self._events]
        self._recorder: Recorder | None = None
        self._lines: dict[Bus, tuple[asyncio.Task[None], ControlServer]] = {}
        self._tasks: dict[str, asyncio.Task[None]] = {}

    @property
    def buses(self) -> list[Bus]:
        return list(self._lines)

    @property
    def devices(self) -> list[Device]:
        return [device for bus in self._lines for device in bus.devices]

    def health(self) -> dict[str, Any]:
        return {
            "stuck": [bus.config.name for bus in self._lines if is_stuck(bus.line)],
            "broker": self._bridge.connected,
            "storage": self._store.works,
            "queued_events": len(self._events),
        }

    async def start(self) -> None:
        config = self.site.config
        # These two are imported only when they are on, so that they cost no memory otherwise.
        if config.history:
            from gateway.store.recorder import Recorder

            self._recorder = Recorder(self._store, config.history)
            self._events.on_edge = self._recorder.edge
            self._observers.append(self._recorder)
            self._tasks["recorder"] = self._spawn(self._recorder.run())
        self._tasks["store"] = self._spawn(self._store.run())
        opened = asyncio.create_task(self._store.opened())
        await asyncio.wait([opened, self.crashed], return_when=asyncio.FIRST_COMPLETED)
        if self.crashed.done():
            opened.cancel()
            self.crashed.result()
        if config.web:
            from gateway.service.pagefeed import PageFeed

            feed = PageFeed(self.site, lambda: self.buses, self.health)
            self._observers.append(feed)
            self._tasks["page"] = self._spawn(feed.run())
        await self.change_buses(self.site)
        self._tasks["bridge"] = self._spawn(self._bridge.run())
        self._tasks["tick"] = self._spawn(self._tick())

    def differs_only_in_buses(self, site: Site, credentials: Credentials) -> bool:
        rest = {"buses": (), "poll": None}
        return (
            site.config.model_copy(update=rest) == self.site.config.model_copy(update=rest)
            and site.catalog.same_as(self.site.catalog)
            and credentials == self._credentials  # never equal with TLS, so that renewed certificates are used
        )

    async def change_buses(self, site: Site) -> None:
        """A line whose config is the same goes on undisturbed."""
        await self._stop_lines([bus for bus in self._lines if bus.config not in site.config.buses])
        running = {bus.config.name: bus for bus in self._lines}
        lines = {}
        for config in site.config.buses:
            bus = running.get(config.name) or Bus(config, self.site.catalog, self._observers)
            lines[bus] = self._lines.get(bus) or (self._spawn(bus.line.run()), ControlServer(bus))
        self._lines = lines
        self._bridge.publisher.follow(self.devices)
        self._events.keep_only({device.slug for device in self.devices})

    async def stop(self) -> None:
        await self._stop_lines(self.buses)
        self._bridge.stop()
        await self._let_finish("bridge")
        self._store.close()
        await self._let_finish("store")
        await cancel(*self._tasks.values())

    async def _let_finish(self, name: str) -> None:
        if name in self._tasks:
            await asyncio.wait([self._tasks[name]], timeout=_GOODBYE_PATIENCE)

    async def _stop_lines(self, buses: list[Bus]) -> None:
        await cancel(*(self._lines[bus][0] for bus in buses))
        for bus in buses:
            for device in bus.devices:
                device.commands.abandon("the gateway is stopping or reloading its config")
                if self._recorder:
                    self._recorder.stop(device)
            await self._lines.pop(bus)[1].close()

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        def report(task: asyncio.Task[None]) -> None:
            if not task.cancelled() and (error := task.exception()) and not self.crashed.done():
                self.crashed.set_exception(error)

        task = asyncio.create_task(work)
        task.add_done_callback(report)
        return task

    async def _tick(self) -> None:
        stats_due = time.monotonic() + stats.INTERVAL
        while True:
            await asyncio.sleep(_TICK)
            self._bridge.publisher.tick()
            if time.monotonic() >= stats_due:
                stats_due = time.monotonic() + stats.INTERVAL
                for bus in self.buses:
                    bus.stats.update(time.monotonic())
                    await asyncio.sleep(0)
                self._bridge.publisher.publish_stats({bus.config.name: bus.stats.latest for bus in self.buses})
