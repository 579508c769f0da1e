"""One connection to the broker, through aiomqtt, and what its failures mean."""

import asyncio
import contextlib
import logging
import socket
import ssl
from collections.abc import AsyncIterator, Callable
from typing import Any

import aiomqtt

from gateway.config.credentials import Credentials
from gateway.config.schema import MqttConfig
from gateway.mqtt.topics import Message

KEEPALIVE = 15
_TIMEOUT = 10
_NOT_AUTHORISED = (4, 5, 134, 135)  # in MQTT 3.1.1, and as paho translates them

# We report each fault once ourselves, where the libraries would for every try.
_QUIET = logging.getLogger(f"{__name__}.library")
_QUIET.setLevel(logging.CRITICAL)


class _Client(aiomqtt.Client):
    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """As aiomqtt's own, which watches the descriptor a turn later even if it has been closed by then.

        Its number may already be a serial port's, and the loop would spin on it.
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


@contextlib.asynccontextmanager
async def connect(
    config: MqttConfig, credentials: Credentials, will: Message, receive: Callable[[str, bytes, bool], None]
) -> AsyncIterator[aiomqtt.Client]:
    class Handover(asyncio.Queue[aiomqtt.Message]):
        """aiomqtt's queue fills faster than it can be read, and costs a command three turns of the loop."""

        def put_nowait(self, item: aiomqtt.Message) -> None:
            receive(item.topic.value, bytes(item.payload), bool(item.retain))

    client = _Client(
        config.host,
        config.broker_port,
        username=config.username,
        password=credentials.password,
        identifier=f"pego-gateway-{config.gateway_id}",
        clean_session=True,  # a command must never wait on the broker for later
        will=aiomqtt.Will(will.topic, will.payload, will.qos, will.retain),
        tls_context=credentials.tls,
        keepalive=KEEPALIVE,
        timeout=_TIMEOUT,
        queue_type=Handover,
        logger=_QUIET,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
    try:
        await client.__aenter__()
        yield client
        await client.__aexit__(None, None, None)
    finally:
        _drop(client)


def _drop(client: aiomqtt.Client) -> None:
    """Close without a goodbye, so that the broker sends the last will.

    aiomqtt has no call for this: its exit always says goodbye, which cancels the will, and it leaves the
    socket open when a broker accepts the connection but never answers.
    """
    if isinstance(connection := client._client.socket(), socket.socket):
        with contextlib.suppress(OSError):
            socket.socket.shutdown(connection, socket.SHUT_RDWR)  # paho then sees the end, and closes it
    for future in (client._connected, client._disconnected):
        future.add_done_callback(lambda done: done.cancelled() or done.exception())


async def publish(client: aiomqtt.Client, message: Message) -> None:
    # Half a surrogate pair, from a command's JSON, goes back as the escape that it came as.
    payload = message.payload.encode("utf-8", "backslashreplace")
    await client.publish(message.topic, payload, message.qos, message.retain)


def explain(error: BaseException, config: MqttConfig) -> tuple[str, str]:
    """A failure's kind, and its likely cause with the fix."""
    where = f"{config.host}:{config.broker_port}"
    cause = error.__context__
    if isinstance(cause, ssl.SSLCertVerificationError):
        return "certificate", (
            f"the certificate of {where} is not trusted ({cause.verify_message}); name its CA in tls.ca_file, "
            "use the host name that is in the certificate, and check this machine's clock"
        )
    if isinstance(cause, ssl.SSLError):
        return ("tls", f"TLS with {where} failed ({cause.reason}); check the port, and tls.cert_file if one is needed")
    if isinstance(cause, socket.gaierror):
        return "name", f"the name {config.host} cannot be looked up; check mqtt.host and the network"
    code = getattr(error, "rc", None)
    if isinstance(error, aiomqtt.exceptions.MqttConnectError) and getattr(code, "value", code) in _NOT_AUTHORISED:
        return "login", f"{where} refused the login (not authorised); check the username and the password"
    if isinstance(cause, OSError) and not isinstance(cause, TimeoutError):
        hint = "that the broker runs" + (", and that this is its TLS port" if config.tls else "")
        return ("down", f"cannot connect to {where} ({cause.strerror or cause}); check mqtt.host, mqtt.port and {hint}")
    hint = "wants a client certificate (tls.cert_file)" if config.tls else "wants TLS on this port (tls: true)"
    return "silent", f"{where} does not answer ({error}); the broker hangs, is out of reach, or {hint}"
