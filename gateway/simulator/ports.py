"""Puts a simulated line where a master can reach it: on a pty, or on a TCP port like a converter."""

import asyncio
import contextlib
import fcntl
import os
import socket
import struct
import termios
import time
import tty
from pathlib import Path
from typing import NamedTuple

from gateway.bus import frames, tcp
from gateway.bus.timer import Timer
from gateway.bus.timing import Parity
from gateway.errors import Failure
from gateway.simulator.wire import Wire

# The struct termios2 holds any speed as a plain number. The speed 14400 has no constant.
_TERMIOS2 = struct.Struct("4I20s2I")
_TCGETS2 = 0x802C542A
_TCSETS2 = 0x402C542B
_ANY_SPEED = 0o010000
_TIOCGEXCL = 0x80045440
_CHECK_INTERVAL = 0.1
_CONVERTER_TIMEOUT = 0.3


class SimulatedPort:
    """Moves bytes between a wire and one file descriptor."""

    port: str  # A config names the port by this string.

    def __init__(self, wire: Wire) -> None:
        self.wire = wire
        self.hung = False
        self._loop = asyncio.get_running_loop()
        self._fd: int | None = None
        self._timer = Timer(self._send_due)
        self._send_due()

    def plug(self) -> None:
        raise NotImplementedError

    def unplug(self) -> None:
        self._detach()

    def close(self) -> None:
        self.unplug()
        self._timer.close()

    def _understands_master(self) -> bool:
        return True

    def _bytes_moved(self, *, to_master: bool) -> None:
        pass

    def _to_wire(self, data: bytes, now: float) -> None:
        self.wire.receive(data, now)

    def _from_wire(self, now: float) -> bytes:
        return self.wire.collect(now)

    def _attach(self, fd: int) -> None:
        self._detach()
        self._fd = fd
        self.hung = False
        os.set_blocking(fd, False)
        self._loop.add_reader(fd, self._receive, fd)

    def _detach(self) -> None:
        if self._fd is not None:
            self._loop.remove_reader(self._fd)
            os.close(self._fd)
            self._fd = None

    def _receive(self, fd: int) -> None:
        now = time.monotonic()
        try:
            data = os.read(fd, 4096)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            self._detach()
        elif not self.hung and self._understands_master():
            self._to_wire(data, now)
            self._bytes_moved(to_master=False)
            self._timer.set(min(self.wire.next_time, now + _CHECK_INTERVAL))

    def _send_due(self) -> None:
        now = time.monotonic()
        data = self._from_wire(now)
        if data and self._fd is not None and not self.hung:
            with contextlib.suppress(OSError):  # The write fails if nobody reads.
                os.write(self._fd, data)
            self._bytes_moved(to_master=True)
        self._timer.set(min(self.wire.next_time, now + _CHECK_INTERVAL))


