"""The screen that shows the controllers which a scan has found, with their live readings, and adds them as rooms."""

import asyncio
import itertools
from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, get_args

from aiohttp import web

from gateway.bus.timing import Parity
from gateway.errors import Failure
from gateway.notation import slug
from gateway.processes.jobs import job
from gateway.profiles.values import Value
from gateway.requests.messages import SampleController
from gateway.translation.phrases import common
from gateway.translation.phrases import setup as phrases
from gateway.translation.text import Text
from gateway.web.rendering import is_refresh, redirect
from gateway.web.routes import Routes
from gateway.web.setup.background import TaskSlot, free_the_ports, iterate_in_thread
from gateway.web.setup.form import Form, FormError, Rejection, sent_form
from gateway.web.setup.ports import allowed_port, bus_at
from gateway.web.setup.saving import (
    SaveResult,
    answer_save,
    list_of,
    put,
    save_change,
)
from gateway.web.setup.screen import Screen, load_checked_site, show, status_of
from gateway.web.setup.screens.room import free_address, free_name, pin_recipients_rooms
from gateway.web.setup.screens.scan import SCAN, ScannedController, ScannedLine
from gateway.web.setup.worker import FORM_DEADLINE, run_cached, run_job, stream_job

if TYPE_CHECKING:
    from gateway.config.editing import ConfigDraft
    from gateway.config.loading import Site
    from gateway.profiles.profile import Profile

routes = Routes()

_PREVIEW_INTERVAL = 2.0


@dataclass(frozen=True)
class KnownRoom:
    """A room that the config has already."""

    port: str
    address: int
    name: str


@dataclass(frozen=True)
class FoundScreen(Screen):
    """The values of `found.html`."""

    rooms: list[KnownRoom]
    models: list[tuple[str, str]]  # Each model comes with its name, as the options of a select.


@dataclass(frozen=True)
class PreviewReading:
    """A new controller's main value, and the limits that would guard it."""

    value: Text | None = None  # There is none if the controller did not answer.
    title: Text | None = None  # Only a value that is no room temperature needs one.
    limits: Sequence[Text] = ()
    why_unguarded: Text | None = None


_PREVIEW = TaskSlot[dict[str, PreviewReading]](opens_a_port=True, only_while_watched=True)


@routes.get("/setup/found", "installer")
async def show_found(request: web.Request, rejection: Rejection | None = None) -> web.Response:
    scan = SCAN.find(request)
    if not scan or not scan.latest or scan.is_running:
        raise redirect(request, "/setup/scan")
    line = scan.latest.line
    devices = scan.latest.devices
    screen = await run_cached(request, read_found)
    known = {room.address: room.name for room in screen.rooms if room.port == line.port}
    new = [device for device in devices if device.address not in known]
    if new and _needs_new_preview(request):
        await _PREVIEW.start(request, stream_job(request, preview_readings, line, new))
    preview = _PREVIEW.find(request)
    return show(
        request,
        "found.html",
        screen,
        rejection,
        line=line,
        known=list(known.values()),
        new=new,
        readings=preview.latest if preview and preview.latest else {},
        here="/setup/found",
    )


def _needs_new_preview(request: web.Request) -> bool:
    """Says whether to start the preview. After a failure, only a person's own visit starts it again."""
    preview = _PREVIEW.find(request)
    if not preview:
        return True
    if preview.is_running:
        return False
    return not (preview.failure and is_refresh(request))


@routes.post("/setup/found", "installer")
async def post_new_rooms(request: web.Request) -> web.Response:
    await free_the_ports(request)
    screen = await run_cached(request, read_found)
    then = "/setup/phone" if screen.config.first_start else "/setup/rooms?saved"
    result = await run_job(request, add_rooms, sent_form(request))
    return await answer_save(request, result, show_found, then)


@job(deadline=FORM_DEADLINE)
def read_found(config_path: Path) -> FoundScreen:
    site = load_checked_site(config_path)
    return FoundScreen(
        config=status_of(site),
        rooms=[KnownRoom(bus.port, device.address, device.name) for bus in site.config.buses for device in bus.devices],
        models=[(model, profile.header.name) for model, profile in site.catalog.items()],
    )


# The preview runs for as long as somebody has the screen open.
@job(deadline=24 * 3600, at_once=1)
def preview_readings(
    config_path: Path, line: ScannedLine, devices: list[ScannedController]
) -> Iterator[dict[str, PreviewReading]]:
    """Reads the devices of a known model again and again, and yields their readings by address."""
    from gateway.commissioning.search import empty_line
    from gateway.service.line_access import open_line

    catalog = load_checked_site(config_path).catalog
    bus = empty_line(line.port, line.baud, line.parity, line.stop_bits)
    models = {device.address: device.model for device in devices if device.model}

    async def rounds() -> AsyncIterator[dict[str, PreviewReading]]:
        readings = {}
        while True:
            try:
                async with open_line(bus, catalog) as client:
                    for address, model in models.items():
                        values = await client.ask(SampleController(address, model))
                        readings[str(address)] = _preview_reading(catalog[model], values)
                        yield dict(readings)
            except Failure:
                # The adapter may have been pulled. An old temperature must not pass for a live one.
                readings = {str(address): PreviewReading() for address in models}
            yield dict(readings)
            await asyncio.sleep(_PREVIEW_INTERVAL)

    return iterate_in_thread(rounds())


