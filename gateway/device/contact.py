"""Who is at an address, and whether it answers. It runs the state machine, and does no I/O.

After every failed exchange the controller is in doubt, and is not polled until it has said again who it is. That
one exchange notices a swapped controller, and its reply cannot be confused with a late reply to a read.
"""

import math
from collections.abc import Callable
from functools import partial

from gateway.bus import frames
from gateway.bus.frames import Answer, ExceptionReply, Identity, ModbusRequest, NoReply
from gateway.bus.pending import Accepts, PendingRequest, Probe, RequestKind
from gateway.bus.schedule import Schedule
from gateway.device import advice
from gateway.device.advice import DeviceLocation
from gateway.device.states import FROM_ANY_STATE, POLLED, TRANSITIONS, TRUSTED, ContactEvent, ContactState
from gateway.device.zeros import START_TAKES
from gateway.profiles.catalog import Catalog
from gateway.profiles.plan import plan_profile
from gateway.profiles.profile import Profile
from gateway.translation.phrases import line as phrases
from gateway.translation.text import Text

# Three silences in a row make a controller offline, or six bad frames.
_MOST_FAILURES = 6
_FAILURES_FOR_SILENCE = 2
_MOST_LATE_REPLIES = 12  # in a row; each shows that it lives, and cancels the failures before it
# How often 0x2B must fail, while the controller lives, before it is taken at the config's word. One that has named
# itself before gets more tries, spread over its start-up time, so that a lost frame cannot hide a swap.
_TRIES_IF_NEVER_NAMED = 2
_TRIES_IF_NAMED_BEFORE = 4
_BUSY_PAUSE = 1.0
_PROBE_EVERY = 2.5
_WRONG_MODEL_EVERY = 10.0
_IDENTITY_LASTS = 600.0
_TRUST_LASTS = 10.0  # for a write, since the last reply: swapping a controller takes longer


