"""Keeps a crash in one of the daemon's outputs from stopping the polling."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import Any, ParamSpec

from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import PART_CRASHED
from gateway.device.device import Observer
from gateway.errors import Failure
from gateway.system.tasks import cancel, wait_for_event
from gateway.translation.phrases import problems as phrases
from gateway.translation.text import Phrase

log = logging.getLogger(__name__)

P = ParamSpec("P")

_RESTART_AFTER = 5.0
_HEALTHY_AFTER = 15.0  # The warning ends once the task has run so long without a crash.


class SupervisedTask:
    """A task that is restarted after a crash, and is a warning meanwhile."""

    def __init__(self, key: str, title: Phrase, run: Callable[[], Awaitable[object]], problems: Problems) -> None:
        """The function `run` is called again after each crash, and must resume from the state that it then finds."""
        self._key = key
        self._title = title
        self._run = run
        self._problems = problems
        self._crashed = asyncio.Event()
        self._last_crash = ""

    @property
    def is_healthy(self) -> bool:
        return not self._last_crash

    def shield(self, call: Callable[P, Any]) -> Callable[P, None]:
        """Wraps one of the task's listeners, so that its exception is the task's crash and never reaches a line."""

        def shielded(*arguments: P.args, **named: P.kwargs) -> None:
            try:
                call(*arguments, **named)
            except Exception as error:
                self._record_crash(error)

        return shielded

    def shield_observer(self, observer: Observer) -> Observer:
        """Shields each hook that the observer overrides."""
        shielded = Observer()
        for hook in vars(Observer):
            if not hook.startswith("_") and getattr(type(observer), hook) is not getattr(Observer, hook):
                setattr(shielded, hook, self.shield(getattr(observer, hook)))
        return shielded

    async def keep_running(self) -> None:
        while True:
            self._crashed.clear()
            running = asyncio.create_task(self._run_once())
            try:
                if not await wait_for_event(self._crashed, _HEALTHY_AFTER):
                    self._last_crash = ""
                    self._problems.warn(PART_CRASHED, None, part=self._key)
                await self._crashed.wait()
                self._problems.warn(PART_CRASHED, phrases.PART_CRASHED(part=self._title()), part=self._key)
            finally:
                await cancel(running)
            await asyncio.sleep(_RESTART_AFTER)

    async def _run_once(self) -> None:
        try:
            await self._run()
        except Exception as error:
            self._record_crash(error)

    def _record_crash(self, error: Exception) -> None:
        if repr(error) != self._last_crash:  # A crash loop must not fill the journal.
            trace = None if isinstance(error, Failure) else error
            log.error("%s: %s; starting it again", self._key, str(error) or repr(error), exc_info=trace)
        self._last_crash = repr(error)
        self._crashed.set()
