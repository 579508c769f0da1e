"""Chooses the next request. The schedule does no I/O, and is handed the time.

Every request has a kind, a time when it is due, and an expected cost. `_rank` orders those that are due. A kind has
its usual tier while it stays within its share of the line, and a lower tier beyond that, so nothing can starve the
rest. Within a tier, the request that is latest for its period goes first.
"""

import math
from bisect import insort
from collections.abc import Callable, Iterable
from operator import attrgetter
from typing import NamedTuple

from gateway.bus.frames import Answer, NoReply
from gateway.bus.pending import PendingRequest, Poll, Probe, RequestKind
from gateway.bus.timing import Timing


class Priority(NamedTuple):
    """The rank of one kind of request, and how much of the line it may take. A higher tier goes first."""

    tier: int
    share: float  # The kind may take this share of a busy line.
    burst: float  # The kind may take so many seconds at once, at 9600 baud or faster.
    tier_beyond_share: int
    longest_wait: float = math.inf  # After this wait, the share does not hold a request back.


_IDLE_TIER = 0  # This tier gets only the time that nobody wants.
_SPARE_TIER = 1  # Polls with a period of 0 share this tier.
_POLL_TIER = 3
RULES = {
    RequestKind.COMMAND: Priority(11, 0.5, 0.2, _IDLE_TIER),
    RequestKind.ALARM_POLL: Priority(10, 0.6, 1, _POLL_TIER),
    RequestKind.READ_ALARMS: Priority(9, 1, 0, 9),
    RequestKind.CONTACT: Priority(8, 1, 0, 8),
    RequestKind.CONTACT_RETRY: Priority(7, 1, 0, _SPARE_TIER),  # It uses the retries' share.
    RequestKind.READ_VITAL: Priority(6, 0.5, 2, 2),
    RequestKind.RETRY: Priority(5, 1 / 3, 1, _SPARE_TIER),
    RequestKind.PROBE: Priority(5, 0.015, 0, _IDLE_TIER, longest_wait=55),
    RequestKind.READ_OTHER: Priority(4, 0.3, 0.5, 2),
    RequestKind.MEASUREMENT_POLL: Priority(_POLL_TIER, 1, 0, _POLL_TIER),
    RequestKind.SETTINGS_POLL: Priority(_POLL_TIER, 1, 0, _POLL_TIER),
    RequestKind.FAST_READ: Priority(_SPARE_TIER, 1, 0, _SPARE_TIER),
}
# A poll of each group may be so many periods late before it competes with alarms.
_LATENESS_ALLOWED = (0, 1, 1.75)
# The rank of a late poll of each group rises so many times slower than that of an alarm poll.
_RANK_DIVISOR = (1, 2, 3)
# With a period of 0, each group has this share of the spare time, and never falls behind its fallback period.
_SPARE_SHARE = (8, 2, 1)
FALLBACK_PERIOD = (2, 10, 60)
# An alarm read may wait this many characters for a probe, as it would for any long read.
_ORDINARY_EXCHANGE = 50
# Failures can use up this many timeouts of the retries' future share.
_MOST_OVERDRAWN = 2
_PROBE_ROUND_EVERY = 80.0
_PROBE_ROUND_OVERDUE_AFTER = 100.0  # Not even a command cuts an overdue round short.
_MOST_PROBES_IN_A_ROW = 8

_due = attrgetter("due")


