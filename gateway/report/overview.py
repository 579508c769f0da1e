"""The first pages of the report: was each room within its limits, and if not, what was done?"""

import time
from collections.abc import Iterator, Sequence

from gateway import __version__
from gateway.report import excursions
from gateway.report.document import Block, Column, Heading, Paragraph, Section, Signature, Table
from gateway.report.excursions import Excursion, Judgement
from gateway.report.outages import Outage, joined
from gateway.report.period import Period, local
from gateway.report.room import RoomRecords
from gateway.report.source import Source
from gateway.report.wording import actions, limits_text, period_title, quantity, reading, when, who_answered
from gateway.store.notes import Note

Row = list[str | Paragraph]

_MOSTLY_RECORDED = 90  # percent


class Overview:
    """It is given one room at a time, and keeps only its own rows."""

    def __init__(self, source: Source, period: Period) -> None:
        self._source, self._period = source, period
        self._reader = source.reader
        self._verdicts: list[Row] = []
        self._excursions: list[tuple[float, Row]] = []
        self._outages: list[Outage] = []
        self._room_count = self._left_limits = self._doubtful = 0

    @property
    def excursion_count(self) -> int:
        return len(self._excursions)

    def add(self, room: RoomRecords, judgements: Sequence[Judgement], outages: list[Outage]) -> None:
        verdicts = [self._verdict(judgement) for judgement in judgements]
        for judgement, verdict in zip(judgements, verdicts, strict=True):
            self._verdicts.append(self._verdict_row(judgement, verdict))
            self._excursions += [(e.outside.start, self._excursion_row(judgement, e)) for e in judgement.excursions]
        if not judgements:
            verdicts = [Paragraph(self._reader._("Cannot be told: no records"), "doubt")]
            self._verdicts.append([room.room.name, verdicts[0], "", "", "", "", "", quantity(self._reader, 0, "%")])
        tones = {verdict.tone for verdict in verdicts}
        self._room_count += 1
        self._left_limits += "bad" in tones
        self._doubtful += "doubt" in tones and "bad" not in tones
        self._outages += outages

    def answer(self) -> Paragraph:
        """The whole report in a line or two."""
        reader, lines = self._reader, []
        if count := self._left_limits:
            lines.append(reader.n_("{count} room left its limits.", "{count} rooms left their limits.", count))
        if count := self._doubtful:
            doubt = reader.n_(
                "For {count} room the records cannot tell whether it kept its limits.",
                "For {count} rooms the records cannot tell whether they kept their limits.",
                count,
            )
            lines.append(doubt)
        if lines:
            return Paragraph(" ".join(lines), "bad" if self._left_limits else "doubt")
        return Paragraph(reader._("No excursion was recorded."), "good")

    def section(self, gateway_notes: Sequence[Note]) -> Section:
        return Section(self._source.site, list(self._blocks(gateway_notes)))

    def _blocks(self, gateway_notes: Sequence[Note]) -> Iterator[Block]:
        reader, now = self._source.reader, time.time()
        yield Paragraph(period_title(reader, self._period), "strong")
        yield Signature([reader._("Checked by"), reader._("Date"), reader._("Signature")])
        yield Heading(reader._("Was each room within its limits?"))
        yield self.answer()
        for note in gateway_notes:
            if note.kind == "damage":
                yield Paragraph(reader._("{what}.", what=note.text), "bad")
            else:
                yield Paragraph(reader._("{time}: {what}. {what:fix}", time=when(reader, note.time), what=note.text))
        words = [reader._("Room"), reader._("Within its limits"), reader._("Limits"), reader._("Defrost peaks")]
        figures = [reader._("Lowest"), reader._("Mean"), reader._("Highest"), reader._("Recorded")]
        yield Table([*map(Column, words), *(Column(title, "figure") for title in figures)], self._verdicts)
        answers = [Column(reader._("Acknowledged by")), Column(reader._("Corrective action"), "writing")]
        if self._excursions:
            yield Heading(reader._("Excursions"))
            words = [reader._("Room"), reader._("Start and end"), reader._("Peak"), reader._("Likely cause")]
            rows = [row for _, row in sorted(self._excursions, key=lambda each: each[0])]
            yield Table([*map(Column, words), *answers], rows)
        if self._outages:
            yield Heading(reader._("Gaps in the records"))
            words = [reader._("No record of"), reader._("Start and end"), reader._("Likely cause")]
            yield Table([*map(Column, words), *answers], [self._outage_row(each) for each in joined(self._outages)])
        method = reader._(
            "A room is outside its limits while the mean of a recording interval is. An ordinary defrost peak ends"
            " within {recovery:duration} of its defrost, and is at most {degrees} °C above the room's usual one. Any"
            " other time outside the limits is an excursion. Lowest and highest are single readings, defrosts too.",
            recovery=excursions.RECOVERY,
            degrees=excursions.ABOVE_USUAL,
        )
        origin = reader._(
            "Made on {now:time} ({zone}) by pego-gateway {version}, which is not a certified recorder. These are air"
            " temperatures from the controllers' own probes. Times are local. Time without a reading is a gap.",
            now=now,
            zone=f"{local(now):%Z}",
            version=__version__,
        )
        yield Paragraph(f"{method}\n{origin}", "quiet")

    def _verdict(self, judgement: Judgement) -> Paragraph:
        reader, room, course = self._reader, judgement.room, judgement.course
        if not course.days:
            return Paragraph(reader._("Cannot be told: no records"), "doubt")
        if not room.is_guarded(course):
            return Paragraph(reader._("It has no limits"), "quiet")
        doubts = []
        if useless := room.useless_limits(course):
            limits = limits_text(reader, useless[-1], course.series.unit)
            low, high = (reading(reader, value, course.series) for value in (course.lowest, course.highest))
            doubts.append(
                reader._(
                    "Cannot be told: the controller's limits, {limits}, were too wide. It read from {low} to {high}",
                    limits=limits,
                    low=low,
                    high=high,
                )
            )
        if seconds := room.seconds_without_limits(course):
            doubts.append(reader._("Cannot be told for {seconds:duration}: no limits were recorded", seconds=seconds))
        if found := judgement.excursions:
            seconds = sum(each.outside.stop - each.outside.start for each in found)
            answer = reader.n_(
                "No: {count} excursion of {seconds:duration}",
                "No: {count} excursions, {seconds:duration} in all",
                len(found),
                seconds=seconds,
            )
            return Paragraph("\n".join([answer, *doubts]), "bad")
        if doubts:
            return Paragraph("\n".join(doubts), "doubt")
        if course.percent_recorded < _MOSTLY_RECORDED:
            return Paragraph(reader._("Yes, while recorded"), "doubt")
        return Paragraph(reader._("Yes, while recorded") if course.gaps else reader._("Yes"), "good")

    def _verdict_row(self, judgement: Judgement, verdict: Paragraph) -> Row:
        reader, room, course = self._reader, judgement.room, judgement.course
        series, held, peaks = course.series, room.limits_of(course), judgement.defrost_peaks
        limits = limits_text(reader, held[-1], series.unit) if held else ""
        if len({each[3:5] for each in held}) > 1:
            limits = reader._("{limits} (changed)", limits=limits)
        highest = reading(reader, max(each.peak for each in peaks), series) if peaks else ""
        values = (course.lowest, course.mean, course.highest) if course.days else ()
        return [
            room.name_of(course),
            verdict,
            limits,
            reader._("{count}, up to {peak}", count=len(peaks), peak=highest) if peaks else "",
            *([reading(reader, value, series) for value in values] or [""] * 3),
            quantity(reader, course.percent_recorded if course.days else 0, "%"),
        ]

    def _excursion_row(self, judgement: Judgement, excursion: Excursion) -> Row:
        reader, room, outside, series = self._reader, judgement.room, excursion.outside, excursion.course.series
        start, stop = when(reader, outside.start), when(reader, outside.stop)
        times = [
            reader._("{time} or earlier", time=start) if judgement.began_unseen(outside) else start,
            reader._("{time} or later", time=stop) if judgement.ended_unseen(outside) else stop,
            reader.duration(outside.stop - outside.start),
        ]
        limit = reader._("limit {limit}", limit=quantity(reader, outside.limit, series.unit))
        nobody = reader._("Nobody") if excursion.alarms else reader._("No alarm was raised")
        return [
            room.name_of(excursion.course),
            "\n".join(times),
            f"{reading(reader, outside.peak, series)}\n{limit}",
            "\n".join(judgement.causes(excursion)) or reader._("The records show none"),
            who_answered(reader, excursion.answers) or Paragraph(nobody, "quiet"),
            actions(excursion.answers),
        ]

    def _outage_row(self, outage: Outage) -> Row:
        reader, rooms = self._reader, list(dict.fromkeys(outage.rooms))
        names = [reader._("All rooms")] if 1 < len(rooms) == self._room_count else rooms
        if outage.offline:
            cause = reader.n_("The controller did not answer", "The controllers did not answer", len(rooms))
        else:
            cause = reader._("The gateway was not recording") if rooms else reader._("The probe gave no reading")
        answers = [answer for alarm in outage.offline for answer in alarm.answers]
        times = [when(reader, outage.start), when(reader, outage.stop), reader.duration(outage.stop - outage.start)]
        what = ", ".join(dict.fromkeys(names + outage.probes))
        return [what, "\n".join(times), cause, who_answered(reader, answers), actions(answers)]
