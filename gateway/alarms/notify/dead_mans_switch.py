"""Keeps postponing an urgent message on an ntfy server, which sends it when the gateway stops: `tell_if_down`."""

import asyncio
import contextlib
import hashlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from gateway.alarms.delivery import ntfy_delayed
from gateway.alarms.delivery.message import Address, Notification, NtfyTopic
from gateway.alarms.delivery.ntfy_delayed import PostFailed
from gateway.alarms.delivery.sender import Sender, label
from gateway.alarms.notify import down_messages
from gateway.alarms.notify.budget import Budgets, DailyBudget
from gateway.alarms.notify.down_messages import DownMessage
from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import TELL_IF_DOWN
from gateway.config.loading import Site
from gateway.config.notify import LONGEST_TELL_IF_DOWN, TargetConfig
from gateway.errors import BadInput, Failure
from gateway.notation import DAY
from gateway.system.clock import Clock
from gateway.system.tasks import in_thread, run_together
from gateway.translation.phrases import common, messages
from gateway.translation.text import Text
from gateway.translation.translator import Translator

# The message is postponed when this share of its delay has passed. The rest is the time left for retries.
_POSTPONED_AFTER = 0.5
# A gateway postpones nothing until it has run so long, or one that crashes again and again would seem alive.
_PROVING_TIME = 60.0
_RETRY_AFTER = 30.0
_RETRY_REFUSAL_AFTER = 1800.0
_RETRY_OLD_SERVER_AFTER = DAY  # Each try leaves a harmless message on the phone.
_WARNING_IS_SENT_AFTER = 300.0
_STOP_TIMEOUT = 3.0


@dataclass
class _Phone:
    """One topic that is to be told."""

    topic: NtfyTopic
    name: Text
    part: str  # This names its warning.
    delay: float
    language: str
    budget: DailyBudget

    @property
    def affordable_delay(self) -> float:
        return min(self.delay * self.budget.stretch, LONGEST_TELL_IF_DOWN)


