"""Which times beyond the limits are excursions, and what the records show of their causes."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from operator import attrgetter
from statistics import median
from typing import NamedTuple

from gateway.records.report.alarms import RecordedAlarm
from gateway.records.report.period import ROUNDING
from gateway.records.report.room import LOOK_BACK, LimitChange, RoomRecords
from gateway.records.report.series_statistics import Outside, SeriesStatistics
from gateway.records.report.wording import limit_change_text, with_code, with_note
from gateway.records.store.notes import Note
from gateway.records.store.rows import Phase
from gateway.translation.phrases.records import REJECTED
from gateway.translation.translator import Translator

RECOVERY = 45 * 60  # after the end of a defrost
LONGEST_DEFROST = 90 * 60
ABOVE_USUAL = 5  # °C above the middle one of the room's defrost peaks
_PEAK_BEGINS_WITHIN = 20 * 60  # a room is warmest some minutes after its defrost has ended
_JUST_BEFORE = 15 * 60
_LIMIT_FOLLOWS_WITHIN = 5  # seconds of the setpoint that moved it
_DOOR_SHARE = 0.1  # of an excursion's length
_ALARM_BEFORE = 3600  # the door's alarm, or the compressor's, may come before the room is too warm


class Excursion(NamedTuple):
    statistics: SeriesStatistics
    outside: Outside
    alarms: list[RecordedAlarm]

    @property
    def answers(self) -> list[Note]:
        return [answer for alarm in self.alarms for answer in alarm.answers]

    @property
    def days(self) -> list[date]:
        first = date.fromtimestamp(self.outside.start)
        last = date.fromtimestamp(self.outside.stop - 1)
        return [first + timedelta(days=n) for n in range((last - first).days + 1)]


class Judgement:
    """Of one measurement."""

    def __init__(self, room: RoomRecords, statistics: SeriesStatistics) -> None:
        self.room = room
        self.statistics = statistics
        self._defrosts = room.phases("defrost", statistics.period.start - LOOK_BACK)
        key = setpoint.series.key if (setpoint := room.setpoint_of(statistics)) else None
        changes = (note for note in room.notes if note.key == key and note.kind in ("write", "change"))
        self._setpoint_changes = [note for note in changes if note.text["id"] != REJECTED.id]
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

    def began_unseen(self, outside: Outside) -> bool:
        """At the start of the period, or in a gap."""
        return outside.start <= self.statistics.period.start or self._gap_before(outside) > 0

    def ended_unseen(self, outside: Outside) -> bool:
        last = min(self.statistics.period.recorded_until, self.statistics.last_recorded)
        return outside.stop >= last or round(outside.stop) in self._gap_starts

    def causes(self, excursion: Excursion) -> list[str]:
        """Each once, for every form of the report."""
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
        for first in (alarm.first for alarm in excursion.alarms if not alarm.is_of_own_limits):
            found.append(translator._("Alarm: {name}", name=with_code(room.source.say(room.room, first), first.code)))
        # A pause that began after the room had left its limits is not why it did, so it comes last.
        found += [_paused(translator, pause) for pause in pauses if pause.time > outside.start]
        return list(dict.fromkeys(found))

    def _tightenings_before(self, outside: Outside) -> list[LimitChange]:
        """Those since the limits that the record before it was judged by."""
        before = outside.limits_before
        since = before.time + ROUNDING if before else outside.start - self.room.source.interval
        changes = self.room.limit_changes(self.statistics, since, outside.limits.time + ROUNDING)
        return [change for change in changes if change.tightens(outside.side)]

    def _causes_in_the_room(self, outside: Outside, translator: Translator) -> Iterator[str]:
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

    def _causes_of_warmth(self, outside: Outside, translator: Translator) -> Iterator[str]:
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

    def _gap_before(self, outside: Outside) -> float:
        """Not one at the start of the period, whose length is not known."""
        gaps = self.statistics.gaps
        index = bisect_left(gaps, outside.start - ROUNDING, key=attrgetter("stop"))
        if index == len(gaps) or gaps[index].stop > outside.start + ROUNDING:
            return 0
        return 0 if gaps[index].start <= self.statistics.period.start else gaps[index].stop - gaps[index].start

    def _alarms_of(self, outside: Outside, alarms: Sequence[RecordedAlarm]) -> list[RecordedAlarm]:
        """An alarm that had stood for long before is about something else, unless the excursion had too."""
        start = outside.start
        stop = outside.stop + self.room.source.interval
        is_older = self.began_unseen(outside)
        during = (alarm for alarm in alarms if alarm.overlaps(start, stop))
        return [
            alarm for alarm in during if is_older or alarm.is_of_own_limits or alarm.first.time > start - _ALARM_BEFORE
        ]

    def _defrost_before(self, outside: Outside) -> Phase | None:
        index = bisect_right(self._defrosts, outside.start + self.room.source.interval, key=attrgetter("start"))
        defrost = self._defrosts[index - 1] if index else None
        return defrost if defrost and outside.start <= defrost.stop + _PEAK_BEGINS_WITHIN else None

    def _is_timed_like_a_defrost(self, excursion: Excursion) -> bool:
        outside = excursion.outside
        defrost = self._defrost_before(excursion.outside)
        # A room that is warm after a power cut is so for that reason, even if it defrosts at once.
        if not defrost or outside.side < 0 or self._gap_before(outside) > _JUST_BEFORE:
            return False
        if any(alarm.is_of_own_limits or alarm.answers for alarm in excursion.alarms):
            return False
        return defrost.seconds <= LONGEST_DEFROST and outside.stop <= defrost.stop + RECOVERY


def _paused(translator: Translator, pause: Note) -> str:
    return with_note(translator, translator._("Paused by {name}", name=pause.by), pause.note)
