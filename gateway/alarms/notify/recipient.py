"""One recipient: the record of what it was told, and when its next message is ready to go. No I/O."""

import math
from collections.abc import Iterable, Mapping, Sequence

from gateway.alarms.delivery.message import DeliveryOutcome
from gateway.alarms.notify.compare import EMERGENCY_REPEATS_EVERY, Comparison, Matter, NotificationLogEntry, Update
from gateway.alarms.notify.rooms import RoomFacts
from gateway.alarms.problems.problem import OFFLINE, problem_id
from gateway.serialization.state import State
from gateway.system.clock import corrected

_GATHER = 0.5  # alarms that come together go in one message
_GATHER_OFFLINE, _GATHER_POWER_CUT = 2.0, 25.0  # the latter, while more controllers are going or coming back
_REMINDERS_AN_INTERVAL = 3  # at most, so that the reminders of many alarms soon come together
_RETRY_AFTER = (2.0, 4.0, 8.0, 8.0, 8.0, 8.0, 15.0, 30.0)
_SLOW_RETRY_AFTER = (30.0, 60.0, 120.0, 300.0)  # where the target refuses for good, or each try may give a copy


class Recipient:
    def __init__(
        self, key: str, warning: str, comparison: Comparison, rooms: RoomFacts, stored: State[NotificationLogEntry]
    ) -> None:
        """`stored` has its record of each matter, under its key and the matter's. `warning` names its own failure,
        of which it need not be told."""
        self.key = key
        self._comparison = comparison
        self._clock = comparison.clock
        self._rooms = rooms
        self.warning = warning
        self._stored = stored
        self.needed: list[Update] = []
        self.failure: DeliveryOutcome | None = None  # of its last try, while it still needs something
        self._open: set[str] = set()  # the matters that may need a message; the others have ended and are told
        self._needed_since: dict[tuple[str, str], float] = {}
        self._failures = 0
        self._failed_at = -math.inf
        self._tried = set[str]()
        self._reminded_at = -math.inf

    def look_at(self, matters: Iterable[str]) -> None:
        self._open.update(matters)

    def compare(self, matters: Mapping[str, Matter]) -> None:
        self.needed = []
        now = self._clock.monotonic()
        self._open.discard(problem_id(None, self.warning))
        for name in sorted(self._open, key=lambda name: (name not in matters, name)):
            matter = matters.get(name, ())
            told = self._told(name, matter)
            if not matter:
                self._stored.pop(f"{self.key} {name}", None)
            elif update := self._comparison.needs(matter, told):
                if update.kind == "unwatched" and not update.lead.device:
                    self.delivered([update], is_message=False)  # a warning about what the config no longer has
                else:
                    self.needed.append(update)
                continue
            if not (matter and (told.believed or any(problem.is_active for problem in matter))):
                self._open.discard(name)
        self._needed_since = {_id(u): self._needed_since.get(_id(u), now) for u in self.needed}
        if not self.needed and self.failure and not self._is_over_quota():
            self.failure = None
            self._failures = 0

    def ready(self) -> list[Update]:
        """What should go out now, in one message if it fits."""
        now = self._clock.monotonic()
        if emergencies := [u for u in self.needed if u.lead.condition.is_emergency and u.calls_for_action]:
            return emergencies if now >= self._next_try(emergencies) else []

        def waited(updates: Sequence[Update]) -> list[float]:
            return [now - self._needed_since[_id(update)] for update in updates] or [0]

        chosen = [update for update in self.needed if not self._rooms.awaits_reading(update.lead)]
        offline = [u for u in chosen if u.lead.condition.key == OFFLINE and u.kind in ("raised", "missed", "over")]
        is_calm = min(waited(offline)) >= _GATHER_OFFLINE and not self._rooms.is_power_changing()
        if not (is_calm or max(waited(offline)) >= _GATHER_POWER_CUT):
            chosen = [update for update in chosen if update not in offline]
        are_reminders = all(update.kind == "reminder" for update in chosen)
        if are_reminders and 0 < now - self._reminded_at < self._comparison.config.remind / _REMINDERS_AN_INTERVAL:
            return []
        return chosen if max(waited(chosen)) >= _GATHER and now >= self._next_try(chosen) else []

    def delivered(self, updates: Sequence[Update], *, is_message: bool = True) -> None:
        for update in updates:
            self._stored[f"{self.key} {update.lead.matter}"] = update.told
        if is_message:
            self.failure = None
            self._failures = 0
            self.needed = [update for update in self.needed if update not in updates]
            if any(update.kind == "reminder" for update in updates) and not any(
                u.kind == "reminder" for u in self.needed
            ):
                self._reminded_at = self._clock.monotonic()

    def failed(self, outcome: DeliveryOutcome) -> None:
        self.failure = outcome
        self._failures = self._failures + 1
        self._failed_at = self._clock.monotonic()
        self._tried = {update.lead.id for update in self.needed}

    def _told(self, name: str, matter: Matter) -> NotificationLogEntry:
        """An upgrade or a new profile may have joined a problem to a matter. What was told of it still counts."""
        keys = [f"{self.key} {each}" for each in (name, *(p.id for p in sorted(matter, key=lambda p: not p.is_alarm)))]
        if found := next((key for key in keys if key in self._stored), None):
            self._stored[keys[0]] = self._stored[found]
        return self._stored.get(keys[0], NotificationLogEntry())

    def _is_over_quota(self) -> bool:
        wait = self.failure and self.failure.retry_after
        return bool(wait and self._clock.monotonic() < self._failed_at + wait)

    def _next_try(self, updates: Sequence[Update]) -> float:
        if not self.failure:
            return -math.inf
        has_new_alarm = any(update.calls_for_action and update.lead.id not in self._tried for update in updates)
        is_slow = (self.failure.is_final or self.failure.may_have_arrived) and not has_new_alarm
        waits = _SLOW_RETRY_AFTER if is_slow else _RETRY_AFTER
        wait = max(waits[min(self._failures, len(waits)) - 1], self.failure.retry_after or 0)
        if any(update.lead.condition.is_emergency for update in updates):
            wait = 0 if has_new_alarm else min(wait, EMERGENCY_REPEATS_EVERY)
        return self._failed_at + wait


def correct_times(stored: State[NotificationLogEntry], step: float) -> None:
    for key, (believed, at, counts) in list(stored.items()):
        stored[key] = NotificationLogEntry(believed, corrected(at, step), counts)


def _id(update: Update) -> tuple[str, str]:
    return update.lead.matter, update.kind
