"""The screen of one line, for an adapter that was replaced or a converter that has moved."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, get_args

from aiohttp import web

from gateway.bus.timing import Parity
from gateway.processes.jobs import job
from gateway.translation.phrases import setup as phrases
from gateway.translation.text import Text
from gateway.web.routes import Routes
from gateway.web.setup.background import free_the_ports
from gateway.web.setup.form import Form, FormError, Rejection, sent_form
from gateway.web.setup.ports import OfferedPort, bus_at, chosen_port, offered_bauds, offered_ports
from gateway.web.setup.saving import SaveResult, answer_save, put, save_change
from gateway.web.setup.screen import Screen, load_checked_site, show, status_of
from gateway.web.setup.worker import FORM_DEADLINE, run_job

if TYPE_CHECKING:
    from gateway.config.editing import ConfigDraft

routes = Routes()

_PATH = "/setup/line/{number:[0-9][0-9]?}"


@dataclass(frozen=True)
class LineScreen(Screen):
    """The values of `line.html`."""

    port: str
    baud: int
    parity: Parity
    ports: list[OfferedPort]
    bauds: list[tuple[int, str]]


@routes.get(_PATH, "installer")
async def show_line(request: web.Request, rejection: Rejection | None = None) -> web.Response:
    # The values are not cached, since an adapter may have been plugged in.
    screen = await run_job(request, read_line, int(request.match_info["number"]))
    if screen is None:
        raise web.HTTPNotFound
    return show(request, "line.html", screen, rejection)


@routes.post(_PATH, "installer")
async def post_line(request: web.Request) -> web.Response:
    await free_the_ports(request)
    result = await run_job(request, save_line, sent_form(request), int(request.match_info["number"]))
    return await answer_save(request, result, show_line, "/setup/rooms?saved")


@job(deadline=FORM_DEADLINE)
def read_line(config_path: Path, number: int) -> LineScreen | None:
    site = load_checked_site(config_path)
    if number >= len(site.config.buses):
        return None
    bus = site.config.buses[number]
    return LineScreen(
        config=status_of(site),
        port=bus.port,
        baud=bus.baud,
        parity=bus.parity,
        ports=offered_ports(site),
        bauds=offered_bauds(),
    )


@job(deadline=FORM_DEADLINE, at_once=1)
def save_line(config_path: Path, form: Form, number: int) -> SaveResult:
    return save_change(config_path, form, _change_line, number)


def _change_line(draft: "ConfigDraft", form: Form, number: int) -> Iterator[Text]:
    from gateway.config.fields import BAUDS
    from gateway.web.setup.line_trial import doubts_about_line

    if number >= len(draft.site.config.buses):
        raise FormError(None, phrases.NOT_OFFERED())
    old = draft.site.config.buses[number]
    section = draft.data["buses"][number]
    port = chosen_port(draft.site, form)
    if bus_at(draft.site, port) not in (None, old):
        raise FormError("port", phrases.PORT_TAKEN())
    if port != old.port:
        put(section, "port", port)
    baud = form.choice("baud", BAUDS)
    parity = form.choice("parity", get_args(Parity))
    if (baud, parity) != (old.baud, old.parity):
        put(section, "baud", baud)
        put(section, "parity", parity)
        if old.stop_bits != 1:
            put(section, "stop_bits", old.stop_bits)  # The file may have had them only in `baud: 9600 8N2`.
    if not form.is_confirmed:
        _, site = draft.check()
        yield from doubts_about_line(old, site.config.buses[number], site.catalog)
