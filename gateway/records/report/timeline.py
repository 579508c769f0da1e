"""Finds when each series was recorded, and when it was beyond its limits.

A period only chooses which of these times are shown. Each is read whole, however far it reaches out of the period, so
that every report says the same of it.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from gateway.notation import DAY
from gateway.records.report.period import ROUNDING, Period
from gateway.records.report.presence import Presence
from gateway.records.report.source import ReportSource
from gateway.records.report.spans import Span, overlapping, union, within, without
from gateway.records.store.records import Records
from gateway.records.store.rows import LimitsRow, Sample, Series
from gateway.records.store.summaries import LimitHistory

SHORTEST_RETURN = 900  # A shorter time within the limits, or without a reading, does not end an excursion.
USUAL_DAYS = 7  # A defrost peak is compared with those of so many days before it.
_MARGIN = 12 * 3600  # So much is read around each time that is shown, for what led up to it and what followed.
_NEAR = 600  # Gaps so near to the period count as shown, since one may be joined with another room's that is in it.


@dataclass(slots=True, eq=False)
class TimeOutside:
    """An unbroken time on one side of the limits."""

    start: float
    stop: float
    side: int  # The side is 1 above the limits, and -1 below them.
    limits: LimitsRow
    peak: float
    beyond: float  # The series was at most so far beyond the limit of each moment.
    limits_before: LimitsRow | None  # These were in force for the record before this time.

    @property
    def limit(self) -> float:
        return self.limits.on_side(self.side) or 0

    @property
    def seconds(self) -> float:
        return self.stop - self.start

    @property
    def span(self) -> Span:
        return Span(self.start, self.stop)


class SeriesTimeline:
    """Collects the times of one series from its samples, which it is given in the order of time."""

    def __init__(self, history: LimitHistory, judged: Sequence[Span], expected: Sequence[Span], period: Period) -> None:
        """Only the `judged` times can be outside the limits, and only the `expected` ones can lack a record."""
        self.history = history
        self.judged = judged
        self._expected = expected
        self.outside: list[TimeOutside] = []
        self._period = period
        self._samples: list[Span] = []
        self._last_limits: LimitsRow | None = None
        self._has_returned = False  # The series has been within its limits since it was last outside them.
        self._last_broken: float | None = None  # The series was last beyond this limit.

    def add(self, sample: Sample) -> None:
        _, start, stop, low, mean, high = sample
        if self._samples and self._samples[-1].stop == start:
            self._samples[-1] = Span(self._samples[-1].start, stop)
        else:
            self._samples.append(Span(start, stop))
        limits, side = self.history.judge(start, stop, mean)
        if limits and side:
            peak = high if side > 0 else low
            beyond = round(side * (peak - (limits.on_side(side) or 0)), 6)
            for part in within(self.judged, start, stop):
                self._add_outside(TimeOutside(*part, side, limits, peak, beyond, self._last_limits))
        self._has_returned = not side
        self._last_limits = limits

    def _add_outside(self, new: TimeOutside) -> None:
        last = self.outside[-1] if self.outside else None
        is_of_another_limit = self._has_returned and new.limit != self._last_broken
        self._last_broken = new.limit
        if last and last.side == new.side and new.start - last.stop < SHORTEST_RETURN and not is_of_another_limit:
            last.stop = max(last.stop, new.stop)
            last.beyond = max(last.beyond, new.beyond)
            last.peak = max(last.peak, new.peak) if new.side > 0 else min(last.peak, new.peak)
        else:
            self.outside.append(new)

    @cached_property
    def recorded(self) -> list[Span]:
        return union(self._samples, ROUNDING)

    @cached_property
    def expected(self) -> list[Span]:
        """Returns the times whose records should be there by now."""
        last_record = self.recorded[-1].stop if self.recorded else 0
        return within(self._expected, -math.inf, max(self._period.written_until, last_record))

    @cached_property
    def unrecorded(self) -> list[Span]:
        """Returns the gaps and the interruptions."""
        return _missing_times(self.expected, self.recorded, self._period)

    @cached_property
    def gaps(self) -> list[Span]:
        return [span for span in self.unrecorded if span.seconds >= self._period.shortest_gap]

    def gap_before(self, moment: float) -> Span | None:
        return next(iter(overlapping(self.gaps, moment - ROUNDING, moment)), None)

    def gap_after(self, moment: float) -> Span | None:
        return next(iter(overlapping(self.gaps, moment, moment + ROUNDING)), None)

    def is_watched(self, start: float, stop: float) -> bool:
        """Returns True if all of that time is judged, and has records apart from interruptions."""
        return not without([Span(start, stop)], self._watched)

    @cached_property
    def _watched(self) -> list[Span]:
        unbroken = union(self.recorded, max(ROUNDING, self._period.shortest_gap - ROUNDING))
        return [part for span in unbroken for part in within(self.judged, *span)]


class RoomTimeline:
    """The timelines of a room's series, in a window that is wide enough for all that the period shows."""

    def __init__(self, records: Records, source: ReportSource, presence: Presence, period: Period) -> None:
        self.shown = Span(period.start, period.stop).widened(_NEAR)
        self.window = Span(self.shown.start - USUAL_DAYS * DAY, self.shown.stop).widened(2 * _MARGIN)
        self._records = records
        self._source = source
        self._presence = presence
        self._period = period
        self._read()
        while (wider := self._wider_window()) != self.window:
            self.window = wider
            self._read()

    def _read(self) -> None:
        self.series = {series: self._empty_timeline(series) for series in self._presence.series}
        # A summary that ran over the edge of an absence would bring that time's readings into a peak.
        edges = {edge for timeline in self.series.values() for span in timeline.judged for edge in span}
        edges |= {self._period.start, self._period.stop}  # The period's own summaries are then read only once.
        cuts = sorted({*self.window, *(edge for edge in edges if self.window.start < edge < self.window.stop)})
        for start, stop in pairwise(cuts):
            for sample in self._records.summarised(tuple(self.series), start, stop):
                self.series[sample.series].add(sample)
        timelines = self.series.values()
        if timelines:
            expected = union(span for timeline in timelines for span in timeline.expected)
        else:
            written_until = min(self.window.stop, self._period.written_until)
            expected = within(self._presence.judged(), self.window.start, written_until)
        recorded = union((span for timeline in timelines for span in timeline.recorded), ROUNDING)
        # In these times the room has no record at all.
        self.silences = _missing_times(expected, recorded, self._period)

    def _empty_timeline(self, series: Series) -> SeriesTimeline:
        judged = self._presence.judged(series)
        expected = [] if series.key in self._source.occasional else within(judged, *self.window)
        # The records in which a room goes out of use and comes back hold readings of that time too.
        interval = self._source.interval
        out_of_use = (span for why, span in self._presence.absences if why == "out_of_use")
        mixed = union(Span(span.start // interval * interval, span.stop + interval) for span in out_of_use)
        return SeriesTimeline(self._records.limits(series), without(judged, mixed), expected, self._period)

    def _wider_window(self) -> Span:
        """Returns a window that is many times wider on each side where a time that is shown comes near its edge."""
        start, stop = self.window
        shown = [span for span in self._spans() if span.overlaps(*self.shown)]
        (reach,) = union([self.shown, *shown])
        # The gap just before an excursion is named with its length, so it must be whole too.
        spans = [span for span in self._spans() if span.overlaps(*reach.widened(ROUNDING))]
        if any(span.start < start + _MARGIN for span in spans):
            start -= 8 * (self.shown.start - start)
        if any(span.stop > stop - _MARGIN for span in spans) and stop < self._period.written_until + _MARGIN:
            stop += 8 * (stop - self.shown.stop)
        # The calendar ends somewhere, and no record is older than 1970.
        return Span(max(start, min(0, self.window.start)), stop)

    def _spans(self) -> Iterator[Span]:
        yield from self.silences
        for timeline in self.series.values():
            yield from timeline.unrecorded
            yield from (outside.span for outside in timeline.outside)


def _missing_times(expected: Sequence[Span], recorded: Sequence[Span], period: Period) -> list[Span]:
    """Returns the expected times that have no record, without the moments around an addition or a removal."""
    edges = {edge for span in expected for edge in span} - {period.written_until}
    missing = (span for span in without(expected, recorded) if span.seconds > ROUNDING)
    return [span for span in missing if span.seconds >= period.shortest_gap or edges.isdisjoint(span)]
