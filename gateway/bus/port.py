"""Opens a serial port or a converter's socket. These calls block, so they run in a thread."""

import contextlib
import errno
import fcntl
import grp
import os
import pwd
import socket
import termios
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal
from urllib.parse import urlsplit

import serial
import serial.rs485

from gateway.bus.timing import Parity
from gateway.errors import Failure
from gateway.translation.phrases import line as phrases
from gateway.translation.text import Text

Direction = Literal["auto", "rts", "rts_inverted"]

_CONNECT_TIMEOUT = 5
_MODBUS_TCP_PORT = 502


class PortError(Failure):
    """A port cannot be opened or used. Its cause is always a `Text`."""

    text: Text


@dataclass(frozen=True)
class PortSettings:
    """The name of a port, and the settings of its serial line."""

    port: str
    baud: int = 9600
    parity: Parity = "none"
    direction: Direction = "auto"
    stop_bits: int = 1


@dataclass(frozen=True)
class Port:
    """An open serial port or socket."""

    fd: int  # The descriptor is non-blocking.
    close: Callable[[], None]
    # This checks whether another program has changed the port's settings.
    was_altered: Callable[[], bool] = lambda: False


def is_modbus_tcp(port: str) -> bool:
    return port.lower().startswith("tcp://")


def is_socket(port: str) -> bool:
    """Returns whether the port is a network converter, either transparent or Modbus TCP."""
    return port.lower().startswith("socket://") or is_modbus_tcp(port)


def socket_address(port: str) -> tuple[str, int]:
    with contextlib.suppress(ValueError):
        url = urlsplit(port)
        number = _MODBUS_TCP_PORT if url.port is None and is_modbus_tcp(port) else url.port
        if url.hostname and number and url.hostname.encode("idna"):
            return url.hostname, number
    raise ValueError("a converter is written tcp://host:502 for Modbus TCP, or socket://host:port if transparent")


def true_name(port: str) -> str:
    """Returns the canonical name, which is the same for all names of one port."""
    if not is_socket(port):
        return os.path.realpath(port)
    host, number = socket_address(port)
    return f"socket://{host}:{number}"


def true_name_when_unplugged(port: str) -> str:
    """Returns what the canonical name of a serial port will be once udev has removed its link."""
    folder, name = os.path.split(port)
    return os.path.join(os.path.realpath(folder), name)


def other_converter_mode(port: str) -> Text:
    """Returns the advice to try the other mode, a likely fix when nothing answers behind a converter."""
    phrase = phrases.TRY_TRANSPARENT if is_modbus_tcp(port) else phrases.TRY_MODBUS_TCP
    return phrase(where=port.partition("://")[2])


def open_port(settings: PortSettings) -> Port:
    return _open_socket(settings.port) if is_socket(settings.port) else _open_serial(settings)


def _open_socket(port: str) -> Port:
    try:
        connection = socket.create_connection(socket_address(port), _CONNECT_TIMEOUT)
    except OSError as error:
        mode = "Modbus TCP" if is_modbus_tcp(port) else phrases.TRANSPARENT()
        detail = error.strerror or str(error)
        raise PortError(phrases.CONVERTER_UNREACHABLE(port=port, detail=detail, mode=mode)) from None
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection.setblocking(False)
    return Port(connection.fileno(), connection.close)


def _open_serial(settings: PortSettings) -> Port:
    try:
        port = serial.Serial(settings.port, settings.baud, stopbits=settings.stop_bits, timeout=0, exclusive=True)
    except (OSError, ValueError, termios.error) as error:
        raise PortError(_cause(settings.port, error)) from None
    fd = port.fileno()
    try:
        if settings.direction != "auto":
            high = settings.direction == "rts"
            port.rs485_mode = serial.rs485.RS485Settings(rts_level_for_tx=high, rts_level_for_rx=not high)
        _set_parity(fd, settings.parity)  # The parity is set last, because each of pyserial's setters would undo it.
        attributes = termios.tcgetattr(fd)
    except (OSError, ValueError, termios.error) as error:
        port.close()
        raise PortError(phrases.SETTINGS_REFUSED(port=settings.port, detail=str(error))) from None
    # An FTDI adapter otherwise keeps received bytes for up to 16 ms. Other drivers have no such setting.
    with contextlib.suppress(OSError, ValueError, NotImplementedError):
        port.set_low_latency_mode(True)
    # pyserial's lock binds only programs that ask for it. With this, the kernel refuses everybody but root.
    with contextlib.suppress(OSError):
        fcntl.ioctl(fd, termios.TIOCEXCL)

    def close() -> None:
        with contextlib.suppress(OSError):
            fcntl.ioctl(fd, termios.TIOCNXCL)
        port.close()

    def was_altered() -> bool:
        try:
            return termios.tcgetattr(fd) != attributes
        except termios.error:
            return False  # The adapter was unplugged, which the next read shows.

    return Port(fd, close, was_altered)


def _set_parity(fd: int, parity: Parity) -> None:
    """Sets the parity directly. pyserial would not check the parity bit, and fails to set it twice on a pty."""
    if parity != "none":
        attributes = termios.tcgetattr(fd)
        attributes[0] |= termios.INPCK
        attributes[2] |= termios.PARENB | (termios.PARODD if parity == "odd" else 0)
        termios.tcsetattr(fd, termios.TCSANOW, attributes)


def _cause(path: str, error: Exception) -> Text:
    number = getattr(error, "errno", None)
    if number in (errno.ENOENT, errno.ENODEV, errno.ENXIO):
        return phrases.ADAPTER_MISSING(port=path)
    if number == errno.EPERM:
        return phrases.FORBIDDEN(port=path)
    if number == errno.EACCES:
        return why_not_permitted(path, os.geteuid())
    if number in (errno.EBUSY, errno.EAGAIN):
        return phrases.IN_USE(port=path)
    return phrases.NO_SERIAL_PORT(port=path, detail=str(error))


def why_not_permitted(path: str, uid: int) -> Text:
    """Returns the reason why this user may not open the port."""
    user = str(uid)
    group = "root"
    group_has_access = False
    with contextlib.suppress(KeyError):
        user = pwd.getpwuid(uid).pw_name
    with contextlib.suppress(OSError, KeyError):
        found = os.stat(path)
        group = grp.getgrgid(found.st_gid).gr_name
        group_has_access = found.st_mode & 0o060 == 0o060
    # A login prompt gives its terminal to the group tty, and takes that group's right to read it.
    if group == "tty" and not os.path.realpath(path).startswith("/dev/pts/"):
        return phrases.IS_CONSOLE(port=path)
    if group_has_access and group not in ("root", "tty"):
        return phrases.NOT_IN_GROUP(port=path, user=user, group=group)
    return phrases.NO_GROUP(port=path, user=user)
