"""The check-up of one line and its controllers. It only reads."""

import asyncio
from collections.abc import Iterator, Sequence

from gateway.alarms.problems.list import Problems
from gateway.bus.counters import LineCounters
from gateway.commissioning.controller_checks import check_controller
from gateway.commissioning.pause_trial import needed_pauses
from gateway.commissioning.sweep import Sweep
from gateway.device.bus import Bus
from gateway.device.device import Device
from gateway.device.load import COMFORTABLE, device_load, overload_remedy
from gateway.device.states import ContactState
from gateway.requests.messages import Finding, FindingLevel
from gateway.translation.phrases import commissioning as phrases
from gateway.translation.phrases.line import NOISE_CAUSES
from gateway.translation.text import Text

_LISTEN_AT_LEAST, _READ_WITHIN, _DONE_WITHIN = 5.0, 35.0, 50.0  # seconds at 9600 baud or faster
_LOOK_EVERY = 0.05
_BAD_SHARE = 0.02
_FAULTY_SHARE = 0.1


async def examine(bus: Bus, devices: Sequence[Device], problems: Problems) -> list[Finding]:
    began = bus.clock()
    before = bus.master.counters.copy()
    slowness = max(1, 9600 / bus.config.baud)
    for device in devices:
        device.identify_now()
        device.read_now()
    sweeps: dict[object, Sweep] = {}  # one for each kind of unknown controller
    try:
        while (taken := bus.clock() - began) < _DONE_WITHIN * slowness and not bus.line.problem:
            for device in filter(_has_no_profile, devices):
                if (kind := device.contact.identity or device.address) not in sweeps:
                    sweeps[kind] = Sweep(bus.master, bus.clock, device.address)
            is_read = all(device.is_read for device in devices) or taken > _READ_WITHIN * slowness
            if taken > _LISTEN_AT_LEAST and is_read and all(sweep.finished for sweep in sweeps.values()):
                break
            await asyncio.sleep(_LOOK_EVERY)
    finally:
        for sweep in sweeps.values():
            sweep.stop()
    if bus.line.problem:
        return [Finding("fault", phrases.PORT_UNUSABLE(cause=bus.line.problem), None, bus.config.name, "rooms")]
    findings = [Finding(level, text, None, bus.config.name) for level, text in _check_line(bus, before)]
    replies = {device: list(_check_replies(bus, device, before)) for device in devices}
    pauses = await needed_pauses(bus, devices)
    for device in devices:
        if pause := pauses.get(device.address):  # its missed requests are then no fault of the wiring
            replies[device] = [("fault", phrases.NEEDS_PAUSE(milliseconds=round(1000 * pause)))]
        sweep_of = sweeps.get(device.contact.identity or device.address) if _has_no_profile(device) else None
        own = [Finding(level, text, device.slug, device.name) for level, text in replies[device]]
        own += check_controller(device, problems, sweep_of)
        findings += own[:1] + [finding for finding in own[1:] if finding.level != "ok"]
    return findings


def _has_no_profile(device: Device) -> bool:
    contact = device.contact
    is_unknown = contact.state is ContactState.WRONG_MODEL and not device.config.model
    return is_unknown or contact.is_sister_model


def _check_line(bus: Bus, before: LineCounters) -> Iterator[tuple[FindingLevel, Text]]:
    if bus.master.counters.foreign_requests - before.foreign_requests >= 2:
        yield "fault", phrases.SECOND_MASTER()
    if bus.master.framing.echoes:
        yield "warning", phrases.ECHO()
    config = bus.config
    load = sum(sum(device_load(config, each.config, each.profile).values()) for each in bus.devices if each.profile)
    if load > COMFORTABLE:
        text = phrases.OVERLOAD(percent=round(100 * load), verdict=overload_remedy(config, load))
        yield "fault" if load > 1 else "warning", text
    else:
        yield "ok", phrases.LOAD(percent=round(100 * load))


def _check_replies(bus: Bus, device: Device, before: LineCounters) -> Iterator[tuple[FindingLevel, Text]]:
    tally = bus.master.counters
    address = device.address
    requests, timeouts, bad, strays = (
        getattr(tally, name)[address] - getattr(before, name)[address]
        for name in ("requests", "timeouts", "bad_frames", "strays")
    )
    others_answer = any(other.online for other in bus.devices if other is not device)
    # Replies that come twice, or always collide, are those of two controllers.
    if requests and (strays - timeouts > requests / 2 or (not device.online and bad > timeouts)):
        if others_answer or device.online:
            yield "fault", phrases.ADDRESS_SHARED(address=address)
        else:
            yield "fault", phrases.ADDRESS_SHARED_OR_NOISE(address=address, causes=NOISE_CAUSES())
    if not (device.online and device.profile):
        return
    delay = tally.delays.get(address, 0)
    errors = timeouts + bad
    share = min(1, errors / max(requests, 1))
    replies = phrases.REPLIES(
        model=device.profile.header.name,
        address=address,
        milliseconds=round(1000 * delay),
        errors=errors,
        requests=requests,
        percent=round(100 * share),
    )
    if share > _BAD_SHARE:
        yield "fault" if share > _FAULTY_SHARE and errors > 2 else "warning", phrases.BAD_WIRING(replies=replies)
    elif delay > bus.config.timeout / 2:
        yield "warning", phrases.SLOW_REPLIES(replies=replies)
    else:
        yield "ok", replies
