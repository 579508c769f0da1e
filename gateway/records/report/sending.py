"""The child process that makes a report as a PDF, and sends it to each address of one URL."""

import contextlib
import math
import sqlite3
import tempfile
from collections.abc import Iterator
from dataclasses import asdict
from datetime import date
from pathlib import Path
from typing import Any

from gateway.alarms.delivery.message import Notification
from gateway.alarms.delivery.sender import label
from gateway.errors import Failure
from gateway.notation import slug
from gateway.processes.jobs import job
from gateway.records.store.records import Records
from gateway.translation.phrases import backup as words
from gateway.translation.translator import Translator

Json = dict[str, Any]


@job(deadline=1800)
def send_report(request: Json) -> Iterator[Json]:
    """It yields each address's outcome. `starts` says, by identity, which ones already have a part of the period."""
    from gateway.alarms.delivery.posting import deliver, inspect_url

    addresses = inspect_url(request["url"]).addresses
    first_record = _first_record(Path(request["database"]))
    made: dict[float, Notification] = {}
    with tempfile.TemporaryDirectory() as folder:
        for address in addresses:
            start = max(request["starts"].get(address.identity, request["start"]), first_record)
            if start >= request["stop"]:
                continue
            if start not in made:
                made[start] = _make(request, start, Path(folder))
            outcome = deliver(request["url"], address, made[start])
            name = label(request["number"], request["url"], address if len(addresses) > 1 else None)
            yield asdict(outcome) | {"identity": address.identity, "label": name}


def _first_record(path: Path) -> float:
    """The time before it is no gap in the records, and needs no report."""
    try:
        with contextlib.closing(Records(path)) as records:
            first = records.first_time()
    except (Failure, sqlite3.Error):
        return 0  # the export says what is wrong, or reads around the damage
    return math.inf if first is None else first


def _make(request: Json, start: float, folder: Path) -> Notification:
    from gateway.records.report.job import export

    first = date.fromtimestamp(start)
    last = date.fromtimestamp(request["stop"] - 1)
    days = f"{first}" if first >= last else f"{first}-to-{last}"
    path = folder / f"{slug(request['site'])[:60]}-{days}.pdf"
    wanted = {key: request[key] for key in ("source", "stop", "language")}
    *_, result = export(wanted | {"form": "pdf", "start": start, "devices": None, "output": str(path)})
    phrase = words.REPORT_OF_DAY if first >= last else words.REPORT_OF_DAYS
    title = Translator(request["language"]).say(phrase(site=request["site"], first=start, last=request["stop"] - 1))
    return Notification(title, result["summary"], "info", "quiet", attachment=str(path))
