"""A configured line with its controllers."""

from collections.abc import Callable, Sequence

from gateway.bus.line import Line
from gateway.bus.master import Master
from gateway.bus.pending import Poll
from gateway.bus.port import is_modbus_tcp
from gateway.bus.rtu import RtuFraming
from gateway.bus.stats import Stats
from gateway.bus.tcp import TcpFraming
from gateway.config.buses import BusConfig
from gateway.device.device import Device, Observer
from gateway.profiles.catalog import Catalog
from gateway.translation.text import Text

TICK = 0.2


class Bus:
    """Builds a line's master, its devices and its statistics from the config, and connects them."""

    def __init__(
        self,
        config: BusConfig,
        catalog: Catalog,
        observers: Sequence[Observer],
        clock: Callable[[], float],
    ) -> None:
        self.config = config
        self.clock = clock
        self.master = Master(config.timing, TcpFraming if is_modbus_tcp(config.port) else RtuFraming)
        self.devices = [Device(d, config, catalog, self.master, clock, observers) for d in config.devices]
        self.stats = Stats(config.name, self.master, self._polls, clock())
        self.line = Line(config.name, config.port_settings, self.master)
        self.is_being_scanned = False
        self.line.on_up = self._probe_all
        self.line.on_down = self.give_up
        self.master.on_stray = self._on_stray
        for device in self.devices:
            device.on_return = self._probe_all  # The power may be back for the others too.

    def tick(self) -> None:
        """Runs the devices' checks that are due. Call it every `TICK` seconds."""
        now = self.clock()
        for device in self.devices:
            if now >= device.check_at:
                device.check()

    def give_up(self, problem: Text) -> None:
        """Takes every device offline, because the port cannot be used."""
        for device in self.devices:
            device.contact.on_port_lost(problem)

    def _polls(self) -> list[Poll]:
        """Returns the devices' polls. The schedule's would not do: they leave it for a moment after each failure."""
        return [poll for device in self.devices if device.period for poll in device.period.poller.polls]

    def _probe_all(self) -> None:
        for device in self.devices:
            device.contact.probe_now()

    def _on_stray(self, address: int) -> None:
        for device in self.devices:
            if device.address == address:
                device.on_late_reply()
