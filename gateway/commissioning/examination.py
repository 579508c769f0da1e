"""The check-up of one line and its controllers. It only reads."""

import asyncio
from collections.abc import Iterator, Sequence

from gateway.bus.tally import Tally
from gateway.commissioning.controller_checks import check_controller
from gateway.commissioning.finding import Finding
from gateway.commissioning.sweep import Sweep
from gateway.device import advice
from gateway.device.bus import Bus
from gateway.device.contact import State
from gateway.device.device import Device
from gateway.device.load import COMFORTABLE, device_load, overload_remedy
from gateway.problems.list import Problems

_LISTEN_AT_LEAST, _READ_WITHIN, _DONE_WITHIN = 5.0, 35.0, 50.0  # seconds at 9600 baud or faster
_LOOK_EVERY = 0.05
_BAD_SHARE, _FAULTY_SHARE = 0.02, 0.1
_WIRING = "Check its terminals, the cable before it, the termination at both ends of the line, and the signal ground"
_SHARED_ADDRESS = "Give each controller its own address (Ad at the keypad)"


async def examine(bus: Bus, devices: Sequence[Device], problems: Problems) -> list[Finding]:
    began, before, slowness = bus.clock(), bus.master.tally.copy(), max(1, 9600 / bus.config.baud)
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
        return [Finding(None, "fault", f"{bus.config.name}: the port cannot be used", bus.line.problem)]
    findings = list(_check_line(bus, before))
    for device in devices:
        sweep_of = sweeps.get(device.contact.identity or device.address) if _has_no_profile(device) else None
        own = [*_check_replies(bus, device, before), *check_controller(device, problems, sweep_of)]
        findings += own[:1] + [finding for finding in own[1:] if finding.level != "ok"]
    return findings


def _has_no_profile(device: Device) -> bool:
    contact = device.contact
    is_unknown = contact.state is State.WRONG_MODEL and not device.config.model
    return is_unknown or contact.is_sister_model


def _check_line(bus: Bus, before: Tally) -> Iterator[Finding]:
    name, tally, config = bus.config.name, bus.master.tally, bus.config
    if tally.foreign_requests - before.foreign_requests >= 2:
        fix = "Disconnect the other master, such as a TeleNET supervisor or a PLC; RS485 can have only one"
        yield Finding(None, "fault", f"{name}: a second master sends requests on this line", fix)
    if bus.master.framing.echoes:
        fix = "Nothing needs doing, since the gateway skips the echo. Turn it off if the adapter has a switch for it"
        yield Finding(None, "warning", f"{name}: the adapter hands back an echo of all that is sent", fix)
    load = sum(sum(device_load(config, each.config, each.profile).values()) for each in bus.devices if each.profile)
    message = f"{name}: polling takes {load:.0%} of the line (its load)"
    if load > COMFORTABLE:
        yield Finding(None, "fault" if load > 1 else "warning", message, overload_remedy(config, load))
    else:
        yield Finding(None, "ok", message)


def _check_replies(bus: Bus, device: Device, before: Tally) -> Iterator[Finding]:
    tally, address, slug = bus.master.tally, device.address, device.slug
    requests, timeouts, bad, strays = (
        getattr(tally, name)[address] - getattr(before, name)[address]
        for name in ("requests", "timeouts", "bad_frames", "strays")
    )
    others_answer = any(other.online for other in bus.devices if other is not device)
    # Replies that come twice, or always collide, are those of two controllers.
    if requests and (strays - timeouts > requests / 2 or (not device.online and bad > timeouts)):
        is_sure = others_answer or device.online
        fix = _SHARED_ADDRESS if is_sure else f"Other causes: {advice.NOISE}. {_SHARED_ADDRESS}"
        yield Finding(slug, "fault", f"{device.name}: two controllers seem to share address {address}", fix)
    if not (device.online and device.profile):
        return
    delay, share = tally.delays.get(address, 0), min(1, (timeouts + bad) / max(requests, 1))
    errors = f"{timeouts + bad} errors in {requests} requests ({share:.0%})"
    message = f"{device.name}: {device.profile.model} at address {address}, reply delay {1000 * delay:.0f} ms, {errors}"
    if share > _BAD_SHARE:
        yield Finding(slug, "fault" if share > _FAULTY_SHARE and timeouts + bad > 2 else "warning", message, _WIRING)
    elif delay > bus.config.timeout / 2:
        yield Finding(slug, "warning", message, "That is over half the timeout; raise this bus's timeout")
    else:
        yield Finding(slug, "ok", message)
