"""Measures a line's figures over the last minute, and logs a warning when they show a fault."""

import logging
from collections import deque
from collections.abc import Callable
from typing import TypedDict

from gateway.bus.counters import LineCounters
from gateway.bus.master import Master
from gateway.bus.pending import Poll
from gateway.system.faultlog import FaultLog
from gateway.translation.phrases.problems import LINE_NOISE, LINE_OVERLOAD, SECOND_MASTER
from gateway.translation.text import Text

log = logging.getLogger(__name__)

INTERVAL = 10.0
# These are the keys of the warnings that a line can raise.
NOISE_KEY = "line_noise"
OVERLOAD_KEY = "line_overload"
SECOND_MASTER_KEY = "second_master"
FAULTS = {NOISE_KEY: LINE_NOISE, OVERLOAD_KEY: LINE_OVERLOAD, SECOND_MASTER_KEY: SECOND_MASTER}
_INTERVALS_KEPT = 6
_GROUPS = ("alarms", "measurements", "settings")
_NOISY_SHARE = 0.02
_NOISY_FRAMES = 5
_FULL_LOAD = 0.97
_SLOW_FACTOR = 1.5


class GroupRate(TypedDict):
    """The seconds between two polls of a group: as configured, and as measured."""

    asked: float | None
    reached: float | None


class AddressCounts(TypedDict):
    """The requests to one address since the start, and how many of them failed."""

    requests: int
    timeouts: int
    bad_frames: int


class LineFigures(TypedDict):
    """A line's entry in `bridge/stats`."""

    load: float
    requests: int
    timeouts: int
    bad_frames: int
    groups: dict[str, GroupRate]
    addresses: dict[str, AddressCounts]


def _mean_period(periods: list[float]) -> float:
    """Returns the harmonic mean, which is 0 if one of the periods is."""
    if not all(periods):
        return 0
    return len(periods) / sum(1 / period for period in periods)


class Stats:
    """Compares a line's counters with those of a minute ago, and detects noise, overload and a second master."""

    def __init__(self, name: str, master: Master, polls: Callable[[], list[Poll]], now: float) -> None:
        self._name = name
        self._master = master
        self._polls = polls
        self._faults = FaultLog(log, name)
        self._snapshots = deque([(now, LineCounters())], maxlen=_INTERVALS_KEPT)
        self.latest = self._measure(now)

    def update(self, now: float) -> dict[str, Text | None]:
        """Measures again, and returns the text of each of `FAULTS`, or None if that fault is not active.

        Call it every `INTERVAL`.
        """
        self.latest = self._measure(now)
        self._warn_of_overload()
        self._warn_of_noise()
        self._snapshots.append((now, self._master.counters.copy()))
        return {key: phrase(line=self._name) if key in self._faults else None for key, phrase in FAULTS.items()}

    def _measure(self, now: float) -> LineFigures:
        counters = self._master.counters
        since, before = self._snapshots[0]
        polls = self._polls()
        groups: dict[str, GroupRate] = {}
        for rank, name in enumerate(_GROUPS):
            periods = [poll.period for poll in polls if poll.group == rank]
            repeats = counters.repeats[rank] - before.repeats[rank]
            took = counters.intervals[rank] - before.intervals[rank]
            groups[name] = {
                "asked": round(_mean_period(periods), 3) if periods else None,
                "reached": round(took / repeats, 3) if repeats else None,
            }
        load = (counters.busy - before.busy) / (now - since) if now > since else 0
        return {
            "load": round(min(1, load), 4),
            "requests": counters.requests.total(),
            "timeouts": counters.timeouts.total(),
            "bad_frames": counters.bad_frames.total(),
            "groups": groups,
            "addresses": {
                str(address): {
                    "requests": requests,
                    "timeouts": counters.timeouts[address],
                    "bad_frames": counters.bad_frames[address],
                }
                for address, requests in sorted(counters.requests.items())
            },
        }

    def _warn_of_overload(self) -> None:
        exchange = self._master.timing.exchange
        pauses = self._master.pauses
        polls = (poll for poll in self._polls() if poll.period)
        demand = sum((pauses.get(poll.request.address, 0) + exchange(poll.request)) / poll.period for poll in polls)
        rates = {
            name: (asked, reached)
            for name, group in self.latest["groups"].items()
            if (asked := group["asked"]) and (reached := group["reached"])
        }
        slow = self.latest["load"] > _FULL_LOAD and any(
            reached > _SLOW_FACTOR * asked for asked, reached in rates.values()
        )
        if demand > 1 or slow:
            slowed = ", ".join(
                f"{name} every {reached:g} s for {asked:g} s" for name, (asked, reached) in rates.items()
            )
            fix = "'pego-gateway check' says what to change"
            if demand <= 1:
                fix = "the rest goes to timeouts or slow replies, which bridge/stats counts by address"
            message = f"the line is overloaded: polling asks for {demand:.0%} of it, and slows ({slowed}); {fix}"
            self._faults.begin(OVERLOAD_KEY, message)
        elif self.latest["load"] < _FULL_LOAD:
            self._faults.end(OVERLOAD_KEY, "the line carries its polling again")

    def _warn_of_noise(self) -> None:
        counters = self._master.counters
        before = self._snapshots[0][1]
        requests = (counters.requests - before.requests).total()
        bad = counters.bad_frames - before.bad_frames
        if bad.total() >= max(_NOISY_FRAMES, _NOISY_SHARE * requests):
            self._faults.begin(
                NOISE_KEY,
                f"noise on the line: {bad.total()} bad frames in {requests} requests, most at address "
                f"{bad.most_common(1)[0][0]}. Likely causes: a wrong speed or parity, swapped A and B wires, "
                "a second master, two controllers on one address, missing termination",
            )
        elif not bad:
            self._faults.end(NOISE_KEY, "the line is clean again")
        if counters.foreign_requests - before.foreign_requests >= 2:
            self._faults.begin(SECOND_MASTER_KEY, "a second master sends requests on this line; disconnect it")
        elif counters.foreign_requests == before.foreign_requests:
            self._faults.end(SECOND_MASTER_KEY, "the second master has gone")
