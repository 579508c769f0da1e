"""Running the notifications. Each recipient is served by a task of its own, so none holds up another."""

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
_REPLY_CHANNEL = "button"  # the part of a target's warning that is about its second topic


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

    def name(self, address: Address | None = None) -> Text:
        """Give the `address` only if the URL has several."""
        if not (name := next((config.name for config in self.configs if config.name), None)):
            return label(self.number, self.url, address)
        return messages.NAMED_ADDRESS(name=name, address=address.number) if address else common.VERBATIM(words=name)

    @property
    def is_failing(self) -> bool:
        return self.is_unusable or (bool(self.recipients) and all(each.failure for each in self.recipients))


class Notifier:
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
        self._told = open_state(NOTIFICATION_LOG)
        self._format_3 = (open_state(format_3.TOLD), open_state(format_3.QUEUES))
        self._targets: dict[str, _Target] = {}
        for number, config in enumerate(targets, 1):
            self._targets.setdefault(config.url, _Target(number, config.url, [])).configs.append(config)
        self._routing = Routing(targets, lambda config: self._targets[config.url].is_failing)
        self._matters: dict[str, tuple[Problem, ...]] = {}
        self._version = -1
        self._sending = 0
        self._is_stopping = False
        clock.on_step.append(partial(correct_times, self._told))

    async def run(self) -> None:
        configs = [config for target in self._targets.values() for config in target.configs]
        self._told.update(format_3.take_over(*self._format_3, configs, self._problems, self._clock.started))
        await run_together(*map(self._serve_target, self._targets.values()))
        await asyncio.Future()

    async def finish(self) -> None:
        """A message that is on its way would be sent again after the restart."""
        self._is_stopping = True
        while self._sending:
            await asyncio.sleep(_LOOK_EVERY / 5)

    def is_alarm_stuck(self) -> bool:
        """Whether an alarm waits, and all who should hear of it are out of reach."""
        targets = self._targets.values()
        now = self._clock.now()
        waiting = [u.lead for t in targets for each in t.recipients for u in each.needed if u.calls_for_action]
        if any(target.is_unusable for target in targets):
            waiting += [p for p in self._problems.active if p.is_alarm and not self._problems.is_paused(p)]
        return any(
            all(t.is_failing for t in targets if any(self._routing.is_for(config, alarm, now) for config in t.configs))
            for alarm in waiting
        )

    async def _serve_target(self, target: _Target) -> None:
        target.recipients = []
        addresses = await self._inspect(target)
        parts = [str(address.number) if len(addresses) > 1 else None for address in addresses]
        target.recipients = [self._recipient(target, *each) for each in zip(addresses, parts, strict=True)]
        if all(each.recipients for each in self._targets.values()):
            self._forget_former_recipients()
        jobs = []
        language = self._language(target)
        for address, part, recipient in zip(addresses, parts, target.recipients, strict=True):
            name = target.name(address if part else None)
            jobs.append(self._serve(target, address, recipient, partial(self._warn, target, name, part)))
            who = next((config.name for config in target.configs if config.name), Translator(language).say(name))
            self._buttons.admit(address, TokenHolder(who, language))
            if address.has_button:
                reply_channel = f"{_REPLY_CHANNEL} {address.number}"
                jobs.append(self._buttons.listen(address, partial(self._warn, target, name, reply_channel)))
        await run_together(*jobs)

    async def _inspect(self, target: _Target) -> list[Address]:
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

    def _recipient(self, target: _Target, address: Address, part: str | None) -> Recipient:
        """A new one is told what stands, and nothing of what had ended before it was in the config."""
        key = address.identity
        told = self._told
        self._group_problems()
        if key not in told:
            told[key] = NotificationLogEntry()
            old = f"{format_3.url_key(target.url)} "
            if old.strip() in told:
                told.update({f"{key} {name.removeprefix(old)}": told[name] for name in told if name.startswith(old)})
            else:
                for name, matter in self._matters.items():
                    past = [p for p in matter if p.ended is not None and p.ended < self._clock.started]
                    told.update({f"{key} {name}": NotificationLogEntry(counts=counts_of(past))} if past else {})
        comparison = Comparison(target.configs, self._config, self._routing, self._problems, self._clock)
        recipient = Recipient(key, f"{target.key}/{part}" if part else target.key, comparison, self._rooms, told)
        recipient.look_at(
            [*self._matters, *(name.removeprefix(f"{key} ") for name in told if name.startswith(f"{key} "))]
        )
        return recipient

    def _forget_former_recipients(self) -> None:
        keys = {recipient.key for target in self._targets.values() for recipient in target.recipients}
        for name in [name for name in self._told if name.partition(" ")[0] not in keys]:
            del self._told[name]

    async def _serve(
        self, target: _Target, address: Address, recipient: Recipient, warn: Callable[[Text | None], None]
    ) -> None:
        language = self._language(target)
        while True:
            await asyncio.sleep(_LOOK_EVERY)
            self._group_problems()
            recipient.compare(self._matters)
            if not recipient.failure:  # what failed may no longer be needed, so nothing would show that it works again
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
        alarms = [p.event_id for u in updates if u.calls_for_action for p in u.problems if p.is_active and p.event_id]
        web = self._site.config.web
        if not (alarms and (address.has_button or (web and web.url))):
            return message
        token = self._buttons.token(address, alarms)
        message = replace(message, button=(translator._("Acknowledge"), token) if address.has_button else None)
        linked = replace(message, link=f"{web.url.rstrip('/')}/a/{token}") if web and web.url else message
        return linked if address.fits(linked) else message  # in an SMS, the alarm itself comes first

    def _language(self, target: _Target) -> str:
        return next((config.language for config in target.configs if config.language), self._site.config.language)

    def _group_problems(self) -> None:
        if self._version == self._problems.version:
            return
        self._version = self._problems.version
        before = self._matters
        self._matters = {}
        for problem in self._problems:
            self._matters[problem.matter] = (*self._matters.get(problem.matter, ()), problem)
        changed = [name for name in before.keys() | self._matters.keys() if before.get(name) != self._matters.get(name)]
        for target in self._targets.values():
            for recipient in target.recipients:
                recipient.look_at(changed)

    def _warn(self, target: _Target, name: Text, part: str | None, cause: Text | None) -> None:
        self._problems.warn(target.key, cause and messages.TARGET_FAILS(target=name, cause=cause), part=part)
