"""The rule that raises and ends the guard's alarms, without I/O. The daemon and `backtest` both run it.

A timer runs while a room is outside its limit and runs back while it is inside, and the alarm is raised when the
timer reaches the delay. So a defrost's peak is forgotten, but a dip under the limit gains only its own length.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from gateway.config.guard_keys import WARM
from gateway.config.limits import DEFAULT_DELAY

# An alarm ends when the room has been seen inside for this long, or for the delay if that is shorter.
RECOVERY = 15 * 60.0
# A longer gap between two warm readings may lie between the peaks of two defrosts, so it is not counted.
LONGEST_COUNTED_GAP = 3600.0


class Limits(NamedTuple):
    """The limits of one measurement, and the delay of their alarms. A side that is None is not guarded."""

    low: float | None
    high: float | None
    delay: float = DEFAULT_DELAY

    def of(self, key: str) -> float | None:
        """Returns the high limit for WARM, and the low limit for COLD."""
        return self.high if key == WARM else self.low

    def is_broken(self, key: str, value: float) -> bool:
        """Returns whether a value lies beyond the limit of that side. A value on the limit is inside."""
        if key == WARM:
            return self.high is not None and value > self.high
        return self.low is not None and value < self.low

    def distance_outside(self, value: float) -> float:
        """Returns how far a value lies beyond either limit, or 0 if it is inside both."""
        above = 0 if self.high is None else value - self.high
        below = 0 if self.low is None else self.low - value
        return max(0, above, below)

    def narrowed_by(self, other: "Limits") -> "Limits":
        """Returns the stricter limit of each side."""
        low = max((each for each in (self.low, other.low) if each is not None), default=None)
        high = min((each for each in (self.high, other.high) if each is not None), default=None)
        return self._replace(low=low, high=high)


@dataclass(slots=True)
class DelayTimer:
    """The state of one alarm. All times are in seconds, on a clock that does not jump."""

    outside_for: float = 0.0  # This is the timer itself.
    inside_for: float = 0.0  # The room has been seen inside for so long since it was last outside.
    is_active: bool = False
    was_outside: bool = False  # The last reading was outside the limit.
    has_reading: bool = False
    counted_until: float = -math.inf

    @property
    def is_at_rest(self) -> bool:
        """Returns whether the passing of time alone changes nothing."""
        return not (self.is_active or self.was_outside or self.outside_for)

    def update(self, now: float, is_outside: bool | None, delay: float) -> None:
        """Counts the time since the last call, and takes a new reading. None means that there is no reading."""
        passed = max(0.0, now - self.counted_until)
        if self.has_reading:
            self._count(passed, delay)
        elif is_outside is None:
            return
        elif is_outside and self.was_outside and passed <= LONGEST_COUNTED_GAP:
            self._count(passed, delay)
        self.counted_until = now
        self.has_reading = is_outside is not None
        if is_outside is not None:
            self.was_outside = is_outside
            self._count(0, delay)

    def changes_at(self, delay: float) -> float:
        """Returns when the alarm will be raised or will end, if the reading stays on its side of the limit."""
        if not self.has_reading or self.is_active == self.was_outside:
            return math.inf
        goal = min(delay, RECOVERY) if self.is_active else delay
        counted = self.inside_for if self.is_active else self.outside_for
        return self.counted_until + max(0.0, goal - counted)

    def _count(self, seconds: float, delay: float) -> None:
        """Counts time on the side of the last reading, and raises or ends the alarm when that is due."""
        if self.was_outside:
            self.outside_for = min(delay, self.outside_for + seconds)
            self.inside_for = 0.0
            self.is_active = self.is_active or _has_reached(self.outside_for, delay)
        elif self.is_active:
            self.inside_for += seconds
            if _has_reached(self.inside_for, min(delay, RECOVERY)):
                self.is_active = False
                self.outside_for = 0.0
                self.inside_for = 0.0
        else:
            self.outside_for = max(0.0, self.outside_for - seconds)


def _has_reached(seconds: float, goal: float) -> bool:
    """Compares with a tolerance, because a sum of rounded differences of timestamps may fall just short."""
    return seconds >= goal - 0.001
