"""The demo's shop: its controllers, the week that it has behind it, and what goes wrong while somebody watches."""

import asyncio
import contextlib
import math
import random
import time
from datetime import datetime
from typing import NamedTuple, TypedDict

from gateway.bus.timing import Timing
from gateway.config.buses import DeviceConfig
from gateway.config.limits import LimitsConfig
from gateway.config.loading import Site
from gateway.notation import DAY, HOUR, MINUTE
from gateway.profiles.catalog import Catalog
from gateway.records.store import database, rows, summaries
from gateway.records.store.notes import Note
from gateway.simulator.controller import SimulatedController
from gateway.simulator.history import SimulatedHistory
from gateway.simulator.plant import SimulatedPlant
from gateway.simulator.plant_runner import PlantRunner
from gateway.simulator.wire import Wire

_DOOR_OPENS_AFTER = 40
_DOOR_STAYS_OPEN = 35
_PLANT_IS_REPAIRED_AFTER = 5 * MINUTE

# A device's `limits` are written as in a config file: true for the defaults, or a section of durations.
_WrittenLimits = bool | dict[str, str]


class DeviceEntry(TypedDict):
    """A device's section in the demo's config."""

    name: str
    address: int
    access: str
    limits: _WrittenLimits


class DemoDevice(NamedTuple):
    """One controller of the demo, with the settings that differ from its profile's examples."""

    name: str
    model: str
    settings: tuple[tuple[str, float], ...] = ()
    limits: _WrittenLimits = True


def _cold_room(name: str, setpoint: float, limits: _WrittenLimits = True) -> DemoDevice:
    settings = (
        ("setpoint", setpoint),
        ("ambient_temperature", setpoint),
        ("low_alarm_limit", setpoint - 8),
        ("high_alarm_limit", setpoint + 12),
    )
    return DemoDevice(name, "ecp202", settings, limits)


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
        DemoDevice("Logger", "plusr-dl8"),
        DemoDevice("Stepper valve", "pevs27"),
    ),
    "spa": (DemoDevice("Sauna", "vt-wellness"), DemoDevice("Pulse valve", "pev-pulse")),
}


class DemoSite:
    """The simulated lines and plants of the demo, and the script of its faults."""

    def __init__(self, catalog: Catalog) -> None:
        self.wires: dict[str, Wire] = {}
        self._plants: dict[str, SimulatedPlant] = {}
        self._now = int(time.time())
        self._start = self._now - 7 * DAY
        began = datetime.fromtimestamp(self._start)
        for bus, devices in BUSES.items():
            controllers = [
                SimulatedController(catalog[device.model], address) for address, device in enumerate(devices, 1)
            ]
            self.wires[bus] = Wire(controllers, Timing.of(9600))
            for device, controller in zip(devices, controllers, strict=True):
                for key, value in device.settings:
                    controller.set(key, value)
                time_of_day = began.hour * HOUR + began.minute * MINUTE
                self._plants[device.name] = SimulatedPlant(
                    controller, random.Random(device.name), time_of_day=time_of_day
                )

    @staticmethod
    def devices(bus: str) -> list[DeviceEntry]:
        """Returns the `devices` of this bus, for the config."""
        return [
            {"name": device.name, "address": address, "access": "configure", "limits": device.limits}
            for address, device in enumerate(BUSES[bus], 1)
        ]

    def store_past_week(self, site: Site) -> None:
        """Writes a week of records.

        The freezer's plant failed three days ago, and was repaired. The fish room's plant failed two hours ago.
        """
        failed = self._now - 3 * DAY
        outages = {FREEZER.name: (failed, failed + 3.5 * HOUR), FISH.name: (self._now - 2 * HOUR, math.inf)}
        with contextlib.closing(database.open_for_writing(site.database)) as connection, connection:
            notes = []
            for device in site.config.devices:
                plant = self._plants[device.name]
                if plant.controller.profile.model == FREEZER.model:
                    history = SimulatedHistory(plant, _with_default_limits(device))
                    history.simulate(self._start, self._now, *outages.get(device.name, (0, 0)))
                    notes += history.store(connection)
            rows.add_notes(connection, sorted(_with_acknowledgements(notes), key=lambda note: note.time))
            summaries.catch_up(connection, self._now - 3 * HOUR, math.inf)

    async def run(self) -> None:
        runner = PlantRunner(list(self.wires.values()), speed=1)
        runner.plants = {plant.controller: plant for plant in self._plants.values()}
        await asyncio.gather(runner.run(), self._leave_the_door_open(), self._repair_the_plant())

    async def _leave_the_door_open(self) -> None:
        controller = self._plants[DAIRY.name].controller
        controller.pinned.add("door_switch")  # Otherwise every customer would raise the alarm.
        controller.set("door_switch", False)
        await asyncio.sleep(_DOOR_OPENS_AFTER)
        controller.set("door_switch", True)
        await asyncio.sleep(_DOOR_STAYS_OPEN)
        controller.set("door_switch", False)

    async def _repair_the_plant(self) -> None:
        await asyncio.sleep(_PLANT_IS_REPAIRED_AFTER)
        self._plants[FISH.name].is_dead = False


def _with_default_limits(device: DeviceConfig) -> DeviceConfig:
    return device.model_copy(update={"limits": (LimitsConfig(),)})


def _with_acknowledgements(notes: list[Note]) -> list[Note]:
    """Gives each alarm its id and an acknowledgement. The notes must come in pairs, raised and cleared."""
    completed = []
    for number, (raised, cleared) in enumerate(zip(notes[::2], notes[1::2], strict=True), 1):
        acknowledgement = raised._replace(
            time=raised.time + 6 * MINUTE,
            kind="acknowledgement",
            point="",
            by="Owner",
            note="Condenser fan replaced; the goods were measured and kept",
        )
        completed += [note._replace(alarm=number) for note in (raised, acknowledgement, cleared)]
    return completed
