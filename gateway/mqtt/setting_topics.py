"""Two topics about each device's settings: `_change` tells each change, and `_timers` what will be undone."""

from collections import deque
from collections.abc import Iterator
from functools import partial

from gateway.alarms.problems.known_settings import KnownSettings, SettingChange
from gateway.device.device import Device
from gateway.mqtt.announcer import Announcer
from gateway.mqtt.outbox import Lane, Outbox
from gateway.mqtt.topics import CHANGE, TIMERS, Message, Topics, to_json
from gateway.notation import utc_iso
from gateway.system.clock import Clock
from gateway.timers.stored import end_of
from gateway.timers.table import TimerTable

_MOST_WAITING_CHANGES = 2000


class SettingTopics:
    """Publishes `_change` in order, also after an outage of the broker, and `_timers` when its payload changes."""

    def __init__(
        self,
        topics: Topics,
        outbox: Outbox,
        announcer: Announcer,
        known_settings: KnownSettings,
        timers: TimerTable,
        clock: Clock,
    ) -> None:
        self._topics = topics
        self._outbox = outbox
        self._announcer = announcer
        self._timers = timers
        self._clock = clock
        self._changes: deque[Message] = deque(maxlen=_MOST_WAITING_CHANGES)
        self._sent_timers: dict[str, str] = {}  # A device that has no timers is not listed.
        announcer.has_timers = lambda slug: bool(timers.running(slug))
        known_settings.listeners.append(self._on_setting)
        timers.listeners.append(lambda change: self.tick())

    def republish(self) -> None:
        self._outbox.put(Lane.DEVICES, CHANGE, self._change_messages)
        for slug in self._sent_timers:
            self._queue_timers(slug)

    def tick(self) -> None:
        undecided = self._timers.slugs(self._timers.in_use)  # Their commands may yet be refused.
        for slug in self._timers.slugs().union(self._sent_timers) - undecided:
            if self._timers_payload(slug) != self._sent_timers.get(slug, ""):
                self._queue_timers(slug)

    def _on_setting(self, device: Device, change: SettingChange) -> None:
        payload = {
            "time": utc_iso(self._clock.now()),
            "key": change.point.key,
            "code": change.point.code,
            "old": change.old,
            "new": change.new,
            "source": change.origin.source if change.origin else "keypad",
            "by": change.origin.by if change.origin else None,
            "unseen": change.was_unseen,
        }
        self._changes.append(Message(self._topics.of(device.slug, CHANGE), to_json(payload), retain=False, qos=1))
        self._outbox.put(Lane.DEVICES, CHANGE, self._change_messages)

    def _change_messages(self) -> Iterator[Message]:
        """Removes each message only when the next is asked for, which is after the broker has acknowledged it."""
        while self._changes:
            yield (message := self._changes[0])
            if self._changes and self._changes[0] is message:
                self._changes.popleft()

    def _queue_timers(self, slug: str) -> None:
        self._outbox.put(Lane.VALUES, (slug, TIMERS), partial(self._timers_message, slug))

    def _timers_message(self, slug: str) -> Iterator[Message]:
        if slug not in self._sent_timers:
            self._announcer.announce(slug)  # The topic must be in the device's listing, in case we are stopped.
        self._sent_timers.pop(slug, None)
        if payload := self._timers_payload(slug):
            self._sent_timers[slug] = payload
        yield Message(self._topics.of(slug, TIMERS), payload, qos=1)

    def _timers_payload(self, slug: str) -> str:
        listed = {
            key: {
                "value": timer["value"],
                "back_to": timer["back_to"],
                "until": utc_iso(end_of(timer)),
                "by": timer["by"],
            }
            for key, timer in self._timers.running(slug).items()
        }
        return to_json(listed) if listed else ""
