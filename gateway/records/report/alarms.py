"""Alarms from raised to ended with people's answers, and pauses from start to end, put together from the notes."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from gateway.records.store.notes import Note


@dataclass(eq=False)
class RecordedAlarm:
    first: Note  # its raising; or its end, if it was raised before the records began
    raised: float | None
    ended: float | None = None  # None: it still stands
    reason: str = ""
    answers: list[Note] = field(default_factory=list)  # acknowledgements and later notes

    @property
    def is_of_own_limits(self) -> bool:
        """The gateway raised it for a measurement beyond its limits."""
        return self.first.key.partition("/")[0] in ("warm_too_long", "cold_too_long")

    def overlaps(self, start: float, stop: float) -> bool:
        """A clock that was set back can put its end before its beginning."""
        begins, ends = sorted((self.first.time, math.inf if self.ended is None else self.ended))
        return begins < stop and ends >= start

    def seconds(self, now: float) -> float | None:
        """So far, if it still stands."""
        until = now if self.ended is None else self.ended
        return None if self.raised is None or until < self.raised else until - self.raised


class RecordedPause(NamedTuple):
    note: Note
    stop: float


def alarms_in(notes: Iterable[Note]) -> list[RecordedAlarm]:
    """The notes are one device's, in order."""
    alarms: list[RecordedAlarm] = []
    by_id: dict[int, RecordedAlarm] = {}
    latest: dict[str, RecordedAlarm] = {}
    for note in notes:
        alarm = latest.get(note.key)
        is_active = alarm is not None and alarm.ended is None
        if note.kind in ("raised", "cleared") and not is_active:
            alarms.append(alarm := RecordedAlarm(note, note.time if note.kind == "raised" else None))
            latest[note.key] = alarm
            by_id[note.alarm] = alarm
        if alarm and note.kind == "cleared":
            alarm.ended = note.time
            alarm.reason = note.reason or "cleared"
        elif note.kind == "acknowledgement":
            # An alarm that an earlier release raised has no id in the records.
            without_id = alarm if alarm and not alarm.first.alarm else None
            if answered := (note.alarm and by_id.get(note.alarm)) or without_id:
                answered.answers.append(note)
    return alarms


def pauses_in(notes: Iterable[Note]) -> list[RecordedPause]:
    """A pause ends when its time is up, or with the next note of a pause. One that is only given again goes on."""
    pauses: list[RecordedPause] = []
    for note in notes:
        if pauses and pauses[-1].stop > note.time:
            first = pauses[-1].note
            if note.seconds and note.by == first.by and len({note.note, first.note} - {""}) < 2:
                pauses[-1] = RecordedPause(first._replace(note=first.note or note.note), note.time + note.seconds)
                continue
            pauses[-1] = pauses[-1]._replace(stop=note.time)
        if note.seconds:
            pauses.append(RecordedPause(note, note.time + note.seconds))
    return pauses
