"""Runs the notifications. Each recipient is served by a task of its own, so none holds up another."""

import asyncio
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from gateway.alarms.delivery.message import Address, Notification
from gateway.alarms.delivery.sender import Sender
from gateway.alarms.notify import format_3, log
from gateway.alarms.notify.budget import Budgets
from gateway.alarms.notify.buttons import Buttons, TokenHolder
from gateway.alarms.notify.compare import Comparison, Update, counts_of
from gateway.alarms.notify.log import NotificationLogEntry
from gateway.alarms.notify.recipient import Recipient
from gateway.alarms.notify.rooms import RoomFacts
from gateway.alarms.notify.routing import Routing
from gateway.alarms.notify.target import Target
from gateway.alarms.notify.wording import Composer
from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import Problem
from gateway.config.loading import Site
from gateway.config.notify import TargetConfig
from gateway.serialization.state import OpenState
from gateway.system.clock import Clock
from gateway.system.tasks import run_together
from gateway.translation.translator import Translator

_LOOK_EVERY = 0.25
_LONGEST_SENDING = 300.0
_ALARM_BEFORE_ITS_MESSAGE = 5.0  # The shortest alarm may be over so long before its message is sent.


class Notifier:
    """Compares, words and sends the messages of every target."""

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
        budgets: Budgets,
    ) -> None:
        assert site.config.notify
        self.routing = Routing(targets)
        self._site = site
        self._config = site.config.notify
        self._configs = targets
        self._problems = problems
        self._rooms = rooms
        self._buttons = buttons
        self._clock = clock
        self._sender = sender
        self._budgets = budgets
        self._log_entries = open_state(log.NOTIFICATION_LOG)
        self._unconfirmed = open_state(log.UNCONFIRMED_RECIPIENTS)
        self._stored_routing = open_state(log.ROUTING)
        self._format_3 = (open_state(format_3.NOTIFIED), open_state(format_3.QUEUES))
        self._targets: dict[str, Target] = {}
        for number, config in enumerate(targets, 1):
            target = self._targets.setdefault(config.url, Target(number, config.url, self.routing, problems, clock))
            target.configs.append(config)
        self._matters: dict[str, tuple[Problem, ...]] = {}
        self._paused: set[str] = set()
        self._version = -1
        self._routing_known_since: float | None = None
        self._working = asyncio.Lock()  # One recipient at a time compares or words, or all would stall the lines.
        self._sending = 0
        self._is_stopping = False
        clock.on_step.append(partial(log.correct_times, self._log_entries, self._stored_routing))
        clock.on_step.append(self.routing.correct_times)

    @property
    def is_tried(self) -> bool:
        """Returns whether one target has been seen to work, or all to fail."""
        tried = {target.url for target in self._targets.values() if target.is_tried}
        return len(tried) == len(self._targets) or any(url not in self.routing.failing for url in tried)

    async def run(self) -> None:
        started = self._clock.started
        self._log_entries.update(format_3.take_over(*self._format_3, self._configs, self._problems, started))
        if self._routing_known_since is None:
            offline_after = self._config.offline_after
            self._routing_known_since = log.routing_known_since(
                self._stored_routing, self._configs, offline_after, started
            )
        await run_together(*map(self._serve_target, self._targets.values()))
        await asyncio.Future()

    def probe_soon(self) -> None:
        for target in self._targets.values():
            target.probe_soon()

    async def finish(self) -> None:
        """Waits for the messages that are on their way, since they would be sent again after the restart."""
        self._is_stopping = True
        for recipient in self._recipients():
            await self._compare(recipient)
            recipient.store_owed_alarms()
        while self._sending:
            await asyncio.sleep(_LOOK_EVERY / 5)

    def _recipients(self) -> list[Recipient]:
        return [recipient for target in self._targets.values() for recipient in target.recipients.values()]

    async def _serve_target(self, target: Target) -> None:
        target.recipients = {}
        if not (addresses := await target.inspect(self._sender)):
            return
        has_several = len(addresses) > 1
        target.recipients = {address: self._new_recipient(target, address, has_several) for address in addresses}
        if all(each.recipients for each in self._targets.values()):
            self._forget_former_recipients()
        loops = [target.keep_probing(self._sender, addresses[0], target.recipients[addresses[0]].budget)]
        language = self._language(target)
        for address in addresses:
            loops.append(self._serve(target, address))
            holder_name = target.configured_name or Translator(language).say(target.name(address))
            self._buttons.admit(address, TokenHolder(holder_name, language))
            if address.has_button:
                loops.append(self._buttons.listen(address, partial(target.on_reply_channel, address)))
        await run_together(*loops)

    def _new_recipient(self, target: Target, address: Address, has_several: bool) -> Recipient:
        key = address.identity
        self._group_problems()
        if key not in self._log_entries:
            self._start_log(key, target.url)
        known_since = self._routing_known_since or 0
        comparison = Comparison(target.url, self._config, self.routing, self._problems, self._clock, known_since)
        warnings = [f"{target.key}/{address.number}", target.key] if has_several else [target.key]
        budget = self._budgets.of(address.quota_name)
        recipient = Recipient(key, warnings, comparison, self._rooms, self._log_entries, budget)
        recipient.is_unconfirmed = key in self._unconfirmed
        entries = self._entries_of(key)
        recipient.look_at([*self._matters, *entries])
        for matter, entry in entries.items():
            if entry.believed == "alarm":
                self.routing.note_arrival(matter, entry.at)
        return recipient

    def _start_log(self, key: str, url: str) -> None:
        """Writes the first log entries of a recipient, from those that database format 3 had for its URL.

        A recipient without any hears of what is active, and of nothing that had ended before it was in the config.
        """
        self._log_entries[key] = NotificationLogEntry()
        format_3_key = format_3.url_key(url)
        if format_3_key in self._log_entries:
            for name, entry in self._entries_of(format_3_key).items():
                self._log_entries[log.entry_name(key, name)] = entry
            return
        for name, matter in self._matters.items():
            past = [problem for problem in matter if problem.ended is not None and problem.ended < self._clock.started]
            if past:
                self._log_entries[log.entry_name(key, name)] = NotificationLogEntry(counts=counts_of(past))

    def _entries_of(self, key: str) -> dict[str, NotificationLogEntry]:
        """Returns the log entries of one recipient, by the names of their matters."""
        prefix = log.entry_name(key, "")
        entries = self._log_entries
        return {name.removeprefix(prefix): entries[name] for name in entries if name.startswith(prefix)}

    def _forget_former_recipients(self) -> None:
        keys = {recipient.key for recipient in self._recipients()}
        for name in [name for name in self._log_entries if name.partition(" ")[0] not in keys]:
            del self._log_entries[name]
        for key in self._unconfirmed.keys() - keys:
            del self._unconfirmed[key]

    async def _serve(self, target: Target, address: Address) -> None:
        recipient = target.recipients[address]
        while True:
            await asyncio.sleep(_LOOK_EVERY)
            await self._compare(recipient)
            if recipient.ready() or recipient.is_trial_due():
                async with target.send_slots:
                    await self._send(target, address, recipient)

    async def _compare(self, recipient: Recipient) -> None:
        """Brings the recipient's decisions up to date with the list."""
        self._group_problems()
        self.routing.tick(self._clock.now())
        while recipient.is_stale():
            async with self._working:
                self._group_problems()
                recipient.compare(self._matters)
                await asyncio.sleep(0)

    async def _send(self, target: Target, address: Address, recipient: Recipient) -> None:
        await self._compare(recipient)  # The wait for a free slot may have been long.
        updates = recipient.ready()
        if self._is_stopping or not (updates or recipient.is_trial_due()):
            return
        worded_at = self._clock.now()
        translator = Translator(self._language(target), self._site.catalog.vocabulary, worded_at)
        are_repeats_slowed = bool(recipient.budget.time_between_repeats)
        composer = Composer(self._site.config, self._rooms, self._problems, translator, are_repeats_slowed)
        if updates:
            message, updates = composer.compose(updates, partial(self._with_button, address, translator), address.fits)
        else:
            message = composer.works_again()
        self._sending += 1
        try:
            outcome = await self._sender.send(target.url, address, message)
        finally:
            self._sending -= 1
        if outcome.failure:
            recipient.failed(outcome)
            self._unconfirmed.setdefault(recipient.key, worded_at)
        else:
            recipient.delivered(updates, worded_at)
            self._unconfirmed.pop(recipient.key, None)
        routing_version = self.routing.version
        target.on_outcome(address, began=worded_at - _ALARM_BEFORE_ITS_MESSAGE)
        if outcome.failure and self.routing.version != routing_version:
            self._look_at_alarms_just_ended()

    def _look_at_alarms_just_ended(self) -> None:
        """Lets others stand in for an alarm that came and went while its message was hanging."""
        ended = (problem for problem in self._problems if problem.is_alarm and problem.ended)
        matters = [problem.matter for problem in ended if self._clock.since(problem.ended or 0) < _LONGEST_SENDING]
        for recipient in self._recipients():
            recipient.look_at(matters)

    def _with_button(
        self, address: Address, translator: Translator, message: Notification, updates: Sequence[Update]
    ) -> Notification:
        """Adds the button and the link that acknowledge the message's active alarms."""
        alarms = [alarm for update in updates if update.calls_for_action for alarm in _alarm_ids(update)]
        web = self._site.config.web
        if not (alarms and (address.has_button or (web and web.url))):
            return message
        token = self._buttons.token(address, alarms)
        message = replace(message, button=(translator._("Acknowledge"), token) if address.has_button else None)
        linked = replace(message, link=f"{web.url.rstrip('/')}/a/{token}") if web and web.url else message
        return linked if address.fits(linked) else message  # In an SMS, the alarm itself comes first.

    def _language(self, target: Target) -> str:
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
        # A pause changes no problem, but it changes what is due.
        with_changed_pause = self._paused ^ self._problems.pauses.keys()
        self._paused = set(self._problems.pauses)
        changed += [name for name, matter in self._matters.items() if matter[0].device in with_changed_pause]
        for recipient in self._recipients():
            recipient.look_at(changed)


def _alarm_ids(update: Update) -> list[int]:
    """Returns the ids of an update's active alarms, and of the first occurrence of each that the recipient heard of."""
    active = [problem for problem in update.problems if problem.is_active and problem.event_id]
    first = [update.log_entry.counts[problem.condition.name].first_alarm for problem in active]
    return [*(problem.event_id for problem in active), *filter(None, first)]
