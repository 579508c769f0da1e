"""The records as CSV that Excel opens right: one table, whose column `kind` says what each row is."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from operator import attrgetter
from typing import NamedTuple

from gateway.records.report.causes import Author, author_of, causes_of
from gateway.records.report.excursions import Judgement
from gateway.records.report.findings import RoomFindings
from gateway.records.report.period import ROUNDING, Period, local
from gateway.records.report.room import RoomRecords
from gateway.records.report.source import ReportRoom, ReportSource
from gateway.records.report.spans import Span, overlapping
from gateway.records.report.wording import corrective_actions, site_change_text
from gateway.records.store.notes import SITE_KINDS, Note
from gateway.records.store.records import Records
from gateway.records.store.rows import PhaseKind, Series
from gateway.translation.phrases import common
from gateway.translation.text import Text
from gateway.translation.translator import Translator, Vocabulary

COLUMNS = (
    "local_time",
    "start",
    "end",
    "seconds",
    "device",
    "kind",
    "name",
    "code",
    "unit",
    "min",
    "mean",
    "max",
    "by",
    "note",
    "limit",
    "cause",
    "key",
)
EXCEL_ROWS = 1_048_576
_EXCEL_CELL = 32_767  # Excel counts so many units of UTF-16 in a cell, and spills a longer text into the next rows.
_CUT_SHORT = " … (cut short; each acknowledgement has a row of its own)"
_MAX_CACHED_NUMBERS = 20_000
_PHASES: dict[PhaseKind, str] = {"defrost": "Defrost", "door": "Door open"}
_ENDS = {
    "limit_changed": "Ended because its limit was changed",
    "out_of_use": "Ended because the room is out of use",
    "replaced": "Ended because another model answers at its address",
}
# This is the CSV's own catalogue, by phrase id. It spells a switch's values as the MQTT topics do.
_CSV_CATALOGUE = {common.ON.id: "ON", common.OFF.id: "OFF"}
_CsvRow = Sequence[object]


class _CsvTranslator(Translator):
    """Words texts for the CSV, which is the same in every language and has the manual's names."""

    def say(self, text: Text) -> str:
        return _CSV_CATALOGUE.get(text["id"]) or super().say(text)


class _Numbers(dict[int, str]):
    """Stored numbers as text. A year has millions of them, but few different ones."""

    def __init__(self, factor: int, decimals: int, point: str) -> None:
        self._factor = factor
        self._decimals = decimals
        self._point = point

    def __missing__(self, stored: int) -> str:
        if len(self) > _MAX_CACHED_NUMBERS:
            self.clear()
        text = f"{stored / self._factor:.{self._decimals}f}".replace(".", self._point)
        self[stored] = text
        return text


class _SeriesCells(NamedTuple):
    """The parts of a series' rows that are worked out only once."""

    label: str  # These are the cells from "device" to "unit", with a separator at each end.
    extremes: _Numbers
    means: _Numbers  # A mean has one more decimal.
    line_end: str  # These are the cells after "max".


class _GapLine(NamedTuple):
    stop: float  # The line is written before the first sample that begins at this time.
    text: str


