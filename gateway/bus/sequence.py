"""Runs several exchanges in a row, where each depends on the answer before."""

from collections.abc import Callable, Generator
from typing import NamedTuple, TypeVar

from gateway.bus.frames import Answer, ModbusRequest, NoReply
from gateway.bus.pending import PendingRequest, RequestKind
from gateway.bus.schedule import Schedule

T = TypeVar("T")


class Wait(NamedTuple):
    """Lets others use the line. The steps go on when the line is free, so they decide at the last moment."""

    seconds: float = 0


# The generator yields a request, and is sent its answer.
Steps = Generator[ModbusRequest | Wait, Answer, T]


class ExchangeSequence(PendingRequest):
    """Drives a generator of steps, and queues each request that it yields."""

    def __init__(
        self,
        steps: Steps[None],
        schedule: Schedule,
        kind: RequestKind,
        clock: Callable[[], float],
        on_reply: Callable[[ModbusRequest, Answer], None] = lambda request, answer: None,
    ) -> None:
        """`on_reply` gets each answer before the steps do, and may stop the sequence."""
        super().__init__(ModbusRequest(0, 0, b"", b"", 0), self._answered)
        self._steps = steps
        self._schedule = schedule
        self._kind = kind
        self._clock = clock
        self._on_reply = on_reply
        self._has_begun = False
        self._has_request = False
        self.finished = False
        schedule.put(self, kind, clock())

    def stop(self) -> None:
        self.finished = True
        self._schedule.remove(self)

    def prepare(self, now: float) -> bool:
        while not self._has_request and not self.finished:
            if pause := self._advance(NoReply()):
                self._schedule.put(self, self._kind, now + pause)
                return False
        return not self.finished

    def _answered(self, answer: Answer) -> None:
        if not self.finished:
            self._on_reply(self.request, answer)
        pause = 0 if self.finished else self._advance(answer)
        if not self.finished:
            self._schedule.put(self, self._kind, self._clock() + pause)

    def _advance(self, answer: Answer) -> float:
        """Runs the generator to its next step, and returns the seconds to pause."""
        try:
            step = self._steps.send(answer) if self._has_begun else next(self._steps)
        except StopIteration:
            self.finished = True
            return 0
        self._has_begun = True
        self._has_request = isinstance(step, ModbusRequest)
        if isinstance(step, Wait):
            return step.seconds
        self.request = step
        return 0
