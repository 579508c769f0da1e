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


class _TimeOfThisRun(float):
    """A time that `Clock.now` gave. Storing it, or any arithmetic, makes it a plain number."""

    __slots__ = ()


class Clock:
    """The only source of time in the daemon. A test hands it a virtual one."""

    def __init__(self, monotonic: Callable[[], float] = time.monotonic, wall: Callable[[], float] = time.time) -> None:
        self.monotonic = monotonic
        self.wall = wall  # This is the machine's time of day, which may step at any moment.
        # Each listener is given the step in seconds, and corrects the times that it holds.
        self.on_step: list[Callable[[float], None]] = []
        self._offset = wall() - monotonic()
        self.started = self.now()

    def now(self) -> float:
        """Returns the time of day. It runs evenly, and steps only within `tick`."""
        return _TimeOfThisRun(self.monotonic() + self._offset)

    def since(self, moment: float) -> float:
        """Returns the seconds since a moment.

        What an earlier run stored happened before this run began, even if a slow clock puts it in the future.
        """
        return self.now() - (moment if isinstance(moment, _TimeOfThisRun) else min(moment, self.started))

    def tick(self) -> None:
        """Follows a step of the machine's clock, and tells the listeners."""
        step = self.wall() - self.monotonic() - self._offset
        if abs(step) > _SMALLEST_STEP:
            log.warning("the clock jumped %s by %s", "ahead" if step > 0 else "back", ENGLISH.duration(abs(step)))
            self._offset += step
            self.started = corrected(self.started, step)
            for listener in self.on_step:
                listener(step)


def is_of_this_run(moment: float) -> bool:
    """Returns False for a time that an earlier run has stored."""
    return isinstance(moment, _TimeOfThisRun)


def corrected(moment: float, step: float) -> float:
    """Moves a time of this run by a step of the clock. An earlier run's time stays as it is."""
    return _TimeOfThisRun(moment + step) if isinstance(moment, _TimeOfThisRun) else moment


def use_time_zone(name: str | None) -> None:
    """Sets the zone of this process and of the children that it starts. Without a name, it is the machine's."""
    if zone := name or _MACHINES_ZONE:
        os.environ["TZ"] = zone
    else:
        os.environ.pop("TZ", None)
    time.tzset()
