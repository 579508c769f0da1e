"""A room's page of the report: its plots, limits, alarms and changes, and its figures by day."""

import time
from collections.abc import Callable, Iterator, Sequence
from datetime import date

from gateway.report.alarms import Alarm
from gateway.report.course import Course
from gateway.report.document import Block, Column, Heading, Paragraph, Plots, Section, Table, Tone
from gateway.report.excursions import Judgement
from gateway.report.outages import Outage
from gateway.report.plot import plot
from gateway.report.room import RoomRecords
from gateway.report.wording import (
    actions,
    limit_change_text,
    limits_text,
    pause_text,
    reading,
    when,
    who_answered,
    with_code,
    with_note,
)
from gateway.store.rows import PlantDay
from gateway.words.reader import Reader

_WIDE, _NARROW = 900, 450
_TALL, _LOW = 150, 58


def room_section(room: RoomRecords, judgements: Sequence[Judgement], outages: Sequence[Outage]) -> Section | None:
    """None for a room of which the overview has said all."""
    listed = {alarm for outage in outages for alarm in outage.offline}
    alarms = [alarm for alarm in room.alarms if alarm not in listed]
    blocks = [*_plots(room, judgements), *_alarms(room, alarms), *_changes(room), *_days(room, judgements)]
    return Section(room.room.name, blocks) if blocks else None


def _plots(room: RoomRecords, judgements: Sequence[Judgement]) -> Iterator[Block]:
    judged = [each for each in judgements if each.course.days]
    others = [course for course in room.measurements if course not in room.main]
    main_size = (_WIDE, _TALL) if len(judged) == 1 else (_NARROW, _LOW)
    drawn = []
    for each in judged:
        spans = [(excursion.outside.start, excursion.outside.stop) for excursion in each.excursions]
        drawn.append((each.course.title, room.plot(each.course, *main_size, spans)[0]))
    yield from (Plots(drawn[first : first + 2]) for first in range(0, len(drawn), 2))
    if lines := [line for each in judged if (line := _about(each, is_named=len(judged) > 1))]:
        yield Paragraph(" ".join(lines))
    drawn, width = [], _WIDE if len(others) == 1 else _NARROW
    for course in others:
        setpoint = room.setpoint_of(course)
        drawn.append(
            (course.title, plot(course, setpoint.curve if setpoint else None, {}, room.source.reader, width, _LOW)[0])
        )
    yield from (Plots(drawn[first : first + 2]) for first in range(0, len(drawn), 2))


def _about(judgement: Judgement, *, is_named: bool) -> str:
    room, course, reader = judgement.room, judgement.course, judgement.room.source.reader
    sentences, held, useless = [], room.limits_of(course), room.useless_limits(course)
    for limits in held:
        words = {"limits": limits_text(reader, limits, course.series.unit)}
        if len(held) > 1:
            since = when(reader, max(limits.time, room.period.start))
            words["limits"] = reader._("{limits}, from {time}", time=since, **words)
        if limits in useless:
            sentences.append(reader._("The controller's limits, too wide to guard the goods: {limits}.", **words))
        elif limits.of_gateway:
            sentences.append(reader._("The gateway's limits: {limits}.", **words))
        else:
            sentences.append(reader._("The controller's limits: {limits}.", **words))
    if room.is_guarded(course) and (seconds := room.seconds_without_limits(course)):
        sentences.append(reader._("{seconds:duration} of these records hold no alarm limits.", seconds=seconds))
    if short := course.interruptions:
        sentences.append(
            reader.n_(
                "{count} interruption of {seconds:duration} was too short to lose a record.",
                "{count} interruptions, {seconds:duration} in all, were each too short to lose a record.",
                len(short),
                seconds=sum(each.stop - each.start for each in short),
            )
        )
    if count := len(judgement.excursions):
        sentences.append(
            reader.n_("The summary lists its {count} excursion.", "The summary lists its {count} excursions.", count)
        )
    if peaks := judgement.defrost_peaks:
        lengths = [each.stop - each.start for each in peaks]
        sentences.append(
            reader.n_(
                "{count} ordinary defrost peak was above the limit for {total:duration}, and reached {peak}.",
                "{count} ordinary defrost peaks were above the limit for {total:duration} in all; the longest took"
                " {longest:duration}, and the highest reached {peak}.",
                len(peaks),
                total=sum(lengths),
                longest=max(lengths),
                peak=reading(reader, max(each.peak for each in peaks), course.series),
            )
        )
    text = " ".join(sentences)
    return reader._("{room}: {what}", room=course.title, what=text) if is_named and text else text