class Pty(SimulatedPort):
    """A pseudo-terminal behind a symlink. Like real controllers, it ignores a master at another speed or parity."""

    def __init__(self, wire: Wire, link: Path, baud: int = 9600, parity: Parity = "none") -> None:
        self._far_end: int | None = None
        self._lock_checked_at = 0.0
        super().__init__(wire)
        self.port = str(link)
        self._link = link
        self._baud = baud
        self._parity = parity
        self.plug()

    def plug(self) -> None:
        if self._far_end is not None:
            return
        try:
            if self._link.is_symlink() and os.readlink(self._link).startswith("/dev/pts/"):
                self._link.unlink()
            near_end, self._far_end = os.openpty()  # The far end stays open here too, so that masters can come and go.
            self._attach(near_end)
            tty.setraw(self._far_end)
            fields = self._settings()
            fields[2] = fields[2] & ~termios.CBAUD | _ANY_SPEED
            if self._parity != "none":
                fields[0] |= termios.INPCK
            if self._parity == "odd":
                fields[2] |= termios.PARODD
            fcntl.ioctl(self._far_end, _TCSETS2, _TERMIOS2.pack(*fields[:5], self._baud, self._baud))
            self._link.symlink_to(os.ttyname(self._far_end))
        except OSError as error:
            raise Failure(f"cannot make {self._link} ({error.strerror}); choose another path") from None

    def unplug(self) -> None:
        super().unplug()
        if self._far_end is not None:
            self._link.unlink(missing_ok=True)
            os.close(self._far_end)
            self._far_end = None

    def _from_wire(self, now: float) -> bytes:
        if self._far_end is not None and now - self._lock_checked_at > _CHECK_INTERVAL and self.wire.next_time > now:
            self._lock_checked_at = now
            # A real port is free again when its killed master's descriptor closes. This pty stays open, so unlock it.
            with contextlib.suppress(OSError):
                if any(fcntl.ioctl(self._far_end, _TIOCGEXCL, bytes(4))):
                    fcntl.flock(self._far_end, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    fcntl.ioctl(self._far_end, termios.TIOCNXCL)
                    fcntl.flock(self._far_end, fcntl.LOCK_UN)
        return super()._from_wire(now)

    def _settings(self) -> list[int]:
        assert self._far_end is not None
        return list(_TERMIOS2.unpack(fcntl.ioctl(self._far_end, _TCGETS2, bytes(_TERMIOS2.size))))

    def _understands_master(self) -> bool:
        input_flags, _, control_flags, *_, baud = self._settings()
        # A pty drops the flag that turns parity on. The one that checks it stays, and stands in for it.
        if control_flags & termios.PARODD:
            parity = "odd"
        elif input_flags & termios.INPCK:
            parity = "even"
        else:
            parity = "none"
        return (baud, parity) == (self._baud, self._parity)


class Converter(SimulatedPort):
    """A transparent RS485-to-Ethernet converter on loopback. The newest connection gets the line."""

    scheme = "socket"

    def __init__(self, wire: Wire, tcp_port: int = 0) -> None:
        # The converter closes this long after a reply, and is deaf meanwhile.
        self.closes_after_reply: float | None = None
        self.closes_when_idle: float | None = None  # The converter closes after so many seconds without a byte.
        self.connections = 0
        self._closing: asyncio.TimerHandle | None = None
        super().__init__(wire)
        self._tcp_port = tcp_port
        self._listener: socket.socket | None = None
        self.plug()
        self.port = f"{self.scheme}://127.0.0.1:{self._tcp_port}"

    def plug(self) -> None:
        if self._listener:
            return
        try:
            self._listener = socket.create_server(("127.0.0.1", self._tcp_port))
        except OSError as error:
            raise Failure(f"cannot listen on port {self._tcp_port} ({error.strerror}); choose another") from None
        self._tcp_port = self._listener.getsockname()[1]
        self._loop.add_reader(self._listener.fileno(), self._accept, self._listener)

    def unplug(self) -> None:
        super().unplug()
        if self._listener:
            self._loop.remove_reader(self._listener.fileno())
            self._listener.close()
            self._listener = None

    def _accept(self, listener: socket.socket) -> None:
        connection, _ = listener.accept()
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._attach(connection.detach())
        self.connections += 1
        self._close_in(self.closes_when_idle)

    def _bytes_moved(self, *, to_master: bool) -> None:
        if to_master and self.closes_after_reply is not None:
            self.hung = True
            self._close_in(self.closes_after_reply)
        else:
            self._close_in(self.closes_when_idle)

    def _close_in(self, seconds: float | None) -> None:
        if self._closing:
            self._closing.cancel()
        self._closing = None if seconds is None else self._loop.call_later(seconds, self._detach)


class _OpenTransaction(NamedTuple):
    id: int
    request: bytes
    deadline: float


class TcpConverter(Converter):
    """A converter in Modbus TCP mode. For a controller that is silent, it answers with exception 0B."""

    scheme = "tcp"

    def __init__(self, wire: Wire, tcp_port: int = 0) -> None:
        self._received = bytearray()
        self._reply = b""
        self._open: _OpenTransaction | None = None
        super().__init__(wire, tcp_port)

    def _to_wire(self, data: bytes, now: float) -> None:
        self._received += data
        self._forward(now)

    def _forward(self, now: float) -> None:
        try:
            found = None if self._open else tcp.take_frame(self._received)
        except ValueError:
            found = None
            self._received.clear()
        if found:
            transaction, request = found
            self._open = _OpenTransaction(transaction, request, now + _CONVERTER_TIMEOUT)
            self._reply = b""
            self.wire.receive(request, max(now, self.wire.free_at))

    def _from_wire(self, now: float) -> bytes:
        self._reply += self.wire.collect(now)
        if not self._open:
            return b""
        transaction, request, deadline = self._open
        if not (frames.has_valid_crc(self._reply) and self._reply[0] == request[0]):
            if now < deadline:
                return b""
            self._reply = frames.add_crc(bytes((request[0], request[1] | frames.EXCEPTION, 0x0B)))
        reply = frames.to_tcp(self._reply, transaction)
        self._open = None
        self._forward(now)
        return reply
