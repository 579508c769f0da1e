"""Slows wrong passwords down, for each source and for each account.

A source that has guessed wrongly too often is refused for a while. An account must not be, or a stranger could lock
its owner out. So its logins queue up, and take their turns a few seconds apart.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass

FREE_GUESSES = 4
LONGEST_WAIT = 60.0
FREE_GUESSES_AT_AN_ACCOUNT = 10
TURN_EVERY = 5.0
_LONGEST_QUEUE = 45.0  # A proxy gives up on a request after a minute.
_FORGOTTEN_AFTER = 3600.0
_MOST_KEYS = 1000


@dataclass
class _Attempts:
    guesses: int = 0
    last_at: float = 0
    next_try_at: float = 0


class _GuessCounter:
    """Counts the recent guesses under each key."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._attempts: dict[str, _Attempts] = {}

    def _count(self, key: str) -> _Attempts:
        attempts = self._attempts.pop(key, None)
        if not attempts or self._clock() - attempts.last_at >= _FORGOTTEN_AFTER:
            attempts = _Attempts()
        attempts.guesses += 1
        attempts.last_at = self._clock()
        self._attempts[key] = attempts
        if len(self._attempts) > _MOST_KEYS:
            del self._attempts[next(iter(self._attempts))]
        return attempts


class SourceGuesses(_GuessCounter):
    """Counts the wrong guesses of each source, which is an address or a browser that is known to the account."""

    def wait(self, source: str) -> float:
        """Returns the seconds until this source may try again."""
        attempts = self._attempts.get(source)
        return max(0, attempts.next_try_at - self._clock()) if attempts else 0

    def count(self, source: str) -> int:
        """Counts a guess, and returns how many came before it. After the free ones, each doubles the wait."""
        attempts = self._count(source)
        if attempts.guesses > FREE_GUESSES:
            pause = 2.0 ** min(attempts.guesses - FREE_GUESSES, 10)
            attempts.next_try_at = self._clock() + min(pause, LONGEST_WAIT)
        return attempts.guesses - 1

    def take_back(self, source: str) -> None:
        """Uncounts one guess that proved right.

        The earlier ones still count, or a viewer could log in between guesses at other names to reset them.
        """
        if attempts := self._attempts.get(source):
            attempts.guesses -= 1
            attempts.next_try_at = 0


class AccountGuesses(_GuessCounter):
    """Counts the wrong guesses at each account, from all the browsers that it does not know."""

    def take_turn(self, account: str, *, has_guessed_wrongly: bool = False) -> float | None:
        """Counts a guess, and returns the seconds until its turn. Returns None if too many wait already.

        A source that has guessed wrongly gets only the first place in the queue, so a few cannot keep it full.
        """
        attempts = self._count(account)
        if attempts.guesses <= FREE_GUESSES_AT_AN_ACCOUNT:
            return 0
        wait = max(0, attempts.next_try_at - self._clock())
        if wait > (TURN_EVERY if has_guessed_wrongly else _LONGEST_QUEUE):
            return None
        attempts.next_try_at = self._clock() + wait + TURN_EVERY
        return wait

    def take_back(self, account: str) -> None:
        """Uncounts one guess that proved right."""
        if attempts := self._attempts.get(account):
            attempts.guesses -= 1
