"""Notes: what happened at one moment. A note holds a text's id and arguments, and is worded when it is read."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, get_args

from gateway.notation import parse_duration
from gateway.profiles.values import Value
from gateway.translation.phrases import common, problems
from gateway.translation.phrases import records as phrases
from gateway.translation.text import Phrase, Text
from gateway.translation.translator import spell_choice

RoomKind = Literal["added", "removed", "renamed", "limits_edited"]
SeriesKind = Literal["switched_on", "switched_off", "series_renamed"]
EventKind = Literal[
    "raised", "cleared", "acknowledgement", "pause", "approval", "write", "change", "timer", "clock", "damage"
]
NoteKind = Literal[EventKind, RoomKind, SeriesKind]
ROOM_KINDS: tuple[NoteKind, ...] = get_args(RoomKind)
SERIES_KINDS: tuple[NoteKind, ...] = get_args(SeriesKind)
SITE_KINDS = ROOM_KINDS + SERIES_KINDS
COLUMNS = "time, device, kind, key, code, text, details"
NoteRow = tuple[float, str, NoteKind, str, str, str, str]  # These are the values of `COLUMNS`.
ENDED_BY_RESTORE = "restore"  # This is the `reason` of a pause's end that no person asked for.
REPLACED = "replaced"  # This is the `reason` of a series that is off because another model answers at its address.
FOUND = "found"  # This is the `reason` of a note on a room or a series that was so already, since an unknown time.

# These fields of a note are stored as JSON in the column `details`. Their names are part of the database's format.
_DETAILS = (
    "text",
    "alarm",
    "point",
    "reason",
    "by",
    "note",
    "seconds",
    "lost",
    "out_of_use",
    "approved",
    "name",
    "old_name",
    "limit_settings",
)
_NO_TEXT = common.VERBATIM(words="")
_SOURCE_PHRASES = {"page": phrases.BY_PAGE, "command line": phrases.BY_COMMAND_LINE, "timer": phrases.BY_TIMER}
# Database formats 2 and 3 hold English sentences of these forms.
_OLD_WRITE = re.compile(r"\w+ from (.+?) to (.+?), by (.+?)(?: \((rejected|not confirmed)\))?")
_OLD_CHANGE = re.compile(r"(.+) from (.+?) to (.+?)(, at some time while it was not being read)?")
_OLD_CLOCK = re.compile(r"the gateway's clock jumped (ahead|back) by ((?: ?\d+ (?:y|d|h|min|s))+)")
_OLD_UNKNOWN_ALARM = re.compile(r"Unknown alarm in register (\d+), bit (\d+)")
_OLD_QUANTITY = re.compile(r"(-?\d+(?:\.\d+)?)(?: (.+))?")


class Note(NamedTuple):
    """One row of the table `notes`. Its kind decides which of the optional fields are set."""

    time: float
    device: str  # The device is "" for the gateway itself.
    kind: NoteKind
    key: str = ""
    code: str = ""
    text: Text = _NO_TEXT
    alarm: int = 0  # This is the id of the alarm that the note is about.
    point: str = ""  # This is the measurement that an alarm is about.
    reason: str = ""  # This says why an alarm or a pause ended.
    by: str = ""
    note: str = ""  # This is what a person wrote.
    seconds: float = 0  # This is the length of a pause. A length of 0 ends one.
    lost: Sequence[float] = ()  # After damage, records may be missing between these two times.
    out_of_use: bool = False  # This pause lasts until the next note of a pause, whatever its `seconds` are.
    approved: Mapping[str, Value] = {}  # These are the setpoints that an approval has left approved.
    name: str = ""  # The room or the series has this name from now on.
    old_name: str = ""
    limit_settings: str = ""  # This is the room's `limits` in the config from now on.

    @property
    def was_rejected(self) -> bool:
        """True for a write that the controller rejected. The stored phrase is a row's only record of that."""
        return self.kind == "write" and self.text.get("id") == phrases.REJECTED.id

    def as_row(self) -> NoteRow:
        fields = {name: getattr(self, name) for name in _DETAILS}
        details = {name: value for name, value in fields.items() if value}
        if self.text == _NO_TEXT:
            del details["text"]
        return self.time, self.device, self.kind, self.key, self.code, "", json.dumps(details)

    @classmethod
    def from_row(cls, row: NoteRow) -> "Note":
        """Decodes a row of any database format."""
        time, device, kind, key, code, sentence, details = row
        known = {name: value for name, value in json.loads(details).items() if name in _DETAILS}
        if sentence:
            known["text"] = _old_text(kind, sentence)
        return cls(time, device, kind, key, code, **known)


def write_phrase(error: str | None) -> Phrase:
    """Returns the phrase that records a write with that error, or with none."""
    if error is None:
        return phrases.WRITTEN
    return phrases.REJECTED if error == "rejected" else phrases.NOT_WRITTEN


def source_text(source: str) -> Text:
    """Returns a text that says who asked for a write, from the name that the log gives them."""
    if match := re.fullmatch(r"(page|command line|timer) \((.*)\)", source):
        return _SOURCE_PHRASES[match[1]](name=match[2])
    return common.VERBATIM(words=source)


def _old_text(kind: NoteKind, sentence: str) -> Text:
    """Parses an earlier format's sentence into a text that can be translated. One of no known form stays English."""
    if match := _OLD_UNKNOWN_ALARM.fullmatch(sentence):
        return problems.UNKNOWN_ALARM(register=int(match[1]), bit=int(match[2]))
    if kind in ("raised", "cleared"):
        return common.TERM(english=sentence)
    if kind == "write" and (match := _OLD_WRITE.fullmatch(sentence)):
        phrase = write_phrase(match[4])
        return phrase(what=None, old=_old_value(match[1]), new=_old_value(match[2]), by=source_text(match[3]))
    if kind == "change" and (match := _OLD_CHANGE.fullmatch(sentence)):
        phrase = phrases.CHANGED_UNSEEN if match[4] else phrases.CHANGED
        return phrase(what=common.TERM(english=match[1]), old=_old_value(match[2]), new=_old_value(match[3]))
    if kind == "clock" and (match := _OLD_CLOCK.fullmatch(sentence)):
        seconds = sum(map(parse_duration, re.findall(r"\d+ [a-z]+", match[2])))
        phrase = phrases.CLOCK_AHEAD if match[1] == "ahead" else phrases.CLOCK_BACK
        return phrase(seconds=seconds)
    return common.VERBATIM(words=sentence)


def _old_value(label: str) -> Text:
    if match := _OLD_QUANTITY.fullmatch(label):
        return common.QUANTITY(value=match[1], unit=match[2]) if match[2] else common.NUMBER(value=match[1])
    known = {"ON": common.ON, "OFF": common.OFF, "unknown": phrases.UNKNOWN, "no reading": common.NO_READING}
    return known[label]() if label in known else common.TERM(english=spell_choice(label))
