"""Exponential back-off for work that is retried until it succeeds."""

import math


class Backoff:
    """Gives the delay before each retry. It doubles with every failure in a row, up to a maximum."""

    def __init__(self, first: float, longest: float) -> None:
        self._first = first
        self.longest = longest  # A caller may change this to suit the latest failure.
        self._delay = first

    def next_delay(self, *, at_least: float = 0, at_most: float = math.inf) -> float:
        """Counts a failure, and returns the seconds to wait. The bounds apply to this one wait."""
        delay = self._delay
        self._delay = min(2 * delay, self.longest)
        return max(at_least, min(delay, at_most))

    def reset(self) -> None:
        """Counts a success."""
        self._delay = self._first
