"""Orders to a running simulator, for rehearsing alarms and faults."""

import time
from collections.abc import Callable, Collection

from gateway.bus import frames
from gateway.errors import BadInput
from gateway.notation import parse_duration, quote, suggest
from gateway.profiles.catalog import Catalog
from gateway.profiles.numbers import Number
from gateway.profiles.values import BadValue
from gateway.simulator.controller import RefusalRule, SimulatedController
from gateway.simulator.faults import FAULTS
from gateway.simulator.plant import SimulatedPlant, broken_reading
from gateway.simulator.plant_runner import PlantRunner
from gateway.simulator.ports import SimulatedPort

ORDERS = {
    "set": ("ADDRESS KEY VALUE", "hold a point at a value; KEY may be its code, VALUE 'broken' or 'free'"),
    "word": ("ADDRESS REGISTER WORD", "put any word in a register"),
    "show": ("ADDRESS KEY", "print a point's value"),
    "off": ("ADDRESS", "switch a controller off; ADDRESS may be 'all'"),
    "on": ("ADDRESS", "switch it on again"),
    "dead": ("ADDRESS", "let its plant fail: the controller goes on, and the room drifts toward 20 °C"),
    "mend": ("ADDRESS", "let the plant work again"),
    "lack": ("ADDRESS REGISTER", "take a register away, as in older firmware"),
    "identity": ("ADDRESS HOW", "'silent', 'refuses', 'answers', 'in_parts', or a product code to give"),
    "refuse": (
        "ADDRESS WHAT CODE SECONDS",
        "refuse reads, writes, identity, all, or a register; CODE in hex, or 'silent'",
    ),
    "behave": ("ADDRESS", "end all that 'refuse' began"),
    "slow": ("ADDRESS SECONDS", "wait this long before each reply"),
    "store": ("ADDRESS SECONDS", "answer a write at once, but store it this much later"),
    "restart": ("ADDRESS WORD SECONDS", "switch it on; for a while every register reads WORD"),
    "swap": ("ADDRESS MODEL", "put another controller in its place"),
    "fault": ("NAME CHANCE", "let a fault strike: CHANCE is from 0 to 1, or 'once'"),
    "unplug": ("", "pull the adapter, or switch the converter off"),
    "plug": ("", "put it back"),
    "hang": ("", "go silent without closing, until the master connects anew"),
    "stats": ("", "count the requests, and those that came too early"),
}
_REQUESTS: dict[str, Collection[int]] = {
    "reads": frames.READ_TABLES,
    "writes": frames.WRITE_TABLES,
    "identity": (frames.IDENTIFY,),
    "all": range(frames.EXCEPTION),
}


