"""Reads the records for the page, through the jobs in `record_jobs`, and lets browsers share the results."""

import asyncio
import time
from collections.abc import Callable, Hashable
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeVar

from gateway.errors import Failure
from gateway.processes.jobs import Job
from gateway.processes.worker import Worker
from gateway.records.report.source import ReportSource

P = ParamSpec("P")
R = TypeVar("R")

ViewJob = Job[Concatenate[ReportSource, P], R]

_CACHE_SIZE = 16


class RecordsUnavailable(Exception):
    """The records are switched off, cannot be read, or take too long."""


class Freshness(NamedTuple):
    """Says how old a shared result may be, and how long a page waits for a new one. Both are in seconds."""

    max_age: float
    timeout: float = 1


class _CachedRead(NamedTuple):
    began: float  # This is a monotonic time.
    task: asyncio.Task[Any]  # The type of the result is that of the job in its key.

    def has_expired(self, max_age: float) -> bool:
        return self.task.done() and time.monotonic() - self.began >= max_age


class RecordsClient:
    """Runs the jobs that read a view of the records, and hands each the site in the visitor's language."""

    def __init__(self, source: Callable[[], ReportSource | None], worker: Worker) -> None:
        self._source = source
        self._worker = worker
        self._cache: dict[Hashable, _CachedRead] = {}  # The least recently used entry comes first.

    async def read(self, language: str, job: ViewJob[P, R], /, *args: P.args, **kwargs: P.kwargs) -> R:
        """Returns the job's result, or raises `RecordsUnavailable`."""
        if (source := self._source()) is None:
            raise RecordsUnavailable
        try:
            # The job's own deadline runs from its start, but a visitor has also waited for its turn.
            async with asyncio.timeout(job.deadline):
                return await self._worker.run(job, source.in_language(language), *args, **kwargs)
        except (Failure, TimeoutError) as error:
            raise RecordsUnavailable from error

    async def read_shared(
        self, language: str, freshness: Freshness, job: ViewJob[P, R], /, *args: P.args, **kwargs: P.kwargs
    ) -> R | None:
        """Returns a result that all browsers share, or None if the records are unavailable.

        Live values must show at once, so it also returns None after the timeout. The job goes on, and the next refresh
        finds its result.
        """

        async def read_or_none() -> R | None:
            try:
                return await self.read(language, job, *args, **kwargs)
            except RecordsUnavailable:
                return None

        key = (language, job, args, tuple(kwargs.items()))
        cached = self._cache.pop(key, None)
        if cached is None or cached.has_expired(freshness.max_age):
            cached = _CachedRead(time.monotonic(), asyncio.create_task(read_or_none()))
        self._cache[key] = cached
        if len(self._cache) > _CACHE_SIZE:
            oldest = self._cache.pop(next(iter(self._cache)))
            oldest.task.cancel()
        task: asyncio.Task[R | None] = cached.task
        await asyncio.wait([task], timeout=freshness.timeout)
        return task.result() if task.done() and not task.cancelled() else None
