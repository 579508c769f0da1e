"""Parses the commands that arrive from the broker, submits them, and publishes their results."""

import hashlib
import json
import logging
import math
import shlex
from collections import deque
from collections.abc import Callable, Iterator, Mapping, MutableMapping
from functools import partial

from gateway.alarms.guard.approvals import Approval
from gateway.alarms.guard.approver import Approver
from gateway.alarms.problems.actions import ActionRejected, AlarmActions
from gateway.device.device import Device
from gateway.device.results import CommandRefused, CommandResult
from gateway.mqtt.outbox import Lane, Outbox
from gateway.mqtt.topics import Message, Topics, to_json
from gateway.notation import quote, suggest
from gateway.serialization.state import StateKind
from gateway.system.clock import Clock
from gateway.system.faultlog import FaultLog

log = logging.getLogger(__name__)

MAX_PAYLOAD = 8192
MAX_KEYS = 128
MAX_PER_SECOND = 500
_MOST_RESULTS_WAITING = 2000
_MOST_LOGGED_FAULTS = 100
_LONGEST_KEY = 100
_MOST_RETAINED = 5000
_COMMAND_SHAPE = 'a JSON object like {"setpoint": -20}; one plain value goes to <key>/set'

CommandId = str | int | float | None

# This holds, by topic, a digest of the last command that came with the retain flag.
RETAINED_COMMANDS = StateKind[str]("retained commands", str)


class Inbox:
    """Handles commands for devices, and requests about their alarms. It rejects replayed ones and limits their rate."""

    def __init__(
        self,
        topics: Topics,
        outbox: Outbox,
        devices: Mapping[str, Device],
        alarm_actions: AlarmActions,
        approver: Approver,
        retained_digests: MutableMapping[str, str],  # This is the stored state `RETAINED_COMMANDS`.
        clock: Clock,
    ) -> None:
        self._topics = topics
        self._outbox = outbox
        self._clock = clock
        self._devices = devices
        self._retained_digests = retained_digests
        self._alarm_actions = alarm_actions
        self._approver = approver
        self.expects_replays = False  # The broker is still sending what was retained before this connection.
        self._results: deque[Message] = deque(maxlen=_MOST_RESULTS_WAITING)
        self._faults = FaultLog(log, "commands")
        self._logged_faults = 0
        self._tokens = float(MAX_PER_SECOND)
        self._refilled_at = clock.monotonic()

    def receive(self, slug: str, key: str | None, payload: bytes, *, retained: bool) -> None:
        """Handles a command for a device. Without a `key`, the payload is a JSON object of keys and values."""
        device = self._devices.get(slug)
        if device is None:
            self._log_once(slug, f"there is no device {quote(slug)}; {suggest(slug, self._devices)}")
            return
        key = key and key[:_LONGEST_KEY]
        if retained:
            can_act = not key or not device.profile or key in device.profile.points
            topic = self._topics.of(slug, key, "set") if key else self._topics.of(slug, "set")
            self._receive_retained(topic, payload, partial(self._submit, device, key, payload), can_act=can_act)
        else:
            self._submit(device, key, payload)

    def receive_request(self, request: str, payload: bytes, *, retained: bool) -> None:
        """Handles an acknowledgement, a pause or an approval."""
        if retained:
            topic = self._topics.of("bridge", request, "set")
            self._receive_retained(topic, payload, partial(self._submit_request, request, payload), can_act=True)
        else:
            self._submit_request(request, payload)

    def _receive_retained(
        self, topic: str, payload: bytes, submit: Callable[[CommandRefused | None], None], *, can_act: bool
    ) -> None:
        """Submits a retained command only if its payload is new.

        A bridge between brokers sends a retained command again at every reconnect, and it then looks live.
        """
        digest = hashlib.sha256(payload).hexdigest()
        previous_digest = self._retained_digests.pop(topic, None)
        if not payload:
            self._faults.end(topic, f"the retained command on {quote(topic, 200)} is cleared")
            return
        if can_act and len(self._retained_digests) < _MOST_RETAINED:
            self._retained_digests[topic] = digest
        fix = f"publish without retain, and clear it with: mosquitto_pub -r -n -t {shlex.quote(repr(topic)[1:-1])}"
        is_untracked = can_act and topic not in self._retained_digests
        if self.expects_replays or previous_digest == digest or is_untracked:
            self._log_once(topic, f"a retained command on {quote(topic, 200)} is ignored; {fix}")
            refused = CommandRefused("retained", f"this retained command cannot be told from an old one; {fix}")
            if not self.expects_replays:
                submit(refused)
        else:
            submit(None)

    def send_results(self) -> None:
        self._outbox.put(Lane.RESULTS, None, self._waiting_results)

    def _submit(self, device: Device, key: str | None, payload: bytes, refusal: CommandRefused | None = None) -> None:
        command_id: CommandId = None
        values: Mapping[str, object] = {}
        try:
            if key is None:
                command_id, values = parse_json(payload)
            else:
                values = {key: _decode(payload)}
            if not 0 < len(values) <= MAX_KEYS:
                values = {}
                raise CommandRefused("invalid_value", f"a command must have from 1 to {MAX_KEYS} keys beside its id")
            if refusal:
                raise refusal
            self._limit_rate()
        except CommandRefused as refused:
            refused_keys = values or [key]
            for each in refused_keys:
                self._reply(device, command_id, CommandResult.refusing(each, refused))
        else:
            device.submit(values, "MQTT", partial(self._reply, device, command_id))

    def _submit_request(self, request: str, payload: bytes, refusal: CommandRefused | None = None) -> None:
        command_id: CommandId = None
        result: dict[str, object] = {"ok": True}
        try:
            command_id, fields = parse_json(payload, 'a JSON object like {"device": "freezer", "by": "Owner"}')
            if refusal:
                raise refusal
            self._limit_rate()
            if request == "approve":
                self._approver.submit(fields, "MQTT", partial(self._reply_to_approval, command_id))
                return
            if request == "pause":
                self._alarm_actions.pause(fields, "MQTT")
            else:
                result["acknowledged"] = len(self._alarm_actions.acknowledge(fields, "MQTT"))
        except (CommandRefused, ActionRejected) as refused:
            result = _refusal(refused)
        self._publish_result("bridge", {"id": command_id, "request": request} | result)

    def _reply_to_approval(self, command_id: CommandId, outcome: Approval | ActionRejected) -> None:
        result = {"ok": True, "approved": outcome.keys} if isinstance(outcome, Approval) else _refusal(outcome)
        self._publish_result("bridge", {"id": command_id, "request": "approve", **result})

    def _limit_rate(self) -> None:
        """Takes a token from the bucket, or refuses the command if none is left."""
        now = self._clock.monotonic()
        self._tokens = min(MAX_PER_SECOND, self._tokens + (now - self._refilled_at) * MAX_PER_SECOND)
        self._refilled_at = now
        if self._tokens < 1:
            self._faults.begin("rate", f"more than {MAX_PER_SECOND} come a second; look for a looping automation")
            raise CommandRefused("busy", f"more than {MAX_PER_SECOND} commands a second; slow down")
        if self._tokens == MAX_PER_SECOND:
            self._faults.end("rate", "the flood has ended")
        self._tokens -= 1

    def _reply(self, device: Device, command_id: CommandId, result: CommandResult) -> None:
        self._publish_result(device.slug, {"id": command_id} | result.as_json())

    def _publish_result(self, level: str, result: dict[str, object]) -> None:
        self._results.append(Message(self._topics.of(level, "result"), to_json(result), retain=False, qos=1))
        self.send_results()

    def _waiting_results(self) -> Iterator[Message]:
        while self._results:
            yield self._results.popleft()

    def _log_once(self, about: str, message: str) -> None:
        if about not in self._faults and self._logged_faults < _MOST_LOGGED_FAULTS:
            self._logged_faults += 1
            self._faults.begin(about, message)


