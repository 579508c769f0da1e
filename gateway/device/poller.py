"""Keeps a controller's reads in the schedule, and says which of its registers have grown too old.

Age is the one test of whether a value is still valid: it does not matter why a read failed. The cause only decides
how soon the read is tried again.
"""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

from gateway.bus import frames
from gateway.bus.frames import Answer, ExceptionReply, ModbusRequest, NoReply
from gateway.bus.pending import Poll, RequestKind
from gateway.bus.schedule import FALLBACK_PERIOD, Schedule
from gateway.device.read_plan import Read
from gateway.device.readings import Readings
from gateway.profiles.plan import Block
from gateway.profiles.point import RATES, Rate

SHORTEST_LIFE = 10.0  # A value stays valid for at least so many seconds after its read.
_PERIODS_OF_LIFE = 3
_QUICK_TRIES = 3
_REFUSED_PAUSE = 0.1  # The pause doubles each time. It is short, because a refusal costs the line little.
_LONGEST_REFUSED_PAUSE = 2.0
_SILENT_PAUSE = 10.0
_SILENT_ALARMS_PAUSE = 5.0
_WATCH_EVERY = 1.0
_WAIT_DECAY = 0.8  # Each read multiplies the memory of a long wait by this.

OnReply = Callable[[Read, ModbusRequest, Answer], None]


@dataclass(slots=True)
class _Polling:
    """The state of one read that is polled."""

    read: Read
    poll: Poll
    period: float  # The config wants the values read every so many seconds.
    recent_wait: float = 0  # The line has lately made the read wait so long for its turn.
    last_wait: float = math.inf
    failures: int = 0  # Only failures in a row count.
    failure: ExceptionReply | NoReply | None = None
    read_at: float | None = None
    was_paused: bool = False
    is_wanted: bool = False  # Somebody waits for the next read.
    watch_until: float = -math.inf
    paused_place: tuple[RequestKind, float] | None = None  # A paused read resumes with this kind and due time.


def _retry_pause(polling: _Polling, failure: ExceptionReply | NoReply) -> float:
    """Returns the seconds to wait before a failed read is tried again."""
    if isinstance(failure, ExceptionReply) or failure.garbled:
        doublings = min(polling.failures - 1, 10)
        return min(_REFUSED_PAUSE * 2.0**doublings, _LONGEST_REFUSED_PAUSE)
    if polling.failures < _QUICK_TRIES:
        return 0.0
    return _SILENT_ALARMS_PAUSE if polling.poll.group is RequestKind.ALARM_POLL else _SILENT_PAUSE


