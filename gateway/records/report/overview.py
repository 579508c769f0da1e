"""The first pages of the report: was each room within its limits, and if not, what was done?"""

import time
from collections.abc import Iterator, Sequence

from gateway import __version__
from gateway.records.report import excursions, verdicts
from gateway.records.report.causes import causes_of
from gateway.records.report.document import Column, DocumentBlock, Heading, Paragraph, ReportSection, Signature, Table
from gateway.records.report.excursions import Deviation, Judgement
from gateway.records.report.findings import RoomFindings
from gateway.records.report.outages import Outage, joined
from gateway.records.report.period import Period, local
from gateway.records.report.source import ReportSource
from gateway.records.report.spans import Span, without
from gateway.records.report.timeline import USUAL_DAYS
from gateway.records.report.wording import (
    acknowledged_by,
    corrective_actions,
    limits_text,
    period_title,
    quantity,
    reading,
    times_text,
    when,
)
from gateway.records.store.notes import Note

_TableRow = list[str | Paragraph]


class Overview:
    """Builds the report's first section. It is given one room at a time, and keeps only its own rows."""

    def __init__(self, source: ReportSource, period: Period) -> None:
        self._source = source
        self._period = period
        self._translator = source.translator
        self._verdicts: list[_TableRow] = []
        self._excursions: list[tuple[float, _TableRow]] = []  # Each row is kept with its start, for sorting.
        self._outages: list[Outage] = []
        self._judged_times: dict[str, list[Span]] = {}  # The key is the room's name.
        self._has_judged = False
        self._left_limits = 0
        self._doubtful = 0

    def add(self, findings: RoomFindings) -> None:
        room = findings.room
        judgements = [each for each in findings.judgements if _is_worth_a_row(each)] if verdicts.is_judged(room) else []
        answers = [verdicts.verdict_of(judgement) for judgement in judgements]
        self._verdicts += map(self._verdict_row, judgements, answers)
        for judgement in judgements:
            for excursion in judgement.excursions:
                self._excursions.append((excursion.outside.start, self._excursion_row(judgement, excursion)))
        if not judgements:
            answers = [verdicts.verdict_without_records(room)]
            recorded = quantity(self._translator, 0, "%") if verdicts.is_judged(room) else ""
            self._verdicts.append([room.room.name, answers[0], "", "", "", "", "", "", recorded])
        tones = {answer.tone for answer in answers}
        if "bad" in tones:
            self._left_limits += 1
        elif "doubt" in tones:
            self._doubtful += 1
        self._has_judged |= "good" in tones
        self._judged_times[room.room.name] = room.presence.judged()
        self._outages += findings.outages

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
        if not self._has_judged:
            return Paragraph(translator._("No room was judged against limits in this period."), "doubt")
        return Paragraph(translator._("No excursion was recorded."), "good")

    def section(self, gateway_notes: Sequence[Note]) -> ReportSection:
        return ReportSection(self._source.site, list(self._blocks(gateway_notes)))

    def _blocks(self, gateway_notes: Sequence[Note]) -> Iterator[DocumentBlock]:
        translator = self._translator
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
            translator._("Brief rises"),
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
        period = self._period
        if outages := [each for each in joined(self._outages) if each.span.overlaps(period.start, period.stop)]:
            yield Heading(translator._("Gaps in the records"))
            titles = [translator._("No record of"), translator._("Start and end"), translator._("Likely cause")]
            yield Table([*map(Column, titles), *response_columns], [self._outage_row(each) for each in outages])
        yield Paragraph("\n".join(self._method()), "quiet")

    def _method(self) -> Iterator[str]:
        translator = self._translator
        now = time.time()
        yield translator._(
            "A room is outside its limits while the mean of a recording interval is. That is an excursion, unless it"
            " is an ordinary defrost peak or a brief rise."
        )
        yield translator._(
            "An ordinary defrost peak ends within {recovery:duration} of its defrost, is at most {usual} °C above the"
            " usual peak of the {days} days before it, and passes 0 °C only within {above} °C of the limit.",
            recovery=excursions.RECOVERY,
            usual=excursions.ABOVE_USUAL,
            days=USUAL_DAYS,
            above=excursions.ABOVE_LIMIT,
        )
        yield translator._(
            "A brief rise lasts at most {length:duration}, is at most {above} °C above the limit, and raised no alarm.",
            length=excursions.LONGEST_BRIEF_RISE,
            above=excursions.ABOVE_LIMIT,
        )
        yield translator._(
            "A gap is a time without a reading in a room that was in use. Excursions and gaps are shown whole, also"
            " where they reach out of the period. Lowest and highest are single readings of the period, defrosts too."
        )
        yield translator._(
            "Made on {now:time} ({zone}) by pego-gateway {version}, which is not a certified recorder. These are air"
            " temperatures from the controllers' own probes. Times are local.",
            now=now,
            zone=f"{local(now):%Z}",
            version=__version__,
        )

    def _verdict_row(self, judgement: Judgement, verdict: Paragraph) -> _TableRow:
        translator = self._translator
        room = judgement.room
        statistics = judgement.statistics
        series = statistics.series
        if not verdicts.is_judged(room, series):
            return [room.name_of(statistics), verdict, "", "", "", "", "", "", ""]
        held = room.limits_of(statistics)
        limits = limits_text(translator, held[-1], series.unit) if held else ""
        if len({each.bounds for each in held}) > 1:
            limits = translator._("{limits} (changed)", limits=limits)

        def counted(deviations: Sequence[Deviation]) -> str:
            if not deviations:
                return ""
            highest = reading(translator, max(each.outside.peak for each in deviations), series)
            return translator._("{count}, up to {peak}", count=len(deviations), peak=highest)

        figures = ["", "", ""]
        if statistics.days:
            values = (statistics.lowest, statistics.mean, statistics.highest)
            figures = [reading(translator, value, series) for value in values]
        return [
            room.name_of(statistics),
            verdict,
            limits,
            counted(judgement.defrost_peaks),
            counted(judgement.brief_rises),
            *figures,
            quantity(translator, verdicts.percent_recorded(judgement), "%"),
        ]

    def _excursion_row(self, judgement: Judgement, excursion: Deviation) -> _TableRow:
        translator = self._translator
        outside = excursion.outside
        series = judgement.statistics.series
        times = times_text(
            translator,
            outside.span,
            began_unseen=judgement.began_unseen(outside),
            ended_unseen=judgement.ended_unseen(outside),
        )
        limit = translator._("limit {limit}", limit=quantity(translator, outside.limit, series.unit))
        nobody = translator._("Nobody") if excursion.alarms else translator._("No alarm was raised")
        return [
            judgement.room.name_of(judgement.statistics),
            times,
            f"{reading(translator, outside.peak, series)}\n{limit}",
            "\n".join(causes_of(judgement, excursion)) or translator._("The records show none"),
            acknowledged_by(translator, excursion.acknowledgements) or Paragraph(nobody, "quiet"),
            corrective_actions(excursion.acknowledgements),
        ]

    def _outage_row(self, outage: Outage) -> _TableRow:
        translator = self._translator
        in_use = {name for name, judged in self._judged_times.items() if not without([outage.span], judged)}
        rooms = [name for name in self._judged_times if name in outage.rooms]
        names = [translator._("All rooms")] if len(rooms) > 1 and in_use <= set(rooms) else rooms
        return [
            ", ".join([*names, *outage.probes.values()]),
            times_text(translator, outage.span, ended_unseen=outage.span.stop == self._period.written_until),
            "\n".join(outage.cause_texts(translator)),
            acknowledged_by(translator, outage.acknowledgements),
            corrective_actions(outage.acknowledgements),
        ]


def _is_worth_a_row(judgement: Judgement) -> bool:
    """Returns False for a logger's spare channel, which was switched off before it ever gave a reading."""
    series = judgement.statistics.series
    return verdicts.is_judged(judgement.room, series) or judgement.room.presence.has_records(series)
