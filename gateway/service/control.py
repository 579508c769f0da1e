"""The socket through which the command line reaches a line that the service holds.

Holding the socket is also the only lock that a converter's port can have.
"""

import asyncio
import contextlib
import pwd
import socket

from gateway.bus.port import PortError, is_socket, true_name
from gateway.device.bus import Bus
from gateway.errors import Failure
from gateway.processes import conversation
from gateway.processes.conversation import Answers, ConnectionLost
from gateway.processes.framing import Json
from gateway.requests import peers
from gateway.service.router import RequestRouter
from gateway.system.tasks import cancel
from gateway.translation.phrases.line import IN_USE

_MOST_CLIENTS = 16


class ControlServer:
    def __init__(self, bus: Bus, door: RequestRouter) -> None:
        self._bus, self._door, self._port = bus, door, bus.config.port
        self._listener: socket.socket | None = None
        self._name = ""
        self._clients: set[asyncio.Task[None]] = set()
        bus.line.claim = self._claim

    async def close(self) -> None:
        self._release()
        await cancel(*self._clients)

    def _claim(self) -> None:
        """Called before each opening of the port, since a replugged adapter may have another true name."""
        if (name := true_name(self._port)) == self._name:
            return
        self._release()
        if is_served(self._port):
            if is_socket(self._port):  # a serial port has a lock of its own
                raise PortError(IN_USE(port=self._port))
            return
        listener = socket.socket(socket.AF_UNIX)
        listener.bind(peers.new_name(self._port))
        listener.listen()
        listener.setblocking(False)
        self._listener, self._name = listener, name
        asyncio.get_running_loop().add_reader(listener.fileno(), self._accept, listener)

    def _release(self) -> None:
        if self._listener:
            asyncio.get_running_loop().remove_reader(self._listener.fileno())
            self._listener.close()
        self._listener, self._name = None, ""

    def _accept(self, listener: socket.socket) -> None:
        with contextlib.suppress(OSError):
            connection, _ = listener.accept()
            if len(self._clients) >= _MOST_CLIENTS:
                connection.close()
                return
            task = asyncio.create_task(self._attend(connection))
            self._clients.add(task)
            task.add_done_callback(self._clients.discard)

    async def _attend(self, connection: socket.socket) -> None:
        is_trusted = await asyncio.to_thread(peers.is_trusted, connection, self._port)
        uid = peers.uid_of(connection)
        source, login = command_line_source(uid), _login(uid)

        def serve(request: Json) -> Answers:
            if not is_trusted:
                raise Failure(f"the service admits only root and the group {peers.GROUP}; use sudo, or join that group")
            if request.get("op") in ("acknowledge", "pause") and not request.get("by"):
                request = request | {"by": login}  # a name reads the same in every language
            return self._door.serve(request, source, self._bus)

        await conversation.answer(connection, serve)


def command_line_source(uid: int) -> str:
    return f"command line ({_login(uid)})"


def _login(uid: int) -> str:
    try:
        return pwd.getpwuid(uid).pw_name
    except KeyError:
        return f"user {uid}"


def is_served(port: str, also_trusted: int | None = None) -> bool:
    if connection := peers.connect(port, also_trusted):
        connection.close()
    return connection is not None


async def ask_service(port: str, request: Json, also_trusted: int | None = None) -> Answers:
    gone = Failure(f"the service that holds {port} has stopped answering; see 'journalctl -u pego-gateway'")
    if not (connection := peers.connect(port, also_trusted)):
        raise gone
    try:
        async with contextlib.aclosing(conversation.ask(connection, request)) as answers:
            async for answer in answers:
                yield answer
    except ConnectionLost:
        raise gone from None
