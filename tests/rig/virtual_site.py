"""The real daemon on a virtual clock. Only its edges are stand-ins: the port, the broker and the sending process."""

import asyncio
import contextlib
import math
import os
import selectors
import shutil
import time
from concurrent.futures import Future
from types import SimpleNamespace
from typing import NamedTuple
from unittest import mock

import yaml

from gateway.alarms.delivery.message import Address, DeliveryOutcome, ProbeResult
from gateway.alarms.delivery.sender import Sender
from gateway.bus.line import Line
from gateway.bus.timing import Timing
from gateway.errors import Failure
from gateway.mqtt import bridge
from gateway.mqtt.topics import Received
from gateway.profiles.catalog import load_catalog
from gateway.records.store.damage_check import DamageCheck
from gateway.records.store.database import open_for_reading
from gateway.records.store.stored_state import StoredState
from gateway.service.daemon import load
from gateway.service.gateway import Gateway
from gateway.simulator.controller import SimulatedController
from gateway.simulator.wire import Wire
from gateway.system import tasks
from gateway.system.clock import Clock
from gateway.translation.phrases.delivery import CONNECTION_CLOSED, SENDER_DOWN

NOON = 1_800_010_800  # This is noon in Rome.


class Message(NamedTuple):
    """A notification that a phone has received."""

    time: float
    title: str
    body: str
    notification: object


class Phone:
    """A notification target. Its URL holds its name."""

    def __init__(self, name):
        self.url = f"json://localhost/{name}"
        self.messages = []
        self.tries = 0
        self.failure = None  # While the phone fails, this has the keywords of its `DeliveryOutcome`.
        self.is_reachable = True  # A probe finds only that its server is down, and not that it refuses messages.
        self.quota = None
        self.takes = 0  # The phone answers after this many seconds.
        self.addresses = [{}]  # Each entry has the keywords of an `Address`.

    @property
    def bodies(self):
        return [message.body for message in self.messages]

    @property
    def titles(self):
        return [message.title for message in self.messages]


class _Loop(asyncio.SelectorEventLoop):
    """An event loop whose clock jumps to the next timer instead of waiting for it."""

    def __init__(self):
        self.now = 1000.0
        super().__init__(selectors.SelectSelector())
        self._selector.select = self._pass_time
        self.errors = []
        self.set_exception_handler(lambda _, context: self.errors.append(context))

    def time(self):
        return self.now

    def _pass_time(self, timeout):
        assert timeout is not None, "nothing will ever happen"
        self.now += timeout
        return []


