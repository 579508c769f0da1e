"""Hands messages to the sending process, which is started when it is needed, and again if it ends or hangs."""

import asyncio
import logging
import re
from collections import defaultdict
from collections.abc import Awaitable
from dataclasses import dataclass, field
from typing import ParamSpec, TypeVar

from gateway.alarms.delivery import jobs
from gateway.alarms.delivery.common_plugins import common_plugin
from gateway.alarms.delivery.message import (
    SENT_AT_ONCE_TO_A_URL,
    TIMEOUT,
    Address,
    DeliveryOutcome,
    Inspection,
    Notification,
    ProbeResult,
)
from gateway.errors import BadInput, Failure
from gateway.processes.jobs import Job
from gateway.processes.worker import DeadlineExceeded, Worker
from gateway.system.faultlog import FaultLog
from gateway.translation.phrases import delivery as phrases
from gateway.translation.text import Text

log = logging.getLogger(__name__)

P = ParamSpec("P")
R = TypeVar("R")

_NAME = "the sending process"


def label(number: int, url: str, address: Address | None = None) -> Text:
    """Returns the name of a target for people. It has only the URL's scheme, since the rest may be secret.

    Give the `address` only if the URL has several.
    """
    if not (scheme := re.match(r"([a-z0-9]{1,20})://", url.lower())):
        return phrases.TARGET_WITHOUT_SCHEME(number=number)
    if address is None:
        return phrases.TARGET(number=number, scheme=scheme[1])
    return phrases.TARGET_ADDRESS(number=number, scheme=scheme[1], address=address.number)


@dataclass
class _UrlQueue:
    """The messages to one URL take turns."""

    turns: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(SENT_AT_ONCE_TO_A_URL))
    latest: DeliveryOutcome = field(default_factory=DeliveryOutcome)


class Sender:
    """Sends through a worker. Any number of tasks may use it at once, and none waits for another's service."""

    def __init__(self, timeout: float = TIMEOUT) -> None:
        self._worker = Worker(*jobs.PRELOAD, name=_NAME, is_silent=True, has_threads=True)
        self._timeout = timeout
        self._faults = FaultLog(log, _NAME)
        self._queues: defaultdict[str, _UrlQueue] = defaultdict(_UrlQueue)

    async def run(self, job: Job[P, R], /, *args: P.args, **kwargs: P.kwargs) -> R:
        """Runs a job in a thread of the sending process. Each `Failure` that it raises has a text for people."""
        try:
            return await self._worker.run(job, *args, **kwargs)
        except BadInput:
            raise
        except DeadlineExceeded:
            raise Failure(phrases.NO_ANSWER()) from None
        except Failure as failure:
            # Each cause is logged once. The process itself logs nothing, because its libraries may print a secret.
            self._faults.begin(str(failure), str(failure), level=logging.ERROR)
            raise Failure(phrases.SENDER_DOWN()) from None

    async def inspect(self, url: str) -> Inspection:
        """Reads a URL and sends nothing. `BadInput` says that it cannot work; another `Failure` is worth a retry."""
        if not common_plugin(url):
            self._worker.renew_when_idle()
        return await self.run(jobs.inspect_url, url)

    async def addresses(self, url: str) -> list[Address]:
        return (await self.inspect(url)).addresses

    async def send(self, url: str, address: Address, notification: Notification) -> DeliveryOutcome:
        deliver = jobs.deliver_patiently if _may_be_slow(url, address) else jobs.deliver
        queue = self._queues[url]
        before = queue.latest
        async with queue.turns:
            # If the server was out of reach during the wait, hundreds of addresses need not each wait for a timeout.
            if queue.latest is before or not queue.latest.is_unreachable:
                queue.latest = await _outcome_of(self.run(deliver, url, address, notification, self._timeout))
            return queue.latest

    async def probe(self, url: str, address: Address) -> ProbeResult:
        """Reaches the server of a URL, and sends no message."""
        probe = jobs.probe_patiently if _may_be_slow(url, address) else jobs.probe
        try:
            return await self.run(probe, url, address, self._timeout)
        except Failure as failure:
            return ProbeResult(failure.as_text())

    async def call(self, url: str) -> DeliveryOutcome:
        """Fetches a web address, as the heartbeat does."""
        return await _outcome_of(self.run(jobs.call, url, self._timeout))

    async def aclose(self) -> None:
        await self._worker.aclose()


def _may_be_slow(url: str, address: Address) -> bool:
    """Mail has many steps, each of which may be slow. A URL can ask for longer timeouts with `cto` and `rto`."""
    return address.is_mail or bool(re.search(r"[?&;][cr]to=", url, re.IGNORECASE))


async def _outcome_of(sending: Awaitable[DeliveryOutcome]) -> DeliveryOutcome:
    try:
        return await sending
    except Failure as failure:
        return DeliveryOutcome(failure.as_text())
