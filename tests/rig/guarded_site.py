"""Hours and months of a site on a virtual clock: the daemon's wiring and one phone, against living simulated rooms.

It has no event loop and ticks seldom, so a month takes a few minutes.
"""

import itertools
import random
from collections import defaultdict
from typing import get_args

from gateway.alarms.notify.budget import DailyBudget
from gateway.alarms.notify.compare import Comparison
from gateway.alarms.notify.log import NOTIFICATION_LOG
from gateway.alarms.notify.recipient import Recipient
from gateway.alarms.notify.rooms import RoomFacts
from gateway.alarms.notify.routing import Routing
from gateway.alarms.notify.wording import Composer
from gateway.alarms.problems.problem import Reason
from gateway.config.buses import BusConfig
from gateway.config.notify import NotifyConfig, TargetConfig
from gateway.config.schema import Config
from gateway.device.results import Origin
from gateway.profiles.catalog import load_catalog
from gateway.service.wiring import Wiring
from gateway.simulator.controller import SimulatedController
from gateway.simulator.plant import SimulatedPlant
from gateway.simulator.wire import Wire
from gateway.system.clock import Clock
from gateway.translation.translator import Translator
from tests.rig.state import Disk

MINUTE = 60
HOUR = 3600
_TICK = 10.0


class GuardedSite:
    def __init__(self, *rooms, model="ecp202", poll=30, seed=1, profiles=None, **device_keys):
        """Each room is what its controller holds at the start. The phone asks for warnings too, and for no reminder."""
        self.catalog = load_catalog(profiles)
        self.now = 1000.0
        self.clock_error = 0
        self.controllers = [SimulatedController(self.catalog[model], address) for address in range(1, len(rooms) + 1)]
        for controller, values in zip(self.controllers, rooms, strict=True):
            for key, value in values.items():
                controller.set(key, value)
        self.plants = [SimulatedPlant(each, random.Random(seed + each.address)) for each in self.controllers]
        self.disk = Disk()
        self.changes = []
        self.listeners = []  # These hear each change of the list, also after a crash.
        self.messages = []
        self.limits_told = []
        self._poll = poll
        self._event_ids = itertools.count(1)
        self._tick_at = self.now
        self._stepped_at = self.now
        self._config = self._bus_config(device_keys)
        self.wire = Wire(self.controllers, self._config.timing, seed)
        self._start()

    def _bus_config(self, device_keys):
        devices = [{"name": f"Room {each.address}", "address": each.address} | device_keys for each in self.controllers]
        poll = {"alarms": self._poll, "measurements": self._poll, "settings": 10 * self._poll}
        return BusConfig.model_validate({"name": "bus", "port": "/virtual", "devices": devices, "poll": poll})

    def _start(self):
        self.clock = Clock(lambda: self.now, lambda: 1_800_000_000 + self.now + self.clock_error)
        clock = self.clock
        self.wiring = Wiring(self.catalog, self.disk.open, clock, self._event_ids.__next__)
        wiring = self.wiring
        self.guard = wiring.guard
        self.problems = wiring.problems
        self._rooms = RoomFacts(
            lambda: wiring.buses, wiring.find_device, self.problems, clock, self.guard.circumstances, wiring.peaks
        )
        self.problems.listeners += [self._on_change, self._rooms.on_change]
        self.guard.limits_listeners.append(lambda *told: self.limits_told.append(told))
        targets = [TargetConfig(url="json://127.0.0.1", level="warning")]
        self._site_config = Config.model_construct(site="Shop", notify=NotifyConfig(remind=0))
        comparison = Comparison(targets[0].url, self._site_config.notify, Routing(targets), self.problems, clock)
        log = self.disk.open(NOTIFICATION_LOG)
        self._phone = Recipient("phone", ["notify_target_1"], comparison, self._rooms, log, DailyBudget(clock))
        wiring.restore()
        self._follow()

    def _on_change(self, change):
        self.changes.append((self.now, change))
        for listener in self.listeners:
            listener(change)

    def _follow(self):
        self.wiring.follow([self._config])
        self._master = self.wiring.buses[0].master
        master = self._master
        master.on_work = lambda: setattr(master, "wake_at", self.now)
        master.connected(self.now)

    def reload(self, **device_keys):
        self._config = self._bus_config(device_keys)
        self._follow()
        return self

    def crash(self, down_for=0):
        """Only what was stored is left."""
        self.now += down_for
        self._start()
        return self

    def approve(self, room=1):
        outcomes = []
        self.wiring.approver.submit({"device": f"room_{room}", "by": "Anna"}, "test", outcomes.append)
        while not outcomes:
            self.run(_TICK)
        (self.approval,) = outcomes
        return self

    def write(self, **values):
        results = []
        self.wiring.find_device("room_1").submit(values, Origin("mqtt"), results.append)
        self.run(_TICK)
        assert [result.error for result in results] == [None] * len(values)
        return self

    def events(self, key):
        """The beginnings and the reasons of the ends, also of a warning."""
        edges = ("raised", *get_args(Reason))
        found = (change for _, change in self.changes if change.kind in edges)
        return [change.kind for change in found if change.problem.condition.key == key]

    @property
    def keys(self):
        return {problem.condition.key for problem in self.problems.active}

    @property
    def limits(self):
        return [(each["below"], each["above"]) for each in self.guard.state("room_1")["limits"]]

    def hold(self, room=1, **values):
        for key, value in values.items():
            self.controllers[room - 1].set(key, value)
            self.controllers[room - 1].pinned.add(key)
        return self

    def run(self, seconds):
        end = self.now + seconds
        while (moment := max(self.now, min(self._master.wake_at, self.wire.next_time, self._tick_at))) <= end:
            self.now = moment
            if moment >= self._tick_at:
                self._tick()
            if data := self.wire.collect(moment):
                self._master.receive(data, moment)
            if moment >= self._master.wake_at and (frame := self._master.tick(moment)):
                self._master.sent(moment)
                self.wire.receive(frame, moment)
        self.now = end
        return self

    def _tick(self):
        if self.now > self._stepped_at:
            for plant in self.plants:
                plant.step(self.now - self._stepped_at)
        self._stepped_at = self.now
        self._tick_at = self.now + _TICK
        self.wiring.tick()
        matters = defaultdict(list)
        for problem in self.problems:
            matters[problem.matter].append(problem)
        self._phone.look_at(matters)
        self._phone.compare(matters)
        if updates := self._phone.ready():
            translator = Translator("en", self.catalog.vocabulary, self.clock.now())
            message, taken = Composer(self._site_config, self._rooms, self.problems, translator, False).compose(
                updates, lambda m, _: m, lambda _: True
            )
            self._phone.delivered(taken, self.clock.now())
            self.messages.append((self.now, message))
