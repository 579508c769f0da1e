"""Runs the notifications. Each recipient is served by a task of its own, so none holds up another."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from gateway.alarms.delivery.message import Address, Notification
from gateway.alarms.delivery.sender import Sender, label
from gateway.alarms.notify import format_3
from gateway.alarms.notify.buttons import Buttons, TokenHolder
from gateway.alarms.notify.compare import NOTIFICATION_LOG, Comparison, NotificationLogEntry, Update, counts_of
from gateway.alarms.notify.recipient import Recipient, correct_times
from gateway.alarms.notify.rooms import RoomFacts
from gateway.alarms.notify.routing import Routing
from gateway.alarms.notify.wording import Composer
from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import NOTIFY_TARGET, Problem
from gateway.config.loading import Site
from gateway.config.notify import TargetConfig
from gateway.errors import BadInput, Failure
from gateway.serialization.state import OpenState
from gateway.system.clock import Clock
from gateway.system.tasks import run_together
from gateway.translation.phrases import common, messages
from gateway.translation.text import Text
from gateway.translation.translator import Translator

log = logging.getLogger(__name__)

_LOOK_EVERY = 0.25
_INSPECT_AGAIN_AFTER = 5.0
_REPLY_CHANNEL = "button"  # This part of a target's warning is about its second topic.


@dataclass(eq=False)
class _Target:
    """One URL. It may be listed more than once, and may hold several recipients."""

    number: int
    url: str
    configs: list[TargetConfig]
    recipients: list[Recipient] = field(default_factory=list)
    is_unusable: bool = False

    @property
    def key(self) -> str:
        return f"{NOTIFY_TARGET}_{self.number}"

    @property
    def configured_name(self) -> str | None:
        return next((config.name for config in self.configs if config.name), None)

    def name(self, address: Address | None = None) -> Text:
        """Returns the target's name for people. Give the `address` only if the URL has several."""
        if not (name := self.configured_name):
            return label(self.number, self.url, address)
        return messages.NAMED_ADDRESS(name=name, address=address.number) if address else common.VERBATIM(words=name)

    @property
    def is_failing(self) -> bool:
        return self.is_unusable or (bool(self.recipients) and all(each.failure for each in self.recipients))


