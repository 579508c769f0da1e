"""Tells a fall of a room's temperature from a change of its calibration, which is polled far less often."""

from gateway.device.device import Device

_READ_TIMEOUT = 10.0  # A calibration that cannot be read must not keep a problem active for ever.


class CalibrationCheck:
    """Has a measurement and its calibration read afresh before a problem about the measurement ends."""

    def __init__(self) -> None:
        self._asked_at: dict[tuple[Device, str], float] = {}  # The key is the device and the problem's name.

    @property
    def waiting(self) -> set[Device]:
        """Returns the devices that must be looked at again, since a read that changes nothing calls no observer."""
        return {device for device, _ in self._asked_at}

    def is_done(self, device: Device, name: str, measurement: str) -> bool:
        """Asks for the read at the first call. Returns whether it has been made since, or is not needed."""
        readings = device.readings
        thermostat = readings.profile.header.thermostat if readings else None
        if not (readings and thermostat and thermostat.calibration and measurement == thermostat.temperature):
            return True
        points = readings.profile.points
        registers = [*points[measurement].registers, *points[thermostat.calibration].registers]
        if (device, name) not in self._asked_at:
            self._asked_at[device, name] = device.clock()
            device.read_now(registers)
        asked_at = self._asked_at[device, name]
        is_read = all(readings.registers.read_at(register) > asked_at for register in registers)
        return is_read or device.clock() - asked_at > _READ_TIMEOUT

    def forget_old_reads(self) -> None:
        """Forgets the reads that are too old to speak for a later end. Call it at every tick."""
        for (device, name), asked_at in list(self._asked_at.items()):
            if device.clock() - asked_at > 3 * _READ_TIMEOUT:
                del self._asked_at[device, name]

    def forget(self, device: Device, name: str) -> None:
        """Forgets a read, because its problem has ended or holds again."""
        self._asked_at.pop((device, name), None)
