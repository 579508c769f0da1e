"""One URL of the config while the gateway runs: its recipients, whether it works, and the warnings if it does not."""

import asyncio

from gateway.alarms.delivery.message import SENT_AT_ONCE_TO_A_URL, Address, retry_wait
from gateway.alarms.delivery.sender import Sender, label
from gateway.alarms.notify.budget import DailyBudget
from gateway.alarms.notify.recipient import Recipient
from gateway.alarms.notify.routing import Routing
from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import NOTIFY_TARGET
from gateway.config.notify import TargetConfig
from gateway.errors import BadInput, Failure
from gateway.system.clock import Clock
from gateway.system.tasks import wait_for_event
from gateway.translation.phrases import common, delivery, messages
from gateway.translation.text import Text

PROBE_EVERY = 600.0
_PROBE_AGAIN_AFTER = (5.0, 10.0, 30.0, 30.0, 30.0, 60.0)
_PROBE_REFUSED_LOGIN_EVERY = 1800.0  # A server may lock an account whose login keeps failing.
_INSPECT_AGAIN_AFTER = 5.0
_REPLY_CHANNEL = "button"  # This part of a target's warning is about its second topic.


class Target:
    """A URL may be listed more than once, and may hold several recipients."""

    def __init__(self, number: int, url: str, routing: Routing, problems: Problems, clock: Clock) -> None:
        self.number = number
        self.url = url
        self.key = f"{NOTIFY_TARGET}_{number}"
        self.configs: list[TargetConfig] = []
        self.recipients: dict[Address, Recipient] = {}
        self.send_slots = asyncio.Semaphore(SENT_AT_ONCE_TO_A_URL)
        self._routing = routing
        self._problems = problems
        self._clock = clock
        self._fault: Text | None = None  # The URL cannot be read, or its server cannot be reached.
        self._is_probed = False
        self._is_probe_wanted = asyncio.Event()

    @property
    def configured_name(self) -> str | None:
        return next((config.name for config in self.configs if config.name), None)

    @property
    def is_tried(self) -> bool:
        """Returns whether the URL has been seen to work or to fail. A probe does not undo a message that failed."""
        recipients = self.recipients.values()
        if self._fault or any(recipient.failure for recipient in recipients):
            return True
        return self._is_probed and not all(recipient.is_unconfirmed for recipient in recipients)

    def name(self, address: Address | None = None) -> Text:
        """Returns the target's name for people. It names the `address` only if the URL has several."""
        address = address if len(self.recipients) > 1 else None
        if not (name := self.configured_name):
            return label(self.number, self.url, address)
        return messages.NAMED_ADDRESS(name=name, address=address.number) if address else common.VERBATIM(words=name)

    async def inspect(self, sender: Sender) -> list[Address]:
        """Returns the URL's addresses, or none if it can never work. Another failure is retried."""
        while True:
            try:
                addresses = await sender.addresses(self.url)
            except Failure as failure:
                self._set_fault(failure.text)
                if isinstance(failure, BadInput):
                    return []
                await asyncio.sleep(_INSPECT_AGAIN_AFTER)
            else:
                return addresses

    async def keep_probing(self, sender: Sender, address: Address, budget: DailyBudget) -> None:
        """Reaches the server now and then, so that a broken way to a person is known before an alarm needs it."""
        failures = 0
        while True:
            self._is_probe_wanted.clear()
            result = await sender.probe(self.url, address)
            failure = result.failure
            if result.quota:
                budget.update(result.quota)
                failure = failure or (delivery.QUOTA_USED() if result.quota.remaining == 0 else None)
            failures = failures + 1 if failure else 0
            if failures != 1:  # One lost connection is worth no warning.
                self._set_fault(failure)
            if result.is_final and failures > 1:
                await asyncio.sleep(_PROBE_REFUSED_LOGIN_EVERY)
            elif failure:
                await asyncio.sleep(retry_wait(_PROBE_AGAIN_AFTER, failures))
            else:
                await asyncio.sleep(_PROBE_AGAIN_AFTER[0])
                await wait_for_event(self._is_probe_wanted, PROBE_EVERY - _PROBE_AGAIN_AFTER[0])

    def on_outcome(self, address: Address, began: float) -> None:
        """Takes note that a message to one address has arrived or failed. A failure counts from when it `began`."""
        self._is_probed = True
        recipient = self.recipients[address]
        if not recipient.failure and self._fault:
            self._set_fault(None)
            return
        if recipient.failures == 1 and len(self.recipients) > 1:
            self.probe_soon()  # If the server hangs, trying every address would take too long to show it.
        self._warn_of(address)
        self._update_routing(began)

    def probe_soon(self) -> None:
        self._is_probe_wanted.set()

    def on_reply_channel(self, address: Address, cause: Text | None) -> None:
        """Takes note of whether a button's topic can be read. If not, the whole server may be down."""
        part = f"{_REPLY_CHANNEL} {address.number}"
        if cause:
            self.probe_soon()
        if cause and self._fault:
            self._problems.drop(None, f"{self.key}/{part}", "removed")
        else:
            self._warn(address, part, cause)

    def _warn(self, address: Address | None, part: str | None, cause: Text | None) -> None:
        text = cause and messages.TARGET_FAILS(target=self.name(address), cause=cause)
        self._problems.warn(self.key, text, part=part)

    def _set_fault(self, fault: Text | None) -> None:
        self._is_probed = True
        self._fault = fault
        if len(self.recipients) != 1:
            self._warn(None, None, fault)
        for address in self.recipients:
            self._warn_of(address)
        self._update_routing(self._clock.now())

    def _warn_of(self, address: Address) -> None:
        outcome = self.recipients[address].failure
        cause = outcome.failure if outcome else None
        if len(self.recipients) == 1:
            self._warn(address, None, cause or self._fault)
        elif self._fault:  # The warning about the whole URL stands for those about its addresses.
            self._problems.drop(None, f"{self.key}/{address.number}", "removed")
        else:
            self._warn(address, str(address.number), cause)

    def _update_routing(self, since: float) -> None:
        is_failing = bool(self._fault) or all(recipient.failure for recipient in self.recipients.values())
        self._routing.set_failing(self.url, is_failing, since)
