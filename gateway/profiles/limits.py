"""Checks several new values together against their limits, and finds an order to write them in."""

from collections.abc import Mapping

from gateway.profiles.numbers import Number
from gateway.profiles.profile import Profile
from gateway.profiles.states import Bit
from gateway.profiles.values import Value

Values = Mapping[str, Value]


def out_of_range(profile: Profile, wanted: Values, held: Values) -> dict[str, str]:
    """Returns a message for each wanted value that would be outside its limits once all are written."""
    after = {**held, **wanted}
    numbers = (profile.numbers[key] for key in wanted if key in profile.numbers)
    return {p.key: _complaint(profile, p, after) for p in numbers if not p.allows(after[p.key], after)}


def _complaint(profile: Profile, point: Number, values: Values) -> str:
    low, high = point.limits(values)
    if low is None or high is None or not point.min or not point.max:
        return f"{point.key} cannot be checked: the controller does not give {' or '.join(point.bounded_by)}"
    unit = f" {point.unit}" if point.unit else ""
    named = f" ({profile.spell_limit(point.min)} to {profile.spell_limit(point.max)})" if point.bounded_by else ""
    return f"{point.key} must be from {low:g} to {high:g}{unit}{named}, not {values[point.key]:g}"


def write_order(profile: Profile, wanted: Values, held: Values) -> list[str] | None:
    """Returns the keys in an order in which each write is inside its limits, or None if there is no such order.

    Where there is a choice, the write that pushes the fewest other points outside their limits goes first.
    """
    current = dict(held)

    def bit_count(key: str) -> int:
        point = profile.points[key]
        return len(point.bit) if isinstance(point, Bit) else 1

    def fits(key: str) -> bool:
        return key not in profile.numbers or profile.numbers[key].allows(wanted[key], current)

    def pushed_out(key: str) -> int:
        after = {**current, key: wanted[key]}
        bounded = (point for point in profile.numbers.values() if key in point.bounded_by)
        return sum(not point.allows(current.get(point.key), after) for point in bounded)

    # A switch for all channels goes before the switch of one, which would otherwise be undone.
    waiting = sorted(wanted, key=bit_count, reverse=True)
    order = []
    while waiting:
        ready = [key for key in waiting if fits(key)]
        if not ready:
            return None
        key = ready[0] if len(ready) == 1 else min(ready, key=pushed_out)
        waiting.remove(key)
        order.append(key)
        current[key] = wanted[key]
    return order
