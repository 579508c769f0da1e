"""The part of a device's values that `info` and discovery depend on. Both are republished when it changes."""

from collections.abc import Mapping
from typing import NamedTuple

from gateway.device.readings import Readings
from gateway.profiles.numbers import Number
from gateway.profiles.point import SETTING_GROUPS
from gateway.profiles.values import Value

Range = tuple[float, float]


def control_range(point: Number, values: Mapping[str, Value]) -> Range | None:
    """Returns the range of a control, widened as Home Assistant requires: around the value, and at least one step."""
    low, high = point.limits(values)
    if low is None or high is None:
        return None
    if isinstance(value := values.get(point.key), int | float):
        low = min(low, value)
        high = max(high, value)
    return low, max(high, round(low + point.step, point.decimals))


class PointSet(NamedTuple):
    """A summary of a device's points and their ranges, which is compared to detect a change."""

    ranges: dict[str, Range | None]  # This has only the ranges that can differ from the profile's.
    fingerprint: int  # This hash covers the profile, the limits, the excluded points and whether the device heats.

    @classmethod
    def of(cls, readings: Readings) -> "PointSet":
        profile = readings.profile
        values = readings.last_known
        numbers = [point for point in profile.numbers.values() if point.group in SETTING_GROUPS]
        variable = [point for point in numbers if point.bounded_by or not point.allows(values.get(point.key), values)]
        limits = repr([point.limits(values) for point in variable])
        fingerprint = hash((profile.source, limits, frozenset(profile.excluded(values)), profile.heats(values)))
        return cls({point.key: control_range(point, values) for point in variable}, fingerprint)

    def keys_outside(self, old: "PointSet", values: Mapping[str, Value]) -> list[str]:
        """Returns the keys whose values lay outside the old range, so that Home Assistant could not take them."""

        def is_inside(key: str) -> bool:
            value = values.get(key)
            span = old.ranges.get(key)
            return not isinstance(value, int | float) or (span is not None and span[0] <= value <= span[1])

        return [key for key in self.ranges if not is_inside(key)]
