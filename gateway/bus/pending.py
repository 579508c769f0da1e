"""A request that waits for the line. The schedule knows nothing else."""

import math
from collections.abc import Callable, Mapping
from enum import Enum, IntEnum, auto

from gateway.bus.frames import Answer, ModbusRequest


class RequestKind(IntEnum):
    """Why a request is made. `schedule.RULES` says what each kind may take of the line."""

    ALARM_POLL = 0  # these three are also the index of their group in the stats
    MEASUREMENT_POLL = 1
    SETTINGS_POLL = 2
    COMMAND = auto()
    CONTACT = auto()  # asks who is there, of a controller that is expected to answer
    CONTACT_RETRY = auto()  # the same after a failure, so it may well time out
    READ_ALARMS = auto()  # these three are reads that are wanted at once
    READ_VITAL = auto()
    READ_OTHER = auto()
    RETRY = auto()  # may well time out
    PROBE = auto()  # of a controller that is offline


class Accepts(Enum):
    """Which replies will do, while late ones are outstanding."""

    FRESH = auto()
    OWN_LATE_REPLY = auto()  # the answer to an earlier try of this very read
    ANY = auto()  # any sign of life


class PendingRequest:
    __slots__ = ("accepts", "done", "due", "kind", "lane", "pause", "period", "request", "sent_at", "timeout")

    def __init__(
        self, request: ModbusRequest, done: Callable[[Answer], None], accepts: Accepts = Accepts.FRESH
    ) -> None:
        self.request = request
        self.done = done
        self.accepts = accepts
        self.timeout: float | None = None  # in place of the line's
        self.pause: float | None = None  # the silence before it, in place of the one that its device needs
        self.period: float | None = None
        # The schedule sets these.
        self.kind = RequestKind.READ_OTHER
        self.due = -math.inf
        self.sent_at = -math.inf
        self.lane: list[PendingRequest] | None = None

    @property
    def is_waiting(self) -> bool:
        return self.lane is not None

    def prepare(self, now: float) -> bool:
        """The schedule calls this when the line is free. It returns False if there is nothing to send after all."""
        return True


class Poll(PendingRequest):
    """A read that repeats. A period of 0 takes whatever time the others leave."""

    __slots__ = ("first_period", "group", "held", "read_at")
    period: float

    def __init__(
        self, request: ModbusRequest, done: Callable[[Answer], None], group: RequestKind, period: float
    ) -> None:
        # An alarm may be over before a second reply comes.
        super().__init__(request, done, Accepts.OWN_LATE_REPLY if group is RequestKind.ALARM_POLL else Accepts.FRESH)
        self.group = group
        self.period = period
        self.first_period = period
        self.read_at: float | None = None  # for the stats
        self.held: Mapping[int, int] = {}  # the words that are believed now

    def would_change(self, words: tuple[int, ...]) -> bool:
        return any(self.held.get(register) != word for register, word in enumerate(words, self.request.register))

    def would_set_a_bit(self, words: tuple[int, ...]) -> bool:
        return any(word & ~self.held.get(register, 0) for register, word in enumerate(words, self.request.register))


class Probe(PendingRequest):
    """Asks an offline controller for a sign of life, and listens only as long as replies on this line take."""

    __slots__ = ("listened_at", "needs_quiet")

    def __init__(self, request: ModbusRequest, done: Callable[[Answer], None], now: float) -> None:
        super().__init__(request, done, Accepts.ANY)
        self.listened_at = now  # when its reply was last given the full timeout
        self.needs_quiet = False  # no other probe may share that wait
