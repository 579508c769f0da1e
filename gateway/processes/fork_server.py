"""The process behind a `Worker`: `python -m gateway.processes.fork_server MODULE...`.

It imports the modules, and then forks once for each job. A fork starts at once, and all that it imports or allocates
is freed when it ends. The server has no thread, so forking is safe, and it does not import asyncio, to stay small.
"""

import contextlib
import gc
import importlib
import os
import select
import signal
import socket
import sys
import time
from dataclasses import dataclass
from typing import NoReturn

from gateway.processes.framing import END, LONGEST_LINE, pack, pack_error, unpack
from gateway.processes.jobs import JobCall
from gateway.serialization.codec import decode
from gateway.system.logs import log_to_stderr


@dataclass(frozen=True)
class _Fork:
    pid: int
    connection: socket.socket
    exit_pipe: int  # Only the fork holds the other end, so this one closes when the fork ends.


class _ForkServer:
    def __init__(self, link: socket.socket) -> None:
        self._link = link
        self._forks: list[_Fork] = []
        self._poller = select.poll()
        self._poller.register(link, select.POLLIN)

    def serve(self) -> None:
        """Returns when the parent has ended. No job outlives that."""
        try:
            while True:
                ready = {descriptor for descriptor, _ in self._poller.poll()}
                for fork in list(self._forks):
                    if fork.exit_pipe in ready:
                        self._reap(fork)
                    elif fork.connection.fileno() in ready:
                        self._kill(fork)
                if self._link.fileno() in ready and not self._accept():
                    return
        finally:
            for fork in self._forks:
                os.kill(fork.pid, signal.SIGKILL)

    def _accept(self) -> bool:
        """Starts the next job, or returns False if the parent has ended."""
        try:
            _, descriptors, _, _ = socket.recv_fds(self._link, 1, 1)
        except ConnectionError:
            return False
        if not descriptors:
            return False
        connection = socket.socket(fileno=descriptors[0])
        exit_pipe, forks_end = os.pipe()
        pid = os.fork()
        if pid == 0:
            self._become_job(connection)
        os.close(forks_end)
        self._forks.append(_Fork(pid, connection, exit_pipe))
        self._poller.register(connection, select.POLLRDHUP)
        self._poller.register(exit_pipe, select.POLLIN)
        return True

    def _become_job(self, connection: socket.socket) -> NoReturn:
        try:
            # A socket that this fork kept open would hide the end of its owner.
            os.dup2(os.open(os.devnull, os.O_RDONLY), self._link.fileno())
            for other in self._forks:
                other.connection.close()
            time.tzset()
            connection.setblocking(True)
            _run_job(connection)
        finally:
            os._exit(0)

    def _kill(self, fork: _Fork) -> None:
        """Ends a job whose asker has hung up."""
        os.kill(fork.pid, signal.SIGKILL)
        self._poller.unregister(fork.connection)

    def _reap(self, fork: _Fork) -> None:
        os.waitpid(fork.pid, 0)
        self._forks.remove(fork)
        self._poller.unregister(fork.exit_pipe)
        with contextlib.suppress(KeyError):  # `_kill` has unregistered it already.
            self._poller.unregister(fork.connection)
        os.close(fork.exit_pipe)
        fork.connection.close()


def _run_job(connection: socket.socket) -> None:
    _, request = unpack(connection.makefile("rb").readline(LONGEST_LINE))
    call: JobCall = decode(JobCall, request)
    try:
        for result in call.run():
            _send(connection, pack("answer", result))
        _send(connection, END)
    except Exception as error:
        _send(connection, pack_error(error, f"the job {call.name}"))


def _send(connection: socket.socket, line: bytes) -> None:
    try:
        connection.sendall(line)
    except OSError:
        raise SystemExit from None  # The asker has gone.


def main() -> None:
    log_to_stderr()
    for module in sys.argv[1:]:
        importlib.import_module(module)
    gc.freeze()  # A collection in a fork would copy all the pages that it shares with this process.
    with socket.socket(fileno=sys.stdin.fileno()) as link:
        _ForkServer(link).serve()


if __name__ == "__main__":
    main()
