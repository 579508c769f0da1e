"""The payload of `<device>/event`."""

from typing import Any

from gateway.problems.problem import Change
from gateway.problems.wording import details, event_message
from gateway.support.text import utc_iso
from gateway.words.reader import Reader


def event_of(change: Change, reader: Reader, *, is_paused: bool) -> dict[str, Any]:
    problem = change.problem
    assert problem
    return {
        "id": change.event_id,
        "time": utc_iso(problem.ended or problem.since),
        "key": problem.condition.key,
        "code": problem.condition.code,
        "active": problem.stands,
        "message": reader.say(event_message(problem)),
        **details(problem),
        "paused": is_paused,
        **({} if problem.stands else {"reason": problem.reason}),
    }