class Spreadsheet:
    """Writes the records of a period as CSV. Its source must be in English."""

    def __init__(self, records: Records, source: ReportSource, period: Period, *, decimal_comma: bool) -> None:
        self._records = records
        self._source = source
        self._period = period
        self._separator = ";" if decimal_comma else ","
        self._point = "," if decimal_comma else "."
        self._translator = _CsvTranslator("en", Vocabulary({**source.translator.vocabulary.english, **source.manual}))
        self._names: dict[Series, tuple[str, str]] = {}  # Each series has the name of its room, and its own.
        self._gaps: list[_GapLine] = []
        self._judged: dict[str, str] = {}  # These are each room's lines of excursions and limits, by topic level.

    def add(self, findings: RoomFindings) -> None:
        """Takes the findings of each room before `pieces` is called, since the gaps stand among the samples."""
        room = findings.room
        for series in room.presence.series:
            self._names[series] = room.room.name, room.presence.name_of(series)
        self._gaps += self._gap_lines(findings)
        rows = [row for judgement in findings.judgements for row in self._judged_rows(judgement)]
        self._judged[room.room.slug] = _lines(rows, self._separator)

    def pieces(self, rooms: Sequence[ReportRoom], gateway_notes: Sequence[Note]) -> Iterator[str | float]:
        """Yields the file in pieces. A number between the pieces is the share of the work that is done."""
        yield "\ufeff" + _lines([COLUMNS], self._separator)  # Without the byte order mark, Excel reads °C as Â°C.
        yield from _measurements(self._records, self._names, self._gaps, self._period, self._separator)
        for note in gateway_notes:
            yield _lines([self._gateway_row(note)], self._separator)
        for room in rooms:
            yield _lines(self._events(RoomRecords(self._records, self._source, room, self._period)), self._separator)
            yield self._judged[room.slug]

    def _gateway_row(self, note: Note) -> _CsvRow:
        """Returns the row of a loss of records, or of a step of the clock."""
        what = self._translator.say(note.text)
        if not note.lost:
            return _row(note.time, None, "", note.kind, what)
        return _row(note.lost[0] or None, note.lost[1], "", note.kind, what)

    def _events(self, room: RoomRecords) -> Iterator[_CsvRow]:
        """Yields the rows of a room's alarms, acknowledgements, changes, pauses, approvals and phases."""
        name = room.room.name
        say = self._translator.say
        for alarm in room.alarms:
            what = say(alarm.first.text)
            about = {"code": alarm.first.code, "key": alarm.first.key}
            yield _row(alarm.raised, alarm.ended, name, "alarm", what, None, cause=_ENDS.get(alarm.reason, ""), **about)
            for each in alarm.acknowledgements:
                yield _row(each.time, None, name, "acknowledgement", what, None, by=each.by, note=each.note, **about)
        for each in room.other_acknowledgements:
            what = say(each.text)
            yield _row(each.time, None, name, each.kind, what, code=each.code, by=each.by, note=each.note, key=each.key)
        for note in room.notes_of("write", "change", "timer"):
            args = note.text["args"]
            if note.kind == "write":
                args = args | {"what": note.key}
            what = say(Text(id=note.text["id"], args=args))
            by = self._translator.format_field(args.get("by", ""), "")
            yield _row(note.time, None, name, note.kind, what, code=note.code, by=by, key=note.key)
        for note, stop in room.pauses:
            what = "Out of use" if note.out_of_use else "Pause"
            yield _row(note.time, None if math.isinf(stop) else stop, name, "pause", what, by=note.by, note=note.note)
        for note in room.notes_of("approval"):
            yield _row(note.time, None, name, note.kind, say(note.text), by=note.by, note=note.note)
        for note in room.notes_of(*SITE_KINDS):
            if what := site_change_text(self._source, note):
                yield _row(note.time, None, name, "site", what, code=note.kind, by=note.by, key=note.key)
        for kind, title in _PHASES.items():
            yield from (_row(phase.start, phase.stop, name, kind, title) for phase in room.phases(kind))

    def _gap_lines(self, findings: RoomFindings) -> Iterator[_GapLine]:
        """Yields each series' times without a reading, with what the summary says of those that it lists."""
        timeline = findings.timeline
        missing: dict[Series | None, list[Span]] = {series: each.unrecorded for series, each in timeline.series.items()}
        for series, spans in (missing or {None: timeline.silences}).items():
            name = self._names[series][1] if series else "No records"
            outages = [outage for outage in findings.outages if outage.rooms or series in outage.probes]
            for span in overlapping(spans, self._period.start, self._period.stop):
                own = [outage for outage in outages if outage.span.overlaps(*span)]
                answers = [note for outage in own for note in outage.acknowledgements]
                causes = [text for outage in own for text in outage.cause_texts(self._source.translator)]
                row = _row(
                    *span,
                    findings.room.room.name,
                    "gap",
                    name,
                    by=_names_in(answers),
                    note=corrective_actions(answers),
                    cause="\n".join(dict.fromkeys(causes)),
                    key=series.key if series else "",
                )
                yield _GapLine(span.stop, _lines([row], self._separator))

    def _judged_rows(self, judgement: Judgement) -> Iterator[_CsvRow]:
        """Yields the rows of one measurement's changes of limits, and of its excursions and brief rises."""
        series = judgement.statistics.series
        device, name = self._names[series]
        for change in judgement.room.limit_changes(judgement.statistics, self._period.start, self._period.stop):
            bounds = zip(("min", "max"), change.new.bounds, strict=True)
            author = author_of(judgement, change) or Author("", "")
            yield _row(
                change.new.time,
                None,
                device,
                "limits",
                name,
                {column: self._number(f"{limit:.10g}") for column, limit in bounds if limit is not None},
                unit=series.unit,
                by=author.name,
                cause=author.how,
                key=series.key,
            )
        for deviation in judgement.deviations:
            if deviation.kind == "defrost_peak":
                continue
            outside = deviation.outside
            numbers = {
                "max" if outside.side > 0 else "min": self._number(f"{outside.peak:.{series.decimals}f}"),
                "limit": self._number(f"{outside.limit:.10g}"),
            }
            yield _row(
                outside.start,
                outside.stop,
                device,
                "excursion",
                name,
                numbers,
                code="brief" if deviation.kind == "brief_rise" else "",
                unit=series.unit,
                by=_names_in(deviation.acknowledgements),
                note=corrective_actions(deviation.acknowledgements),
                cause="\n".join(causes_of(judgement, deviation)),
                key=series.key,
            )

    def _number(self, spelled: str) -> str:
        return spelled.replace(".", self._point)


