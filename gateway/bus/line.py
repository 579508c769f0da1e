"""The task that owns a port: it keeps a session running, and opens the port again whenever it is lost."""

import asyncio
import contextlib
import logging
import time
from collections import deque
from collections.abc import Callable
from functools import partial

from gateway.bus.master import Master
from gateway.bus.port import Port, PortError, PortSettings, open_port
from gateway.bus.session import PortSession, SessionEnd
from gateway.bus.trace import Trace
from gateway.system.faultlog import FaultLog
from gateway.system.tasks import in_thread
from gateway.translation.text import Text
from gateway.translation.translator import english

log = logging.getLogger(__name__)

_REOPEN_DELAYS = (0.2, 0.5, 1.0, 2.0)
_STEADY_AFTER = 5.0  # A port that stayed open so long is tried again at the shortest delay.
_CLOSE_WAIT = 1.0
_STUCK_AFTER = 45.0  # This is above the longest timeout.
# A converter that has closed a connection may need a moment before it takes the next one.
_RECONNECT_DELAYS = (0, 0.02, 0.1, 0.3, 0.6, 1.0)
_RECONNECT_WITHIN = 2.5


class Line:
    """Runs a master on one port, and reports when the port goes down and comes up."""

    def __init__(self, name: str, settings: PortSettings, master: Master) -> None:
        self.settings = settings
        self.master = master
        self.trace = Trace()
        self.problem: Text | None = None  # The problem says why the port cannot be used.
        self.on_down: Callable[[Text], None] = lambda problem: None
        self.on_up: Callable[[], None] = lambda: None
        # This callback comes before and after each opening, and raises PortError if the port is somebody else's.
        self.claim: Callable[[bool], None] = lambda is_open: None
        # This callback comes before the port is closed. Until then, the kernel gives its name to no other device.
        self.on_adapter_lost: Callable[[], None] = lambda: None
        self._progress_at = time.monotonic()
        self._faults = FaultLog(log, name)
        self._session: PortSession | None = None
        master.on_work = self._wake

    @property
    def progress_at(self) -> float:
        return self._session.progress_at if self._session else self._progress_at

    async def run(self) -> None:
        failures = 0
        while True:
            try:
                port = await self.open()
            except PortError as error:
                self._faults.begin("port", str(error), cause=str(error), level=logging.ERROR)
                self._go_down(error.text)
            else:
                if self.problem:
                    self.problem = None
                    self.on_up()
                opened_at = time.monotonic()
                ending = await self.serve(port)
                if time.monotonic() - opened_at >= _STEADY_AFTER:
                    failures = 0
                if not ending.is_converter_silent:  # The controllers behind a silent converter may simply be off.
                    self._faults.begin("port", english(ending.cause))
                if failures >= len(_REOPEN_DELAYS):
                    self._go_down(ending.cause)
            await asyncio.sleep(_REOPEN_DELAYS[min(failures, len(_REOPEN_DELAYS) - 1)])
            failures += 1

    async def open(self) -> Port:
        self._progress_at = time.monotonic()
        self.claim(False)
        opening = in_thread(partial(open_port, self.settings))
        try:
            while not opening.done():  # A slow name lookup must not make the watchdog restart the daemon.
                self._progress_at = time.monotonic()
                await asyncio.wait([opening], timeout=1)
        except asyncio.CancelledError:
            opening.add_done_callback(_close_if_opened)
            raise
        port = opening.result()
        self.claim(True)
        return port

    async def serve(self, port: Port) -> SessionEnd:
        """Runs the line until the port is lost, and returns how its last session ended.

        Many converters close a connection after each reply, or when it is idle. That is no loss: the line connects
        again at once, and the master asks again what it was asking.
        """
        self.master.connected(time.monotonic())
        pattern = _ClosingPattern()
        delays = deque[float]()
        while True:
            ending = await self._run_session(port, pattern.most_replies)
            if not ending.is_closed_by_converter:
                break
            pattern.note(ending)
            if ending.has_worked:
                delays = deque(_RECONNECT_DELAYS)
            reconnected = await self._reconnect(delays)
            if not reconnected:
                break
            port = reconnected
            self.master.reconnected(time.monotonic())
        self.master.disconnected(time.monotonic())
        return ending

    async def _run_session(self, port: Port, most_replies: int | None) -> SessionEnd:
        session = PortSession(self.master, port, self.settings.port, self.trace, most_replies, self._on_first_bytes)
        self._session = session
        try:
            ending = await session.ended
            if ending.is_adapter_lost:
                self.on_adapter_lost()
            return ending
        finally:
            self._session = None
            self._progress_at = time.monotonic()
            session.detach()
            closing = in_thread(port.close)  # Closing a pulled adapter can block for half a minute.
            closing.add_done_callback(lambda done: done.exception())
            await asyncio.wait([closing], timeout=_CLOSE_WAIT)

    async def _reconnect(self, delays: deque[float]) -> Port | None:
        give_up_at = time.monotonic() + _RECONNECT_WITHIN
        while delays and time.monotonic() < give_up_at:
            await asyncio.sleep(delays.popleft())
            with contextlib.suppress(PortError):
                return await self.open()
        return None

    def _go_down(self, problem: Text) -> None:
        self.problem = problem
        self.on_down(problem)

    def _on_first_bytes(self) -> None:
        self._faults.end("port", f"{self.settings.port} works again")

    def _wake(self) -> None:
        if self._session:
            self._session.wake()


def _close_if_opened(opening: asyncio.Future[Port]) -> None:
    if not opening.exception():
        in_thread(opening.result().close)


class _ClosingPattern:
    """Learns after how many replies a converter closes, once two connections in a row have agreed.

    The line then connects anew by itself at that point, so that no request is sent into a connection that is about to
    close. A write that was lost there could not simply be sent again.
    """

    def __init__(self) -> None:
        self.most_replies: int | None = None
        self._last_count = 0

    def note(self, ending: SessionEnd) -> None:
        count = 0 if ending.was_idle else ending.replies
        if count and count == self._last_count:
            self.most_replies = count
        self._last_count = count


def is_stuck(line: Line) -> bool:
    """Returns whether the line has stopped making progress. A line that keeps trying a lost adapter has not."""
    return time.monotonic() - line.progress_at > _STUCK_AFTER
