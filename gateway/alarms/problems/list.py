"""The site's one list of problems. MQTT, the notifications, the records and the page only read it.

The code that watches a condition calls `activate` while it holds, and `clear` when it is seen not to hold. While that
is unknown, it calls neither, and the problem stays as it was. Only `clear` is good news: a problem that is hidden for a
while is muted, and one that is no longer watched, or whose limit has moved, is dropped.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

from gateway.alarms.problems.problem import (
    REPEATS_WITHIN,
    Acknowledgement,
    ChangeKind,
    Condition,
    Pause,
    Problem,
    ProblemChange,
    RaisingLimit,
    Reason,
    problem_id,
)
from gateway.alarms.problems.stored import PAUSES, PROBLEMS, load_pause, load_problem, store_pause, store_problem
from gateway.config.notify import DEFAULT_SNOOZE
from gateway.notation import DAY, natural_order
from gateway.serialization.state import OpenState
from gateway.system.clock import Clock, corrected
from gateway.translation.text import Text

# The last occurrence of a condition is kept after its end, for a late note and for a recipient that was out of reach.
_ENDED_KEPT_FOR = 7 * DAY
_MOST_ENDED = 1000
# After a start, a stored warning of the gateway stays muted, and is dropped unless it is raised again within this time.
_RESTORED_WARNING_TIMEOUT = 120.0
_CLEAN_UP_EVERY = 60.0


class Problems:
    """Holds the last occurrence of each condition and the rooms' pauses, stores them, and reports each change."""

    def __init__(self, open_state: OpenState, clock: Clock, new_event_id: Callable[[], int]) -> None:
        self.listeners: list[Callable[[ProblemChange], None]] = []
        # These listeners get all the problems that remain when a stored one was set aside.
        self.loss_listeners: list[Callable[[Iterable[Problem]], None]] = []
        self.version = 0  # The version rises with every change.
        self.rooms: Mapping[str, str] = {}  # This maps each device's topic level to its name.
        self.pauses: dict[str, Pause] = {}
        # The wiring sets these two from the config.
        self.snooze = DEFAULT_SNOOZE
        self.is_quiet: Callable[[str, Condition], bool] = lambda device, condition: False
        self._stored = open_state(PROBLEMS)
        self._stored_pauses = open_state(PAUSES)
        self._clock = clock
        self._new_event_id = new_event_id
        self._active: dict[str, Problem] = {}
        self._active_by_device: dict[str | None, dict[str, Problem]] = {}
        self._ended: dict[str, Problem] = {}  # The oldest comes first.
        self._cleaned_up_at = clock.monotonic()
        clock.on_step.append(self._correct_times)

    @property
    def active(self) -> list[Problem]:
        """Returns the active problems that are not muted: alarms first, and within a level the oldest first."""
        shown = (problem for problem in self._active.values() if not problem.is_muted)
        return sorted(shown, key=lambda problem: (not problem.is_alarm, problem.since, natural_order(problem.id)))

    @property
    def has_lost_problems(self) -> bool:
        """Returns True if a stored problem was set aside. One that the list lacks may then never have ended."""
        return self._stored.has_lost_values

    def __iter__(self) -> Iterator[Problem]:
        """Yields the last occurrence of every condition: active, muted or ended. The list may change meanwhile."""
        return iter([*self._active.values(), *self._ended.values()])

    def find(self, device: str | None, name: str) -> Problem | None:
        """Returns the active problem with that name, muted or not."""
        return self._active.get(problem_id(device, name))

    def active_of(self, device: str) -> list[Problem]:
        """Returns a device's active problems, muted or not."""
        return list(self._active_by_device.get(device, {}).values())

    def alarms_of(self, device: str | None, matter: str) -> list[Problem]:
        """Returns the active alarms of one matter."""
        of_device = self._active_by_device.get(device, {}).values()
        return [problem for problem in of_device if problem.is_alarm and problem.matter == matter]

    def snooze_length(self, problem: Problem) -> float:
        """Returns for how long the problem's acknowledgement holds reminders and escalation off."""
        return problem.snooze_for or self.snooze

    def snooze_left(self, problem: Problem) -> float:
        """Returns the seconds for which a problem is still snoozed. An emergency never is."""
        if not problem.acknowledged or problem.condition.is_emergency:
            return 0
        return max(0, self.snooze_length(problem) - self._clock.since(problem.acknowledged.time))

    def is_paused(self, problem: Problem) -> bool:
        return problem.device in self.pauses and not problem.condition.is_emergency

    def is_out_of_use(self, device: str | None) -> bool:
        return device in self.pauses and self.pauses[device].is_out_of_use

    def restore(self) -> None:
        """Loads what an earlier run stored. Values in memory override it, as the database may open after a poll."""
        in_memory = {*self._active, *self._ended}
        loaded = [load_problem(stored) for key, stored in self._stored.items() if key not in in_memory]
        for problem in sorted(loaded, key=lambda problem: problem.ended or 0):
            self._put(problem if problem.device else problem._replace(is_muted=True))
        loaded_pauses = {device: load_pause(pause) for device, pause in self._stored_pauses.items()}
        self.pauses = loaded_pauses | self.pauses
        self._drop_out_of_use()
        if self.has_lost_problems:
            for listener in self.loss_listeners:
                listener(self)

    def follow(self, rooms: Mapping[str, str]) -> None:
        """Takes the configured rooms, and drops the problems and the pauses of every other device."""
        self.rooms = rooms
        for problem in self:
            if not problem.device:
                continue
            if problem.device in rooms:
                self._put(problem._replace(room=rooms[problem.device]))
            elif problem.is_active:
                self._end(problem, "removed")
        for device in self.pauses.keys() - rooms.keys():
            self.resume(device)

    def activate(
        self, device: str | None, condition: Condition, *, is_muted: bool = False, limit: RaisingLimit | None = None
    ) -> None:
        """Raises a problem for a condition that holds, or updates the active one.

        A problem that is muted from its beginning shows nowhere, but it holds back the all-clear of its matter.
        The problem keeps the first `limit` that it is given.
        """
        if self.is_out_of_use(device) and not condition.is_emergency:
            return
        before = self.find(device, condition.name)
        problem = before or self._new_occurrence(device, condition)
        condition = self._with_quiet(device, condition)
        problem = problem._replace(condition=condition, is_muted=is_muted, limit=problem.limit or limit)
        if not before and problem.is_alarm and not condition.is_quiet:
            self.end_snooze(self.alarms_of(device, problem.matter))
        self._put(problem)
        if before and before.is_muted == is_muted:
            return
        if is_muted:
            self._report("muted", problem)
        elif before:
            self._report("unmuted", problem)
        else:
            self._report("raised", problem, problem.event_id)

    def clear(self, device: str | None, name: str) -> None:
        """Ends a problem whose condition is seen not to hold."""
        if problem := self.find(device, name):
            self._end(problem, "cleared")

    def end_inside_limit(self, device: str, name: str, uncalibrated: float | None) -> None:
        """Ends a problem whose measurement is inside today's limit. It is cleared unless only the limit has moved."""
        if problem := self.find(device, name):
            has_moved = problem.limit and uncalibrated is not None and problem.limit.is_broken_by(uncalibrated)
            self._end(problem, "limit_changed" if has_moved else "cleared")

    def renew(self, device: str | None, name: str) -> None:
        """Has an active problem told again, because it has grown. Its acknowledgement was for less."""
        if problem := self.find(device, name):
            problem = problem.with_note(problem.acknowledged)
            self._put(problem._replace(unanswered_since=self._clock.now(), acknowledged=None, snooze_for=None))

    def end_snooze(self, alarms: Sequence[Problem]) -> None:
        """Has the alarms of one matter told again if they are acknowledged, because the matter has got worse."""
        if any(alarm.acknowledged for alarm in alarms):
            for alarm in alarms:
                self.renew(alarm.device, alarm.condition.name)

    def mute(self, device: str | None, name: str) -> None:
        """Hides an active problem without ending it."""
        problem = self.find(device, name)
        if problem and not problem.is_muted:
            muted = problem._replace(is_muted=True)
            self._put(muted)
            self._report("muted", muted)

    def drop(self, device: str | None, name: str, reason: Reason) -> None:
        """Ends a problem whose condition is no longer watched."""
        if problem := self.find(device, name):
            self._end(problem, reason)

    def reword(self, device: str, condition: Condition) -> None:
        """Gives an active problem the wording of the current profile and config, whether or not it still holds."""
        if problem := self.find(device, condition.name):
            self._put(problem._replace(condition=self._with_quiet(device, condition)))

    def warn(self, key: str, text: Text | None, *, part: str | None = None, send_after: float = 0) -> None:
        """Raises a warning of the gateway, or clears it if `text` is None."""
        if text:
            self.activate(None, Condition(key, text, "warning", part=part, send_after=send_after))
        else:
            self.clear(None, f"{key}/{part}" if part else key)

    def add_ended(self, problem: Problem) -> None:
        """Adds a problem that becomes known only after its end, such as the gateway's own downtime."""
        last = self._ended.get(problem.id)
        occurrences = last.occurrences + 1 if last else 1
        self._put(problem._replace(reason="cleared", occurrences=occurrences))

    def acknowledge(
        self, problem: Problem, acknowledgement: Acknowledgement, snooze_for: float | None = None
    ) -> Problem:
        """Acknowledges this one occurrence, which neither ends nor hides it, and returns it as it is then.

        Without `snooze_for`, a longer snooze goes on, so that adding a note does not cut it short.
        """
        if snooze_for is None and self.snooze_left(problem) > self.snooze:
            snooze_for = self.snooze_left(problem)
        problem = problem.with_note(problem.acknowledged)._replace(
            acknowledged=acknowledgement,
            snooze_for=snooze_for,
            acknowledgements=problem.acknowledgements + 1,
            last_acknowledged_at=acknowledgement.time,
        )
        self._put(problem)
        self._report("acknowledged", problem, problem.event_id, acknowledgement)
        return problem

    def add_note(self, device: str | None, event_id: int, note: Acknowledgement) -> None:
        """Adds a note to an alarm, and acknowledges nothing. Only the records may still have that alarm."""
        for problem in self:
            if problem.event_id == event_id:
                self._put(problem.with_note(note))
        self._call_listeners(ProblemChange("acknowledged", note.time, device, None, event_id, note))

    def pause(self, device: str, pause: Pause) -> None:
        """Pauses a room. A pause of no length ends the one that is running."""
        if pause.seconds:
            self._put_pause(device, pause)
            self._call_listeners(ProblemChange("paused", pause.time, device, pause=pause))
            self._drop_out_of_use()
        elif device in self.pauses:
            self._resume(device, pause)

    def update_pause(self, device: str, pause: Pause) -> None:
        """Stores what a room that is out of use has done. It is the same pause, so no listener is called."""
        if self.pauses[device] != pause:
            self._put_pause(device, pause)
            self.version += 1

    def resume(self, device: str) -> None:
        """Ends a room's pause in nobody's name."""
        is_recorded = self.is_out_of_use(device)  # The records know when any other pause ends by itself.
        self._resume(device, Pause("", self._clock.now(), None, 0, is_out_of_use=True) if is_recorded else None)

    def tick(self) -> None:
        """Ends the pauses whose time is up, and cleans the list up from time to time."""
        for device, pause in list(self.pauses.items()):
            if not pause.went_off and self._clock.since(pause.time) >= pause.seconds:
                self.resume(device)
        if self._clock.monotonic() - self._cleaned_up_at >= _CLEAN_UP_EVERY:
            self._clean_up()

    def _drop_out_of_use(self) -> None:
        for problem in list(self._active.values()):
            if self.is_out_of_use(problem.device) and not problem.condition.is_emergency:
                self._end(problem, "out_of_use")

    def _clean_up(self) -> None:
        """Forgets the problems that ended long ago, and drops the restored warnings that nothing has raised again."""
        self._cleaned_up_at = self._clock.monotonic()
        has_timed_out = self._clock.since(self._clock.started) > _RESTORED_WARNING_TIMEOUT
        for problem in self:
            if problem.ended is not None:
                if self._clock.since(problem.ended) > _ENDED_KEPT_FOR:
                    self._forget(problem.id)
            elif problem.is_muted and not problem.device and has_timed_out:
                self._end(problem, "removed")

    def _new_occurrence(self, device: str | None, condition: Condition) -> Problem:
        """Returns a problem that begins now, with the counters of the condition's last occurrence carried on."""
        now = self._clock.now()
        room = self.rooms.get(device or "", "")
        problem = Problem(device, room, condition, since=now, unanswered_since=now)
        if problem.is_alarm:
            problem = problem._replace(event_id=self._new_event_id())
        last = self._ended.get(problem.id)
        if not last or last.ended is None:
            return problem
        problem = problem._replace(
            occurrences=last.occurrences + 1,
            acknowledgements=last.acknowledgements,
            pauses_ended=last.pauses_ended,
            last_acknowledged_at=last.last_acknowledged_at,
        )
        absence = self._clock.since(last.ended)
        if absence > REPEATS_WITHIN or last.reason != "cleared" or last.ended_in_pause:
            return problem
        if last.snooze_for and absence < last.settles_in:
            # A person who has said that the part comes tomorrow knows of an alarm that drops out now and then.
            problem = problem._replace(acknowledged=last.acknowledged, snooze_for=last.snooze_for)
        # Nobody has heard that the last one is over, so a flapping alarm cannot put its escalation off.
        is_unanswered = absence < last.settles_in and not last.acknowledged
        return problem._replace(
            returns=last.returns + 1,
            longest_absence=max(last.longest_absence, absence),
            unanswered_since=last.unanswered_since if is_unanswered or problem.acknowledged else now,
        )

    def _with_quiet(self, device: str | None, condition: Condition) -> Condition:
        is_quiet = device is not None and self.is_quiet(device, condition)
        return condition if is_quiet == condition.is_quiet else condition._replace(is_quiet=is_quiet)

    def _end(self, problem: Problem, reason: Reason) -> None:
        ended = problem._replace(ended=self._clock.now(), reason=reason, ended_in_pause=self.is_paused(problem))
        self._put(ended)
        is_event = ended.device and ended.is_alarm
        self._report(reason, ended, self._new_event_id() if is_event else 0)
        if len(self._ended) > _MOST_ENDED:
            oldest = next(iter(self._ended))
            self._forget(oldest)

    def _resume(self, device: str, ended_by: Pause | None) -> None:
        """Ends a room's pause. The problems that it has silenced are told again, also the acknowledged ones."""
        now = self._clock.now()
        for problem in filter(self.is_paused, self.active_of(device)):
            self._put(problem._replace(pauses_ended=problem.pauses_ended + 1))
            self.renew(device, problem.condition.name)
        del self.pauses[device]
        del self._stored_pauses[device]
        self._call_listeners(ProblemChange("resumed", now, device, pause=ended_by))

    def _correct_times(self, step: float) -> None:
        """Moves the times of this run along with a step of the clock, so that no duration jumps."""
        for problem in self:
            acknowledged = problem.acknowledged
            moved = problem._replace(
                since=corrected(problem.since, step),
                unanswered_since=corrected(problem.unanswered_since, step),
                ended=problem.ended and corrected(problem.ended, step),
                acknowledged=acknowledged and acknowledged._replace(time=corrected(acknowledged.time, step)),
                last_acknowledged_at=problem.last_acknowledged_at and corrected(problem.last_acknowledged_at, step),
                other_notes=tuple(note._replace(time=corrected(note.time, step)) for note in problem.other_notes),
            )
            self._put(moved)
        for device, pause in self.pauses.items():
            running_since = pause.running_since and corrected(pause.running_since, step)
            self._put_pause(device, pause._replace(time=corrected(pause.time, step), running_since=running_since))
        self.version += 1

    def _put(self, problem: Problem) -> None:
        """Files a problem as active or as ended, and stores it, unless nothing has changed."""
        key = problem.id
        into = self._active if problem.is_active else self._ended
        if into.get(key) == problem:
            return
        other = self._ended if problem.is_active else self._active
        other.pop(key, None)
        into[key] = problem
        if problem.is_active:
            self._active_by_device.setdefault(problem.device, {})[key] = problem
        else:
            self._active_by_device.get(problem.device, {}).pop(key, None)
        self._stored[key] = store_problem(problem)
        self.version += 1

    def _put_pause(self, device: str, pause: Pause) -> None:
        self.pauses[device] = pause
        self._stored_pauses[device] = store_pause(pause)

    def _forget(self, key: str) -> None:
        del self._ended[key]
        del self._stored[key]

    def _report(
        self, kind: ChangeKind, problem: Problem, event_id: int = 0, acknowledgement: Acknowledgement | None = None
    ) -> None:
        self._call_listeners(ProblemChange(kind, self._clock.now(), problem.device, problem, event_id, acknowledgement))

    def _call_listeners(self, change: ProblemChange) -> None:
        self.version += 1
        for listener in self.listeners:
            listener(change)
