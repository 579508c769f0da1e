"""Publishes the results of commands and requests: on their `result` topic, and where an MQTT 5 sender has asked."""

import logging
import math
from collections import deque
from collections.abc import Container, Iterator

from gateway.mqtt.outbox import Lane, Outbox
from gateway.mqtt.topics import BRIDGE, Message, ReplyAddress, Topics, to_json
from gateway.notation import quote
from gateway.system.faultlog import FaultLog

log = logging.getLogger(__name__)

_MOST_WAITING = 2000
# A broker may close the connection over a topic beyond these.
_LONGEST_TOPIC = 500
_MOST_LEVELS = 50
_LONGEST_CORRELATION = 1024
_PACKET_OVERHEAD = _LONGEST_TOPIC + _LONGEST_CORRELATION


class Results:
    """The results that wait for the broker. They outlive a lost connection."""

    def __init__(self, topics: Topics, outbox: Outbox, devices: Container[str], other_roots: tuple[str, ...]) -> None:
        """The gateway also owns or obeys the topics below `other_roots`."""
        self._topics = topics
        self._outbox = outbox
        self._devices = devices
        self._other_prefixes = tuple(f"{root}/" for root in other_roots)
        self._waiting: deque[Message] = deque(maxlen=_MOST_WAITING)
        self.largest_packet = math.inf
        self._faults = FaultLog(log, "commands")

    def publish(self, level: str, reply_to: ReplyAddress | None, result: dict[str, object]) -> None:
        """Queues a result for the topic level of a device, or of the gateway itself."""
        message = Message(self._topics.of(level, "result"), self._payload(result), retain=False, qos=1)
        is_own_topic = reply_to is not None and reply_to.topic in (None, message.topic)
        if reply_to and self._may_reply(reply_to, is_own_topic=is_own_topic):
            reply = message._replace(topic=reply_to.topic or message.topic, correlation=reply_to.correlation)
            self._waiting.extend([reply] if is_own_topic else [message, reply])
        else:
            self._waiting.append(message)
        self.send_waiting()

    def send_waiting(self) -> None:
        self._outbox.put(Lane.RESULTS, None, self._messages)

    def _payload(self, result: dict[str, object]) -> str:
        """Replaces an answer that is too large for the broker by a refusal, so that its sender does not wait."""
        payload = to_json(result)
        size = len(payload.encode(errors="backslashreplace"))
        if size + _PACKET_OVERHEAD <= self.largest_packet or not result.keys() & {"findings", "values"}:
            return payload
        why = f"the answer has {size} bytes, which is too large for the broker; raise its max_packet_size"
        return to_json(
            {"id": result["id"], "request": result["request"], "ok": False, "error": "too_large", "message": why}
        )

    def _messages(self) -> Iterator[Message]:
        while self._waiting:
            yield self._waiting.popleft()

    def _may_reply(self, reply_to: ReplyAddress, *, is_own_topic: bool) -> bool:
        if len(reply_to.correlation or b"") > _LONGEST_CORRELATION:
            fault = f"correlation data of over {_LONGEST_CORRELATION} bytes is not sent back"
        elif not is_own_topic and not self._is_free(reply_to.topic or ""):
            topic = quote(reply_to.topic, 200)
            fault = f"no result goes to the response topic {topic}, which is the gateway's or invalid; use replies/…"
        else:
            return True
        self._faults.begin("response topic", fault)
        return False

    def _is_free(self, topic: str) -> bool:
        """Returns False for a topic that cannot be published to, or where a result would pass for something else."""
        levels = topic.split("/")
        is_plain = topic.isprintable() and not topic.startswith("$") and "+" not in topic and "#" not in topic
        if not (is_plain and 0 < len(topic) <= _LONGEST_TOPIC and len(levels) <= _MOST_LEVELS):
            return False
        own_levels = self._topics.levels(topic)
        is_own = bool(own_levels) and (own_levels[0] == BRIDGE or own_levels[0] in self._devices)
        # Any `set` topic is refused, since it may be another gateway's.
        return not (is_own or levels[-1] == "set" or topic.startswith(self._other_prefixes))
