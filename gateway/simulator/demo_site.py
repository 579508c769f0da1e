"""The demo's shop: its controllers, the week that it has behind it, and what goes wrong while somebody watches."""

import asyncio
import contextlib
import math
import random
import time
from datetime import datetime
from typing import Any, NamedTuple

from gateway.bus.timing import Timing
from gateway.config.buses import DeviceConfig
from gateway.config.limits import LimitsConfig
from gateway.config.loading import Site
from gateway.profiles.catalog import Catalog
from gateway.records.store import database, rows, summaries
from gateway.records.store.notes import Note
from gateway.simulator.controller import SimulatedController
from gateway.simulator.past import Past
from gateway.simulator.plant import SimulatedPlant
from gateway.simulator.plant_runner import PlantRunner
from gateway.simulator.wire import Wire

_MINUTE = 60
_HOUR = 3600
_DAY = 86400
_DOOR_OPENS_AFTER = 40
_DOOR_STAYS_OPEN = 35
_PLANT_IS_MENDED_AFTER = 5 * _MINUTE


class Unit(NamedTuple):
    name: str
    model: str
    settings: tuple[tuple[str, float], ...] = ()
    limits: Any = True


def _cold_room(name: str, setpoint: float, limits: Any = True) -> Unit:
    alarm_limits = ("low_alarm_limit", setpoint - 8), ("high_alarm_limit", setpoint + 12)
    return Unit(name, "ecp202", (("setpoint", setpoint), ("ambient_temperature", setpoint), *alarm_limits), limits)


# The short delays spare the watcher a wait of 45 minutes.
FREEZER = _cold_room("Freezer", -18)
FISH = _cold_room("Fish", -20, {"delay": "15s"})
DAIRY = _cold_room("Dairy", 3, {"door": "15s"})
BUSES = {
    "shop": (
        FREEZER,
        FISH,
        DAIRY,
        _cold_room("Fruit", 6),
        Unit("Logger", "plusr-dl8"),
        Unit("Stepper valve", "pevs27"),
    ),
    "spa": (Unit("Sauna", "vt-wellness"), Unit("Pulse valve", "pev-pulse")),
}


class DemoSite:
    def __init__(self, catalog: Catalog) -> None:
        self.wires: dict[str, Wire] = {}
        self._plants: dict[str, SimulatedPlant] = {}
        self._now = int(time.time())
        self._start = self._now - 7 * _DAY
        began = datetime.fromtimestamp(self._start)
        for bus, units in BUSES.items():
            controllers = [SimulatedController(catalog[unit.model], address) for address, unit in enumerate(units, 1)]
            self.wires[bus] = Wire(controllers, Timing.of(9600))
            for unit, controller in zip(units, controllers, strict=True):
                for key, value in unit.settings:
                    controller.set(key, value)
                time_of_day = began.hour * _HOUR + began.minute * _MINUTE
                self._plants[unit.name] = SimulatedPlant(controller, random.Random(unit.name), time_of_day=time_of_day)

    @staticmethod
    def devices(bus: str) -> list[dict[str, Any]]:
        """For the config."""
        return [
            {"name": unit.name, "address": address, "access": "configure", "limits": unit.limits}
            for address, unit in enumerate(BUSES[bus], 1)
        ]

    def store_past_week(self, site: Site) -> None:
        """The freezer's plant failed three days ago, and was mended. That of the fish failed two hours ago."""
        failed = self._now - 3 * _DAY
        outages = {FREEZER.name: (failed, failed + 3.5 * _HOUR), FISH.name: (self._now - 2 * _HOUR, math.inf)}
        with contextlib.closing(database.open_for_writing(site.database)) as connection, connection:
            notes = []
            for device in site.config.devices:
                if (plant := self._plants[device.name]).controller.profile.model == FREEZER.model:
                    past = Past(plant, _with_default_limits(device))
                    past.live(self._start, self._now, *outages.get(device.name, (0, 0)))
                    notes += past.store(connection)
            rows.add_notes(connection, sorted(_answered(notes), key=lambda note: note.time))
            summaries.catch_up(connection, self._now - 3 * _HOUR, math.inf)

    async def run(self) -> None:
        life = PlantRunner(list(self.wires.values()), speed=1)
        life.plants = {plant.controller: plant for plant in self._plants.values()}
        await asyncio.gather(life.run(), self._leave_the_door_open(), self._mend_the_plant())

    async def _leave_the_door_open(self) -> None:
        controller = self._plants[DAIRY.name].controller
        controller.pinned.add("door_switch")  # or every customer would raise the alarm
        controller.set("door_switch", False)
        for seconds, is_open in ((_DOOR_OPENS_AFTER, True), (_DOOR_STAYS_OPEN, False)):
            await asyncio.sleep(seconds)
            controller.set("door_switch", is_open)

    async def _mend_the_plant(self) -> None:
        await asyncio.sleep(_PLANT_IS_MENDED_AFTER)
        self._plants[FISH.name].is_dead = False


def _with_default_limits(device: DeviceConfig) -> DeviceConfig:
    return device.model_copy(update={"limits": (LimitsConfig(),)})


def _answered(notes: list[Note]) -> list[Note]:
    """The notes come in pairs, raised and cleared. Each alarm gets its id, and an acknowledgement."""
    answered = []
    for number, (raised, cleared) in enumerate(zip(notes[::2], notes[1::2], strict=True), 1):
        answer = raised._replace(time=raised.time + 6 * _MINUTE, kind="acknowledgement", point="", by="Owner")
        answer = answer._replace(note="Condenser fan replaced; the goods were measured and kept")
        answered += [note._replace(alarm=number) for note in (raised, answer, cleared)]
    return answered
