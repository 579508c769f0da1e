"""The screen of one room: its name, address and limits, a trial of the limits on the records, and its removal."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from aiohttp import web

from gateway.errors import Failure
from gateway.modbus_tables import MAX_ADDRESS, OWN_PORT_ADDRESSES
from gateway.notation import DAY, slug
from gateway.processes.jobs import job
from gateway.profiles.values import Value
from gateway.requests.page_feed import LimitInForce
from gateway.translation.phrases import setup as phrases
from gateway.translation.text import Text
from gateway.web.routes import Routes
from gateway.web.setup.form import Form, FormError, Rejection, sent_form
from gateway.web.setup.limit_form import LimitForm, guarded_beside, put_limits, shown_limits, with_typed_limits
from gateway.web.setup.saving import SaveResult, answer_save, put, save_change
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


@dataclass(frozen=True)
class LiveRoom:
    """A room as the page knows it from its controller."""

    slug: str
    model: str  # The config may name no model. This one is empty until the controller has answered.
    readings: Mapping[str, Value]
    limits: Sequence[LimitInForce] = ()


@dataclass(frozen=True)
class RoomScreen(Screen):
    """The values of `room.html`."""

    slug: str
    name: str
    address: int
    access: str
    allow: list[str]
    model: str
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
    tried: Sequence[Text] = ()  # The limits of these measurements were tried.
    not_tried: Sequence[Text] = ()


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
    # After a reload the model is unknown until the controller answers, so a form names the one that it was made for.
    shown_model = sent_form(request).text("model") if request.method == "POST" else ""
    if controller is None:
        return LiveRoom(room_slug, shown_model, readings={})
    return LiveRoom(room_slug, controller.description.model or shown_model, controller.last_values, controller.limits)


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
        model=profile.model if profile else "",
        limits=shown_limits(device, profile, live.readings, live.limits) if profile else None,
        has_records=bool(site.config.history),
    )


@job(deadline=FORM_DEADLINE, at_once=1)
def save_room(config_path: Path, form: Form, live: LiveRoom) -> SaveResult:
    return save_change(config_path, form, _change_room, live)


def _change_room(draft: "ConfigDraft", form: Form, live: LiveRoom) -> Iterator[Text]:
    from gateway.web.setup.line_trial import doubts_about_rooms

    bus_index, device_index, old = _find_room(draft.site, live.slug)
    bus = draft.site.config.buses[bus_index]
    section = draft.data["buses"][bus_index]["devices"][device_index]
    if form.name("name") != old.name:
        yield from _change_name(draft, form, old)
    address = free_address(form, bus.port, {device.address for device in bus.devices if device is not old})
    if form.text("access") != old.access:
        put(section, "access", form.choice("access", _OFFERED_ACCESS))
    profile = draft.site.catalog.get(old.model or live.model)
    if form.has("has_limits"):
        if not profile:
            raise FormError(None, phrases.CHOOSE_MODEL())
        yield from put_limits(section, old, profile, form, live.readings)
    if address != old.address:
        put(section, "address", address)
        if not form.is_confirmed:
            moved = old.model_copy(update={"address": address, "model": profile.model if profile else None})
            yield from doubts_about_rooms(bus, [moved], draft.site.catalog)


def _change_name(draft: "ConfigDraft", form: Form, room: "DeviceConfig") -> Iterator[Text]:
    """Renames the room. If another room has that very name, the two swap their names."""
    others = [device for device in draft.site.config.devices if device is not room]
    typed = form.name("name").casefold()
    swaps_with = None
    if all(slug(device.name) != slug(room.name) for device in others):
        swaps_with = next((device for device in others if device.name.casefold() == typed), None)
    taken = {slug(device.name) for device in others if device is not swaps_with}
    name = free_name(form, "name", taken)
    _rename(draft, room, name)
    pin_recipients_rooms(draft, [room.name, name])
    if swaps_with:
        _rename(draft, swaps_with, room.name)
        yield phrases.NAMES_SWAPPED(address=swaps_with.address, name=swaps_with.name, other=room.name)


def _rename(draft: "ConfigDraft", room: "DeviceConfig", name: str) -> None:
    bus_index, device_index, _ = _find_room(draft.site, room.slug)
    section = draft.data["buses"][bus_index]["devices"][device_index]
    put(section, "name", name)
    if not room.id and slug(name) != room.slug:
        put(section, "id", room.slug)  # The room keeps its records, topics and entities by this id.


def free_name(form: Form, field: str, taken_names: set[str]) -> str:
    """Returns the room's name in the field, unless it is too like another. `taken_names` holds slugs."""
    name = form.name(field)
    if slug(name) in (*taken_names, "bridge"):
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
    pin_recipients_rooms(draft, [device.name, device.slug], removed=device.slug)


def _find_room(site: "Site", room_slug: str) -> tuple[int, int, "DeviceConfig"]:
    """Returns the index of the room's line, the room's index on that line, and the room."""
    for bus_index, bus in enumerate(site.config.buses):
        for device_index, device in enumerate(bus.devices):
            if device.slug == room_slug:
                return bus_index, device_index, device
    raise FormError(None, phrases.CHANGED_MEANWHILE())


def pin_recipients_rooms(draft: "ConfigDraft", names: list[str], removed: str | None = None) -> None:
    """Rewrites each recipient's list of rooms that uses one of the names, whose meaning is about to change.

    The list then has topic levels, which stay with their rooms. It loses the topic level that is `removed`.
    """
    notify = draft.site.config.notify
    changing = {slug(name) for name in names}
    for number, target in enumerate(notify.urls if notify else ()):
        if not target.devices:
            continue
        urls = draft.data["notify"]["urls"]
        section = urls[number] if isinstance(urls, list) else urls
        written = section["devices"] if isinstance(section["devices"], list) else [section["devices"]]
        if any(slug(str(entry)) in changing for entry in written):
            put(section, "devices", [level for level in target.devices if level != removed])


@job(deadline=FORM_DEADLINE)
def try_typed_limits(config_path: Path, form: Form, live: LiveRoom) -> TrialResult | Rejection:
    """Finds the alarms that the form's limits would have raised in the recorded past. Nothing is saved."""
    from gateway.alarms.guard.assignment import alarm_text
    from gateway.commissioning.finding import text_of
    from gateway.commissioning.past_alarms import try_limits
    from gateway.profiles.naming import title_text, value_text
    from gateway.translation.phrases.guard import NO_RECORDS_TO_TRY

    site = load_checked_site(config_path)
    now = time.time()
    try:
        _, _, device = _find_room(site, live.slug)
        profile = site.catalog.get(device.model or live.model)
        if not profile:
            raise FormError(None, phrases.CHOOSE_MODEL())
        device = with_typed_limits(device, profile, form).model_copy(update={"model": profile.model})
        start = now - DAY * form.choice("days", _TRIAL_DAYS)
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
    tried = [key for key, outcome in outcomes.items() if outcome.was_tried]
    if not tried:
        return TrialResult(why_not_tried=NO_RECORDS_TO_TRY(name=device.name))
    return TrialResult(
        seconds=max(outcomes[key].seconds for key in tried),
        count=len(alarms),
        alarms=listed,
        tried=[title_text(profile, device.names, key) for key in tried],
        not_tried=guarded_beside(device, profile, tried),
    )
