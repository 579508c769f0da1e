"""The master of one line, without I/O: hand it received bytes and the time, and send what `tick` returns."""

import math
from collections.abc import Callable
from dataclasses import astuple

from gateway.bus import frames
from gateway.bus.counters import LineCounters
from gateway.bus.frames import Answer, ExceptionReply, Identity, NoReply, PartOfIdentity, Registers, Reply
from gateway.bus.late_replies import OutstandingReplies, ReplyAgreement
from gateway.bus.pending import PendingRequest, Poll, Probe
from gateway.bus.rtu import RtuFraming
from gateway.bus.schedule import Schedule
from gateway.bus.tcp import TcpFraming
from gateway.bus.timing import LONGEST_GAP_IN_FRAME, PAUSE_CHARACTERS, Timing

_SHORTEST_GRACE = 10.0
_IDLE_TICK = 1.0  # An idle line still ticks, to show the watchdog that it is alive.
_SECOND_MASTER_HOLD = 3600.0  # A second master is assumed for this long after it was last heard.
# A probe listens for twice the slowest controller's usual delay, and this much more.
_PROBE_MARGIN = 0.015

Framing = RtuFraming | TcpFraming


class Master:
    """Sends one request at a time, in the order of its schedule, and matches each with its reply."""

    def __init__(self, timing: Timing, framing: type[Framing] = RtuFraming) -> None:
        self.timing = timing
        self.framing = framing()
        self.schedule = Schedule(timing, self._probe_timeout)
        self.counters = LineCounters()
        self.pauses: dict[int, float] = {}  # Some addresses need this much silence before a request.
        self.wake_at = 0.0  # The caller must call `tick` at this time.
        self.unanswered = 0  # So many requests in a row got no reply.
        self.silent_at = -math.inf  # A controller that was expected to answer last failed to at this time.
        # This callback gets the address of each reply that nobody waited for.
        self.on_stray: Callable[[int], None] = lambda address: None
        # The code that moves the bytes sets this callback, to be woken for new work.
        self.on_work: Callable[[], None] = lambda: None
        self._outstanding = OutstandingReplies(max(_SHORTEST_GRACE, 10 * timing.timeout))
        self._pending: PendingRequest | None = None
        self._request = frames.identify(0)  # This request is on the line, or was the last.
        self._identity_so_far: Identity | None = None
        self._agreement = ReplyAgreement(self._outstanding)
        self._free_at = 0.0  # The silence after the last byte ends at this time.
        self._noise_until = 0.0  # Noise can delay a request until this time at most.
        self._sent_at: float | None = None  # This is None while no reply is awaited.
        self._deadline = 0.0
        self._latest_deadline = 0.0  # A reply that comes in pieces can extend the deadline up to this time.
        self._ticked_at = 0.0
        self._last_address: int | None = None
        self._missed_reply_head = b""  # The last reply that failed to come would begin with these bytes.
        self._is_scanning = False
        self._may_meet_late_reply = False
        self._second_master_until = -math.inf
        self._pause_ends_by = math.inf
        self._cut_offs = 0  # A converter has closed the connection so often on this request.
        self._is_cut_off = False  # A converter has closed the connection during the present try.

    def connected(self, now: float) -> None:
        """Starts afresh on a newly opened port.

        The adapter may be another one, and an earlier master's exchange may not be over.
        """
        self.framing = type(self.framing)()
        self.unanswered = 0
        self.wake_at = now + 40 * self.timing.character
        self._free_at = self.wake_at
        self._noise_until = self._free_at + self.timing.timeout

    def reconnected(self, now: float) -> None:
        """Continues after a converter closed the connection, which is no failure of the polled controller."""
        if self._sent_at is None:
            self.framing.expect(None)
        else:
            self._cut_offs += 1
            self._is_cut_off = True
            # A transparent converter may have passed the request on, so the line stays quiet for its reply.
            if self.framing.numbers_replies:
                self._deadline = now
        self.wake_at = now

    def disconnected(self, now: float) -> None:
        """Fails the request in progress, because the port is lost."""
        if self._sent_at is not None:
            self._end_without_reply(now)
        if self._pending:
            self._finish(NoReply(), now)

    def receive(self, data: bytes, now: float) -> None:
        """Takes bytes from the line, and finishes the request if they complete its reply."""
        if self._sent_at is None and now > self._free_at:
            self._noise_until = now + self.timing.timeout + self.timing.silence
        framing = self.framing
        reply = framing.feed(data)
        self._free_at = max(self._free_at, now + self.timing.silence)
        if framing.foreign_reads:
            self._note_second_master(now)
        if reply:
            self._handle_reply(reply, now)
        if framing.strays:  # Strays are noted after the reply, which must still be weighed against them.
            self._note_strays(now)
        if reply and self._pending is None:
            self.wake_at = min(self.schedule.prepare(self._free_at), max(self._free_at, now + _IDLE_TICK))
            return
        if self._sent_at is not None:
            gap = LONGEST_GAP_IN_FRAME + self.timing.silence
            if framing.reply_has_begun and not framing.damaged:
                self._deadline = max(self._deadline, min(now + gap, self._latest_deadline))
            elif framing.damaged:
                self._deadline = min(now + gap, self._latest_deadline)
        self.wake_at = min(self._free_at, self._noise_until) if self._sent_at is None else self._deadline

    def tick(self, now: float) -> bytes | None:
        """Returns the frame to write, or None if there is nothing to send before `wake_at`."""
        if self._sent_at is not None:
            if now < self._deadline:
                self.wake_at = self._deadline
                return None
            self._end_without_reply(now)
        # On a line with endless noise we send anyway after a timeout, or its devices would never go offline.
        self.wake_at = min(self._free_at, self._noise_until)
        if now < self.wake_at:
            return None
        if self._pending is None:
            self._pending = self.schedule.choose(now)
            if self._pending is None:
                self.wake_at = max(now + 0.001, min(self.schedule.next_time(), now + _IDLE_TICK))
                return None
            self._request = self._pending.request
        pause = self.pauses.get(self._request.address) if self._pending.pause is None else self._pending.pause
        if pause:
            # Noise that keeps breaking the pause must not put the request off for ever.
            self._pause_ends_by = min(self._pause_ends_by, now + pause + self.timing.timeout)
            self.wake_at = min(self.wake_at + pause, self._pause_ends_by)
            if now < self.wake_at:
                return None
            self._pause_ends_by = math.inf
            self.counters.busy += pause
            if not self._pending.prepare(now):  # Its command was given up during the pause.
                self._finish(NoReply(garbled=True), now)
                return None
        self._ticked_at = now
        return self.framing.encode(self._request)

    def sent(self, now: float) -> None:
        """Starts the wait for the reply. Call it after writing the frame, so that it costs the line no time."""
        pending = self._pending
        request = self._request
        assert pending
        if self.framing.garbled and self._last_address is not None:
            self.counters.bad_frames[self._last_address] += 1
        self.framing.expect(request)
        self._may_meet_late_reply = self.unanswered == 1 and self._last_address != request.address
        self._last_address = request.address
        # A scan brings its own timeout, and its silences are no faults.
        self._is_scanning = pending.timeout is not None and not isinstance(pending, Probe)
        if not self._is_scanning:
            self.counters.requests[request.address] += 1
        self._sent_at = now
        self._is_cut_off = False
        timeout = self.timing.timeout if pending.timeout is None else pending.timeout
        self.wake_at = now + self.timing.until_reply_ends(request) + timeout
        self._deadline = self.wake_at
        self._latest_deadline = self._deadline + request.reply_size * LONGEST_GAP_IN_FRAME
        # The echo of a write looks like its reply, so the line waits until the true reply can have ended.
        is_write = request.function in frames.WRITE_TABLES
        self._free_at = self._ticked_at + self.timing.exchange(request) if is_write else now

    def _probe_timeout(self) -> float:
        # A Modbus TCP converter waits out a timeout of its own, and the next request would queue behind that.
        if self.framing.numbers_replies or not self.counters.delays:
            return self.timing.timeout
        return min(self.timing.timeout, 2 * max(self.counters.delays.values()) + _PROBE_MARGIN)

    def _note_second_master(self, now: float) -> None:
        for request in self.framing.foreign_reads:
            self.counters.foreign_requests += 1
            self._second_master_until = now + _SECOND_MASTER_HOLD
            self._outstanding.add(request, now)
        self.framing.foreign_reads.clear()

    def _note_strays(self, now: float) -> None:
        for frame in self.framing.strays:
            address = frame[0]
            if frame[1] & frames.EXCEPTION and frame[2] in frames.NOBODY_BEHIND_CONVERTER:
                continue
            self.counters.strays[address] += 1
            if address in self.counters.requests and not self._is_scanning:
                self.counters.bad_frames[address] += 1
            if address == self._last_address and not self._agreement.replies and now > self._second_master_until:
                self._outstanding.came_late(frame)
            self.on_stray(address)
        self.framing.strays.clear()

    def _end_exchange(self, now: float) -> None:
        assert self._sent_at is not None
        self.counters.busy += max(now, self._free_at) - self._sent_at
        self._sent_at = None
        self._noise_until = max(now, self._free_at) + self.timing.timeout

    def _end_without_reply(self, now: float) -> None:
        self._end_exchange(now)
        request = self._request
        self._free_at = max(self._free_at, self._ticked_at + len(request.frame) * self.timing.character)
        is_excused = self._is_cut_off and self._cut_offs == 1
        garbled = self.framing.garbled or self.framing.damaged
        self.framing.expect(None)
        if not (self._is_scanning or is_excused):
            if garbled:
                self.counters.bad_frames[request.address] += 1
            else:
                self.counters.timeouts[request.address] += 1
            self.unanswered += 1
            self._missed_reply_head = b"" if isinstance(self._pending, Probe) else request.reply_head
        if request.count and not self.framing.numbers_replies:
            self._outstanding.add(request, now, is_ours=True)
        # A closed connection, or another controller's late reply, must not count against this one. It is asked again.
        met_late_reply = garbled and self._may_meet_late_reply and self._pending and self._pending.timeout is None
        if request.function in frames.WRITE_TABLES or not (is_excused or met_late_reply):
            self._finish(NoReply(garbled), now)

    def _handle_reply(self, reply: Reply, now: float) -> None:
        request = self._request
        assert self._pending
        assert self._sent_at is not None
        delay = now - self._sent_at - self.timing.until_reply_ends(request)
        self._end_exchange(now)
        if self.unanswered and self._missed_reply_head == request.reply_head:
            # This may be the late reply to the try before, with the fresh one right behind it.
            self._free_at += (request.reply_size + 2 * PAUSE_CHARACTERS) * self.timing.character + _PROBE_MARGIN
        self.unanswered = 0
        self._cut_offs = 0
        self.counters.replies += 1
        if request.count and now < self._second_master_until and self.framing.garbled:
            # The stray bytes may be another master's request, and this frame the reply to it.
            self._outstanding.add(request, now)
        if not self._agreement.is_reached(self._pending, request, reply, now):
            if self._agreement.is_hopeless:
                self._finish(NoReply(garbled=True), now)
        elif isinstance(reply, ExceptionReply) and reply.code in frames.NOBODY_BEHIND_CONVERTER:
            if not self._is_scanning:
                self.counters.timeouts[request.address] += 1
            self._finish(NoReply(converter=reply), now)
        elif isinstance(reply, Identity | PartOfIdentity):
            self._handle_identity(reply, now)
        else:
            if isinstance(reply, Registers):  # Only a read's reply has a length that is known beforehand.
                self.counters.note_delay(request.address, delay)
            self._finish(reply, now)

    def _handle_identity(self, reply: Identity | PartOfIdentity, now: float) -> None:
        identity = reply if isinstance(reply, Identity) else reply.identity
        if earlier := self._identity_so_far:
            identity = Identity(*(new or old for new, old in zip(astuple(identity), astuple(earlier), strict=True)))
        if isinstance(reply, Identity):
            self._finish(identity, now)
        elif reply.next_object > self._request.frame[4]:
            self._identity_so_far = identity
            self._agreement.reset()
            self._request = frames.identify(self._request.address, reply.next_object)
        else:  # The controller starts over whatever is asked, or this is the late reply to the part before.
            self._finish(NoReply(garbled=True), now)

    def _finish(self, answer: Answer, now: float) -> None:
        pending = self._pending
        self._pending = None
        assert pending
        self._identity_so_far = None
        self._cut_offs = 0
        self._pause_ends_by = math.inf
        self._agreement.reset()
        if isinstance(pending, Poll) and isinstance(answer, Registers):
            if pending.read_at is not None and pending.kind is pending.group:
                self.counters.repeats[pending.group] += 1
                self.counters.intervals[pending.group] += now - pending.read_at
            # The first period is cut short to spread the polls out, and says nothing of the rate.
            pending.read_at = now if pending.first_period == pending.period else None
        if isinstance(answer, NoReply) and not (answer.garbled or isinstance(pending, Probe) or self._is_scanning):
            self.silent_at = now
        self.schedule.finished(pending, answer, now)
        pending.done(answer)
