"""Reads a controller that is not in the config yet, so that a person can recognise and name it."""

import asyncio

from gateway.bus import frames
from gateway.bus.frames import NoReply, Registers
from gateway.bus.pending import RequestKind
from gateway.bus.sequence import ExchangeSequence, Steps
from gateway.device.bus import Bus
from gateway.errors import Failure
from gateway.profiles.catalog import Catalog
from gateway.profiles.plan import plan_profile
from gateway.profiles.values import Value

_POLL_INTERVAL = 0.02
_TRIES = 2


async def sample(bus: Bus, catalog: Catalog, address: int, model: str) -> dict[str, Value]:
    """Returns the values that could be read, by key. A silent controller gives none."""
    profile = catalog[model]
    words: dict[int, int] = {}

    def steps() -> Steps[None]:
        for block in plan_profile(profile):
            for _ in range(_TRIES):
                answer = yield frames.read(address, block.start, block.length)
                if not isinstance(answer, NoReply):
                    break
            else:
                return
            if isinstance(answer, Registers):
                words.update(zip(block.registers, answer.words, strict=True))

    sequence = ExchangeSequence(steps(), bus.master.schedule, RequestKind.READ_OTHER, bus.clock)
    bus.master.on_work()
    try:
        while not sequence.finished:
            if bus.line.problem:
                raise Failure(bus.line.problem)
            await asyncio.sleep(_POLL_INTERVAL)
    finally:
        sequence.stop()
    read = [point for point in profile.points.values() if point.registers and words.keys() >= set(point.registers)]
    values = {point.key: point.decode(words) for point in read}
    return values | dict.fromkeys(profile.excluded(values))
