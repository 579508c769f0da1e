"""The one place that wires a site's controllers to its rules and its list of problems. It does no I/O.

The daemon adds its outputs as observers and listeners. A command that holds a line itself uses it too.
"""

from collections.abc import Callable, Sequence

from gateway.alarms.coverage.rooms import Coverage
from gateway.alarms.guard.approvals import Approvals
from gateway.alarms.guard.approver import Approver
from gateway.alarms.guard.guard import Guard
from gateway.alarms.guard.out_of_use import OutOfUse
from gateway.alarms.guard.peaks import Peaks
from gateway.alarms.problems.actions import AlarmActions
from gateway.alarms.problems.known_settings import KnownSettings
from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import Condition, ProblemChange
from gateway.alarms.problems.quiet import is_quiet
from gateway.alarms.problems.rules import ControllerRules
from gateway.bus import stats
from gateway.config.buses import BusConfig
from gateway.device.bus import Bus
from gateway.device.device import Device, Observer
from gateway.profiles.catalog import Catalog
from gateway.serialization.state import OpenState
from gateway.system.clock import Clock
from gateway.timers.commands import Commands
from gateway.timers.table import TimerTable

_LINE_WARNING_IS_SENT_AFTER = 300.0


class Wiring:
    """Holds the lines of a site, and everything that decides what is wrong with it."""

    def __init__(self, catalog: Catalog, open_state: OpenState, clock: Clock, new_event_id: Callable[[], int]) -> None:
        self.catalog = catalog
        self.clock = clock
        self.problems = Problems(open_state, clock, new_event_id)
        self.alarm_actions = AlarmActions(self.problems, clock)
        self.known_settings = KnownSettings(open_state, self.problems)
        self._rules = ControllerRules(self.problems, self.known_settings.may_be_another)
        self.approvals = Approvals(self.problems, self.known_settings, open_state)
        self.approver = Approver(self.approvals, self.alarm_actions, self.known_settings, self.find_device, clock)
        self.guard = Guard(self.problems, self.approvals, self.known_settings, open_state, clock)
        self._out_of_use = OutOfUse(self.problems, self.guard, self.find_device, clock)
        self.coverage = Coverage(self.problems, self.guard)
        self.peaks = Peaks(self.problems, self.guard, open_state, clock)
        self.timers = TimerTable(catalog, open_state, clock)
        self.known_settings.listeners.append(self.timers.on_setting)
        self.commands = Commands(self.timers, clock)
        self.observers: list[Observer] = [self.known_settings, self._rules, self.approvals, self.guard, self.peaks]
        self.buses: list[Bus] = []
        self._by_slug: dict[str, Device] = {}
        self._configured: set[str] = set()
        self._with_changed_pause: set[str] = set()
        self.problems.is_quiet = self._is_quiet
        self.problems.listeners.append(self._on_problem_change)

    @property
    def devices(self) -> list[Device]:
        return [device for bus in self.buses for device in bus.devices]

    def find_device(self, slug: str) -> Device | None:
        return self._by_slug.get(slug)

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
        self._by_slug = {device.slug: device for device in self.devices}
        self._configured = {device.slug for bus in whole_site or configs for device in bus.devices}
        self._follow_devices()
        self.known_settings.follow(whole_site or configs, self.devices)

    def tick(self) -> None:
        """Advances all timers. Call it every `TICK`."""
        self.clock.tick()
        for bus in self.buses:
            bus.tick()
        self._rules.tick()
        self.approvals.tick()
        self.guard.tick()
        self.approver.tick()
        self._out_of_use.tick()
        self.coverage.tick()
        self.problems.tick()
        while self._with_changed_pause:
            if device := self.find_device(self._with_changed_pause.pop()):
                for watcher in (self._rules, self.known_settings, self.approvals, self.guard):
                    watcher.evaluate_anew(device)

    def measure(self, bus: Bus) -> None:
        """Updates a line's statistics and their warnings. Call it every `stats.INTERVAL`."""
        for key, text in bus.stats.update(self.clock.monotonic()).items():
            self.problems.warn(key, text, part=bus.config.name, send_after=_LINE_WARNING_IS_SENT_AFTER)

    def _bus_for(self, config: BusConfig) -> Bus:
        for bus in self.buses:
            if bus.config == config:
                return bus
        return Bus(config, self.catalog, self.observers, self.clock.monotonic)

    def _follow_devices(self) -> None:
        self.problems.follow({device.slug: device.name for device in self.devices})
        self.peaks.follow(self._by_slug)
        self._rules.follow(self.devices)
        self.guard.hand_over_settings(self.catalog)
        self.approvals.follow(self._configured, self.devices)
        self.guard.follow(self.devices)

    def _is_quiet(self, slug: str, condition: Condition) -> bool:
        device = self.find_device(slug)
        return device is not None and is_quiet(device.profile, device.config, condition)

    def _on_problem_change(self, change: ProblemChange) -> None:
        """Has a room's problems raised again at the next tick, since it has none while it is out of use."""
        if change.device and change.kind in ("paused", "resumed"):
            self._with_changed_pause.add(change.device)
