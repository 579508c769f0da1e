"""Changes a controller's setpoints, switches and parameters. The daemon checks each write as it does MQTT's."""

import asyncio

from aiohttp import web

from gateway.device.results import CommandResult
from gateway.errors import Failure
from gateway.profiles.values import BadValue, Value, as_number, as_switch
from gateway.requests.messages import ApproveSettings, ReadValue, ReviewSettings, SettingsReview, WriteValues
from gateway.web.asking import READ_TIMEOUT, act, ask
from gateway.web.forms import form
from gateway.web.rendering import PageError, explain, redirect, render
from gateway.web.rooms import controller_of
from gateway.web.routes import Routes
from gateway.web.site_view import ControllerView
from gateway.web.state import page
from gateway.web.visitors import translator_for, visitor

routes = Routes()

LARGE_CHANGE = 3  # A setpoint's change by so much, in its own unit, must be confirmed.
_WRITE_TIMEOUT = 30.0
_LONGEST_VALUE = 100


@routes.get("/device/{slug}/parameters", "viewer")
async def parameters(request: web.Request) -> web.Response:
    return render(request, "parameters.html", room=controller_of(request))


@routes.get("/device/{slug}/set/{key}", "operator")
async def change_form(request: web.Request) -> web.Response:
    return _render(request, "change.html", error=None)


@routes.post("/device/{slug}/set/{key}", "operator")
async def change(request: web.Request) -> web.Response:
    room, key = _writable(request)
    sent = form(request).get("value", "").strip()[:_LONGEST_VALUE]
    try:
        wanted = _parse_value(room, key, sent)
    except BadValue:
        return _render(request, "change.html", 400, error=explain_write_error(request, "invalid_value"))
    confirmation = form(request).get("confirmed")
    if room.online and confirmation not in ("yes", "approve"):
        if room.points[key]["group"] == "setpoints":  # The keypad may have changed it since it was last polled.
            page(request).view.set_value(room.slug, key, await ask(request, ReadValue(room.slug, key)))
            room = controller_of(request)  # An update during the read leaves the earlier view with the old value.
        caution = _caution(request, room, key, wanted) or _surprise(request, room, key)
        review = await _review_if_unsafe(request, room, key, wanted)
        if caution or review:
            return _render(request, "confirm.html", sent=sent, wanted=wanted, caution=caution, review=review)
    write = WriteValues(room.slug, {key: sent}, room.description.model, by=visitor(request).name)
    try:
        async with asyncio.timeout(_WRITE_TIMEOUT):
            result = await page(request).daemon.ask(write)
    except TimeoutError:
        result = CommandResult(key, error="not_confirmed")
    if result.error:
        return _render(request, "change.html", 409, error=explain_write_error(request, result.error))
    page(request).view.set_value(room.slug, key, result.value)
    notice = translator_for(request)._(
        "The controller has confirmed it. {name}: {value}", name=room.title(key), value=room.spell(key, result.value)
    )
    if result.message:  # A confirmed write has no other caution.
        notice += ". " + translator_for(request)._("Its timer has ended, but a restart could bring the timer back")
    if confirmation == "approve":
        approval = ApproveSettings(room.slug, visitor(request).name, only={key: result.value})
        try:
            await act(request, approval, READ_TIMEOUT)
        except (Failure, PageError) as failure:
            why = explain(request, failure) if isinstance(failure, Failure) else failure.sentence
            error = translator_for(request)._("The value is changed, but the approval has failed. {why}", why=why)
            return _render(request, "change.html", 409, error=error)
        notice += ". " + translator_for(request)._("It is approved in your name.")
    raise redirect(request, _back(room, key), notice)


async def _review_if_unsafe(
    request: web.Request, room: ControllerView, key: str, wanted: Value
) -> SettingsReview | None:
    if room.points[key]["group"] not in ("setpoints", "parameters") or not _is_in_range(room, key, wanted):
        return None
    review = await ask(request, ReviewSettings(room.slug, {key: wanted}))
    return review if review.is_unsafe else None


def _is_in_range(room: ControllerView, key: str, wanted: Value) -> bool:
    """Returns False for a number that the daemon will refuse, so that there is nothing to confirm."""
    point = room.points[key]
    return not isinstance(wanted, int | float) or point.get("min", wanted) <= wanted <= point.get("max", wanted)


