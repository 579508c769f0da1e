"""The payload of `<device>/event`."""

from typing import Any

from gateway.alarms.problems.problem import ProblemChange
from gateway.alarms.problems.wording import details, event_message
from gateway.notation import utc_iso
from gateway.translation.translator import Translator


def event_of(change: ProblemChange, translator: Translator, *, is_paused: bool) -> dict[str, Any]:
    problem = change.problem
    assert problem
    return {
        "id": change.event_id,
        "time": utc_iso(problem.ended or problem.since),
        "key": problem.condition.key,
        "code": problem.condition.code,
        "active": problem.is_active,
        "message": translator.say(event_message(problem)),
        **details(problem),
        "paused": is_paused,
        **({} if problem.is_active else {"reason": problem.reason}),
    }
