"""All that the records say of one controller in a period."""

import math
from bisect import bisect_left, bisect_right
from datetime import date, datetime, timedelta
from functools import cached_property
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple

from gateway.alarms.problems.problem import OFFLINE
from gateway.records.report.alarms import RecordedAlarm, RecordedPause, alarms_in, pauses_in
from gateway.records.report.drawing import Drawing
from gateway.records.report.period import ROUNDING, Period, with_gaps
from gateway.records.report.plot import Frame, Spans, plot
from gateway.records.report.series_statistics import SeriesStatistics
from gateway.records.report.source import ReportRoom, ReportSource
from gateway.records.store.notes import Note
from gateway.records.store.records import Records
from gateway.records.store.rows import LimitsRow, Phase, PhaseKind, PlantDay

LOOK_BACK = 3 * 3600  # for what led up to an excursion at the start of the period
_TOO_WIDE = 15  # a controller's limit so many °C from the setpoint guards nothing
_FROZEN, _CHILLED, _TOO_COLD = -20, -5, 5  # °C
_A_MOMENT = 120  # at a start, the limits are known only some seconds after the first reading


class LimitChange(NamedTuple):
    old: LimitsRow
    new: LimitsRow

    def tightens(self, side: int) -> bool:
        old = self.old.on_side(side)
        new = self.new.on_side(side)
        return new is not None and (old is None or side * new < side * old)


