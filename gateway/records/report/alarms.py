"""Puts alarms with their acknowledgements, and pauses, together from the notes of their beginnings and ends."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from gateway.config.guard_keys import COLD, WARM
from gateway.records.report.spans import Span
from gateway.records.store.notes import Note


@dataclass(eq=False)
class RecordedAlarm:
    """One alarm from its raising to its end."""

    first: Note  # This is the note of its raising, or of its end if it was raised before the records began.
    raised: float | None
    ended: float | None = None  # An alarm that is still active has no end.
    reason: str = ""
    acknowledgements: list[Note] = field(default_factory=list)  # A note that a person adds later counts as one too.

    @property
    def is_of_own_limits(self) -> bool:
        """Returns True if the gateway raised the alarm for a measurement beyond its limits."""
        return self.rule in (WARM, COLD)

    @property
    def rule(self) -> str:
        """Returns the alarm's key, without the measurement that it may name."""
        return self.first.key.partition("/")[0]

    @property
    def span(self) -> Span:
        """Returns the time in which the alarm was active, even if a clock put its end before its beginning."""
        ended = math.inf if self.ended is None else self.ended
        return Span(min(self.first.time, ended), max(self.first.time, ended))

    def overlaps(self, start: float, stop: float) -> bool:
        """Returns True if the alarm was active in that time, if only for a moment."""
        begins, ends = self.span
        return begins < stop and ends >= start

    def seconds(self, now: float) -> float | None:
        """Returns the alarm's duration, so far if it is still active, or None if that is not known."""
        until = now if self.ended is None else self.ended
        return None if self.raised is None or until < self.raised else until - self.raised


class RecordedPause(NamedTuple):
    """One pause of a room's alarms: the note that began it, and its end. That is infinite while it is not known."""

    note: Note
    stop: float


def times_out_of_use(pauses: Iterable[RecordedPause]) -> list[Span]:
    """Returns the start and the end of each pause in which the room was out of use."""
    return [Span(note.time, stop) for note, stop in pauses if note.out_of_use]


def alarms_in(notes: Iterable[Note]) -> list[RecordedAlarm]:
    """Returns the alarms in one device's notes, which must be in their order."""
    alarms: list[RecordedAlarm] = []
    by_id: dict[int, RecordedAlarm] = {}
    latest: dict[str, RecordedAlarm] = {}
    for note in notes:
        alarm = latest.get(note.key)
        is_active = alarm is not None and alarm.ended is None
        if note.kind in ("raised", "cleared") and not is_active:
            alarm = RecordedAlarm(note, note.time if note.kind == "raised" else None)
            alarms.append(alarm)
            latest[note.key] = alarm
            by_id[note.alarm] = alarm
        if alarm and note.kind == "cleared":
            alarm.ended = note.time
            alarm.reason = note.reason or "cleared"
        elif note.kind == "acknowledgement":
            if note.alarm and note.alarm in by_id:
                by_id[note.alarm].acknowledgements.append(note)
            elif alarm and not alarm.first.alarm:  # An alarm that an earlier release raised has no id in the records.
                alarm.acknowledgements.append(note)
    return alarms


def pauses_in(notes: Iterable[Note]) -> list[RecordedPause]:
    """Returns the pauses in one device's notes of pauses.

    A pause ends when its time is up, or with the next note. One that is only given again goes on.
    """
    pauses: list[RecordedPause] = []
    for note in notes:
        if pauses and pauses[-1].stop > note.time:
            first = pauses[-1].note
            has_another_reason = first.note and note.note and first.note != note.note
            is_timed = note.seconds and not (note.out_of_use or first.out_of_use)
            if is_timed and note.by == first.by and not has_another_reason:
                pauses[-1] = RecordedPause(first._replace(note=first.note or note.note), note.time + note.seconds)
                continue
            pauses[-1] = pauses[-1]._replace(stop=note.time)
        if note.seconds:
            pauses.append(RecordedPause(note, math.inf if note.out_of_use else note.time + note.seconds))
    return pauses
