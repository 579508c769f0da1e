"""A line's figures over the last minute, and a word in the log when they show a fault."""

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
_FULL = 0.97
_SLOW = 1.5


class GroupRate(TypedDict):
    """The seconds between two polls of a group: as configured, and as measured."""

    asked: float | None
    reached: float | None


class AddressCounts(TypedDict):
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


class Stats:
    def __init__(self, name: str, master: Master, polls: Callable[[], list[Poll]], now: float) -> None:
        self._name = name
        self._master = master
        self._polls = polls
        self._faults = FaultLog(log, name)
        self._past = deque([(now, LineCounters())], maxlen=_INTERVALS_KEPT)
        self.latest = self._measure(now)

    def update(self, now: float) -> dict[str, Text | None]:
        """Call it every `INTERVAL`. Gives each of `FAULTS` that holds, and None for each that does not."""
        self.latest = self._measure(now)
        self._warn_of_overload()
        self._warn_of_noise()
        self._past.append((now, self._master.counters.copy()))
        return {key: phrase(line=self._name) if key in self._faults else None for key, phrase in FAULTS.items()}

    def _measure(self, now: float) -> LineFigures:
        counters = self._master.counters
        since, before = self._past[0]
        polls = self._polls()
        groups: dict[str, GroupRate] = {}
        for rank, name in enumerate(_GROUPS):
            periods = [poll.period for poll in polls if poll.group == rank]
            repeats = counters.repeats[rank] - before.repeats[rank]
            took = counters.intervals[rank] - before.intervals[rank]
            asked = len(periods) / sum(1 / period for period in periods) if periods and all(periods) else 0
            groups[name] = {
                "asked": round(asked, 3) if periods else None,
                "reached": round(took / repeats, 3) if repeats else None,
            }
        return {
            "load": round(min(1, (counters.busy - before.busy) / (now - since)), 4) if now > since else 0,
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
        slow = self.latest["load"] > _FULL and any(reached > _SLOW * asked for asked, reached in rates.values())
        if demand > 1 or slow:
            slowed = ", ".join(f"{name} every {rate[1]:g} s for {rate[0]:g} s" for name, rate in rates.items())
            fix = "'pego-gateway check' says what to change"
            if demand <= 1:
                fix = "the rest goes to timeouts or slow replies, which bridge/stats counts by address"
            message = f"the line is overloaded: polling asks for {demand:.0%} of it, and slows ({slowed}); {fix}"
            self._faults.begin(OVERLOAD_KEY, message)
        elif self.latest["load"] < _FULL:
            self._faults.end(OVERLOAD_KEY, "the line carries its polling again")

    def _warn_of_noise(self) -> None:
        counters = self._master.counters
        before = self._past[0][1]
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
