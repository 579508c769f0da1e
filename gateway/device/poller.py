"""Keeps a controller's reads in the schedule, and says which of its registers have grown too old.

Age is the one test of whether a value still stands: it does not matter why a read failed. The cause only decides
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
from gateway.profiles.point import RATES, Rate

SHORTEST_LIFE = 10.0  # of a value, in seconds
_PERIODS_OF_LIFE = 3
_QUICK_TRIES = 3
_REFUSED_PAUSE, _LONGEST_REFUSED_PAUSE = 0.1, 2.0  # it doubles; a refusal costs the line little
_SILENT_PAUSE = 10.0
_SILENT_ALARMS_PAUSE = 5.0
_WATCH_EVERY = 1.0
_FORGETS = 0.8  # of a long wait, with each read

OnReply = Callable[[Read, ModbusRequest, Answer], None]


@dataclass(slots=True)
class _Polling:
    read: Read
    poll: Poll
    period: float  # at which its values are wanted
    reached: float = 0  # how long the line has lately made it wait for its turn
    last_wait: float = math.inf
    failures: int = 0  # in a row
    failure: ExceptionReply | NoReply | None = None
    read_at: float | None = None
    was_paused: bool = False
    is_wanted: bool = False  # somebody waits for its next read
    watch_until: float = -math.inf
    next: tuple[RequestKind, float] | None = None  # its place in the schedule, while it is paused


class Poller:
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
        self._all: dict[Read, _Polling] = {}
        self._running: Collection[RequestKind] = ()  # the groups that are polled now

    @property
    def polls(self) -> list[Poll]:
        return [each.poll for each in self._all.values() if not each.read.recheck_every]

    @property
    def has_wanted_reads(self) -> bool:
        return any(each.is_wanted for each in self._all.values())

    @property
    def all_fail(self) -> bool:
        return all(each.failures for each in self._all.values())

    @property
    def last_failure(self) -> ExceptionReply | NoReply | None:
        return next((each.failure for each in self._all.values() if each.failures), None)

    def follow(self, reads: Iterable[Read], now: float) -> None:
        """A new read takes over from those that held its registers before."""
        before = self._all
        self._all = {}
        for read in reads:
            self._all[read] = before.pop(read) if read in before else self._new(read, before.values(), now)
        for gone in before.values():
            self._schedule.remove(gone.poll)

    def stop(self) -> None:
        self.follow((), 0)
        del self._on_reply  # or it and its owner would keep each other alive until the garbage collector runs

    def run(self, groups: Collection[RequestKind]) -> None:
        """The other groups pause, and keep their places."""
        if groups == self._running:
            return
        self._running = groups
        for each in self._all.values():
            poll = each.poll
            if poll.group not in groups:
                each.was_paused = True
                each.next = each.next or (poll.kind, poll.due)
                self._schedule.remove(poll)
            elif each.next:
                self._put(each, *each.next)

    def read_now(self, registers: Collection[int], now: float) -> None:
        for each in self._holding(registers):
            # Without this, a value that waits for a failing read would have it repeated without a pause.
            if each.failures < _QUICK_TRIES and not each.is_wanted:
                self._want(each, now)

    def watch(self, registers: Collection[int], now: float, seconds: float) -> None:
        """Reads them often for a while, because they may be about to change."""
        for each in self._holding(registers):
            each.watch_until = now + seconds
            self._read_again_soon(each, now)

    def on_read(self, read: Read, now: float) -> None:
        each = self._all[read]
        self._note_wait(each, succeeded=True)
        each.failures = 0
        each.read_at = now
        each.was_paused = False
        each.is_wanted = False
        if now < each.watch_until:
            self._read_again_soon(each, now)

    def on_failure(self, read: Read, failure: ExceptionReply | NoReply, now: float) -> None:
        each = self._all[read]
        self._note_wait(each, succeeded=False)
        each.failures = each.failures + 1
        each.failure = failure
        if read.recheck_every:
            return
        if isinstance(failure, ExceptionReply) or failure.garbled:
            pause = min(_REFUSED_PAUSE * 2 ** min(each.failures - 1, 10), _LONGEST_REFUSED_PAUSE)
        else:
            pause = _SILENT_ALARMS_PAUSE if each.poll.group is RequestKind.ALARM_POLL else _SILENT_PAUSE
            pause *= each.failures >= _QUICK_TRIES
        is_urgent = each.poll.group is RequestKind.ALARM_POLL and each.failures < _QUICK_TRIES
        self._put(each, RequestKind.READ_ALARMS if is_urgent else RequestKind.RETRY, now + pause)
        if each.failures == _QUICK_TRIES:
            each.is_wanted = False
            if each.poll.group is min(other.poll.group for other in self._all.values()):
                # Whether the others can be read decides between `offline` and `alarms_unread`.
                self.read_now([other.read.block.start for other in self._all.values() if not other.failures], now)

    def on_late_reply(self, now: float) -> None:
        """The controller is slow and not silent: its reads need no long pause, and are reaching longer periods."""
        for each in self._all.values():
            if isinstance(each.failure, NoReply) and each.failures >= _QUICK_TRIES:
                each.failures = 1
                self._put(each, RequestKind.RETRY, now)
            if each.poll.group is not RequestKind.ALARM_POLL:
                waited = now - (each.read_at or self._cache.began_at)
                each.reached = max(each.reached, min(waited, FALLBACK_PERIOD[each.poll.group]))

    def too_old(self, now: float) -> tuple[list[tuple[ExceptionReply | NoReply | None, list[int]]], float]:
        """The registers that have just grown too old, with their read's failure; and the earliest time for more."""
        found = []
        cache = self._cache
        look_again = now + SHORTEST_LIFE / 2
        for each in self._all.values():
            # A read that only waits for its turn is reaching a longer period. Alarms get no such grace in a pause.
            has_failed = each.failures or (each.next and each.poll.group is RequestKind.ALARM_POLL)
            life = max(SHORTEST_LIFE, _PERIODS_OF_LIFE * max(each.period, each.reached * bool(has_failed)))
            if not has_failed:
                earliest = cache.began_at + SHORTEST_LIFE if each.read_at is None else each.read_at + life
                look_again = min(look_again, earliest)
                continue
            block = each.read.block
            aged = []
            is_length_test = each.read.recheck_every and any(self._holding(block.registers))
            for register in () if is_length_test else set(block.registers) - cache.too_old:
                read_at = cache.read_at(register)
                first_life = max(SHORTEST_LIFE, _PERIODS_OF_LIFE * each.reached)
                ends = cache.began_at + first_life if read_at == -math.inf else read_at + life
                if now >= ends:
                    aged.append(register)
                else:
                    look_again = min(look_again, ends)
            if aged:
                found.append((each.failure, aged))
        return found, look_again

    def __contains__(self, read: Read) -> bool:
        return read in self._all

    def _holding(self, registers: Collection[int]) -> Iterator[_Polling]:
        for each in self._all.values():
            if not each.read.recheck_every and any(register in registers for register in each.read.block.registers):
                yield each

    def _new(self, read: Read, earlier: Iterable[_Polling], now: float) -> _Polling:
        block = read.block
        period = min(self._periods[rate] for rate in block.rates)
        request = frames.read(self._address, block.start, block.length)
        group = RequestKind(RATES.index(block.rate))
        poll = Poll(request, partial(self._on_reply, read, request), group, read.recheck_every or period)
        poll.held = self._cache.words
        each = _Polling(read, poll, period)
        for other in earlier:
            if not set(block.registers).isdisjoint(other.read.block.registers):
                each.reached = max(each.reached, other.reached)
                if other.failures:
                    each.failures = 1
                    each.failure = other.failure
        if read.recheck_every:
            each.failures = 1
            self._put(each, group, now + read.recheck_every)
            return each
        if group is not RequestKind.ALARM_POLL:
            each.poll.first_period *= self._phase  # so that the slow polls of a line do not all come due together
        self._want(each, now)
        return each

    def _want(self, each: _Polling, now: float) -> None:
        is_vital = not self._vital.isdisjoint(each.read.block.registers)
        kind = (
            RequestKind.READ_ALARMS
            if each.poll.group is RequestKind.ALARM_POLL
            else RequestKind.READ_VITAL
            if is_vital
            else RequestKind.READ_OTHER
        )
        each.is_wanted = True
        self._put(each, RequestKind.RETRY if each.failures else kind, now)

    def _read_again_soon(self, each: _Polling, now: float) -> None:
        """An alarm poll keeps its own, higher rank."""
        kind = RequestKind.ALARM_POLL if each.poll.group is RequestKind.ALARM_POLL else RequestKind.READ_VITAL
        self._put(each, kind, now + _WATCH_EVERY)

    def _put(self, each: _Polling, kind: RequestKind, due: float) -> None:
        each.next = None if each.poll.group in self._running else (kind, due)
        if not each.next:
            self._schedule.put(each.poll, kind, due)

    def _note_wait(self, each: _Polling, *, succeeded: bool) -> None:
        if each.failures or each.read_at is None:
            return
        waited = each.poll.sent_at - each.read_at
        if each.poll.group is not RequestKind.ALARM_POLL:
            each.reached = max(waited, each.reached * _FORGETS)
        elif succeeded and not each.was_paused:  # a controller's own faults must not buy its alarms more time
            # Nor must a single stall of the line, so the shorter of two waits counts.
            each.reached = min(waited, each.last_wait)
            each.last_wait = waited