class Poller:
    """Polls the reads of one controller, and retries those that fail."""

    def __init__(
        self,
        schedule: Schedule,
        address: int,
        periods: Mapping[Rate, float],
        phase: float,
        readings: Readings,
        on_reply: OnReply,
    ) -> None:
        self._schedule = schedule
        self._address = address
        self._periods = periods
        self._phase = phase
        self._vital = readings.profile.vital
        self._cache = readings.registers
        self._on_reply = on_reply
        self._pollings: dict[Read, _Polling] = {}
        self._running: Collection[RequestKind] = ()  # These groups are being polled.

    @property
    def polls(self) -> list[Poll]:
        return [polling.poll for polling in self._pollings.values() if not polling.read.recheck_every]

    @property
    def has_wanted_reads(self) -> bool:
        return any(polling.is_wanted for polling in self._pollings.values())

    @property
    def all_fail(self) -> bool:
        return all(polling.failures for polling in self._pollings.values())

    @property
    def last_failure(self) -> ExceptionReply | NoReply | None:
        return next((polling.failure for polling in self._pollings.values() if polling.failures), None)

    def healthy_blocks(self, rate: Rate) -> list[Block]:
        """Returns the blocks that hold values of this rate, and whose last read has succeeded."""
        return [
            read.block for read, polling in self._pollings.items() if rate in read.block.rates and not polling.failures
        ]

    def follow(self, reads: Iterable[Read], now: float) -> None:
        """Polls just these reads. A new read takes over from those that held its registers before."""
        before = self._pollings
        self._pollings = {}
        for read in reads:
            self._pollings[read] = before.pop(read) if read in before else self._new(read, before.values(), now)
        for gone in before.values():
            self._schedule.remove(gone.poll)

    def stop(self) -> None:
        self.follow((), 0)
        # The poller and its owner would otherwise keep each other alive until the garbage collector runs.
        del self._on_reply

    def run(self, groups: Collection[RequestKind]) -> None:
        """Polls only these groups. The other groups pause, and keep their places."""
        if groups == self._running:
            return
        self._running = groups
        for polling in self._pollings.values():
            poll = polling.poll
            if poll.group not in groups:
                polling.was_paused = True
                polling.paused_place = polling.paused_place or (poll.kind, poll.due)
                self._schedule.remove(poll)
            elif polling.paused_place:
                self._put(polling, *polling.paused_place)

    def read_now(self, registers: Collection[int], now: float) -> None:
        """Asks for the reads that hold these registers, ahead of their turn."""
        for polling in self._holding(registers):
            # Without this, a value that waits for a failing read would have it repeated without a pause.
            if polling.failures < _QUICK_TRIES and not polling.is_wanted:
                self._want(polling, now)

    def watch(self, registers: Collection[int], now: float, seconds: float) -> None:
        """Reads these registers often for a while, because they may be about to change."""
        for polling in self._holding(registers):
            polling.watch_until = now + seconds
            self._read_again_soon(polling, now)

    def on_read(self, read: Read, now: float) -> None:
        polling = self._pollings[read]
        self._note_wait(polling, succeeded=True)
        polling.failures = 0
        polling.read_at = now
        polling.was_paused = False
        polling.is_wanted = False
        if now < polling.watch_until:
            self._read_again_soon(polling, now)

    def on_failure(self, read: Read, failure: ExceptionReply | NoReply, now: float) -> None:
        polling = self._pollings[read]
        self._note_wait(polling, succeeded=False)
        polling.failures += 1
        polling.failure = failure
        if read.recheck_every:
            return
        pause = _retry_pause(polling, failure)
        is_urgent = polling.poll.group is RequestKind.ALARM_POLL and polling.failures < _QUICK_TRIES
        self._put(polling, RequestKind.READ_ALARMS if is_urgent else RequestKind.RETRY, now + pause)
        if polling.failures == _QUICK_TRIES:
            polling.is_wanted = False
            if polling.poll.group is min(other.poll.group for other in self._pollings.values()):
                # Whether the others can be read decides between `offline` and `alarms_unread`.
                self.read_now([other.read.block.start for other in self._pollings.values() if not other.failures], now)

    def on_late_reply(self, now: float) -> None:
        """Shortens the pauses and lengthens the lives of values, because the controller is slow and not silent."""
        for polling in self._pollings.values():
            if isinstance(polling.failure, NoReply) and polling.failures >= _QUICK_TRIES:
                polling.failures = 1
                self._put(polling, RequestKind.RETRY, now)
            if polling.poll.group is not RequestKind.ALARM_POLL:
                waited = now - (polling.read_at or self._cache.began_at)
                polling.recent_wait = max(polling.recent_wait, min(waited, FALLBACK_PERIOD[polling.poll.group]))

    def too_old(self, now: float) -> tuple[list[tuple[ExceptionReply | NoReply | None, list[int]]], float]:
        """Returns the registers that have just grown too old, with their read's failure, and when to check again."""
        found = []
        cache = self._cache
        next_check = now + SHORTEST_LIFE / 2
        for polling in self._pollings.values():
            # A read that only waits for its turn is reaching a longer period. Alarms get no such grace in a pause.
            has_failed = polling.failures or (polling.paused_place and polling.poll.group is RequestKind.ALARM_POLL)
            period = max(polling.period, polling.recent_wait) if has_failed else polling.period
            life = max(SHORTEST_LIFE, _PERIODS_OF_LIFE * period)
            if not has_failed:
                earliest = cache.began_at + SHORTEST_LIFE if polling.read_at is None else polling.read_at + life
                next_check = min(next_check, earliest)
                continue
            block = polling.read.block
            if polling.read.recheck_every and any(self._holding(block.registers)):
                continue  # This read only tests a longer block, and other reads keep its registers fresh.
            aged = []
            for register in set(block.registers) - cache.too_old:
                read_at = cache.read_at(register)
                first_life = max(SHORTEST_LIFE, _PERIODS_OF_LIFE * polling.recent_wait)
                ends = cache.began_at + first_life if read_at == -math.inf else read_at + life
                if now >= ends:
                    aged.append(register)
                else:
                    next_check = min(next_check, ends)
            if aged:
                found.append((polling.failure, aged))
        return found, next_check

    def __contains__(self, read: Read) -> bool:
        return read in self._pollings

    def _holding(self, registers: Collection[int]) -> Iterator[_Polling]:
        """Yields the regular reads that hold any of these registers."""
        for polling in self._pollings.values():
            if not polling.read.recheck_every and any(
                register in registers for register in polling.read.block.registers
            ):
                yield polling

    def _new(self, read: Read, earlier: Iterable[_Polling], now: float) -> _Polling:
        block = read.block
        period = min(self._periods[rate] for rate in block.rates)
        request = frames.read(self._address, block.start, block.length)
        group = RequestKind(RATES.index(block.rate))
        poll = Poll(request, partial(self._on_reply, read, request), group, read.recheck_every or period)
        poll.held = self._cache.words
        polling = _Polling(read, poll, period)
        for other in earlier:
            if not set(block.registers).isdisjoint(other.read.block.registers):
                polling.recent_wait = max(polling.recent_wait, other.recent_wait)
                if other.failures:
                    polling.failures = 1
                    polling.failure = other.failure
        if read.recheck_every:
            polling.failures = 1
            self._put(polling, group, now + read.recheck_every)
            return polling
        if group is not RequestKind.ALARM_POLL:
            # The phase keeps the slow polls of a line from all coming due together.
            polling.poll.first_period *= self._phase
        self._want(polling, now)
        return polling

    def _want(self, polling: _Polling, now: float) -> None:
        """Schedules a read at once, at the rank that its registers deserve."""
        if polling.failures:
            kind = RequestKind.RETRY
        elif polling.poll.group is RequestKind.ALARM_POLL:
            kind = RequestKind.READ_ALARMS
        elif self._vital.isdisjoint(polling.read.block.registers):
            kind = RequestKind.READ_OTHER
        else:
            kind = RequestKind.READ_VITAL
        polling.is_wanted = True
        self._put(polling, kind, now)

    def _read_again_soon(self, polling: _Polling, now: float) -> None:
        """Schedules the next read of a watch. An alarm poll keeps its own, higher rank."""
        kind = RequestKind.ALARM_POLL if polling.poll.group is RequestKind.ALARM_POLL else RequestKind.READ_VITAL
        self._put(polling, kind, now + _WATCH_EVERY)

    def _put(self, polling: _Polling, kind: RequestKind, due: float) -> None:
        """Schedules a read, or notes its place if its group is paused."""
        if polling.poll.group in self._running:
            polling.paused_place = None
            self._schedule.put(polling.poll, kind, due)
        else:
            polling.paused_place = (kind, due)

    def _note_wait(self, polling: _Polling, *, succeeded: bool) -> None:
        """Updates how long the line has lately made a read wait for its turn."""
        if polling.failures or polling.read_at is None:
            return
        waited = polling.poll.sent_at - polling.read_at
        if polling.poll.group is not RequestKind.ALARM_POLL:
            polling.recent_wait = max(waited, polling.recent_wait * _WAIT_DECAY)
        elif succeeded and not polling.was_paused:
            # A controller's own faults must not buy its alarms more time. Nor must a single stall of the line, so the
            # shorter of two waits counts.
            polling.recent_wait = min(waited, polling.last_wait)
            polling.last_wait = waited
