"""A timer finer than the event loop's millisecond: 3.5 characters are 0.91 ms at 38400 baud."""

import asyncio
import ctypes
import os
import time
from collections.abc import Callable

_LIBC = ctypes.PyDLL(None, use_errno=True)  # PyDLL keeps the GIL, which is safe because these calls never block.
_ABSOLUTE_TIME = 1


class Timer:
    """Calls back at a time of `time.monotonic`. The callback must set the timer again, or close it."""

    def __init__(self, callback: Callable[[], None]) -> None:
        self._loop = asyncio.get_running_loop()
        self._callback = callback
        self._handle: asyncio.TimerHandle | None = None
        self._spec = (ctypes.c_long * 4)()  # This array is a struct itimerspec.
        self._fd = -1
        if hasattr(_LIBC, "timerfd_create"):
            self._fd = _LIBC.timerfd_create(time.CLOCK_MONOTONIC, os.O_NONBLOCK | os.O_CLOEXEC)
        if self._fd >= 0:
            self._loop.add_reader(self._fd, callback)

    def set(self, when: float) -> None:
        if self._fd >= 0:
            # Setting the timer also clears an expiry, so the descriptor needs no read.
            self._spec[2], self._spec[3] = divmod(int(when * 1e9) + 1, 1_000_000_000)
            _LIBC.timerfd_settime(self._fd, _ABSOLUTE_TIME, self._spec, None)
            return
        if self._handle:
            self._handle.cancel()
        self._handle = self._loop.call_later(max(when - time.monotonic(), 0.001), self._callback)

    def close(self) -> None:
        if self._handle:
            self._handle.cancel()
        if self._fd >= 0:
            self._loop.remove_reader(self._fd)
            os.close(self._fd)
            self._fd = -1