def _preview_reading(profile: "Profile", values: Mapping[str, Value]) -> PreviewReading:
    from gateway.alarms.guard.assignment import limits_for, limits_text, why_unguarded
    from gateway.config.buses import DeviceConfig
    from gateway.profiles.naming import title_text, value_text

    if not values:
        return PreviewReading()
    device = DeviceConfig(name="new", address=1)
    main = _main_key(profile, values)
    unguarded = why_unguarded(profile, device, values)
    return PreviewReading(
        value=value_text(profile.points[main], values.get(main)) if main else common.NO_READING(),
        title=title_text(profile, {}, main) if main and not profile.header.thermostat else None,
        limits=[
            limits_text(profile, device, key, limits) for key, limits in limits_for(profile, device, values).items()
        ],
        why_unguarded=unguarded.text if unguarded else None,
    )


def _main_key(profile: "Profile", values: Mapping[str, Value]) -> str | None:
    if profile.header.thermostat:
        # A broken probe must not let the setpoint take the temperature's place.
        return profile.header.thermostat.temperature
    return next((key for key in profile.headline if values.get(key) is not None and key in profile.numbers), None)


@job(deadline=FORM_DEADLINE, at_once=1)
def add_rooms(config_path: Path, form: Form) -> SaveResult:
    return save_change(config_path, form, _add_rooms)


def _add_rooms(draft: "ConfigDraft", form: Form) -> Iterator[Text]:
    site = draft.site
    port = allowed_port(site, form.text("port"))
    bus = bus_at(site, port)
    taken_names = {slug(device.name) for device in site.config.devices}
    taken_levels = {device.slug for device in site.config.devices}
    taken_addresses = {device.address for device in bus.devices} if bus else set()
    devices = []
    for ticked in form.all("address"):
        address = free_address(Form({"address": [ticked]}), port, taken_addresses)
        name = free_name(form, f"name_{address}", taken_names)
        model = form.text(f"model_{address}")
        if model not in site.catalog:
            raise FormError(f"model_{address}", phrases.CHOOSE_MODEL())
        device: dict[str, object] = {"name": name, "address": address, "model": model}
        level = _free_level(name, taken_levels)
        if level != slug(name):
            put(device, "id", level)
        devices.append(device)
        taken_names.add(slug(name))
        taken_levels.add(level)
        taken_addresses.add(address)
    if not devices:
        raise FormError(None, phrases.NOTHING_CHOSEN())
    if bus:
        bus_index = site.config.buses.index(bus)
        draft.data["buses"][bus_index]["devices"] += devices
    else:
        section = _new_line(site, form, port)
        put(section, "devices", devices)
        list_of(draft.data, "buses").append(section)
    pin_recipients_rooms(draft, [str(device["name"]) for device in devices])
    shown = [field.removeprefix("model_") for field in form.fields if field.startswith("model_")]
    if left_out := [address for address in shown if address not in form.all("address")]:
        yield phrases.LEFT_UNWATCHED(addresses=left_out)


def _free_level(name: str, taken: set[str]) -> str:
    """Returns a topic level for a new room. A room that was renamed still has the one of its first name."""
    numbered = (f"{slug(name)[:90]}_{number}" for number in itertools.count(2))
    return next(level for level in itertools.chain([slug(name)], numbered) if level not in taken)


def _new_line(site: "Site", form: Form, port: str) -> dict[str, object]:
    """Returns the YAML section of a line that has no rooms yet."""
    from gateway.config.fields import BAUDS
    from gateway.config.schema import MAX_BUSES

    buses = site.config.buses
    if len(buses) >= MAX_BUSES:
        raise FormError(None, phrases.TOO_MANY(most=MAX_BUSES))
    section: dict[str, object] = {
        "port": port,
        "baud": form.choice("baud", BAUDS),
        "parity": form.choice("parity", get_args(Parity)),
    }
    if form.choice("stop_bits", (1, 2)) == 2:
        put(section, "stop_bits", 2)
    # A line without a name is named after its position, and another line may have that name already.
    taken_names = {bus.name for bus in buses}
    if f"bus{len(buses) + 1}" in taken_names:
        names = (f"bus{number}" for number in range(1, MAX_BUSES + 1))
        put(section, "name", next(name for name in names if name not in taken_names))
    return section
