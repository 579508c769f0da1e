"""Finds what the records show of why a measurement left its limits, and of who changed those."""

from collections.abc import Iterator
from typing import NamedTuple

from gateway.records.report.excursions import JUST_BEFORE, Deviation, Judgement
from gateway.records.report.period import ROUNDING
from gateway.records.report.room import LimitChange
from gateway.records.report.spans import Span, overlapping
from gateway.records.report.timeline import TimeOutside
from gateway.records.report.wording import alarm_cause, config_edit_text, limit_change_text, with_note
from gateway.records.store.notes import Note
from gateway.translation.translator import Translator

_SETPOINT_BEFORE = 3 * 3600  # A room may take so long to follow its setpoint out of its limits.
_LIMIT_FOLLOWS_WITHIN = 5  # A limit changes within so many seconds of what moved it.
_LIMIT_FOLLOWS_A_START_WITHIN = 120
_ROOM_ARRIVES_WITHIN = 12 * 3600  # A stricter limit follows its setpoint only once the room is inside it.
_DOOR_SHARE = 0.1  # A door is a cause if it was open for more than this share of the excursion's length.


class Author(NamedTuple):
    """Says who changed a limit."""

    name: str  # A change at the keypad or in the config file has no name.
    how: str  # These are words like "approved by Anna".


def causes_of(judgement: Judgement, deviation: Deviation) -> list[str]:
    """Returns the likely causes as sentences, each once. Every form of the report shows these."""
    room = judgement.room
    outside = deviation.outside
    translator = room.source.translator
    pauses = [note for note, stop in room.presence.pauses if outside.span.overlaps(note.time, stop)]
    found = [_paused(translator, pause) for pause in pauses if pause.time <= outside.start]
    changes = _tightenings_before(judgement, outside)
    for change in changes:
        text = limit_change_text(translator, change.old, change.new, judgement.statistics.series.unit)
        author = author_of(judgement, change)
        found.append(translator._("{what}, {how}", what=text, how=author.how) if author else text)
        moved_at = change.new.time
        found += _setpoint_changes(judgement, moved_at - _LIMIT_FOLLOWS_WITHIN, moved_at + _LIMIT_FOLLOWS_WITHIN)
    # If the room stayed within the limits that it had before, their change is the whole cause.
    if not changes or changes[0].old.side(outside.peak) == outside.side:
        found += _causes_in_the_room(judgement, outside)
    found += (alarm_cause(room.source, room.room, alarm) for alarm in deviation.alarms if not alarm.is_of_own_limits)
    # A pause that began after the room had left its limits is not why it did, so it comes last.
    found += [_paused(translator, pause) for pause in pauses if pause.time > outside.start]
    return list(dict.fromkeys(found))


def author_of(judgement: Judgement, change: LimitChange) -> Author | None:
    """Returns None if the records do not say who changed a limit, as with the night offset, which nobody does."""
    moment = change.new.time
    since: float = moment - _LIMIT_FOLLOWS_WITHIN
    # A change that is made while the gateway is off takes effect when the records begin again.
    around = Span(moment, moment).widened(_LIMIT_FOLLOWS_A_START_WITHIN)
    for span in overlapping(judgement.timeline.unrecorded, *around):
        if span.stop <= around.stop:
            since = min(since, span.start - _LIMIT_FOLLOWS_WITHIN)
    notes = judgement.room.settings_between(max(since, change.old.time - ROUNDING), moment + _LIMIT_FOLLOWS_WITHIN)
    found = [note for note in notes if _can_move(judgement, note, change)]
    if not found and _is_late_narrowing(judgement, change):
        since = max(moment - _ROOM_ARRIVES_WITHIN, change.old.time + _LIMIT_FOLLOWS_WITHIN)
        found = _setpoint_notes(judgement, since, moment)
    # Of several, the last one before the change has made it. Its time is rounded.
    before = [note for note in found if note.time <= moment + ROUNDING]
    note = before[-1] if before else next(iter(found), None)
    return _author(judgement.room.source.translator, note) if note else None


