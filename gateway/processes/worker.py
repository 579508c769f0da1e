"""Runs jobs in a child process. Heavy work never runs in a thread, which would share the interpreter with the lines."""

import asyncio
import contextlib
import socket
from collections.abc import AsyncGenerator, Iterator
from typing import Any, ParamSpec, TypeVar

from gateway.errors import Failure
from gateway.processes import conversation
from gateway.processes.child import ChildProcess
from gateway.processes.conversation import ConnectionLost, only
from gateway.processes.jobs import Job, JobCall
from gateway.serialization.codec import decode
from gateway.translation.phrases import common

P = ParamSpec("P")
R = TypeVar("R")


class DeadlineExceeded(Failure):
    """A job has run past its deadline, and its process was killed."""

    def __init__(self) -> None:
        super().__init__(common.TOOK_TOO_LONG())


class Worker:
    """A child process that forks once for each job. Cancelling a call, or closing its stream, kills that fork."""

    def __init__(self, *preload: str, idle: float | None = None, is_silent: bool = False) -> None:
        """The worker imports the modules in `preload` once, so that each job finds them loaded.

        After `idle` seconds without a job it ends, to free its memory. Set `is_silent` if a job may print a secret.
        """
        self._child = ChildProcess("gateway.processes.fork_server", *preload, is_silent=is_silent)
        self._idle = idle
        self._idle_timer: asyncio.TimerHandle | None = None
        self._turns: dict[Job[..., Any], asyncio.Semaphore] = {}
        self._running_jobs = 0
        self._may_be_hung = False

    async def run(self, job: Job[P, R], /, *args: P.args, **kwargs: P.kwargs) -> R:
        """Returns the job's result, or raises its `Failure`."""
        result: R = await only(self._results(job, job.call_with(*args, **kwargs)))
        return result

    def stream(self, job: Job[P, Iterator[R]], /, *args: P.args, **kwargs: P.kwargs) -> AsyncGenerator[R, None]:
        """Yields the job's results. A caller that may stop early must use `contextlib.aclosing`."""
        return self._results(job, job.call_with(*args, **kwargs))

    async def aclose(self) -> None:
        if self._idle_timer:
            self._idle_timer.cancel()
        await self._child.aclose()

    async def _results(self, job: Job[..., Any], call: JobCall) -> AsyncGenerator[Any, None]:
        loop = asyncio.get_running_loop()
        result_type = job.result_type
        async with self._turns.setdefault(job, asyncio.Semaphore(job.at_once)):
            connection = self._child.connect()
            is_overdue = asyncio.Event()
            timer = loop.call_later(job.deadline, self._hang_up, connection, is_overdue)
            self._job_began()
            try:
                async with contextlib.aclosing(conversation.ask(connection, call)) as answers:
                    async for answer in answers:
                        yield decode(result_type, answer)
            except ConnectionLost:
                if is_overdue.is_set():
                    raise DeadlineExceeded from None
                raise
            finally:
                timer.cancel()
                self._job_ended()

    def _hang_up(self, connection: socket.socket, is_overdue: asyncio.Event) -> None:
        """Ends the conversation, upon which the fork server kills the job, whatever the caller is waiting for."""
        is_overdue.set()
        self._may_be_hung = True
        with contextlib.suppress(OSError):
            connection.shutdown(socket.SHUT_RDWR)

    def _job_began(self) -> None:
        self._running_jobs += 1
        if self._idle_timer:
            self._idle_timer.cancel()

    def _job_ended(self) -> None:
        self._running_jobs -= 1
        if self._running_jobs:
            return
        if self._may_be_hung:
            # The fork server itself may be what hangs, so the next job gets a new one.
            self._may_be_hung = False
            self._child.kill()
        elif self._idle is not None:
            self._idle_timer = asyncio.get_running_loop().call_later(self._idle, self._child.kill)


async def run_job(job: Job[P, R], /, *args: P.args, **kwargs: P.kwargs) -> R:
    """Runs a rare job in a worker that ends with it."""
    async with contextlib.aclosing(Worker()) as worker:
        return await worker.run(job, *args, **kwargs)
