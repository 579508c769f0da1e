"""The records as CSV that Excel opens right: one table, whose column `kind` says what each row is."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache

from gateway.records.report.excursions import Judgement
from gateway.records.report.period import ROUNDING, Period, local
from gateway.records.report.room import RoomRecords
from gateway.records.report.source import ReportRoom, ReportSource
from gateway.records.report.wording import actions
from gateway.records.store.notes import Note
from gateway.records.store.records import Records
from gateway.records.store.rows import PhaseKind, Series
from gateway.translation.phrases import common
from gateway.translation.text import Text
from gateway.translation.translator import Translator, Vocabulary

COLUMNS = (
    *("local_time", "start", "end", "seconds", "device", "kind", "name", "code", "unit", "min", "mean", "max"),
    *("by", "note", "limit", "cause"),
)
EXCEL_ROWS = 1_048_576
_MOST_NUMBERS = 20_000
_PHASES: dict[PhaseKind, str] = {"defrost": "Defrost", "door": "Door open"}
Row = Sequence[object]


class _AsInTopics(Translator):
    """The CSV is the same in every language, and has the manual's names."""

    def say(self, text: Text) -> str:
        return text["id"].upper() if text["id"] in (common.ON.id, common.OFF.id) else super().say(text)


class _Numbers(dict[int, str]):
    """Stored numbers as text. A year has millions of them, but few different ones."""

    def __init__(self, factor: int, decimals: int, point: str) -> None:
        self._factor = factor
        self._decimals = decimals
        self._point = point

    def __missing__(self, stored: int) -> str:
        if len(self) > _MOST_NUMBERS:
            self.clear()
        self[stored] = text = f"{stored / self._factor:.{self._decimals}f}".replace(".", self._point)
        return text


class Spreadsheet:
    def __init__(self, records: Records, source: ReportSource, period: Period, *, decimal_comma: bool) -> None:
        """The source must be in English."""
        self.excursion_count = 0
        self._records = records
        self._source = source
        self._period = period
        self._separator, self._point = (";", ",") if decimal_comma else (",", ".")
        self._translator = _AsInTopics("en", Vocabulary({**source.translator.vocabulary.english, **source.manual}))

    def pieces(self, rooms: Sequence[ReportRoom], gateway_notes: Sequence[Note]) -> Iterator[str | float]:
        """A number between the texts is the share of the work that is done."""
        yield "\ufeff" + _lines([COLUMNS], self._separator)  # without the byte order mark, Excel reads °C as Â°C
        yield from _measurements(self._records, rooms, self._period, self._separator)
        for note in gateway_notes:
            start, stop = (note.lost[0] or None, note.lost[1]) if note.lost else (note.time, None)
            yield _lines([_row(start, stop, "", note.kind, self._translator.say(note.text))], self._separator)
        for room in rooms:
            found = RoomRecords(self._records, self._source, room, self._period)
            yield _lines([*self._happenings(found), *self._excursions(found)], self._separator)

    def _happenings(self, room: RoomRecords) -> Iterator[Row]:
        name = room.room.name
        say = self._translator.say
        for alarm in room.alarms:
            what = say(alarm.first.text)
            code = alarm.first.code
            yield _row(alarm.raised, alarm.ended, name, "alarm", what, code=code)
            for each in alarm.answers:
                yield _row(each.time, None, name, "acknowledgement", what, code=code, by=each.by, note=each.note)
        for each in room.other_answers:
            yield _row(each.time, None, name, each.kind, say(each.text), code=each.code, by=each.by, note=each.note)
        for note in room.notes_of("write", "change"):
            args = note.text["args"] | ({"what": note.key} if note.kind == "write" else {})
            by = self._translator.format_field(args.get("by", ""), "")
            yield _row(
                note.time, None, name, note.kind, say(Text(id=note.text["id"], args=args)), code=note.code, by=by
            )
        for note, stop in room.pauses:
            yield _row(note.time, stop, name, "pause", "Pause", by=note.by, note=note.note)
        for kind, title in _PHASES.items():
            yield from (_row(phase.start, phase.stop, name, kind, title) for phase in room.phases(kind))

    def _excursions(self, room: RoomRecords) -> Iterator[Row]:
        for statistics in room.main:
            judgement = Judgement(room, statistics)
            series = statistics.series
            self.excursion_count += len(judgement.excursions)
            for excursion in judgement.excursions:
                outside = excursion.outside
                numbers = {
                    "max" if outside.side > 0 else "min": f"{outside.peak:.{series.decimals}f}",
                    "limit": f"{outside.limit:.10g}",
                }
                yield _row(
                    outside.start,
                    outside.stop,
                    room.room.name,
                    "excursion",
                    room.room.names.get(series.key, series.name),
                    {column: number.replace(".", self._point) for column, number in numbers.items()},
                    unit=series.unit,
                    by=", ".join(dict.fromkeys(answer.by for answer in excursion.answers)),
                    note=actions(excursion.answers),
                    cause="\n".join(judgement.causes(excursion)),
                )


