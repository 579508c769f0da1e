"""One request and its answers, on a socket of their own. The asker stops the work by closing its socket."""

import asyncio
import contextlib
import select
import socket
from collections.abc import AsyncGenerator, AsyncIterator, Callable
from typing import TypeVar

from gateway.errors import Failure
from gateway.processes.framing import END, LONGEST_LINE, VersionMismatch, pack, pack_error, unpack, unpack_failure
from gateway.system.tasks import cancel

T = TypeVar("T")

# A server is handed the request as `json.loads` gave it, and yields the answers.
Serve = Callable[[object], AsyncGenerator[object, None]]

_REQUEST_TIMEOUT = 5


class ConnectionLost(Failure):
    """The other process ended before it had answered."""


async def ask(connection: socket.socket, request: object) -> AsyncGenerator[object, None]:
    """Yields each answer as `json.loads` gives it, and raises the other side's `Failure`."""
    reader, writer = await asyncio.open_unix_connection(sock=connection, limit=LONGEST_LINE)
    try:
        await _send(writer, pack("request", request))
        while True:
            kind, content = unpack(await reader.readline())
            if kind == "end":
                return
            if kind != "answer":
                raise unpack_failure(content)
            yield content
    except (OSError, ValueError):
        raise ConnectionLost("the other process has stopped answering") from None
    finally:
        writer.close()


async def only(answers: AsyncIterator[T]) -> T:
    """Returns the answer to a request that has exactly one."""
    (found,) = [each async for each in answers]
    return found


async def answer(connection: socket.socket, serve: Serve) -> None:
    reader, writer = await asyncio.open_unix_connection(sock=connection, limit=LONGEST_LINE)
    try:
        async with asyncio.timeout(_REQUEST_TIMEOUT):
            line = await reader.readline()
        if _has_hung_up(connection):  # The request has waited out a stall, and its asker has been told that it failed.
            return
        work = asyncio.create_task(_work(line, serve, writer))
        hang_up = asyncio.create_task(reader.read(1))
        try:
            await asyncio.wait([work, hang_up], return_when=asyncio.FIRST_COMPLETED)
        finally:
            await cancel(work, hang_up)
    except (OSError, ValueError):
        pass  # The asker has gone, or its request is too long.
    finally:
        writer.close()


def _has_hung_up(connection: socket.socket) -> bool:
    """Asks the kernel, which knows of a hang-up before the event loop has read up to it."""
    if connection.fileno() < 0:
        return True
    poller = select.poll()
    poller.register(connection, select.POLLRDHUP)
    return bool(poller.poll(0))


async def _work(line: bytes, serve: Serve, writer: asyncio.StreamWriter) -> None:
    try:
        async with contextlib.aclosing(serve(_request_in(line))) as answers:
            async for each in answers:
                await _send(writer, pack("answer", each))
        await _send(writer, END)
    except _AskerGone:
        pass
    except Exception as error:
        with contextlib.suppress(_AskerGone):
            await _send(writer, pack_error(error, "the handler of a request"))


def _request_in(line: bytes) -> object:
    try:
        return unpack(line)[1]
    except (ValueError, RecursionError):
        raise VersionMismatch("the request cannot be read") from None


class _AskerGone(ConnectionResetError):
    """Sending has failed. It has its own class, so that a handler's own `OSError` is still reported."""


async def _send(writer: asyncio.StreamWriter, line: bytes) -> None:
    if writer.is_closing():
        raise _AskerGone
    try:
        writer.write(line)
        await writer.drain()
    except OSError:
        raise _AskerGone from None
