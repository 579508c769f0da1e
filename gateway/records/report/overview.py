"""The first pages of the report: was each room within its limits, and if not, what was done?"""

import time
from collections.abc import Iterator, Sequence

from gateway import __version__
from gateway.records.report import excursions
from gateway.records.report.document import Column, DocumentBlock, Heading, Paragraph, ReportSection, Signature, Table
from gateway.records.report.excursions import Excursion, Judgement
from gateway.records.report.outages import Outage, joined
from gateway.records.report.period import Period, local
from gateway.records.report.room import RoomRecords
from gateway.records.report.source import ReportSource
from gateway.records.report.wording import (
    acknowledged_by,
    corrective_actions,
    limits_text,
    period_title,
    quantity,
    reading,
    when,
)
from gateway.records.store.notes import Note

_TableRow = list[str | Paragraph]

_MOSTLY_RECORDED = 90  # A room with a smaller percentage of its time recorded gets a doubtful verdict.


class Overview:
    """Builds the report's first section. It is given one room at a time, and keeps only its own rows."""

    def __init__(self, source: ReportSource, period: Period) -> None:
        self._source = source
        self._period = period
        self._translator = source.translator
        self._verdicts: list[_TableRow] = []
        self._excursions: list[tuple[float, _TableRow]] = []  # Each row is kept with its start, for sorting.
        self._outages: list[Outage] = []
        self._room_count = 0
        self._left_limits = 0
        self._doubtful = 0

    @property
    def excursion_count(self) -> int:
        return len(self._excursions)

    def add(self, room: RoomRecords, judgements: Sequence[Judgement], outages: list[Outage]) -> None:
        verdicts = [self._with_time_out_of_use(room, self._verdict(judgement)) for judgement in judgements]
        for judgement, verdict in zip(judgements, verdicts, strict=True):
            self._verdicts.append(self._verdict_row(judgement, verdict))
            for excursion in judgement.excursions:
                self._excursions.append((excursion.outside.start, self._excursion_row(judgement, excursion)))
        if not judgements:
            verdicts = [self._with_time_out_of_use(room, self._no_records())]
            self._verdicts.append([room.room.name, verdicts[0], "", "", "", "", "", quantity(self._translator, 0, "%")])
        tones = {verdict.tone for verdict in verdicts}
        self._room_count += 1
        if "bad" in tones:
            self._left_limits += 1
        elif "doubt" in tones:
            self._doubtful += 1
        self._outages += outages

    def answer(self) -> Paragraph:
        """Returns the result of the whole report in a line or two."""
        translator = self._translator
        lines = []
        if count := self._left_limits:
            lines.append(translator.n_("{count} room left its limits.", "{count} rooms left their limits.", count))
        if count := self._doubtful:
            doubt = translator.n_(
                "For {count} room the records cannot tell whether it kept its limits.",
                "For {count} rooms the records cannot tell whether they kept their limits.",
                count,
            )
            lines.append(doubt)
        if lines:
            return Paragraph(" ".join(lines), "bad" if self._left_limits else "doubt")
        return Paragraph(translator._("No excursion was recorded."), "good")

    def section(self, gateway_notes: Sequence[Note]) -> ReportSection:
        return ReportSection(self._source.site, list(self._blocks(gateway_notes)))

    def _blocks(self, gateway_notes: Sequence[Note]) -> Iterator[DocumentBlock]:
        translator = self._source.translator
        now = time.time()
        yield Paragraph(period_title(translator, self._period), "strong")
        yield Signature([translator._("Checked by"), translator._("Date"), translator._("Signature")])
        yield Heading(translator._("Was each room within its limits?"))
        yield self.answer()
        for note in gateway_notes:
            if note.kind == "damage":
                yield Paragraph(translator._("{what}.", what=note.text), "bad")
            else:
                yield Paragraph(
                    translator._("{time}: {what}. {what:fix}", time=when(translator, note.time), what=note.text)
                )
        titles = [
            translator._("Room"),
            translator._("Within its limits"),
            translator._("Limits"),
            translator._("Defrost peaks"),
        ]
        figures = [translator._("Lowest"), translator._("Mean"), translator._("Highest"), translator._("Recorded")]
        yield Table([*map(Column, titles), *(Column(title, "figure") for title in figures)], self._verdicts)
        response_columns = [
            Column(translator._("Acknowledged by")),
            Column(translator._("Corrective action"), "writing"),
        ]
        if self._excursions:
            yield Heading(translator._("Excursions"))
            titles = [
                translator._("Room"),
                translator._("Start and end"),
                translator._("Peak"),
                translator._("Likely cause"),
            ]
            rows = [row for _, row in sorted(self._excursions, key=lambda each: each[0])]
            yield Table([*map(Column, titles), *response_columns], rows)
        if self._outages:
            yield Heading(translator._("Gaps in the records"))
            titles = [translator._("No record of"), translator._("Start and end"), translator._("Likely cause")]
            rows = [self._outage_row(outage) for outage in joined(self._outages)]
            yield Table([*map(Column, titles), *response_columns], rows)
        method = translator._(
            "A room is outside its limits while the mean of a recording interval is. An ordinary defrost peak ends"
            " within {recovery:duration} of its defrost, and is at most {degrees} °C above the room's usual one. Any"
            " other time outside the limits is an excursion. Lowest and highest are single readings, defrosts too.",
            recovery=excursions.RECOVERY,
            degrees=excursions.ABOVE_USUAL,
        )
        origin = translator._(
            "Made on {now:time} ({zone}) by pego-gateway {version}, which is not a certified recorder. These are air"
            " temperatures from the controllers' own probes. Times are local. Time without a reading is a gap.",
            now=now,
            zone=f"{local(now):%Z}",
            version=__version__,
        )
        yield Paragraph(f"{method}\n{origin}", "quiet")

    def _no_records(self) -> Paragraph:
        return Paragraph(self._translator._("Cannot be told: no records"), "doubt")

    def _with_time_out_of_use(self, room: RoomRecords, verdict: Paragraph) -> Paragraph:
        """Says for how long a verdict does not hold, or replaces that of a room that was never in use."""
        if not room.out_of_use:
            return verdict
        if not room.in_use:
            return Paragraph(self._translator._("Out of use"), "quiet")
        in_use = sum(stop - start for start, stop in room.in_use)
        seconds = max(0, room.period.recorded_until - room.period.start - in_use)
        unjudged = self._translator._("Out of use for {seconds:duration}, which is not judged", seconds=seconds)
        return Paragraph(f"{verdict.text}\n{unjudged}", verdict.tone)

    def _verdict(self, judgement: Judgement) -> Paragraph:
        translator = self._translator
        room = judgement.room
        statistics = judgement.statistics
        if not statistics.days:
            return self._no_records()
        if not room.is_guarded(statistics):
            return Paragraph(translator._("It has no limits"), "quiet")
        doubts = []
        if useless := room.useless_limits(statistics):
            limits = limits_text(translator, useless[-1], statistics.series.unit)
            low = reading(translator, statistics.lowest, statistics.series)
            high = reading(translator, statistics.highest, statistics.series)
            doubts.append(
                translator._(
                    "Cannot be told: the controller's limits, {limits}, were too wide. It read from {low} to {high}",
                    limits=limits,
                    low=low,
                    high=high,
                )
            )
        if seconds := room.seconds_without_limits(statistics):
            doubts.append(
                translator._("Cannot be told for {seconds:duration}: no limits were recorded", seconds=seconds)
            )
        if unbelieved := judgement.unbelieved:
            what = room.source.say(room.room, unbelieved[0].first)
            since = when(translator, unbelieved[0].first.time)
            doubts.append(translator._("Cannot be told, because of the alarm of {time}: {what}", time=since, what=what))
        if found := judgement.excursions:
            seconds = sum(each.outside.stop - each.outside.start for each in found)
            answer = translator.n_(
                "No: {count} excursion of {seconds:duration}",
                "No: {count} excursions, {seconds:duration} in all",
                len(found),
                seconds=seconds,
            )
            return Paragraph("\n".join([answer, *doubts]), "bad")
        if doubts:
            return Paragraph("\n".join(doubts), "doubt")
        if statistics.percent_recorded_in_use < _MOSTLY_RECORDED:
            return Paragraph(translator._("Yes, while recorded"), "doubt")
        return Paragraph(translator._("Yes, while recorded") if statistics.gaps else translator._("Yes"), "good")

    def _verdict_row(self, judgement: Judgement, verdict: Paragraph) -> _TableRow:
        translator = self._translator
        room = judgement.room
        statistics = judgement.statistics
        series = statistics.series
        held = room.limits_of(statistics)
        peaks = judgement.defrost_peaks
        limits = limits_text(translator, held[-1], series.unit) if held else ""
        if len({each.bounds for each in held}) > 1:
            limits = translator._("{limits} (changed)", limits=limits)
        defrost_peaks = ""
        if peaks:
            highest = reading(translator, max(each.peak for each in peaks), series)
            defrost_peaks = translator._("{count}, up to {peak}", count=len(peaks), peak=highest)
        figures = ["", "", ""]
        if statistics.days:
            values = (statistics.lowest, statistics.mean, statistics.highest)
            figures = [reading(translator, value, series) for value in values]
        recorded = quantity(translator, statistics.percent_recorded if statistics.days else 0, "%")
        return [room.name_of(statistics), verdict, limits, defrost_peaks, *figures, recorded]

    def _excursion_row(self, judgement: Judgement, excursion: Excursion) -> _TableRow:
        translator = self._translator
        room = judgement.room
        outside = excursion.outside
        series = excursion.statistics.series
        start = when(translator, outside.start)
        stop = when(translator, outside.stop)
        times = [
            translator._("{time} or earlier", time=start) if judgement.began_unseen(outside) else start,
            translator._("{time} or later", time=stop) if judgement.ended_unseen(outside) else stop,
            translator.duration(outside.stop - outside.start),
        ]
        limit = translator._("limit {limit}", limit=quantity(translator, outside.limit, series.unit))
        nobody = translator._("Nobody") if excursion.alarms else translator._("No alarm was raised")
        return [
            room.name_of(excursion.statistics),
            "\n".join(times),
            f"{reading(translator, outside.peak, series)}\n{limit}",
            "\n".join(judgement.causes(excursion)) or translator._("The records show none"),
            acknowledged_by(translator, excursion.acknowledgements) or Paragraph(nobody, "quiet"),
            corrective_actions(excursion.acknowledgements),
        ]

    def _outage_row(self, outage: Outage) -> _TableRow:
        translator = self._translator
        rooms = list(dict.fromkeys(outage.rooms))
        names = [translator._("All rooms")] if 1 < len(rooms) == self._room_count else rooms
        if outage.offline:
            cause = translator.n_("The controller did not answer", "The controllers did not answer", len(rooms))
        elif rooms:
            cause = translator._("The gateway was not recording")
        else:
            cause = translator._("The probe gave no reading")
        acknowledgements = [note for alarm in outage.offline for note in alarm.acknowledgements]
        times = [
            when(translator, outage.start),
            when(translator, outage.stop),
            translator.duration(outage.stop - outage.start),
        ]
        what = ", ".join(dict.fromkeys(names + outage.probes))
        return [
            what,
            "\n".join(times),
            cause,
            acknowledged_by(translator, acknowledgements),
            corrective_actions(acknowledgements),
        ]
