"""The one protocol between the gateway's processes. A conversation has a socket of its own.

The asker sends one request. Any number of answers follow, and then an end or a failure. The asker stops the work by
closing its socket.
"""

import asyncio
import contextlib
import json
import socket
from collections.abc import AsyncGenerator, Callable
from typing import Any

from gateway.errors import Failure
from gateway.processes.framing import END, LONGEST_LINE, Json, pack, pack_failure, unpack_failure
from gateway.system.tasks import cancel

Answers = AsyncGenerator[Any, None]
Serve = Callable[[Json], Answers]

_REQUEST_TIMEOUT = 5


class ConnectionLost(Failure):
    """The other process ended before it had answered."""


async def ask(connection: socket.socket, request: Json) -> Answers:
    reader, writer = await asyncio.open_unix_connection(sock=connection, limit=LONGEST_LINE)
    try:
        await _send(writer, pack("request", request))
        while "answer" in (message := json.loads(await reader.readline())):
            yield message["answer"]
        if "end" not in message:
            raise unpack_failure(message)
    except (OSError, ValueError, KeyError, TypeError):
        raise ConnectionLost("the other process has stopped answering") from None
    finally:
        writer.close()


async def only(answers: Answers) -> Any:
    """The answer to a request that has just one."""
    (found,) = [each async for each in answers]
    return found


async def answer(connection: socket.socket, serve: Serve) -> None:
    reader, writer = await asyncio.open_unix_connection(sock=connection, limit=LONGEST_LINE)
    try:
        async with asyncio.timeout(_REQUEST_TIMEOUT):
            line = await reader.readline()
        work, hang_up = asyncio.create_task(_work(line, serve, writer)), asyncio.create_task(reader.read(1))
        try:
            await asyncio.wait([work, hang_up], return_when=asyncio.FIRST_COMPLETED)
        finally:
            await cancel(work, hang_up)
        if not work.cancelled():
            work.result()
    except (OSError, ValueError):
        pass  # the asker has gone, or its request is too long
    finally:
        writer.close()


async def _work(line: bytes, serve: Serve, writer: asyncio.StreamWriter) -> None:
    try:
        async with contextlib.aclosing(serve(json.loads(line)["request"])) as answers:
            async for each in answers:
                await _send(writer, pack("answer", each))
        await _send(writer, END)
    except Failure as failure:
        await _send(writer, pack_failure(failure))
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        cause = f"the service cannot read this request ({type(error).__name__}); restart it after an upgrade"
        await _send(writer, pack_failure(Failure(cause)))


async def _send(writer: asyncio.StreamWriter, line: bytes) -> None:
    if writer.is_closing():
        raise ConnectionResetError
    writer.write(line)
    await writer.drain()