class RoomRecords:
    def __init__(
        self, records: Records, source: ReportSource, room: ReportRoom, period: Period, key: str | None = None
    ) -> None:
        """With a `key`, only that measurement and its setpoint."""
        self.room = room
        self.source = source
        self.period = period
        self._records = records
        wanted = source.in_order([s for s in records.series({room.slug}) if key in (None, s.key, s.target_of)])
        all_statistics = {
            each: SeriesStatistics(each, source.title(room, each), period, records.limits(each)) for each in wanted
        }
        for item in with_gaps(records.statistics(wanted, period.start, period.stop), wanted, period):
            all_statistics[item.series].add(item)
        self._all = list(all_statistics.values())
        self.recorded = [statistics for statistics in self._all if statistics.days]
        self.measurements = [statistics for statistics in self.recorded if statistics.series.target_of is None]

    @cached_property
    def main(self) -> list[SeriesStatistics]:
        """The measurements that guard the goods, also one that has no record in this period."""
        return [statistics for statistics in self._all if self.is_guarded(statistics)] or self.measurements[:1]

    def is_guarded(self, statistics: SeriesStatistics) -> bool:
        """Old records name no model. A sauna's room has no limits, and is known by its other measurements."""
        keys = self.source.guarded.get(statistics.series.key, ())
        has_limits = bool(statistics.history.during(self.period.start, self.period.stop))
        return has_limits or all(other.series.key in keys for other in self._all)

    def name_of(self, statistics: SeriesStatistics) -> str:
        return (
            self.room.name
            if self.main == [statistics] and self.is_guarded(statistics)
            else self.full_name_of(statistics)
        )

    def full_name_of(self, statistics: SeriesStatistics) -> str:
        return self.source.translator._("{room}: {what}", room=self.room.name, what=statistics.title)

    def setpoint_of(self, statistics: SeriesStatistics) -> SeriesStatistics | None:
        return next((each for each in self.recorded if each.series.target_of == statistics.series.key), None)

    def limits_of(self, statistics: SeriesStatistics) -> list[LimitsRow]:
        """All that held in the period, however briefly."""
        return self._limits_during(statistics, self.period.start, self.period.stop) if statistics.days else []

    def limit_changes(self, statistics: SeriesStatistics, start: float, stop: float) -> list[LimitChange]:
        """Those from `start` until before `stop`."""
        pairs = pairwise(self._limits_during(statistics, start - ROUNDING, stop))
        return [LimitChange(old, new) for old, new in pairs if new.time >= start and old[3:5] != new[3:5]]

    def _limits_during(self, statistics: SeriesStatistics, start: float, stop: float) -> list[LimitsRow]:
        """At the very first start, the controller's limits may be read a moment before the gateway has its own."""
        held = [each for each in statistics.history.during(start, stop) if each.time < stop]
        rows = statistics.history.rows
        if len(held) > 1 and held[0] == rows[0]:
            first, second = held[:2]
            is_stopgap = (second.of_gateway and not first.of_gateway) or first[3:5] == (None, None)
            is_broken = bool(statistics.outside) and statistics.outside[0].limits == first
            if is_stopgap and second.time - first.time < _A_MOMENT and not is_broken:
                return held[1:]
        return held

    def seconds_without_limits(self, statistics: SeriesStatistics) -> float:
        seconds = sum(held for limits, held in statistics.held.items() if not limits or limits[3:5] == (None, None))
        return seconds if seconds > _A_MOMENT or not self.limits_of(statistics) else 0

    def useless_limits(self, statistics: SeriesStatistics) -> list[LimitsRow]:
        """The controller's limits that the room could have kept while the goods spoiled."""
        if statistics.series.unit != "°C" or not statistics.days:
            return []
        usual = (self.setpoint_of(statistics) or statistics).mean
        shortest = min(_A_MOMENT, max(statistics.held.values()))
        has_frozen = usual > _CHILLED and statistics.lowest < usual - _TOO_COLD
        return [
            limits
            for limits in self.limits_of(statistics)
            if not limits.of_gateway
            and statistics.held.get(limits, 0) >= shortest
            and (
                (limits.high is not None and limits.high > max(usual, _FROZEN) + _TOO_WIDE)
                or (limits.low is not None and has_frozen and limits.low < usual - _TOO_WIDE)
            )
        ]

    @property
    def days(self) -> list[date]:
        """From the first with a record to the last: a day without one shows as such."""
        recorded = {day for statistics in self.recorded for day in statistics.days}
        first = min(recorded, default=date.max)
        last = max(recorded, default=date.min)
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
        alike = self._phases.get(kind, [])
        start = self.period.start if start is None else start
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
    def alarms(self) -> list[RecordedAlarm]:
        return [alarm for alarm in alarms_in(self.notes) if alarm.overlaps(self.period.start, self.period.stop)]

    @property
    def other_answers(self) -> list[Note]:
        """Those only to a warning, or to an alarm from before the period."""
        listed = {(round(each.time), each.by, each.note) for alarm in self.alarms for each in alarm.answers}
        return [
            each for each in self.notes_of("acknowledgement") if (round(each.time), each.by, each.note) not in listed
        ]

    def alarms_about(self, statistics: SeriesStatistics) -> list[RecordedAlarm]:
        """Not those of a logger's other channels."""
        key = statistics.series.key
        part_of = self.source.part_of
        found = (alarm for alarm in self.alarms if alarm.first.key != OFFLINE)
        return [alarm for alarm in found if (alarm.first.point or part_of.get(alarm.first.key, key)) == key]

    @cached_property
    def pauses(self) -> list[RecordedPause]:
        pauses = pauses_in(self._records.latest_notes(self.room.slug, ["pause"])[::-1])
        return [pause for pause in pauses if pause.note.time < self.period.stop and pause.stop > self.period.start]

    def plot(
        self, statistics: SeriesStatistics, width: int, height: int, excursions: Spans = ()
    ) -> tuple[Drawing, Frame]:
        stop = self.period.stop
        alarms = [(alarm.first.time, alarm.ended or stop) for alarm in self.alarms_about(statistics)]
        marks: dict[str, Spans] = {"excursion": excursions, "alarm": alarms}
        kinds: tuple[PhaseKind, ...] = ("defrost", "door", "standby")
        marks |= {kind: [(phase.start, phase.stop) for phase in self.phases(kind)] for kind in kinds}
        setpoint = self.setpoint_of(statistics)
        return plot(statistics, setpoint.curve if setpoint else None, marks, self.source.translator, width, height)
