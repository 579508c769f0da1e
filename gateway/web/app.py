"""The status page's routes. All of them only read."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from aiohttp import web
from prometheus_client import CollectorRegistry, generate_latest

from gateway.report.period import Period, parse_time
from gateway.report.printable import DeviceRecords, html_chunks, templates
from gateway.report.spreadsheet import csv_chunks
from gateway.store.records import Records
from gateway.support.errors import Failure
from gateway.support.tasks import in_thread
from gateway.web.board import Board, Controller
from gateway.web.guard import add_headers, guard
from gateway.web.metrics import BoardCollector
from gateway.web.settings import Settings

T = TypeVar("T")

_SPANS = {"day": 86400, "week": 7 * 86400, "month": 31 * 86400}
_EVENTS_SHOWN = 30
_READERS_AT_ONCE = 3
_NO_PLOT = (
    '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {0} 60"><text x="8" y="34" font-size="14" '
    'font-family="sans-serif" fill="#555">No records in this period yet.</text></svg>'
)


class Pages:
    def __init__(self, settings: Settings, board: Board) -> None:
        self._settings, self._board = settings, board
        self._templates = templates("gateway.web")
        self._readers = asyncio.Semaphore(_READERS_AT_ONCE)
        self._registry = CollectorRegistry()
        self._registry.register(BoardCollector(board))

    async def overview(self, request: web.Request) -> web.Response:
        return self._page("overview.html")

    async def lines(self, request: web.Request) -> web.Response:
        return self._page("lines.html")

    async def device(self, request: web.Request) -> web.Response:
        controller = self._controller(request.match_info["slug"])
        events = []
        with contextlib.suppress(Failure):
            events = await self._read(lambda records: records.latest_notes(controller.slug, _EVENTS_SHOWN))
        span = self._span(request)
        first_day = time.strftime("%Y-%m-%d", time.localtime(time.time() - _SPANS[span]))
        return self._page("device.html", controller=controller, events=events, span=span, first_day=first_day)

    async def plot(self, request: web.Request) -> web.Response:
        controller, key = self._controller(request.match_info["slug"]), request.match_info["key"]
        if key not in controller.points:
            raise web.HTTPNotFound(text="There is no such measurement.\n")
        start = time.time() - _SPANS[self._span(request)]
        width = 380 if "narrow" in request.query else 760

        def draw(records: Records) -> str:
            device = DeviceRecords(records, controller.slug, self._period(records, start, None), key)
            if not device.measurements:
                return _NO_PLOT.format(width)
            return device.plot(device.measurements[-1], controller.alarm_limits(key), width)

        try:
            svg = await self._read(draw)
        except Failure:
            svg = _NO_PLOT.format(width)
        return web.Response(text=svg, content_type="image/svg+xml")

    async def export(self, request: web.Request) -> web.StreamResponse:
        query, form = request.query, request.query.get("format", "html")
        if form not in ("html", "csv", "csv-comma"):
            raise web.HTTPBadRequest(text="format must be html, csv or csv-comma.\n")
        chosen = [self._controller(query["device"])] if query.get("device") else self._board.controllers().values()
        devices = {controller.slug: controller.name for controller in chosen}
        with contextlib.ExitStack() as stack:
            try:
                start = parse_time(query["from"]) if query.get("from") else None
                stop = parse_time(query["to"], is_end=True) if query.get("to") else None
                records = await in_thread(self._open)
                stack.callback(records.close)
                period = self._period(records, start, stop)
            except Failure as failure:
                raise web.HTTPBadRequest(text=f"{failure}\n") from None
            if form == "html":
                chunks, headers = (html_chunks(records, devices, period), {"Content-Type": "text/html; charset=utf-8"})
            else:
                chunks = csv_chunks(records, devices, period, decimal_comma=form == "csv-comma")
                attachment = f'attachment; filename="{query.get("device") or "records"}.csv"'
                headers = {"Content-Type": "text/csv; charset=utf-8", "Content-Disposition": attachment}
            response = web.StreamResponse(headers=headers)
            await response.prepare(request)
            while chunk := await self._in_turn(lambda: next(chunks, "")):
                await response.write(chunk.encode())
        return response

    async def health(self, request: web.Request) -> web.Response:
        """A dead broker or controller is reported, but is not the gateway's own sickness."""
        board = self._board
        is_well = not board.is_stale and not board.site["stuck"]
        controllers = board.controllers().values()
        body = {
            "status": "ok" if is_well else "stale" if board.is_stale else "stuck",
            "broker": board.site["broker"],
            "storage": board.site["storage"],
            "devices": len(controllers),
            "online": sum(controller.online for controller in controllers),
        }
        return web.json_response(body, status=200 if is_well else 503)

    async def metrics(self, request: web.Request) -> web.Response:
        content_type = "text/plain; version=0.0.4; charset=utf-8"
        return web.Response(body=generate_latest(self._registry), headers={"Content-Type": content_type})

    def _page(self, name: str, **more: Any) -> web.Response:
        board, settings = self._board, self._settings
        html = self._templates.get_template(name).render(
            title=settings.title,
            has_records=settings.records is not None,
            board=board,
            controllers=board.controllers(),
            spans=_SPANS,
            minute=int(time.time() // 60),
            **more,
        )
        return web.Response(text=html, content_type="text/html")

    def _controller(self, slug: str) -> Controller:
        if controller := self._board.controllers().get(slug):
            return controller
        raise web.HTTPNotFound(text="There is no such controller.\n")

    def _span(self, request: web.Request) -> str:
        return span if (span := request.query.get("span", "")) in _SPANS else "day"

    def _open(self) -> Records:
        if not self._settings.records:
            raise Failure("no records are kept; set 'history: true' in the config")
        return Records(Path(self._settings.records["database"]))

    def _period(self, records: Records, start: float | None, stop: float | None) -> Period:
        assert self._settings.records
        return Period.of(records, start, stop, self._settings.records["interval"])

    async def _read(self, query: Callable[[Records], T]) -> T:
        def work() -> T:
            with contextlib.closing(self._open()) as records:
                return query(records)

        return await self._in_turn(work)

    async def _in_turn(self, work: Callable[[], T]) -> T:
        async with self._readers:
            return await in_thread(work)


def make_app(settings: Settings, board: Board) -> web.Application:
    pages = Pages(settings, board)
    app = web.Application(middlewares=[guard(settings)])
    app.on_response_prepare.append(add_headers)
    app.add_routes([
        web.get("/", pages.overview),
        web.get("/lines", pages.lines),
        web.get("/device/{slug}", pages.device),
        web.get("/device/{slug}/{key}.svg", pages.plot),
        web.get("/export", pages.export, allow_head=False),
        web.get("/healthz", pages.health),
        web.get("/metrics", pages.metrics),
        web.static("/static", Path(__file__).with_name("static")),
    ])  # fmt: skip
    return app
