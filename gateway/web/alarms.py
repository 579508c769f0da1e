"""The list of alarms, acknowledging and pausing, and the page behind a notification's link."""

import asyncio
import math
from typing import TypeVar

from aiohttp import web

from gateway.alarms.problems.problem import TokenOutcome
from gateway.records.report.messages import AlarmEntry
from gateway.requests.messages import (
    Acknowledge,
    AcknowledgeByToken,
    NoteRecordedAlarm,
    PauseRoom,
    ReadToken,
    Request,
)
from gateway.web.asking import act, ask, until_shown
from gateway.web.forms import form, own_path
from gateway.web.gate import has_csrf_token
from gateway.web.matters import matters_of
from gateway.web.record_jobs import read_alarms
from gateway.web.records_client import Freshness
from gateway.web.rendering import PageError, redirect, render
from gateway.web.rooms import controller_of, history_max_age
from gateway.web.routes import Routes
from gateway.web.state import page
from gateway.web.visitors import translator_for, visitor

routes = Routes()

R = TypeVar("R")

_PAST_SHOWN = 30
_PAST_READ = 130  # More are read than shown, since alarms that share one time stay on one page.
_PAST_TIMEOUT = 3.0
_TOKEN_INTERVAL = 0.05


@routes.get("/alarms", "viewer")
async def alarms(request: web.Request) -> web.Response:
    state = page(request)
    slug = request.query.get("device") or None
    room = controller_of(request, slug) if slug else None
    freshness = Freshness(history_max_age(request), _PAST_TIMEOUT)
    language = visitor(request).language
    past = await state.records.read_shared(language, freshness, read_alarms, slug, _before(request), _PAST_READ)
    earlier = None
    if past:
        past, earlier = _first_page(past)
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
    """Acknowledges, or adds a note. An alarm is named by its id, so an old form cannot acknowledge a newer one."""
    fields = form(request)
    _ = translator_for(request)._
    device = fields.get("device") or None
    by = visitor(request).name
    note = fields.get("note")
    duration = fields.get("for") or None
    active = {str(problem.event_id) for problem in page(request).view.problems}
    ids = list(dict.fromkeys(fields.getall("alarm", [])))
    is_past = bool(ids) and active.isdisjoint(ids)
    if not (ids or fields.get("key")):
        raise PageError(400, _("The form did not arrive whole. Go back and send it again."))
    if not ids:  # A warning has no id.
        await ask(request, Acknowledge(device=device, key=fields["key"], by=by, note=note, duration=duration))
    for alarm_id in ids:
        its_device = fields.get(f"device_{alarm_id}", device) or None  # One form may have the alarms of many rooms.
        if alarm_id in active:
            await ask(request, Acknowledge(device=its_device, alarm=alarm_id, by=by, note=note, duration=duration))
        elif its_device or is_past:  # The gateway's own alarms are not recorded, so this is refused for them.
            await ask(request, NoteRecordedAlarm(its_device, alarm_id, by, note))
    await until_shown(request)
    notice = _("It is recorded with your name.") if is_past else _("It is acknowledged in your name.")
    raise redirect(request, own_path(fields.get("next", "/alarms")), notice)


@routes.post("/device/{slug}/pause", "operator")
async def pause(request: web.Request) -> web.Response:
    room = controller_of(request)
    length = None if form(request).get("out_of_use") else form(request).get("for", "")
    _ = translator_for(request)._
    await act(request, PauseRoom(room.slug, length, visitor(request).name, form(request).get("note")))
    if length is None:
        notice = _("It is out of use.")
    elif length != "0":
        notice = _("Its alarms are paused.")
    else:
        notice = _("It is back in use.") if room.pause and room.pause.is_out_of_use else _("The pause is over.")
    raise redirect(request, f"/device/{room.slug}", notice)


@routes.get("/a/{token}", "anyone")
async def linked_alarm(request: web.Request) -> web.Response:
    """Shows the alarms of a notification's link. It changes nothing, because mail scanners open links."""
    return await _link_page(request, answered=None)


@routes.post("/a/{token}", "anyone", has_own_token=True)
async def acknowledge_by_link(request: web.Request) -> web.Response:
    """Acknowledges in the recipient's name, or in that of a logged-in operator who has sent the page's own form."""
    by = visitor(request).name if visitor(request).may("operator") and has_csrf_token(request) else None
    action = AcknowledgeByToken(request.match_info["token"], form(request).get("note"), by)
    return await _link_page(request, await _ask_with_token(request, action), by)


async def _link_page(request: web.Request, answered: TokenOutcome | None, by: str | None = None) -> web.Response:
    view = page(request).view
    who = visitor(request)
    link = await _ask_with_token(request, ReadToken(request.match_info["token"]))
    if not who.name:
        who.language = link.language or who.language
    return render(
        request,
        "link.html",
        matters=matters_of(link.problems, view.details),
        controllers=view.controllers(),
        can_acknowledge=link.can_acknowledge,
        next_name=who.name if who.may("operator") else link.recipient,
        answered=answered,
        answered_name=by or link.recipient,
    )


async def _ask_with_token(request: web.Request, sent: Request[R]) -> R:
    """Paces a request that anyone can cause, so that a flood of them costs the lines nothing."""
    async with page(request).token_lock:
        await asyncio.sleep(_TOKEN_INTERVAL)
    return await ask(request, sent)


def _first_page(alarms: list[AlarmEntry]) -> tuple[list[AlarmEntry], float | None]:
    """Returns the alarms of one page, and the time before which the next page begins.

    A power cut's alarms share one time, so they stay together.
    """
    if len(alarms) <= _PAST_SHOWN:
        return alarms, None
    last_time = alarms[_PAST_SHOWN - 1].raised
    of_the_same_time = [alarm for alarm in alarms[_PAST_SHOWN:] if alarm.raised == last_time]
    return alarms[:_PAST_SHOWN] + of_the_same_time, last_time


def _before(request: web.Request) -> float | None:
    try:
        before = float(request.query.get("before", ""))
    except ValueError:
        return None
    return before if math.isfinite(before) else None
