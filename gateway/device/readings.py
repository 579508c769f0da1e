"""From a controller's words to its values. Only what changed is decoded."""

from collections.abc import Iterable, Sequence

from gateway.profiles.numbers import Number
from gateway.profiles.point import RATES, Point
from gateway.profiles.profile import Profile
from gateway.profiles.values import Value

Changes = dict[str, Value]


class Readings:
    def __init__(self, profile: Profile, missing: frozenset[int] = frozenset()) -> None:
        self.profile = profile
        self.words: dict[int, int] = {}
        self.values: dict[str, Value] = {}
        self.missing = missing  # registers that this controller's firmware lacks
        self.wanted: set[int] = set()  # registers to read soon, because a value waits for them
        self._unreadable: set[int] = set()
        self._waiting: dict[str, Point] = {}
        self._reads = 0
        self._read_in: dict[int, int] = {}  # these two: the number of the read
        self._changed_in: dict[int, int] = {}

    def has(self, point: Point) -> bool:
        return self.missing.isdisjoint(point.registers)

    def knows(self, registers: Iterable[int]) -> bool:
        """Whether there is nothing more to learn about them."""
        return all(r in self.words or r in self.missing or r in self._unreadable for r in registers)

    @property
    def settled(self) -> bool:
        return not self._waiting

    def take(self, start: int, words: Sequence[int]) -> Changes:
        self._reads += 1
        touched: list[Point] = []
        for register, word in enumerate(words, start):
            self._read_in[register] = self._reads
            if self.words.get(register) != word:
                self.words[register] = word
                self._changed_in[register] = self._reads
                self._unreadable.discard(register)
                touched += self.profile.readers[register]
        return self._update(touched) if touched or self._waiting else {}

    def forget(self, registers: Iterable[int]) -> Changes:
        """These can no longer be read, so their old values must not stand."""
        self._unreadable.update(registers)
        for register in self._unreadable:
            self.words.pop(register, None)
        return self._update([point for register in self._unreadable for point in self.profile.readers[register]])

    def lack(self, register: int) -> Changes:
        self.missing |= {register}
        self.words.pop(register, None)
        for point in self.profile.readers[register]:
            if not self.has(point):
                self.values.pop(point.key, None)
        return self._update(self.profile.readers[register])

    def _update(self, touched: list[Point]) -> Changes:
        points = self._waiting | {point.key: point for point in touched}
        self._waiting, self.wanted = {}, set()
        changes: Changes = {}
        for point in points.values():
            if self.has(point):
                self._evaluate(point, changes)
        for summary in self.profile.derived:
            inputs = [key for key in summary.inputs if self.has(self.profile.points[key])]
            if (inputs or not summary.inputs) and all(key in self.values for key in inputs):
                self._set(summary.key, summary.derive({key: self.values[key] for key in inputs}), changes)
        return changes

    def _set(self, key: str, value: Value, changes: Changes) -> None:
        if key not in self.values or self.values[key] != value:
            self.values[key] = changes[key] = value

    def _evaluate(self, point: Point, changes: Changes) -> None:
        conditions = [c for key in point.conditions if self.has(c := self.profile.points[key])]
        registers = [register for source in (point, *conditions) for register in source.registers]
        if not self.knows(registers):
            return
        if not self._unreadable.isdisjoint(registers) or not all(self._holds(point, c) for c in conditions):
            self._set(point.key, None, changes)
        elif stale := {register for condition in conditions for register in self._stale(point, condition)}:
            self._waiting[point.key] = point
            self.wanted |= stale
        else:
            self._set(point.key, point.decode(self.words), changes)

    def _holds(self, point: Point, condition: Point) -> bool:
        value = condition.decode(self.words)
        is_on = value is not None if isinstance(condition, Number) else bool(value)
        return is_on == (condition.key in point.needs)

    def _stale(self, point: Point, condition: Point) -> list[int]:
        """A word whose meaning hangs on another counts only once each was read after the other changed.

        Else a battery's state "2, charged" would show as 2 % when the mains fail. A slowly polled condition
        is not read again for each new value: it is a setting, and the word keeps its meaning.
        """
        own, other = point.registers[0], condition.registers[0]
        if self._read_in[own] < self._changed_in[other]:
            return [own]
        is_lively = RATES.index(condition.rate) <= RATES.index(point.rate)
        return [other] if is_lively and self._read_in[other] < self._changed_in[own] else []
