"""A job is a plain generator, and the work on a line needs an event loop."""

import queue
import threading
from collections.abc import AsyncIterator, Iterator
from typing import Any

from gateway.system import tasks

_END = object()


def stream(answers: AsyncIterator[Any]) -> Iterator[Any]:
    """The loop has a thread of its own, so a line keeps its timing while an answer is sent."""
    waiting: queue.SimpleQueue[Any] = queue.SimpleQueue()

    async def follow() -> None:
        async for answer in answers:
            waiting.put(answer)

    def work() -> None:
        try:
            tasks.run(follow())
            waiting.put(_END)
        except Exception as error:
            waiting.put(error)

    threading.Thread(target=work, daemon=True).start()
    while (answer := waiting.get()) is not _END:
        if isinstance(answer, Exception):
            raise answer
        yield answer
