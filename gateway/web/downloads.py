"""Exports of the records, and a capture of the lines. Jobs make them, and the page passes the bytes on."""

import asyncio
import base64
import contextlib
from datetime import date, timedelta

from aiohttp import web

from gateway.errors import Failure
from gateway.requests.messages import CaptureLine
from gateway.web.frame import PageError, page, render, translator, visitor
from gateway.web.rooms import controller_of
from gateway.web.routes import Routes
from gateway.web.untyped import Answers

routes = Routes()

EXPORT_DEADLINE = 1800.0
_FORMS = {  # each with its media type, and the ending of its file
    "html": ("text/html; charset=utf-8", None),
    "pdf": ("application/pdf", "pdf"),
    "csv": ("text/csv; charset=utf-8", "csv"),
    "csv-comma": ("text/csv; charset=utf-8", "csv"),
}


@routes.get("/records", "viewer")
async def records(request: web.Request) -> web.Response:
    _source(request)
    days = [(date.today() - timedelta(days=back)).isoformat() for back in (30, 0)]
    return render(request, "records.html", days=days, chosen=request.query.get("device"))


@routes.get("/export", "viewer")
async def export(request: web.Request) -> web.StreamResponse:
    state = page(request)
    query = request.query
    form = request.query.get("format", "html")
    if request.method == "HEAD":
        raise web.HTTPMethodNotAllowed("HEAD", ["GET"])
    if form not in _FORMS:
        raise PageError(400, translator(request)._("The format must be one of {formats}.", formats=list(_FORMS)))
    slug = controller_of(request, query["device"]).slug if query.get("device") else None
    wanted = {
        "source": _source(request),
        "form": form,
        "start": query.get("from") or None,
        "stop": query.get("to") or None,
        "devices": [slug] if slug else None,
        "language": visitor(request).language,
        "output": None,
    }
    media_type, ending = _FORMS[form]
    async with state.archive.exports:
        pieces = state.job("gateway.records.report.job:export", request=wanted)
        return await _send(request, pieces, media_type, ending and f"{slug or 'records'}.{ending}")


@routes.post("/capture", "installer")
async def capture(request: web.Request) -> web.StreamResponse:
    """It is a POST, because each controller is read whole for it."""
    state = page(request)

    async def chunks_of(line: dict[str, object]) -> dict[str, object]:
        chunks = []
        with contextlib.suppress(Failure):  # what crossed a line before it failed is what a fault report needs
            async for batch in state.daemon.stream(CaptureLine(with_kept=True, seconds=None, line=str(line["name"]))):
                chunks += [(chunk.time, chunk.sent, chunk.data.hex()) for chunk in batch]
        return {key: line[key] for key in ("port", "baud", "parity", "stop_bits")} | {"chunks": chunks}

    lines = await asyncio.gather(*map(chunks_of, state.view.site["buses"]))
    if not any(line["chunks"] for line in lines):
        raise PageError(409, translator(request)._("No frame has crossed the lines, so there is nothing to download."))
    pieces = state.job("gateway.web.capture_job:capture_file", lines=lines)
    return await _send(request, pieces, "application/x-pcapng", "capture.pcapng")


def _source(request: web.Request) -> object:
    if source := page(request).source():
        return source
    sentence = translator(request)._("To keep records, set {setting} in the config.", setting="history: true")
    raise PageError(400, sentence)


async def _send(request: web.Request, pieces: Answers, media_type: str, file_name: str | None) -> web.StreamResponse:
    response = web.StreamResponse(headers={"Content-Type": media_type})
    if file_name:
        response.headers["Content-Disposition"] = f'attachment; filename="{file_name}"'
    try:
        async with asyncio.timeout(EXPORT_DEADLINE), contextlib.aclosing(pieces):
            async for piece in pieces:
                if "data" in piece:
                    await response.prepare(request)
                    await response.write(base64.b64decode(piece["data"]))
    except (Failure, TimeoutError) as error:
        if response.prepared and request.transport:
            request.transport.abort()  # so that half an export cannot pass for a whole one
        elif isinstance(error, Failure):
            raise
        else:
            sentence = translator(request)._("Reading the records took too long. Try a shorter period.")
            raise PageError(503, sentence) from None
    return response
