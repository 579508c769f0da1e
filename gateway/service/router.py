"""What the command line and the page can ask. The same code answers within the service and without one.

The tools for commissioning are imported only when they are asked for, so that the daemon starts small.
"""

import asyncio
import contextlib
import time
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from gateway.alarms.problems.actions import ActionRejected
from gateway.alarms.problems.problem import Problem
from gateway.alarms.problems.stored import as_stored
from gateway.bus.line import is_stuck
from gateway.device.bus import Bus
from gateway.device.describe import describe
from gateway.device.device import Device
from gateway.device.results import CommandResult
from gateway.errors import BadInput, Failure
from gateway.processes.conversation import Answers
from gateway.processes.framing import Json
from gateway.service.wiring import Wiring
from gateway.translation.phrases import messages
from gateway.translation.phrases.line import NOT_ANSWERED_YET
from gateway.translation.translator import english

if TYPE_CHECKING:
    from gateway.alarms.notify.buttons import Buttons

Operation = Callable[[Json], Answers]

_LOOK_EVERY = 0.01
_TIMEOUT = 90.0


class RequestRouter:
    def __init__(
        self, wiring: Wiring, health: Callable[[], Json] = dict, operations: Mapping[str, Operation] = {}
    ) -> None:
        """A command that holds the line itself has no `health`."""
        self._wiring, self._health, self._operations = wiring, health, operations
        self.buttons: Buttons | None = None

    async def serve(self, request: Json, source: str, bus: Bus | None = None) -> Answers:
        """A request names a line with `bus` unless it came through that line's socket, and a controller with
        `device` or `address`. `source` says who asks."""
        operation = request["op"]
        if operation == "write" and not bus:  # the page vouches for its user; a socket's peer is known by itself
            source = f"{source} ({request['by']})"
        if operation in ("acknowledge", "note", "pause", "token"):
            yield self._answer_for_alarms(request, source)
        elif operation in ("read", "write", "confirm"):
            for answer in await self._ask_device(self._device(request, bus), request, source):
                yield answer
        else:
            further = self._operations.get(operation)
            answers = further(request) if further else self._ask_line(bus or self._bus(request), request)
            async with contextlib.aclosing(answers):
                async for answer in answers:
                    yield answer

    def _answer_for_alarms(self, request: Json, source: str) -> Json:
        alarm_actions, fields = self._wiring.alarm_actions, {key: request[key] for key in request.keys() - {"op"}}
        try:
            match request["op"]:
                case "token":
                    holder, problems = self._token_buttons().read(request["token"])
                    return holder._asdict() | _listed(problems)
                case "acknowledge" if "token" in request:
                    return _listed(self._token_buttons().acknowledge(request["token"], request.get("note")))
                case "acknowledge":
                    found, guard = alarm_actions.acknowledge(fields, source), self._wiring.guard
                    return _listed(found) | {"circumstances": {each.id: guard.circumstances(each) for each in found}}
                case "note":
                    alarm_actions.note_recorded_alarm(fields, source)
                    return {}
            pause = alarm_actions.pause(fields, source)
            return {"until": pause.time + pause.seconds if pause.seconds else None}
        except ActionRejected as rejected:
            raise rejected if rejected.error == "no_alarm" or not rejected.text else BadInput(rejected.text) from None

    def _token_buttons(self) -> "Buttons":
        if not self.buttons:
            raise ActionRejected("invalid_value", messages.NO_SUCH_TOKEN())
        return self.buttons

    async def _ask_device(self, device: Device, request: Json, source: str) -> list[Json]:
        if request["op"] == "write":
            return [result.as_json() for result in await _write(device, request, source)]
        device.read_now()
        await _until_read(device)
        if not (device.online and device.readings):
            raise Failure(f"{device.name} is offline. {english(device.problem or NOT_ANSWERED_YET())}")
        if request["op"] == "confirm":
            return [{"confirmed": self._wiring.known_settings.confirm(device)}]
        reading: Json = {"access": device.config.access, "values": dict(device.values)}
        reading |= {"is_sister_model": device.contact.is_sister_model} | _listed(self._active(device.slug))
        return [describe(device, device.readings) | reading]

    async def _ask_line(self, bus: Bus, request: Json) -> Answers:
        match request["op"]:
            case "line":
                line = {"baud": bus.config.baud, "parity": bus.config.parity, "stop_bits": bus.config.stop_bits}
                yield line | {"stuck": is_stuck(bus.line), "health": self._health()} | _listed(self._active(None))
            case "examine":
                from gateway.commissioning.examination import examine

                devices = [self._device({"address": address}, bus) for address in request["addresses"]]
                for finding in await examine(bus, devices, self._wiring.problems):
                    yield finding._asdict()
            case "sample":
                from gateway.commissioning.sampling import sample

                yield await sample(bus, self._wiring.catalog, request["address"], request["model"])
            case "capture":
                from gateway.commissioning.recording import record

                async with contextlib.aclosing(record(bus, request["kept"], request["seconds"])) as batches:
                    async for batch in batches:
                        yield {"chunks": batch}
            case "scan":
                async with contextlib.aclosing(_scan(bus, request)) as reports:
                    async for report in reports:
                        yield report
            case _:
                raise Failure("the service does not know this request; restart it after an upgrade")

    def _active(self, device: str | None) -> list[Problem]:
        return [problem for problem in self._wiring.problems.active if problem.device == device]

    def _bus(self, request: Json) -> Bus:
        for bus in self._wiring.buses:
            if bus.config.name == request["bus"]:
                return bus
        raise Failure(f"the running service has no line {request['bus']}")

    def _device(self, request: Json, bus: Bus | None) -> Device:
        for device in bus.devices if bus else self._wiring.devices:
            if device.slug == request.get("device") or (bus and device.address == request.get("address")):
                return device
        where = f"at address {request['address']} on {bus.config.port}" if bus else request["device"]
        raise Failure(
            f"the running service has no device {where}; "
            "add it to its config, then run 'sudo systemctl reload pego-gateway'"
        )


