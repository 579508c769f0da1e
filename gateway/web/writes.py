"""Changing a controller's setpoints, switches and parameters. The daemon checks each write as it does MQTT's."""

import asyncio
from typing import Any

from aiohttp import web

from gateway.device.results import CommandResult
from gateway.profiles.values import BadValue, as_number, as_switch
from gateway.requests.messages import WriteValues
from gateway.translation.translator import Translator
from gateway.web.frame import PageError, form, page, redirect, render, translator, visitor
from gateway.web.rooms import controller_of
from gateway.web.routes import Routes
from gateway.web.site_view import ControllerView

routes = Routes()

LARGE_CHANGE = 3  # of a setpoint, in its own unit
_WRITE_TIMEOUT = 30.0


@routes.get("/device/{slug}/parameters", "viewer")
async def parameters(request: web.Request) -> web.Response:
    return render(request, "parameters.html", room=controller_of(request))


@routes.get("/device/{slug}/set/{key}", "operator")
async def change_form(request: web.Request) -> web.Response:
    return _render(request, "change.html", error=None)


@routes.post("/device/{slug}/set/{key}", "operator")
async def change(request: web.Request) -> web.Response:
    (room, key) = _writable(request)
    words = translator(request)
    sent = form(request).get("value", "").strip()[:100]
    try:
        wanted = _understood(room, key, sent)
    except BadValue:
        return _render(request, "change.html", 400, error=_why_not("invalid_value", words))
    if room.online and form(request).get("confirmed") != "yes" and (caution := _caution(room, key, wanted, words)):
        return _render(request, "confirm.html", sent=sent, wanted=wanted, caution=caution)
    write = WriteValues(room.slug, {key: sent}, room.about["model"], by=visitor(request).name)
    try:
        async with asyncio.timeout(_WRITE_TIMEOUT):
            result = await page(request).daemon.ask(write)
    except TimeoutError:
        result = CommandResult(key, error="not_confirmed")
    if result.error:
        return _render(request, "change.html", 409, error=_why_not(result.error, words))
    page(request).view.confirmed(room.slug, key, result.value)
    shown = {"name": room.title(key), "value": room.spell(key, result.value)}
    raise redirect(request, _back(room, key), words._("The controller has confirmed it. {name}: {value}", **shown))


def _writable(request: web.Request) -> tuple[ControllerView, str]:
    room = controller_of(request)
    key = request.match_info["key"]
    words = translator(request)
    if key not in room.points:
        raise PageError(404, _why_not("unknown_key" if room.online else "offline", words))
    if key not in room.writable_by("installer"):
        raise PageError(403, _why_not("not_allowed", words))
    if key not in room.writable_by(visitor(request).role):
        raise PageError(403, words._("Your role does not allow this. Ask the installer."))
    return room, key


def _render(request: web.Request, template: str, status: int = 200, **values: Any) -> web.Response:
    room, key = _writable(request)
    return render(request, template, status, room=room, key=key, back=_back(room, key), **values)


def _back(room: ControllerView, key: str) -> str:
    return f"/device/{room.slug}" + ("/parameters" if room.points[key]["group"] == "parameters" else "")


def _understood(room: ControllerView, key: str, sent: str) -> Any:
    """As the daemon will read it, so that no way of spelling a value gets past the question."""
    point = room.points[key]
    if point["type"] in ("bit", "flag", "action"):
        return as_switch(sent)
    if point["type"] != "number":
        return sent
    if (number := as_number(sent)) is None:
        raise BadValue(sent)
    return int(number) if number.is_integer() and not point["decimals"] else number


def _caution(room: ControllerView, key: str, wanted: Any, words: Translator) -> str | None:
    """Why this change is asked about first."""
    point = room.points[key]
    now = room.values.get(key)
    standby = room.about["standby"]
    if key == standby and wanted:
        return words._("In stand-by the controller stops cooling or heating, until someone switches it on again.")
    if key == standby:
        return words._("The plant starts again. Make sure that nobody is working on it.")
    if point["group"] == "setpoints" and point["type"] == "number":
        is_in_range = point.get("min", wanted) <= wanted <= point.get("max", wanted)
        is_large = now is None or round(abs(wanted - now), 6) >= LARGE_CHANGE
        return words._("This is a large change. Check the number and its sign.") if is_large and is_in_range else None
    # Where a profile names no stand-by, any of its switches may be one.
    if point["type"] == "action" or point["access"] == "service" or (point["group"] == "switches" and not standby):
        return words._("This may stop the controller's work, or its alarms.")
    return None


def _why_not(error: str, words: Translator) -> str:
    busy = words._("The line was too busy, so nothing was changed. Try again.")
    forbidden = words._("This room's settings do not let the gateway change that.")
    return {
        "unknown_key": words._("This controller has no such setting."),
        "read_only": forbidden,
        "not_allowed": forbidden,
        "invalid_value": words._("That is not a value that this setting can take. Nothing was changed."),
        "out_of_range": words._("That is outside the range that the controller allows. Nothing was changed."),
        "offline": words._("The controller does not answer, so nothing was changed."),
        "wrong_model": words._("Another controller is now at this address, so nothing was changed."),
        "swapped": words._("This controller seems to have traded places with another, so nothing was changed."),
        "rejected": words._("The controller refused the change."),
        "superseded": words._("Someone changed it again at the same moment, and their value holds."),
        "expired": busy,
        "busy": busy,
    }.get(error) or words._("The controller has not confirmed the change. Check its value before you try again.")
