"""The stored form of problems and pauses. It is declared apart from `Problem`, whose fields are then free to change."""

from typing import NamedTuple, NotRequired, TypedDict, cast

from gateway.alarms.problems.problem import (
    ALARMS_UNREAD,
    OFFLINE,
    SWAPPED,
    Acknowledgement,
    Condition,
    Level,
    Pause,
    Problem,
    Reason,
)
from gateway.serialization.state import Seconds, StateKind, StoredText, Timestamp
from gateway.translation.phrases import common
from gateway.translation.phrases import problems as phrases
from gateway.translation.text import Text


class StoredCondition(TypedDict):
    key: str
    text: StoredText
    level: NotRequired[Level]
    code: NotRequired[str | None]
    cause: NotRequired[StoredText | None]
    measurement: NotRequired[str | None]
    matter: NotRequired[str | None]
    is_emergency: NotRequired[bool]
    quiet_for: NotRequired[Seconds]
    point: NotRequired[str | None]
    part: NotRequired[str | None]
    register: NotRequired[int | None]
    bit: NotRequired[int | None]


class StoredAcknowledgement(NamedTuple):
    by: str
    time: Timestamp
    note: str | None


class StoredProblem(TypedDict):
    device: str | None
    room: str
    condition: StoredCondition
    since: Timestamp
    unanswered_since: Timestamp
    event_id: NotRequired[int]
    is_muted: NotRequired[bool]
    acknowledged: NotRequired[StoredAcknowledgement | None]
    ended: NotRequired[Timestamp | None]
    reason: NotRequired[Reason | None]
    ended_in_pause: NotRequired[bool]
    occurrences: NotRequired[int]
    acknowledgements: NotRequired[int]
    pauses_ended: NotRequired[int]
    returns: NotRequired[int]
    longest_absence: NotRequired[Seconds]


class StoredPause(NamedTuple):
    by: str
    time: Timestamp
    note: str | None
    seconds: Seconds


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
    """A problem as database format 3 stored it. The row keeps this shape until its problem next changes."""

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
    acknowledged = None
    if given := problem.acknowledged:
        acknowledged = StoredAcknowledgement(by=given.by, time=given.time, note=given.note)
    return StoredProblem(
        device=problem.device,
        room=problem.room,
        condition=_store_condition(problem.condition),
        since=problem.since,
        unanswered_since=problem.unanswered_since,
        event_id=problem.event_id,
        is_muted=problem.is_muted,
        acknowledged=acknowledged,
        ended=problem.ended,
        reason=problem.reason,
        ended_in_pause=problem.ended_in_pause,
        occurrences=problem.occurrences,
        acknowledgements=problem.acknowledgements,
        pauses_ended=problem.pauses_ended,
        returns=problem.returns,
        longest_absence=problem.longest_absence,
    )


def load_problem(stored: StoredProblem | Format3Problem) -> Problem:
    if "fault" in stored:
        return _load_format_3(cast(Format3Problem, stored))
    acknowledged = None
    if given := stored.get("acknowledged"):
        acknowledged = Acknowledgement(by=given.by, time=given.time, note=given.note)
    return Problem(
        device=stored["device"],
        room=stored["room"],
        condition=_load_condition(stored["condition"]),
        since=stored["since"],
        unanswered_since=stored["unanswered_since"],
        event_id=stored.get("event_id", 0),
        is_muted=stored.get("is_muted", False),
        acknowledged=acknowledged,
        ended=stored.get("ended"),
        reason=stored.get("reason"),
        ended_in_pause=stored.get("ended_in_pause", False),
        occurrences=stored.get("occurrences", 1),
        acknowledgements=stored.get("acknowledgements", 0),
        pauses_ended=stored.get("pauses_ended", 0),
        returns=stored.get("returns", 0),
        longest_absence=stored.get("longest_absence", 0),
    )


def store_pause(pause: Pause) -> StoredPause:
    return StoredPause(by=pause.by, time=pause.time, note=pause.note, seconds=pause.seconds)


def load_pause(stored: StoredPause) -> Pause:
    return Pause(by=stored.by, time=stored.time, note=stored.note, seconds=stored.seconds)


def _store_condition(condition: Condition) -> StoredCondition:
    return StoredCondition(
        key=condition.key,
        text=condition.text,
        level=condition.level,
        code=condition.code,
        cause=condition.cause,
        measurement=condition.measurement,
        matter=condition.matter,
        is_emergency=condition.is_emergency,
        quiet_for=condition.quiet_for,
        point=condition.point,
        part=condition.part,
        register=condition.register,
        bit=condition.bit,
    )


def _load_condition(stored: StoredCondition) -> Condition:
    return Condition(
        key=stored["key"],
        text=stored["text"],
        level=stored.get("level", "alarm"),
        code=stored.get("code"),
        cause=stored.get("cause"),
        measurement=stored.get("measurement"),
        matter=stored.get("matter"),
        is_emergency=stored.get("is_emergency", False),
        quiet_for=stored.get("quiet_for", 0),
        point=stored.get("point"),
        part=stored.get("part"),
        register=stored.get("register"),
        bit=stored.get("bit"),
    )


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