class _ProbeRound:
    """Gives the probes of offline controllers the full timeout, now and then, at little cost to the others.

    A probe listens only briefly, so a controller that returns slower than ever would be missed. In a probe round
    several probes go out in a row, and then the line stays quiet for one timeout. A late reply names its sender, so one
    wait serves them all. If the row was garbled, a reply may have met the next probe, so each then gets its own wait.
    """

    def __init__(self, first: Probe, others: Iterable[Probe], now: float) -> None:
        sharing = [] if first.needs_quiet else [p for p in others if p is not first and not p.needs_quiet]
        sharing.sort(key=lambda probe: probe.listened_at)
        self.probes = [first, *sharing[: _MOST_PROBES_IN_A_ROW - 1]]
        self.is_overdue = now - first.listened_at > _PROBE_ROUND_OVERDUE_AFTER
        self.early_alarm_reads = 0
        self.quiet_until = -math.inf
        self.garbled = False
        self._unsent = self.probes[:]

    @property
    def has_begun(self) -> bool:
        return len(self._unsent) < len(self.probes)

    def next_probe(self) -> Probe | None:
        while self._unsent:
            probe = self._unsent.pop(0)
            if probe.is_waiting:
                return probe
        return None

    def end_if_over(self, now: float) -> bool:
        if self._unsent or now < self.quiet_until:
            return False
        for probe in self.probes:
            probe.needs_quiet = self.garbled and len(self.probes) > 1
            if not probe.needs_quiet:
                probe.listened_at = now
        return True


