import asyncio
import os

from gateway.config.credentials import Credentials
from gateway.config.schema import MqttConfig
from gateway.mqtt.client import connect
from gateway.mqtt.topics import Message


def test_a_socket_that_closes_with_a_message_waiting_is_not_watched_afterwards(rig):
    async def scenario():
        config = MqttConfig(host="127.0.0.1", port=rig.broker.port)
        loop = asyncio.get_running_loop()
        async with connect(config, Credentials(), Message("will", ""), lambda *_: None) as client:
            number = client._client.socket().fileno()
            client._client.publish("topic", "payload")
            client._client._sock_close()
            _, pipe = os.pipe()
            os.dup2(pipe, number)  # as a serial port that is opened just then
            await asyncio.sleep(0.01)
            return loop.remove_writer(number)

    assert asyncio.run(scenario()) is False