class Contact:
    def __init__(
        self,
        place: DeviceLocation,
        named: Profile | None,
        catalog: Catalog,
        schedule: Schedule,
        clock: Callable[[], float],
        phase: float,
        on_event: Callable[[ContactEvent, Text | None], None],
    ) -> None:
        """`on_event` hears each event once the state has followed it, and with it why the controller is offline."""
        self.place = place
        self._named = named
        self._catalog = catalog
        self._schedule = schedule
        self.clock = clock
        self._on_event = on_event
        self._identity_lasts = _IDENTITY_LASTS * (1 + phase)
        self.state = ContactState.UNKNOWN
        self.identity: Identity | None = None  # the last that it gave
        self.profile = named
        self.heard_at = -math.inf
        self.identified_at = -math.inf
        self.started_at = -math.inf
        self._failures = 0
        self._late_replies = 0
        self._unanswered_0x2b = 0
        self._was_ever_read = False
        self._ignores_0x2b = False
        self._last: tuple[int, Answer] | None = None  # the function and the answer of the last exchange
        self._question: PendingRequest | None = None  # what it is asked while it is not polled
        self._ask()

    @property
    def is_sister_model(self) -> bool:
        return bool(self.identity and self._named and not self._catalog.for_product(self.identity.product))

    def on_reply(self, request: ModbusRequest, answer: Answer) -> None:
        """Told of every exchange with this controller, whoever asked."""
        self._take_reply(request, answer, self.clock())
        if self._question and not self._question.is_waiting:
            self._ask()

    def _take_reply(self, request: ModbusRequest, answer: Answer, now: float) -> None:
        before = self._last
        self._last = (request.function, answer)
        if isinstance(answer, NoReply):
            self._on_failure(answer)
            return
        self.heard_at = now
        self._failures = 0
        self._late_replies = 0
        if self.state is ContactState.ABSENT:
            self._on_return(now)
        if request.function == frames.IDENTIFY:
            self._on_identification(answer, now)
        elif self.state in POLLED:
            if now - self.identified_at > self._identity_lasts and not self._ignores_0x2b:
                self.doubt()
        elif self._read_will_do:
            self._identified(None, now)
        elif before == (frames.IDENTIFY, NoReply()) and self._is_last_try():
            self._ignores_0x2b = True
            self._identified(None, now)

    def on_late_reply(self) -> None:
        self._late_replies += 1
        if self.state is ContactState.ABSENT:
            self._on_return(self.clock())
        elif self._late_replies <= _MOST_LATE_REPLIES:
            self._failures = 0

    def on_first_values(self) -> None:
        self._was_ever_read = True
        self._go(ContactEvent.READ)

    def on_unreadable(self, last: ExceptionReply | NoReply | None) -> None:
        """It may still say who it is, but its values have grown too old."""
        self._go(ContactEvent.GAVE_UP, advice.unreadable(self.place, last, ever_read=self._was_ever_read))

    def on_port_lost(self, problem: Text) -> None:
        self._failures = 0  # if it stays silent once the port is back, that becomes the cause
        self._go(ContactEvent.PORT_LOST, problem)

    def tick(self, now: float) -> None:
        if self.state is ContactState.STARTING and now >= self.started_at:
            self._go(ContactEvent.STARTED)

    def doubt(self) -> None:
        self._go(ContactEvent.FAILED)

    def probe_now(self) -> None:
        if self._question and self._question.is_waiting and self._question.kind is RequestKind.PROBE:
            kind = RequestKind.CONTACT if self._schedule.probes_are_short else RequestKind.RETRY
            self._schedule.put(self._question, kind, self.clock())

    def request_before_write(self) -> ModbusRequest | None:
        """What must be answered first, if there is any doubt of who would get the write."""
        is_quiet = self.clock() - self.heard_at > _TRUST_LASTS and not self._ignores_0x2b
        return self._request() if is_quiet or self.state not in TRUSTED else None

    def shortest_request(self) -> ModbusRequest:
        """With each silence it moves on to another block, since any one block may be silent."""
        if not self.profile:
            return frames.identify(self.place.address)
        blocks = plan_profile(self.profile)
        span = self.profile.spans[blocks[self._failures // _FAILURES_FOR_SILENCE % len(blocks)].start]
        return frames.read(self.place.address, span.start, len(span))

    @property
    def _read_will_do(self) -> bool:
        """One that ignores 0x2B is out of doubt with any reply. After an outage it is asked again."""
        return self._ignores_0x2b and self.state in (ContactState.IN_DOUBT, ContactState.UNKNOWN)

    def _request(self) -> ModbusRequest:
        """0x2B; or a read, to tell a controller that ignores 0x2B from one that is gone."""
        if self._named and (self._read_will_do or self._last == (frames.IDENTIFY, NoReply())):
            return self.shortest_request()
        return frames.identify(self.place.address)

    def _go(self, event: ContactEvent, problem: Text | None = None) -> None:
        if state := FROM_ANY_STATE.get(event) or TRANSITIONS.get(self.state, {}).get(event):
            self.state = state
            if problem:
                self._unanswered_0x2b = 0
            self._ask()
            self._on_event(event, problem)

    def _ask(self) -> None:
        """Puts the next question in place of the last. A controller that is polled gets none."""
        last = self._question
        self._question = None
        if last:
            self._schedule.remove(last)
        if self.state in POLLED:
            return
        request = self.shortest_request() if self.state is ContactState.ABSENT else self._request()
        now = self.clock()
        done = partial(self.on_reply, request)
        if self.state is ContactState.ABSENT:
            self._question = last if isinstance(last, Probe) else Probe(request, done, now)
            self._question.request = request
            self._question.done = done
        else:
            self._question = PendingRequest(request, done, Accepts.ANY)
        kind, pause = self._urgency()
        self._schedule.put(self._question, kind, now + pause)

    def _urgency(self) -> tuple[RequestKind, float]:
        """The kind of the next question, and the seconds to wait first."""
        function, answer = self._last or (0, None)
        if self.state is ContactState.ABSENT:
            return RequestKind.PROBE, _PROBE_EVERY
        if self.state is ContactState.WRONG_MODEL and not isinstance(answer, NoReply) and function == frames.IDENTIFY:
            return RequestKind.RETRY, _WRONG_MODEL_EVERY
        if function == frames.IDENTIFY and isinstance(answer, ExceptionReply):
            return RequestKind.CONTACT_RETRY, _BUSY_PAUSE
        may_time_out = isinstance(answer, NoReply) or self._unanswered_0x2b > bool(self.identity)
        return RequestKind.CONTACT_RETRY if may_time_out else RequestKind.CONTACT, 0

    def _on_return(self, now: float) -> None:
        self.started_at = now + START_TAKES
        self._failures = 0
        self._go(ContactEvent.ANSWERED)

    def _on_failure(self, answer: NoReply) -> None:
        before = self._failures
        self._failures += 1 if answer.garbled else _FAILURES_FOR_SILENCE
        if not before < _MOST_FAILURES <= self._failures:
            self._go(ContactEvent.FAILED)
        elif self.heard_at == -math.inf:
            self._go(ContactEvent.GAVE_UP, advice.never_heard(self.place, answer, self._named))
        else:
            self.on_unreadable(answer)

    def _is_last_try(self) -> bool:
        self._unanswered_0x2b += 1
        tries = 1 if self._ignores_0x2b else _TRIES_IF_NAMED_BEFORE if self.identity else _TRIES_IF_NEVER_NAMED
        return self._unanswered_0x2b >= tries

    def _on_identification(self, answer: Answer, now: float) -> None:
        self._ignores_0x2b = False
        if isinstance(answer, Identity):
            self._identified(answer, now)
        elif (answer == ExceptionReply(frames.ILLEGAL_FUNCTION) and not self.identity) or self._is_last_try():
            self._identified(None, now)
        else:
            self.doubt()

    def _identified(self, identity: Identity | None, now: float) -> None:
        self._unanswered_0x2b = 0
        self.identified_at = now
        if identity is None and self.identity:  # it could do better before, so it is soon asked again
            self.identified_at -= self._identity_lasts - _WRONG_MODEL_EVERY
        is_another = (
            bool(identity and self.identity and identity != self.identity) or self.state is ContactState.WRONG_MODEL
        )
        self.identity = identity or self.identity
        named = self._named
        known = self._catalog.for_product(self.identity.product) if self.identity else None
        if self.identity and named and known and self.identity.product not in named.header.products:
            self._go(ContactEvent.MISIDENTIFIED, advice.wrong_model(self.identity, named, known))
        elif not (profile := named or (known if identity else None)):
            self._go(ContactEvent.MISIDENTIFIED, advice.unknown_model(identity, self._catalog))
        elif is_another:
            self.profile = profile
            self.started_at = now + START_TAKES
            self._go(ContactEvent.REPLACED, phrases.REPLACED(place=self.place.text(), model=profile.model))
        else:
            self.profile = profile
            self._go(ContactEvent.IDENTIFIED)
