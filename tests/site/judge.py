"""Checks what the broker, the records and the phones got against what the controllers really held."""

import contextlib
import json
import math
import re
import sqlite3
from collections import defaultdict
from itertools import groupby, pairwise
from typing import NamedTuple

from tests.site.storm import ALARMS, ESCALATE_AFTER, HIGH_LIMIT, REMIND, SNOOZE

MUST_BE_NOTIFIED_AFTER = 15
SILENT_TOO_LONG = 45  # On a full line without power, the last controller is known to be offline after about 20 s.
OLDEST_VALUE = 50  # This allows three polls of 10 s, and the time to find that out on a failing line.
OLDEST_SETTING = 200
# Once the gateway and the target work, a message may still wait for the longest retry and for a power cut's grouping.
DELIVERED_WITHIN = 60
NOTICED_WITHIN = 25  # A gateway that can read the room notices a change so soon.
TITLES = {title: key for key, title in ALARMS.items()}
TITLES |= {"Warmer than its alarm limit": "too_warm", "Alarms cannot be read": "unread", "offline": "offline"}


class Said(NamedTuple):
    second: float
    kind: str
    line: str


def violations(storm):
    judge = _Judge(storm)
    return [*judge.published(), *judge.recorded(), *(each for name in storm.phones for each in judge.notified(name))]


def _read(phone, began):
    """Reads the messages as a person would, and returns what they said of each room and problem."""
    said = defaultdict(list)
    marks = {
        "unwatched": "no longer watched",
        "over": " is over| back online|No longer so",
        "acknowledged": "you will hear again|^Acknowledged",
        "reminder": ", still, |are still",
        "repeated": "keeps coming back",
        "missed": "for a while",
    }
    for message in phone.messages:
        for line in message.body.splitlines():
            head = "Acknowledged " * (
                "acknowledged it" in line and ", still, " in line and "Acknowledged" in message.title
            )
            kind = next((kind for kind, mark in marks.items() if re.search(mark, head + line)), "raised")
            about = [key for title, key in TITLES.items() if title in line.replace("back online", "offline")]
            for room in re.findall(r"Room (\d\d)", line):
                for key in about:
                    said[int(room), key].append(Said(message.time - began, kind, line))
    return said


def _stretches(flags):
    """Yields the first second of each unbroken run of true values, and the second after its last."""
    second = 0
    for is_true, run in groupby(flags):
        start = second
        second = second + len(list(run))
        if is_true:
            yield start, second


def _believes(said, start, end):
    """Checks if the problem was believed active at any time between the two, or a message named it then."""
    before = [each.kind for each in said if each.second < start]
    meanwhile = [each.kind for each in said if start <= each.second <= end]
    return bool(set(meanwhile) - {"over", "unwatched"} or set(before[-1:]) - {"over", "unwatched", "missed"})


