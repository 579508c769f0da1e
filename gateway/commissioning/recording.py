"""Streams the bytes that cross a line, for `capture`."""

import asyncio
import time
from collections import deque
from collections.abc import AsyncGenerator

from gateway.bus.trace import Chunk
from gateway.device.bus import Bus
from gateway.errors import Failure

_POLL_INTERVAL = 0.1
_BATCH = 500
_MOST_WAITING = 100_000
_READ_WITHIN = 30.0


async def record(bus: Bus, with_kept: bool, seconds: float | None) -> AsyncGenerator[list[Chunk], None]:
    """Yields batches of chunks for `seconds`, or until every controller is read if that is None.

    Each controller is identified and read whole at the start, since a replay needs all its registers.
    """
    waiting = deque(bus.line.trace.kept() if with_kept else (), _MOST_WAITING)
    began = bus.clock()
    longest = _READ_WITHIN if seconds is None else seconds
    offset = time.time() - bus.clock()
    bus.line.trace.followers.append(waiting.append)
    try:
        for device in bus.devices:
            device.identify_now()
            device.read_now()
        while True:
            await asyncio.sleep(_POLL_INTERVAL)
            is_read = seconds is None and all(device.is_read for device in bus.devices)
            is_over = is_read or bus.clock() - began > longest
            for _ in range(len(waiting) // _BATCH + 1):  # An empty batch shows whether the command still listens.
                yield _pop_batch(waiting, offset)
                await asyncio.sleep(0)
            if bus.line.problem:
                raise Failure(bus.line.problem)
            if is_over:
                return
    finally:
        bus.line.trace.followers.remove(waiting.append)


def _pop_batch(waiting: deque[Chunk], offset: float) -> list[Chunk]:
    """Removes the oldest chunks and returns them, with `offset` added so that each has the time of day."""
    chunks = [waiting.popleft() for _ in range(min(_BATCH, len(waiting)))]
    return [chunk._replace(time=chunk.time + offset) for chunk in chunks]
