"""Topic names, and the shape of a message."""

import json
from typing import Any, NamedTuple


class Message(NamedTuple):
    topic: str
    payload: str
    retain: bool = True
    qos: int = 0


class Topics:
    def __init__(self, base: str) -> None:
        self.base = base
        self.availability = f"{base}/bridge/availability"
        self.stats = f"{base}/bridge/stats"
        self.problems = f"{base}/bridge/problems"
        self.instance = f"{base}/bridge/instance"
        self.probe = f"{base}/bridge/probe/set"
        self.commands = f"{base}/+/set", f"{base}/+/+/set"

    def of(self, device: str, *levels: str) -> str:
        return "/".join((self.base, device, *levels))

    def listing(self, device: str) -> str:
        return f"{self.base}/bridge/retained/{device}"

    def levels(self, topic: str) -> list[str]:
        """The levels below the base topic; none if the topic is not below it."""
        return topic[len(self.base) + 1 :].split("/") if topic.startswith(f"{self.base}/") else []


def to_json(data: Any) -> str:
    return json.dumps(data, ensure_ascii=False)
