"""Works out when a room and each of its series should have been recorded. At any other time there is no gap."""

import math
from functools import cached_property
from typing import Literal, NamedTuple

from gateway.records.report.alarms import RecordedPause, pauses_in, times_out_of_use
from gateway.records.report.source import ReportRoom, ReportSource
from gateway.records.report.spans import ALWAYS, Span, union, without
from gateway.records.store.notes import FOUND, REPLACED, SITE_KINDS, Note
from gateway.records.store.records import Records
from gateway.records.store.rows import Series

_READ_TOGETHER = 120  # A controller's series all get their first reading within so many seconds.


class Absence(NamedTuple):
    """A time in which a room or a series is not judged. "ended" is a removal whose time the records do not have."""

    reason: Literal["deleted", "not_added", "removed", "ended", "switched_off", "replaced", "out_of_use"]
    span: Span


class Presence:
    """One room's comings and goings, which are the same for any period.

    Where an earlier release has left no note of a beginning or an end, the first or the last record stands for it.
    """

    def __init__(self, records: Records, source: ReportSource, room: ReportRoom) -> None:
        self.series = source.in_order(records.series({room.slug}))
        self.notes = records.latest_notes(room.slug, SITE_KINDS)[::-1]
        self.pauses: list[RecordedPause] = pauses_in(records.latest_notes(room.slug, ["pause"])[::-1])
        self._records = records
        self._source = source
        self._room = room
        self._of_series: dict[Series, list[Absence]] = {}

    @cached_property
    def in_site(self) -> Span:
        """Returns the time from the room's addition to its removal."""
        added = self._room_note("added")
        removed = self._room_note("removed")
        if added and added.reason != FOUND:
            start = min(added.time, self._first_record)
        elif self._first_record < math.inf:
            start = self._first_record
        else:
            start = added.time if added else self._records.first_time() or 0
        if removed and removed.reason != FOUND:
            # A clock that was behind may have put the removal before the last record.
            return Span(start, max(removed.time, self._records.last_record(self.series, math.inf) or 0))
        if removed or not (added or self._is_configured):
            return Span(start, self._records.last_record(self.series, math.inf) or start)
        return Span(start, math.inf)

    @property
    def is_removed(self) -> bool:
        return self.in_site.stop < math.inf

    def has_records(self, series: Series) -> bool:
        return self._records.first_record([series]) is not None

    def name_of(self, series: Series) -> str:
        """Returns the last name of a series: the config's, or else the manual's."""
        noted = [note.name for note in self.notes if note.key == series.key]
        return self._room.names.get(series.key) or (noted[-1] if noted else series.name)

    @cached_property
    def absences(self) -> list[Absence]:
        """Returns the absences of the whole room."""
        start, stop = self.in_site
        removed = self._room_note("removed")
        found = [Absence("not_added", Span(-math.inf, start))]
        if (kept_from := self._records.kept_from()) > start:
            found.append(Absence("deleted", Span(start, kept_from)))
        for span in times_out_of_use(self.pauses):
            if span.overlaps(start, stop):
                found.append(Absence("out_of_use", Span(max(span.start, start), min(span.stop, stop))))
        if self.is_removed:
            found.append(Absence("removed" if removed and removed.reason != FOUND else "ended", Span(stop, math.inf)))
        return found

    def absences_of(self, series: Series) -> list[Absence]:
        """Returns the absences of one series, with those of its room."""
        if series not in self._of_series:
            own = self._own_absences(series)
            is_added_later = own[0].span.stop > self.in_site.start
            self._of_series[series] = own + self.absences[1:] if is_added_later else self.absences + own[1:]
        return self._of_series[series]

    def judged(self, series: Series | None = None) -> list[Span]:
        """Returns the times in which a series, or else the room, should have been recorded and is judged."""
        absences = self.absences if series is None else self.absences_of(series)
        return without([ALWAYS], union(absence.span for absence in absences))

    def _own_absences(self, series: Series) -> list[Absence]:
        """Returns the time before the series began, and then the times in which it was switched off."""
        switches = [
            note for note in self.notes if note.key == series.key and note.kind in ("switched_on", "switched_off")
        ]
        begins = self._records.first_record([series]) or math.inf
        # A probe that guards nothing and has never given a reading is probably not fitted.
        if series.key in self._source.guarded and not self._namesakes(series):
            begins = min([begins, *(note.time for note in switches if note.kind == "switched_on")])
        if begins <= self._first_record + _READ_TOGETHER:
            begins = self.in_site.start
        found = [Absence("not_added", Span(-math.inf, begins))]
        for number, note in enumerate(switches):
            if note.kind == "switched_off":
                start = note.time
                if note.reason == FOUND:
                    start = self._records.last_record([series], note.time) or start
                stop = switches[number + 1].time if number + 1 < len(switches) else self.in_site.stop
                found.append(Absence("replaced" if note.reason == REPLACED else "switched_off", Span(start, stop)))
        # A changed profile may have recorded the same point with another unit or resolution.
        for other in self._namesakes(series):
            first = self._records.first_record([other]) or math.inf
            last = self._records.last_record([other], math.inf) or 0
            own_last = self._records.last_record([series], math.inf) or 0
            if last > own_last:
                found.append(Absence("ended", Span(own_last, math.inf)))
            elif first > begins:
                found.append(Absence("switched_off", Span(first, last)))
        return found

    def _namesakes(self, series: Series) -> list[Series]:
        return [other for other in self.series if other.key == series.key and other != series]

    def _room_note(self, kind: Literal["added", "removed"]) -> Note | None:
        return next((note for note in self.notes if note.kind == kind), None)

    @cached_property
    def _first_record(self) -> float:
        return self._records.first_record(self.series) or math.inf

    @property
    def _is_configured(self) -> bool:
        return any(room.slug == self._room.slug for room in self._source.rooms)
