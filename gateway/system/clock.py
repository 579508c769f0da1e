"""The time of day, on a machine that has no clock battery.

A Pi may start with a clock that is hours slow, which the network then corrects in one step. Times that were taken
before the step are corrected by it, so no duration jumps. Times that an earlier run stored are left as they are.
"""

import logging
import os
import time
from collections.abc import Callable

from gateway.translation.translator import ENGLISH

log = logging.getLogger(__name__)

_SMALLEST_STEP = 2.0
_MACHINES_ZONE = os.environ.get("TZ")


class _OfThisRun(float):
    """A time that `Clock.now` gave. Storing it, or any arithmetic, makes it a plain number."""

    __slots__ = ()


class Clock:
    """The only source of time in the daemon. A test hands it a virtual one."""

    def __init__(self, monotonic: Callable[[], float] = time.monotonic, wall: Callable[[], float] = time.time) -> None:
        self.monotonic = monotonic
        self.wall = wall  # This is the machine's time of day, which may step at any moment.
        self.on_step: list[Callable[[float], None]] = []  # each is told the seconds, and corrects the times it holds
        self._offset = wall() - monotonic()
        self.started = self.now()

    def now(self) -> float:
        """It runs evenly, and steps only within `tick`."""
        return _OfThisRun(self.monotonic() + self._offset)

    def since(self, moment: float) -> float:
        """What an earlier run stored happened before this run began, even if a slow clock puts it in the future."""
        return self.now() - (moment if isinstance(moment, _OfThisRun) else min(moment, self.started))

    def tick(self) -> None:
        step = self.wall() - self.monotonic() - self._offset
        if abs(step) > _SMALLEST_STEP:
            log.warning("the clock jumped %s by %s", "ahead" if step > 0 else "back", ENGLISH.duration(abs(step)))
            self._offset += step
            self.started = corrected(self.started, step)
            for listener in self.on_step:
                listener(step)


def corrected(moment: float, step: float) -> float:
    return _OfThisRun(moment + step) if isinstance(moment, _OfThisRun) else moment


def use_time_zone(name: str | None) -> None:
    """For this process and the children that it starts. Without a name, the machine's zone is read anew."""
    if zone := name or _MACHINES_ZONE:
        os.environ["TZ"] = zone
    else:
        os.environ.pop("TZ", None)
    time.tzset()
