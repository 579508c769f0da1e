"""Checks what people ask about alarms, for the phone, the page, MQTT and the command line alike."""

from collections.abc import Mapping
from typing import Literal

from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import MOST_OTHER_NOTES, Acknowledgement, Condition, Pause, Problem
from gateway.errors import Failure
from gateway.notation import DAY, parse_seconds, quote, slug
from gateway.system.clock import Clock
from gateway.translation.phrases import problems as phrases
from gateway.translation.text import Text

LONGEST_NAME = 100
LONGEST_NOTE = 500
LONGEST_PAUSE = 30 * DAY
LONGEST_SNOOZE = 3 * DAY
OUT_OF_USE_WHILE_ON = 86400.0  # A room that is put out of use, and never goes off, is back in use after this time.
_DOUBLE_TAP = 10.0  # The same pause, asked for again within this time, is not started anew.
_ZERO_WIDTH_JOINER = "\u200d"  # Some emoji are made of several characters, with this between them.

ActionError = Literal[
    "invalid_value", "out_of_range", "unknown_device", "no_alarm", "offline", "swapped", "busy", "superseded"
]


class ActionRejected(Failure):
    """A request was not carried out. `error` is the code that MQTT reports."""

    def __init__(self, error: ActionError, text: Text) -> None:
        super().__init__(text)
        self.error = error


class AlarmActions:
    """Takes requests as people wrote them, so every key and value is checked here."""

    def __init__(self, problems: Problems, clock: Clock) -> None:
        self._problems = problems
        self._clock = clock

    def acknowledge(self, request: Mapping[str, object], source: str) -> list[Problem]:
        """Acknowledges the problems that a request names, and returns them. `source` is the default for `by`."""
        refuse_other_keys(request, "device", "key", "alarm", "for", "by", "note")
        acknowledgement = self._acknowledgement(request, source)
        snooze_for = None if request.get("for") is None else _snooze_length(request["for"])
        matching = self._matching(request)
        found = shown_problems(matching)
        # An alarm that is over takes a note. Without one, only its own id says that it is meant.
        may_have_ended = request.get("alarm") is not None or (acknowledgement.note and request.get("device"))
        if not found and may_have_ended:
            found = _ended_alarms(matching)[-1:]
        if not found:
            raise ActionRejected("no_alarm", phrases.NOTHING_TO_ACKNOWLEDGE())
        return [self._problems.acknowledge(problem, acknowledgement, snooze_for) for problem in found]

    def note_recorded_alarm(self, device: str | None, request: Mapping[str, object], source: str) -> None:
        """Adds a note to an alarm that the page has found in the records, however old it is."""
        try:
            self.acknowledge(request, source)
        except ActionRejected as rejected:
            if rejected.error != "no_alarm" or not device:
                raise
            self._problems.add_note(device, _alarm_id(request["alarm"]), self._acknowledgement(request, source))

    def add_note(self, alarm: Problem, note: str | None, by: str) -> bool:
        """Adds a note that acknowledges nothing, unless the alarm has it already. Returns False if it has too many."""
        answer = self._acknowledgement({"note": note}, by)
        known = [(each.by, each.note) for each in (*alarm.other_notes, alarm.acknowledged) if each]
        if (answer.by, answer.note) in known:
            return True
        if len(alarm.other_notes) >= MOST_OTHER_NOTES:
            return False
        self._problems.add_note(alarm.device, alarm.event_id, answer)
        return True

    def pause(self, request: Mapping[str, object], source: str) -> Pause:
        """Pauses the room that a request names, or ends its pause if `for` is 0. Returns the pause."""
        refuse_other_keys(request, "device", "for", "out_of_use", "by", "note")
        is_out_of_use = _is_true(request, "out_of_use")
        has_length = request.get("for") is not None
        if request.get("device") is None or not (has_length or is_out_of_use):
            raise ActionRejected("invalid_value", phrases.PAUSE_LACKS_KEYS())
        if has_length and is_out_of_use:
            raise ActionRejected("invalid_value", phrases.OUT_OF_USE_HAS_NO_LENGTH())
        device = self.find_room(request["device"])
        by, time, note = self._acknowledgement(request, source)
        pause = Pause(
            by, time, note, OUT_OF_USE_WHILE_ON if is_out_of_use else _pause_length(request["for"]), is_out_of_use
        )
        running = self._problems.pauses.get(device)
        if running and running.is_out_of_use and is_out_of_use:
            return running  # Otherwise an automation that repeats itself would keep a running room out of use for ever.
        is_same = running is not None and running._replace(time=pause.time) == pause
        if running and is_same and self._clock.since(running.time) < min(_DOUBLE_TAP, pause.seconds / 2):
            return running
        self._problems.pause(device, pause)
        return pause

    def parse_approval(self, request: Mapping[str, object], source: str) -> tuple[str, Acknowledgement]:
        """Returns the room whose settings a request approves, and who approves them."""
        refuse_other_keys(request, "device", "by", "note")
        if request.get("device") is None:
            raise ActionRejected("invalid_value", phrases.APPROVAL_LACKS_DEVICE())
        return self.find_room(request["device"]), self._acknowledgement(request, source)

    def _acknowledgement(self, request: Mapping[str, object], source: str) -> Acknowledgement:
        by = person_of(request)
        note = _one_line(request, "note", LONGEST_NOTE)
        return Acknowledgement(by or source, self._clock.now(), note)

    def _matching(self, request: Mapping[str, object]) -> list[Problem]:
        """Returns the problems, active or not, that fit the request's `device`, `key` and `alarm`."""
        matching = list(self._problems)
        if request.get("device") is not None:
            device = self.find_room(request["device"])
            matching = [problem for problem in matching if problem.device == device]
        if request.get("key") is not None:
            key = str(request["key"]).strip().lower()
            matching = [problem for problem in matching if _is_called(problem.condition, key)]
        if request.get("alarm") is not None:
            event_id = _alarm_id(request["alarm"])
            matching = [problem for problem in matching if problem.event_id == event_id]
        return matching

    def find_room(self, written: object) -> str:
        """Returns the topic level of a device that is given by that, or by a name that no other device has."""
        rooms = self._problems.rooms
        exactly_named = [level for level, name in rooms.items() if name == written]
        given = slug(str(written)[:LONGEST_NAME])
        # A renamed room keeps its topic level, which another room may now bear as its name.
        if len(exactly_named) == 1 and str(written) not in rooms:
            return exactly_named[0]
        if given in rooms:
            return given
        named = [level for level, name in rooms.items() if slug(name) == given]
        if len(named) != 1:
            raise ActionRejected("unknown_device", phrases.NO_SUCH_ROOM(written=quote(written), rooms=list(rooms)[:16]))
        return named[0]


