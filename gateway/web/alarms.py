"""The list of alarms, acknowledging and pausing, and the page behind a notification's link."""

import math
from typing import Any

from aiohttp import web

from gateway.problems.stored import from_stored
from gateway.support.conversation import only
from gateway.support.framing import Json
from gateway.web.forms import own_path
from gateway.web.frame import Refusal, form, page, reader, redirect, render, visitor
from gateway.web.matters import matters_of
from gateway.web.rooms import controller_of, history_age
from gateway.web.routes import Routes

routes = Routes()

_PAST_SHOWN = 30
_MOST_AT_ONCE = 4  # the alarms of one matter
_UPDATE_PATIENCE = 2.0


@routes.get("/alarms", "viewer")
async def alarms(request: web.Request) -> web.Response:
    state, slug = page(request), request.query.get("device") or None
    room = controller_of(request, slug) if slug else None
    call = ["alarms", slug, _before(request), _PAST_SHOWN]
    found = await state.archive.recent(visitor(request).language, call, age=history_age(request), patience=3)
    past = found[0] if found else None
    return render(
        request,
        "alarms.html",
        room=room,
        controllers=state.view.controllers(),
        matters=[matter for matter in state.view.matters if slug in (None, matter.device)],
        past=past,
        earlier=(past[-1]["raised"] or past[-1]["ended"]) if past and len(past) == _PAST_SHOWN else None,
    )


@routes.post("/alarms/acknowledge", "operator")
async def acknowledge(request: web.Request) -> web.Response:
    """An alarm is named by its id, so a form from an hour ago cannot acknowledge a newer one."""
    fields, words = form(request), reader(request)
    device = {"device": fields["device"]} if fields.get("device") else {}
    standing = {str(problem.event_id) for problem in page(request).view.problems}
    if ids := fields.getall("alarm", [])[:_MOST_AT_ONCE]:
        for alarm_id in ids:
            await _answer(request, "acknowledge" if alarm_id in standing else "note", device | {"alarm": alarm_id})
    elif fields.get("key"):  # a warning has no id
        await _answer(request, "acknowledge", device | {"key": fields["key"]})
    else:
        raise Refusal(400, words._("The form did not arrive whole. Go back and send it again."))
    is_past = ids and standing.isdisjoint(ids)
    notice = words._("It is recorded with your name.") if is_past else words._("It is acknowledged in your name.")
    raise redirect(request, own_path(fields.get("next", "/alarms")), notice)


@routes.post("/device/{slug}/pause", "operator")
async def pause(request: web.Request) -> web.Response:
    room, length, words = controller_of(request), form(request).get("for", ""), reader(request)
    await _answer(request, "pause", {"device": room.slug, "for": length})
    notice = words._("The pause is over.") if length == "0" else words._("Its alarms are paused.")
    raise redirect(request, f"/device/{room.slug}", notice)


@routes.get("/a/{token}", "anyone")
async def linked_alarm(request: web.Request) -> web.Response:
    """It changes nothing, because mail scanners open links."""
    return await _link_page(request, is_done=False)


@routes.post("/a/{token}", "anyone", has_own_token=True)
async def acknowledge_by_link(request: web.Request) -> web.Response:
    sent = {"op": "acknowledge", "token": request.match_info["token"], "note": form(request).get("note")}
    await _ask(request, sent)
    return await _link_page(request, is_done=True)


async def _link_page(request: web.Request, is_done: bool) -> web.Response:
    state = page(request)
    answer = await only(state.ask_daemon({"op": "token", "token": request.match_info["token"]}))
    if not visitor(request).name:
        visitor(request).language = answer.get("language") or visitor(request).language
    matters = matters_of(map(from_stored, answer["problems"]), state.view.details)
    return render(request, "link.html", matters=matters, controllers=state.view.controllers(), is_done=is_done)


async def _answer(request: web.Request, op: str, which: dict[str, Any]) -> None:
    await _ask(request, {"op": op, "by": visitor(request).name, "note": form(request).get("note")} | which)


async def _ask(request: web.Request, sent: Json) -> None:
    """It returns once the view shows the outcome."""
    async for _ in page(request).ask_daemon(sent):
        pass
    await page(request).view.renewed(_UPDATE_PATIENCE)


def _before(request: web.Request) -> float | None:
    try:
        before = float(request.query.get("before", ""))
    except ValueError:
        return None
    return before if math.isfinite(before) else None
