"""A problem as JSON, for the database and for the page's process."""

from typing import Any

from gateway.alarms.problems.problem import ALARMS_UNREAD, OFFLINE, SWAPPED, Acknowledgement, Condition, Problem
from gateway.translation.phrases import common
from gateway.translation.phrases import problems as phrases
from gateway.translation.text import Text


def as_stored(problem: Problem) -> dict[str, Any]:
    """What has its default is left out."""
    return _fields(problem) | {"condition": _fields(problem.condition)}


def from_stored(stored: dict[str, Any]) -> Problem:
    if "fault" in stored:
        return _from_format_3(stored)
    problem = Problem(**stored)._replace(condition=Condition(**stored["condition"]))
    return problem._replace(acknowledged=problem.acknowledged and Acknowledgement(*problem.acknowledged))


def _fields(each: Problem | Condition) -> dict[str, Any]:
    defaults = each._field_defaults
    return {name: value for name, value in each._asdict().items() if name not in defaults or value != defaults[name]}


def _from_format_3(stored: dict[str, Any]) -> Problem:
    """It held the English name. The controller's first reading replaces that with the profile's id."""
    fault, text = stored["fault"], _text_of_format_3(stored["fault"])
    kept = {name: fault[name] for name in ("level", "code", "register", "bit") if name in fault}
    condition, since = Condition(fault["key"], text, **kept), stored["since"]
    return Problem(stored["device"], stored["room"], condition, since, since, stored.get("event_id", 0))


def _text_of_format_3(fault: dict[str, Any]) -> Text:
    if fault.get("bit") is not None:
        return phrases.UNKNOWN_ALARM(register=fault["register"], bit=fault["bit"])
    own = {OFFLINE: phrases.OFFLINE, ALARMS_UNREAD: phrases.ALARMS_UNREAD, SWAPPED: phrases.SWAPPED}
    return own[fault["key"]]() if fault["key"] in own else common.TERM(english=fault.get("title") or fault["name"])
