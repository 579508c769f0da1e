"""Noticing that the gateway itself was down, as after a power cut or a crash."""

import asyncio
import itertools

from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import Condition, Problem
from gateway.serialization.state import OpenState, StateKind, Timestamp
from gateway.system.clock import Clock
from gateway.translation.phrases import messages

GATEWAY_DOWN = "gateway_down"

_TOLD_AFTER = 600.0
_NOTED_EVERY = 300  # seconds at the latest. The time also goes along with every other write, which spares the card.
_KEY = "last seen"

# The one entry says when the gateway last ran. A clean stop deletes it.
RUNNING = StateKind[Timestamp]("running", Timestamp)


class Downtime:
    def __init__(self, open_state: OpenState, problems: Problems, clock: Clock) -> None:
        self._stored = open_state(RUNNING)
        self._problems = problems
        self._clock = clock
        self._has_begun = False
        self._last_seen: float | None = None  # by an earlier run that did not stop cleanly
        clock.on_step.append(lambda step: self._note())  # a time on the wrong clock would look like an outage

    async def run(self) -> None:
        if not self._has_begun:
            self._has_begun = True
            self._last_seen = self._stored.get(_KEY)
        for seconds in itertools.count():
            self._look_back()
            if seconds % _NOTED_EVERY:
                self._stored.put_lazily(_KEY, self._clock.now())
            else:
                self._note()
            await asyncio.sleep(1)

    def stop_cleanly(self) -> None:
        self._stored.pop(_KEY, None)

    def _note(self) -> None:
        if self._has_begun:
            self._stored[_KEY] = self._clock.now()

    def _look_back(self) -> None:
        """A Pi starts with the time at which it went down. The outage shows only once the network has set its clock."""
        if (since := self._last_seen) is not None and self._clock.started - since > _TOLD_AFTER:
            condition = Condition(GATEWAY_DOWN, messages.GATEWAY_WAS_DOWN())
            self._last_seen = None
            self._problems.add_ended(Problem(None, "", condition, since, since, ended=self._clock.started))
