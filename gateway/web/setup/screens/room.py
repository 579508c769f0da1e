"""The screen of one room: its name, address and limits, a trial of the limits on the records, and its removal."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from aiohttp import web

from gateway.errors import Failure
from gateway.modbus_tables import MAX_ADDRESS, OWN_PORT_ADDRESSES
from gateway.notation import slug
from gateway.processes.jobs import job
from gateway.profiles.values import Value
from gateway.translation.phrases import setup as phrases
from gateway.translation.text import Text
from gateway.web.routes import Routes
from gateway.web.setup.form import Form, FormError, Rejection, sent_form
from gateway.web.setup.limit_form import LimitForm, put_limits, shown_limits, with_typed_limits
from gateway.web.setup.saving import SaveResult, answer_save, list_of, put, save_change
from gateway.web.setup.screen import Screen, load_checked_site, show, status_of
from gateway.web.setup.worker import FORM_DEADLINE, run_job
from gateway.web.state import page

if TYPE_CHECKING:
    from gateway.config.buses import DeviceConfig
    from gateway.config.editing import ConfigDraft
    from gateway.config.loading import Site

routes = Routes()

_OFFERED_ACCESS = ("read_only", "operate", "configure")  # `service` can harm a plant, so only the file gives it.
_TRIAL_DAYS = (7, 30, 365)
_MOST_ALARMS_LISTED = 20
_DAY = 86400


@dataclass(frozen=True)
class LiveRoom:
    """A room as the page knows it from its controller."""

    slug: str
    model: str  # The config may name no model. This one is empty until the controller has answered.
    readings: Mapping[str, Value]


@dataclass(frozen=True)
class RoomScreen(Screen):
    """The values of `room.html`."""

    slug: str
    name: str
    address: int
    access: str
    allow: list[str]
    limits: LimitForm | None  # There is none while the model is not known.
    has_records: bool


@dataclass(frozen=True)
class TrialAlarm:
    """An alarm that the form's limits would have raised."""

    what: Text
    peak: Text
    start: float
    end: float | None


@dataclass(frozen=True)
class TrialResult:
    """The result of trying the form's limits on the records."""

    seconds: float = 0  # The records cover so long a time.
    count: int = 0
    alarms: Sequence[TrialAlarm] = ()  # Only the latest are listed, and the very latest comes first.
    why_not_tried: Text | None = None


@routes.get("/setup/rooms/{slug}", "installer")
async def show_room(
    request: web.Request, rejection: Rejection | None = None, trial: TrialResult | None = None
) -> web.Response:
    screen = await run_job(request, read_room, _live_room(request))
    if screen is None:
        raise web.HTTPNotFound
    return show(request, "room.html", screen, rejection, trial=trial)


@routes.post("/setup/rooms/{slug}", "installer")
async def post_room(request: web.Request) -> web.Response:
    result = await run_job(request, save_room, sent_form(request), _live_room(request))
    return await answer_save(request, result, show_room, "/setup/rooms?saved")


@routes.post("/setup/rooms/{slug}/try", "installer")
async def post_trial(request: web.Request) -> web.Response:
    result = await run_job(request, try_typed_limits, sent_form(request), _live_room(request))
    if isinstance(result, Rejection):
        return await show_room(request, result)
    return await show_room(request, trial=result)


@routes.post("/setup/rooms/{slug}/remove", "installer")
async def post_removal(request: web.Request) -> web.Response:
    result = await run_job(request, remove_room, sent_form(request), request.match_info["slug"])
    return await answer_save(request, result, show_room, "/setup/rooms?saved")


def _live_room(request: web.Request) -> LiveRoom:
    room_slug = request.match_info["slug"]
    controller = page(request).view.controllers().get(room_slug)
    if controller is None:
        return LiveRoom(room_slug, model="", readings={})
    return LiveRoom(room_slug, controller.description.model or "", controller.last_values)


@job(deadline=FORM_DEADLINE)
def read_room(config_path: Path, live: LiveRoom) -> RoomScreen | None:
    site = load_checked_site(config_path)
    device = next((device for device in site.config.devices if device.slug == live.slug), None)
    if device is None:
        return None
    profile = site.catalog.get(device.model or live.model)
    return RoomScreen(
        config=status_of(site),
        slug=device.slug,
        name=device.name,
        address=device.address,
        access=device.access,
        allow=list(device.allow),
        limits=shown_limits(device, profile, live.readings) if profile else None,
        has_records=bool(site.config.history),
    )


@job(deadline=FORM_DEADLINE, at_once=1)
def save_room(config_path: Path, form: Form, live: LiveRoom) -> SaveResult:
    return save_change(config_path, form, _change_room, live)


