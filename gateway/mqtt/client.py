"""One connection to the broker, made with aiomqtt."""

import asyncio
import contextlib
import logging
import socket
from collections.abc import AsyncIterator, Callable, Sequence
from typing import Any

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

from gateway.config.credentials import Credentials
from gateway.config.schema import MqttConfig
from gateway.mqtt.failures import FIRST_FAILURE, ClosedAtOnce, reason_code
from gateway.mqtt.topics import Message, Received, ReplyAddress

KEEPALIVE = 15
_TIMEOUT = 10
_FIRST_TIMEOUT = 2
_LARGEST_PACKET = 268_435_455  # This is the protocol's own limit.
_PUBLISH = 0x30
# These are reason codes of MQTT 5.
_MAY_MEAN_ONLY_3_1_1 = (0x80, 0x81, 0x82, 0x84)
_QOS_NOT_SUPPORTED = 0x9B

# The gateway logs each fault once, where the libraries would log it at every attempt.
_LIBRARY_LOG = logging.getLogger(f"{__name__}.library")
_LIBRARY_LOG.setLevel(logging.CRITICAL)

Receive = Callable[[Received], None]


class Connection(aiomqtt.Client):
    """An aiomqtt client that publishes in batches, and keeps to the limits that the broker announces."""

    is_mqtt_5 = True
    may_retain = True
    largest_packet = _LARGEST_PACKET
    highest_qos = 1
    on_too_large: Callable[[Message, int], None] = staticmethod(lambda message, size: None)
    on_refusal: Callable[[str, str], None] = staticmethod(lambda topic, reason: None)

    async def subscribe_all(self, commands: Sequence[str], others: Sequence[str]) -> list[str]:
        """Subscribes to the commands with QoS 1 and to the others with QoS 0. Returns the refused filters."""
        options: list[tuple[str, Any]] = []
        for qos, names in ((1, commands), (0, others)):
            # With "retain as published", a command that a bridge replays still shows its retain flag.
            option = SubscribeOptions(qos, retainAsPublished=bool(qos)) if self.is_mqtt_5 else qos
            options += [(name, option) for name in names]
        codes = (getattr(code, "value", code) for code in await self.subscribe(options))
        return [name for (name, _), code in zip(options, codes, strict=False) if code >= FIRST_FAILURE]

    async def send(self, *messages: Message) -> None:
        """Publishes in order. It waits for each acknowledgement of QoS 1, and while earlier messages are unwritten."""
        packets: list[bytes] = []
        is_behind = self._client.want_write()
        for message in messages:
            # Half a surrogate pair, from a command's JSON, goes back as the escape that it came as.
            payload = message.payload.encode("utf-8", "backslashreplace")
            retain = message.retain and self.may_retain
            packet = _encode_publish(message.topic.encode(), payload, retain, self.is_mqtt_5)
            properties = _properties_of(message) if self.is_mqtt_5 else None
            extra_bytes = 3 * message.qos + (len(properties.pack()) if properties else 0)
            if len(packet) + extra_bytes > self.largest_packet:
                self.on_too_large(message, len(packet))
            elif message.qos or (is_behind and message is messages[-1]):
                self._write(packets)
                await self.publish(message.topic, payload, min(message.qos, self.highest_qos), retain, properties)
            else:
                packets.append(packet)
        self._write(packets)

    def _write(self, packets: list[bytes]) -> None:
        """Queues packets as one write. `publish` would cost each several turns of the loop and a system call."""
        if packets:
            self._client._packet_queue(0, b"".join(packets), 0, 0)
            packets.clear()

    def _on_connect(self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None) -> None:
        self.largest_packet = getattr(properties, "MaximumPacketSize", _LARGEST_PACKET)
        self.highest_qos = min(self.highest_qos, getattr(properties, "MaximumQoS", 1))
        super()._on_connect(client, userdata, flags, reason_code, properties)

    def _on_disconnect(self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None) -> None:
        if not self._connected.done():  # Otherwise aiomqtt would wait out its timeout.
            self._connected.set_exception(ClosedAtOnce("it closed the connection"))
        super()._on_disconnect(client, userdata, flags, reason_code, properties)

    def _on_publish(self, client: Any, userdata: Any, mid: int, reason_code: Any, properties: Any) -> None:
        if reason_code.is_failure:
            self.on_refusal(client._out_messages[mid].topic, str(reason_code).lower())
        super()._on_publish(client, userdata, mid, reason_code, properties)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """Watches the socket for writing, unless it is closed before the next turn of the loop.

        aiomqtt's own method watches the descriptor even then. Its number may already be a serial port's, and the loop
        would spin on it.
        """

        def write() -> None:
            try:
                client.loop_write()
            except Exception as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        def watch() -> None:
            if client.socket() is sock:
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(watch)


def _properties_of(message: Message) -> Any:
    if message.correlation is None:
        return None
    properties = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
    properties.CorrelationData = message.correlation
    return properties


def _reply_address(properties: object) -> ReplyAddress | None:
    address = ReplyAddress(getattr(properties, "ResponseTopic", None), getattr(properties, "CorrelationData", None))
    return None if address == (None, None) else address


