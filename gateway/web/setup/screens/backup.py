"""The screen that downloads the site's backup, and restores one. The page names the files, and no visitor can."""

import asyncio
import os
import re
import secrets
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from aiohttp import web

from gateway.errors import Failure
from gateway.processes.jobs import job
from gateway.system.hosts import is_loopback
from gateway.translation.text import Text
from gateway.web.forms import save_upload
from gateway.web.rendering import redirect
from gateway.web.routes import Routes
from gateway.web.setup.form import Rejection, sent_form
from gateway.web.setup.saving import (
    PageMove,
    reload_daemon,
)
from gateway.web.setup.screen import Screen, load_checked_site, show, status_of
from gateway.web.setup.worker import FORM_DEADLINE, run_cached, run_job
from gateway.web.state import page

routes = Routes()

_LARGEST_UPLOAD = 2 * 1024**3
_BACKUP_DEADLINE = 1800.0  # This is enough for two years of a full line, on a small Pi.
_CHUNK_SIZE = 256 * 1024
_UPLOAD_LIFETIME = 3600.0  # An upload that nobody confirms is then deleted.


@dataclass(frozen=True)
class BackupScreen(Screen):
    """The values of `backup.html` and `restore.html`."""

    has_rooms: bool


@dataclass(frozen=True)
class BackupDownload:
    """A backup that is ready to be downloaded."""

    file_name: str
    left_out: list[Text]


@dataclass(frozen=True)
class RestorePreview:
    """The site that an uploaded backup holds."""

    site_name: str
    made: float
    rooms: list[str]
    has_users: bool
    notices: list[Text]
    page_host: str | None  # The host and the port are None if the backup's config has no page.
    page_port: int | None


@routes.get("/setup/backup", "installer")
async def show_backup(
    request: web.Request, rejection: Rejection | None = None, left_out: Sequence[Text] = ()
) -> web.Response:
    return show(request, "backup.html", await run_cached(request, read_backup_screen), rejection, left_out=left_out)


@routes.post("/setup/backup", "installer")
async def download_backup(request: web.Request) -> web.StreamResponse:
    path = _new_file(request, "download")
    try:
        backup = await run_job(request, write_download, path)
        if backup.left_out and not sent_form(request).has("anyway"):
            return await show_backup(request, left_out=backup.left_out)
        file = path.open("rb")
    finally:
        path.unlink(missing_ok=True)
    with file:
        response = web.StreamResponse(headers={"Content-Disposition": f'attachment; filename="{backup.file_name}"'})
        response.content_type = "application/zip"
        response.content_length = os.fstat(file.fileno()).st_size
        await response.prepare(request)
        while chunk := await asyncio.to_thread(file.read, _CHUNK_SIZE):
            await response.write(chunk)
    return response


@routes.post("/setup/upload", "installer", upload=_LARGEST_UPLOAD)
async def post_upload(request: web.Request) -> web.Response:
    path = _new_file(request, "upload")
    await save_upload(request, path)
    asyncio.get_running_loop().call_later(_UPLOAD_LIFETIME, lambda: path.unlink(missing_ok=True))
    preview = await run_job(request, inspect_upload, path)
    if isinstance(preview, Rejection):
        path.unlink(missing_ok=True)
        return await show_backup(request, preview)
    screen = await run_cached(request, read_backup_screen)
    port = _port_after_restore(request, preview)
    move = _page_move(request, port)
    return show(request, "restore.html", screen, backup=preview, upload=path.name, port=port, moved=move)


@routes.post("/setup/restore", "installer")
async def post_restore(request: web.Request) -> web.Response:
    form = sent_form(request)
    name = form.exact("upload")
    path = page(request).settings.database.parent / name
    if not (re.fullmatch(r"upload-[0-9a-f]{16}\.zip", name) and path.exists()):
        raise redirect(request, "/setup/backup")
    return await reload_daemon(request, "/setup", upload=path, move=_page_move(request, form.exact("port")))


def _port_after_restore(request: web.Request, backup: RestorePreview) -> str:
    """Returns where this browser finds the restored page: at a new port, "nowhere", or with "" at the same address."""
    if backup.page_host is None:
        return "nowhere"
    if is_loopback(backup.page_host) and not is_loopback(request.remote or ""):
        return "nowhere"
    return "" if backup.page_port == page(request).settings.port else str(backup.page_port)


def _page_move(request: web.Request, port: str) -> PageMove | None:
    """Turns the result of `_port_after_restore` into the page's new address. Returns None if the page stays."""
    if not port:
        return None
    if re.fullmatch(r"[0-9]{1,5}", port) and int(port) < 2**16:
        return PageMove(f"{request.url.origin().with_port(int(port))}/")
    return PageMove(address=None)


def _new_file(request: web.Request, kind: str) -> Path:
    """Names a new file, and deletes earlier ones of its kind, which a restart may have left behind."""
    folder = page(request).settings.database.parent
    for earlier in folder.glob(f"{kind}-{'[0-9a-f]' * 16}.*"):
        earlier.unlink(missing_ok=True)
    return folder / f"{kind}-{secrets.token_hex(8)}.zip"


@job(deadline=FORM_DEADLINE)
def read_backup_screen(config_path: Path) -> BackupScreen:
    site = load_checked_site(config_path)
    return BackupScreen(config=status_of(site), has_rooms=bool(site.config.buses))


@job(deadline=_BACKUP_DEADLINE, at_once=1)
def write_download(config_path: Path, path: Path) -> BackupDownload:
    from gateway.records.backup.writing import file_name, write_backup

    site = load_checked_site(config_path)
    written = write_backup(site, path)
    return BackupDownload(file_name(site, time.time()), written.left_out)


@job(deadline=_BACKUP_DEADLINE, at_once=1)
def inspect_upload(config_path: Path, path: Path) -> RestorePreview | Rejection:
    """Finds out what restoring the upload would bring. It changes nothing."""
    from gateway.commissioning.finding import text_of
    from gateway.records.backup.restoring import plan_restore

    try:
        with plan_restore(path, config_path, uploaded=True) as plan:
            return RestorePreview(
                site_name=plan.site_name,
                made=plan.made,
                rooms=plan.rooms,
                has_users=plan.has_users,
                notices=plan.notices,
                page_host=plan.web.host if plan.web else None,
                page_port=plan.web.port if plan.web else None,
            )
    except Failure as failure:
        return Rejection(text_of(failure))
