"""All that the records say of one controller in a period."""

import math
from bisect import bisect_left, bisect_right
from datetime import date, datetime, timedelta
from functools import cached_property
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple

from gateway.problems.problem import OFFLINE
from gateway.report.alarms import Alarm, Pause, alarms_in, pauses_in
from gateway.report.course import Course
from gateway.report.drawing import Drawing
from gateway.report.period import ROUNDING, Period, with_gaps
from gateway.report.plot import Frame, Spans, plot
from gateway.report.source import Room, Source
from gateway.store.notes import Note
from gateway.store.records import Records
from gateway.store.rows import Limits, Phase, PhaseKind, PlantDay

LOOK_BACK = 3 * 3600  # for what led up to an excursion at the start of the period
_TOO_WIDE = 15  # a controller's limit so many °C from the setpoint guards nothing
_FROZEN, _CHILLED, _TOO_COLD = -20, -5, 5  # °C
_A_MOMENT = 120  # at a start, the limits are known only some seconds after the first reading


class LimitChange(NamedTuple):
    old: Limits
    new: Limits

    def tightens(self, side: int) -> bool:
        old, new = self.old.on_side(side), self.new.on_side(side)
        return new is not None and (old is None or side * new < side * old)


class RoomRecords:
    def __init__(self, records: Records, source: Source, room: Room, period: Period, key: str | None = None) -> None:
        """With a `key`, only that measurement and its setpoint."""
        self.room, self.source, self.period, self._records = room, source, period, records
        wanted = source.in_order([s for s in records.series({room.slug}) if key in (None, s.key, s.target_of)])
        courses = {each: Course(each, source.title(room, each), period, records.limits(each)) for each in wanted}
        for item in with_gaps(records.course(wanted, period.start, period.stop), wanted, period):
            courses[item.series].add(item)
        self._all = list(courses.values())
        self.recorded = [course for course in self._all if course.days]
        self.measurements = [course for course in self.recorded if course.series.target_of is None]

    @cached_property
    def main(self) -> list[Course]:
        """The measurements that guard the goods, also one that has no record in this period."""
        return [course for course in self._all if self.is_guarded(course)] or self.measurements[:1]

    def is_guarded(self, course: Course) -> bool:
        """Old records name no model. A sauna's room has no limits, and is known by its other measurements."""
        keys = self.source.guarded.get(course.series.key, ())
        has_limits = bool(course.history.during(self.period.start, self.period.stop))
        return has_limits or all(other.series.key in keys for other in self._all)

    def name_of(self, course: Course) -> str:
        return self.room.name if self.main == [course] and self.is_guarded(course) else self.full_name_of(course)

    def full_name_of(self, course: Course) -> str:
        return self.source.reader._("{room}: {what}", room=self.room.name, what=course.title)

    def setpoint_of(self, course: Course) -> Course | None:
        return next((each for each in self.recorded if each.series.target_of == course.series.key), None)

    def limits_of(self, course: Course) -> list[Limits]:
        """All that held in the period, however briefly."""
        return self._limits_during(course, self.period.start, self.period.stop) if course.days else []

    def limit_changes(self, course: Course, start: float, stop: float) -> list[LimitChange]:
        """Those from `start` until before `stop`."""
        pairs = pairwise(self._limits_during(course, start - ROUNDING, stop))
        return [LimitChange(old, new) for old, new in pairs if new.time >= start and old[3:5] != new[3:5]]

    def _limits_during(self, course: Course, start: float, stop: float) -> list[Limits]:
        """At the very first start, the controller's limits may be read a moment before the gateway has its own."""
        held, rows = [each for each in course.history.during(start, stop) if each.time < stop], course.history.rows
        if len(held) > 1 and held[0] == rows[0]:
            first, second = held[:2]
            is_stopgap = (second.of_gateway and not first.of_gateway) or first[3:5] == (None, None)
            is_broken = bool(course.outside) and course.outside[0].limits == first
            if is_stopgap and second.time - first.time < _A_MOMENT and not is_broken:
                return held[1:]
        return held

    def seconds_without_limits(self, course: Course) -> float:
        seconds = sum(held for limits, held in course.held.items() if not limits or limits[3:5] == (None, None))
        return seconds if seconds > _A_MOMENT or not self.limits_of(course) else 0

    def useless_limits(self, course: Course) -> list[Limits]:
        """The controller's limits that the room could have kept while the goods spoiled."""
        if course.series.unit != "°C" or not course.days:
            return []
        usual = (self.setpoint_of(course) or course).mean
        shortest = min(_A_MOMENT, max(course.held.values()))
        has_frozen = usual > _CHILLED and course.lowest < usual - _TOO_COLD
        return [
            limits
            for limits in self.limits_of(course)
            if not limits.of_gateway
            and course.held.get(limits, 0) >= shortest
            and (
                (limits.high is not None and limits.high > max(usual, _FROZEN) + _TOO_WIDE)
                or (limits.low is not None and has_frozen and limits.low < usual - _TOO_WIDE)
            )
        ]

    @property
    def days(self) -> list[date]:
        """From the first with a record to the last: a day without one shows as such."""
        recorded = {day for course in self.recorded for day in course.days}
        first, last = min(recorded, default=date.max), max(recorded, default=date.min)
        return [first + timedelta(days=n) for n in range((last - first).days + 1)]

    @cached_property
    def plant_days(self) -> dict[date, PlantDay]:
        """Older records have only their defrosts."""
        midnight = datetime.fromtimestamp(self.period.start).replace(hour=0, minute=0, second=0, microsecond=0)
        stored = self._records.plant_days(self.room.slug, midnight.timestamp() - 43200, self.period.stop)
        days: dict[date, PlantDay] = {}
        for figures in stored:
            day = date.fromtimestamp(figures.start + 43200)  # its noon, in case the time zone has changed
            days[day] = figures.plus(days.get(day))
        counted = set(days)
        for phase in self.phases("defrost"):
            if (day := date.fromtimestamp(phase.start)) not in counted:
                days[day] = PlantDay(0, "", 0, defrosts=1, defrost_seconds=phase.seconds).plus(days.get(day))
        return days

    def phases(self, kind: PhaseKind, start: float | None = None, stop: float = math.inf) -> list[Phase]:
        """Those that overlap that time, or else the period."""
        alike, start = self._phases.get(kind, []), self.period.start if start is None else start
        return alike[
            bisect_right(alike, start, key=attrgetter("stop")) : bisect_left(alike, stop, key=attrgetter("start"))
        ]

    @cached_property
    def _phases(self) -> dict[str, list[Phase]]:
        """A restart of the gateway cuts a phase in two."""
        found: dict[str, list[Phase]] = {}
        for phase in self._records.phases(self.room.slug, self.period.start - LOOK_BACK, self.period.stop):
            alike = found.setdefault(phase.kind, [])
            if alike and phase.start - alike[-1].stop <= (ROUNDING if phase.kind == "door" else 60):
                alike[-1] = alike[-1]._replace(seconds=max(alike[-1].stop, phase.stop) - alike[-1].start)
            else:
                alike.append(phase)
        return found

    @cached_property
    def notes(self) -> list[Note]:
        """Also some from before the period, and all after it, which may end or answer its alarms."""
        return list(self._records.notes(self.room.slug, self.period.start - LOOK_BACK))

    def notes_of(self, *kinds: str) -> list[Note]:
        return [note for note in self.notes if note.kind in kinds and self.period.start <= note.time < self.period.stop]

    @cached_property
    def alarms(self) -> list[Alarm]:
        return [alarm for alarm in alarms_in(self.notes) if alarm.overlaps(self.period.start, self.period.stop)]

    @property
    def other_answers(self) -> list[Note]:
        """Those only to a warning, or to an alarm from before the period."""
        listed = {(round(each.time), each.by, each.note) for alarm in self.alarms for each in alarm.answers}
        return [
            each for each in self.notes_of("acknowledgement") if (round(each.time), each.by, each.note) not in listed
        ]

    def alarms_about(self, course: Course) -> list[Alarm]:
        """Not those of a logger's other channels."""
        key, part_of = course.series.key, self.source.part_of
        found = (alarm for alarm in self.alarms if alarm.first.key != OFFLINE)
        return [alarm for alarm in found if (alarm.first.point or part_of.get(alarm.first.key, key)) == key]

    @cached_property
    def pauses(self) -> list[Pause]:
        pauses = pauses_in(self._records.latest_notes(self.room.slug, ["pause"])[::-1])
        return [pause for pause in pauses if pause.note.time < self.period.stop and pause.stop > self.period.start]

    def plot(self, course: Course, width: int, height: int, excursions: Spans = ()) -> tuple[Drawing, Frame]:
        stop = self.period.stop
        alarms = [(alarm.first.time, alarm.ended or stop) for alarm in self.alarms_about(course)]
        marks: dict[str, Spans] = {"excursion": excursions, "alarm": alarms}
        kinds: tuple[PhaseKind, ...] = ("defrost", "door", "standby")
        marks |= {kind: [(phase.start, phase.stop) for phase in self.phases(kind)] for kind in kinds}
        setpoint = self.setpoint_of(course)
        return plot(course, setpoint.curve if setpoint else None, marks, self.source.reader, width, height)
