"""Exports of the records, and a capture of the lines. Jobs make them, and the page passes the bytes on."""

import asyncio
import contextlib
from collections.abc import AsyncGenerator
from datetime import date, timedelta
from typing import NamedTuple

from aiohttp import web

from gateway.errors import Failure
from gateway.notation import slug
from gateway.processes.worker import DeadlineExceeded
from gateway.records.report.messages import ExportFormat, ExportName, ExportRequest
from gateway.records.report.source import ReportRoom, ReportSource
from gateway.requests.client import Client
from gateway.requests.messages import CaptureLine
from gateway.requests.page_feed import LineOverview
from gateway.web.capture_job import LineTraffic, capture_file
from gateway.web.record_jobs import EXPORT_DEADLINE, export_records, read_former_rooms
from gateway.web.records_client import RecordsUnavailable
from gateway.web.rendering import PageError, render
from gateway.web.rooms import controller_of
from gateway.web.routes import Routes
from gateway.web.state import page
from gateway.web.visitors import translator_for, visitor

routes = Routes()

_DEFAULT_PERIOD = timedelta(days=30)


class _FileType(NamedTuple):
    media_type: str
    extension: str
    disposition: str = "attachment"  # The browser shows a file that is "inline", and does not save it.


_FILE_TYPES: dict[ExportFormat, _FileType] = {
    "html": _FileType("text/html; charset=utf-8", "html", "inline"),
    "pdf": _FileType("application/pdf", "pdf"),
    "csv": _FileType("text/csv; charset=utf-8", "csv"),
    "csv-comma": _FileType("text/csv; charset=utf-8", "csv"),
}
_CAPTURE = _FileType("application/x-pcapng", "pcapng")


@routes.get("/records", "viewer")
async def records(request: web.Request) -> web.Response:
    _require_records(request)
    today = date.today()
    days = [(today - _DEFAULT_PERIOD).isoformat(), today.isoformat()]
    former = await _former_rooms(request)
    return render(request, "records.html", days=days, former=former, chosen=request.query.get("device"))


@routes.get("/export", "viewer")
async def export(request: web.Request) -> web.StreamResponse:
    if request.method == "HEAD":
        raise web.HTTPMethodNotAllowed("HEAD", ["GET"])
    query = request.query
    file_format = _export_format(request)
    device = query.get("device")
    if device and device not in page(request).view.controllers():
        former = [room.slug for room in await _former_rooms(request)]
        device = device if device in former else controller_of(request, device).slug
    wanted = ExportRequest(
        source=_require_records(request).in_language(visitor(request).language),
        format=file_format,
        start=query.get("from") or None,
        stop=query.get("to") or None,
        devices=[device] if device else [],
    )
    return await _send(request, page(request).worker.stream(export_records, wanted), _FILE_TYPES[file_format])


@routes.post("/capture", "installer")
async def capture(request: web.Request) -> web.StreamResponse:
    """Sends a capture of all lines. This is a POST, because each controller is read whole for it."""
    state = page(request)
    lines = await asyncio.gather(*(_traffic_of(state.daemon, line) for line in state.view.site.lines))
    if not any(line.chunks for line in lines):
        raise PageError(
            409, translator_for(request)._("No frame has crossed the lines, so there is nothing to download.")
        )
    stem = "-".join(filter(None, [slug(state.settings.title)[:60], "capture", date.today().isoformat()]))
    return await _send(request, state.worker.stream(capture_file, lines), _CAPTURE, stem)


async def _former_rooms(request: web.Request) -> list[ReportRoom]:
    """Returns the rooms that were removed and still have records."""
    try:
        return await page(request).records.read(visitor(request).language, read_former_rooms)
    except RecordsUnavailable:
        return []


async def _traffic_of(daemon: Client, line: LineOverview) -> LineTraffic:
    chunks = []
    with contextlib.suppress(Failure):  # What crossed a line before it failed is what a fault report needs.
        async for batch in daemon.stream(CaptureLine(with_kept=True, seconds=None, line=line.name)):
            chunks += batch
    return LineTraffic(line.port, line.baud, line.parity, line.stop_bits, chunks)


def _export_format(request: web.Request) -> ExportFormat:
    for file_format in _FILE_TYPES:
        if file_format == request.query.get("format", "html"):
            return file_format
    raise PageError(400, translator_for(request)._("The format must be one of {formats}.", formats=list(_FILE_TYPES)))


def _require_records(request: web.Request) -> ReportSource:
    """Returns the source of the records, or refuses the request if the site keeps none."""
    if source := page(request).source():
        return source
    sentence = translator_for(request)._("This site keeps no records. The installer can turn them on.")
    raise PageError(400, sentence)


async def _send(
    request: web.Request, chunks: AsyncGenerator[bytes | ExportName, None], file_type: _FileType, stem: str = ""
) -> web.StreamResponse:
    """Streams a job's bytes to the browser. The headers wait for the first chunk, so an early failure gets a page."""
    response = web.StreamResponse(headers={"Content-Type": file_type.media_type})
    try:
        async with asyncio.timeout(None) as sending, contextlib.aclosing(chunks):
            async for chunk in chunks:
                if isinstance(chunk, ExportName):
                    stem = chunk.stem
                    continue
                if not response.prepared:
                    file_name = f"{stem}.{file_type.extension}"
                    response.headers["Content-Disposition"] = f'{file_type.disposition}; filename="{file_name}"'
                    # The job's deadline ends only its process. A browser that stops reading would keep its turn.
                    sending.reschedule(asyncio.get_running_loop().time() + EXPORT_DEADLINE)
                    await response.prepare(request)
                await response.write(chunk)
    except (Failure, TimeoutError) as error:
        if response.prepared and request.transport:
            request.transport.abort()  # Half an export must not pass for a whole one.
        elif isinstance(error, DeadlineExceeded | TimeoutError):
            sentence = translator_for(request)._("Reading the records took too long. Try a shorter period.")
            raise PageError(503, sentence) from None
        else:
            raise
    return response
