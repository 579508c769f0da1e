"""Keeps the updates that one recipient needs, and decides when they are ready to go. It sends nothing itself."""

import logging
import math
from collections.abc import Iterable, Mapping, Sequence

from gateway.alarms.delivery.message import DeliveryOutcome, retry_wait
from gateway.alarms.notify.budget import DailyBudget
from gateway.alarms.notify.compare import (
    EMERGENCY_REPEATS_EVERY,
    Comparison,
    Decision,
    DecisionReason,
    MatterProblems,
    Update,
)
from gateway.alarms.notify.log import NotificationLogEntry, entry_name
from gateway.alarms.notify.rooms import RoomFacts
from gateway.alarms.problems.problem import OFFLINE, problem_id
from gateway.serialization.state import State
from gateway.system.clock import is_of_this_run

log = logging.getLogger(__name__)

_COMPARED_AT_ONCE = 40  # The lines get their turn between two batches.
_EMERGENCY_IS_NEW_FOR = 900.0  # Until then its repeats may use the reserve of a daily quota.
_EMERGENCY_IS_NO_CHATTER_AFTER = 30.0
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

    `stored` has its log entry for each matter, under its key and the matter's name. `warnings` are the names of the
    warnings about its own failure, of which it gets no message.
    """

    def __init__(
        self,
        key: str,
        warnings: Sequence[str],
        comparison: Comparison,
        rooms: RoomFacts,
        stored: State[NotificationLogEntry],
        budget: DailyBudget,
    ) -> None:
        self.key = key
        self.budget = budget
        self.failure: DeliveryOutcome | None = None  # The last try's failure is kept until a message arrives.
        self.failures = 0
        self.is_unconfirmed = False  # The last message has failed, in this run or in an earlier one.
        self._name = warnings[0]
        self._own_matters = {problem_id(None, warning) for warning in warnings}
        self._comparison = comparison
        self._clock = comparison.clock
        self._rooms = rooms
        self._stored = stored
        self._needed: dict[str, Update] = {}  # This and the next three are keyed by matter.
        self._needed_since: dict[str, float] = {}
        # These matters may need a message, and each is compared again at its time. The others need none.
        self._open: dict[str, float] = {}
        self._logged_reasons: dict[str, DecisionReason] = {}
        self._stale: set[str] = set()  # These matters are to be compared now.
        self._next_comparison = math.inf
        self._routing_version = comparison.routing.version
        self._held_until = -math.inf  # Nothing that is needed at present can go before this time.
        self._failed_at = -math.inf
        self._tried: set[str] = set()  # The problems with these ids were pending at the last failure.
        self._reminded_at = -math.inf
        self._repeated_at = -math.inf
        budget.recipients.add(key)

    def look_at(self, matters: Iterable[str]) -> None:
        """Includes the matters with these names in the next comparison."""
        self._stale.update(matters)
        self._stale -= self._own_matters

    def is_stale(self) -> bool:
        """Checks if a decision may have changed. A matter is compared only then, since a site can have hundreds."""
        now = self._clock.monotonic()
        if self._routing_version != self._comparison.routing.version:
            self._routing_version = self._comparison.routing.version
            self._stale.update(self._open)
        if now >= self._next_comparison:
            self._stale.update(name for name, due_at in self._open.items() if due_at <= now)
            self._next_comparison = min((due_at for due_at in self._open.values() if due_at > now), default=math.inf)
        return bool(self._stale)

    def compare(self, matters: Mapping[str, MatterProblems]) -> None:
        """Compares the next batch of stale matters."""
        # A matter that has gone comes last, because another matter may first take over its log entry.
        for name in sorted(self._stale, key=lambda name: (name not in matters, name))[:_COMPARED_AT_ONCE]:
            self._stale.discard(name)
            self._compare_matter(name, matters.get(name, ()))

    def ready(self) -> list[Update]:
        """Returns the updates that should go out at this moment, in one message if they fit."""
        now = self._clock.monotonic()
        if not self._needed or now < self._held_until:
            return []
        needed = list(self._needed.values())
        if now < (next_try := self._next_try(needed)):
            self._held_until = next_try
            return []
        emergencies = list(filter(_is_emergency_call, needed))
        if emergencies and (any(map(self._is_new_alarm, emergencies)) or not self.budget.time_between_repeats):
            return emergencies
        chosen = self._without_waiting(needed, now)
        if not chosen or max(self._waits(chosen, now)) < _GROUP_WAIT or not self._is_affordable(chosen, now):
            return []
        if not emergencies and all(map(_is_reminder, chosen)) and self._has_just_reminded(now):
            return []
        return _with_missed_apart(chosen)

    def is_trial_due(self) -> bool:
        """Checks if a message should go only to show that the recipient works again, because no other is needed."""
        if self._needed or not self.is_unconfirmed:
            return False
        if not self.failure:
            return True
        wait = max(retry_wait(_SLOW_RETRY_AFTER, self.failures), self.failure.retry_after or 0)
        return self._clock.monotonic() >= self._failed_at + wait

    def delivered(self, updates: Sequence[Update], worded_at: float) -> None:
        now = self._clock.monotonic()
        for update in updates:
            name = update.lead.matter
            self._stored[entry_name(self.key, name)] = update.log_entry._replace(at=worded_at)
            self._needed.pop(name, None)
            self._stale.add(name)
            if update.calls_for_action and self._comparison.is_own_turn(update.lead):
                self._comparison.routing.note_arrival(name, worded_at)
        self.is_unconfirmed = False
        self.failure = None
        self.failures = 0
        self.budget.count_message()
        if any(map(_is_repeat, updates)):
            self._repeated_at = now
        if any(map(_is_reminder, updates)) and not any(map(_is_reminder, self._needed.values())):
            self._reminded_at = now

    def failed(self, outcome: DeliveryOutcome) -> None:
        self.is_unconfirmed = True
        self.failure = outcome
        self.failures += 1
        self._failed_at = self._clock.monotonic()
        self._tried = {update.lead.id for update in self._needed.values()}
        self.store_owed_alarms()

    def store_owed_alarms(self) -> None:
        """Stores which alarms are due and have not arrived, so that a change of the config does not lose them."""
        for name, update in self._needed.items():
            key = entry_name(self.key, name)
            entry = self._stored.get(key, NotificationLogEntry())
            if entry.alarm_since is None and update.calls_for_action and self._comparison.is_own_turn(update.lead):
                self._stored[key] = entry._replace(alarm_since=update.lead.since)

    def _compare_matter(self, name: str, matter: MatterProblems) -> None:
        before = self._needed.pop(name, None)
        key = entry_name(self.key, name)
        if not matter:
            self._stored.pop(key, None)
            self._close(name)
            return
        entry = self._entry_for(name, matter)
        if self._comparison.problems.has_lost_problems:
            entry = self._without_lost_problems(name, entry, matter)
        decision = self._comparison.decide(matter, entry)
        update = decision.update
        if update and update.kind == "unwatched" and not update.lead.device:
            # The gateway's own warning was about something that has left the config, which is worth no message.
            self._stored[key] = update.log_entry
            self._stale.add(name)
            return
        self._log_decision(name, decision)
        now = self._clock.monotonic()
        self._open[name] = now + self._comparison.holds_for
        self._next_comparison = min(self._next_comparison, self._open[name])
        if update:
            self._needed[name] = update
            if not before or before.kind != update.kind:
                self._needed_since[name] = now
            if not before or before.kind != update.kind or before.lead.id != update.lead.id:
                self._held_until = -math.inf
        elif not entry.believed and not any(problem.is_active for problem in matter):
            if entry.alarm_since is not None:  # The alarm that was owed has ended in a pause.
                self._stored[key] = entry._replace(alarm_since=None)
            self._close(name)

    def _log_decision(self, name: str, decision: Decision) -> None:
        if decision.reason is self._logged_reasons.get(name, DecisionReason.NOTHING_ACTIVE):
            return
        self._logged_reasons[name] = decision.reason
        outcome = "a message is due" if decision.update else "no message is due"
        log.debug("%s: %s: %s, because %s", self._name, name, outcome, decision.reason.value)

    def _close(self, name: str) -> None:
        self._open.pop(name, None)
        self._needed_since.pop(name, None)
        self._logged_reasons.pop(name, None)

    def _entry_for(self, name: str, matter: MatterProblems) -> NotificationLogEntry:
        """Returns the matter's log entry.

        An upgrade or a new profile may have joined a problem to a matter. The matter then takes over its entry.
        """
        own_key = entry_name(self.key, name)
        alarms_first = sorted(matter, key=lambda problem: not problem.is_alarm)
        former_keys = [entry_name(self.key, problem.id) for problem in alarms_first]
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
            self._stored[entry_name(self.key, name)] = known
        return known

    def _waits(self, updates: Sequence[Update], now: float) -> list[float]:
        """Returns the seconds for which each update has been needed."""
        return [now - self._needed_since[update.lead.matter] for update in updates]

    def _without_waiting(self, updates: Sequence[Update], now: float) -> list[Update]:
        """Leaves out the updates that wait for a reading, or for the rest of a power cut."""
        chosen = [update for update in updates if not self._rooms.awaits_reading(update.lead)]
        waits = self._waits(list(filter(_is_offline_change, chosen)), now)
        if not waits or max(waits) >= _POWER_CUT_GROUP_WAIT:
            return chosen
        offline_after = self._comparison.config.offline_after
        if min(waits) < _OFFLINE_GROUP_WAIT or self._rooms.is_power_changing(offline_after, _POWER_CUT_GROUP_WAIT):
            return [update for update in chosen if not _is_offline_change(update)]
        return chosen

    def _is_new_alarm(self, update: Update) -> bool:
        """Checks if an update may use the reserve of a daily quota."""
        lead = update.lead
        if not update.calls_for_action or lead.condition.is_quiet:
            return False
        if not lead.condition.is_emergency:
            return not _is_repeat(update)
        age = self._clock.since(lead.since)
        if update.kind == "reminder":
            return age < _EMERGENCY_IS_NEW_FOR and (lead.returns <= 1 or self.budget.has_spare)
        # A switch that chatters must not use up the quota, but one that stays pressed may be a person.
        return lead.returns <= 1 or (lead.is_active and age >= _EMERGENCY_IS_NO_CHATTER_AFTER)

    def _is_affordable(self, updates: Sequence[Update], now: float) -> bool:
        """Checks the daily quota. A recipient that fails is tried in any case, to see when it works again."""
        if self.is_unconfirmed or any(map(self._is_new_alarm, updates)):
            return True
        if all(map(_is_repeat, updates)):
            return self.budget.has_spare and now - self._repeated_at >= self.budget.time_between_repeats
        return self.budget.has_spare

    def _has_just_reminded(self, now: float) -> bool:
        return 0 < now - self._reminded_at < self._comparison.config.remind / _REMINDERS_AN_INTERVAL

    def _next_try(self, updates: Sequence[Update]) -> float:
        """Returns the monotonic time from which these updates may be sent."""
        if not self.failure:
            return -math.inf
        has_new_alarm = any(update.calls_for_action and update.lead.id not in self._tried for update in updates)
        is_slow = (self.failure.is_final or self.failure.may_have_arrived) and not has_new_alarm
        waits = _SLOW_RETRY_AFTER if is_slow else _RETRY_AFTER
        wait = max(retry_wait(waits, self.failures), self.failure.retry_after or 0)
        if any(update.lead.condition.is_emergency for update in updates):
            wait = 0 if has_new_alarm else min(wait, EMERGENCY_REPEATS_EVERY)
        return self._failed_at + wait


def _with_missed_apart(updates: list[Update]) -> list[Update]:
    """Gives the alarms that came and went a message of their own. Only a new alarm that stands goes before them."""
    missed = [update for update in updates if update.kind == "missed"]
    others = [update for update in updates if update.kind != "missed"]
    is_urgent = any(update.calls_for_action and update.kind == "raised" for update in others)
    return others if is_urgent or any(map(_is_emergency_call, others)) else missed or others


def _is_emergency_call(update: Update) -> bool:
    return update.lead.condition.is_emergency and update.calls_for_action


def _is_offline_change(update: Update) -> bool:
    return update.lead.condition.key == OFFLINE and update.kind in ("raised", "missed", "over")


def _is_reminder(update: Update) -> bool:
    return update.kind == "reminder"


def _is_repeat(update: Update) -> bool:
    """Checks if the recipient knows of the alarm already. The switch of an emergency may open and close all day."""
    if update.lead.condition.is_emergency and update.lead.returns > 1:
        return update.calls_for_action
    return update.kind in ("reminder", "repeated")
