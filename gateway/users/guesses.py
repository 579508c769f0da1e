"""Slowing wrong passwords. Each source waits alone, so a stranger's guesses lock nobody else out."""

import time
from collections.abc import Callable
from typing import NamedTuple

FREE_GUESSES = 4
LONGEST_WAIT = 60.0
_FORGOTTEN_AFTER = 3600.0
_MOST_SOURCES = 1000


class _Tally(NamedTuple):
    guesses: int
    last_at: float


class Guesses:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._tallies: dict[str, _Tally] = {}

    def wait(self, source: str) -> float:
        """The seconds until this source may try again. They double with each wrong guess."""
        tally = self._tallies.get(source)
        if tally is None or tally.guesses <= FREE_GUESSES:
            return 0
        pause = min(2.0 ** min(tally.guesses - FREE_GUESSES, 10), LONGEST_WAIT)
        return max(0, tally.last_at + pause - self._clock())

    def count(self, source: str) -> None:
        old = self._tallies.pop(source, None)
        guesses = old.guesses if old and self._clock() - old.last_at < _FORGOTTEN_AFTER else 0
        self._tallies[source] = _Tally(guesses + 1, self._clock())
        if len(self._tallies) > _MOST_SOURCES:
            del self._tallies[next(iter(self._tallies))]

    def take_back(self, source: str) -> None:
        """Only the right guess itself is taken back. Else a viewer could log in between guesses at other names."""
        if tally := self._tallies.get(source):
            self._tallies[source] = _Tally(tally.guesses - 1, tally.last_at - LONGEST_WAIT)
