"""The gaps as the summary lists them, with their causes. Gaps of many series and rooms at one time are one outage."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal

from gateway.records.report.alarms import RecordedAlarm
from gateway.records.report.room import RoomRecords
from gateway.records.report.series_statistics import SeriesStatistics
from gateway.records.report.spans import Span, overlapping, total, union, without
from gateway.records.report.timeline import RoomTimeline
from gateway.records.report.wording import alarm_cause
from gateway.records.store.notes import Note
from gateway.records.store.records import Records
from gateway.records.store.rows import Series
from gateway.translation.translator import Translator

# The controllers of a line are found to be gone, and back, one after another. So are the series of one controller.
_TOGETHER = 120

OutageCause = Literal["offline", "probe", "damage", "no_reading", "not_recording"]


@dataclass
class Outage:
    """A time without records in one or more rooms or probes."""

    span: Span
    causes: tuple[OutageCause, ...]
    rooms: list[str] = field(default_factory=list)  # These rooms have no record at all.
    probes: dict[Series, str] = field(default_factory=dict)  # These are in rooms whose other series were recorded.
    alarms: list[RecordedAlarm] = field(default_factory=list)
    probe_alarms: tuple[str, ...] = ()  # These sentences name the alarms of a probe's outage.

    @property
    def acknowledgements(self) -> list[Note]:
        return [note for alarm in self.alarms for note in alarm.acknowledgements]

    def cause_texts(self, translator: Translator) -> list[str]:
        count = len(self.rooms)
        texts: dict[OutageCause, str] = {
            "offline": translator.n_("The controller did not answer", "The controllers did not answer", count),
            "probe": translator._("The probe gave no reading"),
            "damage": translator._("The records may have been lost to damage"),
            "no_reading": translator.n_("The controller gave no reading", "The controllers gave no reading", count),
            "not_recording": translator._("The gateway was not recording"),
        }
        return [*(texts[cause] for cause in self.causes), *self.probe_alarms]

    def is_same_as(self, other: "Outage") -> bool:
        """Returns True for another room's or probe's outage at the same time, and with the same cause.

        The alarm of one probe is never shown for another, and nor is one room's note.
        """
        is_alike = all(abs(own - its) <= _TOGETHER for own, its in zip(self.span, other.span, strict=True))
        if not (is_alike and self.span.overlaps(*other.span)):
            return False
        if self.causes != other.causes or self._answers != other._answers:
            return False
        return "probe" not in self.causes or self.alarms == other.alarms

    @property
    def _answers(self) -> set[tuple[str, str]]:
        return {(each.by, each.note) for each in self.acknowledgements}

    def joined_with(self, other: "Outage") -> "Outage":
        span = Span(min(self.span.start, other.span.start), max(self.span.stop, other.span.stop))
        alarms = list(dict.fromkeys(self.alarms + other.alarms))
        return Outage(
            span, self.causes, self.rooms + other.rooms, self.probes | other.probes, alarms, self.probe_alarms
        )


def outages_of(records: Records, room: RoomRecords, timeline: RoomTimeline) -> list[Outage]:
    """Returns the outages of one room that lie in the period, or next to it, or within a gap that does."""
    shortest = room.period.shortest_gap
    shown = [gap for each in timeline.series.values() for gap in overlapping(each.gaps, *timeline.shown)]
    # A probe's gap is shown whole, and so with each outage of its controller.
    (reach,) = union([timeline.shown, *shown])
    all_silences = without(overlapping(timeline.silences, *reach), _times_of_broken_probes(room, timeline))
    silences = {span for span in all_silences if span.seconds >= shortest}
    found = []
    for statistics in room.all_statistics:
        if statistics.series.target_of is not None:
            continue
        for gap in overlapping(timeline.series[statistics.series].gaps, *timeline.shown):
            shared = overlapping(all_silences, *gap)
            own = [part for part in without([gap], shared) if part.seconds > min(_TOGETHER, shortest / 2)]
            if own or not shared:
                span = Span(own[0].start, own[-1].stop) if own else gap
                found.append(_probe_outage(room, statistics, span))
            else:
                # One outage can be just long enough for a gap in one series, and just too short in another.
                silences.add(max(shared, key=lambda span: span.seconds))
    found += (_room_outage(records, room, span) for span in silences)
    return sorted(found, key=lambda outage: outage.span)


def joined(outages: Iterable[Outage]) -> list[Outage]:
    """Returns the outages by time, with those that are the same joined into one."""
    done: list[Outage] = []
    for outage in sorted(outages, key=lambda outage: outage.span):
        for index in _indexes_since(done, outage.span.start - _TOGETHER):
            if done[index].is_same_as(outage):
                done[index] = done[index].joined_with(outage)
                break
        else:
            done.append(outage)
    return done


def _indexes_since(outages: Sequence[Outage], moment: float) -> Iterator[int]:
    index = len(outages) - 1
    while index >= 0 and outages[index].span.start >= moment:
        yield index
        index -= 1


def _times_of_broken_probes(room: RoomRecords, timeline: RoomTimeline) -> list[Span]:
    """Returns the times in which a controller answered with nothing to record, as a logger whose only probe is out."""
    with_a_sound_probe = [alarm.span for alarm in room.offline_alarms]
    for series, series_timeline in timeline.series.items():
        faults = union(alarm.span for alarm in _probe_alarms(room, series, timeline.window))
        with_a_sound_probe += without(series_timeline.expected, faults)
    return without([timeline.window], union(with_a_sound_probe)) if timeline.series else []


def _probe_outage(room: RoomRecords, statistics: SeriesStatistics, span: Span) -> Outage:
    alarms = _probe_alarms(room, statistics.series, span)
    named = dict.fromkeys(alarm_cause(room.source, room.room, alarm) for alarm in alarms)
    probes = {statistics.series: room.full_name_of(statistics)}
    return Outage(span, ("probe",), probes=probes, alarms=alarms, probe_alarms=tuple(named))


def _room_outage(records: Records, room: RoomRecords, span: Span) -> Outage:
    """Names each cause that had more than a moment of the time. A short outage has only one."""
    offline = [alarm for alarm in room.offline_alarms if alarm.overlaps(*span)]
    rest = without([span], union(alarm.span for alarm in offline))
    causes: list[OutageCause] = []
    if offline and (span.seconds - total(rest) > _TOGETHER or total(rest) <= _TOGETHER):
        causes.append("offline")
    if not causes or total(rest) > _TOGETHER:
        causes.append(_cause_without_alarm(records, max(rest, key=lambda part: part.seconds)))
    return Outage(span, tuple(causes), rooms=[room.room.name], alarms=offline if "offline" in causes else [])


def _cause_without_alarm(records: Records, span: Span) -> OutageCause:
    if any(span.overlaps(*note.lost) for note in records.damage()):
        return "damage"
    return "no_reading" if records.has_any_record_at((span.start + span.stop) / 2) else "not_recording"


def _probe_alarms(room: RoomRecords, series: Series, span: Span) -> list[RecordedAlarm]:
    found = []
    for alarm in room.alarms_about(series):
        if alarm.overlaps(*span):
            subject = room.source.subject_of(alarm.first, series.key)
            if subject and subject.is_probe_fault:
                found.append(alarm)
    return found