def _row(
    start: float | None,
    stop: float | None,
    device: str,
    kind: str,
    name: str,
    numbers: dict[str, str] | None = None,
    **texts: str,
) -> Row:
    texts |= {"device": device, "kind": kind, "name": name}
    cells = {column: _as_text(" / ".join(text.splitlines())) for column, text in texts.items()} | (numbers or {})
    return [*_when(start, stop), *(cells.get(column, "") for column in COLUMNS[4:])]


def _lines(rows: Iterable[Row], separator: str) -> str:
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows(rows)
    return text.getvalue()


def _as_text(text: str) -> str:
    """A cell that begins like a formula would be run as one. So would one after the other style's separator."""
    for separator in ";,":
        for sign in "=+-@":
            text = text.replace(separator + sign, f"{separator}'{sign}")
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _when(start: float | None, stop: float | None) -> Row:
    """Excel reads the first column as a date. The others hold the offset, which it cannot."""
    begin, end = (local(time).isoformat(timespec="seconds") if time is not None else "" for time in (start, stop))
    seconds = round(stop - start) if start is not None and stop is not None and stop >= start else ""
    return (begin or end)[:19].replace("T", " "), begin, end, seconds


def _measurements(
    records: Records, rooms: Sequence[ReportRoom], period: Period, separator: str
) -> Iterator[str | float]:
    """This loop runs ten million times for a year, so each row is joined from pieces that are ready."""
    by_slug = {room.slug: room for room in rooms}
    point = "," if separator == ";" else "."
    all_series = records.series(by_slug)
    numbers = lru_cache(None)(lambda factor, decimals: _Numbers(factor, decimals, point))
    names = [(by_slug[s.device].name, by_slug[s.device].names.get(s.key, s.name)) for s in all_series]
    line_end = separator * (len(COLUMNS) - 1 - COLUMNS.index("max")) + "\r\n"
    ready: dict[Series, tuple[int, str, _Numbers, _Numbers]] = {}
    for place, (series, (device, name)) in enumerate(zip(all_series, names, strict=True)):
        kind = "measurement" if series.target_of is None else "setpoint"
        cells = ("", _as_text(device), kind, _as_text(name), "", _as_text(series.unit), "")
        label = _lines([cells], separator).rstrip("\r\n")
        ready[series] = (
            place,
            label,
            numbers(series.factor, series.decimals),
            numbers(series.factor, series.decimals + 1),
        )
    by_id = {number: ready[series] for number, series in records.by_id.items() if series in ready}

    def gap(place: int, start: float, stop: float) -> str:
        return _lines([_row(start, stop, names[place][0], "gap", names[place][1])], separator)

    covered = [period.start] * len(all_series)
    last_start = 0
    last_stop = 0
    when = ""
    for rows in records.rows(all_series, period.start, period.stop):
        lines = []
        for start, number, _, seconds, low, mean, high in rows:
            place, label, rough, fine = by_id[number]
            stop = start + seconds
            if start != last_start or stop != last_stop:
                last_start = start
                last_stop = stop
                when = separator.join(map(str, _when(start, stop)))
            if start - covered[place] > ROUNDING:
                lines.append(gap(place, covered[place], start))
            if stop > covered[place]:
                covered[place] = stop
            lines.append(f"{when}{label}{rough[low]}{separator}{fine[mean]}{separator}{rough[high]}{line_end}")
        yield "".join(lines)
        yield max(0, last_start - period.start) / (period.stop - period.start)
    until = period.recorded_until
    yield "".join(gap(place, since, until) for place, since in enumerate(covered) if until - since > ROUNDING)
    unrecorded = (room for room in rooms if not records.series({room.slug}))
    yield _lines((_row(period.start, period.stop, room.name, "gap", "No records") for room in unrecorded), separator)
