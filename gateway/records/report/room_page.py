"""A room's page of the report: its plots, limits, alarms and changes, and its figures by day."""

import time
from collections.abc import Callable, Iterator, Sequence
from datetime import date

from gateway.records.report.alarms import RecordedAlarm
from gateway.records.report.document import Column, DocumentBlock, Heading, Paragraph, Plots, ReportSection, Table, Tone
from gateway.records.report.drawing import Drawing
from gateway.records.report.excursions import Judgement
from gateway.records.report.outages import Outage
from gateway.records.report.plot import plot
from gateway.records.report.room import RoomRecords
from gateway.records.report.series_statistics import SeriesStatistics
from gateway.records.report.wording import (
    acknowledged_by,
    approval_text,
    corrective_actions,
    limit_change_text,
    limits_text,
    pause_text,
    reading,
    when,
    with_code,
    with_note,
)
from gateway.records.store.notes import NoteKind
from gateway.records.store.rows import PlantDay
from gateway.translation.translator import Translator

_WIDE = 900
_NARROW = 450
_TALL = 150
_LOW = 58


def room_section(room: RoomRecords, judgements: Sequence[Judgement], outages: Sequence[Outage]) -> ReportSection | None:
    """Returns the room's page, or None for a room of which the overview has said all."""
    listed = {alarm for outage in outages for alarm in outage.offline}
    alarms = [alarm for alarm in room.alarms if alarm not in listed]
    blocks = [*_plots(room, judgements), *_alarms(room, alarms), *_changes(room), *_days(room, judgements)]
    return ReportSection(room.room.name, blocks) if blocks else None


def _plots(room: RoomRecords, judgements: Sequence[Judgement]) -> Iterator[DocumentBlock]:
    judged = [each for each in judgements if each.statistics.days]
    others = [statistics for statistics in room.measurements if statistics not in room.main]
    main_size = (_WIDE, _TALL) if len(judged) == 1 else (_NARROW, _LOW)
    drawn = []
    for each in judged:
        spans = [(excursion.outside.start, excursion.outside.stop) for excursion in each.excursions]
        drawing, _ = room.plot(each.statistics, *main_size, spans)
        drawn.append((each.statistics.title, drawing))
    yield from _in_pairs(drawn)
    captions = [_caption(each, is_named=len(judged) > 1) for each in judged]
    if any(captions):
        yield Paragraph(" ".join(filter(None, captions)))
    drawn = []
    width = _WIDE if len(others) == 1 else _NARROW
    for statistics in others:
        setpoint = room.setpoint_of(statistics)
        drawing, _ = plot(statistics, setpoint.curve if setpoint else None, {}, room.source.translator, width, _LOW)
        drawn.append((statistics.title, drawing))
    yield from _in_pairs(drawn)


def _in_pairs(drawn: Sequence[tuple[str, Drawing]]) -> Iterator[Plots]:
    for first in range(0, len(drawn), 2):
        yield Plots(drawn[first : first + 2])


def _caption(judgement: Judgement, *, is_named: bool) -> str:
    """Returns the sentences under a main plot: its limits, interruptions, excursions and defrost peaks."""
    room = judgement.room
    statistics = judgement.statistics
    translator = judgement.room.source.translator
    sentences = []
    held = room.limits_of(statistics)
    useless = room.useless_limits(statistics)
    for limits in held:
        shown = limits_text(translator, limits, statistics.series.unit)
        if len(held) > 1:
            since = when(translator, max(limits.time, room.period.start))
            shown = translator._("{limits}, from {time}", time=since, limits=shown)
        if limits in useless:
            sentences.append(
                translator._("The controller's limits, too wide to guard the goods: {limits}.", limits=shown)
            )
        elif limits.of_gateway:
            sentences.append(translator._("The gateway's limits: {limits}.", limits=shown))
        else:
            sentences.append(translator._("The controller's limits: {limits}.", limits=shown))
    if room.is_guarded(statistics) and (seconds := room.seconds_without_limits(statistics)):
        sentences.append(translator._("{seconds:duration} of these records hold no alarm limits.", seconds=seconds))
    if short := statistics.interruptions:
        sentences.append(
            translator.n_(
                "{count} interruption of {seconds:duration} was too short to lose a record.",
                "{count} interruptions, {seconds:duration} in all, were each too short to lose a record.",
                len(short),
                seconds=sum(each.stop - each.start for each in short),
            )
        )
    if count := len(judgement.excursions):
        sentences.append(
            translator.n_(
                "The summary lists its {count} excursion.", "The summary lists its {count} excursions.", count
            )
        )
    if peaks := judgement.defrost_peaks:
        lengths = [each.stop - each.start for each in peaks]
        sentences.append(
            translator.n_(
                "{count} ordinary defrost peak was above the limit for {total:duration}, and reached {peak}.",
                "{count} ordinary defrost peaks were above the limit for {total:duration} in all; the longest took"
                " {longest:duration}, and the highest reached {peak}.",
                len(peaks),
                total=sum(lengths),
                longest=max(lengths),
                peak=reading(translator, max(each.peak for each in peaks), statistics.series),
            )
        )
    text = " ".join(sentences)
    return translator._("{room}: {what}", room=statistics.title, what=text) if is_named and text else text