class DeadMansSwitch:
    """Serves the recipients with `tell_if_down`, and cancels the message of each who no longer has it."""

    def __init__(
        self,
        site: Site,
        targets: Sequence[TargetConfig],
        sender: Sender,
        budgets: Budgets,
        problems: Problems,
        clock: Clock,
        why_not: Callable[[], str | None],
    ) -> None:
        """Nothing is postponed while `why_not` gives a reason."""
        self._config = site.config
        self._path = site.down_messages
        self._targets = targets
        self._sender = sender
        self._budgets = budgets
        self._problems = problems
        self._clock = clock
        self._why_not = why_not
        self._sequence_id = ""
        self._phones: dict[str, _Phone] = {}  # This and the next are keyed by the topic's URL.
        self._held: dict[str, DownMessage] = {}
        self._saving = asyncio.Lock()

    async def run(self) -> None:
        self._sequence_id = await in_thread(partial(_sequence_id, self._config.site_name, self._path))
        stored = await in_thread(partial(down_messages.read, self._path))
        self._held = {message.topic.url: message for message in stored} | self._held
        self._phones = await self._find_phones()
        unwanted = [message for url, message in self._held.items() if url not in self._phones]
        await run_together(*map(self._cancel, unwanted), *map(self._keep_postponing, self._phones.values()))
        await asyncio.Future()

    async def before_stop(self) -> None:
        """Gives a restart or an upgrade the whole delay. Call it once `run` has been cancelled."""
        posts = [self._postpone(phone) for url, phone in self._phones.items() if self._is_worth_renewing(url)]
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(asyncio.gather(*posts, return_exceptions=True), _STOP_TIMEOUT)

    def _is_worth_renewing(self, url: str) -> bool:
        held = self._held.get(url)
        if not held or self._why_not():
            return False
        return held.delay / 10 < self._clock.now() - held.posted_at < held.delay

    async def _find_phones(self) -> dict[str, _Phone]:
        phones: dict[str, _Phone] = {}
        for number, target in enumerate(self._targets, 1):
            for address in await self._addresses(target.url) if target.tell_if_down else ():
                if not address.topic or address.topic.url in phones:
                    continue
                budget = self._budgets.of(address.quota_name)
                budget.planned[address.identity] = DAY / (_POSTPONED_AFTER * target.tell_if_down)
                phones[address.topic.url] = _Phone(
                    topic=address.topic,
                    name=common.VERBATIM(words=target.name) if target.name else label(number, target.url),
                    part=f"{number}.{address.number}",
                    delay=target.tell_if_down,
                    language=target.language or self._config.language,
                    budget=budget,
                )
        return phones

    async def _addresses(self, url: str) -> list[Address]:
        while True:
            try:
                return await self._sender.addresses(url)
            except BadInput:
                return []  # The notifier warns of this URL.
            except Failure:
                await asyncio.sleep(_RETRY_AFTER)

    async def _cancel(self, message: DownMessage) -> None:
        for _ in range(math.ceil(message.delay / _RETRY_AFTER)):
            try:
                await in_thread(partial(ntfy_delayed.cancel, message.topic, message.sequence_id))
                break
            except PostFailed as failed:
                if failed.outcome.is_final:
                    break
                await asyncio.sleep(_RETRY_AFTER)
        del self._held[message.topic.url]
        await self._save()

    async def _keep_postponing(self, phone: _Phone) -> None:
        held = self._held.get(phone.topic.url)
        if held and held.sequence_id != self._sequence_id:
            await self._cancel(held)
        elif held and held.delay >= phone.delay:
            await asyncio.sleep(min(_PROVING_TIME, phone.delay / 8))
        retry_after = min(_RETRY_AFTER, phone.delay / 8)
        while True:
            if self._why_not():
                await asyncio.sleep(retry_after)
                continue
            try:
                await self._postpone(phone)
            except PostFailed as failed:
                self._warn(phone, messages.TELL_IF_DOWN_FAILS(target=phone.name, cause=failed.outcome.failure))
                await asyncio.sleep(self._wait_after(failed, phone, retry_after))
            else:
                delay = self._held[phone.topic.url].delay
                slowed = messages.TELL_IF_DOWN_SLOWED(target=phone.name, wait=delay)
                self._warn(phone, slowed if delay > phone.delay else None)
                await asyncio.sleep(_POSTPONED_AFTER * delay)

    def _wait_after(self, failed: PostFailed, phone: _Phone, usual: float) -> float:
        """A message that is still held must not go out because of one refusal, so it is tried more often."""
        if failed.keeps_every_post:
            return _RETRY_OLD_SERVER_AFTER
        wait = _RETRY_REFUSAL_AFTER if failed.outcome.is_final else max(usual, failed.outcome.retry_after or 0)
        held = self._held.get(phone.topic.url)
        is_held = held and self._clock.since(held.posted_at) < held.delay
        return min(wait, phone.delay / 8) if is_held else wait

    async def _postpone(self, phone: _Phone) -> None:
        topic = phone.topic
        translator = Translator(phone.language)
        site = self._config.site_name
        before = self._held.get(topic.url)
        if not before:
            await self._prepare_first_post(phone, _trial(translator, site))
        now = self._clock.now()
        delay = phone.affordable_delay
        post = partial(ntfy_delayed.post, topic, _alarm(translator, site, now), self._sequence_id, delay)
        due_at = await in_thread(post)
        if before and due_at - delay >= before.due_at:  # The server has sent the last one.
            await in_thread(partial(ntfy_delayed.post, topic, _back(translator, site, before.posted_at)))
            # Android makes no sound for a message that replaces one which it still shows, so that one is removed.
            await in_thread(partial(ntfy_delayed.cancel, topic, self._sequence_id))
            self._held[topic.url] = before._replace(due_at=due_at)
            due_at = await in_thread(post)
        phone.budget.count_message()
        self._held[topic.url] = DownMessage(topic, self._sequence_id, delay, due_at, now)
        await self._save()

    async def _prepare_first_post(self, phone: _Phone, trial: Notification) -> None:
        """Tries the server, and stores the message first, so that it can be cancelled if its post gets no answer."""
        topic = phone.topic
        server_time = await in_thread(partial(ntfy_delayed.try_replacing, topic, trial, self._sequence_id))
        delay = phone.affordable_delay
        self._held[topic.url] = DownMessage(topic, self._sequence_id, delay, server_time + delay, self._clock.now())
        await self._save()

    async def _save(self) -> None:
        async with self._saving:
            await in_thread(partial(down_messages.write, self._path, list(self._held.values())))

    def _warn(self, phone: _Phone, text: Text | None) -> None:
        self._problems.warn(TELL_IF_DOWN, text, part=phone.part, send_after=_WARNING_IS_SENT_AFTER)


def _sequence_id(site: str, path: Path) -> str:
    """Returns an id that a restart finds again even on a full card, and that no other gateway has."""
    machine = b""
    with contextlib.suppress(OSError):
        machine = Path("/etc/machine-id").read_bytes()
    return "pego-" + hashlib.sha256(machine + f"{site} {path.absolute()}".encode(errors="replace")).hexdigest()[:16]


def _alarm(translator: Translator, site: str, now: float) -> Notification:
    body = translator._(
        "The gateway has given no sign of life since {since:time}. No alarm can reach you, and the rooms may be "
        "without power. Check the shop's power and internet.",
        since=now,
    )
    return Notification(translator._("ALARM at {site}: the gateway is silent", site=site), body, "failure", "urgent")


def _back(translator: Translator, site: str, since: float) -> Notification:
    body = translator._("The gateway was silent from {since:time}, and can reach you again.", since=since)
    return Notification(translator._("The gateway at {site} is back", site=site), body, "success", "quiet")


def _trial(translator: Translator, site: str) -> Notification:
    body = translator._("The gateway has tried out this server. You need do nothing.")
    return Notification(translator._("Test from {site}", site=site), body, "info", "quiet")
