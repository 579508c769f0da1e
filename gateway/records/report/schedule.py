"""Sends each of the config's `reports` when its day, week or month is over. A job makes and sends the PDF.

A schedule remembers its marks: the days up to whose beginning it has reported. They are local dates, so another time
zone moves nothing. A mark that lies in the future does not count, so a wrong clock cannot silence the reports for good.
"""

import asyncio
import contextlib
import logging
import time
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from typing import Literal, NamedTuple, NotRequired, TypedDict

from gateway.alarms.delivery.message import DeliveryOutcome, identity_of
from gateway.alarms.delivery.sender import label
from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import REPORT_DELIVERY
from gateway.config.loading import Site
from gateway.config.notify import ReportConfig
from gateway.errors import BadInput, Failure
from gateway.processes.worker import DeadlineExceeded, Worker
from gateway.records.report.period import written_until
from gateway.records.report.sending import ReportOrder, ReportOutcome, send_report
from gateway.records.report.source import ReportSource
from gateway.records.store.store import Store
from gateway.serialization.state import OpenState, StateKind
from gateway.system.backoff import Backoff
from gateway.system.clock import Clock
from gateway.translation.phrases import backup as phrases
from gateway.translation.text import Text
from gateway.translation.translator import english

log = logging.getLogger(__name__)

Every = Literal["day", "week", "month"]

_MOST_MARKS = 12
_LONGEST_REPORT = timedelta(days=366)
_CHECK_EVERY = 5.0
_FIRST_RETRY = 30.0
_SLOWEST_RETRY = 3600.0
_RETRY_IF_IT_MAY_HAVE_ARRIVED = 6 * 3600.0
# A defrost, an open door or a silent controller at midnight is judged by how it ends, so the report waits for that.
_PUT_OFF_BY = 15 * 60.0
_LONGEST_PUT_OFF = 3 * 3600.0
_OWED_FOR = timedelta(days=7)  # The reports that a removed URL has missed wait so long for a new one.
_SENT_AFTER = 600.0  # The warning is held back so long, since the network may come up later than the gateway.
# One URL gets at most so many reports within so many seconds, whatever the clock does.
_RATE_LIMIT = 3
_RATE_LIMIT_WINDOW = 12 * 3600.0


class StoredSchedule(TypedDict):
    """Records how far one URL has had its reports."""

    marks: list[date]  # The reports up to the beginning of each of these days were sent.
    served: dict[str, date]  # These addresses are further than the marks, because another address has failed.
    failed_on: NotRequired[date]  # The report that is due was last tried in vain on this day.


# Each schedule is named by its `key`.
REPORT_SCHEDULES = StateKind[StoredSchedule]("reports", StoredSchedule)


class _SentReport(NamedTuple):
    sent_at: float  # This is a monotonic time.
    mark: date


@dataclass
class _ScheduledReport:
    """One entry of `reports`, with the state that is not stored."""

    number: int
    config: ReportConfig
    failure: Text | None = None
    retry_at: float = 0
    backoff: Backoff = field(default_factory=lambda: Backoff(_FIRST_RETRY, _SLOWEST_RETRY))
    recently_sent: list[_SentReport] = field(default_factory=list)

    @property
    def key(self) -> str:
        return f"{self.config.every} {identity_of(self.config.url)}"


