"""The socket through which the command line reaches a line that the service holds.

Holding the socket is also the only lock that a converter's port can have.
"""

import asyncio
import contextlib
import pwd
import socket

from gateway.bus.port import PortError, is_socket, true_name, true_name_when_unplugged
from gateway.device.bus import Bus
from gateway.errors import Failure
from gateway.processes import conversation
from gateway.requests import sockets
from gateway.requests.sockets import is_served
from gateway.service.router import Caller, Replies, RequestRouter
from gateway.system.tasks import cancel, start_in
from gateway.translation.phrases.line import IN_USE

_MOST_CLIENTS = 16


class ControlServer:
    """Listens on one line's socket, and passes the requests of trusted users to the router."""

    def __init__(self, bus: Bus, router: RequestRouter) -> None:
        self._bus = bus
        self._router = router
        self._port = bus.config.port
        self._listener: socket.socket | None = None
        self._name = ""
        self._clients: set[asyncio.Task[None]] = set()
        bus.line.claim = self._claim
        bus.line.on_adapter_lost = self._on_adapter_lost

    async def close(self) -> None:
        self._release()
        await cancel(*self._clients)

    def _claim(self, is_open: bool) -> None:
        """Takes the port's socket. This precedes each opening, as a replugged adapter may have another name.

        It follows it too, since another process may have had the socket until then.
        """
        if (name := true_name(self._port)) == self._name:
            return
        self._release()
        if not is_open and is_served(self._port):
            if is_socket(self._port):  # A serial port has a lock of its own.
                raise PortError(IN_USE(port=self._port))
            return
        self._listen(name)

    def _on_adapter_lost(self) -> None:
        """Gives up the device's name, since the next adapter may get it. Commands then find us by the link's name."""
        if (name := true_name_when_unplugged(self._port)) != self._name:
            self._release()
            self._listen(name)

    def _listen(self, name: str) -> None:
        listener = socket.socket(socket.AF_UNIX)
        listener.bind(sockets.new_name(name))
        listener.listen()
        listener.setblocking(False)
        self._listener = listener
        self._name = name
        asyncio.get_running_loop().add_reader(listener.fileno(), self._accept, listener)

    def _release(self) -> None:
        if self._listener:
            asyncio.get_running_loop().remove_reader(self._listener.fileno())
            self._listener.close()
        self._listener = None
        self._name = ""

    def _accept(self, listener: socket.socket) -> None:
        with contextlib.suppress(OSError):
            connection, _ = listener.accept()
            if len(self._clients) >= _MOST_CLIENTS:
                connection.close()
                return
            start_in(self._clients, self._serve_client(connection))

    async def _serve_client(self, connection: socket.socket) -> None:
        is_trusted = await asyncio.to_thread(sockets.is_trusted, connection, self._port)
        caller = command_line_caller(sockets.uid_of(connection), self._bus)

        def serve(request: object) -> Replies[object]:
            if not is_trusted:
                raise Failure(
                    f"the service admits only root and the group {sockets.GROUP}; use sudo, or join that group"
                )
            return self._router.serve_json(caller, request)

        await conversation.answer(connection, serve)


def command_line_caller(uid: int, bus: Bus) -> Caller:
    try:
        login = pwd.getpwuid(uid).pw_name
    except KeyError:
        login = f"user {uid}"
    return Caller("command_line", login, bus)
