"""The screen that lists the lines and their rooms."""

from dataclasses import dataclass
from pathlib import Path

from aiohttp import web

from gateway.bus.timing import Parity
from gateway.processes.jobs import job
from gateway.web.routes import Routes
from gateway.web.setup.screen import Screen, load_checked_site, show, status_of
from gateway.web.setup.worker import FORM_DEADLINE, run_cached

routes = Routes()


@dataclass(frozen=True)
class ListedRoom:
    """One row of a line's list of rooms."""

    slug: str
    name: str
    address: int
    has_limits: bool


@dataclass(frozen=True)
class ListedLine:
    """One line with its rooms."""

    port: str
    baud: int
    parity: Parity
    rooms: list[ListedRoom]


@dataclass(frozen=True)
class RoomsScreen(Screen):
    """The values of `rooms.html`."""

    lines: list[ListedLine]


@routes.get("/setup/rooms", "installer")
async def show_rooms(request: web.Request) -> web.Response:
    return show(request, "rooms.html", await run_cached(request, read_rooms))


@job(deadline=FORM_DEADLINE)
def read_rooms(config_path: Path) -> RoomsScreen:
    site = load_checked_site(config_path)
    lines = []
    for bus in site.config.buses:
        rooms = [ListedRoom(device.slug, device.name, device.address, bool(device.limits)) for device in bus.devices]
        lines.append(ListedLine(bus.port, bus.baud, bus.parity, rooms))
    return RoomsScreen(config=status_of(site), lines=lines)
