"""Says what a controller holds for a timer's key, and only when that is certain."""

import math
from dataclasses import dataclass

from gateway.alarms.problems.known_settings import KnownSettings
from gateway.device.device import Device
from gateway.device.zeros import START_TAKES
from gateway.profiles.values import Value


@dataclass
class _Doubt:
    """A register of zero that may come from a controller which is starting."""

    since: float
    alive_at: float = math.inf  # A word other than zero was seen at this time, so any start was over.
    read_again_at: float = -math.inf


class HeldValues:
    """A timer ends for good when its value changes, so it needs more certainty than a reading that is shown.

    A controller that starts may answer with zeros, and a single zero looks like a switch that was turned off.
    """

    def __init__(self, known_settings: KnownSettings) -> None:
        self._known_settings = known_settings
        self._doubts: dict[tuple[Device, str], _Doubt] = {}

    def of(self, device: Device, key: str, expected: Value) -> Value:
        """Returns the value, or None while it cannot be told."""
        doubt = self._doubts.pop((device, key), None)
        readings = device.readings
        if not (readings and device.online and self._known_settings.is_accepted(device)):
            return None
        held = readings.values.get(key)
        if held is None or held == expected or not readings.is_zero(key):
            return held
        cache = readings.registers
        registers = readings.profile.points[key].registers
        now = device.clock()
        doubt = self._doubts[device, key] = doubt or _Doubt(now)
        if cache.read_at(registers[0]) > doubt.alive_at:
            return held
        if doubt.alive_at > now and any(
            word and cache.read_at(each) > doubt.since for each, word in cache.words.items()
        ):
            doubt.alive_at = now
            device.read_now(registers)
        elif now >= doubt.read_again_at:
            doubt.read_again_at = now + START_TAKES
            device.read_now()
        return None

    def forget(self, device: Device, key: str) -> None:
        self._doubts.pop((device, key), None)
