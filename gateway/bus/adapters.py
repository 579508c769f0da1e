"""The serial adapters of this machine, by names that survive a reboot."""

import os
import re
from pathlib import Path
from typing import TypedDict

from gateway.translation.phrases import line as phrases
from gateway.translation.text import Text

_BY_ID = Path("/dev/serial/by-id")
_BY_PATH = Path("/dev/serial/by-path")
_PI_UART = Path("/dev/serial0")
_SYSFS = Path("/sys/class/tty")
_NUMBERED_AT_BOOT = re.compile(r"/dev/tty(USB|ACM)\d+")
_FACTORY_SERIAL = re.compile(r"0*1?")  # CH340 and PL2303 chips have no serial number, and every CP2102 has "0001".


def _has_own_serial(port: str) -> bool:
    name = Path(os.path.realpath(port)).name
    device = (_SYSFS / name / "device").resolve()
    for folder in (device, *device.parents):
        if (folder / "idVendor").exists():
            serial = folder / "serial"
            return serial.exists() and not _FACTORY_SERIAL.fullmatch(serial.read_text(errors="replace").strip())
    return False


def stable_name(port: str) -> str:
    """Returns the adapter's name by its serial number, or by its USB socket if it has no serial number."""
    if Path(port).parent == _BY_PATH:
        return port
    folders = (_BY_ID, _BY_PATH) if _has_own_serial(port) else (_BY_PATH, _BY_ID)
    links = [link for folder in folders for link in sorted(folder.glob("*"))]
    for link in (*links, _PI_UART):
        if os.path.realpath(link) == os.path.realpath(port):
            return str(link)
    return os.path.abspath(port)


def why_unstable(port: str) -> Text | None:
    """Returns the reason why this name can mean another adapter after a reboot, or None if it cannot."""
    is_numbered = _NUMBERED_AT_BOOT.fullmatch(port)
    if not is_numbered and Path(port).parent != _BY_ID:
        return None
    better = stable_name(port)
    if is_numbered and better == port:
        return phrases.NUMBERED_AND_MISSING(port=port)
    if is_numbered:
        return phrases.NUMBERED_AT_BOOT(port=port, better=better)
    if Path(better).parent == _BY_PATH:
        return phrases.NO_SERIAL_NUMBER(port=port, better=better)
    return None


class Adapter(TypedDict):
    """A serial port of this machine."""

    port: str  # This is its stable name.
    device: str
    description: str


def adapters() -> list[Adapter]:
    from serial.tools import list_ports

    return [
        {"port": stable_name(found.device), "device": found.device, "description": found.description}
        for found in sorted(list_ports.comports())
    ]
