"""A line on a virtual clock: the real master and devices against the simulator's wire, with no I/O."""

import struct

from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.rules import ControllerRules
from gateway.config.buses import BusConfig
from gateway.device.bus import TICK, Bus
from gateway.device.device import Observer
from gateway.device.results import Origin
from gateway.mqtt.bridge import event_of
from gateway.profiles.catalog import load_catalog
from gateway.serialization.state import in_memory
from gateway.simulator.controller import SimulatedController
from gateway.simulator.wire import Wire
from gateway.system.clock import Clock
from gateway.translation.translator import Translator

FLAT_OUT = {"alarms": 0, "measurements": 0, "settings": 0}


def queue_events(problems, queue):
    """As the gateway's connection to the broker does."""
    translator = Translator("en", load_catalog().vocabulary)
    problems.listeners.append(lambda c: c.is_event and queue.add(c.device, event_of(c, translator, is_paused=False)))


class VirtualLine(Observer):
    def __init__(
        self,
        *models,
        named=False,
        access="operate",
        seed=1,
        catalog=None,
        observers=(),
        device_keys=None,
        queue=None,
        disk=None,
        **bus_keys,
    ):
        """`named` is True, or the model that the config gives every device."""
        self.catalog = catalog or load_catalog()
        devices = [
            {"name": f"d{n}", "address": n, "access": access, "model": model if named is True else named or None}
            | (device_keys or {})
            for n, model in enumerate(models, 1)
        ]
        self.config = BusConfig.model_validate({"name": "bus1", "port": "/virtual", "devices": devices} | bus_keys)
        self.now = 1000.0
        self._tick_at = 1000.0
        self.edges = []
        self.clock = Clock(lambda: self.now, lambda: 1_800_000_000 + self.now - 1000)
        new_event_id = int if queue is None else queue.new_id
        self.problems = Problems(disk.open if disk else in_memory, self.clock, new_event_id)
        self.problems.listeners.append(self._on_change)
        self.problems.restore()
        if queue is not None:
            queue_events(self.problems, queue)
        self.rules = ControllerRules(self.problems)
        self.wire = Wire(
            [SimulatedController(self.catalog[m], n) for n, m in enumerate(models, 1)], self.config.timing, seed
        )
        self.exchanges = []
        self.published = []
        self.availabilities = []
        self.wire.on_exchange = self.exchanges.append
        self.bus = Bus(self.config, self.catalog, [self, self.rules, *observers], lambda: self.now)
        self.problems.follow({device.slug: device.name for device in self.bus.devices})
        self.rules.follow(self.bus.devices)
        self.master = self.bus.master
        self.master.on_work = lambda: setattr(self.master, "wake_at", self.now)
        self.master.connected(self.now)

    def __getitem__(self, address):
        return self.wire.controller(address)

    def device(self, address=1):
        return self.bus.devices[address - 1]

    def changed(self, device, changes):
        self.published += [(self.now, device.address, key, value) for key, value in changes.items()]

    def availability(self, device):
        self.availabilities.append((self.now, device.address, device.online))

    def _address(self, problem):
        return next(device.address for device in self.bus.devices if device.slug == problem.device)

    def _on_change(self, change):
        if change.kind in ("raised", "cleared"):
            problem = change.problem
            self.edges.append((self.now, self._address(problem), problem.condition.name, problem.is_active))

    @property
    def active(self):
        return {(self._address(p), p.condition.name): p.condition for p in self.problems.active}

    def told(self, address=1):
        """Each problem that was raised or cleared."""
        return [(name, is_active) for _, at, name, is_active in self.edges if at == address]

    def run(self, seconds, until=lambda: False):
        end = self.now + seconds
        while not until():
            moment = max(self.now, min(self.master.wake_at, self.wire.next_time, self._tick_at))
            if moment > end:
                self.now = end
                return self
            self.now = moment
            if moment >= self._tick_at:
                self._tick_at = moment + TICK
                self.bus.tick()
                self.rules.tick()
            if data := self.wire.collect(moment):
                self.master.receive(data, moment)
            if moment >= self.master.wake_at and (frame := self.master.tick(moment)):
                self.master.sent(moment)
                self.wire.receive(frame, moment)
        return self

    def until(self, condition, within):
        """How long it took."""
        began = self.now
        self.run(within, condition)
        assert condition(), f"not within {within} s"
        return self.now - began

    def settle(self):
        self.until(lambda: all(d.complete for d in self.bus.devices if self[d.address].powered), 90)
        return self

    def send(self, address=1, **values):
        """The list that its results will come into."""
        results = []
        self.device(address).submit(values, Origin("mqtt"), results.append)
        return results

    def command(self, address=1, **values):
        results = self.send(address, **values)
        self.until(lambda: len(results) == len(values), 60)
        return results[0] if len(values) == 1 else results

    def values_of(self, key, address=1):
        return [value for _, at, name, value in self.published if (at, name) == (address, key)]

    def reads(self, register, address=1, since=0):
        """The times of the reads that begin there."""
        head = struct.pack(">BBH", address, 3, register)
        return [each.time for each in self.exchanges if each.request.startswith(head) and each.time >= since]

    def wrong_values(self):
        """For controllers that hold still: all that was published, but that they do not hold."""
        found = []
        for _, address, key, value in self.published:
            point = self[address].profile.points[key]
            if point.registers and value is not None and value != self[address].get(key):
                found.append((address, key, value))
        return found
