"""Chooses the rooms of an export, and judges each. The PDF, the HTML and the CSV all show these same findings."""

from collections import Counter
from collections.abc import Mapping, Sequence

from gateway.errors import BadInput
from gateway.notation import natural_order, quote, slug, suggest
from gateway.records.report.excursions import Judgement
from gateway.records.report.outages import outages_of
from gateway.records.report.period import Period
from gateway.records.report.presence import Presence
from gateway.records.report.room import RoomRecords
from gateway.records.report.source import ReportRoom, ReportSource
from gateway.records.report.spans import overlapping
from gateway.records.report.timeline import RoomTimeline
from gateway.records.report.wording import when
from gateway.records.store.records import Records


class RoomFindings:
    """One room's records in a period, with the verdicts on its guarded measurements and with its gaps."""

    def __init__(self, records: Records, source: ReportSource, room: ReportRoom, period: Period) -> None:
        presence = Presence(records, source, room)
        self.timeline = RoomTimeline(records, source, presence, period)
        self.room = RoomRecords(records, source, room, period, context=self.timeline.window, presence=presence)
        self.judgements = [Judgement(self.room, each, self.timeline.series[each.series]) for each in self.room.main]
        self.outages = outages_of(records, self.room, self.timeline)

    @property
    def is_final(self) -> bool:
        """Returns False while a rise of the period may yet become an excursion, or an interruption a gap."""
        period = self.room.period
        for timeline in self.timeline.series.values():
            for span in overlapping(timeline.unrecorded, period.start, period.stop):
                if span.stop == period.written_until and span.seconds < period.shortest_gap:
                    return False
        return not any(judgement.undecided for judgement in self.judgements)


def former_rooms(records: Records, source: ReportSource) -> list[ReportRoom]:
    """Returns the rooms that have left the config. One that shares its name with another says when it left."""
    configured = {room.slug for room in source.rooms}
    recorded = records.device_names()
    rooms = [ReportRoom(level, name, {}) for level, name in recorded.items() if level not in configured]
    name_counts = Counter(slug(room.name) for room in (*source.rooms, *rooms))
    translator = source.translator
    named = []
    for room in rooms:
        presence = Presence(records, source, room)
        if presence.in_site.stop <= max(presence.in_site.start, records.kept_from()):
            continue  # All its records have been deleted for their age.
        name = room.name
        if name_counts[slug(name)] > 1 and presence.is_removed:
            name = translator._("{name} (until {time})", name=name, time=when(translator, presence.in_site.stop))
        named.append(room._replace(name=name))
    return sorted(named, key=lambda room: natural_order(room.name))


def rooms_to_export(records: Records, source: ReportSource, names: Sequence[str], period: Period) -> list[ReportRoom]:
    """Returns the named rooms, or else all of the config and those that were removed after the period's start.

    A name means each room that has had it: the present one, and a removed one of that period.
    """
    former = former_rooms(records, source)
    in_period = [room for room in former if Presence(records, source, room).in_site.overlaps(period.start, period.stop)]
    if not names:
        return [*source.rooms, *in_period]
    rooms = [*source.rooms, *former]
    last_names = records.device_names() | {room.slug: room.name for room in source.rooms}
    chosen: dict[str, ReportRoom] = {}
    for name in names:
        found = _rooms_called(name, rooms, last_names)
        if not found:
            known = dict.fromkeys([*(room.slug for room in rooms), *(slug(last_names[room.slug]) for room in rooms)])
            raise BadInput(f"there are no records of {quote(name)}; {suggest(slug(name), known)}")
        found = [room for room in found if room in source.rooms or room in in_period] or found
        chosen |= {room.slug: room for room in found}
    return list(chosen.values())


def _rooms_called(name: str, rooms: Sequence[ReportRoom], last_names: Mapping[str, str]) -> list[ReportRoom]:
    """Returns the room with exactly that topic level, or else those with that name, or else a level that is like it."""
    exact = [room for room in rooms if room.slug == name]
    named = [room for room in rooms if slug(last_names[room.slug]) == slug(name)]
    return exact or named or [room for room in rooms if room.slug == slug(name)]
