"""The soak's simulator: every fault at random, and a record of all that the controllers held and delivered."""

import asyncio
import random
import struct
import time
from collections import Counter, defaultdict
from typing import NamedTuple

from benchmarks.farm import Farm
from gateway.bus import frames
from gateway.simulator.controller import RefusalRule
from gateway.simulator.faults import FAULTS

_REPLY_FAULTS = dict.fromkeys(FAULTS.keys() - {"noise", "echo"}, 0.002) | {"pieces": 0.02, "stray": 0.1, "forget": 0.1}
_SHORTEST_ALARM = 8
_STRIKES = {"controller off": 12, "controller refuses": 12, "power cut": 1, "noise": 1, "adapter pulled": 1}
_EXCEPTIONS = (None, 0x01, 0x02, 0x03, 0x04, 0x05, 0x06, 0x0A, 0x0B)  # None is silence
# of the ECP202
_UNNAMED_WORD = 1282
_UNNAMED_BIT = 0x08
# A shorter power cut can fall between two polls, and zeros after it then look like a cleared alarm.
_SHORTEST_CUT_WITH_BLANK_START = 4


class Truth(NamedTuple):
    held: dict  # by device and key: every text that its topic may show
    final: dict
    edges: dict  # by device and alarm: the times when it was raised and cleared, in turn
    edges_delivered: dict  # the same, of those that a sound reply showed
    writes: list
    happened: Counter


class StormyFarm(Farm):
    def __init__(self, folder, lines):
        super().__init__(folder, lines)
        self.rng = random.Random(1)
        self.stormy = True
        self.controllers = {f"b{n}d{c.address}": c for n, wire in enumerate(self.wires) for c in wire.controllers}
        self.held = defaultdict(set)
        self.edges = defaultdict(list)
        self.edges_delivered = defaultdict(list)
        self.happened = Counter()
        self._delivered = {}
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
        elif chance < 0.18:
            controller.objects_per_reply = 1
        elif chance < 0.22:
            controller.store_takes = 0.3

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
        name = f"b{line}d{exchange.request[0]}"
        function = exchange.request[1]
        controller = self.controllers[name]
        if function == 6 or controller.store_takes:
            self._remember(name)
        if function == 3 and exchange.delivered and exchange.reply[1] == 3:
            start, count = struct.unpack_from(">HH", exchange.request, 2)
            words = dict(enumerate(struct.unpack_from(f">{count}H", exchange.reply, 3), start))
            for key, point in controller.profile.alarms.items():
                is_true = point.address in words and point.decode(words) == controller.get(key)  # not so at a start
                if is_true and point.decode(words) != self._delivered.get((name, key), False):
                    self._delivered[name, key] = point.decode(words)
                    self.edges_delivered[name, key].append(time.time())

    async def animate(self):
        loop = asyncio.get_running_loop()
        rng = self.rng
        while self.stormy:
            await asyncio.sleep(0.02)
            name, controller = rng.choice(list(self.controllers.items()))
            probes = [p for p in controller.profile.numbers.values() if p.group == "measurements" and p.address != 524]
            self._change_number(controller, rng.choice(probes))
            if rng.random() < 0.1:
                self._flip_an_alarm(name, controller)
            self._remember(name)
            if rng.random() < 0.007:
                self._strike(loop, controller)

    def _flip_an_alarm(self, name, controller):
        # An alarm about a reading ends only with that reading, which is random here. tests/site judges those.
        about_readings = {rule.alarm for rule in controller.profile.warnings.values()} | {"power_failure"}
        keys = [key for key in controller.profile.alarms if key not in about_readings][:4]
        key = self.rng.choice(keys + ["unknown_alarm"] * (controller.profile.model == "ecp202"))
        edges = self.edges[name, key]
        if not edges or time.time() - edges[-1] > _SHORTEST_ALARM:
            edges.append(time.time())
            if key == "unknown_alarm":
                controller.words[_UNNAMED_WORD] ^= _UNNAMED_BIT
            else:
                controller.set(key, not controller.get(key))

    def _strike(self, loop, controller):
        number = self.rng.randrange(len(self.wires))
        wire = self.wires[number]
        pty = self.ptys[number]
        wire.faults.late_by = self.rng.uniform(0.5, 3)
        kind = self.rng.choices(list(_STRIKES), list(_STRIKES.values()))[0]
        self.happened[kind] += 1
        lasts = self.rng.uniform(1, 25)
        if kind == "noise":
            wire.faults.chances["noise"] = 1
            loop.call_later(lasts, wire.faults.chances.pop, "noise", None)
        elif kind == "adapter pulled":
            pty.unplug()
            loop.call_later(lasts, pty.plug)
        elif kind == "controller refuses":
            functions = self.rng.choice([[frames.READ], [frames.READ], [frames.WRITE], [frames.IDENTIFY], range(128)])
            register = self.rng.choice([None, *controller.profile.alarm_words, self.rng.choice(list(controller.words))])
            controller.refusal_rules.append(
                RefusalRule(self.rng.choice(_EXCEPTIONS), functions, register, time.monotonic() + lasts)
            )
        else:
            for each in wire.controllers if kind == "power cut" else [controller]:
                each.powered = False
                each.word_while_starting = self.rng.choice((0, 0x8000))
                each.start_takes = 1.5 * (lasts > _SHORTEST_CUT_WITH_BLANK_START)
                loop.call_later(lasts, lambda each=each: each.powered or each.power_on(time.monotonic()))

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
        return Truth(dict(self.held), final, dict(self.edges), dict(self.edges_delivered), writes, self.happened)