def _encode_publish(topic: bytes, payload: bytes, retain: bool, is_mqtt_5: bool) -> bytes:
    """Encodes a PUBLISH packet with QoS 0 and no properties."""
    properties = b"\0" if is_mqtt_5 else b""
    body = len(topic).to_bytes(2) + topic + properties + payload
    head = bytearray((_PUBLISH | retain,))
    length = len(body)
    while length > 0x7F:
        head.append(length & 0x7F | 0x80)
        length >>= 7
    return bytes((*head, length)) + body


@contextlib.asynccontextmanager
async def connect(
    config: MqttConfig, credentials: Credentials, will: Message | None, receive: Receive
) -> AsyncIterator[Connection]:
    """Connects with MQTT 5, or with 3.1.1 if the broker supports nothing newer."""

    async def attempt(*, is_mqtt_5: bool, timeout: float | None = None) -> Connection:
        """Connects, and tries again with a will of QoS 0 if the broker supports no higher one."""
        nonlocal will
        try:
            return await attempt_with_will(is_mqtt_5, timeout)
        except aiomqtt.MqttError as error:
            if reason_code(error) != _QOS_NOT_SUPPORTED or not will or not will.qos:
                raise
        will = will._replace(qos=0)
        return await attempt_with_will(is_mqtt_5, timeout)

    async def attempt_with_will(is_mqtt_5: bool, timeout: float | None) -> Connection:
        client = _new_client(config, credentials, will, receive, is_mqtt_5)
        client.timeout = timeout or _TIMEOUT
        try:
            await client.__aenter__()
        except BaseException:
            _abort(client)
            raise
        client.timeout = _TIMEOUT
        return client

    async def attempt_mqtt_5(timeout: float) -> Connection | None:
        """Returns None if the broker may know only 3.1.1. Such a one refuses, closes the connection, or is silent."""
        try:
            return await attempt(is_mqtt_5=True, timeout=timeout)
        except aiomqtt.MqttError as error:
            is_unreachable = isinstance(error.__context__, OSError) and not isinstance(error.__context__, TimeoutError)
            if is_unreachable or reason_code(error) not in (None, *_MAY_MEAN_ONLY_3_1_1):
                raise
        return None

    client = await attempt_mqtt_5(_FIRST_TIMEOUT)
    if not client:
        # A broker that is slow, or only just starting, looks the same. Since 3.1.1 hides a command's replay, MQTT 5
        # is tried again, with a timeout that suits the time that a connection with 3.1.1 takes.
        loop = asyncio.get_running_loop()
        began = loop.time()
        probe = await attempt(is_mqtt_5=False)
        await probe.__aexit__(None, None, None)
        client = await attempt_mqtt_5(1 + 3 * (loop.time() - began))
    if not client:
        client = await attempt(is_mqtt_5=False)
    try:
        yield client
        await client.__aexit__(None, None, None)
    finally:
        _abort(client)


def _new_client(
    config: MqttConfig, credentials: Credentials, will: Message | None, receive: Receive, is_mqtt_5: bool
) -> Connection:
    class DirectQueue(asyncio.Queue[aiomqtt.Message]):
        """Passes each message straight to `receive`.

        aiomqtt's own queue fills faster than it can be read, and costs a command three turns of the loop.
        """

        def put_nowait(self, item: aiomqtt.Message) -> None:
            receive(Received(item.topic.value, bytes(item.payload), bool(item.retain), _reply_address(item.properties)))

    client = Connection(
        config.host,
        config.broker_port,
        username=config.username,
        password=credentials.password,
        identifier=config.client_id or f"pego-gateway-{config.gateway_id}",
        protocol=aiomqtt.ProtocolVersion.V5 if is_mqtt_5 else aiomqtt.ProtocolVersion.V311,
        # The session is clean in both versions: a command must never wait on the broker for later.
        clean_session=None if is_mqtt_5 else True,
        will=aiomqtt.Will(will.topic, will.payload, will.qos, config.retain) if will else None,
        transport="websockets" if config.websocket_path else "tcp",
        websocket_path=config.websocket_path,
        tls_context=credentials.tls,
        keepalive=KEEPALIVE,
        timeout=_TIMEOUT,
        queue_type=DirectQueue,
        logger=_LIBRARY_LOG,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
    client.is_mqtt_5 = is_mqtt_5
    client.may_retain = config.retain
    return client


def _abort(client: aiomqtt.Client) -> None:
    """Closes without a DISCONNECT packet, so that the broker sends the last will.

    aiomqtt has no call for this: its exit always sends that packet, which cancels the will, and it leaves the
    socket open when a broker accepts the connection but never answers.
    """
    wrapped = client._client.socket()
    connection = getattr(wrapped, "_socket", wrapped)  # A WebSocket wraps the real socket.
    if isinstance(connection, socket.socket):
        with contextlib.suppress(OSError):
            socket.socket.shutdown(connection, socket.SHUT_RDWR)  # paho then sees the end, and closes it.
    # Retrieving each exception keeps asyncio from logging that nobody did.
    for future in (client._connected, client._disconnected):
        future.add_done_callback(lambda done: done.cancelled() or done.exception())
