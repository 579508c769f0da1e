"""The first screen, a room's page with its plot, and the lines."""

import asyncio
import time
from collections import Counter
from html import escape
from typing import NamedTuple

from aiohttp import web

from gateway.records.report.messages import PlotView, RoomCard
from gateway.web.plot_range import SPANS, PlotRange
from gateway.web.record_jobs import draw_cards, draw_plot, read_first_time, read_room_history
from gateway.web.records_client import Freshness, RecordsUnavailable
from gateway.web.rendering import PageError, is_refresh, redirect, render
from gateway.web.routes import Routes
from gateway.web.site_view import CONDITIONS, ControllerView
from gateway.web.state import page
from gateway.web.visitors import translator_for, visitor

routes = Routes()

CARD_HOURS = 3
_MOST_CARDS = 8  # On a larger site, a room gets only a small tile unless its goods are at risk.
_CARDS_FRESHNESS = Freshness(max_age=30)
_HISTORY_MAX_AGE = 6.0
_HISTORY_SHOWN = 10
# These are widths of a plot, in pixels.
_NARROW = 380
_WIDE = 760
_NARROWEST = 260
_WIDEST = 1200


class _PlotSection(NamedTuple):
    """The values of the template `plot.html`."""

    all_keys: list[str]
    key: str
    period: PlotRange
    is_read: bool  # False means that the records are unavailable.
    drawn: PlotView | None


def controller_of(request: web.Request, slug: str | None = None) -> ControllerView:
    """Returns the controller that `slug` or else the path names, or answers 404."""
    if controller := page(request).view.controllers().get(slug or request.match_info.get("slug", "")):
        return controller
    raise PageError(404, translator_for(request)._("There is no such room. It may have been renamed or removed."))


def history_max_age(request: web.Request) -> float:
    """Returns how far the history may lag. A page that someone opens must show what they have just done."""
    return _HISTORY_MAX_AGE if is_refresh(request) else 0


@routes.get("/", "viewer")
async def overview(request: web.Request) -> web.Response:
    if page(request).setup_code.read():  # This visitor has entered the code, and has no login yet.
        raise redirect(request, "/setup")
    cards = await _cards(request)
    controllers = sorted(page(request).view.controllers().values(), key=_urgency)
    return render(
        request,
        "overview.html",
        controllers=controllers,
        counts=Counter(controller.condition for controller in controllers),
        is_large=len(controllers) > _MOST_CARDS,
        cards=cards,
        card_hours=CARD_HOURS,
    )


@routes.get("/device/{slug}", "viewer")
async def room(request: web.Request) -> web.Response:
    controller = controller_of(request)
    freshness = Freshness(history_max_age(request))
    reading_history = page(request).records.read_shared(
        visitor(request).language, freshness, read_room_history, controller.slug, _HISTORY_SHOWN
    )
    history, plot = await asyncio.gather(reading_history, _plot_section(request, controller))
    cards = {} if controller.online else await _cards(request)
    # The controller is looked up again, since reading the records may have taken seconds.
    return render(request, "room.html", room=controller_of(request), history=history, plot=plot, cards=cards)


@routes.get("/device/{slug}/{key}.svg", "viewer")
async def plot_image(request: web.Request) -> web.Response:
    controller = controller_of(request)
    key = request.match_info["key"]
    if key not in controller.points:
        raise web.HTTPNotFound
    period = _period(request)
    width = _NARROW if "narrow" in request.query else _WIDE
    translator = translator_for(request)
    try:
        has_records = page(request).settings.source is not None
        if has_records and (drawn := await _draw(request, controller, key, period, width)):
            return web.Response(text=drawn.svg, content_type="image/svg+xml")
        sentence = translator._("There are no records in this period.")
    except RecordsUnavailable:
        sentence = translator._("The records cannot be read just now. Try again, or choose a shorter period.")
    text = f'<text y="34">{escape(sentence)}</text>'
    empty = f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} 60">{text}</svg>'
    return web.Response(text=empty, content_type="image/svg+xml")


@routes.get("/lines", "viewer")
async def lines(request: web.Request) -> web.Response:
    return render(request, "lines.html", controllers=page(request).view.controllers())


def _urgency(controller: ControllerView) -> int:
    return CONDITIONS.index(controller.condition)


async def _cards(request: web.Request) -> dict[str, RoomCard]:
    language = visitor(request).language
    return await page(request).records.read_shared(language, _CARDS_FRESHNESS, draw_cards, CARD_HOURS) or {}


async def _plot_section(request: web.Request, controller: ControllerView) -> _PlotSection | None:
    """Returns None if the page goes without a plot. The frequent refreshes ask only for the live values."""
    if page(request).settings.source is None or request.headers.get("X-Refresh") == "values":
        return None
    if not (keys := await _keys_to_plot(request, controller)):
        return None
    wanted = request.query.get("key", "")
    key = wanted if wanted in keys else keys[0]
    period = _period(request, await _default_span(request))
    try:
        drawn = await _draw(request, controller, key, period, _width(request))
    except RecordsUnavailable:
        return _PlotSection(keys, key, period, is_read=False, drawn=None)
    return _PlotSection(keys, key, period, is_read=True, drawn=drawn)


async def _keys_to_plot(request: web.Request, controller: ControllerView) -> list[str]:
    if keys := [key for key in controller.group("measurements") if controller.points[key]["type"] == "number"]:
        return keys
    # A controller that has not answered since the start still has its records.
    card = (await _cards(request)).get(controller.slug)
    return [card.key] if card else []


async def _default_span(request: web.Request) -> str:
    """Chooses a day, or an hour if the records began less than an hour ago."""
    first_time = await page(request).records.read_shared(visitor(request).language, _CARDS_FRESHNESS, read_first_time)
    is_new = first_time is not None and first_time > time.time() - SPANS["hour"]
    return "hour" if is_new else "day"


async def _draw(
    request: web.Request, controller: ControllerView, key: str, period: PlotRange, width: int
) -> PlotView | None:
    language = visitor(request).language
    return await page(request).records.read(language, draw_plot, controller.slug, key, period.start, period.stop, width)


def _period(request: web.Request, default: str = "day") -> PlotRange:
    try:
        return PlotRange.of(request.query, time.time(), default)
    except ValueError:
        raise PageError(400, translator_for(request)._("That is no date. Write it like 2026-03-01.")) from None


def _width(request: web.Request) -> int:
    """Returns the width that the page's script has sent. Before that runs, a phone is known by its browser's name."""
    sent = request.headers.get("X-Width", "")
    if sent.isascii() and sent.isdigit() and len(sent) <= 4:
        return min(max(int(sent), _NARROWEST), _WIDEST)
    return _NARROW if "Mobi" in request.headers.get("User-Agent", "") else _WIDE