class ReportSchedule:
    """Sends the reports that are due, retries those that fail, and raises a warning meanwhile."""

    def __init__(
        self, site: Callable[[], Site], store: Store, open_state: OpenState, problems: Problems, clock: Clock
    ) -> None:
        """`site` returns the config in use, whose rooms a reload may change."""
        self._site = site
        self._problems = problems
        self._clock = clock
        self._schedules = [_ScheduledReport(number, config) for number, config in enumerate(site().config.reports, 1)]
        self._stored = open_state(REPORT_SCHEDULES)
        self._is_loaded = asyncio.Event()
        store.on_loaded.append(self._is_loaded.set)
        clock.on_step.append(self._forget_reports_of_the_future)

    async def run(self) -> None:
        await self._is_loaded.wait()  # Without its marks, a schedule would forget what it has missed.
        while True:
            await self.send_what_is_due()
            await asyncio.sleep(_CHECK_EVERY)

    async def send_what_is_due(self) -> None:
        if not (history := self._site().config.history):
            self._problems.warn(REPORT_DELIVERY, phrases.REPORTS_NEED_HISTORY())
            return
        self._hand_over_missed_reports()
        for schedule in self._schedules:
            if self._clock.monotonic() >= schedule.retry_at:
                await self._send_if_due(schedule, history.interval)
                self._problems.warn(
                    REPORT_DELIVERY, schedule.failure, part=str(schedule.number), send_after=_SENT_AFTER
                )

    def _hand_over_missed_reports(self) -> None:
        """Lets a new URL begin where a failing or a replaced one stopped, since it is probably its correction."""
        today = date.fromtimestamp(self._clock.now())
        keys = {schedule.key for schedule in self._schedules}
        missed = {key: state for key, state in self._stored.items() if key not in keys or "failed_on" in state}
        taken = set()
        for key in keys - self._stored.keys():
            if alike := [other for other in missed if _is_alike(key, other)]:
                oldest = min(alike, key=lambda other: max(missed[other]["marks"], default=date.max))
                self._stored[key] = StoredSchedule(marks=list(missed[oldest]["marks"]), served={})
                taken.add(oldest)
        for key in self._stored.keys() - keys:
            failed_on = self._stored[key].get("failed_on")
            if key in taken or failed_on is None or today - failed_on > _OWED_FOR:
                del self._stored[key]

    async def _send_if_due(self, schedule: _ScheduledReport, interval: float) -> None:
        now = self._clock.now()
        every = schedule.config.every
        state = self._stored.get(schedule.key, StoredSchedule(marks=[], served={}))
        today = date.fromtimestamp(now)
        if not (mark := _last_mark(state["marks"], today)):
            marks = _with_mark(state["marks"], _period_start(today, every))
            self._stored[schedule.key] = StoredSchedule(marks=marks, served=state["served"])
            return
        recorded_until = written_until(now, interval)
        window_start = self._clock.monotonic() - _RATE_LIMIT_WINDOW
        schedule.recently_sent = [report for report in schedule.recently_sent if report.sent_at > window_start]
        if not (period := _due(mark, date.fromtimestamp(recorded_until), every)):
            schedule.failure = None
        elif len(schedule.recently_sent) < _RATE_LIMIT:
            await self._send(schedule, state, *period)

    async def _send(self, schedule: _ScheduledReport, state: StoredSchedule, start: date, stop: date) -> None:
        marks = state["marks"]
        served = state["served"]
        order = ReportOrder(
            source=ReportSource.of(self._site()),
            number=schedule.number,
            url=schedule.config.url,
            start=_midnight(start),
            stop=_midnight(stop),
            later_starts={identity: _midnight(day) for identity, day in served.items() if start < day <= stop},
            may_wait=self._clock.now() < _midnight(stop) + _LONGEST_PUT_OFF,
        )
        failed = []
        has_sent = False
        is_put_off = False
        async for outcome in self._outcomes(order):
            is_put_off |= outcome.is_put_off
            if outcome.delivery.failure:
                failed.append(outcome)
            elif outcome.identity:
                has_sent = True
                log.info("the report until %s was sent to %s", stop, english(outcome.label))
                served = served | {outcome.identity: stop}
                self._stored[schedule.key] = StoredSchedule(marks=marks, served=served)
        if has_sent:
            schedule.recently_sent.append(_SentReport(self._clock.monotonic(), stop))
        if failed:
            today = date.fromtimestamp(self._clock.now())
            self._stored[schedule.key] = StoredSchedule(marks=marks, served=served, failed_on=today)
            self._retry_later(schedule, failed)
        elif is_put_off:
            log.info("the report until %s waits, to see how its last minutes turn out", stop)
            schedule.retry_at = self._clock.monotonic() + _PUT_OFF_BY
        else:
            self._stored[schedule.key] = StoredSchedule(marks=_with_mark(marks, stop), served={})
            schedule.failure = None
            schedule.backoff.reset()

    def _retry_later(self, schedule: _ScheduledReport, failed: list[ReportOutcome]) -> None:
        shortest_delay = max(outcome.delivery.retry_after or 0 for outcome in failed)
        if any(outcome.delivery.may_have_arrived for outcome in failed):
            shortest_delay = max(shortest_delay, _RETRY_IF_IT_MAY_HAVE_ARRIVED)
        schedule.failure = phrases.REPORT_NOT_SENT(target=failed[0].label, cause=failed[0].delivery.failure)
        schedule.retry_at = self._clock.monotonic() + schedule.backoff.next_delay(at_least=shortest_delay)

    async def _outcomes(self, order: ReportOrder) -> AsyncIterator[ReportOutcome]:
        """Yields the job's outcomes. A failure of the job itself is one more outcome."""
        try:
            async for outcome in self._run_job(order):
                yield outcome
        except DeadlineExceeded:
            yield _failed(order, phrases.REPORT_TOOK_TOO_LONG())
        except Failure as failure:
            yield _failed(order, failure.as_text())

    async def _run_job(self, order: ReportOrder) -> AsyncIterator[ReportOutcome]:
        async with contextlib.aclosing(Worker(is_silent=True)) as worker:
            async for outcome in worker.stream(send_report, order):
                yield outcome

    def _forget_reports_of_the_future(self, step: float) -> None:
        """Forgets a report that a fast clock sent too early, so that it is sent again when its period is over."""
        today = date.fromtimestamp(self._clock.now())
        for schedule in self._schedules:
            early = {report.mark for report in schedule.recently_sent if report.mark > today}
            if early and (state := self._stored.get(schedule.key)):
                self._stored[schedule.key] = StoredSchedule(
                    marks=[mark for mark in state["marks"] if mark not in early],
                    served={identity: day for identity, day in state["served"].items() if day not in early},
                )


