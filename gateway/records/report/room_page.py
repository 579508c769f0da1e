"""A room's page of the report: its plots, limits, alarms and changes, and its figures by day."""

import time
from collections.abc import Callable, Iterator, Sequence
from datetime import date

from gateway.records.report.alarms import RecordedAlarm
from gateway.records.report.causes import author_of, causes_of
from gateway.records.report.document import (
    Column,
    DocumentBlock,
    Figure,
    Heading,
    Paragraph,
    Plots,
    ReportSection,
    Table,
    Tone,
)
from gateway.records.report.drawing import Drawing
from gateway.records.report.excursions import Judgement
from gateway.records.report.findings import RoomFindings
from gateway.records.report.plot import plot
from gateway.records.report.room import RoomRecords
from gateway.records.report.series_statistics import SeriesStatistics
from gateway.records.report.spans import overlapping, total
from gateway.records.report.wording import (
    acknowledged_by,
    approval_text,
    config_edit_text,
    corrective_actions,
    limit_change_text,
    limits_text,
    pause_text,
    reading,
    site_change_text,
    when,
    with_code,
    with_note,
)
from gateway.records.store.notes import ROOM_KINDS, SITE_KINDS, NoteKind
from gateway.records.store.rows import PlantDay
from gateway.translation.translator import Translator

_WIDE = 900
_NARROW = 450
_PHONE = 340
_TALL = 150
_LOW = 58


def room_section(findings: RoomFindings, *, is_for_a_screen: bool) -> ReportSection | None:
    """Returns the room's page, or None for a room of which the overview has said all."""
    room = findings.room
    judgements = findings.judgements
    outages = (outage for outage in findings.outages if outage.span.overlaps(room.period.start, room.period.stop))
    in_overview = {alarm for outage in outages for alarm in outage.alarms} & set(room.offline_alarms)
    blocks = [
        *_plots(room, judgements, is_for_a_screen),
        *_alarms(room, [alarm for alarm in room.alarms if alarm not in in_overview]),
        *_brief_rises(room, judgements),
        *_changes(room, judgements),
        *_days(room, judgements),
    ]
    return ReportSection(room.room.name, blocks) if blocks else None


def _plots(room: RoomRecords, judgements: Sequence[Judgement], is_for_a_screen: bool) -> Iterator[DocumentBlock]:
    judged = [each for each in judgements if each.statistics.days]
    others = [statistics for statistics in room.measurements if statistics not in room.main]
    excursions = {each.statistics: [one.outside.span for one in each.excursions] for each in judged}

    def draw(statistics: SeriesStatistics, width: int, height: int) -> Drawing:
        if statistics in excursions:
            return room.plot(statistics, width, height, excursions[statistics])[0]
        setpoint = room.setpoint_of(statistics)
        return plot(statistics, setpoint.curve if setpoint else None, {}, room.source.translator, width, height)[0]

    def in_pairs(group: Sequence[SeriesStatistics], height_alone: int) -> Iterator[Plots]:
        if len(group) == 1:
            for_a_phone = draw(group[0], _PHONE, height_alone) if is_for_a_screen else None
            yield Plots([Figure(group[0].title, draw(group[0], _WIDE, height_alone), for_a_phone)])
            return
        for first in range(0, len(group), 2):
            yield Plots([Figure(each.title, draw(each, _NARROW, _LOW)) for each in group[first : first + 2]])

    yield from in_pairs(list(excursions), _TALL)
    captions = [_caption(each, is_named=len(judged) > 1) for each in judged]
    if any(captions):
        yield Paragraph(" ".join(filter(None, captions)))
    yield from in_pairs(others, _LOW)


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
    unrecorded = overlapping(judgement.timeline.unrecorded, room.period.start, room.period.stop)
    if short := [span for span in unrecorded if span.seconds < room.period.shortest_gap]:
        sentences.append(
            translator.n_(
                "{count} interruption of {seconds:duration} was too short to lose a record.",
                "{count} interruptions, {seconds:duration} in all, were each too short to lose a record.",
                len(short),
                seconds=total(short),
            )
        )
    if count := len(judgement.excursions):
        sentences.append(
            translator.n_(
                "The summary lists its {count} excursion.", "The summary lists its {count} excursions.", count
            )
        )
    if peaks := [each.outside for each in judgement.defrost_peaks]:
        lengths = [each.seconds for each in peaks]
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


def _brief_rises(room: RoomRecords, judgements: Sequence[Judgement]) -> Iterator[DocumentBlock]:
    translator = room.source.translator
    rises = [(judgement, rise) for judgement in judgements for rise in judgement.brief_rises]
    rows = []
    for judgement, rise in sorted(rises, key=lambda pair: pair[1].outside.start):
        statistics = judgement.statistics
        row = [
            when(translator, rise.outside.start),
            translator.duration(rise.outside.seconds),
            reading(translator, rise.outside.peak, statistics.series),
            "\n".join(causes_of(judgement, rise)) or translator._("The records show none"),
        ]
        rows.append([statistics.title, *row] if len(judgements) > 1 else row)
    if rows:
        yield Heading(translator._("Brief rises"))
        titles = [translator._("Time"), translator._("Duration"), translator._("Peak"), translator._("Likely cause")]
        if len(judgements) > 1:
            titles.insert(0, translator._("Measurement"))
        yield Table([*map(Column, titles)], rows)


def _changes(room: RoomRecords, judgements: Sequence[Judgement]) -> Iterator[DocumentBlock]:
    translator = room.source.translator
    made: dict[NoteKind, str] = {"write": translator._("through the gateway"), "change": translator._("at the keypad")}
    made["timer"] = made["write"]
    rows = [(note.time, room.source.say(room.room, note), made[note.kind]) for note in room.notes_of(*made)]
    for note in room.notes_of(*SITE_KINDS):
        if text := site_change_text(room.source, note):
            rows.append((note.time, text, config_edit_text(translator, note) if note.kind in ROOM_KINDS else ""))
    for judgement in judgements:
        statistics = judgement.statistics
        for change in room.limit_changes(statistics, room.period.start, room.period.stop):
            text = limit_change_text(translator, change.old, change.new, statistics.series.unit)
            if len(judgements) > 1:
                text = translator._("{room}: {what}", room=statistics.title, what=text)
            author = author_of(judgement, change)
            rows.append((change.new.time, text, author.how if author else ""))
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
    marked = {(judged.statistics, day) for judged in judgements for each in judged.excursions for day in each.days}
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
