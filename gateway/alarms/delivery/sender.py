"""Handing messages to the sending process, which is started when it is needed, and again if it ends."""

import asyncio
import re
from dataclasses import asdict
from typing import Any

from gateway.alarms.delivery.message import TIMEOUT, Address, DeliveryOutcome, Inspection, Notification
from gateway.errors import BadInput, Failure
from gateway.processes.child import ChildProcess
from gateway.processes.conversation import only
from gateway.processes.framing import Json
from gateway.translation.phrases import delivery as words
from gateway.translation.text import Text

_START_TIMEOUT = 60.0  # for the process to start on a slow and busy Pi
_EXCHANGES = 2  # some services log in before they send
_INSPECTED_AT_ONCE = 2  # one that must search for its plugin takes much memory


def label(number: int, url: str, address: int | Address | None = None) -> Text:
    """How a target is named to people. Of its URL, only the scheme is no secret.

    Give the `address` only if the URL has several.
    """
    if not (scheme := re.match(r"([a-z0-9]{1,20})://", url.lower())):
        return words.TARGET_WITHOUT_SCHEME(number=number)
    if address is None:
        return words.TARGET(number=number, scheme=scheme[1])
    within = address.number if isinstance(address, Address) else address
    return words.TARGET_ADDRESS(number=number, scheme=scheme[1], address=within)


class Sender:
    """Any number of tasks may use it at once, and none waits for another's service."""

    def __init__(self, timeout: float = TIMEOUT) -> None:
        self._child = ChildProcess("gateway.alarms.delivery.server", is_silent=True)
        self._timeout = timeout
        self._inspecting = asyncio.Semaphore(_INSPECTED_AT_ONCE)

    async def inspect(self, url: str) -> Inspection:
        """It sends nothing. `BadInput` says that the URL cannot work; another `Failure` is worth a retry."""
        async with self._inspecting:
            try:
                answer = await self._ask({"op": "inspect", "url": url}, _START_TIMEOUT)
            except TimeoutError:
                await self._child.aclose()
                raise Failure(words.SENDER_DOWN()) from None
        return Inspection([Address.from_json(each) for each in answer["addresses"]], answer["warning"])

    async def addresses(self, url: str) -> list[Address]:
        return (await self.inspect(url)).addresses

    async def send(self, url: str, address: Address, notification: Notification) -> DeliveryOutcome:
        request = {"op": "send", "url": url, "address": asdict(address), "notification": asdict(notification)}
        return await self._outcome(request)

    async def call(self, url: str) -> DeliveryOutcome:
        """Fetch a web address, as the heartbeat does."""
        return await self._outcome({"op": "call", "url": url})

    async def aclose(self) -> None:
        await self._child.aclose()

    async def _outcome(self, request: Json) -> DeliveryOutcome:
        deadline = _START_TIMEOUT + _EXCHANGES * self._timeout
        try:
            return DeliveryOutcome(**await self._ask(request | {"timeout": self._timeout}, deadline))
        except TimeoutError:
            return DeliveryOutcome(words.NO_ANSWER())
        except Failure as failure:
            return DeliveryOutcome(failure.text)

    async def _ask(self, request: Json, seconds: float) -> Any:
        try:
            async with asyncio.timeout(seconds):
                return await only(self._child.ask(request))
        except BadInput:
            raise
        except Failure:
            raise Failure(words.SENDER_DOWN()) from None
