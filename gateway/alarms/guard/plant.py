"""The two rules about a room's plant: it does not cool at all, or it does not cool enough. No I/O."""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from gateway.alarms.guard.defaults import Regulation
from gateway.config.limits import DEFAULT_PLANT_DELAY

NOT_REACHED_AFTER = 12 * 3600.0

# These are in °C.
_EVAPORATOR_LEAD = 2.0  # A working evaporator is at least so much colder than its room.
_EVAPORATOR_FALL = 1.0
_SMALLEST_RISE = 0.15  # A smaller rise within the default delay may be the last digit's flicker.
_NEAR_SETPOINT = 0.2

_RESTART_AFTER_DEFROST = 15 * 60.0  # A controller may keep the compressor off for so long after a defrost.
_AIR_SETTLES_IN = 10 * 60.0  # The air stays warmer than the evaporator for so long after the door was open.
_COOLING_SEEN_FOR = 5 * 60.0
_SAMPLES = 10
_ROUNDING = 1e-3


class PlantReading(NamedTuple):
    """What a controller shows of its plant at one moment."""

    room: float
    evaporator: float | None
    is_called: bool | None  # The controller calls for the compressor. None means that it does not show that.
    is_defrosting: bool
    is_door_open: bool
    is_in_standby: bool


class _Sample(NamedTuple):
    counted: float
    room: float


class _CoolingStart(NamedTuple):
    time: float
    room: float


@dataclass(slots=True)
class CoolingCheck:
    """Counts the time in which the compressor is called for and the evaporator is not cold."""

    counted: float = 0.0
    baseline: float | None = None  # This is the lowest that the room read a whole delay ago or before, in this count.
    warm_evaporator: float | None = None  # The evaporator read this when it was last seen not to cool.
    is_counting: bool = False
    _updated_at: float = 0.0
    _samples: deque[_Sample] | None = None
    _defrosted_at: float = -math.inf
    _door_open_at: float = -math.inf
    _cooling_from: _CoolingStart | None = None

    def update(self, now: float, reading: PlantReading | None, delay: float, regulation: Regulation) -> bool | None:
        """Returns True if the plant does not cool, False if it is seen to cool, and None if neither can be told."""
        cooling_from = self._cooling_from
        self.hold(now)
        if not reading or reading.evaporator is None or reading.is_called is None:
            return None
        if reading.is_door_open:
            self._door_open_at = now
        if reading.is_defrosting:
            self._defrosted_at = now
        elif not reading.is_called or reading.is_in_standby:
            if not reading.is_door_open and now - self._defrosted_at > _RESTART_AFTER_DEFROST:
                self.reset()
        elif reading.room - reading.evaporator >= regulation.degrees(_EVAPORATOR_LEAD) - _ROUNDING:
            return self._update_while_colder(now, reading, cooling_from, delay, regulation)
        else:
            self.warm_evaporator = reading.evaporator
            self.is_counting = not reading.is_door_open
            if self.is_counting and self._has_risen(reading.room, delay, regulation):
                return True
        return None

    def hold(self, now: float) -> None:
        """Counts the time since the last update, and stops counting until the next."""
        if self.is_counting:
            self.counted += now - self._updated_at
        self._updated_at = now
        self.is_counting = False
        self._cooling_from = None

    def reset(self) -> None:
        self.counted = 0.0
        self.baseline = None
        self._samples = None

    def _update_while_colder(
        self, now: float, reading: PlantReading, since: _CoolingStart | None, delay: float, regulation: Regulation
    ) -> bool | None:
        """Looks for proof of cooling. Warm air from the door also leaves the evaporator colder, but not falling."""
        assert reading.evaporator is not None
        fall = math.inf if self.warm_evaporator is None else self.warm_evaporator - reading.evaporator
        has_fallen = fall >= regulation.degrees(_EVAPORATOR_FALL)
        if has_fallen or now - self._door_open_at > _AIR_SETTLES_IN:
            self.reset()
        if not has_fallen:
            return None
        if not since or reading.room > since.room:
            since = _CoolingStart(now, reading.room)
        self._cooling_from = since
        return False if now - since.time >= min(delay, _COOLING_SEEN_FOR) else None

    def _has_risen(self, room: float, delay: float, regulation: Regulation) -> bool:
        """Compares the room with how it was a delay ago, so that the peak of a defrost does not hide a later rise."""
        if self._samples is None:
            self._samples = deque()
        if self.baseline is None:
            self.baseline = room
        if not self._samples or self.counted - self._samples[-1].counted >= delay / _SAMPLES:
            self._samples.append(_Sample(self.counted, room))
        while self._samples and self.counted - self._samples[0].counted >= delay:
            self.baseline = min(self.baseline, self._samples.popleft().room)
        smallest_rise = regulation.degrees(_SMALLEST_RISE) * min(1, delay / DEFAULT_PLANT_DELAY)
        return self.counted >= delay - _ROUNDING and room - self.baseline > smallest_rise


@dataclass(slots=True)
class SetpointCheck:
    """Counts the time for which a room that is on has not been at its setpoint."""

    counted: float = 0.0
    _counting_from: float | None = None

    def update(
        self, now: float, reading: PlantReading, swing: tuple[float, float], regulation: Regulation
    ) -> bool | None:
        """Returns True if the setpoint is overdue, False if the room is at it, and otherwise None."""
        self.hold(now)
        if reading.is_in_standby:
            self.counted = 0.0
            return None
        if reading.room <= _satisfied_below(reading, swing, regulation) + _ROUNDING:
            self.counted = 0.0
            return False
        self._counting_from = now
        return True if self.counted >= NOT_REACHED_AFTER else None

    def hold(self, now: float) -> None:
        """Counts the time since the last update, and stops counting until the next."""
        if self._counting_from is not None:
            self.counted += now - self._counting_from
        self._counting_from = None


def _satisfied_below(reading: PlantReading, swing: tuple[float, float], regulation: Regulation) -> float:
    """Returns the temperature up to which a room counts as being at its setpoint.

    In cold weather a room can rest inside its swing for days. A defrost or the door stops the compressor anywhere.
    """
    stops_at, starts_at = swing
    is_resting = not (reading.is_called or reading.is_defrosting or reading.is_door_open)
    return starts_at if is_resting else stops_at + regulation.degrees(_NEAR_SETPOINT)