def _listed(problems: list[Problem]) -> Json:
    return {"problems": [as_stored(problem) for problem in problems]}


async def _scan(bus: Bus, request: Json) -> Answers:
    from gateway.commissioning.survey import Survey

    if bus.line.problem:
        raise Failure(bus.line.problem)
    if bus.is_being_scanned:
        raise Failure("another scan is running on this line; wait for its end")
    reports: asyncio.Queue[Json] = asyncio.Queue()
    survey = Survey(bus.master, bus.clock, request["addresses"], request["thorough"], reports.put_nowait)
    bus.is_being_scanned = True
    try:
        while "done" not in (report := await _next_report(bus, reports)):
            yield report
    finally:
        bus.is_being_scanned = False
        survey.stop()


async def _next_report(bus: Bus, reports: asyncio.Queue[Json]) -> Json:
    while reports.empty():
        if bus.line.problem:
            raise Failure(bus.line.problem)
        await asyncio.sleep(_LOOK_EVERY)
    return reports.get_nowait()


async def _until_read(device: Device) -> None:
    deadline = time.monotonic() + _TIMEOUT
    while not device.is_read:
        if time.monotonic() > deadline:
            raise Failure(f"{device.name} could not be read whole in {_TIMEOUT:g} s; the line is noisy or full")
        await asyncio.sleep(_LOOK_EVERY)


async def _write(device: Device, request: Json, source: str) -> list[CommandResult]:
    if not device.complete:
        await _until_read(device)
    sent: Json = dict(request["values"])
    if device.profile and request.get("model", device.profile.model) != device.profile.model:
        message = f"{device.name} is now a {device.profile.model}; nothing was written"
        return [CommandResult(key, error="wrong_model", message=message) for key in sent]
    results: asyncio.Queue[CommandResult] = asyncio.Queue()
    device.submit(sent, source, results.put_nowait)
    return [await results.get() for _ in sent]
