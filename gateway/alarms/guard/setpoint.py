"""The limits that follow from a room's setpoint, and which setpoint they follow. No I/O."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from gateway.alarms.guard.rule import COLD, WARM, Limits
from gateway.config.limits import ConfiguredLimits

# These are in °C.
MARGIN = 5.0
CLEARANCE = 2.0  # kept beyond the thermostat's own swing, where that is wide
FROZEN = -18.0  # frozen food is safe at this temperature, however cold the room is set
LOWEST_CHILLED_SETPOINT = -5.0  # the goods in a colder room are frozen already
LARGEST_STEP = 5.0

# Changes within this time add up, because a keypad or a slider makes a jump in several steps.
SETTLES_AFTER = 3600.0
# For this long after a jump was accepted, going back is the repair of a mistake, and is no new jump.
MAY_GO_BACK_FOR = 86400.0
# A room has this long to reach a setpoint that was accepted.
LONGEST_WAY = 12 * 3600.0


class Regulation(NamedTuple):
    """How a cooling room's thermostat is set, apart from its setpoint."""

    differential: float = 0.0
    night_offset: float = 0.0
    is_fahrenheit: bool = False

    def degrees(self, celsius: float) -> float:
        """A difference of temperatures, in the room's unit."""
        return celsius * 1.8 if self.is_fahrenheit else celsius

    def temperature(self, celsius: float) -> float:
        return celsius * 1.8 + 32 if self.is_fahrenheit else celsius


def limits_at(setpoint: float | None, wanted: ConfiguredLimits, regulation: Regulation) -> Limits:
    """Without a setpoint, only the limits that were asked for hold."""
    low = None
    high = None
    if setpoint is not None:
        margin = regulation.degrees(MARGIN)
        clearance = regulation.degrees(CLEARANCE)
        swing_up = abs(regulation.differential) + max(0.0, regulation.night_offset)
        swing_down = max(0.0, -regulation.night_offset)
        high = round(max(setpoint + max(margin, swing_up + clearance), regulation.temperature(FROZEN)), 2)
        if setpoint > regulation.temperature(LOWEST_CHILLED_SETPOINT):
            low = round(setpoint - max(margin, swing_down + clearance), 2)
    return Limits(_chosen(wanted.below, low), _chosen(wanted.above, high), wanted.delay)


def _chosen(asked: float | Literal[False] | None, default: float | None) -> float | None:
    if asked is None:
        return default
    return None if asked is False else asked


@dataclass(slots=True)
class FollowedSetpoint:
    """Keeps the default limits where they were when the setpoint jumps, until a person accepts the jump."""

    current: float
    settled: float  # what a jump is measured from
    changed_at: float
    previous: float | None = None  # what a person would say that it was changed from
    former: float | None = None  # the setpoint before the last jump that was accepted
    accepted_at: float = 0.0
    is_held: bool = False
    is_on_its_way: bool = False  # from the former setpoint, whose limit still holds on the side that it comes from

    @property
    def is_changing(self) -> bool:
        """Whether the limits can change while the settings stay as they are."""
        return self.is_held or self.is_on_its_way

    @property
    def followed(self) -> float:
        return self.settled if self.is_held else self.current

    def limits(
        self, now: float, setpoint: float, value: float | None, wanted: ConfiguredLimits, regulation: Regulation
    ) -> Limits:
        """Takes the setpoint and the temperature as they are now, and gives the limits that hold."""
        if not self.is_held and now - self.changed_at >= SETTLES_AFTER:
            self.settled = self.current
        if setpoint != self.current:
            self.previous = self.current if setpoint == self.settled else self.settled
            self.current = setpoint
            self.changed_at = now
        step = regulation.degrees(LARGEST_STEP) + 1e-6
        self.is_held = abs(setpoint - self.settled) > step
        may_go_back = self.is_held and now - self.accepted_at <= MAY_GO_BACK_FOR
        if may_go_back and self.former is not None and abs(setpoint - self.former) <= step:
            self.settled = self.former
            self.former = None
            self.is_held = False
        limits = limits_at(self.followed, wanted, regulation)
        if self.is_held and _is_safe_to_take(new := limits_at(setpoint, wanted, regulation), limits, value):
            self.accept(now)
            limits = new
        return self._widened_for_the_way(now, value, limits, limits_at(self.former, wanted, regulation))

    def _widened_for_the_way(self, now: float, value: float | None, limits: Limits, former: Limits) -> Limits:
        comes_from = COLD if self.former is not None and self.former < self.settled else WARM
        has_arrived = value is not None and not limits.is_broken(comes_from, value)
        if self.former is None or has_arrived or now - self.accepted_at >= LONGEST_WAY:
            self.is_on_its_way = False
        if not self.is_on_its_way:
            return limits
        return limits._replace(low=former.low) if comes_from == COLD else limits._replace(high=former.high)

    def accept(self, now: float) -> None:
        if self.is_held:
            self.former = self.settled
            self.accepted_at = now
            self.settled = self.current
            self.is_held = False
            self.is_on_its_way = True


def _is_safe_to_take(new: Limits, held: Limits, value: float | None) -> bool:
    """No alarm follows when a freezer is set colder, so its stricter limit is taken once the room has reached it."""
    is_higher = held.high is not None and (new.high is None or new.high > held.high)
    is_lower = held.low is not None and (new.low is None or new.low < held.low)
    if value is None or is_higher or is_lower:
        return False
    return not (new.is_broken(WARM, value) or new.is_broken(COLD, value))
