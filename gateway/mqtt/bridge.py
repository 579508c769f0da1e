"""Staying connected to the broker, and running the traffic in both directions while we are."""

import asyncio
import contextlib
import logging
import os
import time

import aiomqtt

from gateway.config.credentials import Credentials
from gateway.config.schema import Config
from gateway.mqtt.client import connect, explain, publish
from gateway.mqtt.inbox import Inbox
from gateway.mqtt.outbox import Lane, Outbox
from gateway.mqtt.publisher import Publisher
from gateway.mqtt.topics import Message
from gateway.store.events import EventQueue
from gateway.support.faultlog import FaultLog
from gateway.support.tasks import cancel, wait_for_event

log = logging.getLogger(__name__)

_FIRST_DELAY = 0.5
_LONGEST_DELAY, _LONGEST_DELAY_WHEN_REFUSED = 8.0, 60.0
_STABLE_AFTER = 10.0
_ALONE_AFTER = 3 * _FIRST_DELAY
_PROBE_PATIENCE = 5.0
_REFUSED_SUBSCRIPTION = 0x80


class Bridge:
    def __init__(self, config: Config, credentials: Credentials, events: EventQueue) -> None:
        self._config, self._credentials, self._events = config, credentials, events
        self._outbox = Outbox()
        self.publisher = Publisher(config, self._outbox)
        self._topics = self.publisher.topics
        self._inbox = Inbox(self._topics, self._outbox, self.publisher.devices)
        self._faults = FaultLog(log, "broker")
        self._offline = Message(self._topics.availability, "offline", qos=1)
        self._birth_topic = f"{config.homeassistant.prefix}/status"
        # Each connection leaves a token on the broker. One that is not ours, and did not stand there before
        # our first connection, is a second gateway's.
        self._token = os.urandom(8).hex()
        self._older_tokens = {b""}
        self._connections = 0
        self._probe_came_back = asyncio.Event()
        self._stopping = asyncio.Event()
        self.connected = False

    def stop(self) -> None:
        """`run` then says goodbye, and returns."""
        self._stopping.set()

    async def run(self) -> None:
        mqtt, delay = self._config.mqtt, _FIRST_DELAY
        while not self._stopping.is_set():
            began, connections, kind = time.monotonic(), self._connections, "lost"
            try:
                async with connect(mqtt, self._credentials, self._offline, self._receive) as client:
                    await self._serve(client)
            except aiomqtt.MqttError as error:
                if self._connections == connections:
                    kind, message = explain(error, mqtt)
                    self._faults.begin("connection", message, cause=kind, level=logging.ERROR)
                elif "rival" not in self._faults:
                    self._faults.begin("connection", "the connection was lost; polling goes on", cause="down")
            if self._connections > connections and time.monotonic() - began > _STABLE_AFTER:
                delay = _FIRST_DELAY
            await wait_for_event(self._stopping, delay)
            delay = min(2 * delay, _LONGEST_DELAY_WHEN_REFUSED if kind in ("login", "certificate") else _LONGEST_DELAY)

    async def _serve(self, client: aiomqtt.Client) -> None:
        self._connections += 1
        self._probe_came_back.clear()
        self._outbox.reset(is_open=True)
        tasks = [asyncio.create_task(job) for job in (self._stopping.wait(), _until_lost(client))]
        try:
            await self._subscribe(client)
            self.connected = True
            where = f"{self._config.mqtt.host}:{self._config.mqtt.broker_port}"
            if self._connections == 1 and "connection" not in self._faults:
                log.info("broker: connected to %s", where)
            self._faults.end("connection", f"connected to {where}; everything is published afresh")
            await publish(client, Message(self._topics.instance, f"{self._token}-{self._connections}"))
            self.publisher.publish_afresh()
            self._inbox.send_results()
            jobs = (
                self._send(client),
                self._send_events(client),
                self._check_commands_arrive(client),
                self._clear_when_alone(),
            )
            tasks += [asyncio.create_task(job) for job in jobs]
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
            await cancel(*tasks)
            while message := self._outbox.pop(down_to=Lane.RESULTS):
                await publish(client, message)
            await publish(client, self._offline)
        finally:
            self.connected = self.publisher.announcer.may_clear = False
            self._outbox.reset(is_open=False)
            await cancel(*tasks)

    async def _subscribe(self, client: aiomqtt.Client) -> None:
        topics = self._topics
        filters = [*topics.commands, topics.instance, topics.listing("+")]
        filters += [self._birth_topic] if self._config.homeassistant.enabled else []
        granted = await client.subscribe([(name, 1 if name in topics.commands else 0) for name in filters])
        codes = (getattr(code, "value", code) for code in granted)
        if refused := [name for name, code in zip(filters, codes, strict=False) if code == _REFUSED_SUBSCRIPTION]:
            message = f"the subscription to {', '.join(refused)} is forbidden; allow it in the broker's ACL"
            self._faults.begin("subscription", message, level=logging.ERROR)

    async def _check_commands_arrive(self, client: aiomqtt.Client) -> None:
        """Mosquitto grants a subscription that its ACL file forbids, and then delivers nothing."""
        await publish(client, Message(self._topics.probe, self._token, retain=False, qos=1))
        if not await wait_for_event(self._probe_came_back, _PROBE_PATIENCE):
            self._faults.begin(
                "subscription",
                f"a test message to {self._topics.probe} did not come back, so the subscription to commands "
                f"seems forbidden; the broker's ACL must let this user read and write {self._topics.base}/#",
                level=logging.ERROR,
            )
        await self._probe_came_back.wait()
        self._faults.end("subscription", "commands arrive again")
        await asyncio.Future()

    async def _clear_when_alone(self) -> None:
        """A second gateway with our base topic would throw us off by now, and its devices must not be cleared."""
        await asyncio.sleep(_ALONE_AFTER)
        if "rival" in self._faults:
            await asyncio.sleep(_LONGEST_DELAY_WHEN_REFUSED)
            self._faults.end("rival", "the other gateway with this base topic has gone")
        self.publisher.announcer.allow_clearing()
        await asyncio.Future()

    async def _send(self, client: aiomqtt.Client) -> None:
        while True:
            await publish(client, await self._outbox.next())

    async def _send_events(self, client: aiomqtt.Client) -> None:
        """One at a time, which keeps them in order whatever is sent again."""
        while True:
            event = await self._events.next()
            await publish(client, Message(self._topics.of(event.device, "event"), event.payload, False, qos=1))
            self._events.acknowledge(event)

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        match self._topics.levels(topic):
            case ["bridge", "instance"]:
                self._found_token(payload, retained)
            case ["bridge", "probe", "set"]:
                self._probe_came_back.set()
            case ["bridge", "retained", slug]:
                self.publisher.announcer.found_listing(slug, payload)
            case [slug, "set"]:
                self._inbox.receive(slug, None, payload, retained=retained)
            case [slug, key, "set"]:
                self._inbox.receive(slug, key, payload, retained=retained)
            case _ if topic == self._birth_topic and payload == b"online" and not retained:
                self.publisher.announcer.announce_all()

    def _found_token(self, token: bytes, retained: bool) -> None:
        if self._connections == 1 and retained:
            self._older_tokens.add(token)
        elif token not in self._older_tokens and not token.startswith(self._token.encode()):
            self._faults.begin(
                "rival",
                f"another gateway uses the same base topic '{self._topics.base}', and the two throw each other "
                "off the broker; give each its own mqtt.base_topic",
                level=logging.ERROR,
            )


async def _until_lost(client: aiomqtt.Client) -> None:
    """Messages are handed over directly, so this only waits for the error that ends the iteration."""
    with contextlib.suppress(StopAsyncIteration):
        await anext(client.messages)
