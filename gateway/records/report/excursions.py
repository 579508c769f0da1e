"""Decides which times beyond the limits are excursions, and which are ordinary defrost peaks or brief rises."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from datetime import date, timedelta
from functools import cached_property
from operator import attrgetter
from statistics import median
from typing import Literal, NamedTuple

from gateway.config.guard_keys import UNREAD
from gateway.notation import DAY
from gateway.records.report.alarms import RecordedAlarm
from gateway.records.report.period import ROUNDING
from gateway.records.report.room import RoomRecords
from gateway.records.report.series_statistics import SeriesStatistics
from gateway.records.report.spans import Span, overlapping, union, within, without
from gateway.records.report.timeline import SHORTEST_RETURN, USUAL_DAYS, SeriesTimeline, TimeOutside
from gateway.records.store.notes import Note
from gateway.records.store.rows import Phase

RECOVERY = 45 * 60  # An ordinary defrost peak is over so soon after the end of its defrost.
LONGEST_DEFROST = 90 * 60
ABOVE_USUAL = 5  # An ordinary peak is at most so many °C above the median of the peaks before it.
LONGEST_BRIEF_RISE = 15 * 60
ABOVE_LIMIT = 5  # A brief rise, and a defrost peak that is above freezing, is at most so many °C above the limit.
JUST_BEFORE = 15 * 60
_FEWEST_PEAKS = 3  # With fewer defrosts before it, a peak has only the fixed ceiling.
_PEAK_BEGINS_WITHIN = 20 * 60  # A room is warmest some minutes after its defrost has ended.
_ALARM_BEFORE = 3600  # The door's alarm, or the compressor's, may come before the room is too warm.
_ALARM_ENDS_WITHIN = 30 * 60  # An alarm of the limits ends so soon after the records are back inside them.


class _Scale(NamedTuple):
    freezing: float
    per_degree: float  # So many of the unit make 1 °C.


_SCALES = {"°C": _Scale(0, 1), "°F": _Scale(32, 1.8)}

DeviationKind = Literal["excursion", "defrost_peak", "brief_rise"]


class Deviation(NamedTuple):
    """A time outside the limits, with its verdict and the alarms that belong to it."""

    kind: DeviationKind
    outside: TimeOutside
    alarms: list[RecordedAlarm]

    @property
    def acknowledgements(self) -> list[Note]:
        return [note for alarm in self.alarms for note in alarm.acknowledgements]

    @property
    def days(self) -> list[date]:
        first = date.fromtimestamp(self.outside.start)
        last = date.fromtimestamp(self.outside.stop - 1)
        return [first + timedelta(days=n) for n in range((last - first).days + 1)]


class Judgement:
    """Sorts one measurement's times outside its limits. No verdict depends on the period, which only selects them."""

    def __init__(self, room: RoomRecords, statistics: SeriesStatistics, timeline: SeriesTimeline) -> None:
        self.room = room
        self.statistics = statistics
        self.timeline = timeline
        self._scale = _SCALES.get(statistics.series.unit)
        self._defrosts = room.phases("defrost", *room.context)
        self._alarms = room.alarms_about(statistics.series)
        period = room.period
        shown = (each for each in timeline.outside if each.span.overlaps(period.start, period.stop))
        self.deviations = [self._judge(outside) for outside in shown]
        self.excursions = self._of_kind("excursion")
        self.defrost_peaks = self._of_kind("defrost_peak")
        self.brief_rises = self._of_kind("brief_rise")

    @property
    def undecided(self) -> TimeOutside | None:
        """Returns the defrost peak or brief rise that may yet become an excursion, if there is one."""
        last = self.deviations[-1] if self.deviations else None
        return last.outside if last and last.kind != "excursion" and self._may_go_on(last.outside) else None

    @property
    def unbelieved(self) -> list[RecordedAlarm]:
        """Returns the period's alarms which say that the recorded readings may not be the room's temperature.

        An alarm of the limits says so if no reading bears it out, as after an unapproved calibration.
        """
        period = self.room.period
        found = []
        for alarm in self._alarms:
            if not alarm.overlaps(period.start, period.stop):
                continue
            is_unexplained = alarm.is_of_own_limits and not self._is_borne_out(alarm)
            if is_unexplained or alarm.rule == UNREAD:
                found.append(alarm)
        return found

    def began_unseen(self, outside: TimeOutside) -> bool:
        return not self.timeline.is_watched(outside.start - ROUNDING, outside.start)

    def ended_unseen(self, outside: TimeOutside) -> bool:
        return not self.timeline.is_watched(outside.stop, outside.stop + ROUNDING)

    def defrost_before(self, outside: TimeOutside) -> Phase | None:
        index = bisect_right(self._defrosts, outside.start + self.room.source.interval, key=attrgetter("start"))
        defrost = self._defrosts[index - 1] if index else None
        return defrost if defrost and outside.start <= defrost.stop + _PEAK_BEGINS_WITHIN else None

    def _of_kind(self, kind: DeviationKind) -> list[Deviation]:
        return [each for each in self.deviations if each.kind == kind]

    def _judge(self, outside: TimeOutside) -> Deviation:
        alarms = self._alarms_of(outside)
        if self._is_defrost_peak(outside, alarms):
            return Deviation("defrost_peak", outside, alarms)
        is_brief = not alarms and self._is_brief_rise(outside)
        return Deviation("brief_rise" if is_brief else "excursion", outside, alarms)

    def _alarms_of(self, outside: TimeOutside) -> list[RecordedAlarm]:
        """Returns the alarms that belong to that time.

        An alarm that had been active for long before is about something else, unless the excursion may have been too.
        """
        is_older = self.began_unseen(outside)
        found = []
        for alarm in self._alarms:
            if not alarm.overlaps(outside.start, outside.stop + self.room.source.interval):
                continue
            subject = self.room.source.subject_of(alarm.first, self.statistics.series.key)
            is_recent = is_older or alarm.is_of_own_limits or alarm.first.time > outside.start - _ALARM_BEFORE
            if is_recent and subject and subject.side != -outside.side:
                found.append(alarm)
        return found

    def _is_borne_out(self, alarm: RecordedAlarm) -> bool:
        """Returns False if an alarm of the limits stood in the period while the records had long been inside them."""
        period = self.room.period
        standing = within([alarm.span], period.start, min(period.stop, period.written_until))
        return not without(standing, self._times_that_explain_an_alarm)

    @cached_property
    def _times_that_explain_an_alarm(self) -> list[Span]:
        interval = self.room.source.interval
        times = [each.span for each in self.timeline.outside] + self.timeline.gaps
        return union(Span(each.start - interval, each.stop + _ALARM_ENDS_WITHIN + interval) for each in times)

    def _may_go_on(self, outside: TimeOutside) -> bool:
        gap = self.timeline.gap_after(outside.stop)
        return max(outside.stop + SHORTEST_RETURN, gap.stop if gap else 0) >= self.room.period.written_until

    def _is_brief_rise(self, outside: TimeOutside) -> bool:
        if not self._scale or outside.side < 0 or outside.seconds > LONGEST_BRIEF_RISE:
            return False
        # Next to a gap, nobody knows how long the rise was. One that is going on has been brief so far.
        seen_until = min(outside.stop + ROUNDING, max(outside.stop, self.room.period.written_until))
        is_seen_whole = self.timeline.is_watched(outside.start - ROUNDING, seen_until)
        return is_seen_whole and outside.beyond <= ABOVE_LIMIT * self._scale.per_degree

    def _is_defrost_peak(self, outside: TimeOutside, alarms: Sequence[RecordedAlarm]) -> bool:
        defrost = self.defrost_before(outside)
        if not (self._scale and defrost and self._is_timed_like(defrost, outside)):
            return False
        if any(alarm.is_of_own_limits or alarm.acknowledgements for alarm in alarms):
            return False
        freezing, per_degree = self._scale
        if outside.peak > freezing and outside.beyond > ABOVE_LIMIT * per_degree:
            return False
        usual = self._usual_peak(defrost, outside.limit)
        return usual is None or round(outside.beyond - usual, 6) <= ABOVE_USUAL * per_degree

    def _is_timed_like(self, defrost: Phase, outside: TimeOutside) -> bool:
        # A room that is warm after a power cut is so for that reason, even if it defrosts at once.
        gap = self.timeline.gap_before(outside.start)
        if outside.side < 0 or (gap and gap.seconds > JUST_BEFORE):
            return False
        # A peak that runs into a gap is seen to be over only after that.
        gap = self.timeline.gap_after(outside.stop)
        return defrost.seconds <= LONGEST_DEFROST and (gap or outside).stop <= defrost.stop + RECOVERY

    def _usual_peak(self, defrost: Phase, limit: float) -> float | None:
        """Returns how far above that same limit the median defrost of the days before has peaked."""
        first = bisect_left(self._past_peaks, defrost.start - USUAL_DAYS * DAY, key=attrgetter("start"))
        end = bisect_left(self._past_peaks, defrost.start, key=attrgetter("start"))
        heights = [peak.beyond for peak in self._past_peaks[first:end] if peak.limit == limit]
        return median(heights) if len(heights) >= _FEWEST_PEAKS else None

    @cached_property
    def _past_peaks(self) -> list["_PastPeak"]:
        """Returns each defrost's peak. One within a longer excursion, or with a gap, says nothing of the usual."""
        all_outside = self.timeline.outside
        peaks = []
        for defrost in self._defrosts:
            until = defrost.stop + _PEAK_BEGINS_WITHIN
            if overlapping(self.timeline.gaps, defrost.start, until):
                continue
            index = bisect_right(all_outside, defrost.start, key=attrgetter("stop"))
            if index < len(all_outside) and (outside := all_outside[index]).start <= until:
                if self.defrost_before(outside) == defrost and self._is_timed_like(defrost, outside):
                    peaks.append(_PastPeak(defrost.start, outside.limit, outside.beyond))
            elif overlapping(self.timeline.judged, defrost.start, until):
                limits = self.timeline.history.at(defrost.start)
                # A defrost that stayed within the limits counts as if it had peaked at the limit.
                peaks.append(_PastPeak(defrost.start, limits.high if limits else None, 0))
        return peaks


class _PastPeak(NamedTuple):
    start: float  # The defrost began at this time.
    limit: float | None
    beyond: float
