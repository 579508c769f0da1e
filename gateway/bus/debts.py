"""Replies that are still owed.

RTU has no transaction id, so the late reply to a read looks like the reply to any other read of that length
from that address. While n such replies are owed, a value is believed only after n + 1 equal replies in a
row: one of them must be fresh. That holds in whatever order the replies come. A read that need not be fresh
leaves out of n the replies that are known to be of its own registers.
"""

import math
from dataclasses import dataclass

# No controller queues more requests than this.
_MOST_OWED = 8


@dataclass(slots=True)
class _Debt:
    count: int
    register: int | None  # where its read began, while that is certain
    since: float
    until: float = math.inf


class Debts:
    def __init__(self, grace: float) -> None:
        """A debt lapses `grace` seconds after its address answers again, and never while it is silent."""
        self._grace = grace
        self._owed: dict[int, list[_Debt]] = {}

    def add(self, address: int, count: int, now: float, register: int | None = None) -> None:
        owed = self._owed.setdefault(address, [])
        alike = [debt for debt in owed if debt.count == count]
        if len(alike) >= _MOST_OWED:
            owed.remove(alike[0])
        owed.append(_Debt(count, register, now))

    def renew(self, address: int, count: int, now: float) -> None:
        """Replies disagreed: a late one was taken, so the fresh one may be on its way in its place."""
        for debt in self._owed.get(address, ()):
            if debt.count == count:
                debt.since, debt.until = now, math.inf

    def answered(self, address: int, count: int, register: int, now: float) -> None:
        if address not in self._owed:
            return
        # An answer of another shape overtook the old debts: a controller answers in order, so they are lost.
        owed = [
            debt
            for debt in self._owed.pop(address)
            if debt.until > now and (debt.count == count or now - debt.since < self._grace)
        ]
        for debt in owed:
            debt.until = min(debt.until, now + self._grace)
            if debt.count == count and debt.register != register:
                debt.register = None  # it may just have been taken, and this read's reply be owed in its place
        if owed:
            self._owed[address] = owed

    def owed(self, address: int, count: int | None = None) -> int:
        """How many owed replies have this length, or any length: all exceptions look alike."""
        return sum(count in (None, debt.count) for debt in self._owed.get(address, ()))

    def owed_to_others(self, address: int, count: int, register: int) -> int:
        """How many owed replies have this read's length, and may be of other registers."""
        return sum(debt.count == count and debt.register != register for debt in self._owed.get(address, ()))
