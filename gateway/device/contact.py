"""Tracks which controller is at an address, and whether it answers. It runs the state machine, and does no I/O.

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
# Up to so many late replies in a row each show that the controller lives, and cancel the failures before them.
_MOST_LATE_REPLIES = 12
# Function 0x2B must fail so often, while the controller lives, before the config's model is assumed. A controller that
# has named itself before gets more tries, spread over its start-up time, so that a lost frame cannot hide a swap.
_TRIES_IF_NEVER_NAMED = 2
_TRIES_IF_NAMED_BEFORE = 4
_BUSY_PAUSE = 1.0
_PROBE_EVERY = 2.5
_WRONG_MODEL_EVERY = 10.0
_IDENTITY_LASTS = 600.0
# A write needs no identification for so long after a reply, because swapping a controller takes longer.
_TRUST_LASTS = 10.0


class Contact:
    """Runs one controller's state machine, and asks the controller who it is while it is not polled."""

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
        """Calls `on_event` after each transition, with the cause if the controller is offline.

        `named` is the model that the config names. `phase`, from 0 to 1, spreads a line's identifications over time.
        """
        self.place = place
        self._named = named
        self._catalog = catalog
        self._schedule = schedule
        self.clock = clock
        self._on_event = on_event
        self._identity_lasts = _IDENTITY_LASTS * (1 + phase)
        self.state = ContactState.UNKNOWN
        self.identity: Identity | None = None  # This is the last identity that the controller gave.
        self.profile = named
        self.heard_at = -math.inf
        self.identified_at = -math.inf
        self.started_at = -math.inf
        self._failures = 0
        self._late_replies = 0
        self._unanswered_0x2b = 0
        self._was_ever_read = False
        self._ignores_0x2b = False
        self._last_exchange: tuple[int, Answer] | None = None  # It has the function code and the answer.
        self._pending: PendingRequest | None = None  # The controller gets this request while it is not polled.
        self._schedule_request()

    @property
    def is_sister_model(self) -> bool:
        """Returns whether the controller is read as the config's model, with a product code of no profile."""
        return bool(self.identity and self._named and not self._catalog.for_product(self.identity.product))

    def on_reply(self, request: ModbusRequest, answer: Answer) -> None:
        """Takes the outcome of every exchange with this controller, whoever asked."""
        self._take_reply(request, answer, self.clock())
        if self._pending and not self._pending.is_waiting:
            self._schedule_request()

    def _take_reply(self, request: ModbusRequest, answer: Answer, now: float) -> None:
        before = self._last_exchange
        self._last_exchange = (request.function, answer)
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
        elif self._is_any_reply_enough:
            self._identified(None, now)
        elif before == (frames.IDENTIFY, NoReply()) and self._use_up_try():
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
        self._transition(ContactEvent.READ)

    def on_unreadable(self, last: ExceptionReply | NoReply | None) -> None:
        """Takes the controller offline because its values have grown too old, though it may still identify itself."""
        self._transition(ContactEvent.GAVE_UP, advice.unreadable(self.place, last, ever_read=self._was_ever_read))

    def on_port_lost(self, problem: Text) -> None:
        self._failures = 0  # If the controller stays silent once the port is back, that becomes the cause.
        self._transition(ContactEvent.PORT_LOST, problem)

    def tick(self, now: float) -> None:
        if self.state is ContactState.STARTING and now >= self.started_at:
            self._transition(ContactEvent.STARTED)

    def doubt(self) -> None:
        """Stops the polls until the controller has identified itself again."""
        self._transition(ContactEvent.FAILED)

    def probe_now(self) -> None:
        """Sends the next probe of an absent controller without its usual pause."""
        if self._pending and self._pending.is_waiting and self._pending.kind is RequestKind.PROBE:
            kind = RequestKind.CONTACT if self._schedule.probes_are_short else RequestKind.RETRY
            self._schedule.put(self._pending, kind, self.clock())

    def request_before_write(self) -> ModbusRequest | None:
        """Returns the request that must be answered first, or None if it is certain who gets the write."""
        is_quiet = self.clock() - self.heard_at > _TRUST_LASTS and not self._ignores_0x2b
        return self._request() if is_quiet or self.state not in TRUSTED else None

    def shortest_request(self) -> ModbusRequest:
        """Returns a read of one value. Each silence moves it to another block, since any one may be silent."""
        if not self.profile:
            return frames.identify(self.place.address)
        blocks = plan_profile(self.profile)
        silences = self._failures // _FAILURES_FOR_SILENCE
        block = blocks[silences % len(blocks)]
        span = self.profile.spans[block.start]
        return frames.read(self.place.address, span.start, len(span))

    @property
    def _is_any_reply_enough(self) -> bool:
        """Returns whether any reply ends the doubt, as for one that ignores 0x2B. An outage brings 0x2B back."""
        return self._ignores_0x2b and self.state in (ContactState.IN_DOUBT, ContactState.UNKNOWN)

    def _request(self) -> ModbusRequest:
        """Returns 0x2B; or a read, to tell a controller that ignores 0x2B from one that is gone."""
        if self._named and (self._is_any_reply_enough or self._last_exchange == (frames.IDENTIFY, NoReply())):
            return self.shortest_request()
        return frames.identify(self.place.address)

    def _transition(self, event: ContactEvent, problem: Text | None = None) -> None:
        """Makes the transition for an event, if the present state has one."""
        if state := FROM_ANY_STATE.get(event) or TRANSITIONS.get(self.state, {}).get(event):
            self.state = state
            if problem:
                self._unanswered_0x2b = 0
            self._schedule_request()
            self._on_event(event, problem)

    def _schedule_request(self) -> None:
        """Schedules the next contact request in place of the last. A controller that is polled gets none."""
        last = self._pending
        self._pending = None
        if last:
            self._schedule.remove(last)
        if self.state in POLLED:
            return
        request = self.shortest_request() if self.state is ContactState.ABSENT else self._request()
        now = self.clock()
        done = partial(self.on_reply, request)
        if self.state is ContactState.ABSENT:
            self._pending = last if isinstance(last, Probe) else Probe(request, done, now)
            self._pending.request = request
            self._pending.done = done
        else:
            self._pending = PendingRequest(request, done, Accepts.ANY)
        kind, pause = self._urgency()
        self._schedule.put(self._pending, kind, now + pause)

    def _urgency(self) -> tuple[RequestKind, float]:
        """Returns the kind of the next contact request, and the seconds to wait first."""
        function, answer = self._last_exchange or (0, None)
        if self.state is ContactState.ABSENT:
            return RequestKind.PROBE, _PROBE_EVERY
        if self.state is ContactState.WRONG_MODEL and not isinstance(answer, NoReply) and function == frames.IDENTIFY:
            return RequestKind.RETRY, _WRONG_MODEL_EVERY
        if function == frames.IDENTIFY and isinstance(answer, ExceptionReply):
            return RequestKind.CONTACT_RETRY, _BUSY_PAUSE
        excused_failures = 1 if self.identity else 0
        may_time_out = isinstance(answer, NoReply) or self._unanswered_0x2b > excused_failures
        if may_time_out:
            return RequestKind.CONTACT_RETRY, 0
        return RequestKind.CONTACT, 0

    def _on_return(self, now: float) -> None:
        self.started_at = now + START_TAKES
        self._failures = 0
        self._transition(ContactEvent.ANSWERED)

    def _on_failure(self, answer: NoReply) -> None:
        before = self._failures
        self._failures += 1 if answer.garbled else _FAILURES_FOR_SILENCE
        has_just_reached_limit = before < _MOST_FAILURES <= self._failures
        if not has_just_reached_limit:
            self._transition(ContactEvent.FAILED)
        elif self.heard_at == -math.inf:
            self._transition(ContactEvent.GAVE_UP, advice.never_heard(self.place, answer, self._named))
        else:
            self.on_unreadable(answer)

    def _use_up_try(self) -> bool:
        """Counts one more failure of 0x2B, and returns whether the tries are used up."""
        self._unanswered_0x2b += 1
        if self._ignores_0x2b:
            return True
        tries = _TRIES_IF_NAMED_BEFORE if self.identity else _TRIES_IF_NEVER_NAMED
        return self._unanswered_0x2b >= tries

    def _on_identification(self, answer: Answer, now: float) -> None:
        self._ignores_0x2b = False
        if isinstance(answer, Identity):
            self._identified(answer, now)
        elif (answer == ExceptionReply(frames.ILLEGAL_FUNCTION) and not self.identity) or self._use_up_try():
            self._identified(None, now)
        else:
            self.doubt()

    def _identified(self, identity: Identity | None, now: float) -> None:
        self._unanswered_0x2b = 0
        self.identified_at = now
        if identity is None and self.identity:  # The controller named itself before, so it is soon asked again.
            self.identified_at -= self._identity_lasts - _WRONG_MODEL_EVERY
        has_new_identity = bool(identity and self.identity and identity != self.identity)
        is_another = has_new_identity or self.state is ContactState.WRONG_MODEL
        self.identity = identity or self.identity
        named = self._named
        known = self._catalog.for_product(self.identity.product) if self.identity else None
        profile = named or (known if identity else None)
        if self.identity and named and known and self.identity.product not in named.header.products:
            self._transition(ContactEvent.MISIDENTIFIED, advice.wrong_model(self.identity, named, known))
        elif not profile:
            self._transition(ContactEvent.MISIDENTIFIED, advice.unknown_model(identity, self._catalog))
        elif is_another:
            self.profile = profile
            self.started_at = now + START_TAKES
            self._transition(ContactEvent.REPLACED, phrases.REPLACED(place=self.place.text(), model=profile.model))
        else:
            self.profile = profile
            self._transition(ContactEvent.IDENTIFIED)
