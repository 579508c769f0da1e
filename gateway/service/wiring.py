"""The one place that wires a site's controllers to its rules and its list of problems. It does no I/O.

The daemon adds its outputs as observers and listeners. A command that holds a line itself uses it too.
"""

from collections.abc import Callable, Sequence

from gateway.alarms.guard.guard import Guard
from gateway.alarms.problems.actions import AlarmActions
from gateway.alarms.problems.known_settings import KnownSettings
from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.rules import ControllerRules
from gateway.bus import stats
from gateway.config.buses import BusConfig
from gateway.device.bus import Bus
from gateway.device.device import Device, Observer
from gateway.profiles.catalog import Catalog
from gateway.serialization.state import OpenState
from gateway.system.clock import Clock

_LINE_WARNING_IS_QUIET_FOR = 300.0


class Wiring:
    """Holds the lines of a site, and everything that decides what is wrong with it."""

    def __init__(self, catalog: Catalog, open_state: OpenState, clock: Clock, new_event_id: Callable[[], int]) -> None:
        self.catalog = catalog
        self.clock = clock
        self.problems = Problems(open_state, clock, new_event_id)
        self.alarm_actions = AlarmActions(self.problems, clock)
        self.known_settings = KnownSettings(open_state, self.problems)
        self._rules = ControllerRules(self.problems)
        self.guard = Guard(self.problems, open_state, clock)
        self.observers: list[Observer] = [self._rules, self.guard, self.known_settings]
        self.buses: list[Bus] = []

    @property
    def devices(self) -> list[Device]:
        return [device for bus in self.buses for device in bus.devices]

    def restore(self) -> None:
        """Takes up the stored state. Call it after each load, which a failing disk may put off."""
        self.problems.restore()
        if self.buses:
            self._follow_devices()

    def follow(self, configs: Sequence[BusConfig], whole_site: Sequence[BusConfig] | None = None) -> None:
        """Makes the lines match their configs. Give the `whole_site` if only a part of it is read.

        A line whose config is the same goes on undisturbed.
        """
        for bus in self.buses:
            if bus.config not in configs:
                for key in stats.FAULTS:
                    self.problems.drop(None, f"{key}/{bus.config.name}", "removed")
        self.buses = [self._bus_for(config) for config in configs]
        self._follow_devices()
        self.known_settings.follow(whole_site or configs, self.devices)

    def tick(self) -> None:
        """Advances all timers. Call it every `TICK`."""
        self.clock.tick()
        for bus in self.buses:
            bus.tick()
        self._rules.tick()
        self.guard.tick()
        self.problems.tick()

    def measure(self, bus: Bus) -> None:
        """Updates a line's statistics and their warnings. Call it every `stats.INTERVAL`."""
        for key, text in bus.stats.update(self.clock.monotonic()).items():
            self.problems.warn(key, text, part=bus.config.name, quiet_for=_LINE_WARNING_IS_QUIET_FOR)

    def _bus_for(self, config: BusConfig) -> Bus:
        for bus in self.buses:
            if bus.config == config:
                return bus
        return Bus(config, self.catalog, self.observers, self.clock.monotonic)

    def _follow_devices(self) -> None:
        self.problems.follow({device.slug: device.name for device in self.devices})
        self._rules.follow(self.devices)
        self.guard.follow(self.devices)
