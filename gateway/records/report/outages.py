"""The gaps of a whole site. Gaps of many measurements and rooms at the same time are one outage."""

from dataclasses import dataclass, field

from gateway.alarms.problems.problem import OFFLINE
from gateway.records.report.alarms import RecordedAlarm
from gateway.records.report.room import RoomRecords

_TOGETHER = 120  # The controllers of a line are found to be gone, and back, one after another.


@dataclass
class Outage:
    """A time without records in one or more rooms or probes."""

    start: float
    stop: float
    rooms: list[str] = field(default_factory=list)  # These rooms have no record at all.
    probes: list[str] = field(default_factory=list)  # These are in rooms whose other measurements were recorded.
    offline: list[RecordedAlarm] = field(default_factory=list)

    def join(self, other: "Outage") -> bool:
        """Takes the other in and returns True, if it is the same outage."""
        is_alike = abs(self.start - other.start) <= _TOGETHER and abs(self.stop - other.stop) <= _TOGETHER
        if not (is_alike and other.start <= self.stop and self.start <= other.stop):
            return False
        self.start = min(self.start, other.start)
        self.stop = max(self.stop, other.stop)
        self.rooms += other.rooms
        self.probes += other.probes
        self.offline += other.offline
        return True


def outages_of(room: RoomRecords) -> list[Outage]:
    """Returns a room's outages. A measurement without any record, such as a probe that is not fitted, has no gaps."""
    if not room.measurements:
        found = [Outage(start, stop) for start, stop in room.in_use]
    else:
        # One outage can be just long enough for a gap in one measurement, and just too short in another.
        gaps = [
            Outage(gap.start, gap.stop, probes=[room.full_name_of(statistics)])
            for statistics in room.measurements
            for gap in statistics.gaps + statistics.interruptions
        ]
        found = [outage for outage in joined(gaps) if outage.stop - outage.start >= room.period.shortest_gap]
    offline = [alarm for alarm in room.alarms if alarm.first.key == OFFLINE]
    for outage in found:
        if len(outage.probes) >= len(room.measurements):
            outage.rooms = [room.room.name]
            outage.probes = []
            outage.offline = [alarm for alarm in offline if alarm.overlaps(outage.start, outage.stop)]
    return [outage for outage in found if outage.stop > outage.start]


def joined(outages: list[Outage]) -> list[Outage]:
    """Returns the outages by time, with those that are the same joined into one."""
    done: list[Outage] = []
    recent: list[Outage] = []
    for outage in sorted(outages, key=lambda outage: outage.start):
        recent = [each for each in recent if outage.start - each.start <= _TOGETHER]
        if not any(each.join(outage) for each in recent):
            done.append(outage)
            recent.append(outage)
    return done
