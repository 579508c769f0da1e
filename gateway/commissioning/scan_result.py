"""The result of a scan, which grows as the scan goes on."""

from dataclasses import dataclass, field

from gateway.bus.port import is_socket, other_converter_mode
from gateway.bus.timing import Parity
from gateway.profiles.catalog import Catalog
from gateway.requests.messages import AddressClash, ControllerFound
from gateway.translation.phrases import commissioning as phrases
from gateway.translation.phrases import line
from gateway.translation.text import Text
from gateway.translation.translator import english


@dataclass(frozen=True)
class ScannedDevice:
    """A device that has answered the scan."""

    address: int
    identity: dict[str, str] | None
    model: str | None
    kind: Text | None  # This describes the model, if it is known.
    problem: Text | None  # This says why the device has no model.
    pause: float | None  # The device needs this silence before a request, and its profile has less.

    @property
    def pause_advice(self) -> Text | None:
        return phrases.NEEDS_PAUSE(milliseconds=round(1000 * self.pause)) if self.pause else None

    def as_json(self) -> dict[str, object]:
        found: dict[str, object] = {
            "address": self.address,
            "model": self.model,
            "problem": self.problem and english(self.problem),
        }
        found.update(self.identity or {})
        if self.pause:
            found["pause"] = self.pause
        return found


@dataclass
class ScanResult:
    """The devices that a scan has found on a port so far, and the serial settings at which they answer."""

    port: str
    catalog: Catalog
    stop_bits: int = 1
    baud: int | None = None  # This and the parity are set once something has answered.
    parity: Parity | None = None
    devices: list[ScannedDevice] = field(default_factory=list)
    noisy: bool = False

    def add(self, report: ControllerFound | AddressClash) -> ScannedDevice:
        """Adds the device of a report, and returns it."""
        address = report.address
        identity = report.identity if isinstance(report, ControllerFound) else None
        pause = report.pause if isinstance(report, ControllerFound) else None
        profile = self.catalog.for_product(identity["product"]) if identity else None
        if profile and identity:
            kind = phrases.KNOWN_MODEL(name=profile.header.name, model=profile.model, revision=identity["revision"])
            lacking = pause if pause and pause > profile.header.pause else None
            found = ScannedDevice(address, identity, profile.model, kind, None, lacking)
        else:
            problem = phrases.SHARED_ADDRESS() if isinstance(report, AddressClash) else self._why_unknown(identity)
            found = ScannedDevice(address, identity, None, None, problem, pause)
        self.devices = sorted([*self.devices, found], key=lambda device: device.address)
        return found

    @property
    def is_usable(self) -> bool:
        return any(device.model for device in self.devices)

    @property
    def advice(self) -> list[Text]:
        """Returns the advice for a line on which nothing has answered."""
        mode = [other_converter_mode(self.port)] if is_socket(self.port) else []
        if self.noisy:
            return [phrases.ONLY_NOISE(), *mode, line.NOISE_CAUSES()]
        return [phrases.ONLY_SILENCE(), *mode, line.TELENET()]

    def as_json(self) -> dict[str, object]:
        settings: dict[str, object] = {"port": self.port, "baud": self.baud, "parity": self.parity, "noise": self.noisy}
        return settings | {"devices": [device.as_json() for device in self.devices]}

    def _why_unknown(self, identity: dict[str, str] | None) -> Text:
        if not identity:
            return phrases.NOT_IDENTIFIED()
        if identity["vendor"] in {profile.header.vendor for profile in self.catalog.values()}:
            return phrases.UNKNOWN_PRODUCT(product=identity["product"])
        return phrases.OTHER_MAKER(vendor=identity["vendor"], product=identity["product"])
