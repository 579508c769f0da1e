"""Keeps the gateway connected to the broker, and runs the traffic in both directions."""

import asyncio
import contextlib
import logging
import os
from typing import TYPE_CHECKING

import aiomqtt

from gateway.alarms.coverage.rooms import Coverage
from gateway.alarms.guard.approvals import Approvals
from gateway.alarms.guard.guard import Guard
from gateway.alarms.problems.known_settings import KnownSettings
from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import BROKER, ProblemChange, Reason
from gateway.alarms.problems.wording import details, event_message
from gateway.config.credentials import Credentials
from gateway.config.loading import Site
from gateway.mqtt.bridge_requests import BridgeRequests
from gateway.mqtt.client import Connection, connect
from gateway.mqtt.failures import explain_connect_failure, explain_disconnect
from gateway.mqtt.inbox import RETAINED_COMMANDS, Inbox
from gateway.mqtt.outbox import Lane, Outbox
from gateway.mqtt.problem_list import ProblemList
from gateway.mqtt.publisher import Publisher
from gateway.mqtt.records import RecordPublisher
from gateway.mqtt.results import Results
from gateway.mqtt.room_topics import RoomTopics
from gateway.mqtt.setting_topics import SettingTopics
from gateway.mqtt.site_info import SiteInfo
from gateway.mqtt.topics import RECORD, Message, Received
from gateway.notation import quote, utc_iso
from gateway.profiles.naming import vocabulary_of
from gateway.records.store.events import EventQueue
from gateway.records.store.plant import PlantCounters
from gateway.serialization.state import OpenState
from gateway.system.backoff import Backoff
from gateway.system.clock import Clock
from gateway.system.faultlog import FaultLog
from gateway.system.tasks import cancel, wait_for_event
from gateway.timers.commands import Commands
from gateway.timers.table import TimerTable
from gateway.translation.phrases import broker_connection
from gateway.translation.phrases.problems import BROKER_LOST, BROKER_TAKES_NO_COMMANDS
from gateway.translation.text import Text
from gateway.translation.translator import ENGLISH, Translator, english

if TYPE_CHECKING:
    from gateway.records.store.record_feed import RecordFeed

log = logging.getLogger(__name__)

_FIRST_DELAY = 0.5
_LONGEST_DELAY = 8.0
_LONGEST_DELAY_WHEN_REFUSED = 60.0
_STABLE_AFTER = 10.0
_ALONE_AFTER = 3 * _FIRST_DELAY
_PROBE_TIMEOUT = 5.0
_WARNING_AFTER = 3.0
_WARNING_IS_SENT_AFTER = 120.0  # A broker that only restarts is worth no notification.
_USUAL_PREFIX = "homeassistant"  # Home Assistant keeps its birth topic here when its discovery prefix is changed.
# Consumers know only the released reasons, so each newer one is sent as the nearest of those.
_RELEASED_REASONS: dict[Reason | None, Reason] = {"out_of_use": "ignored", "replaced": "removed"}


