"""The socket through which the command line reaches a line that the service holds.

It is an abstract Unix socket named after the port. So it is found whatever config or user the command runs
with, it vanishes with the process, and holding it is the only lock that a `socket://` port can have.
One line of JSON asks; lines of JSON answer, the last with `end` or `failure`.
"""

import asyncio
import contextlib
import grp
import hashlib
import json
import os
import pwd
import socket
import struct

from gateway.bus.port import IN_USE, PortError, is_socket, true_name
from gateway.device.bus import Bus
from gateway.service.desk import Answers, Json, serve
from gateway.support.errors import Failure
from gateway.support.tasks import cancel

_LONGEST_LINE = 1024 * 1024
_MOST_CLIENTS = 16
_REQUEST_PATIENCE = 5
_GROUP = "dialout"


def _name(port: str) -> str:
    return f"\0pego-gateway/{hashlib.sha256(true_name(port).encode()).hexdigest()[:32]}"


class ControlServer:
    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self._listener: socket.socket | None = None
        self._name = ""
        self._clients: set[asyncio.Task[None]] = set()
        bus.line.claim = self._claim

    async def close(self) -> None:
        self._release()
        await cancel(*self._clients)

    def _claim(self) -> None:
        """Called before each opening of the port, since a replugged adapter may have another true name."""
        port = self._bus.config.port
        if (name := _name(port)) == self._name:
            return
        self._release()
        listener = socket.socket(socket.AF_UNIX)
        try:
            listener.bind(name)
        except OSError:
            listener.close()
            if is_socket(port):  # a serial port has a lock of its own
                raise PortError(f"{port} {IN_USE}") from None
            return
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
        credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, struct.calcsize("iII"))
        _, uid, _ = struct.unpack("iII", credentials)
        reader, writer = await asyncio.open_unix_connection(sock=connection, limit=_LONGEST_LINE)
        try:
            try:
                async with asyncio.timeout(_REQUEST_PATIENCE):
                    request = json.loads(await reader.readline())
                source = command_line_source(await asyncio.to_thread(_admit, uid))
                async with contextlib.aclosing(serve(self._bus, request, source)) as answers:
                    async for answer in answers:
                        await _send(writer, answer)
                await _send(writer, {"end": True})
            except Failure as failure:
                await _send(writer, {"failure": str(failure)})
            except (ValueError, KeyError, TypeError, RecursionError):
                await _send(writer, {"failure": "the service cannot read this request; restart it after an upgrade"})
        except OSError:
            pass  # the command was stopped
        finally:
            writer.close()


async def _send(writer: asyncio.StreamWriter, message: Json) -> None:
    if writer.is_closing():
        raise ConnectionResetError
    writer.write(json.dumps(message).encode() + b"\n")
    await writer.drain()


def _admit(uid: int) -> int:
    """Whoever could open the port themselves may go through the service."""
    if uid in (0, os.geteuid()):
        return uid
    with contextlib.suppress(KeyError):
        user = pwd.getpwuid(uid)
        if grp.getgrnam(_GROUP).gr_gid in os.getgrouplist(user.pw_name, user.pw_gid):
            return uid
    raise Failure(f"the service admits only root and the group {_GROUP}; use sudo, or join that group")


def command_line_source(uid: int) -> str:
    try:
        return f"command line ({pwd.getpwuid(uid).pw_name})"
    except KeyError:
        return f"command line (user {uid})"


def is_served(port: str) -> bool:
    with socket.socket(socket.AF_UNIX) as probe:
        return probe.connect_ex(_name(port)) == 0


async def ask_service(port: str, request: Json) -> Answers:
    gone = Failure(f"the service that holds {port} has stopped answering; see 'journalctl -u pego-gateway'")
    connection = socket.socket(socket.AF_UNIX)
    if connection.connect_ex(_name(port)):
        connection.close()
        raise gone
    reader, writer = await asyncio.open_unix_connection(sock=connection, limit=_LONGEST_LINE)
    try:
        await _send(writer, request)
        while "end" not in (answer := json.loads(await reader.readline())):
            if "failure" in answer:
                raise Failure(answer["failure"])
            yield answer
    except (OSError, ValueError):
        raise gone from None
    finally:
        writer.close()
