"""The master of one line, without I/O: hand it received bytes and the time, and send what `tick` returns."""

import math
from collections.abc import Callable
from dataclasses import astuple

from gateway.bus import frames
from gateway.bus.agreement import Agreement
from gateway.bus.counters import LineCounters
from gateway.bus.frames import Answer, ExceptionReply, Identity, NoReply, PartOfIdentity, Registers, Reply
from gateway.bus.outstanding import Outstanding
from gateway.bus.pending import PendingRequest, Poll, Probe
from gateway.bus.rtu import RtuFraming
from gateway.bus.schedule import Schedule
from gateway.bus.tcp import TcpFraming
from gateway.bus.timing import LONGEST_GAP_IN_FRAME, PAUSE_CHARACTERS, Timing

_SHORTEST_GRACE = 10.0
_IDLE_TICK = 1.0  # an idle line still ticks, to show the watchdog that it lives
_SECOND_MASTER_STAYS = 3600.0  # since it was last heard
# A probe listens for twice the slowest controller's usual delay, and this much more.
_PROBE_MARGIN = 0.015

Framing = RtuFraming | TcpFraming


class Master:
    def __init__(self, timing: Timing, framing: type[Framing] = RtuFraming) -> None:
        self.timing = timing
        self.framing = framing()
        self.schedule = Schedule(timing, self._probe_timeout)
        self.counters = LineCounters()
        self.pauses: dict[int, float] = {}  # by address: the silence that a device needs before a request
        self.wake_at = 0.0
        self.unanswered = 0  # requests in a row
        self.silent_at = -math.inf  # when a controller that was expected to answer last did not
        self.on_stray: Callable[[int], None] = lambda address: None  # told who sent a reply that nobody waited for
        self.on_work: Callable[[], None] = lambda: None  # set by whoever moves the bytes
        self._outstanding = Outstanding(max(_SHORTEST_GRACE, 10 * timing.timeout))
        self._pending: PendingRequest | None = None
        self._request = frames.identify(0)  # the one on the line, or the last
        self._identity_so_far: Identity | None = None
        self._agreement = Agreement(self._outstanding)
        self._free_at = 0.0
        self._noise_until = 0.0
        self._sent_at: float | None = None
        self._deadline = 0.0
        self._last_chance = 0.0
        self._ticked_at = 0.0
        self._last_address: int | None = None
        self._timed_out = b""  # how the reply to the last request that got none would begin
        self._is_scanning = False
        self._may_meet_late_reply = False
        self._shared_until = -math.inf
        self._pause_ends_by = math.inf
        self._cut_offs = 0  # how often a converter has closed the connection on this request
        self._is_cut_off = False  # it has done so during the present try

    def connected(self, now: float) -> None:
        """It may be another adapter, and an earlier master's exchange may not be over."""
        self.framing = type(self.framing)()
        self.unanswered = 0
        self.wake_at = now + 40 * self.timing.character
        self._free_at = self.wake_at
        self._noise_until = self._free_at + self.timing.timeout

    def reconnected(self, now: float) -> None:
        """A converter has closed the connection, which is no failure of the controller that was being asked."""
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
        if self._sent_at is not None:
            self._give_up(now)
        if self._pending:
            self._finish(NoReply(), now)

    def receive(self, data: bytes, now: float) -> None:
        if self._sent_at is None and now > self._free_at:
            self._noise_until = now + self.timing.timeout + self.timing.silence
        framing = self.framing
        reply = framing.feed(data)
        self._free_at = max(self._free_at, now + self.timing.silence)
        if framing.foreign_reads:
            self._note_second_master(now)
        if reply:
            self._take(reply, now)
        if framing.strays:  # after the reply, which must still be weighed against them
            self._note_strays(now)
        if reply and self._pending is None:
            self.wake_at = min(self.schedule.prepare(self._free_at), max(self._free_at, now + _IDLE_TICK))
            return
        if self._sent_at is not None:
            gap = LONGEST_GAP_IN_FRAME + self.timing.silence
            if framing.reply_has_begun and not framing.damaged:
                self._deadline = max(self._deadline, min(now + gap, self._last_chance))
            elif framing.damaged:
                self._deadline = min(now + gap, self._last_chance)
        self.wake_at = min(self._free_at, self._noise_until) if self._sent_at is None else self._deadline

    def tick(self, now: float) -> bytes | None:
        if self._sent_at is not None:
            if now < self._deadline:
                self.wake_at = self._deadline
                return None
            self._give_up(now)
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
            if not self._pending.prepare(now):  # its command was given up during the pause
                self._finish(NoReply(garbled=True), now)
                return None
        self._ticked_at = now
        return self.framing.encode(self._request)

    def sent(self, now: float) -> None:
        """Call it once the frame from `tick` is written. The bookkeeping thus costs the line no time."""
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
        self._last_chance = self._deadline + request.reply_size * LONGEST_GAP_IN_FRAME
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
            self._shared_until = now + _SECOND_MASTER_STAYS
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
            if address == self._last_address and not self._agreement.replies and now > self._shared_until:
                self._outstanding.came_late(frame)
            self.on_stray(address)
        self.framing.strays.clear()

    def _end_exchange(self, now: float) -> None:
        assert self._sent_at is not None
        self.counters.busy += max(now, self._free_at) - self._sent_at
        self._sent_at = None
        self._noise_until = max(now, self._free_at) + self.timing.timeout

    def _give_up(self, now: float) -> None:
        self._end_exchange(now)
        request = self._request
        self._free_at = max(self._free_at, self._ticked_at + len(request.frame) * self.timing.character)
        is_excused = self._is_cut_off and self._cut_offs == 1
        garbled = self.framing.garbled or self.framing.damaged
        self.framing.expect(None)
        if not (self._is_scanning or is_excused):
            (self.counters.bad_frames if garbled else self.counters.timeouts)[request.address] += 1
            self.unanswered += 1
            self._timed_out = b"" if isinstance(self._pending, Probe) else request.reply_head
        if request.count and not self.framing.numbers_replies:
            self._outstanding.add(request, now, is_ours=True)
        # A closed connection, or another controller's late reply, must not count against this one. It is asked again.
        met_late_reply = garbled and self._may_meet_late_reply and self._pending and self._pending.timeout is None
        if request.function in frames.WRITE_TABLES or not (is_excused or met_late_reply):
            self._finish(NoReply(garbled), now)

    def _take(self, reply: Reply, now: float) -> None:
        request = self._request
        assert self._pending
        assert self._sent_at is not None
        delay = now - self._sent_at - self.timing.until_reply_ends(request)
        self._end_exchange(now)
        if self.unanswered and self._timed_out == request.reply_head:
            # This may be the late reply to the try before, with the fresh one right behind it.
            self._free_at += (request.reply_size + 2 * PAUSE_CHARACTERS) * self.timing.character + _PROBE_MARGIN
        self.unanswered = 0
        self._cut_offs = 0
        self.counters.replies += 1
        if request.count and now < self._shared_until and self.framing.garbled:
            self._outstanding.add(request, now)  # the stray bytes may be another master's request, and this its reply
        if not self._agreement.is_reached(self._pending, request, reply, now):
            if self._agreement.is_hopeless:
                self._finish(NoReply(garbled=True), now)
        elif isinstance(reply, ExceptionReply) and reply.code in frames.NOBODY_BEHIND_CONVERTER:
            self.counters.timeouts[request.address] += not self._is_scanning
            self._finish(NoReply(converter=reply), now)
        elif isinstance(reply, Identity | PartOfIdentity):
            self._take_identity(reply, now)
        else:
            if isinstance(reply, Registers):  # only a read's reply has a length that is known beforehand
                self.counters.note_delay(request.address, delay)
            self._finish(reply, now)

    def _take_identity(self, reply: Identity | PartOfIdentity, now: float) -> None:
        identity = reply if isinstance(reply, Identity) else reply.identity
        if earlier := self._identity_so_far:
            identity = Identity(*(new or old for new, old in zip(astuple(identity), astuple(earlier), strict=True)))
        if isinstance(reply, Identity):
            self._finish(identity, now)
        elif reply.next_object > self._request.frame[4]:
            self._identity_so_far = identity
            self._agreement.reset()
            self._request = frames.identify(self._request.address, reply.next_object)
        else:  # it starts over whatever is asked, or this is the late reply to the part before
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
