"""The forms that change the lines and the rooms on them."""

from typing import Any, get_args

from gateway.bus.frames import MAX_ADDRESS, OWN_PORT_ADDRESSES
from gateway.bus.port import is_modbus_tcp
from gateway.bus.timing import Parity
from gateway.config.buses import DeviceConfig
from gateway.config.editing import ConfigDraft
from gateway.config.fields import BAUDS
from gateway.config.loading import Site
from gateway.config.schema import MAX_BUSES
from gateway.notation import slug
from gateway.translation.phrases import setup as phrases
from gateway.web.setup.form import Form, FormError, list_of, put
from gateway.web.setup.limit_form import put_limits
from gateway.web.setup.ports import allowed_port, bus_at, chosen_port

OFFERED_ACCESS = ("read_only", "operate", "configure")  # `service` can harm a plant, and only the file gives it


def add_rooms(draft: ConfigDraft, form: Form) -> None:
    site = draft.site
    port = allowed_port(draft.site, form.text("port"))
    taken = {device.slug for device in site.config.devices}
    bus = bus_at(site, port)
    addresses = {device.address for device in bus.devices} if bus else set()
    added = []
    for typed in form.all("address"):
        address = _address(Form({"address": [typed]}), port, addresses)
        name = _free_name(form, f"name_{address}", taken)
        if form.text(f"model_{address}") not in site.catalog:
            raise FormError(f"model_{address}", phrases.CHOOSE_MODEL())
        added.append({"name": name, "address": address, "model": form.text(f"model_{address}")})
        taken.add(slug(name))
        addresses.add(address)
    if not added:
        raise FormError("", phrases.NOTHING_CHOSEN())
    if bus:
        draft.data["buses"][site.config.buses.index(bus)]["devices"] += added
    elif len(site.config.buses) >= MAX_BUSES:
        raise FormError("", phrases.TOO_MANY(most=MAX_BUSES))
    else:
        line: dict[str, Any] = {"port": port} | _line_settings(form)
        if form.choice("stop_bits", (1, 2)) != 1:
            line["stop_bits"] = 2
        if f"bus{len(site.config.buses) + 1}" in (names := {each.name for each in site.config.buses}):
            line["name"] = next(name for n in range(1, MAX_BUSES + 1) if (name := f"bus{n}") not in names)
        list_of(draft.data, "buses").append(line | {"devices": added})


def change_room(draft: ConfigDraft, form: Form) -> None:
    b, d, device = find_room(draft.site, form.text("room"))
    bus = draft.site.config.buses[b]
    written = draft.data["buses"][b]["devices"][d]
    name = form.name("name")
    if name != device.name:
        others = [each for each in draft.site.config.devices if each is not device]
        _free_name(form, "name", {slug(name) for each in others for name in (each.name, each.slug)})
        written["name"] = name
        if not device.id and slug(name) != device.slug:
            written["id"] = device.slug  # so that it keeps its records, topics and entities
        _rename_in_recipients(draft, device, device.slug)
    address = _address(form, bus.port, {each.address for each in bus.devices if each is not device})
    put(written, "address", address, is_changed=address != device.address)
    if form.text("access") != device.access:
        written["access"] = form.choice("access", OFFERED_ACCESS)
    if form.has("has_limits") and (profile := draft.site.catalog.get(device.model or form.text("model"))):
        put_limits(written, device, profile, form)


def remove_room(draft: ConfigDraft, form: Form) -> None:
    b, d, device = find_room(draft.site, form.text("room"))
    if len(draft.site.config.devices) == 1 and not draft.site.config.first_start:
        raise FormError("", phrases.NEEDS_A_ROOM())
    buses = draft.data["buses"]
    del buses[b]["devices"][d]
    if not buses[b]["devices"]:
        del buses[b]
    _rename_in_recipients(draft, device, None)


def change_line(draft: ConfigDraft, form: Form) -> None:
    """For an adapter that was replaced, or a converter that has moved."""
    buses = draft.site.config.buses
    number = form.choice("line", range(len(buses)))
    bus = buses[number]
    written = draft.data["buses"][number]
    port = chosen_port(draft.site, form)
    if bus_at(draft.site, port) not in (None, bus):
        raise FormError("port", phrases.PORT_TAKEN())
    put(written, "port", port, is_changed=port != bus.port)
    if (settings := _line_settings(form)) != {"baud": bus.baud, "parity": bus.parity}:
        written |= settings | ({"stop_bits": bus.stop_bits} if bus.stop_bits != 1 else {})


def find_room(site: Site, room: str) -> tuple[int, int, DeviceConfig]:
    for b, bus in enumerate(site.config.buses):
        for d, device in enumerate(bus.devices):
            if device.slug == room:
                return b, d, device
    raise FormError("", phrases.CHANGED_MEANWHILE())


def _line_settings(form: Form) -> dict[str, Any]:
    return {"baud": form.choice("baud", BAUDS), "parity": form.choice("parity", get_args(Parity))}


def _address(form: Form, port: str, taken: set[int]) -> int:
    address = form.number("address", 0, 255)
    possible = (*range(1, MAX_ADDRESS + 1), *(OWN_PORT_ADDRESSES if is_modbus_tcp(port) else ()))
    if address is None or address not in possible:
        raise FormError("address", phrases.BAD_NUMBER(low=1, high=MAX_ADDRESS))
    if address in taken:
        raise FormError("address", phrases.ADDRESS_TAKEN(address=int(address)))
    return int(address)


def _free_name(form: Form, field: str, taken: set[str]) -> str:
    name = form.name(field)
    if slug(name) in (*taken, "bridge"):
        raise FormError(field, phrases.NAME_TAKEN(name=name))
    return name


def _rename_in_recipients(draft: ConfigDraft, device: DeviceConfig, new: str | None) -> None:
    notify = draft.site.config.notify
    for number, target in enumerate(notify.urls if notify else ()):
        rooms = list(target.devices or ())
        renamed = [new if slug(room) in (device.slug, slug(device.name)) else room for room in rooms]
        if renamed != rooms:
            list_of(draft.data["notify"], "urls")[number]["devices"] = list(filter(None, renamed))
