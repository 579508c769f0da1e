"""What the page takes from the records. Every request for them has a deadline."""

import asyncio
import contextlib
import json
import time
from collections.abc import Callable
from typing import Any

from gateway.errors import Failure
from gateway.processes.conversation import only
from gateway.web.untyped import Answers, Json

VIEW_DEADLINE = 15.0
_VIEWS_AT_ONCE = 3
_EXPORTS_AT_ONCE = 2
_MOST_KEPT = 16


class RecordsClient:
    def __init__(self, source: Callable[[], Json | None], job: Callable[..., Answers]) -> None:
        self._source = source
        self._job = job
        self._views = asyncio.Semaphore(_VIEWS_AT_ONCE)
        self.exports = asyncio.Semaphore(_EXPORTS_AT_ONCE)
        self._kept: dict[str, tuple[float, asyncio.Task[list[Any] | None]]] = {}

    async def read(self, language: str, *calls: list[Any]) -> list[Any] | None:
        """One result for each call of `record_jobs.view`. None if the records are off, unreadable or too slow."""
        if (source := self._source()) is None:
            return None
        answers = self._job("gateway.web.record_jobs:view", source=source, language=language, calls=calls)
        with contextlib.suppress(Failure, TimeoutError):
            async with asyncio.timeout(VIEW_DEADLINE), self._views, contextlib.aclosing(answers):
                return list(await only(answers))
        return None

    async def recent(self, language: str, *calls: list[Any], age: float, timeout: float = 1) -> list[Any] | None:
        """As `read`, but browsers share a result for `age` seconds.

        Live values must show at once, so it gives None after `timeout`. The next refresh then finds the result.
        """
        key = json.dumps([language, calls])
        began, reading = self._kept.pop(key, (0.0, None))
        if reading is None or (reading.done() and time.monotonic() - began >= age):
            began = time.monotonic()
            reading = asyncio.create_task(self.read(language, *calls))
        self._kept[key] = began, reading
        if len(self._kept) > _MOST_KEPT:
            self._kept.pop(next(iter(self._kept)))[1].cancel()
        await asyncio.wait([reading], timeout=timeout)
        return reading.result() if reading.done() and not reading.cancelled() else None