def _change_room(draft: "ConfigDraft", form: Form, live: LiveRoom) -> None:
    bus_index, device_index, old = _find_room(draft.site, live.slug)
    bus = draft.site.config.buses[bus_index]
    section = draft.data["buses"][bus_index]["devices"][device_index]
    name = form.name("name")
    if name != old.name:
        others = [device for device in draft.site.config.devices if device is not old]
        taken = {slug(device.name) for device in others} | {slug(device.slug) for device in others}
        put(section, "name", free_name(form, "name", taken))
        if not old.id and slug(name) != old.slug:
            put(section, "id", old.slug)  # The room keeps its records, topics and entities by this id.
        _replace_in_recipients(draft, old, old.slug)
    address = free_address(form, bus.port, {device.address for device in bus.devices if device is not old})
    if address != old.address:
        put(section, "address", address)
    if form.text("access") != old.access:
        put(section, "access", form.choice("access", _OFFERED_ACCESS))
    profile = draft.site.catalog.get(old.model or live.model)
    if profile and form.has("has_limits"):
        put_limits(section, old, profile, form, live.readings)


def free_name(form: Form, field: str, taken_slugs: set[str]) -> str:
    """Returns the room's name in the field, if no other room's topic would be the same."""
    name = form.name(field)
    if slug(name) in (*taken_slugs, "bridge"):
        raise FormError(field, phrases.NAME_TAKEN(name=name))
    return name


def free_address(form: Form, port: str, taken: set[int]) -> int:
    """Returns the field `address`, if a controller on this port can have it."""
    from gateway.bus.port import is_modbus_tcp

    possible = list(range(1, MAX_ADDRESS + 1))
    if is_modbus_tcp(port):
        possible += OWN_PORT_ADDRESSES
    address = form.number("address", 0, 255)
    if address is None or address not in possible:
        raise FormError("address", phrases.BAD_NUMBER(low=1, high=MAX_ADDRESS))
    if address in taken:
        raise FormError("address", phrases.ADDRESS_TAKEN(address=int(address)))
    return int(address)


@job(deadline=FORM_DEADLINE, at_once=1)
def remove_room(config_path: Path, form: Form, room_slug: str) -> SaveResult:
    return save_change(config_path, form, _remove_room, room_slug)


def _remove_room(draft: "ConfigDraft", form: Form, room_slug: str) -> None:
    bus_index, device_index, device = _find_room(draft.site, room_slug)
    if len(draft.site.config.devices) == 1 and not draft.site.config.first_start:
        raise FormError(None, phrases.NEEDS_A_ROOM())
    buses = draft.data["buses"]
    del buses[bus_index]["devices"][device_index]
    if not buses[bus_index]["devices"]:
        del buses[bus_index]
    _replace_in_recipients(draft, device, None)


def _find_room(site: "Site", room_slug: str) -> tuple[int, int, "DeviceConfig"]:
    """Returns the index of the room's line, the room's index on that line, and the room."""
    for bus_index, bus in enumerate(site.config.buses):
        for device_index, device in enumerate(bus.devices):
            if device.slug == room_slug:
                return bus_index, device_index, device
    raise FormError(None, phrases.CHANGED_MEANWHILE())


def _replace_in_recipients(draft: "ConfigDraft", device: "DeviceConfig", replacement: str | None) -> None:
    """Replaces the room in each recipient's list of rooms. None removes it."""
    notify = draft.site.config.notify
    if not notify:
        return
    its_slugs = (device.slug, slug(device.name))
    for number, target in enumerate(notify.urls):
        old_rooms = list(target.devices or ())
        new_rooms = [replacement if slug(room) in its_slugs else room for room in old_rooms]
        if new_rooms != old_rooms:
            section = list_of(draft.data["notify"], "urls")[number]
            put(section, "devices", [room for room in new_rooms if room])


@job(deadline=FORM_DEADLINE)
def try_typed_limits(config_path: Path, form: Form, live: LiveRoom) -> TrialResult | Rejection:
    """Finds the alarms that the form's limits would have raised in the recorded past. Nothing is saved."""
    from gateway.alarms.guard.assignment import alarm_text
    from gateway.commissioning.finding import text_of
    from gateway.commissioning.past_alarms import try_limits
    from gateway.profiles.naming import value_text

    site = load_checked_site(config_path)
    now = time.time()
    try:
        _, _, device = _find_room(site, live.slug)
        profile = site.catalog.get(device.model or live.model)
        if not profile:
            raise FormError(None, phrases.CHOOSE_MODEL())
        device = with_typed_limits(device, profile, form).model_copy(update={"model": profile.model})
        start = now - _DAY * form.choice("days", _TRIAL_DAYS)
        outcomes = try_limits(site, device, start, now).outcomes
    except FormError as error:
        return error.rejection
    except Failure as failure:
        return TrialResult(why_not_tried=text_of(failure))
    alarms = [(key, alarm) for key, outcome in outcomes.items() for alarm in outcome.alarms]
    alarms.sort(key=lambda pair: pair[1].start, reverse=True)
    listed = [
        TrialAlarm(
            what=alarm_text(profile, device, key, alarm.key),
            peak=value_text(profile.points[key], alarm.peak),
            start=alarm.start,
            end=alarm.end,
        )
        for key, alarm in alarms[:_MOST_ALARMS_LISTED]
    ]
    return TrialResult(max(outcome.seconds for outcome in outcomes.values()), len(alarms), listed)
