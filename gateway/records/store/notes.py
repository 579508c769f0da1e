"""Notes: what happened at one moment. A note holds a text's id and arguments, and is worded when it is read."""

import json
import re
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from gateway.notation import parse_duration
from gateway.translation.phrases import common, problems
from gateway.translation.phrases import records as phrases
from gateway.translation.text import Text
from gateway.translation.translator import spell_choice

Kind = Literal["raised", "cleared", "acknowledgement", "pause", "write", "change", "clock", "damage"]
COLUMNS = "time, device, kind, key, code, text, details"

_NO_TEXT = common.VERBATIM(words="")
# The sentences that database formats 2 and 3 hold.
_OLD_WRITE = re.compile(r"\w+ from (.+?) to (.+?), by (.+?)(?: \((rejected|not confirmed)\))?")
_OLD_CHANGE = re.compile(r"(.+) from (.+?) to (.+?)(, at some time while it was not being read)?")
_OLD_CLOCK = re.compile(r"the gateway's clock jumped (ahead|back) by ((?: ?\d+ (?:y|d|h|min|s))+)")
_OLD_UNKNOWN_ALARM = re.compile(r"Unknown alarm in register (\d+), bit (\d+)")
_OLD_QUANTITY = re.compile(r"(-?\d+(?:\.\d+)?)(?: (.+))?")


class Note(NamedTuple):
    time: float
    device: str  # "" for the gateway itself
    kind: Kind
    key: str = ""
    code: str = ""
    text: Text = _NO_TEXT
    alarm: int = 0  # the id of the alarm that it is about
    point: str = ""  # the measurement that an alarm is about
    reason: str = ""  # why an alarm ended
    by: str = ""
    note: str = ""  # a person's own words
    seconds: float = 0  # of a pause; 0 ends one
    lost: Sequence[float] = ()  # of damage: from when to when records may be missing

    def as_row(self) -> tuple[Any, ...]:
        details = {name: value for name, value in list(self._asdict().items())[5:] if value and value != _NO_TEXT}
        return *self[:5], "", json.dumps(details)

    @classmethod
    def from_row(cls, row: tuple[Any, ...]) -> "Note":
        time, device, kind, key, code, sentence, details = row
        known = {name: value for name, value in json.loads(details).items() if name in cls._fields}
        note = cls(time, device, kind, key, code, **known)
        return note._replace(text=_old_text(note, sentence)) if sentence else note


def source_text(source: str) -> Text:
    """Who asked for a write, from the name that the log gives them."""
    if match := re.fullmatch(r"(page|command line) \((.*)\)", source):
        return (phrases.BY_PAGE if match[1] == "page" else phrases.BY_COMMAND_LINE)(name=match[2])
    return common.VERBATIM(words=source)


def _old_text(note: Note, sentence: str) -> Text:
    """So that it can be translated too. What has no known form stays in English."""
    if match := _OLD_UNKNOWN_ALARM.fullmatch(sentence):
        return problems.UNKNOWN_ALARM(register=int(match[1]), bit=int(match[2]))
    if note.kind in ("raised", "cleared"):
        return common.TERM(english=sentence)
    if note.kind == "write" and (match := _OLD_WRITE.fullmatch(sentence)):
        phrase = {None: phrases.WRITTEN, "rejected": phrases.REJECTED}.get(match[4], phrases.NOT_WRITTEN)
        return phrase(what=None, old=_old_value(match[1]), new=_old_value(match[2]), by=source_text(match[3]))
    if note.kind == "change" and (match := _OLD_CHANGE.fullmatch(sentence)):
        phrase = phrases.CHANGED_UNSEEN if match[4] else phrases.CHANGED
        return phrase(what=common.TERM(english=match[1]), old=_old_value(match[2]), new=_old_value(match[3]))
    if note.kind == "clock" and (match := _OLD_CLOCK.fullmatch(sentence)):
        seconds = sum(map(parse_duration, re.findall(r"\d+ [a-z]+", match[2])))
        return (phrases.CLOCK_AHEAD if match[1] == "ahead" else phrases.CLOCK_BACK)(seconds=seconds)
    return common.VERBATIM(words=sentence)


def _old_value(label: str) -> Text:
    if match := _OLD_QUANTITY.fullmatch(label):
        return common.QUANTITY(value=match[1], unit=match[2]) if match[2] else common.NUMBER(value=match[1])
    known = {"ON": common.ON, "OFF": common.OFF, "unknown": phrases.UNKNOWN, "no reading": common.NO_READING}
    return known[label]() if label in known else common.TERM(english=spell_choice(label))
