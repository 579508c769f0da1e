"""The stored form of problems and pauses. It is declared apart from `Problem`, whose fields are then free to change."""

from collections.abc import Mapping
from typing import NamedTuple, NotRequired, TypedDict, TypeVar, cast

from gateway.alarms.problems.problem import (
    OFFLINE,
    SWAPPED,
    Acknowledgement,
    Condition,
    Level,
    Pause,
    Problem,
    RaisingLimit,
    Reason,
    Side,
)
from gateway.device.alarms import ALARMS_UNREAD
from gateway.serialization.state import Seconds, StateKind, StoredText, Timestamp
from gateway.translation.phrases import common
from gateway.translation.phrases import problems as phrases
from gateway.translation.text import Text

T = TypeVar("T", bound=Mapping[str, object])


class StoredCondition(TypedDict):
    key: str
    text: StoredText
    level: NotRequired[Level]
    code: NotRequired[str | None]
    cause: NotRequired[StoredText | None]
    measurement: NotRequired[str | None]
    matter: NotRequired[str | None]
    is_emergency: NotRequired[bool]
    is_quiet: NotRequired[bool]
    quiet_for: NotRequired[Seconds]  # This is the condition's `send_after`.
    point: NotRequired[str | None]
    part: NotRequired[str | None]
    register: NotRequired[int | None]
    bit: NotRequired[int | None]


class StoredAcknowledgement(NamedTuple):
    by: str
    time: Timestamp
    note: str | None


class StoredLimit(NamedTuple):
    side: Side
    value: float


class StoredProblem(TypedDict):
    device: str | None
    room: str
    condition: StoredCondition
    since: Timestamp
    unanswered_since: Timestamp
    event_id: NotRequired[int]
    is_muted: NotRequired[bool]
    acknowledged: NotRequired[StoredAcknowledgement | None]
    snooze_for: NotRequired[Seconds | None]
    last_acknowledged_at: NotRequired[Timestamp | None]  # This is left out while `acknowledged` has that time.
    ended: NotRequired[Timestamp | None]
    reason: NotRequired[Reason | None]
    ended_in_pause: NotRequired[bool]
    occurrences: NotRequired[int]
    acknowledgements: NotRequired[int]
    pauses_ended: NotRequired[int]
    returns: NotRequired[int]
    longest_absence: NotRequired[Seconds]
    limit: NotRequired[StoredLimit | None]
    other_notes: NotRequired[list[StoredAcknowledgement]]


# A row leaves out the fields that have these values, so the values are part of the format.
_CONDITION_DEFAULTS: Mapping[str, object] = {
    "level": "alarm",
    "code": None,
    "cause": None,
    "measurement": None,
    "matter": None,
    "is_emergency": False,
    "is_quiet": False,
    "quiet_for": 0,
    "point": None,
    "part": None,
    "register": None,
    "bit": None,
}
_PROBLEM_DEFAULTS: Mapping[str, object] = {
    "event_id": 0,
    "is_muted": False,
    "acknowledged": None,
    "snooze_for": None,
    "last_acknowledged_at": None,
    "ended": None,
    "reason": None,
    "ended_in_pause": False,
    "occurrences": 1,
    "acknowledgements": 0,
    "pauses_ended": 0,
    "returns": 0,
    "longest_absence": 0,
    "limit": None,
    "other_notes": [],
}


class StoredPause(NamedTuple):
    by: str
    time: Timestamp
    note: str | None
    seconds: Seconds
    is_out_of_use: bool = False
    went_off: bool = False
    running_since: Timestamp | None = None


class Format3Fault(TypedDict):
    """A condition as database format 3 stored it."""

    key: str
    name: str
    level: NotRequired[Level]
    code: NotRequired[str | None]
    register: NotRequired[int | None]
    bit: NotRequired[int | None]
    title: NotRequired[str | None]


class Format3Problem(TypedDict):
    """A problem as database format 3 stored it. The list rewrites the row when it loads it."""

    device: str | None
    name: str
    room: str
    fault: Format3Fault
    since: Timestamp
    event_id: NotRequired[int]


def _has_id(stored: StoredProblem | Format3Problem, name: str) -> bool:
    """Checks that a row is named by its problem's id, since the list would never replace or delete any other."""
    return "fault" in stored or load_problem(stored).id == name


# Problems are named by their id, and pauses by their device's topic level.
PROBLEMS = StateKind[StoredProblem | Format3Problem]("problems", StoredProblem | Format3Problem, _has_id)
PAUSES = StateKind[StoredPause]("pauses", StoredPause)


def store_problem(problem: Problem) -> StoredProblem:
    acknowledged = _store_answer(problem.acknowledged) if problem.acknowledged else None
    stored = StoredProblem(
        device=problem.device,
        room=problem.room,
        condition=_store_condition(problem.condition),
        since=problem.since,
        unanswered_since=problem.unanswered_since,
        event_id=problem.event_id,
        is_muted=problem.is_muted,
        acknowledged=acknowledged,
        snooze_for=problem.snooze_for,
        last_acknowledged_at=None if acknowledged else problem.last_acknowledged_at,
        ended=problem.ended,
        reason=problem.reason,
        ended_in_pause=problem.ended_in_pause,
        occurrences=problem.occurrences,
        acknowledgements=problem.acknowledgements,
        pauses_ended=problem.pauses_ended,
        returns=problem.returns,
        longest_absence=problem.longest_absence,
        limit=problem.limit and StoredLimit(side=problem.limit.side, value=problem.limit.value),
        other_notes=[_store_answer(note) for note in problem.other_notes],
    )
    return _without_defaults(stored, _PROBLEM_DEFAULTS)


