"""Sends requests to the daemon, and checks the replies against their declared types."""

import contextlib
import socket
from collections.abc import AsyncGenerator, Callable
from typing import Any, TypeVar

from gateway.errors import Failure
from gateway.processes import conversation
from gateway.processes.conversation import ConnectionLost, only
from gateway.processes.framing import VersionMismatch
from gateway.requests.messages import Request
from gateway.serialization.codec import DecodeError, decode

R = TypeVar("R")


class Client:
    """Asks whoever handles requests: the daemon in another process, or a router in this one."""

    def __init__(self, send: Callable[[Request[Any]], AsyncGenerator[Any, None]]) -> None:
        self._send = send

    async def ask(self, request: Request[R]) -> R:
        """Returns the reply to a request that has exactly one."""
        return await only(self.stream(request))

    def stream(self, request: Request[R]) -> AsyncGenerator[R, None]:
        """Yields each reply. A caller that may stop early must use `contextlib.aclosing`, which ends the work."""
        return self._send(request)


def remote_client(connect: Callable[[], socket.socket], if_lost: str | None = None) -> Client:
    """Makes a client that opens a conversation for each request. `if_lost` is the message for a lost connection."""

    async def send(request: Request[Any]) -> AsyncGenerator[Any, None]:
        try:
            async with contextlib.aclosing(conversation.ask(connect(), request)) as replies:
                async for reply in replies:
                    yield decode(request.reply_type, reply)
        except DecodeError as error:
            raise VersionMismatch(f"in its reply, {error}") from None
        except ConnectionLost:
            if if_lost:
                raise Failure(if_lost) from None
            raise

    return Client(send)