class Bridge:
    """Owns the connection to the broker, and connects the publisher, the inbox and the event queue to it."""

    def __init__(
        self,
        site: Site,
        credentials: Credentials,
        events: EventQueue,
        problems: Problems,
        commands: Commands,
        requests: BridgeRequests,
        open_state: OpenState,
        clock: Clock,
    ) -> None:
        config = site.config
        self._config = config
        self._credentials = credentials
        self._events = events
        self._clock = clock
        self._problems = problems
        self._event_translator = Translator(config.language, vocabulary_of(site.catalog.values(), as_in_manual=True))
        problems.listeners.append(self._on_change)
        translator = Translator(config.language, site.catalog.vocabulary)
        self._outbox = Outbox()
        problem_list = ProblemList(problems, events, clock, translator)
        self.publisher = Publisher(config, self._outbox, problem_list, clock)
        self._topics = self.publisher.topics
        devices = self.publisher.devices
        retained_digests = open_state(RETAINED_COMMANDS)
        discovery_roots = (config.homeassistant.prefix, _USUAL_PREFIX)
        self._results = Results(self._topics, self._outbox, devices, discovery_roots)
        self._requests = requests
        self._inbox = Inbox(devices, commands, requests, self._results, retained_digests, clock)
        self._records: RecordPublisher | None = None
        self._faults = FaultLog(log, "broker")
        self._offline = Message(self._topics.availability, "offline", qos=1)
        self._birth_topics = sorted({f"{root}/status" for root in discovery_roots})
        # Each connection leaves a token on the broker. One that is not ours, and was not there before
        # our first connection, is a second gateway's.
        self._token = os.urandom(8).hex()
        self._older_tokens = {b""}
        self._connections = 0
        self._probe_came_back = asyncio.Event()
        self._stopping = asyncio.Event()
        self.connected = False
        self.problem: Text | None = BROKER_LOST()  # This says why messages or commands do not get through.
        self._worked_at = self._clock.monotonic()

    def publish_rooms(self, guard: Guard, approvals: Approvals, plant: PlantCounters, coverage: Coverage) -> None:
        announcer = self.publisher.announcer
        announcer.approved_values = approvals.values_of
        approvals.listeners.append(lambda approval: announcer.announce(approval.device.slug))
        devices = self.publisher.devices
        self.publisher.rooms = RoomTopics(
            self._topics, self._outbox, devices, self._problems, guard, plant, self._clock
        )
        site = self._config.site_name
        self.publisher.site_info = SiteInfo(self._topics, self._outbox, site, devices, coverage, self._clock)

    def publish_settings(self, known_settings: KnownSettings, timers: TimerTable) -> None:
        publisher = self.publisher
        publisher.settings = SettingTopics(
            self._topics, self._outbox, publisher.announcer, known_settings, timers, self._clock
        )

    def publish_records(self, feed: "RecordFeed") -> None:
        self._records = RecordPublisher(self._topics, feed, self._config)

    def tick(self) -> None:
        """Raises or clears the warning about the broker, and publishes what is due. Call it a few times a second."""
        now = self._clock.monotonic()
        if not self.problem:
            self._worked_at = now
            self._problems.warn(BROKER, None)
        elif now - self._worked_at > _WARNING_AFTER:
            text = BROKER_TAKES_NO_COMMANDS() if self.connected else BROKER_LOST()
            self._problems.warn(BROKER, text, send_after=_WARNING_IS_SENT_AFTER)
        self.publisher.tick()

    async def stop(self) -> None:
        """Makes `run` publish the last results and `offline`, disconnect and return."""
        await self._requests.aclose()
        self._stopping.set()

    async def run(self) -> None:
        """Connects to the broker and serves it, and reconnects with a back-off until `stop` is called."""
        backoff = Backoff(_FIRST_DELAY, _LONGEST_DELAY)
        while not self._stopping.is_set():
            began = self._clock.monotonic()
            connections_before = self._connections
            backoff.longest = _LONGEST_DELAY
            try:
                async with connect(self._config.mqtt, self._credentials, self._offline, self._receive) as client:
                    await self._serve(client)
            except aiomqtt.MqttError as error:
                if self._connections == connections_before:
                    failure = explain_connect_failure(error, self._config.mqtt)
                    self.problem = failure.text
                    self._faults.begin("connection", english(failure.text), cause=failure.kind, level=logging.ERROR)
                    if failure.needs_reconfiguring:
                        backoff.longest = _LONGEST_DELAY_WHEN_REFUSED
                elif "second gateway" not in self._faults:
                    self.problem = explain_disconnect(error)
                    self._faults.begin("connection", f"{ENGLISH.say(self.problem)}; polling goes on", cause="down")
            if self._connections > connections_before and self._clock.monotonic() - began > _STABLE_AFTER:
                backoff.reset()
            await wait_for_event(self._stopping, backoff.next_delay())

    async def _serve(self, client: Connection) -> None:
        """Runs one connection until it is lost or `stop` is called."""
        self._connections += 1
        self._probe_came_back.clear()
        self._inbox.expects_replays = True
        self._outbox.reset(is_open=True)
        self.publisher.largest_packet = client.largest_packet
        self._results.largest_packet = client.largest_packet
        client.on_too_large = self._on_too_large
        client.on_refusal = self._on_refusal
        tasks = [asyncio.create_task(job) for job in (self._stopping.wait(), _until_lost(client))]
        try:
            await self._subscribe(client)
            self._report_connected(client)
            await client.send(Message(self._topics.instance, f"{self._token}-{self._connections}"))
            self.publisher.republish()
            self.publisher.announce_again()
            self._results.send_waiting()
            jobs = (
                self._check_commands_arrive(client),
                self._send(client),
                self._send_events(client),
                self._clear_when_alone(),
            )
            tasks += [asyncio.create_task(job) for job in jobs]
            if self._records:
                tasks.append(asyncio.create_task(self._records.run(client)))
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
            await cancel(*tasks)
            while message := self._outbox.pop(down_to=Lane.RESULTS):
                await client.send(message)
            await client.send(self._offline)
        finally:
            self.connected = False
            self.publisher.announcer.may_clear = False
            self._outbox.reset(is_open=False)
            await cancel(*tasks)

    def _report_connected(self, client: Connection) -> None:
        self.connected = True
        self.problem = None
        where = self._config.mqtt.where
        if self._connections == 1 and "connection" not in self._faults:
            log.info("broker: connected to %s", where)
        self._faults.end("connection", f"connected to {where}; everything is published afresh")
        self._problems.warn(BROKER, None)
        if not client.highest_qos:
            self._faults.begin("qos", english(broker_connection.ONLY_QOS_0()))

    async def _subscribe(self, client: Connection) -> None:
        topics = self._topics
        births = self._birth_topics if self._config.homeassistant.enabled else []
        if refused := await client.subscribe_all(topics.commands, [topics.instance, topics.listing("+"), *births]):
            message = f"the subscription to {', '.join(refused)} is forbidden; allow it in the broker's ACL"
            self._faults.begin("subscription", message, level=logging.ERROR)

    async def _check_commands_arrive(self, client: Connection) -> None:
        """Sends itself a probe, since Mosquitto grants a subscription that its ACL forbids and delivers nothing."""
        await client.send(Message(self._topics.probe, self._token, retain=False, qos=1))
        if not await wait_for_event(self._probe_came_back, _PROBE_TIMEOUT):
            self._inbox.expects_replays = False
            self.problem = broker_connection.NO_COMMANDS(topic=self._topics.probe, base=self._topics.base)
            self._faults.begin("subscription", english(self.problem), level=logging.ERROR)
        await self._probe_came_back.wait()
        self.problem = None
        self._faults.end("subscription", "commands arrive again")
        await asyncio.Future()

    async def _clear_when_alone(self) -> None:
        """Allows clearing retained topics once no second gateway is seen, whose devices must not be cleared.

        A second gateway with our base topic would disconnect us within the wait.
        """
        await asyncio.sleep(_ALONE_AFTER)
        if "second gateway" in self._faults:
            await asyncio.sleep(_LONGEST_DELAY_WHEN_REFUSED)
            self._faults.end("second gateway", "the other gateway with this base topic has gone")
        self.publisher.announcer.allow_clearing()
        await asyncio.Future()

    async def _send(self, client: Connection) -> None:
        while True:
            await client.send(*await self._outbox.next_batch())
            await asyncio.sleep(0)  # The lines get their turn between batches.

    async def _send_events(self, client: Connection) -> None:
        """Publishes the events one at a time, which keeps them in order whatever is sent again."""
        while True:
            event = await self._events.next()
            await client.send(Message(self._topics.of(event.device, "event"), event.payload, retain=False, qos=1))
            self._events.acknowledge(event)

    def _on_change(self, change: ProblemChange) -> None:
        if change.is_event and change.device and change.problem:
            is_paused = self._problems.is_paused(change.problem)
            self._events.add(change.device, event_of(change, self._event_translator, is_paused=is_paused))

    def _receive(self, message: Received) -> None:
        match self._topics.levels(message.topic):
            case ["bridge", "instance"]:
                self._receive_token(message.payload, message.is_retained)
            case ["bridge", "probe", "set"]:
                self._probe_came_back.set()
                self._inbox.expects_replays = False  # The broker sent the replays before our probe.
            case ["bridge", "retained", slug]:
                self.publisher.announcer.receive_listing(slug, message.payload)
            case [level, "set"]:
                self._inbox.receive(level, None, message)
            case [level, key, "set"]:
                self._inbox.receive(level, key, message)
            case _ if message.topic in self._birth_topics and message.payload == b"online" and not message.is_retained:
                self.publisher.announce_again()

    def _on_too_large(self, message: Message, size: int) -> None:
        self._faults.begin(
            ("too large", message.topic.rpartition("/")[2]),
            f"{message.topic} has {size} bytes, and the broker takes only {self.publisher.largest_packet}, so it and "
            "its like are left out; raise the broker's max_packet_size",
        )

    def _on_refusal(self, topic: str, reason: str) -> None:
        if self._records and self._topics.levels(topic)[1:] == [RECORD]:
            self._records.was_refused = True
        roots = (f"{self._topics.base}/", f"{self._config.homeassistant.prefix}/")
        if topic.startswith(roots):
            fix = f"its ACL must let this user write {roots[0]}# and {roots[1]}#"
            self._faults.begin("refusal", f"it refuses some of our messages ({reason}); {fix}", cause=reason)
        else:
            refusal = f"it refuses a result on the response topic {quote(topic, 200)} ({reason})"
            self._faults.begin("refused reply", f"{refusal}; its ACL must let this user write there")

    def _receive_token(self, token: bytes, retained: bool) -> None:
        if self._connections == 1 and retained:
            self._older_tokens.add(token)
        elif token not in self._older_tokens and not token.startswith(self._token.encode()):
            self._faults.begin(
                "second gateway",
                f"another gateway uses the same base topic '{self._topics.base}', so the broker disconnects "
                "them in turn; give each its own mqtt.base_topic",
                level=logging.ERROR,
            )


def event_of(change: ProblemChange, translator: Translator, *, is_paused: bool) -> dict[str, object]:
    """Returns the payload of `<device>/event`."""
    problem = change.problem
    assert problem
    event: dict[str, object] = {
        "id": change.event_id,
        "time": utc_iso(problem.ended or problem.since),
        "key": problem.condition.key,
        "code": problem.condition.code,
        "active": problem.is_active,
        "message": translator.say(event_message(problem)),
        **details(problem),
        "paused": is_paused,
    }
    if not problem.is_active:
        event["reason"] = _RELEASED_REASONS.get(problem.reason, problem.reason)
    return event


async def _until_lost(client: Connection) -> None:
    """Waits for the error that ends the connection. Messages bypass this iterator, so it yields none."""
    with contextlib.suppress(StopAsyncIteration):
        await anext(client.messages)
