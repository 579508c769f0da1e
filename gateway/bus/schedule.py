"""Choosing the next request. No I/O: it is handed the time.

Every request has a kind, a time when it is due, and an expected cost. `_rank` orders those that are due. A kind has
its usual tier while it stays within its share of the line, and a lower tier beyond that, so nothing can starve the
rest. Within a tier, the request that is latest for its period goes first.
"""

import math
from bisect import insort
from collections.abc import Callable
from operator import attrgetter
from typing import NamedTuple

from gateway.bus import probe_round
from gateway.bus.frames import Answer, NoReply
from gateway.bus.pending import PendingRequest, Poll, Probe, RequestKind
from gateway.bus.probe_round import ProbeRound
from gateway.bus.timing import Timing


class Priority(NamedTuple):
    tier: int
    share: float  # of a busy line
    burst: float  # seconds that it may take at once, at 9600 baud or faster
    tier_beyond_share: int
    longest_wait: float = math.inf  # after it, the share no longer holds the request back


_IDLE, _SPARE, _POLLS = 0, 1, 3  # the tiers of time that nobody wants, of a period of 0, and of ordinary polls
RULES = {
    RequestKind.COMMAND: Priority(11, 0.5, 0.2, _IDLE),
    RequestKind.ALARM_POLL: Priority(10, 0.6, 1, _POLLS),
    RequestKind.READ_ALARMS: Priority(9, 1, 0, 9),
    RequestKind.CONTACT: Priority(8, 1, 0, 8),
    RequestKind.CONTACT_RETRY: Priority(7, 1, 0, _SPARE),  # it uses the retries' share
    RequestKind.READ_VITAL: Priority(6, 0.5, 2, 2),
    RequestKind.RETRY: Priority(5, 1 / 3, 1, _SPARE),
    RequestKind.PROBE: Priority(5, 0.015, 0, _IDLE, longest_wait=55),
    RequestKind.READ_OTHER: Priority(4, 0.3, 0.5, 2),
    RequestKind.MEASUREMENT_POLL: Priority(_POLLS, 1, 0, _POLLS),
    RequestKind.SETTINGS_POLL: Priority(_POLLS, 1, 0, _POLLS),
}
# By group: the periods that a poll may be late before it competes with alarms, and how slowly its rank then rises.
_LATENESS_ALLOWED = (0, 1, 1.75)
_SLOWNESS = (1, 2, 3)
# By group, for a period of 0: its share of the spare time, and the period below which it never falls.
_SPARE_SHARE = (8, 2, 1)
FALLBACK_PERIOD = (2, 10, 60)
# An alarm read may wait this many characters for a probe, as it would for any long read.
_ORDINARY_EXCHANGE = 50
# Failures can use up this many timeouts of the retries' future share.
_MOST_OVERDRAWN = 2

_due = attrgetter("due")


