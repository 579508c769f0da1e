"""Opening a serial port or a converter's socket. These calls block, so they run in a thread."""

import contextlib
import errno
import grp
import os
import socket
import termios
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal
from urllib.parse import urlsplit

import serial
import serial.rs485

from gateway.bus.timing import Parity
from gateway.support.errors import Failure

Direction = Literal["auto", "rts", "rts_inverted"]

_CONNECT_TIMEOUT = 5
IN_USE = "is in use by another program; stop that one (another gateway, ModemManager, a serial console)"


class PortError(Failure):
    pass


@dataclass(frozen=True)
class PortSettings:
    port: str
    baud: int = 9600
    parity: Parity = "none"
    direction: Direction = "auto"


@dataclass(frozen=True)
class Port:
    fd: int  # does not block
    close: Callable[[], None]


def is_socket(port: str) -> bool:
    return port.lower().startswith("socket://")


def socket_address(port: str) -> tuple[str, int]:
    with contextlib.suppress(ValueError):
        url = urlsplit(port)
        if url.hostname and url.port and url.hostname.encode("idna"):
            return url.hostname, url.port
    raise ValueError("a converter is written socket://host:port, like socket://converter.local:4196")


def true_name(port: str) -> str:
    """The same for all names of one port."""
    return "socket://{}:{}".format(*socket_address(port)) if is_socket(port) else os.path.realpath(port)


def open_port(settings: PortSettings) -> Port:
    return _open_socket(settings.port) if is_socket(settings.port) else _open_serial(settings)


def _open_socket(port: str) -> Port:
    try:
        connection = socket.create_connection(socket_address(port), _CONNECT_TIMEOUT)
    except OSError as error:
        fix = "check the converter's address and port, and that it is a TCP server in transparent mode"
        raise PortError(f"cannot connect to {port} ({error.strerror or error}); {fix}") from None
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection.setblocking(False)
    return Port(connection.fileno(), connection.close)


def _open_serial(settings: PortSettings) -> Port:
    try:
        port = serial.Serial(settings.port, settings.baud, timeout=0, exclusive=True)
    except (OSError, ValueError, termios.error) as error:
        raise PortError(f"{settings.port} {_cause(settings.port, error)}") from None
    try:
        if settings.direction != "auto":
            high = settings.direction == "rts"
            port.rs485_mode = serial.rs485.RS485Settings(rts_level_for_tx=high, rts_level_for_rx=not high)
        _set_parity(port.fileno(), settings.parity)  # last: each of pyserial's setters would undo it
    except (OSError, ValueError, termios.error) as error:
        port.close()
        fix = "use 'direction: auto' with an adapter that turns the line round by itself, and check the parity"
        raise PortError(f"the driver of {settings.port} refuses the settings ({error}); {fix}") from None
    # An FTDI adapter otherwise keeps received bytes for up to 16 ms. Other drivers have no such setting.
    with contextlib.suppress(OSError, ValueError, NotImplementedError):
        port.set_low_latency_mode(True)
    return Port(port.fileno(), port.close)


def _set_parity(fd: int, parity: Parity) -> None:
    """pyserial would send the parity bit but not check it, and fails to set it twice on a pty."""
    if parity != "none":
        attributes = termios.tcgetattr(fd)
        attributes[0] |= termios.INPCK
        attributes[2] |= termios.PARENB | (termios.PARODD if parity == "odd" else 0)
        termios.tcsetattr(fd, termios.TCSANOW, attributes)


def _cause(path: str, error: Exception) -> str:
    number = getattr(error, "errno", None)
    if number in (errno.ENOENT, errno.ENODEV, errno.ENXIO):
        return "does not exist; plug the adapter in, or look up its name with 'pego-gateway scan'"
    if number in (errno.EACCES, errno.EPERM):
        group = "dialout"
        with contextlib.suppress(OSError, KeyError):
            group = grp.getgrgid(gid).gr_name if (gid := os.stat(path).st_gid) else group
        return f"is not permitted to this user; run 'sudo usermod -aG {group} $USER' and log in again"
    if number in (errno.EBUSY, errno.EAGAIN):
        return IN_USE
    return f"cannot be opened as a serial port ({error}); check its name and the speed"
