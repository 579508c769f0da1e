"""A configured line with its controllers."""

import time
from collections.abc import Callable, Sequence

from gateway.bus.line import Line
from gateway.bus.master import Master
from gateway.bus.stats import Stats
from gateway.bus.work import Poll
from gateway.config.schema import BusConfig
from gateway.device.device import Device, Observer
from gateway.profiles.catalog import Catalog


class Bus:
    def __init__(
        self,
        config: BusConfig,
        catalog: Catalog,
        observers: Sequence[Observer] = (),
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.config = config
        self.master = Master(config.timing)
        self.devices = [Device(d, config, catalog, self.master, clock, observers) for d in config.devices]
        self.stats = Stats(config.name, self.master, self._polls, clock())
        self.line = Line(config.name, config.port_settings, self.master)
        self.line.on_up = self._greet
        self.line.on_down = self.lose_all
        self._greet()

    def _polls(self) -> list[Poll]:
        """Not the schedule's: a device's polls leave it for a moment after each failed exchange."""
        return [poll for device in self.devices if device.poller for poll in device.poller.polls]

    def _greet(self) -> None:
        for device in self.devices:
            device.presence.begin()

    def lose_all(self, problem: str) -> None:
        """The line has logged the cause once for all."""
        for device in self.devices:
            if device.problem != problem:
                device.presence.lose(problem, quietly=True)
