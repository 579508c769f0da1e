"""The screen of the check-up, which is also the last step of the first start."""

import contextlib
import time
from collections.abc import AsyncGenerator, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from aiohttp import web

from gateway.processes.jobs import job
from gateway.requests.messages import FindingLevel
from gateway.system import tasks
from gateway.translation.phrases import setup as phrases
from gateway.translation.text import Text
from gateway.web.asking import until_shown
from gateway.web.rendering import redirect
from gateway.web.routes import Routes
from gateway.web.setup.background import TaskSlot, free_the_ports
from gateway.web.setup.form import Form, FormError, Rejection, sent_form
from gateway.web.setup.saving import SaveResult, answer_save, put, save_change
from gateway.web.setup.screen import load_checked_site, read_plain_screen, show
from gateway.web.setup.worker import FORM_DEADLINE, run_cached, run_job, stream_job
from gateway.web.state import page
from gateway.web.visitors import visitor

if TYPE_CHECKING:
    from gateway.config.editing import ConfigDraft

routes = Routes()

_VERDICT_LASTS = 3600.0  # The page does not see all that can change, such as the free space.


@dataclass(frozen=True)
class FindingRow:
    """One finding, with all the lines or controllers that share it."""

    level: FindingLevel
    text: Text
    subjects: list[str]
    setting: str | None  # The finding is mended on this screen.
    keeps_case: bool
    to_approve: dict[str, str]  # The finding is mended by approving these rooms, whose topic levels are the keys.


@dataclass(frozen=True)
class CheckUpResult:
    """The result of a check-up, as `check.html` shows it."""

    time: float
    revision: str  # This version of the config was checked.
    verdict: str
    faults: int
    warnings: int
    findings: list[FindingRow]


@dataclass(frozen=True)
class _SiteState:
    """The facts by which the page sees that a check-up's verdict may no longer hold."""

    revision: str
    problems: frozenset[str]
    paused_rooms: frozenset[str]


_CHECK_UP = TaskSlot[tuple[CheckUpResult, _SiteState]]()


@routes.get("/setup/check", "installer")
async def show_check(request: web.Request, rejection: Rejection | None = None) -> web.Response:
    screen = await run_cached(request, read_plain_screen)
    task = _CHECK_UP.find(request)
    result = None
    is_outdated = False
    if task and task.latest:
        result, checked = task.latest
        has_changed = checked != _site_state(request, screen.config.revision)
        is_outdated = has_changed or abs(time.time() - result.time) > _VERDICT_LASTS
    return show(
        request, "check.html", screen, rejection, task=task, result=result, is_outdated=is_outdated, here="/setup/check"
    )


@routes.post("/setup/check", "installer")
async def start_check(request: web.Request) -> web.Response:
    await free_the_ports(request)
    await _CHECK_UP.start(request, _with_site_state(request, stream_job(request, check_site)))
    raise redirect(request, "/setup/check")


async def _with_site_state(
    request: web.Request, results: AsyncGenerator[CheckUpResult, None]
) -> AsyncGenerator[tuple[CheckUpResult, _SiteState], None]:
    """Adds the site's state to the result. The check-up's own probes may have raised or cleared a warning by then."""
    async with contextlib.aclosing(results):
        async for result in results:
            await until_shown(request)
            yield result, _site_state(request, result.revision)


def _site_state(request: web.Request, revision: str) -> _SiteState:
    view = page(request).view
    paused = frozenset(slug for slug, room in view.controllers().items() if room.pause)
    return _SiteState(revision, frozenset(problem.id for problem in view.problems), paused)


@routes.post("/setup/finish", "installer")
async def post_finish(request: web.Request) -> web.Response:
    if not visitor(request).name:
        raise redirect(request, "/setup/site")
    result = await run_job(request, finish_first_start, sent_form(request))
    return await answer_save(request, result, show_check, "/")


# A full line at a low speed takes many minutes.
@job(deadline=3600, at_once=1)
def check_site(config_path: Path) -> Iterator[CheckUpResult]:
    """Runs the check-up, and yields its one result."""
    from gateway.commissioning.check_up import check_up
    from gateway.commissioning.finding import LEVELS, alike, verdict
    from gateway.service.line_access import open_line

    site = load_checked_site(config_path)
    findings = tasks.run(check_up(site, open_line))
    rows = []
    for group in alike(findings):
        first = group[0]
        subjects = [finding.subject for finding in group if finding.subject]
        to_approve = {
            each.device: each.subject or each.device for each in group if each.device and each.can_be_approved
        }
        rows.append(FindingRow(first.level, first.text, subjects, first.setting, first.keeps_case, to_approve))
    yield CheckUpResult(
        time=time.time(),
        revision=site.revision,
        verdict=verdict(findings),
        faults=sum(row.level == "fault" for row in rows),
        warnings=sum(row.level == "warning" for row in rows),
        findings=sorted(rows, key=lambda row: LEVELS.index(row.level)),
    )


@job(deadline=FORM_DEADLINE, at_once=1)
def finish_first_start(config_path: Path, form: Form) -> SaveResult:
    return save_change(config_path, form, _remove_first_start)


def _remove_first_start(draft: "ConfigDraft", form: Form) -> None:
    if not draft.site.config.buses:
        raise FormError(None, phrases.NEEDS_A_ROOM())
    put(draft.data, "first_start", None)
