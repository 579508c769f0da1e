"""The site's one list of problems. MQTT, the notifications, the records and the page only read it.

Whoever watches a condition says that it `holds`, or `clears` it when it is seen not to hold. While that cannot be
told, the watcher says nothing, and the problem stays as it was. Nothing else is good news: a problem that is hidden for
a while is muted, and one that is no longer watched is dropped.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from gateway.alarms.problems.problem import (
    REPEATS_WITHIN,
    Acknowledgement,
    Condition,
    Pause,
    Problem,
    ProblemChange,
    Reason,
    problem_id,
)
from gateway.alarms.problems.stored import PAUSES, PROBLEMS, load_pause, load_problem, store_pause, store_problem
from gateway.serialization.state import OpenState
from gateway.system.clock import Clock, corrected
from gateway.translation.text import Text

# The last occurrence of a condition is kept after its end, for a late note and for a recipient that was out of reach.
_ENDED_KEPT_FOR = 7 * 86400
_MOST_ENDED = 1000
_OWN_PROBLEMS_WAIT = 120.0  # after a start, for the part that reported them to do so again
_TIDY_EVERY = 60.0


class Problems:
    def __init__(self, open_state: OpenState, clock: Clock, new_event_id: Callable[[], int]) -> None:
        self.listeners: list[Callable[[ProblemChange], None]] = []
        self.version = 0  # rises with every change
        self.rooms: Mapping[str, str] = {}  # the name of each device, by its topic level
        self.pauses: dict[str, Pause] = {}
        self._stored = open_state(PROBLEMS)
        self._stored_pauses = open_state(PAUSES)
        self._clock = clock
        self._new_event_id = new_event_id
        self._active: dict[str, Problem] = {}
        self._ended: dict[str, Problem] = {}  # the oldest first
        self._tidied_at = clock.monotonic()
        clock.on_step.append(self._correct_times)

    @property
    def active(self) -> list[Problem]:
        """Those that are not muted: alarms first, and the oldest first."""
        shown = (problem for problem in self._active.values() if not problem.is_muted)
        return sorted(shown, key=lambda problem: (not problem.is_alarm, problem.since, problem.id))

    def __iter__(self) -> Iterator[Problem]:
        """The last occurrence of every condition: standing, muted or ended."""
        return iter([*self._active.values(), *self._ended.values()])

    def find(self, device: str | None, name: str) -> Problem | None:
        """The one that stands, muted or not."""
        return self._active.get(problem_id(device, name))

    def is_paused(self, problem: Problem) -> bool:
        return problem.device in self.pauses and not problem.condition.is_emergency

    def restore(self) -> None:
        """Takes up what an earlier run stored. If the database opens after the first polls, the live problems win."""
        live = {*self._active, *self._ended}
        found = [load_problem(each) for key, each in self._stored.items() if key not in live]
        for problem in sorted(found, key=lambda problem: problem.ended or 0):
            self._put(problem if problem.device else problem._replace(is_muted=True))
        self.pauses = {device: load_pause(pause) for device, pause in self._stored_pauses.items()} | self.pauses

    def follow(self, rooms: Mapping[str, str]) -> None:
        """The problems and the pauses of every other device are dropped."""
        self.rooms = rooms
        for problem in self:
            if problem.device and problem.device in rooms:
                self._put(problem._replace(room=rooms[problem.device]))
            elif problem.device and problem.is_active:
                self._end(problem, "removed")
        for device in self.pauses.keys() - rooms.keys():
            self._resume(device, None)

    def activate(self, device: str | None, condition: Condition, *, is_muted: bool = False) -> None:
        """A problem that is muted from its beginning shows nowhere, but keeps its matter from an all-clear."""
        before = self.find(device, condition.name)
        problem = (before or self._new_occurrence(device, condition))._replace(condition=condition, is_muted=is_muted)
        self._put(problem)
        if not (before or is_muted):
            self._tell("raised", problem, problem.event_id)
        elif not before or before.is_muted != is_muted:
            self._tell("muted" if is_muted else "unmuted", problem)

    def clear(self, device: str | None, name: str) -> None:
        if problem := self.find(device, name):
            self._end(problem, "cleared")

    def mute(self, device: str | None, name: str) -> None:
        if (problem := self.find(device, name)) and not problem.is_muted:
            self._put(problem := problem._replace(is_muted=True))
            self._tell("muted", problem)

    def drop(self, device: str | None, name: str, reason: Reason) -> None:
        if problem := self.find(device, name):
            self._end(problem, reason)

    def reword(self, device: str, condition: Condition) -> None:
        """Gives a standing problem the words of today's profile and config, without a word on whether it holds."""
        if problem := self.find(device, condition.name):
            self._put(problem._replace(condition=condition))

    def warn(self, key: str, text: Text | None, *, part: str | None = None, quiet_for: float = 0) -> None:
        """Of the gateway itself. None says that the warning is seen not to hold."""
        if text:
            self.activate(None, Condition(key, text, "warning", part=part, quiet_for=quiet_for))
        else:
            self.clear(None, f"{key}/{part}" if part else key)

    def add_ended(self, problem: Problem) -> None:
        """One that is known only after its end."""
        last = self._ended.get(problem.id)
        self._put(problem._replace(reason="cleared", occurrences=last.occurrences + 1 if last else 1))

    def acknowledge(self, problem: Problem, answer: Acknowledgement) -> None:
        """It belongs to this occurrence, and neither ends nor hides it."""
        self._put(problem := problem._replace(acknowledged=answer, acknowledgements=problem.acknowledgements + 1))
        self._tell("acknowledged", problem, problem.event_id, answer)

    def add_note(self, device: str, event_id: int, answer: Acknowledgement) -> None:
        """To an alarm that only the records still know."""
        self._tell_all(ProblemChange("acknowledged", answer.time, device, None, event_id, answer))

    def pause(self, device: str, pause: Pause) -> None:
        """A pause of no length ends the one that runs."""
        if pause.seconds:
            self._put_pause(device, pause)
            self._tell_all(ProblemChange("paused", pause.time, device, pause=pause))
        elif device in self.pauses:
            self._resume(device, pause)

    def tick(self) -> None:
        since = self._clock.since
        for device in [device for device, pause in self.pauses.items() if since(pause.time) >= pause.seconds]:
            self._resume(device, None)
        if self._clock.monotonic() - self._tidied_at < _TIDY_EVERY:
            return
        self._tidied_at = self._clock.monotonic()
        has_waited = since(self._clock.started) > _OWN_PROBLEMS_WAIT
        for problem in self:
            if problem.ended is not None and since(problem.ended) > _ENDED_KEPT_FOR:
                self._forget(problem.id)
            elif problem.is_active and problem.is_muted and not problem.device and has_waited:
                self._end(problem, "removed")

    def _new_occurrence(self, device: str | None, condition: Condition) -> Problem:
        now = self._clock.now()
        room = self.rooms.get(device or "", "")
        event_id = self._new_event_id() if device and condition.level == "alarm" else 0
        problem = Problem(device, room, condition, now, now, event_id)
        if not (last := self._ended.get(problem.id)) or last.ended is None:
            return problem
        problem = problem._replace(
            occurrences=last.occurrences + 1, acknowledgements=last.acknowledgements, pauses_ended=last.pauses_ended
        )
        absence = self._clock.since(last.ended)
        if absence > REPEATS_WITHIN or last.reason != "cleared" or last.ended_in_pause:
            return problem
        # Nobody has heard that the last one is over, so a flapping alarm cannot put its escalation off.
        is_unanswered = absence < last.settles_in and not last.acknowledged
        return problem._replace(
            returns=last.returns + 1,
            longest_absence=max(last.longest_absence, absence),
            unanswered_since=last.unanswered_since if is_unanswered else now,
        )

    def _end(self, problem: Problem, reason: Reason) -> None:
        self._put(problem._replace(ended=self._clock.now(), reason=reason, ended_in_pause=self.is_paused(problem)))
        self._tell(reason, self._ended[problem.id], self._new_event_id() if problem.device and problem.is_alarm else 0)
        if len(self._ended) > _MOST_ENDED:
            self._forget(next(iter(self._ended)))

    def _resume(self, device: str, ended_by: Pause | None) -> None:
        now = self._clock.now()
        for problem in self:
            if problem.device == device and problem.is_active and self.is_paused(problem):
                self._put(problem._replace(unanswered_since=now, pauses_ended=problem.pauses_ended + 1))
        del self.pauses[device], self._stored_pauses[device]
        self._tell_all(ProblemChange("resumed", now, device, pause=ended_by))

    def _correct_times(self, step: float) -> None:
        for problem in self:
            answer = problem.acknowledged
            right = problem._replace(
                since=corrected(problem.since, step),
                unanswered_since=corrected(problem.unanswered_since, step),
                ended=problem.ended and corrected(problem.ended, step),
                acknowledged=answer and answer._replace(time=corrected(answer.time, step)),
            )
            self._put(right)
        for device, pause in self.pauses.items():
            self._put_pause(device, pause._replace(time=corrected(pause.time, step)))
        self.version += 1

    def _put(self, problem: Problem) -> None:
        into, other = (self._active, self._ended) if problem.is_active else (self._ended, self._active)
        if into.get(key := problem.id) != problem:
            other.pop(key, None)
            into[key] = problem
            self._stored[key] = store_problem(problem)
            self.version += 1

    def _put_pause(self, device: str, pause: Pause) -> None:
        self.pauses[device] = pause
        self._stored_pauses[device] = store_pause(pause)

    def _forget(self, key: str) -> None:
        del self._ended[key], self._stored[key]

    def _tell(self, kind: Any, problem: Problem, event_id: int = 0, answer: Acknowledgement | None = None) -> None:
        self._tell_all(ProblemChange(kind, self._clock.now(), problem.device, problem, event_id, answer))

    def _tell_all(self, change: ProblemChange) -> None:
        self.version += 1
        for listener in self.listeners:
            listener(change)
