"""Acknowledges alarms from a message: by ntfy's button, or the link that other services get. Both carry a token."""

import contextlib
from collections.abc import Callable, Iterable
from typing import NamedTuple

from gateway.alarms.delivery import tokens
from gateway.alarms.delivery.message import Address
from gateway.alarms.notify.log import NOTIFICATION_LOG, entry_name
from gateway.alarms.problems.actions import ActionRejected, AlarmActions
from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import Problem, TokenOutcome
from gateway.serialization.state import OpenState, StateKind
from gateway.system.clock import Clock
from gateway.translation.phrases import messages
from gateway.translation.text import Text

# The key that signs the tokens is the one entry, named "secret".
TOKEN_SECRET = StateKind[str]("tokens", str)


class TokenHolder(NamedTuple):
    """The recipient who was given a token."""

    name: str
    language: str


class TokenReading(NamedTuple):
    """What a token stands for at present."""

    holder: TokenHolder
    alarms: list[Problem]  # The list still knows these of its alarms.
    unanswered: list[Problem]  # The token can still acknowledge these.


class Buttons:
    """Makes the signed tokens, and acknowledges the alarms of those that come back."""

    def __init__(self, open_state: OpenState, problems: Problems, alarm_actions: AlarmActions, clock: Clock) -> None:
        self._stored = open_state(TOKEN_SECRET)
        self._log_entries = open_state(NOTIFICATION_LOG)
        self._problems = problems
        self._alarm_actions = alarm_actions
        self._clock = clock
        self._holders: dict[str, TokenHolder] = {}  # The configured recipients are named by their identities.

    def admit(self, address: Address, holder: TokenHolder) -> None:
        """Accepts the tokens of this address, and acknowledges in the holder's name."""
        self._holders[address.identity] = holder

    def token(self, address: Address, alarms: Iterable[int]) -> str:
        return tokens.make_token(self._secret, address.identity, alarms, self._clock.now())

    def read(self, token: str) -> TokenReading:
        """Returns the token's recipient and alarms.

        A token counts once. Posting it again, or posting one from before the last acknowledgement, does nothing.
        """
        claim = self._claim(token)
        alarms = [problem for problem in self._problems if self._is_claimed(problem, claim)]
        unanswered = [alarm for alarm in alarms if (alarm.last_acknowledged_at or 0) < claim.issued]
        return TokenReading(self._holders[claim.recipient], alarms, unanswered)

    def acknowledge(self, token: str, note: str | None = None, by: str | None = None) -> TokenOutcome:
        """Acknowledges what the token still can, and adds the note to its other alarms. `by` replaces the holder."""
        holder, alarms, unanswered = self.read(token)
        name = by or holder.name
        has_note = bool(note and note.strip())
        is_note_saved = has_note and bool(alarms)
        for alarm in alarms:
            if alarm in unanswered:
                self._alarm_actions.acknowledge({"alarm": alarm.event_id, "note": note}, name)
            elif has_note:
                is_note_saved &= self._alarm_actions.add_note(alarm, note, name)
        return TokenOutcome(len(unanswered), is_note_saved)

    async def listen(self, address: Address, report: Callable[[Text | None], None]) -> None:
        """Acknowledges the tokens that the address's button posts, for ever."""
        # Its HTTP client costs memory that most sites can spare.
        from gateway.alarms.delivery.replies import read_replies

        async with contextlib.aclosing(read_replies(address, report)) as posted:
            async for token in posted:
                with contextlib.suppress(ActionRejected):
                    self.acknowledge(token)

    @property
    def _secret(self) -> str:
        if "secret" not in self._stored:
            self._stored["secret"] = tokens.new_secret()
        return self._stored["secret"]

    def _is_claimed(self, problem: Problem, claim: tokens.Claim) -> bool:
        """Checks if a token names this occurrence, or an earlier one whose end its recipient has not been told."""
        if not problem.event_id:
            return False
        entry = self._log_entries.get(entry_name(claim.recipient, problem.matter))
        counts = entry.counts.get(problem.condition.name) if entry else None
        return problem.event_id in claim.alarms or (counts is not None and counts.first_alarm in claim.alarms)

    def _claim(self, token: str) -> tokens.Claim:
        if claim := tokens.read_token(self._secret, token, self._holders, self._clock.now()):
            return claim
        raise ActionRejected("invalid_value", messages.NO_SUCH_TOKEN())
