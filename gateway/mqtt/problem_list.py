"""The payload of `bridge/problems`: what stands, and the last events for a subscriber that was away."""

import json
import math
from collections import deque
from typing import Any

from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import Problem
from gateway.alarms.problems.wording import as_json
from gateway.mqtt.topics import to_json
from gateway.notation import utc_iso
from gateway.records.store.events import EventQueue
from gateway.system.clock import Clock
from gateway.translation.translator import Translator

MAX_PROBLEMS = 200
# With all the last events in every message, one flapping alarm would cost hundreds of megabytes a day.
_OLD_EVENTS_BYTES_A_SECOND = 200
_EVENT_IS_NEW_FOR = 2.0
_EMERGENCY_REPEATED_EVERY = 20.0  # an automation has no other clock by which to ring again


class ProblemList:
    def __init__(
        self, problems: Problems, events: EventQueue, clock: Clock, translator: Translator, snooze: float
    ) -> None:
        self._problems = problems
        self._events = events
        self._clock = clock
        self._translator = translator
        self._snooze = snooze
        self._version = -1
        self._sent: deque[tuple[float, int]] = deque()  # when a message was made, and its last event
        self._all_events_at = -math.inf
        self._due_at = math.inf  # though nothing changes

    @property
    def is_due(self) -> bool:
        return self._version != self._problems.version or self._clock.monotonic() >= self._due_at

    def on_connection(self) -> None:
        self._all_events_at = -math.inf

    def payload(self, most_bytes: float) -> str:
        self._version = self._problems.version
        active = self._problems.active
        alarms = sum(problem.is_alarm for problem in active)
        head = {"time": utc_iso(self._clock.now()), "alarms": alarms, "warnings": len(active) - alarms}
        listed = [self._entry(problem) for problem in active[:MAX_PROBLEMS]]
        pauses = self._pauses()
        recent, recent_after = self._recent()
        waits = [left for problem in active if (left := self._snooze_left(problem)) > 0]
        waits += [_EMERGENCY_REPEATED_EVERY for problem in active if problem.condition.is_emergency]
        self._due_at = min(
            self._clock.monotonic() + min(waits, default=math.inf), self._all_events_at if recent_after else math.inf
        )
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
            # What is over gives way to what stands.
            if recent:
                left_out = len(recent) // 4 + 1
                recent_after = recent[left_out - 1]["id"]
                recent = recent[left_out:]
            elif pauses:
                pauses = pauses[: len(pauses) // 2]
            else:
                listed = listed[: len(listed) * 3 // 4]

    def _entry(self, problem: Problem) -> dict[str, Any]:
        held_off = {"paused": self._problems.is_paused(problem), "snoozed": self._snooze_left(problem) > 0}
        return as_json(problem, self._translator) | held_off

    def _snooze_left(self, problem: Problem) -> float:
        answer = problem.acknowledged
        return self._snooze - self._clock.since(answer.time) if answer and not problem.condition.is_emergency else 0

    def _pauses(self) -> list[dict[str, Any]]:
        return [
            {"device": device, "until": utc_iso(pause.time + pause.seconds), "by": pause.by, "note": pause.note}
            for device, pause in self._problems.pauses.items()
        ]

    def _recent(self) -> tuple[list[dict[str, Any]], int]:
        """The events for this message, and the id of the last one that is left out, or 0."""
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
