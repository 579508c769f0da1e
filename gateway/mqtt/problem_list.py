"""The payload of `bridge/problems`: the active problems, and the last events for a subscriber that was away."""

import json
import math
from collections import deque
from typing import Any

from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import Problem
from gateway.alarms.problems.wording import as_json, pause_as_json
from gateway.mqtt.topics import to_json
from gateway.notation import utc_iso
from gateway.records.store.events import EventQueue
from gateway.system.clock import Clock
from gateway.translation.translator import Translator

MAX_PROBLEMS = 200
# With all the last events in every message, one flapping alarm would cost hundreds of megabytes a day.
_OLD_EVENTS_BYTES_A_SECOND = 200
_EVENT_IS_NEW_FOR = 2.0
_EMERGENCY_REPEATED_EVERY = 20.0  # An automation has no other clock by which to ring again.


class ProblemList:
    """Builds the payload of `bridge/problems`, and knows when the next one is due."""

    def __init__(self, problems: Problems, events: EventQueue, clock: Clock, translator: Translator) -> None:
        self._problems = problems
        self._events = events
        self._clock = clock
        self._translator = translator
        self._version = -1
        self._sent: deque[tuple[float, int]] = deque()  # Each pair is the time of a message and its last event id.
        self._all_events_at = -math.inf
        self._content: object = None  # This is what the last message said, without its time and its past events.
        self._due_at = math.inf  # A message is due at this time even if nothing changes.

    @property
    def is_due(self) -> bool:
        if self._clock.monotonic() >= self._due_at:
            return True
        if self._version != self._problems.version and self._present_content() == self._content:
            self._version = self._problems.version  # Only a muted problem has changed, which a metered link is spared.
        return self._version != self._problems.version

    def on_connection(self) -> None:
        """Makes the next payload include all recent events."""
        self._all_events_at = -math.inf

    def payload(self, most_bytes: float) -> str:
        """Returns the payload, shortened to fit `most_bytes`, and counts it as sent."""
        self._version = self._problems.version
        self._content = self._present_content()
        active = self._problems.active
        alarms = sum(problem.is_alarm for problem in active)
        head = {"time": utc_iso(self._clock.now()), "alarms": alarms, "warnings": len(active) - alarms}
        listed = [self._entry(problem) for problem in active[:MAX_PROBLEMS]]
        pauses = self._pauses()
        recent, recent_after = self._recent()
        self._due_at = self._clock.monotonic() + self._seconds_until_repeat(active)
        if recent_after:
            self._due_at = min(self._due_at, self._all_events_at)
        while True:
            tail = {
                "pauses": pauses,
                "last_event": self._events.last_id,
                "forgotten": self._events.forgotten_id,
                "recent_after": recent_after,
                "recent": recent,
            }
            payload = to_json(head | {"problems": listed} | tail)
            if len(payload.encode()) <= most_bytes or not listed + recent + pauses:
                return payload
            # Past events are dropped first, and active problems last.
            if recent:
                left_out = len(recent) // 4 + 1
                recent_after = recent[left_out - 1]["id"]
                recent = recent[left_out:]
            elif pauses:
                pauses = pauses[: len(pauses) // 2]
            else:
                listed = listed[: len(listed) * 3 // 4]

    def _present_content(self) -> object:
        return self._problems.active, dict(self._problems.pauses), self._events.last_id

    def _seconds_until_repeat(self, active: list[Problem]) -> float:
        """Returns the time until a snooze ends or an emergency is to be repeated."""
        waits = [left for problem in active if (left := self._problems.snooze_left(problem)) > 0]
        waits += [_EMERGENCY_REPEATED_EVERY for problem in active if problem.condition.is_emergency]
        return min(waits, default=math.inf)

    def _entry(self, problem: Problem) -> dict[str, Any]:
        is_snoozed = self._problems.snooze_left(problem) > 0
        suppression = {"paused": self._problems.is_paused(problem), "snoozed": is_snoozed}
        return as_json(problem, self._translator) | suppression

    def _pauses(self) -> list[dict[str, object]]:
        return [{"device": device, **pause_as_json(pause)} for device, pause in self._problems.pauses.items()]

    def _recent(self) -> tuple[list[dict[str, Any]], int]:
        """Returns the events for this message, and the id of the last one that is left out, or 0."""
        now = self._clock.monotonic()
        recent = self._events.recent
        while len(self._sent) > 1 and self._sent[1][0] <= now - _EVENT_IS_NEW_FOR:
            self._sent.popleft()
        is_old = self._sent and self._sent[0][0] <= now - _EVENT_IS_NEW_FOR
        old = [event for event in recent if event["id"] <= self._sent[0][1]] if is_old else []
        self._sent.append((now, self._events.last_id))
        if old and now < self._all_events_at:
            return recent[len(old) :], old[-1]["id"]
        self._all_events_at = now + len(json.dumps(old)) / _OLD_EVENTS_BYTES_A_SECOND
        return recent, 0