def _alarms(room: RoomRecords, alarms: Sequence[Alarm]) -> Iterator[Block]:
    reader = room.source.reader

    def end_of(alarm: Alarm) -> str:
        if alarm.ended is None:
            return reader._("still stands")
        ended = when(reader, alarm.ended)
        return ended if alarm.reason == "cleared" else reader._("no longer watched from {time}", time=ended)

    if alarms:
        yield Heading(reader._("Alarms"))
        titles = [reader._("Alarm"), reader._("Raised"), reader._("Ended"), reader._("Duration")]
        answers = [Column(reader._("Acknowledged by")), Column(reader._("Corrective action"), "writing")]
        rows = [
            [
                with_code(room.source.say(room.room, alarm.first), alarm.first.code),
                reader._("before the records") if alarm.raised is None else when(reader, alarm.raised),
                end_of(alarm),
                "" if (seconds := alarm.seconds(time.time())) is None else reader.duration(seconds),
                who_answered(reader, alarm.answers),
                actions(alarm.answers),
            ]
            for alarm in alarms
        ]
        yield Table([*map(Column, titles), *answers], rows)


def _changes(room: RoomRecords) -> Iterator[Block]:
    reader = room.source.reader
    made = {"write": reader._("through the gateway"), "change": reader._("at the keypad")}
    rows = [(note.time, room.source.say(room.room, note), made[note.kind]) for note in room.notes_of(*made)]
    for course in room.main:
        for old, new in room.limit_changes(course, room.period.start, room.period.stop):
            text = limit_change_text(reader, old, new, course.series.unit)
            text = reader._("{room}: {what}", room=course.title, what=text) if len(room.main) > 1 else text
            rows.append((new.time, text, made["write"] if old.of_gateway or new.of_gateway else ""))
    for phase in room.phases("standby"):
        rows.append((phase.start, reader._("In stand-by for {seconds:duration}", seconds=phase.seconds), ""))
    for note, stop in room.pauses:
        rows.append((note.time, pause_text(reader, stop - note.time, note.by, note.note), made["write"]))
    for note in room.other_answers:
        what = room.source.say(room.room, note) or reader._("an earlier alarm")
        text = reader._("{name} acknowledged: {what}", name=note.by, what=what)
        rows.append((note.time, with_note(reader, text, note.note), made["write"]))
    if rows:
        yield Heading(reader._("Changes, pauses and notes"))
        titles = [reader._("Time"), reader._("Change"), reader.p_("how a change was made", "Made")]
        # Limits have whole seconds, and must stay after the setpoint that moved them.
        rows.sort(key=lambda row: round(row[0]))
        yield Table([*map(Column, titles)], [[when(reader, moment), *rest] for moment, *rest in rows])


def _days(room: RoomRecords, judgements: Sequence[Judgement]) -> Iterator[Block]:
    reader, days, plant = room.source.reader, room.days, room.plant_days
    if not days:
        return
    columns = {
        title: [figure(plant[day]) if day in plant else None for day in days] for title, figure in _figures(reader)
    }
    columns = {title: values for title, values in columns.items() if any(value is not None for value in values)}
    marked = {(each.course, day) for judged in judgements for each in judged.excursions for day in each.days}
    titles = [with_code(course.title, course.series.unit) for course in room.recorded] + list(columns)
    rows: list[list[str | Paragraph]] = [
        [
            reader.date(day),
            *(_extremes(reader, course, day, "bad" if (course, day) in marked else "") for course in room.recorded),
            *("" if (value := values[number]) is None else reader.number(value, 0) for values in columns.values()),
        ]
        for number, day in enumerate(days)
    ]
    yield Heading(
        reader._("Lowest and highest by day, and how the plant worked")
        if columns
        else reader._("Lowest and highest by day")
    )
    yield Table([Column(reader._("Day")), *(Column(title, "figure") for title in titles)], rows, is_dense=True)


def _extremes(reader: Reader, course: Course, day: date, tone: Tone) -> Paragraph:
    if day not in course.days:
        return Paragraph(reader._("no record"), "quiet")
    low, high = (reader.number(value, course.series.decimals) for value in course.days[day])
    return Paragraph(low if low == high else reader._("{low} to {high}", low=low, high=high), tone)


def _figures(reader: Reader) -> list[tuple[str, Callable[[PlantDay], float | None]]]:
    def minutes(seconds: float | None) -> float | None:
        return None if seconds is None else seconds / 60

    return [
        (reader._("Compressor on (%)"), lambda day: day.compressor_share),
        (reader._("Compressor starts"), lambda day: day.compressor_starts),
        (reader._("Defrosts"), lambda day: day.defrosts),
        (reader._("Defrosting (min)"), lambda day: minutes(day.defrost_seconds)),
        (reader._("Door openings"), lambda day: day.door_openings),
        (reader._("Door open (min)"), lambda day: minutes(day.door_seconds)),
    ]