class Notifier:
    """Compares, words and sends the messages of every target, and warns of the targets that fail."""

    def __init__(
        self,
        site: Site,
        targets: Sequence[TargetConfig],
        open_state: OpenState,
        problems: Problems,
        rooms: RoomFacts,
        buttons: Buttons,
        clock: Clock,
        sender: Sender,
    ) -> None:
        assert site.config.notify
        self._site = site
        self._config = site.config.notify
        self._problems = problems
        self._rooms = rooms
        self._buttons = buttons
        self._clock = clock
        self._sender = sender
        self._log_entries = open_state(NOTIFICATION_LOG)
        self._format_3 = (open_state(format_3.NOTIFIED), open_state(format_3.QUEUES))
        self._targets: dict[str, _Target] = {}
        for number, config in enumerate(targets, 1):
            self._targets.setdefault(config.url, _Target(number, config.url, [])).configs.append(config)
        self._routing = Routing(targets, lambda config: self._targets[config.url].is_failing)
        self._matters: dict[str, tuple[Problem, ...]] = {}
        self._version = -1
        self._sending = 0
        self._is_stopping = False
        clock.on_step.append(partial(correct_times, self._log_entries))

    async def run(self) -> None:
        configs = [config for target in self._targets.values() for config in target.configs]
        self._log_entries.update(format_3.take_over(*self._format_3, configs, self._problems, self._clock.started))
        await run_together(*map(self._serve_target, self._targets.values()))
        await asyncio.Future()

    async def finish(self) -> None:
        """Waits for the messages that are on their way, since they would be sent again after the restart."""
        self._is_stopping = True
        while self._sending:
            await asyncio.sleep(_LOOK_EVERY / 5)

    def is_alarm_stuck(self) -> bool:
        """Checks if an alarm waits while all who should hear of it are out of reach."""
        waiting = [update.lead for each in self._recipients() for update in each.needed if update.calls_for_action]
        if any(target.is_unusable for target in self._targets.values()):
            alarms = [problem for problem in self._problems.active if problem.is_alarm]
            waiting += [alarm for alarm in alarms if not self._problems.is_paused(alarm)]
        return not all(map(self._has_working_target, waiting))

    def _has_working_target(self, alarm: Problem) -> bool:
        now = self._clock.now()
        working = [target for target in self._targets.values() if not target.is_failing]
        return any(self._routing.is_for(config, alarm, now) for target in working for config in target.configs)

    def _recipients(self) -> list[Recipient]:
        return [recipient for target in self._targets.values() for recipient in target.recipients]

    async def _serve_target(self, target: _Target) -> None:
        target.recipients = []
        addresses = await self._inspect(target)
        parts = [str(address.number) if len(addresses) > 1 else None for address in addresses]
        target.recipients = [self._new_recipient(target, *each) for each in zip(addresses, parts, strict=True)]
        if all(each.recipients for each in self._targets.values()):
            self._forget_former_recipients()
        loops = []
        language = self._language(target)
        for address, part, recipient in zip(addresses, parts, target.recipients, strict=True):
            name = target.name(address if part else None)
            loops.append(self._serve(target, address, recipient, partial(self._warn, target, name, part)))
            holder_name = target.configured_name or Translator(language).say(name)
            self._buttons.admit(address, TokenHolder(holder_name, language))
            if address.has_button:
                reply_channel = f"{_REPLY_CHANNEL} {address.number}"
                loops.append(self._buttons.listen(address, partial(self._warn, target, name, reply_channel)))
        await run_together(*loops)

    async def _inspect(self, target: _Target) -> list[Address]:
        """Returns the URL's addresses, or none if it can never work. Another failure is retried."""
        name = target.name()
        while True:
            try:
                addresses = await self._sender.addresses(target.url)
            except Failure as failure:
                assert failure.text
                target.is_unusable = True
                self._warn(target, name, None, failure.text)
                if isinstance(failure, BadInput):
                    return []
                await asyncio.sleep(_INSPECT_AGAIN_AFTER)
            else:
                if target.is_unusable:
                    self._warn(target, name, None, None)
                target.is_unusable = False
                return addresses

    def _new_recipient(self, target: _Target, address: Address, part: str | None) -> Recipient:
        key = address.identity
        self._group_problems()
        if key not in self._log_entries:
            self._start_log(key, target.url)
        comparison = Comparison(target.configs, self._config, self._routing, self._problems, self._clock)
        warning = f"{target.key}/{part}" if part else target.key
        recipient = Recipient(key, warning, comparison, self._rooms, self._log_entries)
        recipient.look_at([*self._matters, *self._entries_of(key)])
        return recipient

    def _start_log(self, key: str, url: str) -> None:
        """Writes the first log entries of a recipient, from those that database format 3 had for its URL.

        A recipient without any hears of what is active, and of nothing that had ended before it was in the config.
        """
        self._log_entries[key] = NotificationLogEntry()
        format_3_key = format_3.url_key(url)
        if format_3_key in self._log_entries:
            for name, entry in self._entries_of(format_3_key).items():
                self._log_entries[f"{key} {name}"] = entry
            return
        for name, matter in self._matters.items():
            past = [problem for problem in matter if problem.ended is not None and problem.ended < self._clock.started]
            if past:
                self._log_entries[f"{key} {name}"] = NotificationLogEntry(counts=counts_of(past))

    def _entries_of(self, key: str) -> dict[str, NotificationLogEntry]:
        """Returns the log entries of one recipient, by the names of their matters."""
        prefix = f"{key} "
        entries = self._log_entries
        return {name.removeprefix(prefix): entries[name] for name in entries if name.startswith(prefix)}

    def _forget_former_recipients(self) -> None:
        keys = {recipient.key for recipient in self._recipients()}
        for name in [name for name in self._log_entries if name.partition(" ")[0] not in keys]:
            del self._log_entries[name]

    async def _serve(
        self, target: _Target, address: Address, recipient: Recipient, warn: Callable[[Text | None], None]
    ) -> None:
        language = self._language(target)
        while True:
            await asyncio.sleep(_LOOK_EVERY)
            self._group_problems()
            recipient.compare(self._matters)
            if not recipient.failure:
                # The message that failed may not be needed any more, so nothing would show that the target works.
                self._problems.drop(None, recipient.warning, "removed")
            if self._is_stopping or not (updates := recipient.ready()):
                continue
            translator = Translator(language, self._site.catalog.vocabulary, self._clock.now())
            composer = Composer(self._site.config.site_name, self._rooms, translator, self._config.snooze)
            message, taken = composer.compose(updates, partial(self._with_button, address, translator), address.fits)
            self._sending += 1
            try:
                outcome = await self._sender.send(target.url, address, message)
            finally:
                self._sending -= 1
            if outcome.failure:
                recipient.failed(outcome)
            else:
                recipient.delivered(taken)
            warn(outcome.failure)

    def _with_button(
        self, address: Address, translator: Translator, message: Notification, updates: Sequence[Update]
    ) -> Notification:
        """Adds the button and the link that acknowledge the message's active alarms."""
        problems = [problem for update in updates if update.calls_for_action for problem in update.problems]
        alarms = [problem.event_id for problem in problems if problem.is_active and problem.event_id]
        web = self._site.config.web
        if not (alarms and (address.has_button or (web and web.url))):
            return message
        token = self._buttons.token(address, alarms)
        message = replace(message, button=(translator._("Acknowledge"), token) if address.has_button else None)
        linked = replace(message, link=f"{web.url.rstrip('/')}/a/{token}") if web and web.url else message
        return linked if address.fits(linked) else message  # In an SMS, the alarm itself comes first.

    def _language(self, target: _Target) -> str:
        return next((config.language for config in target.configs if config.language), self._site.config.language)

    def _group_problems(self) -> None:
        """Groups the list by matter if it has changed, and points the recipients at the changed matters."""
        if self._version == self._problems.version:
            return
        self._version = self._problems.version
        before = self._matters
        self._matters = {}
        for problem in self._problems:
            self._matters[problem.matter] = (*self._matters.get(problem.matter, ()), problem)
        changed = [name for name in before.keys() | self._matters.keys() if before.get(name) != self._matters.get(name)]
        for recipient in self._recipients():
            recipient.look_at(changed)

    def _warn(self, target: _Target, name: Text, part: str | None, cause: Text | None) -> None:
        self._problems.warn(target.key, cause and messages.TARGET_FAILS(target=name, cause=cause), part=part)
