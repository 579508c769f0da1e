"""Shows how a controller's settings differ from the approved ones, and approves them or puts the approved ones back."""

import asyncio
import hashlib

from aiohttp import web

from gateway.device.results import CommandResult
from gateway.requests.messages import ApproveSettings, ReviewSettings, SettingsReview, WriteValues
from gateway.serialization.codec import to_json
from gateway.web.asking import READ_TIMEOUT, act, ask, until_shown
from gateway.web.forms import form
from gateway.web.rendering import redirect, render
from gateway.web.rooms import controller_of
from gateway.web.routes import Routes
from gateway.web.site_view import ControllerView
from gateway.web.state import page
from gateway.web.visitors import translator_for, visitor
from gateway.web.writes import explain_write_error

routes = Routes()


@routes.get("/device/{slug}/approval", "viewer")
async def show(request: web.Request, status: int = 200, error: str | None = None) -> web.Response:
    room = controller_of(request)
    review = await ask(request, ReviewSettings(room.slug))
    return render(
        request,
        "approval.html",
        status,
        room=room,
        review=review,
        seen=_fingerprint(review),
        restorable=_restorable(room, review),
        error=error,
    )


@routes.post("/device/{slug}/approval", "operator")
async def approve(request: web.Request) -> web.Response:
    room = controller_of(request)
    review = await ask(request, ReviewSettings(room.slug))
    if form(request).get("seen") != _fingerprint(review):
        return await _show_again(request)
    shown = {change.key: change.current for change in review.changes}
    approval = ApproveSettings(room.slug, visitor(request).name, form(request).get("note"), only=shown)
    await act(request, approval, READ_TIMEOUT)
    raise redirect(request, f"/device/{room.slug}", translator_for(request)._("It is approved in your name."))


@routes.post("/device/{slug}/put-back", "installer")
async def put_back(request: web.Request) -> web.Response:
    room = controller_of(request)
    _ = translator_for(request)._
    review = await ask(request, ReviewSettings(room.slug))
    if form(request).get("seen") != _fingerprint(review):
        return await _show_again(request)
    ticked = set(form(request).getall("key", [])).intersection(_restorable(room, review))
    values = {change.key: change.approved for change in review.changes if change.key in ticked}
    if not values:
        return await show(request, 400, _("Tick what you want to put back."))
    results = await _write(request, WriteValues(room.slug, values, room.description.model, by=visitor(request).name))
    await until_shown(request)
    if failed := next((result for result in results if result.error), None):
        error = _(
            "Not all was put back; the list shows what still differs. {name}: {why}",
            name=room.title(failed.key or ""),
            why=explain_write_error(request, failed.error or ""),
        )
        return await show(request, 409, error)
    raise redirect(request, f"/device/{room.slug}/approval", _("The controller has confirmed the approved values."))


async def _write(request: web.Request, write: WriteValues) -> list[CommandResult]:
    try:
        async with asyncio.timeout(READ_TIMEOUT):
            return [result async for result in page(request).daemon.stream(write)]
    except TimeoutError:
        return [CommandResult(key, error="not_confirmed") for key in write.values]


async def _show_again(request: web.Request) -> web.Response:
    error = translator_for(request)._("The settings have changed meanwhile, so nothing was done. Look at them again.")
    return await show(request, 409, error)


def _restorable(room: ControllerView, review: SettingsReview) -> list[str]:
    """Returns the keys of the changes that the device's `access` lets an installer write back."""
    writable = room.writable_by("installer")
    return [change.key for change in review.changes if change.is_restorable and change.key in writable]


def _fingerprint(review: SettingsReview) -> str:
    """Sums up the changes that a form shows, so that nobody approves one that they have not seen."""
    return hashlib.sha256(to_json(review.changes).encode()).hexdigest()
