"""Acknowledging from a message: ntfy's button, and the link that other services get. Both carry a signed token."""

import contextlib
from collections.abc import Callable, Iterable, MutableMapping
from typing import Any, NamedTuple

from gateway.delivery import tokens
from gateway.delivery.message import Address
from gateway.problems.answering import Answering, Rejected
from gateway.problems.list import Problems
from gateway.problems.problem import Problem
from gateway.support.clock import Clock
from gateway.words.phrases import messages
from gateway.words.text import Text


class Holder(NamedTuple):
    """Who was given a token."""

    name: str
    language: str


class Buttons:
    def __init__(
        self, stored: MutableMapping[str, Any], problems: Problems, answering: Answering, clock: Clock
    ) -> None:
        self._stored, self._problems, self._answering, self._clock = stored, problems, answering, clock
        self._holders: dict[str, Holder] = {}  # today's recipients, by their addresses' identities

    def admit(self, address: Address, holder: Holder) -> None:
        self._holders[address.identity] = holder

    def token(self, address: Address, alarms: Iterable[int]) -> str:
        return tokens.make_token(self._secret, address.identity, alarms, self._clock.now())

    def read(self, token: str) -> tuple[Holder, list[Problem]]:
        """The token's recipient, and those of its alarms that the list still knows."""
        claim = self._claim(token)
        return self._holders[claim.recipient], [p for p in self._problems if p.event_id and p.event_id in claim.alarms]

    def acknowledge(self, token: str, note: str | None = None) -> list[Problem]:
        """A token counts once. Posting it again, or posting one from before the last acknowledgement, does nothing."""
        issued, ((name, _), alarms) = self._claim(token).issued, self.read(token)
        fresh = [alarm for alarm in alarms if not (alarm.acknowledged and alarm.acknowledged.time >= issued)]
        return [
            p for alarm in fresh for p in self._answering.acknowledge({"alarm": alarm.event_id, "note": note}, name)
        ]

    async def listen(self, address: Address, report: Callable[[Text | None], None]) -> None:
        from gateway.delivery.replies import read_replies  # its HTTP client costs memory that most sites can spare

        async with contextlib.aclosing(read_replies(address, report)) as posted:
            async for token in posted:
                with contextlib.suppress(Rejected):
                    self.acknowledge(token)

    @property
    def _secret(self) -> str:
        if "secret" not in self._stored:
            self._stored["secret"] = tokens.new_secret()
        return str(self._stored["secret"])

    def _claim(self, token: str) -> tokens.Claim:
        if claim := tokens.read_token(self._secret, token, self._holders, self._clock.now()):
            return claim
        raise Rejected("invalid_value", messages.NO_SUCH_TOKEN())
