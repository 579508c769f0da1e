"""Every export: of the command line, of the page, and of the reports that are sent.

A request has a `source` from `source.describe`, and a `form`: html, pdf, csv or csv-comma. It may have `start` and
`stop` (in seconds, or as people type them), `devices`, `language` and an `output` file. The answers give the
`progress`, and without an `output` the `data` in Base64. The last one sums the export up.
"""

import base64
import contextlib
import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from gateway.errors import BadInput, Failure
from gateway.notation import quote, slug, suggest
from gateway.records.report.document import ReportDocument, ReportSection
from gateway.records.report.excursions import Judgement
from gateway.records.report.outages import outages_of
from gateway.records.report.overview import Overview
from gateway.records.report.period import Period, parse_time
from gateway.records.report.room import RoomRecords
from gateway.records.report.room_page import room_section
from gateway.records.report.source import ReportRoom, ReportSource
from gateway.records.report.spreadsheet import Spreadsheet
from gateway.records.report.wording import period_title
from gateway.records.store import damage, database
from gateway.records.store.notes import Note
from gateway.records.store.records import Records, unreadable
from gateway.system.files import write_output
from gateway.translation.phrases import records as phrases
from gateway.translation.translator import ENGLISH

Json = dict[str, Any]

_LONGEST_ANSWER = 256 * 1024


def export(request: Json) -> Iterator[Json]:
    """From a damaged database, it exports all that can be read, and names the loss."""
    source = ReportSource(request["source"], "en" if request["form"].startswith("csv") else request.get("language"))
    has_sent = False
    try:
        for answer in _answers(request, source, source.database):
            has_sent |= "data" in answer
            yield answer
    except sqlite3.Error as error:
        if not database.is_damage(error):
            raise unreadable(source.database, error) from None
        if has_sent:
            damage.report(source.database)
            raise Failure(phrases.BEING_REPAIRED()) from None
        from gateway.records.store.copies import readable_copy

        with readable_copy(source.database) as copy:
            yield from _answers(request, source, copy)


def _answers(request: Json, source: ReportSource, path: Path) -> Iterator[Json]:
    start = _moment(request.get("start"))
    stop = _moment(request.get("stop"), is_end=True)
    with contextlib.ExitStack() as stack:
        records = stack.enter_context(contextlib.closing(Records(path)))
        if records.first_time() is None:
            raise Failure(phrases.NO_RECORDS(path=str(source.database)))
        period = Period.of(records, start, stop, source.interval)
        rooms = _rooms(records, source, request.get("devices") or (), period)
        # Without a start, all was asked for: also what was lost before the first record that is left.
        notes = _gateway_notes(records, 0 if start is None else period.start, period.stop)
        result: Json = {
            "start": period.start,
            "stop": period.stop,
            "devices": [room.slug for room in rooms],
            "lines": 0,
        }
        result["losses"] = [ENGLISH.say(note.text) for note in notes if note.kind == "damage"]
        file = stack.enter_context(write_output(Path(request["output"]))) if request.get("output") else None
        for piece in _pieces(request["form"], records, source, rooms, period, notes, result):
            if not isinstance(piece, bytes):
                yield {"progress": piece}
            elif file:
                result["lines"] += piece.count(b"\n")
                file.write(piece)
            else:
                for first in range(0, len(piece), _LONGEST_ANSWER):
                    yield {"data": base64.b64encode(piece[first : first + _LONGEST_ANSWER]).decode()}
    yield result


def _pieces(
    form: str,
    records: Records,
    source: ReportSource,
    rooms: list[ReportRoom],
    period: Period,
    notes: list[Note],
    result: Json,
) -> Iterator[bytes | float]:
    """It also adds what it has found to the result."""
    if form.startswith("csv"):
        sheet = Spreadsheet(records, source, period, decimal_comma=form == "csv-comma")
        for piece in sheet.pieces(rooms, notes):
            yield piece.encode(errors="replace") if isinstance(piece, str) else piece
        result["excursions"] = sheet.excursion_count
        return
    overview = Overview(source, period)
    sections: list[ReportSection | None] = []
    for number, room in enumerate(rooms, 1):
        found = RoomRecords(records, source, room, period)
        judgements = [Judgement(found, statistics) for statistics in found.main]
        outages = outages_of(found)
        overview.add(found, judgements, outages)
        sections.append(room_section(found, judgements, outages))
        yield 0.9 * number / len(rooms)
    title = source.translator._("{site}: {title}", site=source.site, title=period_title(source.translator, period))
    document = ReportDocument(title, [overview.section(notes), *filter(None, sections)])
    result |= {"excursions": overview.excursion_count, "summary": overview.answer().text}
    # Each needs libraries of its own.
    if form == "pdf":
        from gateway.records.report.pdf import as_pdf

        yield from as_pdf(document, source.translator)
    else:
        from gateway.records.report.printable import as_html

        yield from as_html(document, source.translator)


def _moment(given: str | float | None, *, is_end: bool = False) -> float | None:
    return (parse_time(given, is_end=is_end) if given else None) if isinstance(given, str) else given


def _gateway_notes(records: Records, start: float, stop: float) -> list[Note]:
    steps = [note for note in records.latest_notes("", ["clock"])[::-1] if start <= note.time < stop]
    return [note for note in records.damage() if note.lost[0] <= stop and note.lost[1] >= start] + steps


def _rooms(records: Records, source: ReportSource, names: Sequence[str], period: Period) -> list[ReportRoom]:
    """A device that has left the config still has its records."""
    configured = {room.slug: room for room in source.rooms}
    former = {
        level: ReportRoom(level, name, {}) for level, name in records.device_names().items() if level not in configured
    }
    known = {slug(room.name): room for room in (*former.values(), *configured.values())} | former | configured
    for name in names:
        if slug(name) not in known:
            raise BadInput(f"there are no records of {quote(name)}; {suggest(slug(name), known)}")
    if names:
        return list({known[slug(name)].slug: known[slug(name)] for name in names}.values())
    recorded = (r for r in former.values() if any(records.rows(records.series({r.slug}), period.start, period.stop)))
    return [*configured.values(), *recorded]