def _is_called(condition: Condition, key: str) -> bool:
    return key in (condition.key, condition.name, str(condition.code).lower())


def shown_problems(problems: list[Problem]) -> list[Problem]:
    """Returns the active problems that a person sees. An alarm hides the warnings of its matter."""
    active = [problem for problem in problems if problem.is_active and not problem.is_muted]
    in_alarm = {problem.matter for problem in active if problem.is_alarm}
    return [problem for problem in active if problem.is_alarm or problem.matter not in in_alarm]


def _ended_alarms(problems: list[Problem]) -> list[Problem]:
    """Returns the devices' alarms that are over, in the order in which they ended."""
    ended = [problem for problem in problems if problem.is_alarm and problem.device and not problem.is_active]
    return sorted(ended, key=lambda problem: problem.ended or 0)


def refuse_other_keys(request: Mapping[str, object], *known: str) -> None:
    """Refuses unknown keys, because with a misspelt `device` the request would be for every room."""
    for key in request.keys() - known:
        raise ActionRejected("invalid_value", phrases.UNKNOWN_REQUEST_KEY(key=quote(key), known=known))


def person_of(request: Mapping[str, object]) -> str | None:
    """Returns the name that a request gives as `by`."""
    return _one_line(request, "by", LONGEST_NAME)


def _one_line(request: Mapping[str, object], key: str, longest: int) -> str | None:
    """Returns the text that a person gave for a key as one line, or None if it is blank."""
    written = request.get(key)
    if not isinstance(written, str | None):
        raise ActionRejected("invalid_value", phrases.MUST_BE_TEXT(key=key))
    printable = "".join(char if char.isprintable() or char == _ZERO_WIDTH_JOINER else " " for char in written or "")
    line = " ".join(printable.split())
    if len(line) > longest:
        too_long = phrases.NAME_TOO_LONG if key == "by" else phrases.NOTE_TOO_LONG
        raise ActionRejected("invalid_value", too_long(length=len(line), longest=longest))
    return line or None


def _is_true(request: Mapping[str, object], key: str) -> bool:
    written = request.get(key)
    if not isinstance(written, bool | None):
        raise ActionRejected("invalid_value", phrases.MUST_BE_TRUE_OR_FALSE(key=key))
    return bool(written)


def _alarm_id(written: object) -> int:
    """Parses an alarm's id, which a template or a spreadsheet may have turned into text or given a decimal point."""
    digits = str(written).strip().removesuffix(".0")
    if not (digits.isascii() and digits.isdecimal() and len(digits) < 20 and int(digits)):
        raise ActionRejected("invalid_value", phrases.NO_ALARM_ID(written=quote(written)))
    return int(digits)


def _pause_length(written: object) -> float:
    if not 0 <= (seconds := duration_of(written)) <= LONGEST_PAUSE:
        raise ActionRejected("out_of_range", phrases.PAUSE_TOO_LONG(longest=LONGEST_PAUSE))
    return seconds


def _snooze_length(written: object) -> float:
    if not 1 <= (seconds := duration_of(written)) <= LONGEST_SNOOZE:
        raise ActionRejected("out_of_range", phrases.SNOOZE_TOO_LONG(longest=LONGEST_SNOOZE))
    return seconds


def duration_of(written: object) -> float:
    """Parses a number of seconds, or a duration like "2h"."""
    try:
        return parse_seconds(written)
    except ValueError:
        raise ActionRejected("invalid_value", phrases.NO_DURATION(written=quote(written))) from None
