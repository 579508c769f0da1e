"""Words the answer to the report's question, for one room or measurement: was it within its limits?"""

import math
from collections.abc import Iterator, Sequence

from gateway.records.report.document import Paragraph
from gateway.records.report.excursions import Judgement
from gateway.records.report.presence import Absence
from gateway.records.report.room import RoomRecords
from gateway.records.report.spans import total, union, within
from gateway.records.report.wording import limits_text, quantity, reading, when
from gateway.records.store.rows import Series

_MOSTLY_RECORDED = 90  # A room with a smaller percentage of its time recorded gets a doubtful verdict.
_STARTED_TOGETHER = 60  # A report of all records begins with the first room's, and the others follow so soon.


def is_judged(room: RoomRecords, series: Series | None = None) -> bool:
    """Returns False for a room or a series that was absent throughout the period."""
    return bool(within(room.presence.judged(series), room.period.start, room.period.stop))


def verdict_of(judgement: Judgement) -> Paragraph:
    room = judgement.room
    series = judgement.statistics.series
    return _with_history(room, series, _verdict(judgement) if is_judged(room, series) else None)


def verdict_without_records(room: RoomRecords) -> Paragraph:
    return _with_history(room, None, _no_records(room) if is_judged(room) else None)


def percent_recorded(judgement: Judgement) -> float:
    """Returns the share of the expected time that was recorded, rounded down so that 100 means all."""
    if not judgement.statistics.days:
        return 0
    period = judgement.room.period
    expected = total(within(judgement.timeline.expected, period.start, period.stop))
    missing = total(within(judgement.timeline.unrecorded, period.start, period.stop))
    return max(0, math.floor(1000 * (1 - missing / expected)) / 10) if expected else 100


def _no_records(room: RoomRecords) -> Paragraph:
    return Paragraph(room.source.translator._("Cannot be told: no records"), "doubt")


def _verdict(judgement: Judgement) -> Paragraph:
    room = judgement.room
    translator = room.source.translator
    if not judgement.statistics.days and not judgement.excursions:
        return _no_records(room)
    if not room.is_guarded(judgement.statistics):
        return Paragraph(translator._("It has no limits"), "quiet")
    doubts = list(_doubts(judgement))
    if found := judgement.excursions:
        answer = translator.n_(
            "No: {count} excursion of {seconds:duration}",
            "No: {count} excursions, {seconds:duration} in all",
            len(found),
            seconds=sum(each.outside.seconds for each in found),
        )
        return Paragraph("\n".join([answer, *doubts]), "bad")
    if doubts:
        return Paragraph("\n".join(doubts), "doubt")
    percent = percent_recorded(judgement)
    if percent < _MOSTLY_RECORDED:
        share = quantity(translator, percent, "%")
        return Paragraph(
            translator._("Cannot be told: yes while recorded, but that was only {share}", share=share), "doubt"
        )
    has_gap = within(judgement.timeline.gaps, room.period.start, room.period.stop)
    lines = [translator._("Yes, while recorded") if has_gap else translator._("Yes")]
    if rise := judgement.undecided:
        lines.append(translator._("So far: the rise of {time} may not be over", time=when(translator, rise.start)))
    return Paragraph("\n".join(lines), "good")


def _doubts(judgement: Judgement) -> Iterator[str]:
    room = judgement.room
    translator = room.source.translator
    statistics = judgement.statistics
    if useless := room.useless_limits(statistics):
        yield translator._(
            "Cannot be told: the controller's limits, {limits}, were too wide. It read from {low} to {high}",
            limits=limits_text(translator, useless[-1], statistics.series.unit),
            low=reading(translator, statistics.lowest, statistics.series),
            high=reading(translator, statistics.highest, statistics.series),
        )
    if seconds := room.seconds_without_limits(statistics):
        yield translator._("Cannot be told for {seconds:duration}: no limits were recorded", seconds=seconds)
    if unbelieved := judgement.unbelieved:
        what = room.source.say(room.room, unbelieved[0].first)
        since = when(translator, unbelieved[0].first.time)
        yield translator._("Cannot be told, because of the alarm of {time}: {what}", time=since, what=what)


def _with_history(room: RoomRecords, series: Series | None, verdict: Paragraph | None) -> Paragraph:
    """Adds for which times a verdict does not hold, and under which names the room was known in the period."""
    absences = room.presence.absences_of(series) if series else room.presence.absences
    lines = [*_absence_lines(room, absences, is_judged_otherwise=verdict is not None), *_former_names(room, series)]
    tone = verdict.tone if verdict else "quiet"
    # Another model at a room's address may be a mistake that left the room unwatched, so its report is no plain yes.
    period = room.period
    if tone != "bad" and any(why == "replaced" and period.start <= span.start < period.stop for why, span in absences):
        tone = "doubt"
    return Paragraph("\n".join([verdict.text, *lines] if verdict else lines), tone)


def _absence_lines(room: RoomRecords, absences: Sequence[Absence], *, is_judged_otherwise: bool) -> Iterator[str]:
    translator = room.source.translator
    period = room.period
    shown = [absence for absence in absences if absence.span.overlaps(period.start, period.stop)]
    for reason, span in shown:
        if reason == "not_added" and span.stop == math.inf:
            yield translator._("Never recorded")
        elif reason == "not_added" and (span.stop > period.start + _STARTED_TOGETHER or not is_judged_otherwise):
            yield translator._("Added to the records on {time}", time=when(translator, span.stop))
        elif reason == "deleted":
            yield translator._("Records before {time} were deleted for their age", time=when(translator, span.stop))
        elif reason == "replaced":
            yield translator._(
                "Another model has answered at its address, from {time}", time=when(translator, span.start)
            )
        elif reason == "removed":
            yield translator._("Removed on {time}", time=when(translator, span.start))
        elif reason == "ended":
            yield translator._("No longer in the site. Its last record is of {time}", time=when(translator, span.start))

    def seconds_of(wanted: str) -> float:
        return total(within(union(span for reason, span in shown if reason == wanted), period.start, period.stop))

    if (seconds := seconds_of("switched_off")) and is_judged_otherwise:
        yield translator._("Switched off for {seconds:duration}, which is not judged", seconds=seconds)
    elif seconds:
        yield translator._("Switched off")
    if (seconds := seconds_of("out_of_use")) and is_judged_otherwise:
        yield translator._("Out of use for {seconds:duration}, which is not judged", seconds=seconds)
    elif seconds:
        yield translator._("Out of use")


def _former_names(room: RoomRecords, series: Series | None) -> Iterator[str]:
    """Yields the other names that held in the period. The report itself uses the last name."""
    translator = room.source.translator
    for key in ("", series.key) if series else ("",):
        for note in room.presence.notes:
            if note.old_name and note.key == key and note.time > room.period.start:
                name = room.source.title(note.old_name) if key else note.old_name
                yield translator._("Called “{name}” until {time}", name=name, time=when(translator, note.time))
                if note.time >= room.period.stop:
                    break
