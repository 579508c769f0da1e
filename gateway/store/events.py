"""Alarm events: made from what changed, stored before they are sent, and kept until the broker has them."""

import asyncio
import json
import logging
import sqlite3
import time
from collections import deque
from collections.abc import Callable, Collection
from typing import NamedTuple

from gateway.device.device import Device, Observer
from gateway.device.readings import Changes
from gateway.store.store import Store
from gateway.support.faultlog import FaultLog
from gateway.support.text import utc_iso

log = logging.getLogger(__name__)

MAX_QUEUED = 10_000
OFFLINE = "offline"


class Event(NamedTuple):
    id: int
    device: str
    payload: str


class Edge(NamedTuple):
    device: str
    key: str
    code: str | None
    name: str
    active: bool
    time: float


class _Stored(NamedTuple):
    events: list[Event]
    standing: set[tuple[str, str]]
    last_id: int


class EventQueue(Observer):
    def __init__(self, store: Store, wall_clock: Callable[[], float] = time.time) -> None:
        self._store, self._wall_clock = store, wall_clock
        self.on_edge: Callable[[Edge], None] = lambda edge: None
        self._queue: deque[Event] = deque()
        self._standing: set[tuple[str, str]] = set()
        # Ids begin at the time in milliseconds, so they still rise when the database is lost.
        self._last_id = int(wall_clock() * 1000)
        self._saved_id = self._saving_id = self._released_id = 0
        self._changes = self._saved_changes = self._saving_changes = 0
        self._has_news = False
        self._released = asyncio.Event()
        self._faults = FaultLog(log, "events")
        store.keepers.append(self)

    def __len__(self) -> int:
        return len(self._queue)

    async def next(self) -> Event:
        """The oldest event, once it is on the disk or the disk has failed."""
        while not self._queue or self._queue[0].id > self._released_id:
            self._released.clear()
            await self._released.wait()
        return self._queue[0]

    def acknowledge(self, event: Event) -> None:
        if self._queue and self._queue[0] is event:
            self._queue.popleft()
            self._touch()
        if not self._queue:
            self._faults.end("full", "the queue is empty again")

    def keep_only(self, devices: Collection[str]) -> None:
        self._standing = {(device, key) for device, key in self._standing if device in devices}
        self._touch()

    def changed(self, device: Device, changes: Changes) -> None:
        assert device.profile
        alarms = device.profile.alarms
        for key, value in changes.items():
            if key in alarms and value is not None:
                self._note(device, key, alarms[key].code, alarms[key].name, bool(value))

    def reshaped(self, device: Device) -> None:
        """An alarm of a model that is no longer there would stand for ever."""
        assert device.profile
        for slug, key in sorted(self._standing):
            if slug == device.slug and key != OFFLINE and key not in device.profile.alarms:
                self._note(device, key, None, key, active=False)

    def availability(self, device: Device) -> None:
        self._note(device, OFFLINE, None, "Offline", not device.online)

    def _note(self, device: Device, key: str, code: str | None, name: str, active: bool) -> None:
        if ((device.slug, key) in self._standing) == active:
            return
        (self._standing.add if active else self._standing.discard)((device.slug, key))
        if key == OFFLINE:
            message = f"{device.name} is {'offline' if active else 'back online'}"
        else:
            message = f"{device.name}: {name}{f' ({code})' if code else ''} {'raised' if active else 'cleared'}"
            log.log(logging.WARNING if active else logging.INFO, "%s", message)
        self._last_id += 1
        now = self._wall_clock()
        event = {"id": self._last_id, "time": utc_iso(now), "key": key, "code": code, "active": active}
        payload = json.dumps(event | {"message": message}, ensure_ascii=False)
        self._queue.append(Event(self._last_id, device.slug, payload))
        self._has_news = True
        self._trim()
        self.on_edge(Edge(device.slug, key, code, name, active, now))
        self._touch()

    def _trim(self) -> None:
        while len(self._queue) > MAX_QUEUED:
            self._queue.popleft()
            self._faults.begin("full", f"{MAX_QUEUED} events wait for the broker; the oldest are being dropped")

    def _touch(self) -> None:
        self._changes += 1
        self._store.save_soon()

    def _release(self, event_id: int) -> None:
        self._released_id = max(self._released_id, event_id)
        self._released.set()

    def load(self, connection: sqlite3.Connection) -> _Stored:
        events = [Event(*row) for row in connection.execute("SELECT id, device, payload FROM queue ORDER BY id")]
        (last_id,) = connection.execute("SELECT max(value) FROM counters WHERE name = 'event'").fetchone()
        return _Stored(events, set(connection.execute("SELECT device, key FROM standing")), last_id or 0)

    def loaded(self, found: _Stored) -> None:
        """Also called late, when the disk is back or a damaged file was replaced. Memory then knows better."""
        if not self._has_news:
            self._standing |= found.standing
        self._queue = deque(sorted({*found.events, *self._queue}))
        self._trim()
        self._last_id = max(self._last_id, found.last_id)
        self._saved_id = 0
        self._changes += 1
        self._release(found.last_id)

    def unsaved(self) -> Callable[[sqlite3.Connection], None] | None:
        if self._changes == self._saved_changes:
            return None
        self._saving_id, self._saving_changes = self._last_id, self._changes
        new = []
        for event in reversed(self._queue):
            if event.id <= self._saved_id:
                break
            new.append(event)
        oldest = self._queue[0].id if self._queue else self._last_id + 1
        standing, last_id = set(self._standing), self._last_id

        def write(connection: sqlite3.Connection) -> None:
            connection.execute("DELETE FROM queue WHERE id < ?", (oldest,))
            connection.executemany("INSERT OR IGNORE INTO queue VALUES (?, ?, ?)", new)
            connection.execute("INSERT OR REPLACE INTO counters VALUES ('event', ?)", (last_id,))
            stored = set(connection.execute("SELECT device, key FROM standing"))
            connection.executemany("DELETE FROM standing WHERE device = ? AND key = ?", stored - standing)
            connection.executemany("INSERT INTO standing VALUES (?, ?)", standing - stored)

        return write

    def saved(self) -> None:
        self._saved_id, self._saved_changes = self._saving_id, self._saving_changes
        self._release(self._saved_id)

    def not_saved(self) -> None:
        self._release(self._last_id)
