"""The first screen, a room's page with its plot, and the lines."""

import asyncio
import time
from collections import Counter
from html import escape
from typing import Any

from aiohttp import web

from gateway.web.frame import PageError, is_refresh, page, redirect, render, translator, visitor
from gateway.web.plot_range import SPANS, PlotRange
from gateway.web.routes import Routes
from gateway.web.site_view import CONDITIONS, ControllerView
from gateway.web.untyped import Json

routes = Routes()

CARD_HOURS = 3
_MOST_CARDS = 8  # on a larger site, a room gets only a small tile unless its goods are at risk
_CARDS_LAST = 30.0
_HISTORY_LASTS = 6.0
_HISTORY_SHOWN = 10
_NARROW = 380
_WIDE = 760


def controller_of(request: web.Request, slug: str | None = None) -> ControllerView:
    if controller := page(request).view.controllers().get(slug or request.match_info.get("slug", "")):
        return controller
    raise PageError(404, translator(request)._("There is no such room. It may have been renamed or removed."))


def history_age(request: web.Request) -> float:
    """A page that someone opens shows what they have just done. A refresh may lag a little."""
    return _HISTORY_LASTS if is_refresh(request) else 0


@routes.get("/", "viewer")
async def overview(request: web.Request) -> web.Response:
    if page(request).setup_code.read():  # this visitor has entered the code, and has no login yet
        raise redirect(request, "/setup")
    recent = await _recent(request)
    controllers = sorted(page(request).view.controllers().values(), key=_urgency)
    return render(
        request,
        "overview.html",
        controllers=controllers,
        counts=Counter(controller.condition for controller in controllers),
        is_large=len(controllers) > _MOST_CARDS,
        recent=recent,
        card_hours=CARD_HOURS,
    )


@routes.get("/device/{slug}", "viewer")
async def room(request: web.Request) -> web.Response:
    controller = controller_of(request)
    archive = page(request).archive
    calls = ["alarms", controller.slug, None, _HISTORY_SHOWN], ["changes", controller.slug, _HISTORY_SHOWN]
    history, plot = await asyncio.gather(
        archive.recent(visitor(request).language, *calls, age=history_age(request)), _plot_section(request, controller)
    )
    recent = {} if controller.online else await _recent(request)
    return render(request, "room.html", room=controller_of(request), history=history, plot=plot, recent=recent)


@routes.get("/device/{slug}/{key}.svg", "viewer")
async def plot_image(request: web.Request) -> web.Response:
    controller = controller_of(request)
    key = request.match_info["key"]
    words = translator(request)
    if key not in controller.points:
        raise web.HTTPNotFound
    period = _period(request)
    width = _NARROW if "narrow" in request.query else _WIDE
    call = ["plot", controller.slug, key, period.start, period.stop, width]
    found = await page(request).archive.read(words.language, call)
    sentence = escape(words._("There are no records in this period."))
    empty = f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} 60"><text y="34">{sentence}</text></svg>'
    return web.Response(text=found[0]["svg"] if found and found[0] else empty, content_type="image/svg+xml")


@routes.get("/lines", "viewer")
async def lines(request: web.Request) -> web.Response:
    return render(request, "lines.html", controllers=page(request).view.controllers())


def _urgency(controller: ControllerView) -> int:
    return CONDITIONS.index(controller.condition)


async def _recent(request: web.Request) -> Json:
    found = await page(request).archive.recent(visitor(request).language, ["cards", CARD_HOURS], age=_CARDS_LAST)
    return dict(found[0]) if found else {}


async def _plot_section(request: web.Request, controller: ControllerView) -> dict[str, Any] | None:
    """None where the page goes without it: the frequent refreshes ask only for the live values."""
    state = page(request)
    language = visitor(request).language
    if state.settings.source is None or request.headers.get("X-Refresh") == "values":
        return None
    keys = [key for key in controller.group("measurements") if controller.points[key]["type"] == "number"]
    if not keys:  # a controller that has not answered since the start still has its records
        keys = [recent["key"]] if (recent := (await _recent(request)).get(controller.slug)) else []
    if not keys:
        return None
    key = wanted if (wanted := request.query.get("key")) in keys else keys[0]
    first_time = await state.archive.recent(language, ["first_time"], age=_CARDS_LAST)
    now = time.time()
    is_new = first_time is not None and (first_time[0] or now) > now - SPANS["hour"]
    period = _period(request, "hour" if is_new else "day")
    found = await state.archive.read(
        language, ["plot", controller.slug, key, period.start, period.stop, _width(request)]
    )
    return {"all_keys": keys, "key": key, "period": period, "is_read": bool(found), "drawn": found and found[0]}


def _period(request: web.Request, default: str = "day") -> PlotRange:
    try:
        return PlotRange.of(request.query, time.time(), default)
    except ValueError:
        raise PageError(400, translator(request)._("That is no date. Write it like 2026-03-01.")) from None


def _width(request: web.Request) -> int:
    """The script tells the true width. Before it runs, a phone is known by its browser's name."""
    told = request.headers.get("X-Width", "")
    if told.isascii() and told.isdigit() and len(told) <= 4:
        return min(max(int(told), 260), 1200)
    return _NARROW if "Mobi" in request.headers.get("User-Agent", "") else _WIDE