def _can_move(judgement: Judgement, note: Note, change: LimitChange) -> bool:
    source = judgement.room.source
    key = judgement.statistics.series.key
    if not (change.old.of_gateway or change.new.of_gateway):
        return note.key in source.alarm_limit_keys.get(key, ())
    if note.kind == "limits_edited":
        return note.time > change.new.time - _LIMIT_FOLLOWS_A_START_WITHIN
    return note.kind == "approval" or note.key in source.regulation_keys.get(key, ())


def _is_late_narrowing(judgement: Judgement, change: LimitChange) -> bool:
    """Returns True for a stricter limit, unless it is only back where it was, as at the end of a night."""
    earlier = judgement.timeline.history.at(change.old.time - ROUNDING)
    is_back = earlier is not None and earlier.bounds == change.new.bounds
    return change.new.of_gateway and (change.tightens(1) or change.tightens(-1)) and not is_back


def _author(translator: Translator, note: Note) -> Author:
    if note.kind == "approval":
        return Author(note.by, translator._("approved by {name}", name=note.by))
    if note.kind == "limits_edited":
        return Author(note.by, config_edit_text(translator, note))
    if note.kind == "change":
        return Author("", translator._("at the keypad"))
    name = translator.format_field(note.text["args"].get("by", ""), "")
    return Author(name, translator._("by {name}", name=name) if name else translator._("through the gateway"))


def _tightenings_before(judgement: Judgement, outside: TimeOutside) -> list[LimitChange]:
    """Returns the changes that tightened the broken limit since the record before was judged."""
    room = judgement.room
    before = outside.limits_before
    since = before.time + ROUNDING if before else outside.start - room.source.interval
    changes = room.limit_changes(judgement.statistics, since, outside.limits.time + ROUNDING)
    return [change for change in changes if change.tightens(outside.side)]


def _setpoint_notes(judgement: Judgement, start: float, stop: float) -> list[Note]:
    key = judgement.room.setpoint_key(judgement.statistics.series)
    return [note for note in judgement.room.settings_between(start, stop) if note.key == key]


def _setpoint_changes(judgement: Judgement, start: float, stop: float) -> list[str]:
    room = judgement.room
    return [room.source.say(room.room, note) for note in _setpoint_notes(judgement, start, stop)]


def _causes_in_the_room(judgement: Judgement, outside: TimeOutside) -> Iterator[str]:
    room = judgement.room
    translator = room.source.translator
    if gap := judgement.timeline.gap_before(outside.start):
        yield translator._("After {seconds:duration} without a reading", seconds=gap.seconds)
    yield from _setpoint_changes(judgement, outside.start - _SETPOINT_BEFORE, outside.start + room.source.interval)
    if outside.side > 0:
        yield from _causes_of_warmth(judgement, outside)
    if longest := max((phase.seconds for phase in room.phases("nonstop", outside.start, outside.stop)), default=0):
        yield translator._("Compressor ran {seconds:duration} without a break", seconds=longest)


def _causes_of_warmth(judgement: Judgement, outside: TimeOutside) -> Iterator[str]:
    room = judgement.room
    translator = room.source.translator
    before = outside.start - JUST_BEFORE
    if standby := room.phases("standby", before, outside.stop):
        yield translator._("In stand-by for {seconds:duration}", seconds=sum(phase.seconds for phase in standby))
    # An opening after the room had left its limits is not why it did, and a short one explains only a short rise.
    doors = room.phases("door", before, outside.start + room.source.interval)
    seconds = sum(phase.seconds for phase in doors)
    if seconds > min(_DOOR_SHARE * outside.seconds, JUST_BEFORE):
        yield translator._("Door open for {seconds:duration}", seconds=seconds)
    if defrost := judgement.defrost_before(outside):
        yield translator._("Began with a defrost of {seconds:duration}", seconds=defrost.seconds)


def _paused(translator: Translator, pause: Note) -> str:
    if pause.out_of_use:
        return with_note(translator, translator._("Put out of use by {name}", name=pause.by), pause.note)
    return with_note(translator, translator._("Paused by {name}", name=pause.by), pause.note)