class _Judge:
    def __init__(self, storm):
        self._storm = storm
        self._site = storm.site
        self._truth = storm.truth
        self._seconds = range(len(storm.truth["gateway", "runs"]))

    def _during(self, subject, what, start, end):
        return self._truth[subject, what][max(0, math.floor(start)) : math.ceil(end) + 1]

    def _was_held(self, room, key, value, start, end):
        oldest = OLDEST_SETTING if key == "setpoint" else OLDEST_VALUE
        had_power = any(self._during(room, "powered", end - OLDEST_VALUE, end))
        return had_power and value in self._during(room, key, start - oldest, end + 1)

    def published(self):
        shown = {}
        for time, topic, payload in self._site.published:
            if not (match := re.fullmatch(r"pego/room_(\d\d)/(ambient_temperature|setpoint|result)", topic)):
                continue
            room = int(match[1])
            key = match[2]
            second = time - self._storm.began
            if key == "result":
                if (result := json.loads(payload))["ok"] and shown.get((room, "setpoint")) != result["value"]:
                    yield "a confirmed value does not show", room, second, payload
            elif payload not in ("", "None"):
                shown[room, key] = float(payload)
                if not self._was_held(room, key, float(payload), second, second):
                    yield "a published value was not held", room, second, key, payload

    def recorded(self):
        offset = self._site.wall_offset + self._storm.began
        query = "SELECT device, key, start, seconds, low, high FROM samples JOIN series ON series.id = samples.series"
        with contextlib.closing(sqlite3.connect(self._site.folder / "state" / "pego.db")) as connection:
            samples = connection.execute(f"{query} WHERE key != 'evaporator_temperature'").fetchall()
            changes = connection.execute("SELECT device, time FROM notes WHERE kind = 'change'").fetchall()
        for device, key, start, seconds, *values in samples:
            span = start - offset, start + seconds - offset
            if not all(self._was_held(_address_of(device), key, value / 100, *span) for value in values):
                yield "a recorded value was not held", device, span, key, values
        if not self._storm.kills:  # A crash can lose the note that the gateway itself wrote the value.
            yield from (("a write is recorded as made at the keypad", device, at - offset) for device, at in changes)

    def notified(self, name):
        said = _read(self._storm.phones[name], self._storm.began)
        for room in self._storm.rooms:
            yield from self._missed(name, room, said)
            for key in TITLES.values():
                yield from self._untrue(name, room, key, said)
                yield from self._repeated(name, room, key, said[room, key])

    def _holds(self, room, key):
        truth = self._truth
        if key in ("offline", "unread"):
            return [not powered for powered in truth[room, "powered"]]
        is_warm = [value > HIGH_LIMIT for value in truth[room, "ambient_temperature"]]
        return is_warm if key in ("too_warm", "high_temperature_alarm") else truth[room, key]

    def _missed(self, name, room, said):
        truth = self._truth
        in_sight = [truth["gateway", "runs"][s] and truth[room, "watched"][s] for s in self._seconds]
        for key in (*ALARMS, "offline"):
            is_emergency = key == "person_in_room_alarm"
            is_active = (
                self._holds(room, key) if key == "offline" else map(min, truth[room, key], truth[room, "powered"])
            )
            is_active = [
                is_on and (is_emergency or not paused)
                for is_on, paused in zip(is_active, truth[room, "paused"], strict=True)
            ]
            shortest = SILENT_TOO_LONG if key == "offline" else MUST_BE_NOTIFIED_AFTER
            if name == "last" and not is_emergency:
                stretches = self._unanswered(room, key, is_active, in_sight, shortest)
            else:
                stretches = [
                    (a, a + shortest) for a, b in _stretches(map(min, is_active, in_sight)) if b - a >= shortest
                ]
            for start, due in stretches:
                deadline = self._deadline(name, room, due, is_emergency)
                if deadline and not any(_believes(said[room, k], start, deadline) for k in (key, "offline", "unread")):
                    yield "an alarm was not told", name, room, key, start, deadline

    def _unanswered(self, room, key, is_active, in_sight, shortest):
        """Once the gateway has seen an alarm, no restart puts its escalation off. Only an acknowledgement does."""
        answers = [time - self._storm.began for time, answered in self._storm.answers if answered == room]
        for start, end in _stretches(map(min, is_active, self._truth[room, "watched"])):
            seen = next(
                (start + a + shortest for a, b in _stretches(in_sight[start:end]) if b - a >= shortest), math.inf
            )
            due = seen + ESCALATE_AFTER
            for answer in answers:
                due = max(due, answer + SNOOZE + 1) if answer < due + DELIVERED_WITHIN else due
            if due + DELIVERED_WITHIN < end and not any(self._during(room, "refuses", start, due)):
                yield start, math.ceil(due)

    def _deadline(self, name, room, due, is_emergency):
        """Returns the second by which the gateway and the target have both worked long enough, or None."""
        truth = self._truth
        works = [truth["gateway", "runs"][s] and truth[name, "works"][s] for s in self._seconds]
        if not is_emergency:
            works = [is_on and not paused for is_on, paused in zip(works, truth[room, "paused"], strict=True)]
        calm = (due + a + DELIVERED_WITHIN for a, b in _stretches(works[due:]) if b - a > DELIVERED_WITHIN)
        deadline = next(calm, None)
        # Who pauses a room stands in it, and what ends meanwhile is not told.
        return None if deadline and not is_emergency and any(self._during(room, "paused", due, deadline)) else deadline

    def _untrue(self, name, room, key, said):
        """An all-clear is true if the condition was over since the last word of it; lately, if it is in sight."""
        holds = self._holds(room, key)
        own = said[room, key]
        for before, each in zip([None, *own], own, strict=False):
            if each.kind != "over":
                continue
            recent = each.second - NOTICED_WITHIN, each.second
            is_in_sight = all(self._during("gateway", "runs", *recent)) and all(self._during(room, "watched", *recent))
            is_in_sight &= all(self._during(room, "powered", *recent)) and not any(
                self._during(room, "refuses", *recent)
            )
            has_come_and_gone = before is None or before.second == each.second
            if is_in_sight:
                start = recent[0]
            elif has_come_and_gone:
                start = 0
            else:
                start = math.ceil(before.second)
            if all(holds[max(0, math.floor(start)) : math.ceil(each.second) + 1]):
                why = (
                    "of a room that is no longer watched" if not self._truth[room, "watched"][int(each.second)] else key
                )
                yield f"an all-clear is not true: {why}", name, room, each

    def _has_got_worse(self, room, second):
        """Checks if the room is 5 °C warmer than the gateway may have had it at its last acknowledgement."""
        answers = [time - self._storm.began for time, answered in self._storm.answers if answered == room]
        if not (earlier := [answer for answer in answers if answer < second]):
            return False
        known = self._during(room, "ambient_temperature", earlier[-1] - OLDEST_VALUE, earlier[-1])
        return max(self._during(room, "ambient_temperature", earlier[-1], second)) >= min(known) + 5

    def _repeated(self, name, room, key, own):
        kills = [time - self._storm.began for time in self._storm.kills]
        for before, each in pairwise(own):
            span = before.second - NOTICED_WITHIN, each.second
            if any(before.second - 1 <= kill <= each.second for kill in kills):
                continue
            if each.kind == "reminder" and before.kind in ("raised", "reminder") and "acknowledged it" not in each.line:
                if each.second - before.second < (REMIND if key != "person_in_room_alarm" else 120) - 1:
                    yield "a reminder comes early", name, room, before, each
            elif each.kind == before.kind in ("raised", "over") and key in ALARMS:
                is_unbroken = len(set(self._during(room, key, *span))) == 1 and all(
                    self._during(room, "watched", *span)
                )
                is_unbroken &= not (key == "high_temperature_alarm" and self._has_got_worse(room, each.second))
                if each.kind == "over" or (is_unbroken and not any(self._during(room, "paused", *span))):
                    yield "something is told twice", name, room, before, each


def _address_of(device):
    """A room that was removed and added again has its earlier records under a name like `room_01~1`."""
    return int(device.partition("~")[0][-2:])
