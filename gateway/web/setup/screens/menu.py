"""The list of all settings. At the first start it leads to the next step instead."""

from dataclasses import dataclass
from pathlib import Path

from aiohttp import web

from gateway.processes.jobs import job
from gateway.web.rendering import redirect
from gateway.web.routes import Routes
from gateway.web.setup.screen import Screen, load_checked_site, show, status_of
from gateway.web.setup.worker import FORM_DEADLINE, run_cached
from gateway.web.state import page
from gateway.web.visitors import visitor

routes = Routes()


@dataclass(frozen=True)
class MenuScreen(Screen):
    """The values of `settings.html`."""

    has_name: bool
    room_count: int
    recipient_count: int
    report_count: int
    copy_to: str  # It is empty if there is no daily backup.
    broker: str | None  # This is its host and port, or None if no broker is used.


@routes.get("/setup", "installer")
async def show_menu(request: web.Request) -> web.Response:
    screen = await run_cached(request, read_menu)
    first_start = screen.config.first_start
    if not visitor(request).name or (first_start and not screen.has_name):
        raise redirect(request, "/setup/site")
    if first_start:
        raise redirect(request, "/setup/phone" if screen.room_count else "/setup/line")
    return show(request, "settings.html", screen, user_count=len(page(request).users.all()))


@job(deadline=FORM_DEADLINE)
def read_menu(config_path: Path) -> MenuScreen:
    from gateway.config.credentials import load_targets

    site = load_checked_site(config_path)
    config = site.config
    return MenuScreen(
        config=status_of(site),
        has_name=bool(config.site),
        room_count=len(config.devices),
        recipient_count=len(load_targets(site)),
        report_count=len(config.reports),
        copy_to=str(config.daily_backup_folder or ""),
        broker=config.mqtt.where if config.mqtt.enabled else None,
    )
