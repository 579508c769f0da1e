"""Calls an outside service while all is well, so that it raises the alarm when the gateway cannot."""

import asyncio
import logging
from collections.abc import Callable

from gateway.alarms.delivery.sender import Sender
from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import HEARTBEAT
from gateway.config.notify import HeartbeatConfig
from gateway.system.faultlog import FaultLog
from gateway.translation.phrases import messages

log = logging.getLogger(__name__)

_RETRY_AFTER = 30.0


async def beat(config: HeartbeatConfig, sender: Sender, problems: Problems, why_not: Callable[[], str | None]) -> None:
    """Calls the URL at each interval, unless `why_not` gives a reason to stay silent."""
    faults = FaultLog(log, "heartbeat")
    clock = asyncio.get_running_loop().time
    while True:
        due = clock() + config.interval
        is_missed = True
        if why := why_not():
            faults.begin("stopped", f"it is held back, because {why}", cause=why)
        else:
            faults.end("stopped", "it goes on")
            failure = (await sender.call(config.url)).failure
            problems.warn(HEARTBEAT, failure and messages.HEARTBEAT_FAILS(cause=failure))
            is_missed = failure is not None
        await asyncio.sleep(min(due - clock(), _RETRY_AFTER if is_missed else config.interval))
