"""Trying the targets from the command line."""

import asyncio
import contextlib
import time
from collections.abc import Sequence

from gateway.config.notify import TargetConfig
from gateway.notify.sender import Sender, label
from gateway.notify.wording import Notification
from gateway.support.text import spell_time


async def try_targets(targets: Sequence[TargetConfig], *, send_from: str | None = None) -> dict[str, str | None]:
    """Each target's failure, or None. Without a site to send from, only the URLs are checked."""
    body = f"This is a test, sent on {spell_time(time.time())}. Alarms at {send_from} will reach you this way."
    test = Notification(f"Test from {send_from}", body, "info")
    async with contextlib.aclosing(Sender()) as sender:
        tries = (sender.send(each.url, test) if send_from else sender.check(each.url) for each in targets)
        failures = await asyncio.gather(*tries)
    return {label(number, each.url): failures[number - 1] for number, each in enumerate(targets, 1)}
