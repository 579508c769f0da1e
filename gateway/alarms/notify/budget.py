"""Makes a server's daily quota last, so that repeats never use up the messages that a new alarm needs. No I/O."""

import math

from gateway.alarms.delivery.message import Quota
from gateway.notation import DAY
from gateway.system.clock import Clock

_RESERVE = 0.2  # This share of the quota is kept for new alarms.
_MOST_PLANNED = 0.55  # With 250 messages a day, this is enough for two phones with `tell_if_down: 45m`.


class DailyBudget:
    """Counts the messages of all the recipients that share one quota. Without a known quota, it holds nothing back."""

    def __init__(self, clock: Clock) -> None:
        self.recipients: set[str] = set()
        self.planned: dict[str, float] = {}  # Each entry is a number of posts a day that must go in any case.
        self.limit: int | None = None
        self._clock = clock
        self._used = 0
        self._day = self._today()

    def update(self, quota: Quota) -> None:
        """Takes the server's word. Its count includes all else that was sent from the shop's address."""
        self._renew()
        self.limit = quota.limit
        if quota.remaining is not None:
            self._used = quota.limit - quota.remaining

    def count_message(self) -> None:
        self._renew()
        self._used += 1

    @property
    def has_spare(self) -> bool:
        """Returns whether anything but a new alarm may be sent."""
        return self._spare() >= 1

    @property
    def time_between_repeats(self) -> float:
        """Returns the seconds between one recipient's repeats with which the spare messages last until the renewal.

        Nothing is slowed until half of the messages that were spare at the start of the day are used.
        """
        spare = self._spare()
        if self.limit is None or spare > (self.limit * (1 - _RESERVE) - self._planned_a_day()) / 2:
            return 0
        return self._time_to_renewal() * len(self.recipients) / spare if spare >= 1 else math.inf

    @property
    def stretch(self) -> float:
        """Returns the factor by which the planned posts must be spaced out to leave room for alarms."""
        return max(1, sum(self.planned.values()) / (_MOST_PLANNED * self.limit)) if self.limit else 1

    def _spare(self) -> float:
        if self.limit is None:
            return math.inf
        self._renew()
        planned = self._planned_a_day() * self._time_to_renewal() / DAY
        return self.limit * (1 - _RESERVE) - self._used - planned

    def _planned_a_day(self) -> float:
        return sum(self.planned.values()) / self.stretch

    def _time_to_renewal(self) -> float:
        return DAY - self._clock.now() % DAY

    def _today(self) -> int:
        return int(self._clock.now() // DAY)

    def _renew(self) -> None:
        if self._day != self._today():
            self._day = self._today()
            self._used = 0


class Budgets:
    """Has one budget for each quota."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._by_name: dict[str, DailyBudget] = {}

    def of(self, quota_name: str | None) -> DailyBudget:
        if quota_name is None:
            return DailyBudget(self._clock)
        return self._by_name.setdefault(quota_name, DailyBudget(self._clock))
