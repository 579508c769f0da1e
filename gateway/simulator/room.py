"""The heat in a simulated room. It knows no controller.

The goods and the walls change slowly. The air, which the probe measures, swings around them: it follows the
evaporator and the open door within minutes. The figures are fitted to the records of real shops' rooms.
"""

import math
from dataclasses import dataclass

SURROUNDINGS = 20.0
_MINUTE = 60
_HOUR = 3600


@dataclass(frozen=True)
class Build:
    """Rates are in degrees an hour, and times are time constants in seconds."""

    leak_time: float = 9 * _HOUR  # of the drift toward the surroundings
    drive: float = -10.0  # what the running plant does to the goods
    coil_lead: float = -7.0  # how far the running evaporator, or heater, is from the goods
    air_time: float = 6 * _MINUTE
    coil_time: float = 3 * _MINUTE
    coil_share: float = 0.36  # of the evaporator's lead, what the air takes on
    defrost_share: float = 0.24  # the same in a defrost, when the fans stand still
    blown_share: float = 0.7  # the same just after it, when they blow its heat into the room
    door_share: float = 0.25  # the same for the surroundings, while the door is open
    door_leak: float = 4.0  # times the leak with the door closed
    defrost_heating: float = 110.0
    defrost_into_goods: float = 0.3  # for each degree that the evaporator is warmer


COLD_ROOM = Build()
HEATED_ROOM = Build(leak_time=2 * _HOUR, drive=60.0, coil_lead=3.0)


class ThermalModel:
    def __init__(self, temperature: float, build: Build = COLD_ROOM) -> None:
        self.build = build
        self.goods = temperature
        self.coil = temperature
        self.is_driven = False  # by the compressor, or by the heater
        self._swing = 0.0

    @property
    def air(self) -> float:
        return self.goods + self._swing

    def hold_at(self, temperature: float) -> None:
        self.goods = temperature
        self._swing = 0.0

    def step(self, seconds: float, *, is_defrosting: bool, is_open: bool) -> None:
        build = self.build
        hours = seconds / _HOUR
        before = self.goods
        self.goods = _toward(before, SURROUNDINGS, seconds * (build.door_leak if is_open else 1) / build.leak_time)
        if self.is_driven:
            self.goods += build.drive * hours
        if is_defrosting:
            self.coil += build.defrost_heating * hours
            self.goods += build.defrost_into_goods * (self.coil - self.goods) * hours
        else:
            lead = _toward(self.coil - before, build.coil_lead if self.is_driven else 0, seconds / build.coil_time)
            self.coil = self.goods + lead
        share = build.blown_share if self.coil > self.goods else build.coil_share
        swing = (build.defrost_share if is_defrosting else share) * (self.coil - self.goods)
        if is_open:
            swing += build.door_share * (SURROUNDINGS - self.goods)
        self._swing = _toward(self._swing, swing, seconds / build.air_time)


def _toward(value: float, goal: float, time_constants: float) -> float:
    return goal + (value - goal) * math.exp(-time_constants)
