"""All that `info` and discovery take from a device's values. They are sent again when it changes."""

from collections.abc import Mapping
from typing import NamedTuple

from gateway.device.readings import Readings
from gateway.profiles.numbers import Number
from gateway.profiles.values import Value

Range = tuple[float, float]


def control_range(point: Number, values: Mapping[str, Value]) -> Range | None:
    """Wide enough for what the controller holds, and never a single value: Home Assistant insists."""
    low, high = point.limits(values)
    if low is None or high is None:
        return None
    if isinstance(value := values.get(point.key), int | float):
        low = min(low, value)
        high = max(high, value)
    return low, max(high, round(low + point.step, point.decimals))


class PointSet(NamedTuple):
    ranges: dict[str, Range | None]  # only those that are not simply the profile's
    rest: int

    @classmethod
    def of(cls, readings: Readings) -> "PointSet":
        profile = readings.profile
        values = readings.last_known
        numbers = [point for point in profile.numbers.values() if point.group in ("setpoints", "parameters")]
        moving = [point for point in numbers if point.bounded_by or not point.allows(values.get(point.key), values)]
        limits = repr([point.limits(values) for point in moving])
        rest = profile.source, limits, frozenset(profile.excluded(values)), profile.heats(values)
        return cls({point.key: control_range(point, values) for point in moving}, hash(rest))

    def outgrown(self, old: "PointSet", values: Mapping[str, Value]) -> list[str]:
        """The keys whose values lay outside the old range, so that Home Assistant could not take them."""

        def fitted(key: str) -> bool:
            value = values.get(key)
            span = old.ranges.get(key)
            return not isinstance(value, int | float) or (span is not None and span[0] <= value <= span[1])

        return [key for key in self.ranges if not fitted(key)]