def send_now(site: Site) -> Iterator[ReportOutcome]:
    """Sends each of `reports` for its period so far, from this process.

    The schedule does not hear of it, and still sends the whole period.
    """
    if not site.config.reports:
        raise BadInput(f"{site.document.path} has no 'reports'; add one, like {{url: \"mailtos://…\", every: month}}")
    source = ReportSource.of(site)
    for number, config in enumerate(site.config.reports, 1):
        start = _midnight(_period_start(date.today(), config.every))
        order = ReportOrder(source, number, config.url, start, stop=max(time.time(), start + 1))
        try:
            outcomes = list(send_report(order))
        except Failure as failure:
            outcomes = [_failed(order, failure.as_text())]
        yield from outcomes or [_failed(order, phrases.REPORT_WITHOUT_RECORDS())]


def _is_alike(key: str, other: str) -> bool:
    """Returns True if two schedules' keys have the same period."""
    return key.partition(" ")[0] == other.partition(" ")[0]


def _failed(order: ReportOrder, failure: Text) -> ReportOutcome:
    return ReportOutcome(label(order.number, order.url), DeliveryOutcome(failure))


def _period_start(day: date, every: Every) -> date:
    """Returns the first day of the day, week or month that holds `day`. A week begins on Monday."""
    return day - timedelta(days={"day": 0, "week": day.weekday(), "month": day.day - 1}[every])


def _midnight(day: date) -> float:
    return datetime(day.year, day.month, day.day).timestamp()


def _last_mark(marks: Sequence[date], today: date) -> date | None:
    return max((day for day in marks if day <= today), default=None)


def _due(mark: date, today: date, every: Every) -> tuple[date, date] | None:
    """Returns the first day and the day after the last, if a report is due. All missed periods make one report."""
    stop = _period_start(today, every)
    return (max(mark, stop - _LONGEST_REPORT), stop) if mark < stop else None


def _with_mark(marks: Sequence[date], day: date) -> list[date]:
    return [*marks, day][-_MOST_MARKS:]
