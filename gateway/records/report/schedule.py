"""Sending each of `reports` when its day, week or month is over. A child process makes and sends the PDF."""

import asyncio
import contextlib
import logging
import time
from collections.abc import AsyncIterator, Iterator
from dataclasses import dataclass, field
from datetime import date
from typing import Any, TypedDict

from gateway.alarms.delivery.message import identity_of
from gateway.alarms.delivery.sender import label
from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import REPORT_DELIVERY
from gateway.config.loading import Site
from gateway.config.notify import ReportConfig
from gateway.errors import BadInput, Failure
from gateway.processes.worker import DeadlineExceeded, Worker
from gateway.records.report.due_periods import due, last_mark, midnight, period_start, with_mark
from gateway.records.report.sending import Json, send_report
from gateway.records.report.source import describe
from gateway.records.store.store import Store
from gateway.serialization.state import OpenState, StateKind
from gateway.system.backoff import Backoff
from gateway.system.clock import Clock
from gateway.translation.phrases import backup as words
from gateway.translation.text import Text
from gateway.translation.translator import english

log = logging.getLogger(__name__)

_LOOK_EVERY = 5.0
_SAVED_WITHIN = 5.0  # an interval's records are on the disk so soon after its end
_FIRST_RETRY = 30.0
_SLOWEST_RETRY = 3600.0
_RETRY_IF_IT_MAY_HAVE_ARRIVED = 6 * 3600.0
_QUIET_FOR = 600.0  # the network may come up later than the gateway does
_MOST_REPORTS, _WITHIN = 3, 12 * 3600.0  # to one URL, whatever the clock does


class StoredSchedule(TypedDict):
    marks: list[date]  # The reports up to the beginning of each of these days were sent.
    served: dict[str, date]  # These addresses are further than the marks, because another address has failed.


# Each schedule is named by its `key`.
REPORT_SCHEDULES = StateKind[StoredSchedule]("reports", StoredSchedule)


@dataclass
class _Schedule:
    number: int
    config: ReportConfig
    failure: Text | None = None
    retry_at: float = 0
    backoff: Backoff = field(default_factory=lambda: Backoff(_FIRST_RETRY, _SLOWEST_RETRY))
    recently_sent: list[tuple[float, date]] = field(default_factory=list)  # each with its monotonic time and its mark

    @property
    def key(self) -> str:
        return f"{self.config.every} {identity_of(self.config.url)}"