class Schedule:
    """Holds the requests that wait for the line, and hands out the most urgent one."""

    def __init__(self, timing: Timing, probe_timeout: Callable[[], float]) -> None:
        self._timing = timing
        self._probe_timeout = probe_timeout
        self._baud_factor = max(1, timing.character * 960)
        # A controller in doubt is not polled, so the failures of others must not keep it waiting. After this long,
        # one more timeout still leaves it within the retries' share by itself.
        self._longest_contact_wait = timing.timeout * (1 / RULES[RequestKind.RETRY].share - 1)
        # Each kind and period has a lane of its own, sorted by due time.
        self._lanes: dict[tuple[RequestKind, float | None], list[PendingRequest]] = {}
        self._share_used_until = dict.fromkeys(RequestKind, -math.inf)
        self._probe_round: _ProbeRound | None = None
        self._prepared: PendingRequest | None = None
        # This poll is on the line, and has been neither removed nor put again meanwhile.
        self._repeating: Poll | None = None

    def put(self, pending: PendingRequest, kind: RequestKind, due: float) -> None:
        """Queues a request, or moves it if it is waiting already."""
        self.remove(pending)
        pending.kind = kind
        pending.due = due
        period = pending.period if kind <= RequestKind.SETTINGS_POLL else None
        pending.lane = self._lanes.setdefault((kind, period), [])
        insort(pending.lane, pending, key=_due)

    def remove(self, pending: PendingRequest) -> None:
        self._prepared = None
        if pending is self._repeating:
            self._repeating = None
        if pending.lane is not None:
            pending.lane.remove(pending)
            pending.lane = None

    @property
    def probes_are_short(self) -> bool:
        return self._probe_timeout() < self._timing.timeout / 2

    def prepare(self, free_at: float) -> float:
        """Finds the next request during the silence, and returns when there is work, so that an idle line can sleep."""
        self._prepared = self._most_urgent(free_at)
        return free_at if self._prepared or self._probe_round else self.next_time()

    def choose(self, now: float) -> PendingRequest | None:
        """Removes and returns the request to send, or None if there is none yet."""
        while pending := self._in_probe_round(self._prepared or self._most_urgent(now), now):
            self.remove(pending)
            if pending.prepare(now):
                pending.sent_at = now
                if isinstance(pending, Poll):
                    self._repeating = pending
                elif isinstance(pending, Probe):
                    pending.timeout = self._probe_timeout()
                return pending
        return None

    def finished(self, pending: PendingRequest, answer: Answer, now: float) -> None:
        """Charges the exchange to its kind's share, and queues a poll again."""
        began = pending.sent_at
        kind = pending.kind
        if isinstance(answer, NoReply) and kind not in (RequestKind.COMMAND, RequestKind.PROBE):
            self._charge(RequestKind.RETRY, began, now)  # One failing controller must not fill the line.
        elif self._share_used_until[kind] <= began:
            self._charge(kind, began, now)
        if self._probe_round and kind is RequestKind.PROBE:
            self._probe_round.garbled |= answer == NoReply(garbled=True)
            self._probe_round.quiet_until = (
                began + self._timing.until_reply_ends(pending.request) + self._timing.timeout
            )
        poll = self._repeating
        if poll is pending and poll:
            # A poll keeps its phase, but makes up for half a period at most, so no backlog grows.
            due = max(poll.due + poll.period, began + poll.period / 2)
            if kind is not poll.group:
                due = began + poll.first_period
                poll.first_period = poll.period
            self.put(poll, poll.group, due)

    def next_time(self) -> float:
        """Returns when there may be work again, after `choose` found none."""
        if self._probe_round:
            return self._probe_round.quiet_until
        return min((lane[0].due for lane in self._lanes.values() if lane), default=math.inf)

    def _charge(self, kind: RequestKind, began: float, now: float) -> None:
        rule = RULES[kind]
        if rule.share < 1:
            until = max(self._share_used_until[kind], began - rule.burst * self._baud_factor / rule.share)
            most = max(now - began, _MOST_OVERDRAWN * self._timing.timeout) / rule.share
            self._share_used_until[kind] = min(until + (now - began) / rule.share, now + most)

    def _most_urgent(self, now: float) -> PendingRequest | None:
        best = None
        highest = (-1, 0.0)
        for lane in self._lanes.values():
            if lane and lane[0].due <= now and (rank := self._rank(lane[0], now)) > highest:
                best = lane[0]
                highest = rank
        return best

    def _rank(self, pending: PendingRequest, now: float) -> tuple[int, float]:
        kind = pending.kind
        waited = now - pending.due
        rule = RULES[kind]
        if kind is RequestKind.CONTACT_RETRY:
            is_within_share = self._share_used_until[RequestKind.RETRY] <= now or waited > self._longest_contact_wait
        else:
            is_within_share = self._share_used_until[kind] <= now or waited > rule.longest_wait
        tier = rule.tier if is_within_share else rule.tier_beyond_share
        if kind > RequestKind.SETTINGS_POLL:
            return tier, waited
        lateness = waited / pending.period if pending.period else waited / FALLBACK_PERIOD[kind] - 1
        if lateness < 0:
            return _SPARE_TIER, waited * _SPARE_SHARE[kind]
        return tier, (lateness - _LATENESS_ALLOWED[kind]) / _RANK_DIVISOR[kind]

    def _cost(self, probe: PendingRequest) -> float:
        timeout = self._probe_timeout() if isinstance(probe, Probe) else self._timing.timeout
        return self._timing.until_reply_ends(probe.request) + timeout

    def _in_probe_round(self, best: PendingRequest | None, now: float) -> PendingRequest | None:
        """Returns the request to send in place of `best`, and starts and ends probe rounds.

        A probe that will hold the line for long is a probe round too.
        """
        if self._probe_round and self._probe_round.end_if_over(now):
            self._probe_round = None
        if not self._probe_round and isinstance(best, Probe) and best.kind is RequestKind.PROBE:
            is_short = self.probes_are_short
            if not is_short or now - best.listened_at > _PROBE_ROUND_EVERY:
                others = [probe for probe in best.lane or () if is_short and isinstance(probe, Probe)]
                self._probe_round = _ProbeRound(best, others, now)
        probing = self._probe_round
        if not probing:
            return best
        if best and best.kind is RequestKind.COMMAND and not (probing.is_overdue and probing.has_begun):
            if probing.has_begun:
                self._probe_round = None
            return best
        if probing.has_begun:
            return probing.next_probe()
        return self._early_alarm_read(probing, now) or probing.next_probe()

    def _early_alarm_read(self, probing: _ProbeRound, now: float) -> PendingRequest | None:
        """Returns an alarm poll that would come due during the round, to be sent before it.

        That moves the phase of the poll for good.
        """
        lanes = [
            lane for (kind, period), lane in self._lanes.items() if kind is RequestKind.ALARM_POLL and period and lane
        ]
        first = min((lane[0] for lane in lanes), key=_due, default=None)
        ends = now + sum(map(self._cost, probing.probes)) + self._timing.timeout - self._probe_timeout()
        if first is None or first.due > ends - _ORDINARY_EXCHANGE * self._timing.character:
            return None
        if probing.early_alarm_reads >= sum(map(len, lanes)):
            return None  # The period of the alarm polls is too short to leave such a gap.
        probing.early_alarm_reads += 1
        first.due = min(first.due, now)
        return first
