"""All that the records say of one controller in a period."""

from bisect import bisect_left, bisect_right
from datetime import date, datetime, timedelta
from functools import cached_property
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple

from gateway.alarms.problems.problem import OFFLINE
from gateway.records.report.alarms import RecordedAlarm, RecordedPause, alarms_in
from gateway.records.report.drawing import Drawing
from gateway.records.report.period import ROUNDING, Period
from gateway.records.report.plot import PlotArea, Spans, plot
from gateway.records.report.presence import Presence
from gateway.records.report.series_statistics import SeriesStatistics
from gateway.records.report.source import ReportRoom, ReportSource
from gateway.records.report.spans import Span
from gateway.records.store.notes import Note, NoteKind
from gateway.records.store.records import Records
from gateway.records.store.rows import LimitsRow, Phase, PhaseKind, PlantDay, Series

_TOO_WIDE = 15  # A controller's limit so many °C from the setpoint guards nothing.
_FROZEN = -20  # A colder room's upper limit is judged as if the room were kept at so many °C.
_CHILLED = -5  # A room that is kept above so many °C holds goods that must not freeze.
_TOO_COLD = 5  # Such goods may have frozen once the room was so many °C below its usual temperature.
_A_MOMENT = 120  # At a start, the limits are known only some seconds after the first reading.
_HALF_A_DAY = 43200


class LimitChange(NamedTuple):
    """One change of a measurement's limits."""

    old: LimitsRow
    new: LimitsRow

    def tightens(self, side: int) -> bool:
        """Returns True if the limit on that side is new, or has moved inwards."""
        old = self.old.on_side(side)
        new = self.new.on_side(side)
        return new is not None and (old is None or side * new < side * old)


