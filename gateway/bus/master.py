"""The master of one line, without I/O: hand it received bytes and the time, and send what `tick` returns."""

import math
from collections.abc import Callable

from gateway.bus.debts import Debts
from gateway.bus.frames import READ, WRITE, Answer, NoReply, Refusal, Registers
from gateway.bus.matcher import Matcher
from gateway.bus.schedule import Schedule
from gateway.bus.tally import Tally
from gateway.bus.timing import LONGEST_GAP_IN_FRAME, Timing
from gateway.bus.work import Poll, Turn

_SHORTEST_GRACE = 10.0
_HEARTBEAT = 1.0  # an idle line still ticks, to show the watchdog that it lives
_MOST_DISAGREEMENTS = 6
_SECOND_MASTER_STAYS = 3600.0  # since it was last heard


class Master:
    def __init__(self, timing: Timing) -> None:
        self.timing = timing
        self.schedule = Schedule(timing)
        self.tally = Tally()
        self.wake_at = 0.0
        self.unanswered = 0  # requests in a row
        self.on_stray: Callable[[bytes], None] | None = None  # told of each frame that nobody waited for
        self.on_work: Callable[[], None] = lambda: None  # set by whoever moves the bytes
        self._matcher = Matcher()
        self._debts = Debts(max(_SHORTEST_GRACE, 10 * timing.timeout))
        self._turn: Turn | None = None
        self._votes: list[Answer] = []
        self._disagreements = 0
        self._began = self._free_at = self._noise_until = 0.0
        self._sent_at: float | None = None
        self._deadline = self._last_chance = 0.0
        self._address = 0
        self._shared_until = -math.inf

    def connected(self, now: float) -> None:
        """It may be another adapter, and an earlier master's exchange may not be over."""
        self._matcher = Matcher()
        self.unanswered = 0
        self.wake_at = self._free_at = now + 40 * self.timing.character
        self._noise_until = self._free_at + self.timing.timeout

    def disconnected(self, now: float) -> None:
        if self._sent_at is not None:
            self._give_up(now)
        elif self._turn:
            self._finish(NoReply(), now)

    def receive(self, data: bytes, now: float) -> None:
        if self._sent_at is None and now > self._free_at:
            self._noise_until = now + self.timing.timeout + self.timing.silence
        matcher = self._matcher
        answer = matcher.feed(data)
        self._free_at = max(self._free_at, now + self.timing.silence)
        if matcher.strays or matcher.foreign_reads:
            self._note_strays(now)
        if answer:
            self._take(answer, now)
            if self._turn is None:
                self.wake_at = min(self.schedule.prepare(self._free_at), max(self._free_at, now + _HEARTBEAT))
                return
        elif self._sent_at is not None:
            gap = LONGEST_GAP_IN_FRAME + self.timing.silence
            if matcher.reply_has_begun and not matcher.damaged:
                self._deadline = max(self._deadline, min(now + gap, self._last_chance))
            elif matcher.damaged:
                self._deadline = min(now + gap, self._last_chance)
        self.wake_at = min(self._free_at, self._noise_until) if self._sent_at is None else self._deadline

    def tick(self, now: float) -> bytes | None:
        if self._sent_at is not None:
            if now < self._deadline:
                self.wake_at = self._deadline
                return None
            self._give_up(now)
        # A line that never falls silent is spoken over in the end, or its devices would never go offline.
        self.wake_at = min(self._free_at, self._noise_until)
        if now < self.wake_at:
            return None
        if self._turn is None:
            self._turn = self.schedule.choose(now)
            self._began = now
        if self._turn is None:
            self.wake_at = max(now + 0.001, min(self.schedule.next_time(now), now + _HEARTBEAT))
            return None
        return self._turn.request.frame

    def sent(self, now: float) -> None:
        """Call it once the frame from `tick` is written. The bookkeeping thus costs the line no time."""
        assert self._turn
        request = self._turn.request
        if self._matcher.garbled and self._address:
            self.tally.bad_frames[self._address] += 1
        self._matcher.expect(request)
        self._address = request.address
        if self._turn.timeout is None:
            self.tally.requests[request.address] += 1
        self._sent_at = now
        timeout = self.timing.timeout if self._turn.timeout is None else self._turn.timeout
        self.wake_at = self._deadline = now + self.timing.until_reply_ends(request) + timeout
        self._last_chance = self._deadline + request.reply_size * LONGEST_GAP_IN_FRAME
        # Should an echo pass for a write's reply, the line still waits until the true one can be over.
        self._free_at = self._began + self.timing.exchange(request) if request.function == WRITE else now

    def _note_strays(self, now: float) -> None:
        for frame in self._matcher.strays:
            if self.on_stray:
                self.on_stray(frame)
            else:
                self.tally.bad_frames[self._address] += 1
        for address, count in self._matcher.foreign_reads:
            self.tally.foreign_requests += 1
            self._shared_until = now + _SECOND_MASTER_STAYS
            self._debts.add(address, count, now)
        self._matcher.strays.clear()
        self._matcher.foreign_reads.clear()

    def _end_exchange(self, now: float) -> Turn:
        assert self._turn and self._sent_at is not None
        self.tally.busy += max(now, self._free_at) - self._sent_at
        self._sent_at = None
        self._noise_until = max(now, self._free_at) + self.timing.timeout
        return self._turn

    def _give_up(self, now: float) -> None:
        turn = self._end_exchange(now)
        request = turn.request
        garbled = self._matcher.garbled or self._matcher.damaged
        self._matcher.expect(None)
        if turn.timeout is None:  # a scan brings its own timeout, and its silences are no faults
            (self.tally.bad_frames if garbled else self.tally.timeouts)[request.address] += 1
            self.unanswered += 1
        if request.function == READ:
            self._debts.add(request.address, request.count, now, request.register)
        self._finish(NoReply(garbled), now)

    def _take(self, answer: Answer, now: float) -> None:
        turn = self._end_exchange(now)
        address, count = turn.request.address, turn.request.count
        self.unanswered = 0
        if count and now < self._shared_until and self._matcher.garbled:
            self._debts.add(address, count, now)  # the junk may be the other master's request, and this its reply
        if self._votes and self._votes[0] != answer:
            # Each late exception that was taken left a reply of this read's length on its way.
            for _ in self._votes if isinstance(self._votes[0], Refusal) else ():
                self._debts.add(address, count, now)
            self._debts.renew(address, count, now)
            self._votes = []
            self._disagreements += 1
        self._debts.answered(address, count, turn.request.register, now)
        self._votes.append(answer)
        if len(self._votes) > self._lookalikes(turn, answer):
            self._finish(answer, now)
        elif self._disagreements > _MOST_DISAGREEMENTS:
            self._finish(NoReply(garbled=True), now)

    def _lookalikes(self, turn: Turn, answer: Answer) -> int:
        """How many owed replies could pass for this answer, and mislead."""
        request = turn.request
        if not isinstance(answer, Registers):
            return self._debts.owed(request.address) if request.count else 0
        if turn.takes_own_late_reply:
            return self._debts.owed_to_others(request.address, request.count, request.register)
        return self._debts.owed(request.address, request.count)

    def _finish(self, answer: Answer, now: float) -> None:
        turn, self._turn = self._turn, None
        assert turn
        self._votes, self._disagreements = [], 0
        if isinstance(turn, Poll) and isinstance(answer, Registers):
            if turn.read_at is not None and turn.due != math.inf:
                self.tally.repeats[turn.rank] += 1
                self.tally.intervals[turn.rank] += now - turn.read_at
            # The first period is cut short to spread the polls out, and says nothing of the rate.
            turn.read_at = now if turn.first_period == turn.period else None
        self.schedule.finished(turn, self._began, now)
        turn.done(answer)
