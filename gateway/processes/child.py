"""The one way to run a child process, and for a child to reach its parent.

The two share a socket, which is the child's standard input. Either one begins a conversation by passing a new socket
through it. When one of them ends, the other sees that socket close.
"""

import asyncio
import contextlib
import os
import signal
import socket
import subprocess
import sys

from gateway.processes import conversation
from gateway.processes.conversation import Answers, ConnectionLost, Serve
from gateway.processes.framing import Json
from gateway.system.tasks import cancel, in_thread

_NICENESS, _OOM_SCORE = 5, 500  # both only ever rise, which needs no privilege


def _lower_priority(pid: int) -> None:
    """When the processor or the memory runs short, a child suffers before the polling does."""
    with contextlib.suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, pid, os.getpriority(os.PRIO_PROCESS, 0) + _NICENESS)
    with contextlib.suppress(OSError), open(f"/proc/{pid}/oom_score_adj", "w") as file:
        file.write(str(_OOM_SCORE))


def _begin_conversation(link: socket.socket) -> socket.socket:
    ours, theirs = socket.socketpair()
    with theirs:
        try:
            socket.send_fds(link, [b"?"], [theirs.fileno()])
        except OSError as error:
            ours.close()
            raise ConnectionLost(f"the other process takes no request ({error.strerror})") from None
    return ours


class ChildProcess:
    """Runs `python -m MODULE`. It is started when it is first needed, and again after it has ended."""

    def __init__(
        self, module: str, serve: Serve | None = None, *, idle: float | None = None, is_silent: bool = False
    ) -> None:
        """`serve` answers the child's requests. After `idle` seconds without a request the child is ended, to free
        its memory. A child whose libraries may print a secret `is_silent`."""
        self._module, self._serve, self._idle, self._is_silent = module, serve, idle, is_silent
        self._running: tuple[subprocess.Popen[bytes], socket.socket] | None = None
        self._ended: asyncio.Future[int] | None = None
        self._attending: set[asyncio.Task[None]] = set()
        self._asking = 0
        self._idle_timer: asyncio.TimerHandle | None = None

    def start(self) -> socket.socket:
        if self._running is None:
            link, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
            with theirs:
                # Popen goes straight from vfork to exec, which is safe beside threads. The loop's own call forks.
                # -P: a folder named `gateway` in the working directory must not be taken for ours.
                process = subprocess.Popen(
                    [sys.executable, "-P", "-m", self._module],
                    stdin=theirs.fileno(),
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL if self._is_silent else None,
                    start_new_session=True,
                )
            _lower_priority(process.pid)
            link.setblocking(False)
            loop = asyncio.get_running_loop()
            self._running, self._ended = (process, link), loop.create_future()
            loop.add_reader(link.fileno(), self._on_readable, link)
        return self._running[1]

    async def run(self) -> None:
        """For a child that should never end. Raises `ConnectionLost` when it does."""
        self.start()
        assert self._ended
        try:
            raise ConnectionLost(f"its process has ended with status {await asyncio.shield(self._ended)}")
        finally:
            await self.aclose()

    async def ask(self, request: Json) -> Answers:
        """Use it within `contextlib.aclosing` if you may stop early: closing it ends the child's work."""
        if self._idle_timer:
            self._idle_timer.cancel()
        self._asking += 1
        try:
            try:
                connection = _begin_conversation(self.start())
            except OSError as error:
                raise ConnectionLost(f"a process cannot be started ({error.strerror})") from None
            async with contextlib.aclosing(conversation.ask(connection, request)) as answers:
                async for answer in answers:
                    yield answer
        finally:
            self._asking -= 1
            if self._idle is not None and not self._asking:
                self._idle_timer = asyncio.get_running_loop().call_later(self._idle, self._end)

    async def aclose(self) -> None:
        self._end()
        await cancel(*self._attending)
        if self._ended:
            await asyncio.wait([self._ended])

    def _on_readable(self, link: socket.socket) -> None:
        try:
            data, descriptors, _, _ = socket.recv_fds(link, 1, 1)
        except BlockingIOError:
            return
        except OSError:
            data, descriptors = b"", []
        if not data:
            self._end()
        for descriptor in descriptors:
            assert self._serve
            task = asyncio.create_task(conversation.answer(socket.socket(fileno=descriptor), self._serve))
            self._attending.add(task)
            task.add_done_callback(self._attended)

    def _attended(self, task: asyncio.Task[None]) -> None:
        self._attending.discard(task)
        if not task.cancelled() and (error := task.exception()) and self._ended and not self._ended.done():
            self._ended.set_exception(error)  # `run` raises it, so its caller sees this crash too

    def _end(self) -> None:
        if self._running and (ended := self._ended):
            (process, link), self._running = self._running, None
            asyncio.get_running_loop().remove_reader(link.fileno())
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)  # its jobs too
            link.close()
            waiting = in_thread(process.wait)
            waiting.add_done_callback(lambda _: None if ended.done() else ended.set_result(waiting.result()))


class ParentProcess:
    """The process that started this one."""

    def __init__(self) -> None:
        self._link = socket.socket(fileno=os.dup(sys.stdin.fileno()))
        self._link.setblocking(False)

    async def ask(self, request: Json) -> Answers:
        async with contextlib.aclosing(conversation.ask(_begin_conversation(self._link), request)) as answers:
            async for answer in answers:
                yield answer

    async def ended(self) -> None:
        with contextlib.suppress(OSError):
            await asyncio.get_running_loop().sock_recv(self._link, 1)