def _refusal(refused: CommandRefused | ActionRejected) -> dict[str, object]:
    return {"ok": False, "error": refused.error, "message": str(refused)}


def _decode(payload: bytes) -> str:
    if len(payload) > MAX_PAYLOAD:
        raise CommandRefused("invalid_value", f"the payload has {len(payload)} bytes, and the limit is {MAX_PAYLOAD}")
    try:
        return payload.decode("utf-8-sig")
    except UnicodeDecodeError:
        raise CommandRefused("invalid_value", "the payload is not UTF-8 text") from None


def _reject_duplicate_keys(pairs: list[tuple[str, object]]) -> dict[str, object]:
    if len(found := dict(pairs)) < len(pairs):
        raise CommandRefused("invalid_value", "a key stands twice in the command; keep one")
    return found


def parse_json(payload: bytes, shape: str = _COMMAND_SHAPE) -> tuple[CommandId, dict[str, object]]:
    """Returns a JSON command's id and its other keys. `shape` describes a valid payload in the error message."""
    try:
        command = json.loads(_decode(payload), object_pairs_hook=_reject_duplicate_keys)
    except (ValueError, RecursionError):
        command = None
    if not isinstance(command, dict):
        raise CommandRefused("invalid_value", f"the payload must be {shape}")
    command_id = command.pop("id", None)
    if not isinstance(command_id, CommandId) or (isinstance(command_id, float) and not math.isfinite(command_id)):
        raise CommandRefused("invalid_value", "id must be text")
    return command_id, command
