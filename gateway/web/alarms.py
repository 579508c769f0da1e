"""The list of alarms, acknowledging and pausing, and the page behind a notification's link."""

import asyncio
import math
from typing import TypeVar

from aiohttp import web

from gateway.requests.messages import Acknowledge, AcknowledgeByToken, NoteRecordedAlarm, PauseRoom, ReadToken, Request
from gateway.web.forms import own_path
from gateway.web.frame import PageError, form, page, redirect, render, translator, visitor
from gateway.web.matters import matters_of
from gateway.web.rooms import controller_of, history_age
from gateway.web.routes import Routes
from gateway.web.untyped import Json

routes = Routes()

R = TypeVar("R")

_PAST_SHOWN = 30
_PAST_READ = 130
_MOST_AT_ONCE = 4  # the alarms of one matter
_UPDATE_TIMEOUT = 2.0
_DAEMON_TIMEOUT = 10.0
_TOKENS_APART = 0.05


@routes.get("/alarms", "viewer")
async def alarms(request: web.Request) -> web.Response:
    state = page(request)
    slug = request.query.get("device") or None
    room = controller_of(request, slug) if slug else None
    call = ["alarms", slug, _before(request), _PAST_READ]
    found = await state.archive.recent(visitor(request).language, call, age=history_age(request), timeout=3)
    past, earlier = _one_page_of(found[0]) if found else (None, None)
    return render(
        request,
        "alarms.html",
        room=room,
        controllers=state.view.controllers(),
        matters=[matter for matter in state.view.matters if slug in (None, matter.device)],
        past=past,
        earlier=earlier,
    )


@routes.post("/alarms/acknowledge", "operator")
async def acknowledge(request: web.Request) -> web.Response:
    """An alarm is named by its id, so a form from an hour ago cannot acknowledge a newer one."""
    fields = form(request)
    words = translator(request)
    device = fields.get("device") or None
    by = visitor(request).name
    note = fields.get("note")
    active = {str(problem.event_id) for problem in page(request).view.problems}
    if ids := fields.getall("alarm", [])[:_MOST_AT_ONCE]:
        for alarm_id in ids:
            if alarm_id in active:
                await _act(request, Acknowledge(device=device, alarm=alarm_id, by=by, note=note))
            else:
                await _act(request, NoteRecordedAlarm(device, alarm_id, by, note))
    elif fields.get("key"):  # a warning has no id
        await _act(request, Acknowledge(device=device, key=fields["key"], by=by, note=note))
    else:
        raise PageError(400, words._("The form did not arrive whole. Go back and send it again."))
    is_past = ids and active.isdisjoint(ids)
    notice = words._("It is recorded with your name.") if is_past else words._("It is acknowledged in your name.")
    raise redirect(request, own_path(fields.get("next", "/alarms")), notice)


@routes.post("/device/{slug}/pause", "operator")
async def pause(request: web.Request) -> web.Response:
    room = controller_of(request)
    length = form(request).get("for", "")
    words = translator(request)
    await _act(request, PauseRoom(room.slug, length, visitor(request).name, form(request).get("note")))
    notice = words._("The pause is over.") if length == "0" else words._("Its alarms are paused.")
    raise redirect(request, f"/device/{room.slug}", notice)


@routes.get("/a/{token}", "anyone")
async def linked_alarm(request: web.Request) -> web.Response:
    """It changes nothing, because mail scanners open links."""
    return await _link_page(request, outcome=None)


@routes.post("/a/{token}", "anyone", has_own_token=True)
async def acknowledge_by_link(request: web.Request) -> web.Response:
    answer = await _ask_with_token(request, AcknowledgeByToken(request.match_info["token"], form(request).get("note")))
    return await _link_page(request, outcome="taken" if answer else "too late")


async def _link_page(request: web.Request, outcome: str | None) -> web.Response:
    view = page(request).view
    who = visitor(request)
    answer = await _ask_with_token(request, ReadToken(request.match_info["token"]))
    if not who.name:
        who.language = answer.language or who.language
    matters = matters_of(answer.problems, view.details)
    return render(request, "link.html", matters=matters, controllers=view.controllers(), outcome=outcome)


async def _ask_with_token(request: web.Request, sent: Request[R]) -> R:
    """Anyone can cause this request. So it is paced, and a flood of them costs the lines nothing."""
    async with page(request).strangers_turn:
        await asyncio.sleep(_TOKENS_APART)
    return await _ask(request, sent)


async def _act(request: web.Request, action: Request[R]) -> None:
    """It returns once the view shows the outcome."""
    await _ask(request, action)
    await page(request).view.renewed(_UPDATE_TIMEOUT)


async def _ask(request: web.Request, sent: Request[R]) -> R:
    try:
        async with asyncio.timeout(_DAEMON_TIMEOUT):
            return await page(request).daemon.ask(sent)
    except TimeoutError:
        raise PageError(503, translator(request)._("The gateway does not answer. Try again in a minute.")) from None


def _one_page_of(alarms: list[Json]) -> tuple[list[Json], float | None]:
    """With the time before which the next page begins. A power cut's alarms share one time, so they stay together."""
    if len(alarms) <= _PAST_SHOWN:
        return alarms, None
    last = alarms[_PAST_SHOWN - 1]["raised"]
    return alarms[:_PAST_SHOWN] + [alarm for alarm in alarms[_PAST_SHOWN:] if alarm["raised"] == last], last


def _before(request: web.Request) -> float | None:
    try:
        before = float(request.query.get("before", ""))
    except ValueError:
        return None
    return before if math.isfinite(before) else None