def load_problem(stored: StoredProblem | Format3Problem) -> Problem:
    if "fault" in stored:
        return _load_format_3(cast(Format3Problem, stored))
    stored = _with_defaults(stored, _PROBLEM_DEFAULTS)
    acknowledged = _load_answer(stored["acknowledged"]) if stored["acknowledged"] else None
    return Problem(
        device=stored["device"],
        room=stored["room"],
        condition=_load_condition(stored["condition"]),
        since=stored["since"],
        unanswered_since=stored["unanswered_since"],
        event_id=stored["event_id"],
        is_muted=stored["is_muted"],
        acknowledged=acknowledged,
        snooze_for=stored["snooze_for"],
        last_acknowledged_at=stored["last_acknowledged_at"] or (acknowledged.time if acknowledged else None),
        ended=stored["ended"],
        reason=stored["reason"],
        ended_in_pause=stored["ended_in_pause"],
        occurrences=stored["occurrences"],
        acknowledgements=stored["acknowledgements"],
        pauses_ended=stored["pauses_ended"],
        returns=stored["returns"],
        longest_absence=stored["longest_absence"],
        limit=stored["limit"] and RaisingLimit(side=stored["limit"].side, value=stored["limit"].value),
        other_notes=tuple(_load_answer(note) for note in stored["other_notes"]),
    )


def _store_answer(given: Acknowledgement) -> StoredAcknowledgement:
    return StoredAcknowledgement(by=given.by, time=given.time, note=given.note)


def _load_answer(stored: StoredAcknowledgement) -> Acknowledgement:
    return Acknowledgement(by=stored.by, time=stored.time, note=stored.note)


def store_pause(pause: Pause) -> StoredPause:
    return StoredPause(
        by=pause.by,
        time=pause.time,
        note=pause.note,
        seconds=pause.seconds,
        is_out_of_use=pause.is_out_of_use,
        went_off=pause.went_off,
        running_since=pause.running_since,
    )


def load_pause(stored: StoredPause) -> Pause:
    return Pause(
        by=stored.by,
        time=stored.time,
        note=stored.note,
        seconds=stored.seconds,
        is_out_of_use=stored.is_out_of_use,
        went_off=stored.went_off,
        running_since=stored.running_since,
    )


def _store_condition(condition: Condition) -> StoredCondition:
    stored = StoredCondition(
        key=condition.key,
        text=condition.text,
        level=condition.level,
        code=condition.code,
        cause=condition.cause,
        measurement=condition.measurement,
        matter=condition.matter,
        is_emergency=condition.is_emergency,
        is_quiet=condition.is_quiet,
        quiet_for=condition.send_after,
        point=condition.point,
        part=condition.part,
        register=condition.register,
        bit=condition.bit,
    )
    return _without_defaults(stored, _CONDITION_DEFAULTS)


def _load_condition(stored: StoredCondition) -> Condition:
    stored = _with_defaults(stored, _CONDITION_DEFAULTS)
    return Condition(
        key=stored["key"],
        text=stored["text"],
        level=stored["level"],
        code=stored["code"],
        cause=stored["cause"],
        measurement=stored["measurement"],
        matter=stored["matter"],
        is_emergency=stored["is_emergency"],
        is_quiet=stored["is_quiet"],
        send_after=stored["quiet_for"],
        point=stored["point"],
        part=stored["part"],
        register=stored["register"],
        bit=stored["bit"],
    )


def _without_defaults(stored: T, defaults: Mapping[str, object]) -> T:
    return cast(T, {name: value for name, value in stored.items() if name not in defaults or value != defaults[name]})


def _with_defaults(stored: T, defaults: Mapping[str, object]) -> T:
    return cast(T, {**defaults, **stored})


def _load_format_3(stored: Format3Problem) -> Problem:
    fault = stored["fault"]
    condition = Condition(
        key=fault["key"],
        text=_text_of_format_3(fault),
        level=fault.get("level", "alarm"),
        code=fault.get("code"),
        register=fault.get("register"),
        bit=fault.get("bit"),
    )
    since = stored["since"]
    return Problem(stored["device"], stored["room"], condition, since, since, stored.get("event_id", 0))


def _text_of_format_3(fault: Format3Fault) -> Text:
    """Makes a text of the English name that format 3 held. The first reading replaces it with the profile's id."""
    if fault.get("bit") is not None:
        return phrases.UNKNOWN_ALARM(register=fault.get("register"), bit=fault["bit"])
    own = {OFFLINE: phrases.OFFLINE, ALARMS_UNREAD: phrases.ALARMS_UNREAD, SWAPPED: phrases.SWAPPED}
    if fault["key"] in own:
        return own[fault["key"]]()
    return common.TERM(english=fault.get("title") or fault["name"])
