"""Choosing the next request. No I/O: it is handed the time.

In order: commands; errands (first contacts and reads that are wanted at once), behind alarm polls that are
due; polls, the most overdue for its rank first; and, from what is left or from a small share of the line,
the tries that will probably time out. Every queue that yields does so only for a while, so nothing starves.
"""

import math
from bisect import insort
from collections import deque
from enum import IntEnum
from operator import attrgetter

from gateway.bus.timing import Timing
from gateway.bus.work import ALARMS, Job, Poll, Turn

# Of a busy line. Five dead controllers are each tried every 55 s, and the others keep 95 % of their rate.
PROBE_SHARE = 0.05
_MOST_PROBES_EARNED = 6
# Exchanges of commands in a row, before they take turns with polls.
_COMMAND_STREAK = 10
# A queue that had the line for a time yields it for twice that time at most.
_YIELD_FACTOR = 2
# By rank: the periods that a poll may be late before it vies with alarms, and how slowly it then gains.
_LATENESS_ALLOWED = (0, 1, 1.75)
_SLOWNESS = (1, 2, 3)
# By rank, for a period of 0: its share of the spare time, and the period below which it never falls.
_SPARE_SHARE = (4, 2, 1)
_FALLBACK_PERIOD = (2, 10, 60)
_SPARE_TIME = -1  # the urgencies of such polls lie below this

_due = attrgetter("due")


class Errand(IntEnum):
    ALARMS = 0
    CONTACT = 1
    VITAL = 2
    OTHER = 3