def _alarms(room: RoomRecords, alarms: Sequence[RecordedAlarm]) -> Iterator[DocumentBlock]:
    translator = room.source.translator

    def end_of(alarm: RecordedAlarm) -> str:
        if alarm.ended is None:
            return translator._("still stands")
        ended = when(translator, alarm.ended)
        if alarm.reason == "limit_changed":
            return translator._("{time}, when its limit was changed", time=ended)
        return ended if alarm.reason == "cleared" else translator._("no longer watched from {time}", time=ended)

    def duration_of(alarm: RecordedAlarm) -> str:
        seconds = alarm.seconds(time.time())
        return "" if seconds is None else translator.duration(seconds)

    if alarms:
        yield Heading(translator._("Alarms"))
        titles = [translator._("Alarm"), translator._("Raised"), translator._("Ended"), translator._("Duration")]
        response_columns = [
            Column(translator._("Acknowledged by")),
            Column(translator._("Corrective action"), "writing"),
        ]
        rows = [
            [
                with_code(room.source.say(room.room, alarm.first), alarm.first.code),
                translator._("before the records") if alarm.raised is None else when(translator, alarm.raised),
                end_of(alarm),
                duration_of(alarm),
                acknowledged_by(translator, alarm.acknowledgements),
                corrective_actions(alarm.acknowledgements),
            ]
            for alarm in alarms
        ]
        yield Table([*map(Column, titles), *response_columns], rows)


def _changes(room: RoomRecords) -> Iterator[DocumentBlock]:
    translator = room.source.translator
    made: dict[NoteKind, str] = {"write": translator._("through the gateway"), "change": translator._("at the keypad")}
    rows = [(note.time, room.source.say(room.room, note), made[note.kind]) for note in room.notes_of(*made)]
    for statistics in room.main:
        for old, new in room.limit_changes(statistics, room.period.start, room.period.stop):
            text = limit_change_text(translator, old, new, statistics.series.unit)
            if len(room.main) > 1:
                text = translator._("{room}: {what}", room=statistics.title, what=text)
            rows.append((new.time, text, made["write"] if old.of_gateway or new.of_gateway else ""))
    for phase in room.phases("standby"):
        rows.append((phase.start, translator._("In stand-by for {seconds:duration}", seconds=phase.seconds), ""))
    for note, stop in room.pauses:
        rows.append((note.time, pause_text(translator, note, stop - note.time), made["write"]))
    for note in room.notes_of("approval"):
        rows.append((note.time, approval_text(translator, note), made["write"]))
    for note in room.other_acknowledgements:
        what = room.source.say(room.room, note) or translator._("an earlier alarm")
        text = translator._("{name} acknowledged: {what}", name=note.by, what=what)
        rows.append((note.time, with_note(translator, text, note.note), made["write"]))
    if rows:
        yield Heading(translator._("Changes, pauses and notes"))
        titles = [translator._("Time"), translator._("Change"), translator.p_("how a change was made", "Made")]
        # Limits have whole seconds, and must stay after the setpoint that moved them.
        rows.sort(key=lambda row: round(row[0]))
        yield Table([*map(Column, titles)], [[when(translator, moment), *rest] for moment, *rest in rows])


def _days(room: RoomRecords, judgements: Sequence[Judgement]) -> Iterator[DocumentBlock]:
    translator = room.source.translator
    days = room.days
    plant = room.plant_days
    if not days:
        return
    columns = {}
    for title, figure in _figures(translator):
        values = [figure(plant[day]) if day in plant else None for day in days]
        if any(value is not None for value in values):
            columns[title] = ["" if value is None else translator.number(value, 0) for value in values]
    marked = {(each.statistics, day) for judged in judgements for each in judged.excursions for day in each.days}
    titles = [with_code(statistics.title, statistics.series.unit) for statistics in room.recorded] + list(columns)
    rows = []
    for number, day in enumerate(days):
        row: list[str | Paragraph] = [translator.date(day)]
        for statistics in room.recorded:
            row.append(_extremes(translator, statistics, day, "bad" if (statistics, day) in marked else ""))
        row += [cells[number] for cells in columns.values()]
        rows.append(row)
    if columns:
        yield Heading(translator._("Lowest and highest by day, and how the plant worked"))
    else:
        yield Heading(translator._("Lowest and highest by day"))
    yield Table([Column(translator._("Day")), *(Column(title, "figure") for title in titles)], rows, is_dense=True)


def _extremes(translator: Translator, statistics: SeriesStatistics, day: date, tone: Tone) -> Paragraph:
    if day not in statistics.days:
        return Paragraph(translator._("no record"), "quiet")
    low, high = (translator.number(value, statistics.series.decimals) for value in statistics.days[day])
    return Paragraph(low if low == high else translator._("{low} to {high}", low=low, high=high), tone)


def _figures(translator: Translator) -> list[tuple[str, Callable[[PlantDay], float | None]]]:
    def minutes(seconds: float | None) -> float | None:
        return None if seconds is None else seconds / 60

    return [
        (translator._("Compressor on (%)"), lambda day: day.compressor_share),
        (translator._("Compressor starts"), lambda day: day.compressor_starts),
        (translator._("Defrosts"), lambda day: day.defrosts),
        (translator._("Defrosting (min)"), lambda day: minutes(day.defrost_seconds)),
        (translator._("Door openings"), lambda day: day.door_openings),
        (translator._("Door open (min)"), lambda day: minutes(day.door_seconds)),
    ]
