"""One open port or connection: it moves the master's bytes until the port fails.

Bytes and timers are handled in callbacks, so no turn of the loop lies between deciding and writing.
"""

import asyncio
import os
import select
import time
from collections.abc import Callable
from typing import NamedTuple

from gateway.bus.master import Master
from gateway.bus.port import Port, PortError, is_socket, other_converter_mode
from gateway.bus.timer import Timer
from gateway.bus.trace import Trace
from gateway.translation.phrases import line as phrases
from gateway.translation.text import Text

_READ_SIZE = 1024
# A converter that goes silent looks like a line of dead controllers. Connecting anew costs nothing.
_SILENT_REQUESTS = 3
_SILENT_SECONDS = 5.0
# A converter that refuses a connection closes it at once. One that closes later has a timeout of its own.
_REFUSED_WITHIN = 0.2
_IDLE_AFTER = 1.0


class _ConverterSilent(PortError):
    """A converter keeps its connection open, but has stopped sending anything."""


class SessionEnd(NamedTuple):
    """The reason why a session ended, and how well the session had worked."""

    cause: Text
    is_closed_by_converter: bool  # This is also set if the session closed just before the converter would have.
    is_converter_silent: bool
    is_adapter_lost: bool
    has_worked: bool  # A reply came, or the connection lasted too long to have been refused.
    was_idle: bool
    replies: int


class PortSession:
    """Connects a master to an open port. The future `ended` gets its result when the port fails."""

    def __init__(
        self,
        master: Master,
        port: Port,
        name: str,
        trace: Trace,
        most_replies: int | None,
        on_first_bytes: Callable[[], None],
    ) -> None:
        self._master = master
        self._port = port
        self._fd = port.fd
        self._name = name
        self._trace = trace
        self._most_replies = most_replies
        self._earlier_replies = master.counters.replies
        self._on_first_bytes = on_first_bytes
        self._loop = asyncio.get_running_loop()
        self.ended: asyncio.Future[SessionEnd] = self._loop.create_future()
        self._is_socket = is_socket(name)
        self.progress_at = time.monotonic()
        self._heard_at = self.progress_at
        self._opened_at = self.progress_at
        self._attached = True
        self._timer = Timer(self._on_timer)
        self._timer.set(master.wake_at)
        self._loop.add_reader(port.fd, self._on_readable)

    def wake(self) -> None:
        if self._attached:
            self._timer.set(time.monotonic())

    def detach(self) -> None:
        if self._attached:
            self._attached = False
            self._loop.remove_reader(self._fd)
            self._timer.close()

    @property
    def _replies(self) -> int:
        return self._master.counters.replies - self._earlier_replies

    def _on_readable(self) -> None:
        self._run_step(self._receive)

    def _on_timer(self) -> None:
        self._run_step(self._tick)

    def _run_step(self, step: Callable[[], None]) -> None:
        try:
            step()
        except Exception as error:
            self.detach()
            if self.ended.done():
                return
            if isinstance(error, OSError | PortError):
                self.ended.set_result(self._ending(error))
            else:
                self.ended.set_exception(error)
        else:
            self._timer.set(self._master.wake_at)

    def _ending(self, error: OSError | PortError) -> SessionEnd:
        if isinstance(error, PortError):
            cause = error.text
        elif self._is_socket:
            cause = phrases.CONVERTER_CLOSED(port=self._name, other_mode=other_converter_mode(self._name))
        else:
            cause = phrases.ADAPTER_LOST(port=self._name, detail=error.strerror or str(error))
        now = time.monotonic()
        return SessionEnd(
            cause,
            is_closed_by_converter=self._is_socket and isinstance(error, OSError),
            is_converter_silent=isinstance(error, _ConverterSilent),
            is_adapter_lost=not self._is_socket and isinstance(error, OSError),
            has_worked=self._replies > 0 or now - self._opened_at > _REFUSED_WITHIN,
            was_idle=now - self._heard_at > _IDLE_AFTER,
            replies=self._replies,
        )

    def _receive(self, *, expected: bool = True) -> None:
        try:
            data = os.read(self._fd, _READ_SIZE)
        except BlockingIOError:
            return
        if data:
            if self._heard_at == self._opened_at:
                self._on_first_bytes()
            self.progress_at = time.monotonic()
            self._heard_at = self.progress_at
            self._master.receive(data, self._heard_at)
            self._trace.add(self._heard_at, False, data)
            if self._most_replies and self._replies >= self._most_replies:
                raise OSError("the converter is about to close")
        elif self._is_socket or (expected and _has_hung_up(self._fd)):
            raise OSError("hung up")

    def _tick(self) -> None:
        # After a stall the reply may still be unread. Reading it first avoids a false timeout and a collision.
        self._receive(expected=False)
        master = self._master
        self.progress_at = time.monotonic()
        now = self.progress_at
        if self._is_socket and master.unanswered >= _SILENT_REQUESTS and now - self._heard_at > _SILENT_SECONDS:
            raise _ConverterSilent(phrases.CONVERTER_SILENT(port=self._name))
        if master.unanswered and self._port.was_altered():
            raise PortError(phrases.SETTINGS_ALTERED(port=self._name))
        if frame := master.tick(now):
            try:
                os.write(self._fd, frame)
            finally:
                master.sent(time.monotonic())
                self._trace.add(now, True, frame)


def _has_hung_up(fd: int) -> bool:
    """Asks the kernel for a hang-up. An empty read also happens when the timer's callback took the bytes first."""
    poller = select.poll()
    poller.register(fd, select.POLLIN)
    return any(events & (select.POLLHUP | select.POLLERR) for _, events in poller.poll(0))
