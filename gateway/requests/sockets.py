"""Finds the socket of whoever holds a port, and decides whom to trust at either end of it.

It is an abstract Unix socket, so it is found whatever config or user a command runs with, and it vanishes with its
process. Any user can take any such name. So ours ends in random digits, and is looked up in the kernel's list.
"""

import contextlib
import errno
import grp
import hashlib
import os
import pwd
import socket
import struct
from contextlib import AbstractAsyncContextManager
from pathlib import Path
from typing import Protocol

from gateway.bus.port import true_name
from gateway.config.buses import BusConfig
from gateway.config.loading import SERVICE_USER, Site
from gateway.processes.conversation import ConnectionLost
from gateway.profiles.catalog import Catalog
from gateway.requests.client import Client, remote_client

GROUP = "dialout"
_SO_PEERGROUPS = 59
_LISTENING = "00010000"
_GROUP_READ_WRITE = 0o060


class OpenLine(Protocol):
    """Gives a client for a line, whether a service holds it or not. The service's package has the function."""

    def __call__(
        self, config: BusConfig, catalog: Catalog, site: Site | None = None
    ) -> AbstractAsyncContextManager[Client]: ...


def _prefix(port_name: str) -> str:
    return f"pego-gateway/{hashlib.sha256(port_name.encode()).hexdigest()[:32]}"


def new_name(port_name: str) -> str:
    """Returns a name for the socket of the port that has this canonical name."""
    return f"\0{_prefix(port_name)}/{os.urandom(12).hex()}"


def connect(port: str, also_trusted: int | None = None) -> socket.socket | None:
    """Connects to the process that holds the port, if there is one and it can be trusted."""
    for name in _listening_names(_prefix(true_name(port))):
        connection = socket.socket(socket.AF_UNIX)
        connection.setblocking(False)
        is_connected = connection.connect_ex(f"\0{name}") == 0
        if is_connected and (uid_of(connection) == also_trusted or is_trusted(connection, port)):
            return connection
        connection.close()
    return None


def _listening_names(prefix: str) -> list[str]:
    """Returns the names of the listening abstract sockets that begin so, from the kernel's list."""
    names = []
    for line in Path("/proc/self/net/unix").read_text(errors="replace").splitlines():
        columns = line.split()
        if len(columns) == 8 and columns[3] == _LISTENING and columns[7].startswith(f"@{prefix}"):
            names.append(columns[7].removeprefix("@"))
    return names


def is_served(port: str, also_trusted: int | None = None) -> bool:
    """Returns True if a process of the gateway holds the port."""
    if connection := connect(port, also_trusted):
        connection.close()
    return connection is not None


def service_client(port: str, also_trusted: int | None = None) -> Client:
    """Makes a client for the process that holds the port."""

    def connect_or_fail() -> socket.socket:
        if connection := connect(port, also_trusted):
            return connection
        raise ConnectionLost("nobody holds the port")

    gone = f"the service that holds {port} has stopped answering; see 'journalctl -u pego-gateway'"
    return remote_client(connect_or_fail, if_lost=gone)


def uid_of(connection: socket.socket) -> int:
    return _credentials(connection)[0]


def is_trusted(connection: socket.socket, port: str) -> bool:
    """Returns True if the other end is the service, or could open the port by itself."""
    uid, gid = _credentials(connection)
    groups = {gid, *_groups(connection)}
    users = {0, os.geteuid()}
    allowed_groups = set()
    with contextlib.suppress(KeyError):
        user = pwd.getpwuid(uid)
        groups.update(os.getgrouplist(user.pw_name, user.pw_gid))
    with contextlib.suppress(KeyError):
        users.add(pwd.getpwnam(SERVICE_USER).pw_uid)
    with contextlib.suppress(KeyError):
        allowed_groups.add(grp.getgrnam(GROUP).gr_gid)
    with contextlib.suppress(OSError):
        device = os.stat(port)
        users.add(device.st_uid)
        if device.st_mode & _GROUP_READ_WRITE == _GROUP_READ_WRITE:
            allowed_groups.add(device.st_gid)
    return uid in users or not groups.isdisjoint(allowed_groups)


def _credentials(connection: socket.socket) -> tuple[int, int]:
    _, uid, gid = struct.unpack("iII", connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
    return uid, gid


def _groups(connection: socket.socket) -> list[int]:
    """Returns the groups that the peer really has. systemd and Docker give groups that are in no file."""
    try:
        return list(memoryview(connection.getsockopt(socket.SOL_SOCKET, _SO_PEERGROUPS, 1024)).cast("I"))
    except OSError as error:
        if error.errno not in (errno.ENOPROTOOPT, errno.ERANGE, errno.EOPNOTSUPP):
            raise
        return []
