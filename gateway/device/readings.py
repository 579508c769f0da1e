"""Decodes a controller's words into its values. Only what changed is decoded, and there is no I/O."""

from collections.abc import Collection

from gateway.device.registers import RegisterCache
from gateway.profiles.numbers import Number
from gateway.profiles.point import RATES, Point
from gateway.profiles.profile import Profile
from gateway.profiles.values import Value

Changes = dict[str, Value]


class Readings:
    """One controller's values by key. A key is absent until it is read, and None means no reading."""

    def __init__(self, profile: Profile, registers: RegisterCache, lacking: frozenset[int] = frozenset()) -> None:
        self.profile = profile
        self.registers = registers
        self.values: dict[str, Value] = {}
        self.lacking = lacking  # The firmware seems not to have these registers, so their points are left out.
        self.wanted: set[int] = set()  # These registers are to be read soon, because a value waits for them.
        self._waiting: dict[str, Point] = {}
        self._before_no_reading: dict[str, Value] = {}
        self._changed_at: dict[int, float] = {}  # Only points with conditions, and those conditions, are tracked.

    @property
    def last_known(self) -> dict[str, Value]:
        """Returns the values, with the last good one in place of no reading.

        Limits and entities use these, since they must not change because a setting cannot be read for a while.
        """
        return self.values | self._before_no_reading

    def has(self, point: Point) -> bool:
        """Returns whether this controller's firmware has the point."""
        return self.lacking.isdisjoint(point.registers)

    def is_zero(self, key: str) -> bool:
        """Returns whether all of a point's registers hold zero, as they do in a controller that is starting."""
        return not any(map(self.registers.words.get, self.profile.points[key].registers))

    def knows(self, registers: frozenset[int]) -> bool:
        """Returns whether there is nothing more to learn about these registers."""
        return not self._waiting and self.registers.is_settled(registers - self.lacking)

    def update(self, registers: Collection[int]) -> Changes:
        """Returns the values that change with these registers, whose words changed, grew too old, or are lacking."""
        points = {point.key: point for register in registers for point in self.profile.dependent_points[register]}
        changes: Changes = {}
        if not points and not self._waiting:
            return changes
        for register in registers:
            if any(point.conditions for point in self.profile.dependent_points[register]):
                self._changed_at[register] = self.registers.read_at(register)
        points = self._waiting | points
        self._waiting = {}
        self.wanted = set()
        for point in points.values():
            if self.has(point):
                self._evaluate(point, changes)
            else:
                self.values.pop(point.key, None)
                self._before_no_reading.pop(point.key, None)
        for summary in self.profile.summaries:
            if not points.keys().isdisjoint(summary.inputs):
                inputs = [key for key in summary.inputs if self.has(self.profile.points[key])]
                if inputs and all(key in self.values for key in inputs):
                    self.set(summary.key, summary.derive({key: self.values[key] for key in inputs}), changes)
        return changes

    def set(self, key: str, value: Value, changes: Changes) -> None:
        """Stores a value, and adds it to `changes` if it is new."""
        if key not in self.values or self.values[key] != value:
            if value is None and key in self.values:
                self._before_no_reading[key] = self.values[key]
            else:
                self._before_no_reading.pop(key, None)
            self.values[key] = value
            changes[key] = value

    def _evaluate(self, point: Point, changes: Changes) -> None:
        cache = self.registers
        points = self.profile.points
        conditions = [points[key] for key in point.conditions if self.has(points[key])]
        registers = [register for source in (point, *conditions) for register in source.registers]
        if not cache.is_settled(registers):
            return
        if not cache.too_old.isdisjoint(registers) or not all(self._is_condition_met(point, c) for c in conditions):
            self.set(point.key, None, changes)
        elif stale := {register for condition in conditions for register in self._stale(point, condition)}:
            self._waiting[point.key] = point
            self.wanted |= stale
        else:
            self.set(point.key, point.decode(cache.words), changes)

    def _is_condition_met(self, point: Point, condition: Point) -> bool:
        """Returns whether one of the point's `needs` or `unless` lets it have a value."""
        value = condition.decode(self.registers.words)
        is_on = value is not None if isinstance(condition, Number) else bool(value)
        return is_on == (condition.key in point.needs)

    def _stale(self, point: Point, condition: Point) -> list[int]:
        """Returns the registers to read again before a point with a condition is published.

        The logger's battery register is a percentage on battery and a state on mains. So when the mains bit or that
        register changes, the other is read again first. A condition that is polled more slowly than its point is a
        setting, and is not read again for each new value.
        """
        own = point.registers[0]
        other = condition.registers[0]
        read_at = self.registers.read_at
        changed_at = self._changed_at
        if read_at(own) < changed_at[other]:
            return [own]
        is_as_fast = RATES.index(condition.rate) <= RATES.index(point.rate)
        return [other] if is_as_fast and read_at(other) < changed_at[own] else []
