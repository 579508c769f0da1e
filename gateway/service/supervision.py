"""A part of the daemon that may crash. It is then restarted, and is a warning meanwhile; the polling goes on."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import Any, ParamSpec

from gateway.alarms.problems.list import Problems
from gateway.device.device import Observer
from gateway.errors import Failure
from gateway.system.tasks import cancel
from gateway.translation.phrases import problems as phrases
from gateway.translation.text import Phrase

log = logging.getLogger(__name__)

P = ParamSpec("P")

_RESTART_AFTER = 5.0
_WELL_AFTER = 15.0  # of running again without a crash


class SupervisedTask:
    def __init__(self, key: str, title: Phrase, run: Callable[[], Awaitable[object]], problems: Problems) -> None:
        """`run` is called again after each crash, and must take up from how things stand then."""
        self._key = key
        self._title = title
        self._run = run
        self._problems = problems
        self._crashed = asyncio.Event()
        self._last_crash = ""

    @property
    def is_well(self) -> bool:
        return not self._last_crash

    def shield(self, call: Callable[P, Any]) -> Callable[P, None]:
        """For the part's listeners, which are called from within a line's work."""

        def shielded(*arguments: P.args, **named: P.kwargs) -> None:
            try:
                call(*arguments, **named)
            except Exception as error:
                self._note(error)

        return shielded

    def shield_observer(self, observer: Observer) -> Observer:
        shielded = Observer()
        for hook in vars(Observer):
            if not hook.startswith("_") and getattr(type(observer), hook) is not getattr(Observer, hook):
                setattr(shielded, hook, self.shield(getattr(observer, hook)))
        return shielded

    async def keep_running(self) -> None:
        while True:
            self._crashed.clear()
            tasks = [asyncio.create_task(self._run_once()), asyncio.create_task(self._crashed.wait())]
            try:
                if not (await asyncio.wait(tasks[1:], timeout=_WELL_AFTER))[0]:
                    self._last_crash = ""
                    self._problems.warn("part_crashed", None, part=self._key)
                await self._crashed.wait()
                self._problems.warn("part_crashed", phrases.PART_CRASHED(part=self._title()), part=self._key)
            finally:
                await cancel(*tasks)
            await asyncio.sleep(_RESTART_AFTER)

    async def _run_once(self) -> None:
        try:
            await self._run()
        except Exception as error:
            self._note(error)

    def _note(self, error: Exception) -> None:
        if repr(error) != self._last_crash:  # one that crashes again and again must not fill the journal
            trace = None if isinstance(error, Failure) else error
            log.error("%s: %s; starting it again", self._key, str(error) or repr(error), exc_info=trace)
        self._last_crash = repr(error)
        self._crashed.set()
