"""The page's jobs on a line. They only read."""

import asyncio
from collections.abc import AsyncIterator, Iterator, Mapping, Sequence

from gateway.alarms.guard.assignment import Values, limits_for, limits_text, why_unguarded
from gateway.bus.adapters import adapters
from gateway.bus.frames import MAX_ADDRESS
from gateway.bus.port import is_socket, true_name
from gateway.bus.timing import Parity
from gateway.commissioning.scan_result import ScanResult
from gateway.commissioning.search import PARITIES, empty_line, search, settings_to_try
from gateway.config.buses import DeviceConfig
from gateway.config.fields import BAUDS
from gateway.errors import BadInput, Failure
from gateway.notation import parse_addresses
from gateway.profiles.naming import title_text, value_text
from gateway.profiles.profile import Profile
from gateway.requests.messages import SampleController
from gateway.service.line_access import open_line
from gateway.translation.phrases import common
from gateway.translation.phrases import setup as phrases
from gateway.web.setup.form import Form, FormError
from gateway.web.setup.ports import bus_at, chosen_port
from gateway.web.setup.streaming import stream
from gateway.web.setup.summary import load_for_page
from gateway.web.untyped import Json

_BETWEEN_READINGS = 2.0


def list_ports(config: str) -> list[Json]:
    """The site's own ports, then the adapters that are free, and last the machine's built-in ports."""
    listed = {true_name(adapter["port"]): adapter for adapter in adapters()}
    own = [
        {"port": bus.port, "description": _description(listed.pop(true_name(bus.port), None)), "is_own": True}
        for bus in load_for_page(config).config.buses
    ]
    free = [{"port": each["port"], "description": _description(each), "is_own": False} for each in listed.values()]
    return own + sorted(free, key=lambda each: not each["description"])


def _description(adapter: Mapping[str, str] | None) -> str:
    """A port that is built into the machine has none. pyserial then says "n/a", or repeats its name."""
    if not adapter or adapter["description"] in ("n/a", adapter["device"].rpartition("/")[2]):
        return ""
    return adapter["description"]


def plan_scan(config: str, fields: Mapping[str, Sequence[str]]) -> Json:
    """The arguments of `scan`, or a mistake in the form."""
    site = load_for_page(config)
    form = Form(fields)
    try:
        port = chosen_port(site, form)
        try:
            addresses = parse_addresses(form.text("addresses") or f"1-{MAX_ADDRESS}", MAX_ADDRESS)
        except BadInput:
            raise FormError("addresses", phrases.BAD_ADDRESSES()) from None
        line = {
            "port": port,
            "baud": form.choice("baud", ("", *BAUDS)) or None,
            "parity": form.choice("parity", ("", *PARITIES)) or None,
            "stop_bits": form.choice("stop_bits", (1, 2)),
        }
    except FormError as wrong:
        return wrong.as_json()
    if bus := bus_at(site, port):  # a new room must fit the line that it joins
        line = bus.model_dump(include=set(line))
    return line | {"addresses": addresses, "thorough": form.has("thorough")}


def scan(
    config: str,
    port: str,
    baud: int | None,
    parity: Parity | None,
    stop_bits: int,
    addresses: list[int],
    thorough: bool,
) -> Iterator[Json]:
    result = ScanResult(port, load_for_page(config).catalog, stop_bits)

    def state(baud: int, parity: Parity, tried: int, has_advice: bool) -> Json:
        devices = [
            {"address": each.address, "model": each.model, "kind": each.kind}
            | {
                "problem": each.problem or each.pause_advice,
                "name": each.model and result.catalog[each.model].header.name,
            }
            for each in result.devices
        ]
        return {
            "line": {"port": port, "baud": baud, "parity": parity, "stop_bits": stop_bits},
            "is_converter": is_socket(port),
            "tried": tried,
            "total": len(addresses),
            "devices": devices,
            "advice": result.advice if has_advice and not devices else None,
        }

    async def states() -> AsyncIterator[Json]:
        settings = await settings_to_try(port, baud, parity)
        async for progress in search(open_line, result, settings, addresses, thorough):
            yield state(*progress.setting, progress.tried, progress.is_unlikely)
        if not result.devices:
            yield state(*settings[0], len(addresses), has_advice=True)

    return stream(states())


def preview(config: str, line: Json, devices: list[Json]) -> Iterator[Json]:
    """Again and again, by address: the main value, and the limits that would guard it."""
    catalog = load_for_page(config).catalog
    readings: Json = {}

    async def rounds() -> AsyncIterator[Json]:
        while True:
            try:
                async with open_line(empty_line(**line), catalog) as client:
                    for device in devices:
                        values = await client.ask(SampleController(device["address"], device["model"]))
                        readings[str(device["address"])] = _reading(catalog[device["model"]], values)
                        yield dict(readings)
            except Failure:  # such as a pulled adapter; an old temperature must not pass for a live one
                readings.update((str(device["address"]), _reading(catalog[device["model"]], {})) for device in devices)
            yield dict(readings)
            await asyncio.sleep(_BETWEEN_READINGS)

    return stream(rounds())


def _reading(profile: Profile, values: Values) -> Json:
    if not values:
        return {"value": None, "limits": [], "unguarded": None}
    device = DeviceConfig(name="new", address=1)
    key = next((key for key in profile.headline if values.get(key) is not None and key in profile.numbers), None)
    if profile.header.thermostat:  # a broken probe must not let the setpoint take the temperature's place
        key = profile.header.thermostat.temperature
    unguarded = why_unguarded(profile, device, values)
    return {
        "value": value_text(profile.points[key], values.get(key)) if key else common.NO_READING(),
        "title": title_text(profile, {}, key) if key and not profile.header.thermostat else None,
        "limits": [limits_text(profile, device, *each) for each in limits_for(profile, device, values).items()],
        "unguarded": unguarded and unguarded.text,
    }
