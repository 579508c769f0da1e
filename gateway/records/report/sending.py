"""The job that makes a report as a PDF, and sends it to each address of one URL."""

import contextlib
import math
import sqlite3
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

from gateway.alarms.delivery.message import DeliveryOutcome, Notification
from gateway.alarms.delivery.sender import label
from gateway.errors import Failure
from gateway.processes.jobs import job
from gateway.records.report.messages import ExportRequest, ExportResult
from gateway.records.report.source import ReportSource
from gateway.records.store.records import Records
from gateway.translation.phrases import backup as phrases
from gateway.translation.text import Text


@dataclass(frozen=True)
class ReportOrder:
    """Says which period to report on, and to whom."""

    source: ReportSource
    number: int  # This is the URL's place in the config's `reports`, from 1.
    url: str = field(repr=False)
    start: float
    stop: float
    # An address that already has a part of the period gets the rest, from this time on. The key is its identity.
    later_starts: Mapping[str, float] = field(default_factory=dict)
    may_wait: bool = False  # Nothing is sent while a verdict on the period's last minutes may yet change.


@dataclass(frozen=True)
class ReportOutcome:
    """Says how the sending to one address went, or why the whole order has failed."""

    label: Text
    delivery: DeliveryOutcome
    identity: str | None = None  # This is the address's. It is None if the whole order has failed.
    is_put_off: bool = False


@job(deadline=1800, at_once=1)
def send_report(order: ReportOrder) -> Iterator[ReportOutcome]:
    """Yields the outcome for each address that has something to get."""
    from gateway.alarms.delivery.posting import deliver, inspect_url

    addresses = inspect_url(order.url).addresses
    first_record = _first_record(order.source.database)
    reports: dict[float, Notification] = {}
    with tempfile.TemporaryDirectory() as folder:
        for address in addresses:
            start = max(order.later_starts.get(address.identity, order.start), first_record)
            if start >= order.stop:
                continue
            if start not in reports:
                reports[start], is_final = _make_report(order.source, start, order.stop, Path(folder))
                if order.may_wait and not is_final:
                    yield ReportOutcome(label(order.number, order.url), DeliveryOutcome(), is_put_off=True)
                    return
            delivery = deliver(order.url, address, reports[start])
            name = label(order.number, order.url, address if len(addresses) > 1 else None)
            yield ReportOutcome(name, delivery, address.identity)


def _first_record(path: Path) -> float:
    """Returns the time of the first record. The time before it is no gap in the records, and needs no report."""
    try:
        with contextlib.closing(Records(path)) as records:
            first = records.first_time()
    except (Failure, sqlite3.Error):
        return 0  # The export says what is wrong, or reads around the damage.
    return math.inf if first is None else first


def _make_report(source: ReportSource, start: float, stop: float, folder: Path) -> tuple[Notification, bool]:
    """Writes the PDF into the folder. Returns the message that has it attached, and whether its verdicts are final."""
    from gateway.records.report.export import export
    from gateway.records.report.wording import file_stem

    is_one_day = date.fromtimestamp(start) >= date.fromtimestamp(stop - 1)
    phrase = phrases.REPORT_OF_DAY if is_one_day else phrases.REPORT_OF_DAYS
    path = folder / f"{file_stem(source.site, start, stop)}.pdf"
    *_, result = export(ExportRequest(source, "pdf", start, stop, output=path))
    assert isinstance(result, ExportResult)
    title = source.translator.say(phrase(site=source.site, first=start, last=stop - 1))
    return Notification(title, result.summary, "info", "quiet", attachment=str(path)), result.is_final