class Schedule:
    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self._lanes: dict[tuple[int, float], list[Poll]] = {}  # by rank and period, each sorted by due
        self._commands: deque[Job] = deque()
        self._errands: tuple[deque[Turn], ...] = tuple(deque() for _ in Errand)
        self._retries: deque[Turn | Job] = deque()
        self._probes: dict[Turn, float] = {}  # each with its earliest time
        self._streak = 0
        self._errands_yield_until = self._retries_yield_until = -math.inf
        self._credit = 0.0  # seconds that probes may take from a busy line
        self._credited_at: float | None = None
        self._chosen_as = ""
        self._prepared: Poll | None = None

    def add(self, poll: Poll) -> None:
        insort(self._lanes.setdefault((poll.rank, poll.period), []), poll, key=_due)

    def move(self, poll: Poll, due: float) -> None:
        lane = self._lanes.get((poll.rank, poll.period), [])
        poll.due, self._prepared = due, None
        if poll in lane:
            lane.remove(poll)
            insort(lane, poll, key=_due)

    def command(self, job: Job) -> None:
        self._commands.append(job)

    def errand(self, turn: Turn, rank: Errand) -> None:
        if not any(turn in queue for queue in self._errands):
            self._errands[rank].append(turn)

    def retry(self, work: Turn | Job) -> None:
        """For what may well time out: it gets a third of a busy line at most."""
        self._retries.append(work)

    def probe(self, turn: Turn, not_before: float) -> None:
        self._probes[turn] = not_before

    def expect_revivals(self, turn: Turn) -> None:
        """One controller is back, so the power may be back for the others: each find pays for more tries."""
        cost = self._cost(turn)
        self._credit = min(max(self._credit, 0) + 2 * cost, _MOST_PROBES_EARNED * cost)

    def drop(self, owner: object) -> None:
        """Forget an owner's polls, errands, retries and probes."""
        self._prepared = None
        lanes = {key: [p for p in lane if p.owner is not owner] for key, lane in self._lanes.items()}
        self._lanes = {key: lane for key, lane in lanes.items() if lane}
        self._errands = tuple(deque(t for t in queue if t.owner is not owner) for queue in self._errands)
        self._retries = deque(w for w in self._retries if isinstance(w, Job) or w.owner is not owner)
        self._probes = {turn: at for turn, at in self._probes.items() if turn.owner is not owner}

    def prepare(self, free_at: float) -> float:
        """Find the next poll during the silence, and say when there is work. An idle line then sleeps through."""
        if self._has_more_than_polls():
            return free_at
        self._streak = 0
        self._prepared = self._most_urgent(free_at)[0]
        return free_at if self._prepared else self.next_time(free_at)

    def _has_more_than_polls(self) -> bool:
        return bool(self._commands or self._retries or self._probes or any(self._errands))

    def choose(self, now: float) -> Turn | None:
        self._chosen_as = ""
        prepared, self._prepared = self._prepared, None
        if prepared and not self._has_more_than_polls():
            return prepared
        if self._streak < _COMMAND_STREAK:
            return self._command() or self._other(now)
        if turn := self._other(now):
            self._streak = _COMMAND_STREAK - 1 if self._commands else 0
            return turn
        return self._command()

    def finished(self, turn: Turn, began: float, now: float) -> None:
        if self._chosen_as in ("errand", "probe"):
            self._errands_yield_until = now + _YIELD_FACTOR * (now - began)
        if self._chosen_as == "probe":
            self._credit -= now - began
        elif self._chosen_as == "retry":
            self._retries_yield_until = now + _YIELD_FACTOR * (now - began)
        if not isinstance(turn, Poll):
            return
        if turn.due == math.inf:
            self.move(turn, began + turn.first_period)
            turn.first_period = turn.period
        else:
            # It keeps its phase, but makes up for half a period at most, so no backlog grows.
            self.move(turn, max(turn.due + turn.period, began + turn.period / 2))

    def next_time(self, now: float) -> float:
        """When there may be work again, after `choose` found none."""
        times = [lane[0].due for lane in self._lanes.values()]
        for turn, not_before in self._probes.items():
            times.append(not_before if not_before > now else now + (self._cost(turn) - self._credit) / PROBE_SHARE)
        return min(times, default=math.inf)

    def _command(self) -> Turn | None:
        while self._commands:
            job = self._commands.popleft()
            if turn := job.next_turn():
                self._commands.append(job)
                self._streak += 1
                return turn
        self._streak = 0
        return None

    def _other(self, now: float) -> Turn | None:
        poll, alarm_poll = self._most_urgent(now)
        if now >= self._retries_yield_until and not self._errands[Errand.CONTACT] and (turn := self._retry()):
            return turn
        probe = self._ready_probe(now)
        paid = probe is not None and self._credit >= self._cost(probe)
        if paid or any(self._errands):
            can_wait = not (paid or any(self._errands[: Errand.OTHER]))
            rival = alarm_poll or (poll if can_wait and poll and poll.period else None)
            if rival and self._errands_yield_to(rival, now):
                return rival
            if probe and paid and not (self._errands[Errand.ALARMS] or self._errands[Errand.CONTACT]):
                self._chosen_as = "probe"
                del self._probes[probe]
                return probe
            self._chosen_as = "errand"
            return next(queue for queue in self._errands if queue).popleft()
        if turn := poll or self._retry():
            return turn
        if probe and self._is_idle_until(now + self._cost(probe)):
            del self._probes[probe]
            return probe
        return None

    def _errands_yield_to(self, poll: Poll, now: float) -> bool:
        """Longer while the polls are nearly on time: they are then a short burst, not an overload."""
        slack = poll.period / 4
        return now < self._errands_yield_until + (slack if now - poll.due < slack else 0)

    def _most_urgent(self, now: float) -> tuple[Poll | None, Poll | None]:
        """The poll that should go next, and an alarm poll that is due."""
        best, alarm_poll, highest = None, None, -math.inf
        for lane in self._lanes.values():
            poll = lane[0]
            if poll.due > now:
                continue
            urgency = _urgency(poll, now)
            if poll.rank == ALARMS and urgency > _SPARE_TIME and (not alarm_poll or poll.due < alarm_poll.due):
                alarm_poll = poll
            if urgency > highest:
                best, highest = poll, urgency
        return best, alarm_poll

    def _retry(self) -> Turn | None:
        while self._retries:
            work = self._retries.popleft()
            if turn := (work.next_turn() if isinstance(work, Job) else work):
                if isinstance(work, Job):
                    self._retries.append(work)
                self._chosen_as = "retry"
                return turn
        return None

    def _ready_probe(self, now: float) -> Turn | None:
        if not self._probes:
            self._credited_at = None
            self._credit = 0
            return None
        first = next(iter(self._probes))
        earned = 0 if self._credited_at is None else (now - self._credited_at) * PROBE_SHARE
        # Twice the cost, so that nothing is lost while a paid probe waits for its turn.
        self._credit = min(self._credit + earned, max(self._credit, 2 * self._cost(first)))
        self._credited_at = now
        return next((turn for turn, not_before in self._probes.items() if not_before <= now), None)

    def _cost(self, probe: Turn) -> float:
        return self._timing.until_reply_ends(probe.request) + self._timing.timeout

    def _is_idle_until(self, time: float) -> bool:
        """Alarms must not wait for a probe. The others may, for as long as they can make up for."""
        return all(
            lane[0].due + (0 if rank == ALARMS else period / 4) >= time for (rank, period), lane in self._lanes.items()
        )


def _urgency(poll: Poll, now: float) -> float:
    waited = now - poll.due
    lateness = waited / poll.period if poll.period else waited / _FALLBACK_PERIOD[poll.rank] - 1
    if lateness < 0:
        return _SPARE_TIME - 1 / (1 + waited * _SPARE_SHARE[poll.rank])
    return (lateness - _LATENESS_ALLOWED[poll.rank]) / _SLOWNESS[poll.rank]
