"""Keeps the updates that one recipient needs, and decides when they are ready to go. It sends nothing itself."""

import logging
import math
from collections.abc import Iterable, Mapping, Sequence

from gateway.alarms.delivery.message import DeliveryOutcome
from gateway.alarms.notify.compare import (
    EMERGENCY_REPEATS_EVERY,
    Comparison,
    Decision,
    DecisionReason,
    MatterProblems,
    NotificationLogEntry,
    Update,
)
from gateway.alarms.notify.rooms import RoomFacts
from gateway.alarms.problems.problem import OFFLINE, problem_id
from gateway.serialization.state import State
from gateway.system.clock import corrected, is_of_this_run

log = logging.getLogger(__name__)

_GROUP_WAIT = 0.5  # An update waits so long, so that alarms that come together go in one message.
_OFFLINE_GROUP_WAIT = 2.0
_POWER_CUT_GROUP_WAIT = 25.0  # This is the longest wait while more controllers are going offline or coming back.
# At most so many reminders go in one `remind` interval, so that the reminders of many alarms soon come together.
_REMINDERS_AN_INTERVAL = 3
_RETRY_AFTER = (2.0, 4.0, 8.0, 8.0, 8.0, 8.0, 15.0, 30.0)
# These delays apply where the target refuses for good, or where each try may deliver a copy.
_SLOW_RETRY_AFTER = (30.0, 60.0, 120.0, 300.0)


