"""Keeping the plants of simulated lines alive."""

import asyncio
import random
from collections.abc import Sequence

from gateway.simulator.plant import Plant
from gateway.simulator.wire import Wire

_STEP = 0.5


async def live(wires: Sequence[Wire], seed: int | None = None) -> None:
    rng = random.Random(seed)
    plants: dict[object, Plant] = {}
    while True:
        controllers = [controller for wire in wires for controller in wire.controllers]
        plants = {c: plants.get(c) or Plant(c, rng) for c in controllers}
        for plant in plants.values():
            await asyncio.sleep(_STEP / len(plants))  # one at a time, or a reply would wait for them all
            if plant.controller.powered:
                plant.step(_STEP)
