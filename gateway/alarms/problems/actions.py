"""The one door for acknowledgements and pauses. The phone, the page, MQTT and the command line all use it."""

import math
from collections.abc import Mapping
from typing import Literal

from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import Acknowledgement, Pause, Problem
from gateway.errors import Failure
from gateway.notation import parse_duration, quote, slug
from gateway.system.clock import Clock
from gateway.translation.phrases import problems as phrases
from gateway.translation.text import Text

LONGEST_NAME = 100
LONGEST_NOTE = 500
LONGEST_PAUSE = 30 * 86400
_DOUBLE_TAP = 10.0

Error = Literal["invalid_value", "out_of_range", "unknown_device", "no_alarm"]


class ActionRejected(Failure):
    def __init__(self, error: Error, text: Text) -> None:
        super().__init__(text)
        self.error = error


class AlarmActions:
    def __init__(self, problems: Problems, clock: Clock) -> None:
        self._problems = problems
        self._clock = clock

    def acknowledge(self, request: Mapping[str, object], source: str) -> list[Problem]:
        """Those that were acknowledged. `source` stands for a name that the request does not give."""
        _refuse_other_keys(request, "device", "key", "alarm", "by", "note")
        answer = self._answer(request, source)
        chosen = self._chosen(request)
        active = [problem for problem in chosen if problem.is_active and not problem.is_muted]
        in_alarm = {problem.matter for problem in active if problem.is_alarm}
        active = [p for p in active if p.is_alarm or p.matter not in in_alarm]  # to a person they are one thing
        past = sorted((p for p in chosen if p.is_alarm and p.device and not p.is_active), key=lambda p: p.ended or 0)
        # An alarm that is over takes a note. Without one, only its own id says that it is meant.
        is_for_the_past = request.get("alarm") is not None or (answer.note and request.get("device"))
        if not (found := active or (past[-1:] if is_for_the_past else [])):
            raise ActionRejected("no_alarm", phrases.NOTHING_TO_ACKNOWLEDGE())
        for problem in found:
            self._problems.acknowledge(problem, answer)
        return found

    def note_recorded_alarm(self, device: str | None, request: Mapping[str, object], source: str) -> None:
        """Adds a note to an alarm that the page has found in the records, however old it is."""
        try:
            self.acknowledge(request, source)
        except ActionRejected as rejected:
            if rejected.error != "no_alarm" or not device:
                raise
            self._problems.add_note(device, _alarm_id(request["alarm"]), self._answer(request, source))

    def pause(self, request: Mapping[str, object], source: str) -> Pause:
        _refuse_other_keys(request, "device", "for", "by", "note")
        if request.get("device") is None or request.get("for") is None:
            raise ActionRejected("invalid_value", phrases.PAUSE_LACKS_KEYS())
        device = self._device(request["device"])
        pause = Pause(*self._answer(request, source), _seconds(request["for"]))
        running = self._problems.pauses.get(device)
        is_same = running is not None and running._replace(time=pause.time) == pause
        if running and is_same and self._clock.since(running.time) < min(_DOUBLE_TAP, pause.seconds / 2):
            return running
        self._problems.pause(device, pause)
        return pause

    def _answer(self, request: Mapping[str, object], source: str) -> Acknowledgement:
        by = _words(request, "by", LONGEST_NAME)
        note = _words(request, "note", LONGEST_NOTE)
        return Acknowledgement(by or source, self._clock.now(), note)

    def _chosen(self, request: Mapping[str, object]) -> list[Problem]:
        chosen = list(self._problems)
        if request.get("device") is not None:
            device = self._device(request["device"])
            chosen = [problem for problem in chosen if problem.device == device]
        if request.get("key") is not None:
            key = str(request["key"]).strip().lower()
            chosen = [p for p in chosen if key in (p.condition.key, p.condition.name, str(p.condition.code).lower())]
        if request.get("alarm") is not None:
            event_id = _alarm_id(request["alarm"])
            chosen = [problem for problem in chosen if problem.event_id == event_id]
        return chosen

    def _device(self, written: object) -> str:
        """By its topic level, or by a name that only one has."""
        rooms = self._problems.rooms
        wanted = slug(str(written)[:LONGEST_NAME])
        named = [level for level, name in rooms.items() if slug(name) == wanted]
        if wanted not in rooms and len(named) != 1:
            raise ActionRejected("unknown_device", phrases.NO_SUCH_ROOM(written=quote(written), rooms=list(rooms)[:16]))
        return wanted if wanted in rooms else named[0]


def _refuse_other_keys(request: Mapping[str, object], *known: str) -> None:
    """With a misspelt `device`, the request would be for every room."""
    for key in request.keys() - known:
        raise ActionRejected("invalid_value", phrases.UNKNOWN_REQUEST_KEY(key=quote(key), known=known))


def _words(request: Mapping[str, object], key: str, longest: int) -> str | None:
    """A person's own text, as one line."""
    written = request.get(key)
    if not isinstance(written, str | None):
        raise ActionRejected("invalid_value", phrases.MUST_BE_TEXT(key=key))
    line = " ".join("".join(c if c.isprintable() or c == "\u200d" else " " for c in written or "").split())
    if len(line) > longest:
        too_long = phrases.NAME_TOO_LONG if key == "by" else phrases.NOTE_TOO_LONG
        raise ActionRejected("invalid_value", too_long(length=len(line), longest=longest))
    return line or None


def _alarm_id(written: object) -> int:
    """Templates and spreadsheets turn a long number into text, or give it a decimal point."""
    digits = str(written).strip().removesuffix(".0")
    if not (digits.isascii() and digits.isdecimal() and len(digits) < 20 and int(digits)):
        raise ActionRejected("invalid_value", phrases.NO_ALARM_ID(written=quote(written)))
    return int(digits)


def _seconds(written: object) -> float:
    try:
        seconds = float(written) if type(written) in (int, float) else parse_duration(str(written))  # type: ignore[arg-type]
    except (ValueError, OverflowError):
        seconds = math.nan
    if math.isnan(seconds):
        raise ActionRejected("invalid_value", phrases.NO_DURATION(written=quote(written)))
    if not 0 <= seconds <= LONGEST_PAUSE:
        raise ActionRejected("out_of_range", phrases.PAUSE_TOO_LONG(longest=LONGEST_PAUSE))
    return seconds