class Schedule:
    def __init__(self, timing: Timing, probe_timeout: Callable[[], float]) -> None:
        self._timing = timing
        self._probe_timeout = probe_timeout
        self._slowness = max(1, timing.character * 960)
        # A controller in doubt is not polled, so the failures of others must not keep it waiting. After this long,
        # one more timeout still leaves it within the retries' share by itself.
        self._longest_contact_wait = timing.timeout * (1 / RULES[RequestKind.RETRY].share - 1)
        self._lanes: dict[
            tuple[RequestKind, float | None], list[PendingRequest]
        ] = {}  # by kind and period, each sorted by due
        self._share_used_until = dict.fromkeys(RequestKind, -math.inf)
        self._probe_round: ProbeRound | None = None
        self._prepared: PendingRequest | None = None
        self._repeating: Poll | None = None  # the poll on the line, unless it has been removed or put meanwhile

    def put(self, pending: PendingRequest, kind: RequestKind, due: float) -> None:
        """Also moves a request that waits already."""
        self.remove(pending)
        pending.kind = kind
        pending.due = due
        pending.lane = self._lanes.setdefault((kind, pending.period if kind <= RequestKind.SETTINGS_POLL else None), [])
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
        """Find the next request during the silence, and say when there is work. An idle line then sleeps through."""
        self._prepared = self._most_urgent(free_at)
        return free_at if self._prepared or self._probe_round else self.next_time()

    def choose(self, now: float) -> PendingRequest | None:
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
        began = pending.sent_at
        kind = pending.kind
        if isinstance(answer, NoReply) and kind not in (RequestKind.COMMAND, RequestKind.PROBE):
            self._charge(RequestKind.RETRY, began, now)  # so that one failing controller cannot fill the line
        elif self._share_used_until[kind] <= began:
            self._charge(kind, began, now)
        if self._probe_round and kind is RequestKind.PROBE:
            self._probe_round.garbled |= answer == NoReply(garbled=True)
            self._probe_round.quiet_until = (
                began + self._timing.until_reply_ends(pending.request) + self._timing.timeout
            )
        if (poll := self._repeating) is pending and poll:
            # It keeps its phase, but makes up for half a period at most, so no backlog grows.
            due = max(poll.due + poll.period, began + poll.period / 2)
            if kind is not poll.group:
                due = began + poll.first_period
                poll.first_period = poll.period
            self.put(poll, poll.group, due)

    def next_time(self) -> float:
        """When there may be work again, after `choose` found none."""
        if self._probe_round:
            return self._probe_round.quiet_until
        return min((lane[0].due for lane in self._lanes.values() if lane), default=math.inf)

    def _charge(self, kind: RequestKind, began: float, now: float) -> None:
        rule = RULES[kind]
        if rule.share < 1:
            until = max(self._share_used_until[kind], began - rule.burst * self._slowness / rule.share)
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
            return _SPARE, waited * _SPARE_SHARE[kind]
        return tier, (lateness - _LATENESS_ALLOWED[kind]) / _SLOWNESS[kind]

    def _cost(self, probe: PendingRequest) -> float:
        timeout = self._probe_timeout() if isinstance(probe, Probe) else self._timing.timeout
        return self._timing.until_reply_ends(probe.request) + timeout

    def _in_probe_round(self, best: PendingRequest | None, now: float) -> PendingRequest | None:
        """What goes next in place of `best`. A probe that will hold the line for long is a probe round too."""
        if self._probe_round and self._probe_round.end_if_over(now):
            self._probe_round = None
        if not self._probe_round and isinstance(best, Probe) and best.kind is RequestKind.PROBE:
            is_short = self.probes_are_short
            if not is_short or probe_round.is_due(best, now):
                others = [probe for probe in best.lane or () if is_short and isinstance(probe, Probe)]
                self._probe_round = ProbeRound(best, others, now)
        if not (probing := self._probe_round):
            return best
        if best and best.kind is RequestKind.COMMAND and not (probing.is_overdue and probing.has_begun):
            self._probe_round = None if probing.has_begun else probing
            return best
        return (None if probing.has_begun else self._early_alarm_read(probing, now)) or probing.next_probe()

    def _early_alarm_read(self, probing: ProbeRound, now: float) -> PendingRequest | None:
        """Alarm words that would come due during a probe round are read before it. That moves their phase for good."""
        lanes = [
            lane for (kind, period), lane in self._lanes.items() if kind is RequestKind.ALARM_POLL and period and lane
        ]
        first = min((lane[0] for lane in lanes), key=_due, default=None)
        ends = now + sum(map(self._cost, probing.probes)) + self._timing.timeout - self._probe_timeout()
        if first is None or first.due > ends - _ORDINARY_EXCHANGE * self._timing.character:
            return None
        if probing.early_alarm_reads >= sum(map(len, lanes)):
            return None  # their period is too short to leave such a gap
        probing.early_alarm_reads += 1
        first.due = min(first.due, now)
        return first
