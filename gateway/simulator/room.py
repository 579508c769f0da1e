"""The heat in a simulated room. The model knows no controller.

The goods and the walls change slowly. The air, which the probe measures, swings around them: it follows the
evaporator and the open door within minutes. The figures are fitted to the records of real shops' rooms.
"""

import math
from dataclasses import dataclass

from gateway.notation import HOUR, MINUTE

SURROUNDINGS = 20.0


@dataclass(frozen=True)
class ThermalProperties:
    """The constants of one kind of room. Rates are in degrees an hour, and times are time constants in seconds."""

    leak_time: float = 9 * HOUR  # The goods drift toward the surroundings with this time constant.
    drive: float = -10.0  # The running plant changes the goods at this rate.
    coil_lead: float = -7.0  # The running evaporator, or heater, differs from the goods by so many degrees.
    air_time: float = 6 * MINUTE
    coil_time: float = 3 * MINUTE
    coil_share: float = 0.36  # The air takes on this share of the evaporator's lead.
    defrost_share: float = 0.24  # This share applies in a defrost, when the fans are off.
    blown_share: float = 0.7  # This share applies just after a defrost, when the fans blow its heat into the room.
    door_share: float = 0.25  # The air takes on this share of the surroundings' lead while the door is open.
    door_leak: float = 4.0  # An open door multiplies the leak by this factor.
    defrost_heating: float = 110.0
    defrost_into_goods: float = 0.3  # This rate applies for each degree that the evaporator is warmer.


COLD_ROOM = ThermalProperties()
HEATED_ROOM = ThermalProperties(leak_time=2 * HOUR, drive=60.0, coil_lead=3.0)


class ThermalModel:
    """The temperatures of a room's goods, evaporator coil and air."""

    def __init__(self, temperature: float, properties: ThermalProperties = COLD_ROOM) -> None:
        self.properties = properties
        self.goods = temperature
        self.coil = temperature
        self.is_driven = False  # The compressor or the heater is running.
        self._swing = 0.0

    @property
    def air(self) -> float:
        return self.goods + self._swing

    def hold_at(self, temperature: float) -> None:
        self.goods = temperature
        self._swing = 0.0

    def step(self, seconds: float, *, is_defrosting: bool, is_open: bool) -> None:
        properties = self.properties
        hours = seconds / HOUR
        before = self.goods
        leak = properties.door_leak if is_open else 1
        self.goods = _toward(before, SURROUNDINGS, seconds * leak / properties.leak_time)
        if self.is_driven:
            self.goods += properties.drive * hours
        if is_defrosting:
            self.coil += properties.defrost_heating * hours
            self.goods += properties.defrost_into_goods * (self.coil - self.goods) * hours
        else:
            final_lead = properties.coil_lead if self.is_driven else 0
            self.coil = self.goods + _toward(self.coil - before, final_lead, seconds / properties.coil_time)
        if is_defrosting:
            share = properties.defrost_share
        elif self.coil > self.goods:
            share = properties.blown_share
        else:
            share = properties.coil_share
        swing = share * (self.coil - self.goods)
        if is_open:
            swing += properties.door_share * (SURROUNDINGS - self.goods)
        self._swing = _toward(self._swing, swing, seconds / properties.air_time)


def _toward(value: float, goal: float, time_constants: float) -> float:
    return goal + (value - goal) * math.exp(-time_constants)