def _writable(request: web.Request) -> tuple[ControllerView, str]:
    """Returns the controller and the key that the path names, or refuses a visitor who may not write that."""
    room = controller_of(request)
    key = request.match_info["key"]
    if key not in room.points:
        raise PageError(404, explain_write_error(request, "unknown_key" if room.online else "offline"))
    if key not in room.writable_by("installer"):
        raise PageError(403, explain_write_error(request, "not_allowed"))
    if key not in room.writable_by(visitor(request).role):
        raise PageError(403, translator_for(request)._("Your role does not allow this. Ask the installer."))
    return room, key


def _render(request: web.Request, template: str, status: int = 200, **values: object) -> web.Response:
    room, key = _writable(request)
    return render(request, template, status, room=room, key=key, back=_back(room, key), **values)


def _back(room: ControllerView, key: str) -> str:
    """Returns the path of the page that lists this point."""
    return f"/device/{room.slug}" + ("/parameters" if room.points[key]["group"] == "parameters" else "")


def _parse_value(room: ControllerView, key: str, sent: str) -> Value:
    """Reads a value as the daemon will, so that no way of spelling it gets past the confirmation."""
    point = room.points[key]
    if point["type"] in ("bit", "flag", "action"):
        return as_switch(sent)
    if point["type"] != "number":
        return sent
    if (number := as_number(sent)) is None:
        raise BadValue(sent)
    return int(number) if number.is_integer() and not point["decimals"] else number


def _caution(request: web.Request, room: ControllerView, key: str, wanted: Value) -> str | None:
    """Returns the reason why this change must be confirmed first, if there is one."""
    _ = translator_for(request)._
    point = room.points[key]
    standby = room.description.standby
    if key == standby and wanted:
        return _("In stand-by the controller stops cooling or heating, until someone switches it on again.")
    if key == standby:
        return _("The plant starts again. Make sure that nobody is working on it.")
    if point["group"] == "setpoints" and point["type"] == "number":
        if _is_large_change(room, key, wanted):
            return _("This is a large change. Check the number and its sign.")
        return None
    # Where a profile names no stand-by, any of its switches may be one.
    if point["type"] == "action" or point["access"] == "service" or (point["group"] == "switches" and not standby):
        return _("This may stop the controller's work, or its alarms.")
    return None


def _surprise(request: web.Request, room: ControllerView, key: str) -> str | None:
    """Returns why a change that is small by itself may not be what the person means."""
    _ = translator_for(request)._
    if timer := next((timer for timer in room.timers if timer.key == key), None):
        back_to = room.spell(key, timer.back_to)
        return _(
            "This ends a timer, which would set it back to {value} at {time:time}.", value=back_to, time=timer.until
        )
    shown = form(request).get("shown")
    if shown is not None and shown != str(room.values.get(key)):
        return _("The controller's value has changed since the page showed it.")
    return None


def _is_large_change(room: ControllerView, key: str, wanted: Value) -> bool:
    assert isinstance(wanted, int | float)
    if not _is_in_range(room, key, wanted):
        return False
    present = room.values.get(key)
    if not isinstance(present, int | float):
        return True
    return round(abs(wanted - present), 6) >= LARGE_CHANGE


def explain_write_error(request: web.Request, error: str) -> str:
    """Words the error of a `CommandResult`."""
    _ = translator_for(request)._
    busy = _("The line was too busy, so nothing was changed. Try again.")
    forbidden = _("This room's settings do not let the gateway change that.")
    sentences = {
        "unknown_key": _("This controller has no such setting."),
        "read_only": forbidden,
        "not_allowed": forbidden,
        "invalid_value": _("That is not a value that this setting can take. Nothing was changed."),
        "out_of_range": _("That is outside the range that the controller allows. Nothing was changed."),
        "offline": _("The controller does not answer, so nothing was changed."),
        "wrong_model": _("Another controller is now at this address, so nothing was changed."),
        "swapped": _("This controller seems to have traded places with another, so nothing was changed."),
        "rejected": _("The controller refused the change."),
        "superseded": _("Someone changed it again at the same moment, and their value holds."),
        "expired": busy,
        "busy": busy,
    }
    return sentences.get(error) or _(
        "The controller has not confirmed the change. Check its value before you try again."
    )
