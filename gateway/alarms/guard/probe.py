"""The rule that tells whether a guarded measurement has a reading that can be believed. No I/O."""

from dataclasses import dataclass
from typing import Literal

from gateway.profiles.numbers import Number

# A probe in a bottle of glycol, or deep in frozen goods, can stand still for half as long.
STUCK_AFTER = 24 * 3600.0
_UNITS_THAT_MOVE = ("°C", "°F")
_ROUNDING = 1e-6

ProbeFault = Literal["missing", "implausible", "stuck"]


def believable(point: Number, value: float | None) -> float | None:
    """Returns the value, or None if it is too far outside the profile's range to be a measurement."""
    return None if value is None or point.is_far_out_of_range(value) else value


@dataclass(slots=True)
class ProbeCheck:
    """Counts how long a measurement has been unread, and how long it has stood still, while its controller answers."""

    unread_for: float = 0.0
    still_for: float = 0.0
    last_value: float | None = None  # This is less the calibration, whose change is no movement.
    is_unread: bool = False
    _is_still: bool = False
    _updated_at: float = 0.0

    def update(
        self, now: float, point: Number, value: float | None, calibration: float, delay: float
    ) -> ProbeFault | Literal[False] | None:
        """Returns the fault once it has lasted, False for a sound reading, and None while the delay runs."""
        self.hold(now)
        if value is None or point.is_far_out_of_range(value):
            self.is_unread = True
            if self.unread_for < delay:
                return None
            return "missing" if value is None else "implausible"
        self.unread_for = 0.0
        if self.has_moved(value, calibration):
            self.last_value = value - calibration
            self.still_for = 0.0
        self._is_still = point.unit in _UNITS_THAT_MOVE
        return "stuck" if self.still_for >= STUCK_AFTER else False

    def has_moved(self, value: float, calibration: float) -> bool:
        return self.last_value is None or abs(value - calibration - self.last_value) > _ROUNDING

    def hold(self, now: float) -> None:
        """Counts the time since the last update, and stops counting until the next."""
        if self.is_unread:
            self.unread_for += now - self._updated_at
        if self._is_still:
            self.still_for += now - self._updated_at
        self._updated_at = now
        self.is_unread = False
        self._is_still = False
