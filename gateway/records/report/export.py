"""Makes every export: for the command line, for the page, and for the reports that are sent."""

import contextlib
import sqlite3
from collections.abc import Callable, Iterator
from pathlib import Path

from gateway.errors import Failure
from gateway.records.report.document import ReportDocument, ReportSection
from gateway.records.report.findings import RoomFindings, rooms_to_export
from gateway.records.report.messages import ExportName, ExportProgress, ExportRequest, ExportResult
from gateway.records.report.overview import Overview
from gateway.records.report.period import Period, parse_time
from gateway.records.report.room_page import room_section
from gateway.records.report.spreadsheet import Spreadsheet
from gateway.records.report.wording import file_stem, period_title
from gateway.records.store import damage, database
from gateway.records.store.notes import Note
from gateway.records.store.records import Records, unreadable
from gateway.system.files import write_output
from gateway.translation.phrases import records as phrases
from gateway.translation.translator import ENGLISH

# Reading the rooms is about this share of a report's work, and laying out its pages is the rest.
_SHARE_OF_READING = 0.9
_SHARE_OF_READING_FOR_CSV = 0.2

ExportStep = ExportName | ExportProgress | bytes | ExportResult


def export(request: ExportRequest) -> Iterator[ExportStep]:
    """Yields a name for the file, the progress, the bytes unless they go to a file, and at last the result.

    From a damaged database, it exports all that can be read, and names the loss.
    """
    path = request.source.database
    has_sent_bytes = False
    try:
        for step in _export_from(path, request):
            has_sent_bytes |= isinstance(step, bytes)
            yield step
    except sqlite3.Error as error:
        if not database.is_damage(error):
            raise unreadable(path, error) from None
        if has_sent_bytes:
            damage.report(path)
            raise Failure(phrases.BEING_REPAIRED()) from None
        from gateway.records.store.copies import readable_copy

        with readable_copy(path) as copy:
            yield from _export_from(copy, request)


def _export_from(path: Path, request: ExportRequest) -> Iterator[ExportStep]:
    start = _timestamp(request.start)
    stop = _timestamp(request.stop, is_end=True)
    line_count = 0
    with contextlib.ExitStack() as stack:
        records = stack.enter_context(contextlib.closing(Records(path)))
        if records.first_time() is None:
            raise Failure(phrases.NO_RECORDS(path=str(request.source.database)))
        exporter = _Exporter(records, request, start, stop)
        file = stack.enter_context(write_output(request.output)) if request.output else None
        yield exporter.name()
        for piece in exporter.pieces():
            if file and isinstance(piece, bytes):
                line_count += piece.count(b"\n")
                file.write(piece)
            else:
                yield piece
    yield exporter.result(line_count)


class _Exporter:
    """Turns the records of a period into the bytes of one file, and notes what it finds on the way."""

    def __init__(self, records: Records, request: ExportRequest, start: float | None, stop: float | None) -> None:
        self._records = records
        self._request = request
        self._source = request.source.in_language("en") if request.is_csv else request.source
        self._period = Period.of(records, start, stop, self._source.interval)
        self._rooms = rooms_to_export(records, self._source, request.devices, self._period)
        # Without a start, all was asked for, which includes what was lost before the first record that is left.
        notes_start = 0 if start is None else self._period.start
        self._gateway_notes = _gateway_notes(records, notes_start, self._period.stop)
        self._excursion_count = 0
        self._brief_rise_count = 0
        self._is_final = True
        self._summary = ""

    def name(self) -> ExportName:
        only_room = self._rooms[0].name if len(self._request.devices) == 1 else ""
        return ExportName(file_stem(self._source.site, self._period.start, self._period.stop, only_room))

    def pieces(self) -> Iterator[bytes | ExportProgress]:
        return self._spreadsheet() if self._request.is_csv else self._report()

    def result(self, line_count: int) -> ExportResult:
        """Sums the export up, once all its pieces have been taken."""
        return ExportResult(
            start=self._period.start,
            stop=self._period.stop,
            devices=[room.slug for room in self._rooms],
            losses=[ENGLISH.say(note.text) for note in self._gateway_notes if note.kind == "damage"],
            excursions=self._excursion_count,
            brief_rises=self._brief_rise_count,
            is_final=self._is_final,
            lines=line_count,
            summary=self._summary,
        )

    def _spreadsheet(self) -> Iterator[bytes | ExportProgress]:
        decimal_comma = self._request.format == "csv-comma"
        sheet = Spreadsheet(self._records, self._source, self._period, decimal_comma=decimal_comma)
        yield from self._judge_rooms(sheet.add, _SHARE_OF_READING_FOR_CSV)
        for piece in sheet.pieces(self._rooms, self._gateway_notes):
            if isinstance(piece, str):
                yield piece.encode(errors="replace")
            else:
                yield ExportProgress(_SHARE_OF_READING_FOR_CSV + (1 - _SHARE_OF_READING_FOR_CSV) * piece)

    def _judge_rooms(self, take: Callable[[RoomFindings], None], share: float) -> Iterator[ExportProgress]:
        """Hands over the findings of one room at a time, since all of them together would take much memory."""
        for number, room in enumerate(self._rooms, 1):
            findings = RoomFindings(self._records, self._source, room, self._period)
            for judgement in findings.judgements:
                self._excursion_count += len(judgement.excursions)
                self._brief_rise_count += len(judgement.brief_rises)
            self._is_final &= findings.is_final
            take(findings)
            yield ExportProgress(share * number / len(self._rooms))

    def _report(self) -> Iterator[bytes | ExportProgress]:
        translator = self._source.translator
        overview = Overview(self._source, self._period)
        sections: list[ReportSection] = []

        def take(findings: RoomFindings) -> None:
            overview.add(findings)
            if section := room_section(findings, is_for_a_screen=self._request.format == "html"):
                sections.append(section)

        yield from self._judge_rooms(take, _SHARE_OF_READING)
        title = translator._("{site}: {title}", site=self._source.site, title=period_title(translator, self._period))
        document = ReportDocument(title, [overview.section(self._gateway_notes), *sections])
        self._summary = overview.answer().text
        # Each format needs libraries of its own.
        if self._request.format == "pdf":
            from gateway.records.report.pdf import as_pdf

            yield from as_pdf(document, translator)
        else:
            from gateway.records.report.printable import as_html

            yield from as_html(document, translator)


def _timestamp(given: str | float | None, *, is_end: bool = False) -> float | None:
    if not isinstance(given, str):
        return given
    return parse_time(given, is_end=is_end) if given else None


def _gateway_notes(records: Records, start: float, stop: float) -> list[Note]:
    """Returns the notes of damage and of steps of the clock that concern this time."""
    clock_steps = [note for note in reversed(records.latest_notes("", ["clock"])) if start <= note.time < stop]
    losses = [note for note in records.damage() if note.lost[0] <= stop and note.lost[1] >= start]
    return losses + clock_steps