class ReportSchedule:
    def __init__(self, site: Site, store: Store, open_state: OpenState, problems: Problems, clock: Clock) -> None:
        self._site = site
        self._problems = problems
        self._clock = clock
        self._schedules = [_Schedule(number, config) for number, config in enumerate(site.config.reports, 1)]
        self._stored = open_state(REPORT_SCHEDULES)
        self._is_loaded = asyncio.Event()
        store.on_loaded.append(self._is_loaded.set)
        clock.on_step.append(self._forget_reports_of_the_future)

    async def run(self) -> None:
        await self._is_loaded.wait()  # without its marks, a schedule would forget what it has missed
        while True:
            await self.send_what_is_due()
            await asyncio.sleep(_LOOK_EVERY)

    async def send_what_is_due(self) -> None:
        if not (history := self._site.config.history):
            self._problems.warn(REPORT_DELIVERY, words.REPORTS_NEED_HISTORY())
            return
        for key in self._stored.keys() - {schedule.key for schedule in self._schedules}:
            del self._stored[key]
        for schedule in self._schedules:
            if self._clock.monotonic() >= schedule.retry_at:
                await self._follow(schedule, history.interval)
                self._problems.warn(REPORT_DELIVERY, schedule.failure, part=str(schedule.number), quiet_for=_QUIET_FOR)

    async def _follow(self, schedule: _Schedule, interval: float) -> None:
        now = self._clock.now()
        every = schedule.config.every
        state = self._stored.get(schedule.key, StoredSchedule(marks=[], served={}))
        today = date.fromtimestamp(now)
        if not (mark := last_mark(state["marks"], today)):
            self._stored[schedule.key] = {**state, "marks": with_mark(state["marks"], period_start(today, every))}
            return
        recorded_until = (now - _SAVED_WITHIN) // interval * interval
        schedule.recently_sent = [
            each for each in schedule.recently_sent if self._clock.monotonic() - each[0] < _WITHIN
        ]
        if not (period := due(mark, date.fromtimestamp(recorded_until), every)):
            schedule.failure = None
        elif len(schedule.recently_sent) < _MOST_REPORTS:
            await self._send(schedule, state, *period)

    async def _send(self, schedule: _Schedule, state: StoredSchedule, start: date, stop: date) -> None:
        request = _request(self._site, schedule.number, schedule.config, midnight(start), midnight(stop))
        request["starts"] = {each: midnight(day) for each, day in state["served"].items() if start < day <= stop}
        failed = []
        has_sent = False
        async for outcome in self._outcomes(request):
            if outcome["failure"]:
                failed.append(outcome)
            elif outcome.get("identity"):
                has_sent = True
                log.info("the report until %s was sent to %s", stop, english(outcome["label"]))
                state = {**state, "served": state["served"] | {outcome["identity"]: stop}}
                self._stored[schedule.key] = state
        if has_sent:
            schedule.recently_sent.append((self._clock.monotonic(), stop))
        if failed:
            self._retry_later(schedule, failed)
        else:
            self._stored[schedule.key] = {"marks": with_mark(state["marks"], stop), "served": {}}
            schedule.failure = None
            schedule.backoff.reset()

    def _retry_later(self, schedule: _Schedule, failed: list[Json]) -> None:
        failure = words.REPORT_NOT_SENT(target=failed[0]["label"], cause=failed[0]["failure"])
        waits = [each.get("retry_after") or 0 for each in failed]
        waits += [_RETRY_IF_IT_MAY_HAVE_ARRIVED for each in failed if each.get("may_have_arrived")]
        schedule.failure = failure
        schedule.retry_at = self._clock.monotonic() + schedule.backoff.next_delay(at_least=max(waits))

    async def _outcomes(self, request: Json) -> AsyncIterator[Json]:
        try:
            async for outcome in self._ask_child(request):
                yield outcome
        except DeadlineExceeded:
            yield _failed(request, words.REPORT_TOOK_TOO_LONG())
        except Failure as failure:
            yield _failed(request, failure.as_text())

    async def _ask_child(self, request: Json) -> AsyncIterator[Json]:
        async with contextlib.aclosing(Worker(is_silent=True)) as worker:
            async for outcome in worker.stream(send_report, request):
                yield outcome

    def _forget_reports_of_the_future(self, step: float) -> None:
        """A report that a fast clock has sent too early is sent again when its period is really over."""
        today = date.fromtimestamp(self._clock.now())
        for schedule in self._schedules:
            early = {mark for _, mark in schedule.recently_sent if mark > today}
            if early and (state := self._stored.get(schedule.key)):
                served = {each: day for each, day in state["served"].items() if day not in early}
                self._stored[schedule.key] = {"marks": [m for m in state["marks"] if m not in early], "served": served}


def send_now(site: Site) -> Iterator[tuple[Text, Text | None]]:
    """Each of `reports`, for its period so far. It blocks, and yields each target's label with its failure, if any.

    The schedule does not hear of it, and still sends the whole period.
    """
    if not site.config.reports:
        raise BadInput(f"{site.document.path} has no 'reports'; add one, like {{url: \"mailtos://…\", every: month}}")
    for number, config in enumerate(site.config.reports, 1):
        start = midnight(period_start(date.today(), config.every))
        request = _request(site, number, config, start, max(time.time(), start + 1))
        try:
            outcomes = list(send_report(request)) or [_failed(request, words.REPORT_WITHOUT_RECORDS())]
        except Failure as failure:
            outcomes = [_failed(request, failure.as_text())]
        yield from ((outcome["label"], outcome["failure"]) for outcome in outcomes)


def _request(site: Site, number: int, config: ReportConfig, start: float, stop: float) -> dict[str, Any]:
    return {
        "source": describe(site),
        "database": str(site.database),
        "site": site.config.site_name,
        "language": site.config.language,
        "number": number,
        "url": config.url,
        "start": start,
        "starts": {},
        "stop": stop,
    }


def _failed(request: Json, failure: Text) -> Json:
    return {"label": label(request["number"], request["url"]), "failure": failure}
