"""Runs the event loop, and keeps blocking calls off it."""

import asyncio
import contextlib
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")


class _ThreadPerCall(ThreadPoolExecutor):
    """Starts a thread for each call, so that one that never returns blocks neither another call nor the exit."""

    def submit(self, call: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        future: Future[T] = Future()
        future.set_running_or_notify_cancel()

        def work() -> None:
            try:
                future.set_result(call(*args, **kwargs))
            except Exception as error:
                future.set_exception(error)

        threading.Thread(target=work, daemon=True).start()
        return future


_THREADS = _ThreadPerCall()


def run(main: Coroutine[Any, Any, T]) -> T:
    """Runs a coroutine to its end, on uvloop where that is installed."""
    try:
        from uvloop import new_event_loop
    except ImportError:
        from asyncio import new_event_loop  # type: ignore[assignment]
    with asyncio.Runner(loop_factory=new_event_loop) as runner:
        runner.get_loop().set_default_executor(_THREADS)
        return runner.run(main)


def in_thread(call: Callable[[], T]) -> asyncio.Future[T]:
    return asyncio.wrap_future(_THREADS.submit(call))


def start_in(running: set[asyncio.Task[None]], work: Coroutine[Any, Any, None]) -> None:
    """Starts a task, and keeps it in the set until it ends, so that it is not collected and can be cancelled."""
    task = asyncio.create_task(work)
    running.add(task)
    task.add_done_callback(running.discard)


async def cancel(*tasks: asyncio.Task[Any]) -> None:
    """Cancels tasks, and waits for their end."""
    pending = set(tasks)
    while pending:
        # The cancellation is repeated because, before Python 3.12, `wait_for` can swallow one.
        for task in pending:
            task.cancel()
        _, pending = await asyncio.wait(pending, timeout=3)
    for task in tasks:
        if not task.cancelled():
            task.exception()


async def run_together(*coroutines: Coroutine[Any, Any, Any]) -> None:
    """Runs coroutines until all have returned. If one fails, the others are cancelled."""
    tasks = [asyncio.create_task(each) for each in coroutines]
    try:
        await asyncio.gather(*tasks)
    finally:
        await cancel(*tasks)


async def wait_for_event(event: asyncio.Event, seconds: float) -> bool:
    """Returns True once the event is set, or False after the timeout."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
    return event.is_set()
