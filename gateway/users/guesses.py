"""Rate-limits wrong passwords. Each source waits alone, so a stranger's guesses lock nobody else out."""

import time
from collections.abc import Callable
from typing import NamedTuple

FREE_GUESSES = 4
LONGEST_WAIT = 60.0
_FORGOTTEN_AFTER = 3600.0
_MOST_SOURCES = 1000


class _Attempts(NamedTuple):
    guesses: int
    last_at: float


class Guesses:
    """Counts the wrong guesses of each source, which is an address or a known browser."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._attempts: dict[str, _Attempts] = {}

    def wait(self, source: str) -> float:
        """Returns the seconds until this source may try again. They double with each wrong guess."""
        attempts = self._attempts.get(source)
        if attempts is None or attempts.guesses <= FREE_GUESSES:
            return 0
        pause = min(2.0 ** min(attempts.guesses - FREE_GUESSES, 10), LONGEST_WAIT)
        return max(0, attempts.last_at + pause - self._clock())

    def count(self, source: str) -> None:
        old = self._attempts.pop(source, None)
        guesses = old.guesses if old and self._clock() - old.last_at < _FORGOTTEN_AFTER else 0
        self._attempts[source] = _Attempts(guesses + 1, self._clock())
        if len(self._attempts) > _MOST_SOURCES:
            del self._attempts[next(iter(self._attempts))]

    def take_back(self, source: str) -> None:
        """Uncounts one guess that proved right.

        The earlier ones still count, or a viewer could log in between guesses at other names to reset them.
        """
        if attempts := self._attempts.get(source):
            self._attempts[source] = _Attempts(attempts.guesses - 1, attempts.last_at - LONGEST_WAIT)
