"""The names of the topics, and the type of a message."""

import json
from typing import NamedTuple

BRIDGE = "bridge"  # The gateway's own topics are below this level.
# These are topic levels below a device. No key of a profile can begin with an underscore.
GUARD = "_guard"
PLANT = "_plant"
CHANGE = "_change"
TIMERS = "_timers"
RECORD = "_record"


class Message(NamedTuple):
    """One MQTT message to publish."""

    topic: str
    payload: str
    retain: bool = True
    qos: int = 0
    correlation: bytes | None = None  # This is MQTT 5's correlation data. It needs QoS 1.


class ReplyAddress(NamedTuple):
    """The response topic and the correlation data of an MQTT 5 message. Either may be missing."""

    topic: str | None
    correlation: bytes | None


class Received(NamedTuple):
    """One MQTT message that has arrived."""

    topic: str
    payload: bytes
    is_retained: bool = False
    reply_to: ReplyAddress | None = None


class Topics:
    """Builds and splits the topics below the base topic."""

    def __init__(self, base: str) -> None:
        self.base = base
        self.availability = f"{base}/bridge/availability"
        self.info = f"{base}/bridge/info"
        self.stats = f"{base}/bridge/stats"
        self.problems = f"{base}/bridge/problems"
        self.instance = f"{base}/bridge/instance"
        self.probe = f"{base}/bridge/probe/set"
        self.commands = (f"{base}/+/set", f"{base}/+/+/set")

    def of(self, device: str, *levels: str) -> str:
        return "/".join((self.base, device, *levels))

    def request(self, name: str) -> str:
        """Returns the topic on which the gateway takes a request, such as "pause"."""
        return self.of(BRIDGE, name, "set")

    def listing(self, device: str) -> str:
        return f"{self.base}/bridge/retained/{device}"

    def levels(self, topic: str) -> list[str]:
        """Returns the levels below the base topic, or an empty list if the topic is not below it."""
        return topic[len(self.base) + 1 :].split("/") if topic.startswith(f"{self.base}/") else []


def to_json(data: object) -> str:
    return json.dumps(data, ensure_ascii=False)
