"""What a recipient needs to hear: the difference between a matter as it stands and what it was last told. No I/O.

Nothing is queued. A new URL, a restart, an outage, a shift that begins and an escalation are all this one comparison.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from gateway.alarms.notify.routing import Routing, wants
from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import Acknowledgement, Level, Problem
from gateway.config.notify import NotifyConfig, TargetConfig
from gateway.serialization.state import StateKind, Timestamp
from gateway.system.clock import Clock

EMERGENCY_REPEATS_EVERY = 120.0
REPEATS_SUMMED_UP_EVERY = 2 * 3600.0
# A room that is warm again just after its alarm has ended gets no all-clear, for at most this long.
WARNING_HOLDS_END_FOR = 3600.0

# The most urgent first. "missed" came and went untold, and "unwatched" was dropped from the list.
Kind = Literal["raised", "missed", "repeated", "reminder", "acknowledged", "unwatched", "over"]
Matter = Sequence[Problem]  # the last occurrence of each of its conditions


class Counts(NamedTuple):
    """How often a condition had occurred, and had been acknowledged, when a recipient was last told of it."""

    occurrences: int
    acknowledgements: int


class NotificationLogEntry(NamedTuple):
    """What one recipient knows of one matter. It is stored as it is, so its fields keep their positions."""

    believed: Level | None = None  # The recipient believes that a problem of this level is active.
    at: Timestamp = 0
    counts: Mapping[str, Counts] = {}  # These are named by their conditions.


# An entry is named by the recipient's key, a space and the matter. The key alone marks a recipient that is known.
NOTIFICATION_LOG = StateKind[NotificationLogEntry]("recipients", NotificationLogEntry)


class Update(NamedTuple):
    kind: Kind
    problems: Matter  # the one that leads comes first
    told: NotificationLogEntry  # once it is delivered
    repeats: int = 0  # occurrences since the last message
    remaining: Matter = ()  # the warnings that outlast an alarm which is over

    @property
    def lead(self) -> Problem:
        return self.problems[0]

    @property
    def calls_for_action(self) -> bool:
        return self.lead.is_alarm and self.kind in ("raised", "missed", "repeated", "reminder")


def acknowledgement_of(problems: Matter) -> Acknowledgement | None:
    return max(filter(None, (problem.acknowledged for problem in problems)), key=lambda each: each.time, default=None)


def counts_of(matter: Matter) -> dict[str, Counts]:
    return {problem.condition.name: Counts(problem.occurrences, problem.acknowledgements) for problem in matter}


@dataclass(frozen=True)
class Comparison:
    """For one recipient. Its URL may be listed more than once, with other hours or rooms."""

    targets: Sequence[TargetConfig]
    config: NotifyConfig
    routing: Routing
    problems: Problems
    clock: Clock

    def needs(self, matter: Matter, told: NotificationLogEntry) -> Update | None:
        wanted = [problem for problem in matter if any(wants(target, problem) for target in self.targets)]
        active = sorted((p for p in wanted if p.is_active and not p.is_muted), key=lambda p: (not p.is_alarm, p.since))
        if told.believed and (update := self._ending(matter, told)):
            return update
        is_alarm_open = told.believed == "alarm" or any(problem.is_alarm for problem in active)
        if not is_alarm_open and (update := self._missed(matter, told)):
            return update
        if not active or self.problems.is_paused(active[0]):
            return None
        lead = active[0]
        knows = told.believed in ("alarm", lead.condition.level)
        if not (kind := self._follow_up(active, told) if knows else self._first_word(active)):
            return None
        same_level = [problem for problem in active if problem.is_alarm == lead.is_alarm]
        believed = "alarm" if told.believed == "alarm" else lead.condition.level
        return Update(
            kind, same_level, NotificationLogEntry(believed, self.clock.now(), counts_of(matter)), _repeats(lead, told)
        )

    def _first_word(self, active: Matter) -> Kind | None:
        lead = active[0]
        now = self.clock.now()
        unanswered_for = None if self._is_snoozed(active) else self.clock.since(lead.unanswered_since)
        is_due = any(self.routing.is_due(target, lead, now, unanswered_for) for target in self.targets)
        return "raised" if is_due and self.clock.since(lead.since) >= lead.condition.quiet_for else None

    def _follow_up(self, active: Matter, told: NotificationLogEntry) -> Kind | None:
        lead = active[0]
        since = self.clock.since
        if any(p.acknowledged and p.acknowledgements > _counted(p, told).acknowledgements for p in active):
            return "acknowledged"
        if not (lead.is_alarm and any(self.routing.is_for(target, lead, self.clock.now()) for target in self.targets)):
            return None
        if lead.condition.is_emergency:
            is_due = since(told.at) >= EMERGENCY_REPEATS_EVERY
            return "raised" if _repeats(lead, told) else "reminder" if is_due else None
        if self._is_snoozed(active):
            return None
        # It has come back after somebody answered for it, or its room's pause has ended.
        is_same_condition = lead.condition.name in told.counts or lead.unanswered_since != lead.since
        if is_same_condition and since(lead.unanswered_since) < since(told.at):
            return self._first_word(active)
        if self.config.remind and min(since(told.at), since(lead.since)) >= self.config.remind:
            return "reminder"
        return "repeated" if _repeats(lead, told) and since(told.at) >= REPEATS_SUMMED_UP_EVERY else None

    def _ending(self, matter: Matter, told: NotificationLogEntry) -> Update | None:
        """A plain all-clear needs every condition of the matter to be seen over, also those that were never told."""
        believed = sorted((p for p in matter if p.condition.level == told.believed), key=_last_ended_first)
        if not believed or any(problem.is_active for problem in believed):
            return None
        is_all_ended = not any(problem.is_active for problem in matter)
        last = min(matter, key=_last_ended_first)
        after = NotificationLogEntry(None, self.clock.now(), counts_of(matter))
        if believed[0].reason != "cleared" or (is_all_ended and last.reason != "cleared"):
            return Update("unwatched", believed[:1], after)
        is_over = is_all_ended and all(map(self._has_settled, matter))
        if not (is_over or (told.believed == "alarm" and self._is_outlasted(believed, matter))):
            # Each return may be too short to be seen standing.
            is_due = _repeats(believed[0], told) and self.clock.since(told.at) >= REPEATS_SUMMED_UP_EVERY
            summary = Update("repeated", believed[:1], after._replace(believed="alarm"), _repeats(believed[0], told))
            return summary if is_due and is_all_ended and told.believed == "alarm" else None
        known = [
            p
            for p in believed
            if p.condition.name in told.counts and self.clock.since(p.ended or 0) <= self.clock.since(told.at)
        ]
        remaining = [problem for problem in matter if problem.is_active]
        if any(wants(target, problem) for target in self.targets for problem in remaining):
            after = after._replace(believed="warning")
        ended = sorted(known, key=lambda p: p.since) or believed[:1]
        return Update("over", ended, after, _repeats(believed[0], told), remaining)

    def _is_outlasted(self, alarms: Matter, matter: Matter) -> bool:
        """A warning can stand for ever, so whoever was told of these ended alarms cannot wait for it."""
        if not all(map(self._has_settled, alarms)):
            return False
        ended = max(alarm.ended or 0 for alarm in alarms)
        has_stood_on = any(problem.is_active and problem.since < ended for problem in matter)
        return has_stood_on or self.clock.since(ended) >= WARNING_HOLDS_END_FOR

    def _missed(self, matter: Matter, told: NotificationLogEntry) -> Update | None:
        missed = [p for p in matter if p.is_alarm and not p.is_active and p.occurrences > _counted(p, told).occurrences]
        if not (missed := sorted(filter(self._was_due, missed), key=lambda problem: problem.since)):
            return None
        # One that keeps coming back gets its all-clear later, or each return would be a message.
        is_repeating = missed[0].returns > 1 and missed[0].reason == "cleared" and not self._has_settled(missed[0])
        after = NotificationLogEntry("alarm" if is_repeating else told.believed, self.clock.now(), counts_of(matter))
        return Update("repeated" if is_repeating else "missed", missed, after, _repeats(missed[0], told))

    def _was_due(self, problem: Problem) -> bool:
        assert problem.ended is not None
        unanswered_for = None if problem.acknowledged else problem.ended - problem.unanswered_since
        return not problem.ended_in_pause and any(
            self.routing.is_due(target, problem, moment, unanswered_for)
            for target in self.targets
            for moment in (problem.since, problem.ended)
        )

    def _has_settled(self, problem: Problem) -> bool:
        return problem.ended is not None and self.clock.since(problem.ended) >= problem.settles_in

    def _is_snoozed(self, active: Matter) -> bool:
        answer = acknowledgement_of([problem for problem in active if problem.is_alarm == active[0].is_alarm])
        return answer is not None and self.clock.since(answer.time) < self.config.snooze


def _counted(problem: Problem, told: NotificationLogEntry) -> Counts:
    return told.counts.get(problem.condition.name, Counts(0, 0))


def _repeats(problem: Problem, told: NotificationLogEntry) -> int:
    return problem.occurrences - _counted(problem, told).occurrences if problem.condition.name in told.counts else 0


def _last_ended_first(problem: Problem) -> float:
    return -(problem.ended or 0)