class Console:
    """Executes the `ORDERS`. The order `name` is the method `_name`, which takes the arguments of its usage."""

    def __init__(self, port: SimulatedPort, catalog: Catalog, runner: PlantRunner | None = None) -> None:
        self._port = port
        self._wire = port.wire
        self._catalog = catalog
        self._runner = runner

    def execute(self, line: str) -> str:
        """Executes one typed line, and returns the answer to print. Raises BadInput for a wrong order."""
        order, *arguments = line.split() or ["stats"]
        if order not in ORDERS:
            raise BadInput(f"unknown order {quote(order)}; {suggest(order, ORDERS)}")
        usage = ORDERS[order][0]
        if len(arguments) != len(usage.split()):
            raise BadInput(f"write it as: {order} {usage}")
        act: Callable[..., str | None] = getattr(self, f"_{order}")
        if usage.startswith("ADDRESS"):
            answers = [act(controller, *arguments[1:]) for controller in self._controllers_at(arguments[0])]
            return " ".join(filter(None, answers)) or "ok"
        return act(*arguments) or "ok"

    def _controllers_at(self, address: str) -> list[SimulatedController]:
        found = [c for c in self._wire.controllers if address in ("all", str(c.address))]
        if not found:
            addresses = ", ".join(str(controller.address) for controller in self._wire.controllers)
            raise BadInput(f"no controller has address {quote(address)}; choose from {addresses}")
        return found

    def _key(self, controller: SimulatedController, name: str) -> str:
        points = [point for point in controller.profile.find(name) if point.registers]
        if not points:
            keys = (key for key, point in controller.profile.points.items() if point.registers)
            raise BadInput(f"{controller.profile.model} holds no {quote(name)}; {suggest(name, keys)}")
        return points[0].key

    def _set(self, controller: SimulatedController, name: str, sent: str) -> None:
        point = controller.profile.points[self._key(controller, name)]
        if sent == "free":
            controller.pinned.discard(point.key)
            return
        try:
            value = broken_reading(point) if sent == "broken" and isinstance(point, Number) else point.parse(sent)
        except BadValue as error:
            raise BadInput(f"{point.key} {error}") from None
        controller.set(point.key, value)
        controller.pinned.add(point.key)

    def _word(self, controller: SimulatedController, register: str, word: str) -> None:
        value = _parse_word(word)
        location = _parse_word(register)
        controller.words[location] = value
        controller.pinned.update(point.key for point in controller.profile.dependent_points.get(location, ()))

    def _show(self, controller: SimulatedController, name: str) -> str:
        key = self._key(controller, name)
        return controller.profile.points[key].label(controller.get(key))

    def _off(self, controller: SimulatedController) -> None:
        controller.powered = False

    def _on(self, controller: SimulatedController) -> None:
        controller.powered = True

    def _dead(self, controller: SimulatedController) -> None:
        self._plant_of(controller).is_dead = True

    def _mend(self, controller: SimulatedController) -> None:
        self._plant_of(controller).is_dead = False

    def _plant_of(self, controller: SimulatedController) -> SimulatedPlant:
        if not self._runner:
            raise BadInput("with --still no plant runs; leave that out, or set the temperature by hand")
        return self._runner.plant_of(controller)

    def _lack(self, controller: SimulatedController, register: str) -> None:
        controller.words.pop(_parse_word(register), None)

    def _identity(self, controller: SimulatedController, how: str) -> None:
        if how == "silent":
            controller.identification = "silent"
        elif how == "refuses":
            controller.identification = "refuses"
        else:
            controller.identification = "answers"
        controller.objects_per_reply = 1 if how == "in_parts" else 3
        if how not in (controller.identification, "in_parts"):
            controller.product = how

    def _refuse(self, controller: SimulatedController, what: str, code: str, seconds: str) -> None:
        exception = None if code == "silent" else _parse_word(f"0x{code.lower().removeprefix('0x')}") & 0xFF
        functions = _REQUESTS.get(what, _REQUESTS["reads"])
        register = None if what in _REQUESTS else _parse_word(what)
        controller.refusal_rules.append(
            RefusalRule(exception, functions, register, time.monotonic() + _parse_seconds(seconds))
        )

    def _behave(self, controller: SimulatedController) -> None:
        controller.refusal_rules.clear()

    def _slow(self, controller: SimulatedController, seconds: str) -> None:
        controller.reply_delay = _parse_seconds(seconds)

    def _store(self, controller: SimulatedController, seconds: str) -> None:
        controller.store_takes = _parse_seconds(seconds)

    def _restart(self, controller: SimulatedController, word: str, seconds: str) -> None:
        controller.word_while_starting = _parse_word(word)
        controller.start_takes = _parse_seconds(seconds)
        controller.power_on(time.monotonic())

    def _swap(self, controller: SimulatedController, model: str) -> None:
        if model not in self._catalog:
            raise BadInput(f"unknown model {quote(model)}; {suggest(model, self._catalog)}")
        controllers = self._wire.controllers
        replacement = SimulatedController(self._catalog[model], controller.address)
        replacement.powered = controller.powered
        controllers[controllers.index(controller)] = replacement

    def _fault(self, name: str, chance: str) -> None:
        faults = self._wire.faults
        if name not in FAULTS:
            raise BadInput(f"unknown fault {quote(name)}; {suggest(name, FAULTS)}")
        if chance == "once":
            faults.next.append(name)
        elif not chance.replace(".", "", 1).isdecimal() or float(chance) > 1:
            raise BadInput(f"a chance is from 0 to 1, or 'once', not {quote(chance)}")
        elif float(chance):
            faults.chances[name] = float(chance)
        else:
            faults.chances.pop(name, None)

    def _unplug(self) -> None:
        self._port.unplug()

    def _plug(self) -> None:
        self._port.hung = False
        self._port.plug()

    def _hang(self) -> None:
        self._port.hung = True

    def _stats(self) -> str:
        return f"{self._wire.requests} requests, {self._wire.early} too early"


def _parse_seconds(text: str) -> float:
    try:
        return parse_duration(text)
    except ValueError as error:
        raise BadInput(str(error)) from None


def _parse_word(text: str) -> int:
    try:
        number = int(text, 16 if text.lower().startswith("0x") else 10)
    except ValueError:
        number = 1 << 16
    if not -0x8000 <= number <= 0xFFFF:
        raise BadInput(f"{quote(text)} is not a number from 0 to 65535")
    return number & 0xFFFF
