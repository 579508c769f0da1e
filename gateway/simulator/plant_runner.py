"""Runs the plants of simulated lines in real time."""

import asyncio
import random
from collections.abc import Sequence

from gateway.simulator.controller import SimulatedController
from gateway.simulator.plant import SimulatedPlant
from gateway.simulator.wire import Wire

LIVELY_SPEED = 30
_STEP = 0.5
_MOST_TURNS = 100


class PlantRunner:
    """Gives each controller on the wires a plant, and steps them all twice a second."""

    def __init__(self, wires: Sequence[Wire], seed: int | None = None, speed: float | None = None) -> None:
        """The rooms run fast and have stray alarms unless a speed is given, so that there is something to see."""
        self.plants: dict[SimulatedController, SimulatedPlant] = {}
        self._wires = wires
        self._rng = random.Random(seed)
        self._speed = speed

    def plant_of(self, controller: SimulatedController) -> SimulatedPlant:
        if controller not in self.plants:
            speed = self._speed or LIVELY_SPEED
            self.plants[controller] = SimulatedPlant(controller, self._rng, speed, has_stray_alarms=self._speed is None)
        return self.plants[controller]

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        began = loop.time() - _STEP
        while True:
            self.plants = {each: self.plant_of(each) for wire in self._wires for each in wire.controllers}
            plants = list(self.plants.values())
            seconds = loop.time() - began
            began = loop.time()
            turns = min(len(plants), _MOST_TURNS) or 1  # A replay has no plants.
            for turn in range(turns):  # The plants step a few at a time, or a reply would wait for them all.
                await asyncio.sleep(_STEP / turns)
                for plant in plants[turn::turns]:
                    plant.step(seconds)


async def run_plants(wires: Sequence[Wire], seed: int | None = None, speed: float | None = None) -> None:
    await PlantRunner(wires, seed, speed).run()
