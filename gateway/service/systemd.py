"""The notify protocol: a few words in a datagram. Without systemd, nothing is sent."""

import contextlib
import os
import socket
import time


def notify(*words: str, timeout: float = 0) -> None:
    """What is said only once needs `timeout`, in seconds: a busy systemd's queue can be full."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.settimeout(timeout)
            sender.sendto("\n".join(words).encode(), "\0" + address[1:] if address[0] == "@" else address)


def notify_reloading() -> None:
    notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")


def watchdog_interval() -> float | None:
    """How often to feed the watchdog, if it is meant for this process."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    if microseconds.isdecimal() and os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid()):
        return int(microseconds) / 1e6 / 3 or None
    return None
