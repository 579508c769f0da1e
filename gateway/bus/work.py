"""The pieces of work that a line takes on. Each uses the line for one exchange at a time."""

import math
from collections.abc import Callable, Generator
from typing import TypeVar

from gateway.bus.frames import Answer, NoReply, Request

T = TypeVar("T")

# Yields a request and is sent its answer. Yielding None waits until the line is about to be free, for
# decisions that must be made at the last moment.
Steps = Generator[Request | None, Answer, T]

ALARMS = 0  # the first rank of polls; measurements and settings follow


class Turn:
    __slots__ = ("done", "owner", "request", "takes_own_late_reply", "timeout")

    def __init__(
        self, owner: object, request: Request, done: Callable[[Answer], None], timeout: float | None = None
    ) -> None:
        self.owner = owner
        self.request = request
        self.done = done
        self.timeout = timeout
        self.takes_own_late_reply = False  # the answer to an earlier try of this very read will do


class Poll(Turn):
    """A read that repeats. A period of 0 takes whatever time the others leave."""

    __slots__ = ("due", "first_period", "period", "rank", "read_at")

    def __init__(
        self, owner: object, request: Request, done: Callable[[Answer], None], rank: int, period: float
    ) -> None:
        super().__init__(owner, request, done)
        self.takes_own_late_reply = rank == ALARMS  # an alarm may be over before a second reply comes
        self.rank = rank
        self.period = period
        self.first_period = period
        self.due = math.inf
        self.read_at: float | None = None


class Job:
    """Several exchanges, where each depends on the answer before."""

    def __init__(self, steps: Steps[None], timeout: Callable[[], float | None] = lambda: None) -> None:
        self._steps = steps
        self._timeout = timeout
        self._request: Request | None = None
        self._begun = False
        self.finished = False

    def next_turn(self) -> Turn | None:
        while self._request is None and not self.finished:
            self._advance(NoReply())
        return Turn(self, self._request, self._advance, self._timeout()) if self._request else None

    def stop(self) -> None:
        self._request, self.finished = None, True

    def _advance(self, answer: Answer) -> None:
        if self.finished:
            return
        try:
            request = self._steps.send(answer) if self._begun else next(self._steps)
        except StopIteration:
            self.stop()
        else:
            self._begun = True
            self._request = None if self.finished else request
