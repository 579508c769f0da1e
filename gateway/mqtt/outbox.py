"""The queue of messages that wait to be published.

The queue holds functions that make messages, and calls each when its turn comes. A message therefore has the newest
values, and memory is bounded by the number of points however slow the broker is.
"""

import asyncio
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable, Iterator
from enum import IntEnum

from gateway.mqtt.topics import Message

_BATCH = 40  # Making this many messages holds up the lines for less than a millisecond.

Source = Callable[[], Iterable[Message]]


class Lane(IntEnum):
    """The priority of a message. A lower number is published first."""

    ALARMS = 0
    VALUES = 1
    RESULTS = 2  # Results follow the values, so that a value topic is right by the time its result arrives.
    DEVICES = 3
    DISCOVERY = 4


class Outbox:
    """Holds one source of messages for each lane and key. A newer source replaces the one that waits."""

    def __init__(self) -> None:
        self._lanes: list[OrderedDict[Hashable, Source]] = [OrderedDict() for _ in Lane]
        self._in_progress: list[Iterator[Message] | None] = [None for _ in Lane]
        self._has_work = asyncio.Event()
        self._is_open = False

    def put(self, lane: Lane, key: Hashable, source: Source) -> None:
        """Queues a source. Without a connection it is dropped, since everything is republished on reconnecting."""
        if self._is_open:
            self._lanes[lane][key] = source
            self._has_work.set()

    def reset(self, *, is_open: bool) -> None:
        self._is_open = is_open
        for lane in Lane:
            self._lanes[lane].clear()
            self._in_progress[lane] = None

    def pop(self, down_to: Lane = Lane.DISCOVERY) -> Message | None:
        """Returns the most urgent message of the lanes up to and including `down_to`, or None."""
        for lane, waiting in enumerate(self._lanes[: down_to + 1]):
            while (messages := self._in_progress[lane]) or waiting:
                if messages and (message := next(messages, None)):
                    return message
                if waiting:
                    _, source = waiting.popitem(last=False)
                    self._in_progress[lane] = iter(source())
                else:
                    self._in_progress[lane] = None
        return None

    async def next_batch(self) -> list[Message]:
        """Waits for messages. A batch ends at its first of QoS 1, so that nothing urgent waits behind many of those."""
        while not (message := self.pop()):
            self._has_work.clear()
            await self._has_work.wait()
        batch = [message]
        while len(batch) < _BATCH and not batch[-1].qos and (message := self.pop()):
            batch.append(message)
        return batch
