"""Reads the kernel's list of mounted file systems. No disk is touched, since a share that is down would hang."""

import contextlib
import os
import re
from pathlib import Path
from typing import NamedTuple

_MOUNTINFO = Path("/proc/self/mountinfo")


class Mount(NamedTuple):
    """One mounted file system."""

    folder: Path
    device_number: int
    kind: str
    source: str
    options: str  # These are the file system's own.


def mounts() -> list[Mount]:
    """Returns the mounts in their order, in which a later one covers an earlier one."""
    found = []
    with contextlib.suppress(OSError):
        for line in _MOUNTINFO.read_text(errors="replace").splitlines():
            of_mount, _, of_file_system = line.partition(" - ")
            _, _, device, _, folder, *_ = of_mount.split(" ")
            kind, source, options, *_ = of_file_system.split(" ")
            major, _, minor = device.partition(":")
            device_number = os.makedev(int(major), int(minor))
            found.append(Mount(Path(_unescaped(folder)), device_number, kind, _unescaped(source), options))
    return found


def mount_of(path: Path) -> Mount | None:
    """Returns the mount that holds a path, which need not exist."""
    real = Path(os.path.realpath(path))
    holding = [mount for mount in reversed(mounts()) if real.is_relative_to(mount.folder)]
    return max(holding, key=lambda mount: len(mount.folder.parts), default=None)


def _unescaped(field: str) -> str:
    """Undoes the kernel's octal escapes, such as that of a space."""
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), field)
