"""The requests that wait for the line. The schedule knows nothing else of its callers."""

import math
from collections.abc import Callable, Mapping
from enum import Enum, IntEnum, auto

from gateway.bus.frames import Answer, ModbusRequest


class RequestKind(IntEnum):
    """The reason for a request. `schedule.RULES` says how much of the line each kind may take."""

    # The values of the three polls are also the index of their group in the stats.
    ALARM_POLL = 0
    MEASUREMENT_POLL = 1
    SETTINGS_POLL = 2
    COMMAND = auto()
    CONTACT = auto()  # A contact asks for the identity of a controller that is expected to answer.
    CONTACT_RETRY = auto()  # A contact after a failure may well time out.
    READ_ALARMS = auto()  # The three kinds of read are wanted at once.
    READ_VITAL = auto()
    READ_OTHER = auto()
    RETRY = auto()  # A retry may well time out.
    FAST_READ = auto()  # A person has asked for more reads than the config gives.
    PROBE = auto()  # A probe goes to a controller that is offline.


class Accepts(Enum):
    """The replies that a request accepts while late ones are outstanding."""

    FRESH = auto()
    OWN_LATE_REPLY = auto()  # The answer to an earlier try of this same read will do.
    ANY = auto()  # Any sign of life will do.


class PendingRequest:
    """A request with its place in the schedule, and the callback that gets its answer."""

    __slots__ = ("accepts", "done", "due", "kind", "lane", "pause", "period", "request", "sent_at", "timeout")

    def __init__(
        self, request: ModbusRequest, done: Callable[[Answer], None], accepts: Accepts = Accepts.FRESH
    ) -> None:
        self.request = request
        self.done = done
        self.accepts = accepts
        self.timeout: float | None = None  # A timeout here overrides the line's.
        self.pause: float | None = None  # A pause here overrides the silence that the device needs before a request.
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
        """Returns False if there is nothing to send after all. The schedule calls this when the line is free."""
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
        self.read_at: float | None = None  # The stats measure the reached period from this time.
        self.held: Mapping[int, int] = {}  # These are the words that are believed, by register.

    def would_change(self, words: tuple[int, ...]) -> bool:
        return any(self.held.get(register) != word for register, word in enumerate(words, self.request.register))

    def would_set_a_bit(self, words: tuple[int, ...]) -> bool:
        return any(word & ~self.held.get(register, 0) for register, word in enumerate(words, self.request.register))


class Probe(PendingRequest):
    """Asks an offline controller for a sign of life, and listens only as long as replies on this line take."""

    __slots__ = ("listened_at", "needs_quiet")

    def __init__(self, request: ModbusRequest, done: Callable[[Answer], None], now: float) -> None:
        super().__init__(request, done, Accepts.ANY)
        self.listened_at = now  # Its reply was last given the full timeout at this time.
        self.needs_quiet = False  # If set, no other probe may share that wait.