def _names_in(acknowledgements: Iterable[Note]) -> str:
    return ", ".join(dict.fromkeys(each.by for each in sorted(acknowledgements, key=attrgetter("time"))))


def _row(
    start: float | None,
    stop: float | None,
    device: str,
    kind: str,
    name: str,
    numbers: dict[str, str] | None = None,
    **texts: str,
) -> _CsvRow:
    """Returns one row. `numbers` and `texts` are by column, and only the texts are guarded against formulas."""
    texts |= {"device": device, "kind": kind, "name": name}
    cells = {column: _fitted(_as_text(" / ".join(text.splitlines()))) for column, text in texts.items()}
    cells |= numbers or {}
    times = _time_cells(start, stop)
    return [*times, *(cells.get(column, "") for column in COLUMNS[len(times) :])]


def _lines(rows: Iterable[_CsvRow], separator: str) -> str:
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows(rows)
    return text.getvalue()


def _as_text(text: str) -> str:
    """Returns a cell that cannot be run as a formula, even if the file is split at the other style's separator."""
    for separator in ";,":
        for sign in "=+-@":
            text = text.replace(separator + sign, f"{separator}'{sign}")
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _fitted(text: str) -> str:
    """Returns a text that fits one of Excel's cells."""
    units = text.encode("utf-16-le", errors="replace")
    if len(units) <= 2 * _EXCEL_CELL:
        return text
    return units[: 2 * (_EXCEL_CELL - len(_CUT_SHORT))].decode("utf-16-le", errors="ignore") + _CUT_SHORT


def _time_cells(start: float | None, stop: float | None) -> _CsvRow:
    """Returns the first four cells. Excel reads the first as a date; the next two hold the offset, which it cannot."""
    begin = "" if start is None else local(start).isoformat(timespec="seconds")
    end = "" if stop is None else local(stop).isoformat(timespec="seconds")
    without_offset = (begin or end)[:19].replace("T", " ")
    seconds = round(stop - start) if start is not None and stop is not None and stop >= start else ""
    return without_offset, begin, end, seconds


def _measurements(
    records: Records, names: Mapping[Series, tuple[str, str]], gaps: Iterable[_GapLine], period: Period, separator: str
) -> Iterator[str | float]:
    """Yields the rows of the samples and of the gaps between them, with the share of the work that is done.

    The inner loop runs ten million times for a year, so each row is joined from pieces that are ready.
    """
    point = "," if separator == ";" else "."
    numbers = lru_cache(None)(lambda factor, decimals: _Numbers(factor, decimals, point))
    empty_cells = [""] * (COLUMNS.index("key") - COLUMNS.index("max"))
    ready: dict[Series, _SeriesCells] = {}
    for series, (device, name) in names.items():
        kind = "measurement" if series.target_of is None else "setpoint"
        cells = ("", _as_text(device), kind, _as_text(name), "", _as_text(series.unit), "")
        ready[series] = _SeriesCells(
            label=_lines([cells], separator).rstrip("\r\n"),
            extremes=numbers(series.factor, series.decimals),
            means=numbers(series.factor, series.decimals + 1),
            line_end=_lines([[*empty_cells, _as_text(series.key)]], separator),
        )
    # A plain tuple unpacks faster than a named one.
    by_id = {number: ready[series][:] for number, series in records.by_id.items() if series in ready}
    waiting = sorted(gaps, key=attrgetter("stop"))[::-1]
    last_start = 0
    last_stop = 0
    when = ""
    for rows in records.rows(list(names), period.start, period.stop):
        lines = []
        for start, number, _, seconds, low, mean, high in rows:
            label, extremes, means, line_end = by_id[number]
            stop = start + seconds
            if start != last_start or stop != last_stop:
                last_start = start
                last_stop = stop
                when = separator.join(map(str, _time_cells(start, stop)))
                while waiting and waiting[-1].stop <= start + ROUNDING:
                    lines.append(waiting.pop().text)
            lines.append(f"{when}{label}{extremes[low]}{separator}{means[mean]}{separator}{extremes[high]}{line_end}")
        yield "".join(lines)
        yield max(0, last_start - period.start) / (period.stop - period.start)
    yield "".join(gap.text for gap in reversed(waiting))
