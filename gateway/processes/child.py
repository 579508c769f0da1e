"""Starts a child process, and lets the child and its parent reach each other.

The two share a socket, which is the child's standard input. Either one begins a conversation by passing a new socket
through it. When one of them ends, the other sees the shared socket close. The parent also pings the child on it, and
kills a child that stops answering.
"""

import asyncio
import contextlib
import logging
import os
import signal
import socket
import subprocess
import sys
from dataclasses import dataclass
from functools import partial

from gateway.processes import conversation
from gateway.processes.conversation import ConnectionLost, Serve
from gateway.processes.link import PING, receive_from_parent
from gateway.system.tasks import cancel, in_thread, start_in

log = logging.getLogger(__name__)

# Pings are counted, and not seconds, so that a parent that was itself stalled or suspended kills nobody.
_PING_EVERY = 5.0
_MOST_UNANSWERED = 6
_MOST_UNANSWERED_AT_START = 10  # A slow and busy Pi needs long for the imports.
# The C library would give each thread memory of its own, which the others cannot use again.
_ENVIRONMENT = {"MALLOC_ARENA_MAX": "1"}

# Both values only ever rise, which needs no privilege.
_NICENESS = 5
_OOM_SCORE = 500


@dataclass
class _Running:
    process: subprocess.Popen[bytes]
    link: socket.socket
    ping_timer: asyncio.Handle
    unanswered_pings: int = 0
    has_answered: bool = False


class ChildProcess:
    """Runs `python -m MODULE ARGUMENTS`. The process is started when it is needed, and again after it has ended."""

    def __init__(
        self, module: str, *arguments: str, name: str = "", serve: Serve | None = None, is_silent: bool = False
    ) -> None:
        """The function `serve` answers the child's requests. Set `is_silent` if its libraries may print a secret.

        The log calls the child by its `name`.
        """
        self._name = name or f"the process {module}"
        self._most_unanswered_at_start = _MOST_UNANSWERED_AT_START
        # Without -P, a folder named `gateway` in the working directory would be taken for ours.
        self._command = [sys.executable, "-P", "-m", module, *arguments]
        self._serve = serve
        self._is_silent = is_silent
        self._running: _Running | None = None
        self._exit_status: asyncio.Future[int] | None = None
        self._conversations: set[asyncio.Task[None]] = set()

    @property
    def pid(self) -> int | None:
        return self._running.process.pid if self._running else None

    async def run(self) -> None:
        """Runs a child that should never end, and raises `ConnectionLost` when it does."""
        self.start()
        assert self._exit_status
        try:
            status = await asyncio.shield(self._exit_status)
            raise ConnectionLost(f"its process has ended with status {status}")
        finally:
            await self.aclose()

    def connect(self) -> socket.socket:
        """Begins a conversation with the child."""
        self.start()
        assert self._running
        try:
            return _begin_conversation(self._running.link)
        except OSError as error:
            raise ConnectionLost(f"a process cannot be reached ({error.strerror})") from None

    def start(self) -> None:
        """Starts the child, unless it runs."""
        try:
            self._running = self._running or self._spawn()
        except OSError as error:
            raise ConnectionLost(f"a process cannot be started ({error.strerror})") from None

    def kill(self) -> None:
        """Ends the child and all that it has forked."""
        running = self._running
        exit_status = self._exit_status
        if not (running and exit_status):
            return
        self._running = None
        running.ping_timer.cancel()
        asyncio.get_running_loop().remove_reader(running.link.fileno())
        with contextlib.suppress(ProcessLookupError):
            os.killpg(running.process.pid, signal.SIGKILL)
        running.link.close()
        waiting = in_thread(running.process.wait)
        waiting.add_done_callback(lambda _: exit_status.set_result(waiting.result()))
        waiting.add_done_callback(lambda _: in_thread(partial(_reap_orphans, running.process.pid)))

    async def aclose(self) -> None:
        self.kill()
        await cancel(*self._conversations)
        if self._exit_status:
            await asyncio.wait([self._exit_status])

    def _spawn(self) -> _Running:
        link, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        with theirs:
            # Popen goes straight from vfork to exec, which is safe beside threads. The loop's own call would fork.
            process = subprocess.Popen(
                self._command,
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL if self._is_silent else None,
                env=os.environ | _ENVIRONMENT,
                start_new_session=True,
            )
        _lower_priority(process.pid)
        link.setblocking(False)
        loop = asyncio.get_running_loop()
        self._exit_status = loop.create_future()
        loop.add_reader(link.fileno(), self._on_readable, link)
        return _Running(process, link, loop.call_soon(self._ping))

    def _ping(self) -> None:
        running = self._running
        assert running
        most_unanswered = _MOST_UNANSWERED if running.has_answered else self._most_unanswered_at_start
        if running.unanswered_pings >= most_unanswered:
            seconds = most_unanswered * _PING_EVERY
            log.error("%s has given no sign of life for %.0f s; it is killed and replaced", self._name, seconds)
            if not running.has_answered:
                self._most_unanswered_at_start *= 2  # A machine that is just too slow must get its child in the end.
            self.kill()
            return
        running.unanswered_pings += 1
        with contextlib.suppress(OSError):  # The link is full if the child hangs, and closed if it has ended.
            running.link.send(PING)
        running.ping_timer = asyncio.get_running_loop().call_later(_PING_EVERY, self._ping)

    def _on_readable(self, link: socket.socket) -> None:
        try:
            data, descriptors, _, _ = socket.recv_fds(link, 1, 1)
        except BlockingIOError:
            return
        except OSError:
            self.kill()
            return
        if not data:
            self.kill()
        elif data == PING and self._running:
            self._running.unanswered_pings = 0
            self._running.has_answered = True
            self._most_unanswered_at_start = _MOST_UNANSWERED_AT_START
        for descriptor in descriptors:
            assert self._serve
            start_in(self._conversations, conversation.answer(socket.socket(fileno=descriptor), self._serve))


class ParentProcess:
    """The process that started this one. The running event loop answers its pings."""

    def __init__(self) -> None:
        self._link = socket.socket(fileno=os.dup(sys.stdin.fileno()))
        self._link.setblocking(False)
        asyncio.get_running_loop().add_reader(self._link.fileno(), self._on_readable)

    def connect(self) -> socket.socket:
        """Begins a conversation with the parent."""
        return _begin_conversation(self._link)

    def _on_readable(self) -> None:
        try:
            receive_from_parent(self._link)
        except EOFError:
            asyncio.get_running_loop().remove_reader(self._link.fileno())


def _lower_priority(pid: int) -> None:
    """Makes a child suffer before the polling does, when the processor or the memory runs short."""
    with contextlib.suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, pid, os.getpriority(os.PRIO_PROCESS, 0) + _NICENESS)
    with contextlib.suppress(OSError), open(f"/proc/{pid}/oom_score_adj", "w") as file:
        file.write(str(_OOM_SCORE))


def _reap_orphans(group: int) -> None:
    """Waits for the forks of a killed child. They become ours if we are the first process of a container."""
    with contextlib.suppress(ChildProcessError):
        while True:
            os.waitpid(-group, 0)


def _begin_conversation(link: socket.socket) -> socket.socket:
    ours, theirs = socket.socketpair()
    with theirs:
        try:
            socket.send_fds(link, [b"?"], [theirs.fileno()])
        except OSError as error:
            ours.close()
            raise ConnectionLost(f"the other process takes no request ({error.strerror})") from None
    return ours
