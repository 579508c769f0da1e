"""The screen that chooses a port and scans it for controllers. A scan only reads."""

from collections.abc import AsyncIterator, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from weakref import WeakKeyDictionary

from aiohttp import web
from multidict import MultiDict

from gateway.bus.timing import Parity
from gateway.errors import BadInput
from gateway.modbus_tables import MAX_ADDRESS
from gateway.notation import parse_addresses
from gateway.processes.jobs import job
from gateway.translation.phrases import setup as phrases
from gateway.translation.text import Text
from gateway.web import forms
from gateway.web.rendering import redirect
from gateway.web.routes import Routes
from gateway.web.setup.background import TaskSlot, free_the_ports, iterate_in_thread
from gateway.web.setup.form import Form, FormError, Rejection, sent_form
from gateway.web.setup.ports import OfferedPort, bus_at, chosen_port, offered_bauds, offered_ports
from gateway.web.setup.screen import Screen, load_checked_site, read_plain_screen, show, status_of
from gateway.web.setup.worker import FORM_DEADLINE, run_cached, run_job, stream_job
from gateway.web.state import PageState, page

routes = Routes()


@dataclass(frozen=True)
class PortScreen(Screen):
    """The values of `port.html`."""

    ports: list[OfferedPort]
    bauds: list[tuple[int, str]]


@dataclass(frozen=True)
class ScanPlan:
    """The scan that the form asks for. A speed or a parity of None tries all."""

    port: str
    baud: int | None
    parity: Parity | None
    stop_bits: int
    addresses: list[int]
    thorough: bool


@dataclass(frozen=True)
class ScannedLine:
    """A port with the setting at which it is scanned."""

    port: str
    baud: int
    parity: Parity
    stop_bits: int


@dataclass(frozen=True)
class ScannedController:
    """A device that has answered the scan."""

    address: int
    model: str | None
    model_name: str | None
    problem: Text | None


@dataclass(frozen=True)
class ScanState:
    """The progress of a scan, as `scan.html` shows it."""

    line: ScannedLine
    is_converter: bool
    tried: int
    total: int
    devices: list[ScannedController]
    advice: list[Text]  # There is advice once it is unlikely that anything will answer.


SCAN = TaskSlot[ScanState](opens_a_port=True)
_LAST_FORM: WeakKeyDictionary[PageState, MultiDict[str]] = WeakKeyDictionary()


@routes.get("/setup/line", "installer")
async def show_ports(request: web.Request, rejection: Rejection | None = None) -> web.Response:
    # The values are not cached, since an adapter may have been plugged in.
    screen = await run_job(request, read_ports)
    return show(request, "port.html", screen, rejection, remembered=_form_to_try_again(request, screen))


def _form_to_try_again(request: web.Request, screen: PortScreen) -> MultiDict[str] | None:
    """Returns the form of the last scan, unless the site has got a line on its port since."""
    fields = _LAST_FORM.get(page(request))
    task = SCAN.find(request)
    if not (fields and task):
        return None
    if _has_found_devices(request) and any(each.is_own and each.port == task.subject for each in screen.ports):
        return None
    fields = fields.copy()
    if fields.get("port") not in ("converter", *(each.port for each in screen.ports)):
        fields.popall("port", None)  # That adapter has been pulled.
    return fields


@routes.post("/setup/line", "installer")
async def start_scan(request: web.Request) -> web.Response:
    plan = await run_job(request, plan_scan, sent_form(request))
    if isinstance(plan, Rejection):
        return await show_ports(request, plan)
    await free_the_ports(request)
    _LAST_FORM[page(request)] = forms.form(request)
    await SCAN.start(request, stream_job(request, scan_line, plan), subject=plan.port)
    raise redirect(request, "/setup/scan")


@routes.get("/setup/scan", "installer")
async def show_scan(request: web.Request) -> web.Response:
    task = SCAN.find(request)
    if not task:
        raise redirect(request, "/setup/line")
    if not task.is_running and not task.failure and _has_found_devices(request):
        raise redirect(request, "/setup/found")
    return show(request, "scan.html", await run_cached(request, read_plain_screen), task=task)


@routes.post("/setup/scan", "installer")
async def stop_scan(request: web.Request) -> web.Response:
    await free_the_ports(request)
    raise redirect(request, "/setup/found" if _has_found_devices(request) else "/setup/line")


def _has_found_devices(request: web.Request) -> bool:
    task = SCAN.find(request)
    return bool(task and task.latest and task.latest.devices)


@job(deadline=FORM_DEADLINE)
def read_ports(config_path: Path) -> PortScreen:
    site = load_checked_site(config_path)
    return PortScreen(config=status_of(site), ports=offered_ports(site), bauds=offered_bauds())


@job(deadline=FORM_DEADLINE)
def plan_scan(config_path: Path, form: Form) -> ScanPlan | Rejection:
    from gateway.commissioning.search import PARITIES
    from gateway.config.fields import BAUDS

    site = load_checked_site(config_path)
    try:
        plan = ScanPlan(
            port=chosen_port(site, form),
            addresses=_typed_addresses(form),
            baud=form.choice("baud", BAUDS) if form.text("baud") else None,
            parity=form.choice("parity", PARITIES) if form.text("parity") else None,
            stop_bits=form.choice("stop_bits", (1, 2)),
            thorough=form.has("thorough"),
        )
    except FormError as error:
        return error.rejection
    if bus := bus_at(site, plan.port):
        # A new room must fit the line that it joins.
        return replace(plan, port=bus.port, baud=bus.baud, parity=bus.parity, stop_bits=bus.stop_bits)
    return plan


def _typed_addresses(form: Form) -> list[int]:
    try:
        return parse_addresses(form.text("addresses") or f"1-{MAX_ADDRESS}", MAX_ADDRESS)
    except BadInput:
        raise FormError("addresses", phrases.BAD_ADDRESSES()) from None


# A thorough scan of a silent line, at every speed and parity, takes hours.
@job(deadline=24 * 3600, at_once=1)
def scan_line(config_path: Path, plan: ScanPlan) -> Iterator[ScanState]:
    from gateway.bus.port import is_socket
    from gateway.commissioning.scan_result import ScanResult
    from gateway.commissioning.search import search, settings_to_try
    from gateway.service.line_access import open_line

    catalog = load_checked_site(config_path).catalog
    result = ScanResult(plan.port, catalog, plan.stop_bits)

    def state(baud: int, parity: Parity, tried: int, has_advice: bool) -> ScanState:
        devices = [
            ScannedController(
                address=found.address,
                model=found.model,
                model_name=catalog[found.model].header.name if found.model else None,
                problem=found.problem or found.pause_advice,
            )
            for found in result.devices
        ]
        return ScanState(
            line=ScannedLine(plan.port, baud, parity, plan.stop_bits),
            is_converter=is_socket(plan.port),
            tried=tried,
            total=len(plan.addresses),
            devices=devices,
            advice=result.advice if has_advice and not devices else [],
        )

    async def states() -> AsyncIterator[ScanState]:
        settings = await settings_to_try(plan.port, plan.baud, plan.parity)
        async for progress in search(open_line, result, settings, plan.addresses, plan.thorough):
            yield state(*progress.setting, progress.tried, has_advice=progress.is_unlikely)
        if not result.devices:
            yield state(*settings[0], len(plan.addresses), has_advice=True)

    return iterate_in_thread(states())
