"""A problem in words, the same on MQTT, on the page, in a message and on the command line."""

from typing import Any

from gateway.alarms.problems.problem import OFFLINE, Condition, Problem
from gateway.notation import utc_iso
from gateway.translation.phrases import problems as phrases
from gateway.translation.text import Text
from gateway.translation.translator import Translator


def what(condition: Condition) -> Text:
    """Like "High temperature (EH)"."""
    return phrases.WITH_CODE(what=condition.text, code=condition.code) if condition.code else condition.text


def headline(problem: Problem) -> Text:
    """Like "Freezer: High temperature (EH)"."""
    if problem.condition.key == OFFLINE:
        return phrases.ROOM_IS_OFFLINE(room=problem.room)
    return (
        phrases.IN_ROOM(room=problem.room, what=what(problem.condition)) if problem.device else problem.condition.text
    )


def event_message(problem: Problem) -> Text:
    """Of its beginning while it stands, and else of its end."""
    if problem.reason in ("removed", "ignored"):
        phrase = phrases.EVENT_REMOVED if problem.reason == "removed" else phrases.EVENT_IGNORED
    elif problem.condition.key == OFFLINE:
        return headline(problem) if problem.is_active else phrases.ROOM_IS_BACK(room=problem.room)
    else:
        phrase = phrases.EVENT_RAISED if problem.is_active else phrases.EVENT_CLEARED
    return phrase(room=problem.room, what=what(problem.condition))


def fix(condition: Condition, translator: Translator) -> str:
    found = (translator.fix(text) for text in (condition.cause, condition.text, phrases.ANY_ALARM()) if text)
    return next(filter(None, found))


def as_json(problem: Problem, translator: Translator) -> dict[str, Any]:
    """An entry of `bridge/problems`."""
    condition = problem.condition
    answer = problem.acknowledged
    return {
        "device": problem.device,
        "key": condition.key,
        "code": condition.code,
        "level": condition.level,
        "since": utc_iso(problem.since),
        "message": translator.say(headline(problem)),
        **details(problem),
        **({"id": problem.event_id} if problem.is_alarm else {}),
        "fix": fix(condition, translator),
        "acknowledged": answer and {"by": answer.by, "time": utc_iso(answer.time), "note": answer.note},
    }


def details(problem: Problem) -> dict[str, Any]:
    """The keys that an entry of `bridge/problems` shares with the alarm's events."""
    condition = problem.condition
    optional = {name: value for name in ("point", "register", "bit") if (value := getattr(condition, name)) is not None}
    return optional | {"matter": problem.matter, "emergency": condition.is_emergency}
