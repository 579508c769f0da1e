"""Giving the probes of offline controllers the full timeout, now and then, at little cost to the others.

A probe listens only briefly, so a controller that returns slower than ever would be missed. In a probe round
several probes go out in a row, and then the line stays quiet for one timeout. A late reply names its sender, so one
wait serves them all. If the row was garbled, a reply may have met the next probe, so each then gets its own wait.
"""

import math
from collections.abc import Iterable

from gateway.bus.pending import Probe

_EVERY = 80.0
_AT_THE_LATEST = 100.0  # from then on, not even a command cuts it short
_MOST_IN_A_ROW = 8


def is_due(probe: Probe, now: float) -> bool:
    return now - probe.listened_at > _EVERY


class ProbeRound:
    def __init__(self, first: Probe, others: Iterable[Probe], now: float) -> None:
        sharing = [] if first.needs_quiet else [p for p in others if p is not first and not p.needs_quiet]
        self.probes = [first, *sorted(sharing, key=lambda probe: probe.listened_at)[: _MOST_IN_A_ROW - 1]]
        self.is_overdue = now - first.listened_at > _AT_THE_LATEST
        self.early_alarm_reads = 0
        self.quiet_until = -math.inf
        self.garbled = False
        self._unsent = self.probes[:]

    @property
    def has_begun(self) -> bool:
        return len(self._unsent) < len(self.probes)

    def next_probe(self) -> Probe | None:
        while self._unsent:
            if (probe := self._unsent.pop(0)).is_waiting:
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
