"""The soak's simulator: every fault at random, and a record of all that the controllers held and delivered."""

import asyncio
import random
import struct
from collections import Counter, defaultdict

from benchmarks.farm import Farm
from gateway.simulator.faults import FAULTS

_REPLY_FAULTS = dict.fromkeys(FAULTS.keys() - {"noise", "echo"}, 0.002) | {"pieces": 0.02, "stray": 0.1, "forget": 0.1}
_SHORTEST_ALARM = 8


class StormyFarm(Farm):
    def __init__(self, folder, lines):
        super().__init__(folder, lines)
        self.rng, self.stormy = random.Random(1), True
        self.controllers = {f"b{n}d{c.address}": c for n, wire in enumerate(self.wires) for c in wire.controllers}
        self.held = defaultdict(set)  # by device and key: every text that its topic may show
        self.edges_held, self.edges_delivered, self.happened = Counter(), Counter(), Counter()
        self._delivered, self._changed_at = {}, {}
        for name, controller in self.controllers.items():
            self._spoil_lightly(controller)
            for point in controller.profile.numbers.values():
                if point.group == "parameters" and not point.bounded_by and point.min and point.max:
                    self._change_number(controller, point)  # unlike values make a mix-up show
            self._remember(name)
        for number, wire in enumerate(self.wires):
            wire.faults.chances = _REPLY_FAULTS | {"echo": number % 2}

    def _spoil_lightly(self, controller):
        chance = self.rng.random()
        if chance < 0.04:
            controller.identification = "silent" if chance < 0.02 else "refuses"
        elif chance < 0.08:
            controller.product = "SISTER01"
        elif chance < 0.14:
            spare = [p for p in controller.profile.numbers.values() if p.key.endswith("_delay")]
            for point in spare[:1]:
                del controller.words[point.address]

    def _remember(self, name):
        controller = self.controllers[name]
        for key, point in controller.profile.points.items():
            if point.registers:
                self.held[name, key].add(point.text(controller.get(key)))

    def _change_number(self, controller, point):
        low, high = point.limits({})
        if low is not None and high is not None:
            controller.set(point.key, self.rng.uniform(low, high))

    def note(self, line, exchange):
        name, function = f"b{line}d{exchange.request[0]}", exchange.request[1]
        if function == 6:
            self._remember(name)
        elif function == 3 and exchange.delivered and exchange.reply[1] == 3:
            start, count = struct.unpack_from(">HH", exchange.request, 2)
            words = dict(enumerate(struct.unpack_from(f">{count}H", exchange.reply, 3), start))
            for key, point in self.controllers[name].profile.alarms.items():
                if point.address in words and point.decode(words) != self._delivered.get((name, key), False):
                    self._delivered[name, key] = point.decode(words)
                    self.edges_delivered[name, key] += 1

    async def animate(self):
        loop, rng = asyncio.get_running_loop(), self.rng
        while self.stormy:
            await asyncio.sleep(0.02)
            name, controller = rng.choice(list(self.controllers.items()))
            probes = [p for p in controller.profile.numbers.values() if p.group == "measurements" and p.address != 524]
            self._change_number(controller, rng.choice(probes))
            if rng.random() < 0.1:
                key = rng.choice([key for key in controller.profile.alarms if key != "power_failure"][:4])
                if loop.time() - self._changed_at.get((name, key), -99) > _SHORTEST_ALARM:
                    self._changed_at[name, key] = loop.time()
                    controller.set(key, not controller.get(key))
                    self.edges_held[name, key] += 1
            self._remember(name)
            if rng.random() < 0.004:
                self._strike(loop, controller)

    def _strike(self, loop, controller):
        number = self.rng.randrange(len(self.wires))
        wire, pty = self.wires[number], self.ptys[number]
        wire.faults.late_by = self.rng.uniform(0.5, 3)
        kind = self.rng.choices(["controller off", "power cut", "noise", "adapter pulled"], [12, 1, 1, 1])[0]
        self.happened[kind] += 1
        lasts = self.rng.uniform(1, 25)
        if kind == "noise":
            wire.faults.chances["noise"] = 1
            loop.call_later(lasts, wire.faults.chances.pop, "noise", None)
        elif kind == "adapter pulled":
            pty.unplug()
            loop.call_later(lasts, pty.plug)
        else:
            for each in wire.controllers if kind == "power cut" else [controller]:
                each.powered = False
                loop.call_later(lasts, setattr, each, "powered", True)

    def calm(self):
        self.stormy = False
        for wire in self.wires:
            wire.faults.chances = {"echo": wire.faults.chances["echo"]}

    def truth(self):
        final = {
            (name, key): point.text(controller.get(key))
            for name, controller in self.controllers.items()
            for key, point in controller.profile.points.items()
            if point.registers and not key.startswith("battery") and all(r in controller.words for r in point.registers)
        }
        writes = [(name, *write) for name, controller in self.controllers.items() for write in controller.writes]
        return dict(self.held), final, self.edges_held, self.edges_delivered, writes, self.happened