class Recipient:
    """One address of a target, with its pending updates and its retries.

    `stored` has its log entry for each matter, under its key and the matter's name. `warning` is the name of the
    warning about its own failure, of which it gets no message.
    """

    def __init__(
        self, key: str, warning: str, comparison: Comparison, rooms: RoomFacts, stored: State[NotificationLogEntry]
    ) -> None:
        self.key = key
        self.warning = warning
        self.needed: list[Update] = []
        self.failure: DeliveryOutcome | None = None  # The last try's failure is kept while an update is still needed.
        self._comparison = comparison
        self._clock = comparison.clock
        self._rooms = rooms
        self._stored = stored
        self._open: set[str] = set()  # These matters may need a message. The others have ended, and need none.
        self._logged_reasons: dict[str, DecisionReason] = {}  # Only open matters have one.
        self._needed_since: dict[tuple[str, str], float] = {}
        self._failures = 0
        self._failed_at = -math.inf
        self._tried: set[str] = set()  # The problems with these ids were pending at the last failure.
        self._reminded_at = -math.inf

    def look_at(self, matters: Iterable[str]) -> None:
        """Includes the matters with these names in the next comparison."""
        self._open.update(matters)

    def compare(self, matters: Mapping[str, MatterProblems]) -> None:
        """Works out `needed` anew from the open matters."""
        self.needed = []
        now = self._clock.monotonic()
        self._open.discard(problem_id(None, self.warning))
        # A matter that has gone comes last, because another matter may first take over its log entry.
        for name in sorted(self._open, key=lambda name: (name not in matters, name)):
            self._compare_matter(name, matters.get(name, ()))
        self._needed_since = {_id(update): self._needed_since.get(_id(update), now) for update in self.needed}
        if not self.needed and self.failure and not self._is_over_quota():
            self.failure = None
            self._failures = 0

    def ready(self) -> list[Update]:
        """Returns the updates that should go out at this moment, in one message if they fit."""
        now = self._clock.monotonic()
        if emergencies := list(filter(_is_emergency_call, self.needed)):
            return emergencies if now >= self._next_try(emergencies) else []
        chosen = [update for update in self.needed if not self._rooms.awaits_reading(update.lead)]
        offline = list(filter(_is_offline_change, chosen))
        if offline and self._expects_more_offline_changes(offline, now):
            chosen = [update for update in chosen if update not in offline]
        if not chosen:
            return []
        if all(map(_is_reminder, chosen)) and self._has_just_reminded(now):
            return []
        if max(self._waits(chosen, now)) < _GROUP_WAIT or now < self._next_try(chosen):
            return []
        return chosen

    def delivered(self, updates: Sequence[Update]) -> None:
        for update in updates:
            self._store(update)
        self.failure = None
        self._failures = 0
        self.needed = [update for update in self.needed if update not in updates]
        if any(map(_is_reminder, updates)) and not any(map(_is_reminder, self.needed)):
            self._reminded_at = self._clock.monotonic()

    def failed(self, outcome: DeliveryOutcome) -> None:
        self.failure = outcome
        self._failures += 1
        self._failed_at = self._clock.monotonic()
        self._tried = {update.lead.id for update in self.needed}

    def _compare_matter(self, name: str, matter: MatterProblems) -> None:
        if not matter:
            self._stored.pop(f"{self.key} {name}", None)
            self._close(name)
            return
        entry = self._entry_for(name, matter)
        if self._comparison.problems.has_lost_problems:
            entry = self._without_lost_problems(name, entry, matter)
        decision = self._comparison.decide(matter, entry)
        update = decision.update
        if update and update.kind == "unwatched" and not update.lead.device:
            # The gateway's own warning was about something that has left the config, which is worth no message.
            self._store(update)
            return
        self._log_decision(name, decision)
        if update:
            self.needed.append(update)
        elif not entry.believed and not any(problem.is_active for problem in matter):
            self._close(name)

    def _log_decision(self, name: str, decision: Decision) -> None:
        """Logs a decision only if its reason has changed, because each matter is compared several times a second."""
        if decision.reason is self._logged_reasons.get(name, DecisionReason.NOTHING_ACTIVE):
            return
        self._logged_reasons[name] = decision.reason
        outcome = "a message is due" if decision.update else "no message is due"
        log.debug("%s: %s: %s, because %s", self.warning, name, outcome, decision.reason.value)

    def _close(self, name: str) -> None:
        self._open.discard(name)
        self._logged_reasons.pop(name, None)

    def _store(self, update: Update) -> None:
        self._stored[f"{self.key} {update.lead.matter}"] = update.log_entry

    def _entry_for(self, name: str, matter: MatterProblems) -> NotificationLogEntry:
        """Returns the matter's log entry.

        An upgrade or a new profile may have joined a problem to a matter. The matter then takes over its entry.
        """
        own_key = f"{self.key} {name}"
        alarms_first = sorted(matter, key=lambda problem: not problem.is_alarm)
        former_keys = [f"{self.key} {problem.id}" for problem in alarms_first]
        for key in (own_key, *former_keys):
            if key in self._stored:
                self._stored[own_key] = self._stored[key]
                return self._stored[own_key]
        return NotificationLogEntry()

    def _without_lost_problems(
        self, name: str, entry: NotificationLogEntry, matter: MatterProblems
    ) -> NotificationLogEntry:
        """Returns a log entry without what may rest on a problem that was set aside, and stores it if it differs.

        That problem may have been the one still active, so an end from before this run gives no all-clear. If its
        condition still holds, it is raised as new.
        """
        names = {problem.condition.name for problem in matter}
        counts = {condition: each for condition, each in entry.counts.items() if condition in names}
        believed = [problem for problem in matter if problem.condition.level == entry.believed]
        is_founded = any(problem.ended is None or is_of_this_run(problem.ended) for problem in believed)
        known = entry._replace(believed=entry.believed if is_founded else None, counts=counts)
        if known != entry:
            self._stored[f"{self.key} {name}"] = known
        return known

    def _waits(self, updates: Sequence[Update], now: float) -> list[float]:
        """Returns the seconds for which each update has been needed."""
        return [now - self._needed_since[_id(update)] for update in updates]

    def _expects_more_offline_changes(self, offline: Sequence[Update], now: float) -> bool:
        waits = self._waits(offline, now)
        if max(waits) >= _POWER_CUT_GROUP_WAIT:
            return False
        return min(waits) < _OFFLINE_GROUP_WAIT or self._rooms.is_power_changing()

    def _has_just_reminded(self, now: float) -> bool:
        return 0 < now - self._reminded_at < self._comparison.config.remind / _REMINDERS_AN_INTERVAL

    def _is_over_quota(self) -> bool:
        wait = self.failure and self.failure.retry_after
        return bool(wait and self._clock.monotonic() < self._failed_at + wait)

    def _next_try(self, updates: Sequence[Update]) -> float:
        """Returns the monotonic time from which these updates may be sent."""
        if not self.failure:
            return -math.inf
        has_new_alarm = any(update.calls_for_action and update.lead.id not in self._tried for update in updates)
        is_slow = (self.failure.is_final or self.failure.may_have_arrived) and not has_new_alarm
        waits = _SLOW_RETRY_AFTER if is_slow else _RETRY_AFTER
        usual_wait = waits[min(self._failures, len(waits)) - 1]
        wait = max(usual_wait, self.failure.retry_after or 0)
        if any(update.lead.condition.is_emergency for update in updates):
            wait = 0 if has_new_alarm else min(wait, EMERGENCY_REPEATS_EVERY)
        return self._failed_at + wait


def correct_times(stored: State[NotificationLogEntry], step: float) -> None:
    """Moves the times of this run's log entries by a step of the clock."""
    for key, entry in list(stored.items()):
        stored[key] = entry._replace(at=corrected(entry.at, step))


def _is_emergency_call(update: Update) -> bool:
    return update.lead.condition.is_emergency and update.calls_for_action


def _is_offline_change(update: Update) -> bool:
    return update.lead.condition.key == OFFLINE and update.kind in ("raised", "missed", "over")


def _is_reminder(update: Update) -> bool:
    return update.kind == "reminder"


def _id(update: Update) -> tuple[str, str]:
    return update.lead.matter, update.kind
