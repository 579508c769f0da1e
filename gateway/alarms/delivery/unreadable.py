"""Finds the notify URLs that cannot be read. A reload, the last good config and a restore all judge by this."""

import contextlib
from collections.abc import Collection, Sequence
from typing import NamedTuple

from gateway.config.notify import TargetConfig
from gateway.errors import BadInput
from gateway.translation.text import Text

INSPECTION_TIMEOUT = 20.0  # A start, a reload or a restore waits at most so long to learn whether a URL can be read.


class UnreadableUrl(NamedTuple):
    """A target that no message can reach. Neither field shows its URL, which is a secret."""

    label: Text
    cause: Text


async def unreadable_urls(targets: Sequence[TargetConfig], skipped: Collection[str] = ()) -> list[UnreadableUrl]:
    """Sends nothing. Raises a `Failure` if the sending process does not answer."""
    urls = {number: target.url for number, target in enumerate(targets, 1) if target.url not in skipped}
    if not urls:
        return []
    from gateway.alarms.delivery.sender import Sender, label

    found = []
    async with contextlib.aclosing(Sender()) as sender:
        for number, url in urls.items():
            try:
                await sender.addresses(url)
            except BadInput as error:
                found.append(UnreadableUrl(label(number, url), error.as_text()))
    return found