class VirtualSite(contextlib.ExitStack):
    """A site with the rooms `Room 01` and so on, each an ECP202 at that address. Each start writes `config`."""

    def __init__(self, folder, rooms=1, **config):
        super().__init__()
        self.folder = folder
        self._loop = _Loop()
        self.gateway = None
        self.wall_offset = NOON - self.now
        self.wire = Wire(
            [SimulatedController(load_catalog()["ecp202"], n + 1) for n in range(rooms)], Timing.of(9600), 1
        )
        self.devices = [{"name": f"Room {n:02}", "address": n} for n in range(1, rooms + 1)]
        self.config = {"site": "Shop", "state_dir": str(folder / "state"), "homeassistant": {"enabled": False}} | config
        self.phones = {}
        self.published = []
        self.heartbeats = []
        self.sender_hangs_until = 0  # The sending process is replaced at this time, and its jobs fail.
        self._is_killed = False
        self._receive = None

    def __enter__(self):
        super().__enter__()
        self.enter_context(mock.patch.object(tasks._THREADS, "submit", _at_once))
        self.enter_context(mock.patch.object(Line, "run", lambda line: self._run_line(line)))
        self.enter_context(mock.patch("gateway.service.gateway.is_stuck", lambda line: False))
        self.enter_context(mock.patch.object(bridge, "connect", self._connect))
        self.callback(time.tzset)
        self.enter_context(mock.patch.dict(os.environ))  # The gateway sets its time zone there.
        # The check of the database would run a real process.
        self.enter_context(mock.patch.object(DamageCheck, "_check", mock.AsyncMock()))
        self.enter_context(mock.patch.multiple(**self._stand_in_for_the_sender()))
        self.callback(self._loop.close)
        self.callback(self.stop)
        return self

    def __getitem__(self, address):
        return self.wire.controller(address)

    @property
    def now(self):
        return self._loop.now

    def time_of_day(self):
        return self.now + self.wall_offset

    def phone(self, name="owner", /, **keys):
        """Adds a phone to the config's targets, and returns it."""
        phone = Phone(name)
        self.config.setdefault("notify", {}).setdefault("urls", []).append({"url": phone.url} | keys)
        return self.phones.setdefault(phone.url, phone)

    def start(self, unsaved=()):
        async def start():
            self.gateway = Gateway(*self._load(), Clock(self._loop.time, self.time_of_day), unsaved)
            await self.gateway.start()

        self._loop.run_until_complete(start())
        return self

    def stop(self):
        """Returns what could not be saved."""
        unsaved = ()
        if self.gateway:
            unsaved = self._loop.run_until_complete(self.gateway.stop())
            self._check_stored_state()
            self.gateway = None
        return unsaved

    def kill(self):
        """Stops the gateway as a crash would: nothing more is stored or sent."""
        state = self.folder / "state"
        saved = self.folder / "saved"
        shutil.copytree(state, saved)
        self._is_killed = True
        self.stop()
        self._is_killed = False
        shutil.rmtree(state)
        saved.rename(state)

    def reload(self):
        site, credentials = self._load()
        if self.gateway.differs_only_in_buses(site, credentials):
            self._loop.run_until_complete(self.gateway.change_buses(site))
        else:
            self.start(self.stop())

    def run(self, seconds):
        self._loop.run_until_complete(asyncio.sleep(seconds))
        assert not self._loop.errors
        if self.gateway and self.gateway.crashed.done():
            self.gateway.crashed.result()
        return self

    def until(self, condition, within):
        """Runs until the condition holds, and returns the seconds that it took."""
        began = self.now
        while not condition():
            assert self.now - began < within, f"not within {within} s"
            self.run(max(0.1, within / 2000))
        return self.now - began

    def publish(self, topic, payload, *, retained=False):
        if self._receive:
            self._loop.call_soon(self._receive, Received(f"pego/{topic}", payload.encode(), retained))
        return self.run(0.01)

    def payloads(self, topic):
        return [payload for _, at, payload in self.published if at == f"pego/{topic}"]

    def _check_stored_state(self):
        """Checks, at the end of every test, that what the gateway writes fits the models that it is loaded with."""
        if not self.gateway._store.works:
            return
        with contextlib.closing(open_for_reading(self.gateway.site.database)) as connection:
            for state in self.gateway._store.persistables:
                if isinstance(state, StoredState):
                    assert state.load(connection).invalid == []

    def _load(self):
        return load(self.write_config())

    def write_config(self):
        path = self.folder / "config.yaml"
        path.write_text(yaml.safe_dump(self.config | {"buses": [{"port": "/dev/virtual", "devices": self.devices}]}))
        return path

    async def _run_line(self, line):
        master = line.master
        wire = self.wire
        loop = self._loop
        timer = None

        def step():
            now = loop.now
            if data := wire.collect(now):
                master.receive(data, now)
            if now >= master.wake_at and (frame := master.tick(now)):
                master.sent(now)
                wire.receive(frame, now)
            wake(min(master.wake_at, wire.next_time))

        def wake(moment):
            nonlocal timer
            if timer:
                timer.cancel()
            timer = loop.call_at(max(moment, math.nextafter(loop.now, math.inf)), step)

        def on_work():
            master.wake_at = min(master.wake_at, loop.now)
            wake(loop.now)

        master.on_work = on_work
        master.connected(loop.now)
        wake(loop.now)
        try:
            await asyncio.Future()
        finally:
            master.on_work = lambda: None
            timer.cancel()

    @contextlib.asynccontextmanager
    async def _connect(self, config, credentials, will, receive):
        async def send(*messages):
            if self._is_killed:
                return
            for message in messages:
                self.published.append((self.now, message.topic, message.payload))
                if message.topic.endswith("/probe/set"):
                    receive(Received(message.topic, b""))

        async def subscribe_all(*filters):
            return []

        async def no_messages():
            yield await asyncio.Future()

        self._receive = receive
        try:
            yield SimpleNamespace(
                send=send, subscribe_all=subscribe_all, messages=no_messages(), largest_packet=1e9, highest_qos=1
            )
        finally:
            self._receive = None

    async def _deliver(self, url, notification):
        phone = self.phones[url]
        phone.tries += 1
        if phone.failure is None and not self._is_killed:
            phone.messages.append(Message(self.now, notification.title, notification.body, notification))
        failure = phone.failure
        await asyncio.sleep(0.05 + phone.takes)
        return failure

    def _stand_in_for_the_sender(self):
        async def has_hung():
            if (left := self.sender_hangs_until - self.now) > 0:
                await asyncio.sleep(left)
            return left > 0

        async def addresses(_, url):
            if await has_hung():
                raise Failure(SENDER_DOWN())
            await asyncio.sleep(0.5)
            numbered = enumerate(self.phones[url].addresses, 1)
            return [Address(n, **{"identity": f"{url}#{n}"} | keys) for n, keys in numbered]

        async def send(_, url, address, notification):
            if await has_hung():
                return DeliveryOutcome(SENDER_DOWN())
            failure = await self._deliver(url, address.shorten(notification))
            return DeliveryOutcome() if failure is None else DeliveryOutcome(CONNECTION_CLOSED(), **failure)

        async def probe(_, url, address):
            if await has_hung():
                return ProbeResult(SENDER_DOWN())
            await asyncio.sleep(0.05)
            phone = self.phones[url]
            return ProbeResult(None if phone.is_reachable else CONNECTION_CLOSED(), quota=phone.quota)

        async def call(_, url):
            self.heartbeats.append(self.now)
            return DeliveryOutcome()

        return {"target": Sender, "addresses": addresses, "send": send, "probe": probe, "call": call}


def _at_once(call):
    future = Future()
    try:
        future.set_result(call())
    except Exception as error:
        future.set_exception(error)
    return future
