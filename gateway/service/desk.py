"""What the command line can ask of a line. The same code answers within the service and without one."""

import asyncio
import time
from collections.abc import AsyncGenerator
from typing import Any

from gateway.bus.line import is_stuck
from gateway.device.bus import Bus
from gateway.device.describe import describe
from gateway.device.device import Device
from gateway.device.results import Result
from gateway.device.survey import Survey
from gateway.support.errors import Failure

Json = dict[str, Any]
Answers = AsyncGenerator[Json, None]

_LOOK_EVERY = 0.01
_PATIENCE = 90.0


async def serve(bus: Bus, request: Json, source: str) -> Answers:
    match request["op"]:
        case "line":
            config = bus.config
            yield {"baud": config.baud, "parity": config.parity, "stuck": is_stuck(bus.line)}
        case "read":
            yield await _read(_device(bus, request))
        case "write":
            for result in await _write(_device(bus, request), request, source):
                yield result.as_json()
        case "scan":
            if bus.line.problem:
                raise Failure(bus.line.problem)
            if bus.master.on_stray:
                raise Failure("another scan is running on this line; wait for its end")
            reports: asyncio.Queue[Json] = asyncio.Queue()
            survey = Survey(bus.master, request["addresses"], request["thorough"], reports.put_nowait)
            survey.start()
            try:
                while "done" not in (report := await _next_report(bus, reports)):
                    yield report
            finally:
                survey.stop()
        case _:
            raise Failure("the service does not know this request; restart it after an upgrade")


async def _next_report(bus: Bus, reports: asyncio.Queue[Json]) -> Json:
    while reports.empty():
        if bus.line.problem:
            raise Failure(bus.line.problem)
        await asyncio.sleep(_LOOK_EVERY)
    return reports.get_nowait()


def _device(bus: Bus, request: Json) -> Device:
    for device in bus.devices:
        if device.address == request["address"]:
            return device
    raise Failure(
        f"the running service has no device at address {request['address']} on {bus.config.port}; "
        "add it to its config, then run 'sudo systemctl reload pego-gateway'"
    )


async def _until_read(device: Device) -> None:
    deadline = time.monotonic() + _PATIENCE
    while not device.problem and not (device.complete and device.poller and not device.poller.unread):
        if time.monotonic() > deadline:
            raise Failure(f"{device.name} could not be read whole in {_PATIENCE:g} s; the line is noisy or full")
        await asyncio.sleep(_LOOK_EVERY)


async def _read(device: Device) -> Json:
    if device.poller and device.profile:
        device.poller.hurry(device.profile.needed)
        device.master.on_work()
    await _until_read(device)
    if not device.readings:
        raise Failure(f"{device.name} is offline: {device.problem}")
    return describe(device, device.readings) | {"access": device.config.access, "values": dict(device.values)}


async def _write(device: Device, request: Json, source: str) -> list[Result]:
    if not device.complete:
        await _until_read(device)
    sent: Json = dict(request["values"])
    if device.profile and request.get("model", device.profile.model) != device.profile.model:
        message = f"{device.name} is now a {device.profile.model}; nothing was written"
        return [Result(key, error="wrong_model", message=message) for key in sent]
    results: asyncio.Queue[Result] = asyncio.Queue()
    device.commands.submit(sent, source, results.put_nowait)
    return [await results.get() for _ in sent]
