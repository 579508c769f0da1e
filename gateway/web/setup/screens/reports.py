"""The screen of the reports that the gateway sends by itself."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from aiohttp import web

from gateway.processes.jobs import job
from gateway.translation.phrases import setup as phrases
from gateway.translation.text import Text
from gateway.web.routes import Routes
from gateway.web.setup.apprise_urls import checked_url, service_of
from gateway.web.setup.form import Form, FormError, Rejection, sent_form
from gateway.web.setup.saving import SaveResult, answer_save, list_of, put, save_change
from gateway.web.setup.screen import Screen, load_checked_site, show, status_of
from gateway.web.setup.worker import FORM_DEADLINE, run_cached, run_job

if TYPE_CHECKING:
    from gateway.config.editing import ConfigDraft

routes = Routes()


@dataclass(frozen=True)
class ListedReport:
    """One row of the list of reports."""

    every: str
    service: str
    is_ntfy: bool


@dataclass(frozen=True)
class ReportsScreen(Screen):
    """The values of `reports.html`."""

    reports: list[ListedReport]


@routes.get("/setup/reports", "installer")
async def show_reports(request: web.Request, rejection: Rejection | None = None) -> web.Response:
    return show(request, "reports.html", await run_cached(request, read_reports), rejection)


@routes.post("/setup/reports", "installer")
async def post_report(request: web.Request) -> web.Response:
    form = sent_form(request)
    result = await run_job(request, remove_report if form.has("remove") else add_report, form)
    return await answer_save(request, result, show_reports, "/setup/reports?saved")


@job(deadline=FORM_DEADLINE)
def read_reports(config_path: Path) -> ReportsScreen:
    from gateway.config.notify import TargetConfig

    site = load_checked_site(config_path)
    reports = [
        ListedReport(report.every, service_of(report.url), TargetConfig(url=report.url).is_ntfy)
        for report in site.config.reports
    ]
    return ReportsScreen(config=status_of(site), reports=reports)


@job(deadline=FORM_DEADLINE, at_once=1)
def add_report(config_path: Path, form: Form) -> SaveResult:
    return save_change(config_path, form, _add_report)


def _add_report(draft: "ConfigDraft", form: Form) -> None:
    from gateway.config.notify import MAX_TARGETS

    every = form.choice("every", ("day", "week", "month"))
    reports = draft.site.config.reports
    if not draft.site.config.history:
        put(draft.data, "history", True)  # A report is made from the records.
    if len(reports) >= MAX_TARGETS:
        raise FormError("url", phrases.TOO_MANY(most=MAX_TARGETS))
    known_urls = [report.url for report in reports if report.every == every]
    url = checked_url(form, known_urls, for_files=True)
    list_of(draft.data, "reports").append({"url": url, "every": every})


@job(deadline=FORM_DEADLINE, at_once=1)
def remove_report(config_path: Path, form: Form) -> SaveResult:
    return save_change(config_path, form, _remove_report)


def _remove_report(draft: "ConfigDraft", form: Form) -> Iterator[Text]:
    number = form.choice("remove", range(len(draft.site.config.reports)))
    del list_of(draft.data, "reports")[number]
    yield phrases.LOSES_REPORT(number=number + 1)
