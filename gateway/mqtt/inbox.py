"""Parses the commands and requests that arrive from the broker, and submits them."""

import contextlib
import hashlib
import json
import logging
import math
import shlex
from collections.abc import Callable, Mapping, MutableMapping
from functools import partial

from gateway.alarms.problems.actions import ActionRejected, person_of
from gateway.device.device import Device
from gateway.device.results import CommandRefused, CommandResult, Origin
from gateway.mqtt.bridge_requests import BridgeRequests, refusal_json
from gateway.mqtt.results import Results
from gateway.mqtt.topics import BRIDGE, Received
from gateway.notation import quote, suggest
from gateway.serialization.state import StateKind
from gateway.system.clock import Clock
from gateway.system.faultlog import FaultLog
from gateway.timers.commands import Commands, parse_length

log = logging.getLogger(__name__)

MAX_PAYLOAD = 8192
MAX_KEYS = 128
MAX_PER_SECOND = 500
_MOST_LOGGED_FAULTS = 100
_LONGEST_KEY = 100
_MOST_RETAINED = 5000
_LONGEST_TRACKED_TOPIC = 1000
_COMMAND_SHAPE = 'a JSON object like {"setpoint": -20}; one plain value goes to <key>/set'
_REQUEST_SHAPE = 'a JSON object like {"device": "freezer", "by": "Owner"}'

CommandId = str | int | float | None

# This holds, by topic, a digest of the last command that came with the retain flag.
RETAINED_COMMANDS = StateKind[str]("retained commands", str)


class Inbox:
    """Handles the messages on the `set` topics. It rejects replayed ones and limits their rate."""

    def __init__(
        self,
        devices: Mapping[str, Device],
        commands: Commands,
        requests: BridgeRequests,
        results: Results,
        retained_digests: MutableMapping[str, str],  # This is the stored state `RETAINED_COMMANDS`.
        clock: Clock,
    ) -> None:
        self._devices = devices
        self._commands = commands
        self._requests = requests
        self._results = results
        self._retained_digests = retained_digests
        self._clock = clock
        self.expects_replays = False  # The broker is still sending what was retained before this connection.
        self._faults = FaultLog(log, "commands")
        self._logged_faults = 0
        self._tokens = float(MAX_PER_SECOND)
        self._refilled_at = clock.monotonic()

    def receive(self, level: str, key: str | None, message: Received) -> None:
        """Handles a message on `<level>/set`, or with a `key` on `<level>/<key>/set`."""
        key = key and key[:_LONGEST_KEY]
        submit: Callable[[CommandRefused | None], None]
        if level == BRIDGE:
            submit = partial(self._submit_request, key or "", message)
            can_act = (key or "") in self._requests
        elif device := self._devices.get(level):
            submit = partial(self._submit_command, device, key, message)
            can_act = not key or not device.profile or bool(device.profile.find(key))
        else:
            submit = partial(self._refuse_unknown_device, level[:_LONGEST_KEY], key, message)
            can_act = False
        if message.is_retained:
            self._receive_retained(message, submit, can_act=can_act)
        else:
            submit(None)

    def _receive_retained(
        self, message: Received, submit: Callable[[CommandRefused | None], None], *, can_act: bool
    ) -> None:
        """Submits a retained command only if its payload is new.

        A bridge between brokers sends a retained command again at every reconnect, and it then looks live.
        """
        topic = message.topic
        digest = hashlib.sha256(message.payload).hexdigest()
        previous_digest = self._retained_digests.pop(topic, None)
        if not message.payload:
            self._faults.end(topic, f"the retained command on {quote(topic, 200)} is cleared")
            return
        if can_act and len(self._retained_digests) < _MOST_RETAINED and len(topic) <= _LONGEST_TRACKED_TOPIC:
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

    def _submit_command(
        self, device: Device, key: str | None, message: Received, refusal: CommandRefused | None
    ) -> None:
        command_id: CommandId = None
        values: dict[str, object] = {}

        def reply(result: CommandResult) -> None:
            self._results.publish(device.slug, message.reply_to, {"id": command_id} | result.as_json())

        try:
            if key is None:
                command_id, values = parse_json(message.payload, _COMMAND_SHAPE)
                origin = _take_origin(device, values)
            else:
                values = {key: _decode(message.payload)}
                origin = Origin("mqtt")
            if not 0 < len(values) <= MAX_KEYS:
                raise CommandRefused("invalid_value", f"a command must have from 1 to {MAX_KEYS} keys beside its id")
            if refusal:
                raise refusal
            self._limit_rate()
        except CommandRefused as refused:
            for each in values if 0 < len(values) <= MAX_KEYS else [key]:
                reply(CommandResult.refusing(each, refused))
        else:
            self._commands.submit(device, values, origin, reply)

    def _submit_request(self, request: str, message: Received, refusal: CommandRefused | None) -> None:
        command_id: CommandId = None

        def reply(result: dict[str, object]) -> None:
            self._results.publish(BRIDGE, message.reply_to, {"id": command_id, "request": request} | result)

        try:
            command_id, fields = parse_json(message.payload, "{}" if request == "check" else _REQUEST_SHAPE)
            if refusal:
                raise refusal
            self._limit_rate()
            self._requests.submit(request, fields, reply)
        except (CommandRefused, ActionRejected) as refused:
            reply(refusal_json(refused))

    def _refuse_unknown_device(self, level: str, key: str | None, message: Received, _: CommandRefused | None) -> None:
        command_id: CommandId = None
        if key is None:
            with contextlib.suppress(CommandRefused):
                command_id, _fields = parse_json(message.payload, _COMMAND_SHAPE)
        try:
            self._limit_rate()
        except CommandRefused as refused:
            result = refusal_json(refused)
        else:
            why = f"there is no device {quote(level)}; {suggest(level, self._devices)}"
            self._log_once(level, why)
            result = {"ok": False, "error": "unknown_device", "message": why}
        about = {"id": command_id, "request": "set", "device": level, "key": key}
        self._results.publish(BRIDGE, message.reply_to, about | result)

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

    def _log_once(self, about: str, message: str) -> None:
        if about not in self._faults and self._logged_faults < _MOST_LOGGED_FAULTS:
            self._logged_faults += 1
            self._faults.begin(about, message)


def _take_origin(device: Device, command: dict[str, object]) -> Origin:
    """Takes `by` and `for` out of a JSON command, unless the model has a point of that key."""
    points = device.profile.points if device.profile else {}
    extras: dict[str, object] = {
        name: command.pop(name) for name in ("by", "for") if name in command and name not in points
    }
    try:
        by = person_of(extras)
    except ActionRejected as rejected:
        raise CommandRefused("invalid_value", str(rejected)) from None
    # A `for` of null is refused: it comes from an unset variable, and would make the change last for ever.
    return Origin("mqtt", by, parse_length(extras["for"]) if "for" in extras else None)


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


def parse_json(payload: bytes, shape: str) -> tuple[CommandId, dict[str, object]]:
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
