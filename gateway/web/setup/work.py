"""The settings' jobs, which `gateway.web.setup.jobs` does in a process of its own."""

import asyncio
import contextlib
import time
from collections.abc import Iterator
from typing import Any
from weakref import WeakKeyDictionary

from aiohttp import web

from gateway.errors import Failure
from gateway.processes.conversation import only
from gateway.processes.jobs import job
from gateway.processes.worker import Worker
from gateway.system.tasks import cancel
from gateway.web.frame import PageError, page, translator
from gateway.web.state import PageState
from gateway.web.untyped import Answers, Json

_IDLE = 60.0  # then the process ends, and its memory is free
_TIMEOUT = 120.0
_UNWATCHED = 60.0  # then a task that only feeds a page ends


@job(deadline=1800, at_once=5)
def do(request: Json) -> Iterator[Any]:
    import importlib

    yield from importlib.import_module("gateway.web.setup.jobs").do(request)


class Task:
    """A job that outlasts its request, such as a scan. A page shows how far it has come."""

    def __init__(self, answers: Answers, about: Json, only_while_watched: bool) -> None:
        self.about = about
        self.latest: Any = None  # each answer says all that is known so far
        self.failure: Failure | None = None
        self.watched_at = time.monotonic()
        self._following = asyncio.create_task(self._follow(answers, only_while_watched))

    @property
    def is_running(self) -> bool:
        return not self._following.done()

    async def stop(self) -> None:
        await cancel(self._following)

    async def _follow(self, answers: Answers, only_while_watched: bool) -> None:
        try:
            async with contextlib.aclosing(answers):
                async for answer in answers:
                    self.latest = answer
                    if only_while_watched and time.monotonic() - self.watched_at > _UNWATCHED:
                        return
        except Failure as failure:
            self.failure = failure


class _Work:
    def __init__(self) -> None:
        self.child = Worker("gateway.web.setup.jobs", idle=_IDLE)
        self.tasks: dict[str, Task] = {}  # the latest of each job
        self.summary: tuple[object, Json] = (None, {})  # with the state of the file that it was made from


_WORK: WeakKeyDictionary[PageState, _Work] = WeakKeyDictionary()


async def run_job(request: web.Request, job: str, /, timeout: float = _TIMEOUT, **arguments: Any) -> Any:
    try:
        async with asyncio.timeout(timeout), contextlib.aclosing(_ask(request, job, arguments)) as answers:
            return await only(answers)
    except TimeoutError:
        raise PageError(503, translator(request)._("That took too long, and was stopped.")) from None


async def site_summary(request: web.Request) -> Json:
    """The config without its secrets. It is kept until the file changes, since a live page asks every two seconds."""
    work = _work(request)
    stamp = object()
    with contextlib.suppress(OSError):
        found = page(request).settings.config_path.stat()
        stamp = found.st_ino, found.st_size, found.st_ctime_ns
    if work.summary[0] != stamp:
        work.summary = stamp, await run_job(request, "summarise")
    return work.summary[1]


async def start_task(request: web.Request, job: str, /, *, only_while_watched: bool = False, **arguments: Any) -> Task:
    """It takes the place of an earlier one of that job."""
    tasks = _work(request).tasks
    earlier = tasks.get(job)
    tasks[job] = Task(_ask(request, job, arguments), arguments, only_while_watched)
    if earlier:
        await earlier.stop()
    return tasks[job]


def find_task(request: web.Request, job: str) -> Task | None:
    if task := _work(request).tasks.get(job):
        task.watched_at = time.monotonic()
    return task


async def free_the_ports(request: web.Request) -> None:
    """Ends the tasks that may hold a port which the daemon, or another task, is about to open."""
    for name in ("scan", "preview"):
        if task := find_task(request, name):
            await task.stop()


def _work(request: web.Request) -> _Work:
    return _WORK.get(page(request)) or _WORK.setdefault(page(request), _Work())


def _ask(request: web.Request, job: str, arguments: Json) -> Answers:
    config = str(page(request).settings.config_path)
    return _work(request).child.stream(do, {"job": job, "arguments": arguments | {"config": config}})
