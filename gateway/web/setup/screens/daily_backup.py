"""The screen that chooses the stick for the daily backup. Only a mounted disk can be named, and no other folder."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from aiohttp import web

from gateway.processes.jobs import job
from gateway.translation.phrases import setup as phrases
from gateway.web.routes import Routes
from gateway.web.setup.form import Form, FormError, Rejection, sent_form
from gateway.web.setup.saving import SaveResult, answer_save_or_check_up, put, save_change, section_of
from gateway.web.setup.screen import Screen, load_checked_site, read_plain_screen, show, status_of
from gateway.web.setup.worker import FORM_DEADLINE, run_cached, run_job

if TYPE_CHECKING:
    from gateway.config.editing import ConfigDraft

routes = Routes()


@dataclass(frozen=True)
class DailyBackupScreen(Screen):
    """The values of `daily_backup.html`."""

    copy_to: str  # It is empty if there is no daily backup.
    disks: dict[str, str]  # This has each mounted disk's device, by its folder.


@routes.get("/setup/daily-backup", "installer")
async def show_daily_backup(request: web.Request, rejection: Rejection | None = None) -> web.Response:
    # The values are not cached, since a stick may have been mounted.
    return show(request, "daily_backup.html", await run_job(request, read_daily_backup), rejection)


@routes.post("/setup/daily-backup", "installer")
async def post_daily_backup(request: web.Request) -> web.Response:
    screen = await run_cached(request, read_plain_screen)
    result = await run_job(request, save_daily_backup, sent_form(request))
    return await answer_save_or_check_up(
        request, result, show_daily_backup, "/setup/daily-backup?saved", is_first_start=screen.config.first_start
    )


@job(deadline=FORM_DEADLINE)
def read_daily_backup(config_path: Path) -> DailyBackupScreen:
    from gateway.records.backup.copies import mounted_disks

    site = load_checked_site(config_path)
    copy_to = str(site.config.daily_backup_folder or "")
    return DailyBackupScreen(config=status_of(site), copy_to=copy_to, disks=mounted_disks())


@job(deadline=FORM_DEADLINE, at_once=1)
def save_daily_backup(config_path: Path, form: Form) -> SaveResult:
    return save_change(config_path, form, _change_folder)


def _change_folder(draft: "ConfigDraft", form: Form) -> None:
    from gateway.records.backup.copies import mounted_disks, try_folder

    folder = form.exact("folder")
    if folder == str(draft.site.config.daily_backup_folder or ""):
        return
    section = section_of(draft.data, "history")
    if not folder:
        put(section, "copy_to", None)
        if not section:
            put(draft.data, "history", True)  # An empty section would turn the records off.
        return
    if folder not in mounted_disks():
        raise FormError("folder", phrases.NO_SUCH_DISK())
    try_folder(draft.site, Path(folder))
    put(section, "copy_to", folder)
