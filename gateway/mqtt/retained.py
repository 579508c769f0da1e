"""Clears the retained topics of devices and points that were removed, and nobody else's topics.

For each device the broker itself holds a listing of what the gateway retained. The listing therefore lasts exactly as
long as the topics do, and survives a new SD card.
"""

import json
import re
from collections.abc import Iterator
from typing import NamedTuple

from gateway.mqtt.topics import Message, Topics, to_json

FORMAT = 1
_MAX_BYTES = 256 * 1024
_LONGEST_PREFIX = 200
_TOPIC_LEVEL = re.compile(r"[a-z0-9_]{1,400}")
_ENTITY = re.compile(r"[a-z_]{1,20}/[a-z0-9_]{1,80}")


class Listing(NamedTuple):
    """The retained topics of one device, as published on `bridge/retained/<device>`."""

    keys: frozenset[str] = frozenset()  # These are the topic levels below the device.
    entities: frozenset[str] = frozenset()  # Each has the form "sensor/setpoint".
    prefix: str = ""  # This is Home Assistant's discovery prefix.

    def to_json(self) -> str:
        listed = {"keys": sorted(self.keys), "entities": sorted(self.entities), "prefix": self.prefix}
        return to_json({"format": FORMAT} | listed)

    def __or__(self, other: "Listing") -> "Listing":
        return Listing(self.keys | other.keys, self.entities | other.entities, other.prefix)


def parse_listing(device: str, payload: bytes) -> Listing | None:
    """Parses an untrusted payload. The result can name only topics of that device, and is None if it is invalid."""
    if len(payload) > _MAX_BYTES or not _TOPIC_LEVEL.fullmatch(device):
        return None
    try:
        data = json.loads(payload)
        keys = frozenset(key for key in data["keys"] if _TOPIC_LEVEL.fullmatch(key) and key != "set")
        entities = frozenset(entity for entity in data["entities"] if _ENTITY.fullmatch(entity))
        prefix = data["prefix"]
        is_valid = data["format"] == FORMAT and prefix.isprintable() and not re.search("[+#]", prefix)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return None
    return Listing(keys, entities, prefix) if is_valid and len(prefix) <= _LONGEST_PREFIX else None


def discovery_topic(prefix: str, gateway_id: str, device: str, entity: str) -> str:
    component, key = entity.split("/")
    return f"{prefix}/{component}/{gateway_id}/{device}-{key}/config"


def clearing_messages(topics: Topics, gateway_id: str, device: str, old: Listing, new: Listing) -> Iterator[Message]:
    """Yields the messages that clear what only `old` lists. They have QoS 1, which a bridge queues while offline."""
    obsolete_entities = old.entities - new.entities if old.prefix == new.prefix else old.entities
    # Entities go first, since Home Assistant would complain of an empty value on a topic that it still subscribes to.
    for entity in sorted(obsolete_entities):
        yield Message(discovery_topic(old.prefix, gateway_id, device, entity), "", qos=1)
    for key in sorted(old.keys - new.keys):
        yield Message(topics.of(device, key), "", qos=1)
