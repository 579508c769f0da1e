"""Reading a controller once that is not in the config yet, so that it can be named. It only reads."""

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

_LOOK_EVERY = 0.02
_TRIES = 2


async def sample(bus: Bus, catalog: Catalog, address: int, model: str) -> dict[str, Value]:
    """The values that could be read, by key. A silent controller gives none."""
    profile = catalog[model]
    words: dict[int, int] = {}

    def steps() -> Steps[None]:
        for block in plan_profile(profile):
            for _ in range(_TRIES):
                if not isinstance(answer := (yield frames.read(address, block.start, block.length)), NoReply):
                    break
            else:
                return
            if isinstance(answer, Registers):
                words.update(zip(block.registers, answer.words, strict=True))

    job = ExchangeSequence(steps(), bus.master.schedule, RequestKind.READ_OTHER, bus.clock)
    bus.master.on_work()
    try:
        while not job.finished:
            if bus.line.problem:
                raise Failure(bus.line.problem)
            await asyncio.sleep(_LOOK_EVERY)
    finally:
        job.stop()
    read = [point for point in profile.points.values() if point.registers and words.keys() >= set(point.registers)]
    values = {point.key: point.decode(words) for point in read}
    return values | dict.fromkeys(profile.excluded(values))
