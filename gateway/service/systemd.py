"""systemd's notify protocol, sd_notify. Without systemd, nothing is sent."""

import contextlib
import os
import socket
import time


def notify(*assignments: str, timeout: float = 0) -> None:
    """Sends one datagram. Give a `timeout` for what is sent only once, because a busy systemd's queue can be full."""
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    if address.startswith("@"):  # This is an abstract socket.
        address = "\0" + address[1:]
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
        sender.settimeout(timeout)
        sender.sendto("\n".join(assignments).encode(), address)


def notify_reloading() -> None:
    notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")


def watchdog_interval() -> float | None:
    """Returns how often to feed the watchdog, or None if there is none for this process."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    if microseconds.isdecimal() and os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid()):
        return int(microseconds) / 1e6 / 3 or None
    return None
