"""Trying the broker for `doctor`, while no service is connected to it."""

import asyncio

import aiomqtt

from gateway.config.credentials import Credentials
from gateway.config.schema import MqttConfig
from gateway.mqtt.client import connect
from gateway.mqtt.failures import explain
from gateway.mqtt.topics import Message, Topics
from gateway.system.tasks import wait_for_event
from gateway.translation.phrases import broker_connection as phrases
from gateway.translation.text import Text

_TIMEOUT = 3.0


async def check_broker(config: MqttConfig, credentials: Credentials) -> Text | None:
    """Why the login fails, commands do not arrive, or delivery is not assured. None if all is well."""
    topics = Topics(config.base_topic)
    came_back = asyncio.Event()
    # Another id, so that no gateway is thrown off. One that the broker issued must be used as it is.
    ours = config.model_copy(update={"client_id": config.client_id or f"pego-gateway-{config.gateway_id}-doctor"})
    will = Message(f"{topics.base}/bridge/doctor", "", qos=1)  # a broker without retained messages refuses it

    def receive(topic: str, payload: bytes, retained: bool) -> None:
        if topic == topics.probe:
            came_back.set()

    try:
        async with connect(ours, credentials, will, receive) as client:
            await client.follow(topics.commands, ())
            await client.send(Message(topics.probe, "doctor", retain=False, qos=1))
            if not await wait_for_event(came_back, _TIMEOUT):
                return phrases.NO_COMMANDS(topic=topics.probe, base=topics.base)
            return None if client.highest_qos else phrases.ONLY_QOS_0()
    except aiomqtt.MqttError as error:
        return explain(error, config)[1]
