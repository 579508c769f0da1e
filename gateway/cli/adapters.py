"""The serial adapters of this machine, by names that survive a reboot."""

import os
from pathlib import Path

from serial.tools import list_ports

_BY_ID, _BY_PATH, _PI_UART = Path("/dev/serial/by-id"), Path("/dev/serial/by-path"), Path("/dev/serial0")


def stable_name(port: str, folders: tuple[Path, ...] = (_BY_ID, _BY_PATH)) -> str:
    """`/dev/ttyUSB0` can be another adapter tomorrow."""
    if any(Path(port).parent == folder for folder in folders):
        return port
    for link in (*(link for folder in folders for link in sorted(folder.glob("*"))), _PI_UART):
        if os.path.realpath(link) == os.path.realpath(port):
            return str(link)
    return os.path.abspath(port)


def adapters() -> list[dict[str, str]]:
    return [
        {"port": stable_name(found.device), "device": found.device, "description": found.description}
        for found in sorted(list_ports.comports())
    ]
