"""Tests the broker for `doctor` and the settings, with a connection of its own."""

import asyncio
from typing import NamedTuple

import aiomqtt

from gateway.config.credentials import Credentials
from gateway.config.schema import MqttConfig
from gateway.mqtt.client import connect
from gateway.mqtt.failures import explain_connect_failure
from gateway.mqtt.topics import Message, Received, Topics
from gateway.system.tasks import wait_for_event
from gateway.translation.phrases import broker_connection as phrases
from gateway.translation.text import Text

_TIMEOUT = 3.0


class BrokerCheck(NamedTuple):
    """The result of testing the broker. A usable broker can still have a problem, such as taking only QoS 0."""

    is_usable: bool  # The login works and commands arrive.
    problem: Text | None = None


async def check_broker(config: MqttConfig, credentials: Credentials) -> BrokerCheck:
    """Tests that the login works, that commands arrive, and that delivery is assured."""
    topics = Topics(config.base_topic)
    probe_came_back = asyncio.Event()
    # A different client id disconnects no running gateway. An id that the broker issued must be used as it is.
    client_id = config.client_id or f"pego-gateway-{config.gateway_id}-doctor"
    trial_config = config.model_copy(update={"client_id": client_id})
    # A broker without retained messages refuses this will, as it would refuse the gateway's.
    will = Message(f"{topics.base}/bridge/doctor", "", qos=1)

    def receive(message: Received) -> None:
        if message.topic == topics.probe:
            probe_came_back.set()

    try:
        async with connect(trial_config, credentials, will, receive) as client:
            await client.subscribe_all(topics.commands, ())
            await client.send(Message(topics.probe, "doctor", retain=False, qos=1))
            if not await wait_for_event(probe_came_back, _TIMEOUT):
                return BrokerCheck(is_usable=False, problem=phrases.NO_COMMANDS(topic=topics.probe, base=topics.base))
            if not client.highest_qos:
                return BrokerCheck(is_usable=True, problem=phrases.ONLY_QOS_0())
            return BrokerCheck(is_usable=True)
    except aiomqtt.MqttError as error:
        return BrokerCheck(is_usable=False, problem=explain_connect_failure(error, config).text)
