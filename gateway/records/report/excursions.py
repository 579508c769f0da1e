"""Decides which times beyond the limits are excursions, and finds what the records show of their causes."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from operator import attrgetter
from statistics import median
from typing import NamedTuple

from gateway.records.report.alarms import RecordedAlarm
from gateway.records.report.period import ROUNDING
from gateway.records.report.room import LOOK_BACK, LimitChange, RoomRecords
from gateway.records.report.series_statistics import SeriesStatistics, TimeOutside
from gateway.records.report.wording import limit_change_text, with_code, with_note
from gateway.records.store.notes import Note
from gateway.records.store.rows import Phase
from gateway.translation.translator import Translator

RECOVERY = 45 * 60  # An ordinary defrost peak is over so soon after the end of its defrost.
LONGEST_DEFROST = 90 * 60
ABOVE_USUAL = 5  # An ordinary peak is at most so many °C above the median of the room's defrost peaks.
_PEAK_BEGINS_WITHIN = 20 * 60  # A room is warmest some minutes after its defrost has ended.
_JUST_BEFORE = 15 * 60
_LIMIT_FOLLOWS_WITHIN = 5  # A limit changes within so many seconds of the setpoint that moved it.
_DOOR_SHARE = 0.1  # A door is a cause if it was open for more than this share of the excursion's length.
_ALARM_BEFORE = 3600  # The door's alarm, or the compressor's, may come before the room is too warm.


class Excursion(NamedTuple):
    """A time outside the limits, with the alarms that belong to it."""

    statistics: SeriesStatistics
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
    """Sorts one measurement's times outside its limits into ordinary defrost peaks and excursions."""

    def __init__(self, room: RoomRecords, statistics: SeriesStatistics) -> None:
        self.room = room
        self.statistics = statistics
        self._defrosts = room.phases("defrost", statistics.period.start - LOOK_BACK)
        setpoint = room.setpoint_of(statistics)
        key = setpoint.series.key if setpoint else None
        changes = (note for note in room.notes if note.key == key and note.kind in ("write", "change"))
        self._setpoint_changes = [note for note in changes if not note.was_rejected]
        self._gap_starts = {round(gap.start) for gap in statistics.gaps}
        alarms = room.alarms_about(statistics)
        found = [Excursion(statistics, outside, self._alarms_of(outside, alarms)) for outside in statistics.outside]
        timely = [each.outside for each in found if self._is_timed_like_a_defrost(each)]
        # A defrost that stayed within the limits counts as if it had peaked at the limit.
        within = [0.0] * (len(self._defrosts) - len(timely))
        usual = median([each.peak - each.limit for each in timely] + within) if timely else 0
        self.defrost_peaks = [each for each in timely if each.peak - each.limit <= usual + ABOVE_USUAL]
        ordinary = set(self.defrost_peaks)
        self.excursions = [each for each in found if each.outside not in ordinary]

    @property
    def unbelieved(self) -> list[RecordedAlarm]:
        """Returns the alarms which say that the recorded readings may not be the room's temperature.

        An alarm of the limits says so if no reading bears it out, as after an unapproved calibration.
        """
        borne_out = {alarm for excursion in self.excursions for alarm in excursion.alarms}
        start = self.statistics.period.start
        found = []
        for alarm in self.room.alarms_about(self.statistics):
            is_unexplained = alarm.is_of_own_limits and alarm not in borne_out and alarm.first.time > start
            if is_unexplained or alarm.rule == "temperature_unread":
                found.append(alarm)
        return found

    def began_unseen(self, outside: TimeOutside) -> bool:
        """Returns True if the time began at the start of the period, or in a gap."""
        return outside.start <= self.statistics.period.start or self._gap_before(outside) > 0

    def ended_unseen(self, outside: TimeOutside) -> bool:
        """Returns True if the time ended with the records, or in a gap."""
        last = min(self.statistics.period.recorded_until, self.statistics.last_recorded)
        return outside.stop >= last or round(outside.stop) in self._gap_starts

    def causes(self, excursion: Excursion) -> list[str]:
        """Returns the likely causes as sentences, each once. Every form of the report shows these."""
        room = self.room
        outside = excursion.outside
        translator = self.room.source.translator
        pauses = [pause.note for pause in room.pauses if pause.note.time < outside.stop and pause.stop > outside.start]
        found = [_paused(translator, pause) for pause in pauses if pause.time <= outside.start]
        changes = self._tightenings_before(outside)
        for old, new in changes:
            found.append(limit_change_text(translator, old, new, self.statistics.series.unit))
            moved_it = (note for note in self._setpoint_changes if abs(note.time - new.time) <= _LIMIT_FOLLOWS_WITHIN)
            found += (room.source.say(room.room, note) for note in moved_it)
        # If the room stayed within the limits that it had before, their change is the whole cause.
        if not changes or changes[0].old.side(outside.peak) == outside.side:
            found += self._causes_in_the_room(outside, translator)
        for alarm in excursion.alarms:
            if not alarm.is_of_own_limits:
                name = with_code(room.source.say(room.room, alarm.first), alarm.first.code)
                found.append(translator._("Alarm: {name}", name=name))
        # A pause that began after the room had left its limits is not why it did, so it comes last.
        found += [_paused(translator, pause) for pause in pauses if pause.time > outside.start]
        return list(dict.fromkeys(found))

    def _tightenings_before(self, outside: TimeOutside) -> list[LimitChange]:
        """Returns the changes that tightened the broken limit since the record before was judged."""
        before = outside.limits_before
        since = before.time + ROUNDING if before else outside.start - self.room.source.interval
        changes = self.room.limit_changes(self.statistics, since, outside.limits.time + ROUNDING)
        return [change for change in changes if change.tightens(outside.side)]

    def _causes_in_the_room(self, outside: TimeOutside, translator: Translator) -> Iterator[str]:
        room = self.room
        start = outside.start
        stop = outside.stop
        if gap := self._gap_before(outside):
            yield translator._("After {seconds:duration} without a reading", seconds=gap)
        for note in self._setpoint_changes:
            if start - LOOK_BACK < note.time < start + room.source.interval:
                yield room.source.say(room.room, note)
        if outside.side > 0:
            yield from self._causes_of_warmth(outside, translator)
        if longest := max((phase.seconds for phase in room.phases("nonstop", start, stop)), default=0):
            yield translator._("Compressor ran {seconds:duration} without a break", seconds=longest)

    def _causes_of_warmth(self, outside: TimeOutside, translator: Translator) -> Iterator[str]:
        before = outside.start - _JUST_BEFORE
        stop = outside.stop
        if standby := self.room.phases("standby", before, stop):
            yield translator._("In stand-by for {seconds:duration}", seconds=sum(phase.seconds for phase in standby))
        # An opening after the room had left its limits is not why it did, and a short one explains only a short rise.
        doors = self.room.phases("door", before, outside.start + self.room.source.interval)
        seconds = sum(phase.seconds for phase in doors)
        if seconds > min(_DOOR_SHARE * (stop - outside.start), _JUST_BEFORE):
            yield translator._("Door open for {seconds:duration}", seconds=seconds)
        if defrost := self._defrost_before(outside):
            yield translator._("Began with a defrost of {seconds:duration}", seconds=defrost.seconds)

    def _gap_before(self, outside: TimeOutside) -> float:
        """Returns the length of the gap just before, or 0. A gap at the period's start has no known length."""
        gaps = self.statistics.gaps
        index = bisect_left(gaps, outside.start - ROUNDING, key=attrgetter("stop"))
        if index == len(gaps):
            return 0
        gap = gaps[index]
        if gap.stop > outside.start + ROUNDING or gap.start <= self.statistics.period.start:
            return 0
        return gap.stop - gap.start

    def _alarms_of(self, outside: TimeOutside, alarms: Sequence[RecordedAlarm]) -> list[RecordedAlarm]:
        """Returns the alarms that belong to that time.

        An alarm that had been active for long before is about something else, unless the excursion had been too.
        """
        start = outside.start
        stop = outside.stop + self.room.source.interval
        is_older = self.began_unseen(outside)
        during = (alarm for alarm in alarms if alarm.overlaps(start, stop))
        return [
            alarm for alarm in during if is_older or alarm.is_of_own_limits or alarm.first.time > start - _ALARM_BEFORE
        ]

    def _defrost_before(self, outside: TimeOutside) -> Phase | None:
        index = bisect_right(self._defrosts, outside.start + self.room.source.interval, key=attrgetter("start"))
        defrost = self._defrosts[index - 1] if index else None
        return defrost if defrost and outside.start <= defrost.stop + _PEAK_BEGINS_WITHIN else None

    def _is_timed_like_a_defrost(self, excursion: Excursion) -> bool:
        outside = excursion.outside
        defrost = self._defrost_before(excursion.outside)
        # A room that is warm after a power cut is so for that reason, even if it defrosts at once.
        if not defrost or outside.side < 0 or self._gap_before(outside) > _JUST_BEFORE:
            return False
        if any(alarm.is_of_own_limits or alarm.acknowledgements for alarm in excursion.alarms):
            return False
        return defrost.seconds <= LONGEST_DEFROST and outside.stop <= defrost.stop + RECOVERY


def _paused(translator: Translator, pause: Note) -> str:
    if pause.out_of_use:
        return with_note(translator, translator._("Put out of use by {name}", name=pause.by), pause.note)
    return with_note(translator, translator._("Paused by {name}", name=pause.by), pause.note)
