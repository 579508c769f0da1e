"""A child process that does each request as a job, in a fork of itself.

The fork has all that was imported before, so it starts at once, and what it imports or allocates later is freed with
it. The serving process has no thread, so forking it is safe. It does not import asyncio, to stay small.
"""

import contextlib
import gc
import json
import os
import signal
import socket
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterable
from typing import Any, NoReturn

from gateway.errors import Failure
from gateway.processes.framing import END, LONGEST_LINE, Json, pack, pack_failure

Job = Callable[[Json], Iterable[Any]]


def serve_jobs(do: Job) -> None:
    """`do` yields the answers to one request. It returns when the parent has ended."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # the kernel then clears ended jobs away
    gc.freeze()  # a collection in a job would copy all the shared pages
    with socket.socket(fileno=sys.stdin.fileno()) as link, contextlib.suppress(ConnectionError):
        while descriptors := socket.recv_fds(link, 1, 1)[1]:
            with socket.socket(fileno=descriptors[0]) as connection:
                if os.fork() == 0:
                    os.dup2(os.open(os.devnull, os.O_RDONLY), link.fileno())
                    _do_and_exit(do, connection)


def _do_and_exit(do: Job, connection: socket.socket) -> NoReturn:
    try:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        time.tzset()
        connection.setblocking(True)
        request = json.loads(connection.makefile("rb").readline(LONGEST_LINE))["request"]
        threading.Thread(target=_exit_with_the_asker, args=(connection,), daemon=True).start()
        try:
            for answer in do(request):
                connection.sendall(pack("answer", answer))
            connection.sendall(END)
        except Failure as failure:
            connection.sendall(pack_failure(failure))
        except BrokenPipeError:
            pass  # the asker has gone
        except Exception as error:
            traceback.print_exc()
            connection.sendall(pack_failure(Failure(f"the job has crashed ({type(error).__name__}); see the log")))
    finally:
        os._exit(0)


def _exit_with_the_asker(connection: socket.socket) -> NoReturn:
    """So a deadline ends a job whatever it is doing."""
    with contextlib.suppress(OSError):
        connection.recv(1)
    os._exit(0)
