"""Downloading the site's backup, and restoring one."""

import asyncio
import os
import re
import secrets
from pathlib import Path

from aiohttp import web

from gateway.system.hosts import is_loopback
from gateway.web.frame import form, page, redirect, save_upload
from gateway.web.routes import Routes
from gateway.web.setup.addresses import address_at_port
from gateway.web.setup.saving import apply
from gateway.web.setup.showing import show
from gateway.web.setup.work import run_job
from gateway.web.untyped import Json

routes = Routes()

_LARGEST_UPLOAD = 2 * 1024**3
_TIMEOUT = 1800.0  # two years of a full line, on a small Pi
_PIECE = 256 * 1024
_KEPT_FOR = 3600.0  # an upload that nobody confirms


@routes.get("/setup/backup", "installer")
async def backup_page(request: web.Request, outcome: Json | None = None) -> web.Response:
    return await show(request, "backup", outcome)


@routes.post("/setup/backup", "installer")
async def download(request: web.Request) -> web.StreamResponse:
    path = _new_file(request, "download")
    try:
        written = await run_job(request, "back_up", timeout=_TIMEOUT, path=str(path))
        if written["left_out"] and "anyway" not in form(request):
            return await show(request, "backup", left_out=written["left_out"])
        file = path.open("rb")
    finally:
        path.unlink(missing_ok=True)
    with file:
        response = web.StreamResponse(headers={"Content-Disposition": f'attachment; filename="{written["name"]}"'})
        response.content_type = "application/zip"
        response.content_length = os.fstat(file.fileno()).st_size
        await response.prepare(request)
        while piece := await asyncio.to_thread(file.read, _PIECE):
            await response.write(piece)
    return response


@routes.post("/setup/upload", "installer", upload=_LARGEST_UPLOAD)
async def upload(request: web.Request) -> web.Response:
    path = _new_file(request, "upload")
    await save_upload(request, path)
    asyncio.get_running_loop().call_later(_KEPT_FOR, lambda: path.unlink(missing_ok=True))
    outcome = await run_job(request, "inspect_upload", timeout=_TIMEOUT, path=str(path))
    if "mistake" in outcome:
        path.unlink(missing_ok=True)
        return await backup_page(request, outcome)
    port = _port_after(request, outcome["web"])
    return await show(request, "restore", plan=outcome, upload=path.name, port=port, moved=_move_to(request, port))


@routes.post("/setup/restore", "installer")
async def restore(request: web.Request) -> web.Response:
    name = form(request).get("upload", "")
    path = page(request).settings.database.parent / name
    if not (re.fullmatch(r"upload-[0-9a-f]{16}\.zip", name) and path.exists()):
        raise redirect(request, "/setup/backup")
    return await apply(request, "/setup", upload=path, moved=_move_to(request, form(request).get("port", "")))


def _port_after(request: web.Request, restored: Json | None) -> str:
    """Where this browser finds the restored page: at a new port, "nowhere", or with "" where it is now."""
    if not restored or (is_loopback(restored["host"]) and not is_loopback(request.remote or "")):
        return "nowhere"
    return "" if restored["port"] == page(request).settings.port else str(restored["port"])


def _move_to(request: web.Request, port: str) -> Json | None:
    """None if the page stays. Its address is None if this browser will not reach it."""
    is_port = re.fullmatch(r"[0-9]{1,5}", port) and int(port) < 2**16
    return {"address": address_at_port(request, int(port)) if is_port else None} if port else None


def _new_file(request: web.Request, kind: str) -> Path:
    """It takes the place of earlier ones of its kind, which a restart may have left behind."""
    folder = page(request).settings.database.parent
    for earlier in folder.glob(f"{kind}-{'[0-9a-f]' * 16}.zip"):
        earlier.unlink(missing_ok=True)
    return folder / f"{kind}-{secrets.token_hex(8)}.zip"
