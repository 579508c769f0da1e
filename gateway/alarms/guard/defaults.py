"""The limits that follow from a room's settings, and whether other settings fit inside them. No I/O."""

from typing import Literal, NamedTuple

from gateway.alarms.guard.rule import Limits
from gateway.config.limits import ConfiguredLimits

# These are in °C.
MARGIN = 5.0
CLEARANCE = 2.0  # kept beyond the thermostat's own swing, where that is wide
FROZEN = -18.0  # frozen food is safe at this temperature, however cold the room is set
LOWEST_CHILLED_SETPOINT = -5.0  # the goods in a colder room are frozen already
_ROUNDING = 1e-6


class Regulation(NamedTuple):
    """How a cooling room's thermostat is set, apart from its setpoint."""

    differential: float = 0.0
    night_offset: float = 0.0
    is_fahrenheit: bool = False
    calibration: float = 0.0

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
    # A default limit on the far side of a fixed one would leave the room no temperature without an alarm.
    if low is not None and isinstance(wanted.above, float) and low >= wanted.above:
        low = None
    return Limits(_chosen(wanted.below, low), _chosen(wanted.above, high), wanted.delay)


def _chosen(asked: float | Literal[False] | None, default: float | None) -> float | None:
    if asked is None:
        return default
    return None if asked is False else asked


class CoolingSettings(NamedTuple):
    """All the settings that decide at which temperature a cooling room is kept."""

    setpoint: float
    regulation: Regulation

    def limits(self, wanted: ConfiguredLimits, *, is_night: bool) -> Limits:
        regulation = self.regulation if is_night else self.regulation._replace(night_offset=0)
        return limits_at(self.setpoint, wanted, regulation)

    def swing(self, *, is_night: bool) -> tuple[float, float]:
        """Returns the temperatures at which the thermostat stops and starts the compressor."""
        stops_at = self.setpoint + (self.regulation.night_offset if is_night else 0)
        return stops_at, stops_at + abs(self.regulation.differential)

    def fits(self, approved: "CoolingSettings", wanted: ConfiguredLimits, *, is_night: bool) -> bool:
        """Returns whether these settings keep the room inside the limits of the approved ones.

        A swing that a person has approved always fits, even where the config gives a limit inside it.
        """
        limits = approved.limits(wanted, is_night=is_night)
        approved_lowest, approved_highest = approved.swing(is_night=is_night)
        lowest, highest = self.swing(is_night=is_night)
        # A probe that is made to read colder has the thermostat keep the room warmer by as much.
        hidden = approved.regulation.calibration - self.regulation.calibration
        lowest += min(0, hidden)
        highest += max(0, hidden)
        is_too_warm = limits.high is not None and highest > max(limits.high, approved_highest) + _ROUNDING
        is_too_cold = limits.low is not None and lowest < min(limits.low, approved_lowest) - _ROUNDING
        return not (is_too_warm or is_too_cold)