class RoomRecords:
    """One room's statistics, limits, phases and notes in a period. Each is read on first use."""

    def __init__(
        self,
        records: Records,
        source: ReportSource,
        room: ReportRoom,
        period: Period,
        key: str | None = None,
        context: Span | None = None,
        presence: Presence | None = None,
    ) -> None:
        """With a `key`, only that measurement and its setpoint are read. Notes and phases cover the `context`."""
        self.room = room
        self.source = source
        self.period = period
        self.context = context or Span(period.start, period.stop).widened(_HALF_A_DAY)
        self.presence = presence or Presence(records, source, room)
        self._records = records
        self._series = [each for each in self.presence.series if key in (None, each.key, each.target_of)]
        self._alarms_about: dict[Series, list[RecordedAlarm]] = {}

    @cached_property
    def all_statistics(self) -> list[SeriesStatistics]:
        found = {}
        for series in self._series:
            title = self.source.title(self.presence.name_of(series))
            found[series] = SeriesStatistics(series, title, self.period, self._records.limits(series))
        for sample in self._records.statistics(self._series, self.period.start, self.period.stop):
            found[sample.series].add(sample)
        return list(found.values())

    @property
    def recorded(self) -> list[SeriesStatistics]:
        return [statistics for statistics in self.all_statistics if statistics.days]

    @property
    def measurements(self) -> list[SeriesStatistics]:
        return [statistics for statistics in self.recorded if statistics.series.target_of is None]

    @cached_property
    def main(self) -> list[SeriesStatistics]:
        """Returns the measurements that guard the goods, also one that has no record in this period."""
        guarded = [statistics for statistics in self.all_statistics if self.is_guarded(statistics)]
        return guarded or self.measurements[:1]

    def is_guarded(self, statistics: SeriesStatistics) -> bool:
        """Returns True if the measurement has limits, or should have.

        Old records name no model. A sauna's room has no limits, and is known by its other measurements.
        """
        keys = self.source.guarded.get(statistics.series.key, ())
        held = statistics.history.during(self.period.start, self.period.stop)
        return any(limits.has_any_limit for limits in held) or all(other.key in keys for other in self._series)

    def name_of(self, statistics: SeriesStatistics) -> str:
        """Returns the room's name alone for its only guarded measurement, and otherwise the full name."""
        if self.main == [statistics] and self.is_guarded(statistics):
            return self.room.name
        return self.full_name_of(statistics)

    def full_name_of(self, statistics: SeriesStatistics) -> str:
        return self.source.translator._("{room}: {what}", room=self.room.name, what=statistics.title)

    def setpoint_of(self, statistics: SeriesStatistics) -> SeriesStatistics | None:
        return next((each for each in self.recorded if each.series.target_of == statistics.series.key), None)

    def setpoint_key(self, series: Series) -> str | None:
        return next((each.key for each in self._series if each.target_of == series.key), None)

    def limits_of(self, statistics: SeriesStatistics) -> list[LimitsRow]:
        """Returns all the limits that were in force in the period, however briefly."""
        return self._limits_during(statistics, self.period.start, self.period.stop) if statistics.days else []

    def limit_changes(self, statistics: SeriesStatistics, start: float, stop: float) -> list[LimitChange]:
        """Returns the changes from `start` until before `stop`."""
        pairs = pairwise(self._limits_during(statistics, start - ROUNDING, stop))
        return [LimitChange(old, new) for old, new in pairs if new.time >= start and old.bounds != new.bounds]

    def _limits_during(self, statistics: SeriesStatistics, start: float, stop: float) -> list[LimitsRow]:
        """Returns the limits in force in that time, without any that only preceded the real ones by a moment.

        At the very first start, the controller's limits may be read a moment before the gateway has its own.
        """
        held = [each for each in statistics.history.during(start, stop) if each.time < stop]
        rows = statistics.history.rows
        if len(held) > 1 and held[0] == rows[0]:
            first, second = held[:2]
            is_provisional = (second.of_gateway and not first.of_gateway) or not first.has_any_limit
            if is_provisional and second.time - first.time < _A_MOMENT and first not in statistics.broken:
                return held[1:]
        return held

    def seconds_without_limits(self, statistics: SeriesStatistics) -> float:
        """Returns how long the measurement was recorded without limits. A moment before its first ones counts as 0."""
        seconds = sum(held for limits, held in statistics.held.items() if not limits or not limits.has_any_limit)
        return seconds if seconds > _A_MOMENT or not self.limits_of(statistics) else 0

    def useless_limits(self, statistics: SeriesStatistics) -> list[LimitsRow]:
        """Returns the controller's limits that the room could have kept while the goods spoiled."""
        if statistics.series.unit != "°C" or not statistics.days:
            return []
        usual = (self.setpoint_of(statistics) or statistics).mean
        shortest = min(_A_MOMENT, max(statistics.held.values()))
        has_frozen = usual > _CHILLED and statistics.lowest < usual - _TOO_COLD
        useless = []
        for limits in self.limits_of(statistics):
            if limits.of_gateway or statistics.held.get(limits, 0) < shortest:
                continue
            is_too_high = limits.high is not None and limits.high > max(usual, _FROZEN) + _TOO_WIDE
            is_too_low = limits.low is not None and has_frozen and limits.low < usual - _TOO_WIDE
            if is_too_high or is_too_low:
                useless.append(limits)
        return useless

    @property
    def days(self) -> list[date]:
        """Returns every day from the first with a record to the last, so that a day without one shows as such."""
        recorded = {day for statistics in self.recorded for day in statistics.days}
        first = min(recorded, default=date.max)
        last = max(recorded, default=date.min)
        return [first + timedelta(days=n) for n in range((last - first).days + 1)]

    @cached_property
    def plant_days(self) -> dict[date, PlantDay]:
        """Returns the plant's figures by day. A day of older records has only its defrosts."""
        midnight = datetime.fromtimestamp(self.period.start).replace(hour=0, minute=0, second=0, microsecond=0)
        stored = self._records.plant_days(self.room.slug, midnight.timestamp() - _HALF_A_DAY, self.period.stop)
        days: dict[date, PlantDay] = {}
        for figures in stored:
            day = date.fromtimestamp(figures.start + _HALF_A_DAY)  # Noon names the day even in another time zone.
            days[day] = figures.plus(days.get(day))
        counted = set(days)
        for phase in self.phases("defrost"):
            day = date.fromtimestamp(phase.start)
            if day not in counted:
                days[day] = PlantDay(0, "", 0, defrosts=1, defrost_seconds=phase.seconds).plus(days.get(day))
        return days

    def phases(self, kind: PhaseKind, start: float | None = None, stop: float | None = None) -> list[Phase]:
        """Returns the phases of one kind that overlap that time, or else the period."""
        alike = self._phases.get(kind, [])
        start = self.period.start if start is None else start
        stop = self.period.stop if stop is None else stop
        first = bisect_right(alike, start, key=attrgetter("stop"))
        end = bisect_left(alike, stop, key=attrgetter("start"))
        return alike[first:end]

    @cached_property
    def _phases(self) -> dict[str, list[Phase]]:
        """Returns the phases by kind, and joins those that a restart of the gateway has cut in two."""
        found: dict[str, list[Phase]] = {}
        for phase in self._records.phases(self.room.slug, *self.context):
            alike = found.setdefault(phase.kind, [])
            longest_break = ROUNDING if phase.kind == "door" else 60
            if alike and phase.start - alike[-1].stop <= longest_break:
                alike[-1] = alike[-1]._replace(seconds=max(alike[-1].stop, phase.stop) - alike[-1].start)
            else:
                alike.append(phase)
        return found

    @cached_property
    def notes(self) -> list[Note]:
        """Returns the notes of the context, and all after it, which may concern its alarms."""
        return list(self._records.notes(self.room.slug, self.context.start))

    def notes_of(self, *kinds: NoteKind) -> list[Note]:
        return [note for note in self.notes if note.kind in kinds and self.period.start <= note.time < self.period.stop]

    def settings_between(self, start: float, stop: float) -> list[Note]:
        """Returns the approvals, and the changes of the controller's settings and of the config's limits."""
        first = bisect_left(self._setting_notes, start, key=attrgetter("time"))
        return self._setting_notes[first : bisect_right(self._setting_notes, stop, key=attrgetter("time"))]

    @cached_property
    def _setting_notes(self) -> list[Note]:
        notes = (note for note in self.notes if note.kind in ("write", "change", "approval", "limits_edited"))
        return sorted((note for note in notes if not note.was_rejected), key=attrgetter("time"))

    @cached_property
    def _all_alarms(self) -> list[RecordedAlarm]:
        return [alarm for alarm in alarms_in(self.notes) if alarm.overlaps(*self.context)]

    @cached_property
    def alarms(self) -> list[RecordedAlarm]:
        """Returns the alarms of the period."""
        return [alarm for alarm in self._all_alarms if alarm.overlaps(self.period.start, self.period.stop)]

    @cached_property
    def offline_alarms(self) -> list[RecordedAlarm]:
        """Returns the times of the whole context in which the controller did not answer."""
        return [alarm for alarm in self._all_alarms if alarm.first.key == OFFLINE]

    @property
    def other_acknowledgements(self) -> list[Note]:
        """Returns the acknowledgements that are only of a warning, or of an alarm from before the period."""
        listed = {(round(each.time), each.by, each.note) for alarm in self.alarms for each in alarm.acknowledgements}
        return [
            each for each in self.notes_of("acknowledgement") if (round(each.time), each.by, each.note) not in listed
        ]

    def alarms_about(self, series: Series) -> list[RecordedAlarm]:
        """Returns the alarms of the whole context that are about the measurement."""
        if series not in self._alarms_about:
            about = [alarm for alarm in self._all_alarms if self.source.subject_of(alarm.first, series.key)]
            self._alarms_about[series] = about
        return self._alarms_about[series]

    @property
    def pauses(self) -> list[RecordedPause]:
        """Returns the pauses of the period. One that had no end ends with its room."""
        removed = self.presence.in_site.stop
        pauses = (pause._replace(stop=min(pause.stop, removed)) for pause in self.presence.pauses)
        return [pause for pause in pauses if pause.note.time < self.period.stop and pause.stop > self.period.start]

    def plot(
        self, statistics: SeriesStatistics, width: int, height: int, excursions: Spans = ()
    ) -> tuple[Drawing, PlotArea]:
        """Returns the measurement's plot, with its setpoint, its alarms and the room's phases."""
        about = self.alarms_about(statistics.series)
        alarms = [alarm.span for alarm in about if alarm.overlaps(self.period.start, self.period.stop)]
        marks: dict[str, Spans] = {"excursion": excursions, "alarm": alarms}
        kinds: tuple[PhaseKind, ...] = ("defrost", "door", "standby")
        marks |= {kind: [(phase.start, phase.stop) for phase in self.phases(kind)] for kind in kinds}
        setpoint = self.setpoint_of(statistics)
        return plot(statistics, setpoint.curve if setpoint else None, marks, self.source.translator, width, height)
