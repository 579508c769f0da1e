"""Decides whose turn it is to hear of a problem, by rooms, shifts, escalation and who works. It does no I/O."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from gateway.alarms.problems.problem import NOBODY_TOLD, Level, Problem
from gateway.config.buses import DeviceConfig
from gateway.config.notify import TargetConfig
from gateway.config.shifts import DAY_NAMES, MINUTES_A_DAY, is_in_shift
from gateway.system.clock import corrected

# Nobody stands in for an alarm that has arrived until the failures have stayed the same for so long. After an outage of
# the internet, the recipients do not all come back in the same second.
_FAILURES_SETTLE_IN = 120.0
_MINUTES_A_WEEK = 7 * MINUTES_A_DAY


class Turn(NamedTuple):
    """The terms on which a problem goes to one URL."""

    is_escalation: bool = False  # An acknowledgement holds the message off.
    wait: float = 0  # The problem must have been unanswered for so long.


class _Case(NamedTuple):
    """All that decides the turns of a problem. A target is named by its index."""

    level: Level
    with_room: frozenset[int]
    on_duty: frozenset[int]
    failing: frozenset[str]


class Routing:
    """Routes a problem among all the targets of the site, since one target's turn depends on the others."""

    def __init__(self, targets: Sequence[TargetConfig]) -> None:
        self.version = 0  # The version rises whenever a turn may have changed.
        self._targets = targets
        self._wants_warnings = {target.url for target in targets if target.level == "warning"}
        self._failing_since: dict[str, float] = {}
        self._failures_changed_at = -math.inf
        self._have_failures_settled = True
        self._arrived_at: dict[str, float] = {}  # An alarm of each matter last reached one whose turn it was.
        self._present_shift: frozenset[int] | None = None
        # Hundreds of alarms share a few cases, so each part is worked out once.
        self._with_room: dict[str | None, frozenset[int]] = {}
        self._on_duty: dict[int, frozenset[int]] = {}
        self._turns: dict[_Case, Mapping[str, Turn]] = {}

    @property
    def failing(self) -> Collection[str]:
        return self._failing_since.keys()

    def set_failing(self, url: str, is_failing: bool, since: float) -> None:
        if is_failing == (url in self._failing_since):
            return
        if is_failing:
            self._failing_since[url] = since
        else:
            del self._failing_since[url]
        self._have_failures_settled = False
        self._failures_changed_at = math.inf  # The next tick takes the time.
        self._changed()

    def note_arrival(self, matter: str, time: float) -> None:
        self._arrived_at[matter] = max(time, self._arrived_at.get(matter, time))

    def tick(self, now: float) -> None:
        """Notices a shift that begins or ends, and failures that last."""
        self._failures_changed_at = min(self._failures_changed_at, now)
        if not self._have_failures_settled and now - self._failures_changed_at >= _FAILURES_SETTLE_IN:
            self._have_failures_settled = True
            self._changed()
        if (on_duty := self._on_duty_at(now)) != self._present_shift:
            self._present_shift = on_duty
            self._changed()

    def correct_times(self, step: float) -> None:
        self._failing_since = {url: since + step for url, since in self._failing_since.items()}
        self._arrived_at = {matter: corrected(time, step) for matter, time in self._arrived_at.items()}
        self._changed()

    def wants(self, url: str, problem: Problem) -> bool:
        """Checks if the URL takes problems of this level. Everyone who can be reached hears that nobody is told."""
        return problem.is_alarm or url in self._wants_warnings or _is_nobody_told(problem)

    def turn(self, url: str, problem: Problem, moment: float, *, with_failures: bool = True) -> Turn | None:
        """Returns None if the problem is not for the URL at that time."""
        if problem.condition.is_emergency:
            return Turn()
        if _is_nobody_told(problem):
            return None if url in self._failing_since else Turn()
        if self._arrived_at.get(problem.matter, -math.inf) >= problem.unanswered_since:
            with_failures &= self._have_failures_settled and url not in self._failing_since
        failing = (each for each, since in self._failing_since.items() if since <= moment)
        case = _Case(
            level=problem.condition.level,
            with_room=self._targets_with_room(problem),
            on_duty=self._on_duty_at(moment),
            failing=frozenset(failing if with_failures else ()),
        )
        if case not in self._turns:
            self._turns[case] = self._work_out(case)
        return self._turns[case].get(url)

    def _work_out(self, case: _Case) -> Mapping[str, Turn]:
        wanting = {index: each for index, each in enumerate(self._targets) if wants_level(each, case.level)}
        chosen = [each for index, each in wanting.items() if index in case.with_room and index in case.on_duty]
        covering = {each.url for each in chosen}
        if case.level == "alarm" and covering <= case.failing:
            chosen = list(wanting.values())  # An alarm that no working target covers is for all.
        turns: dict[str, Turn] = {}
        for target in chosen:
            has_earlier = any(other.after < target.after for other in wanting.values())
            awaited = [other for other in chosen if other.after < target.after and other.url not in case.failing]
            # There is no use in waiting for those who cannot be reached, or are off duty.
            wait = 0 if has_earlier and not awaited else target.after
            is_stand_in = bool(covering) and target.url not in covering
            turn = Turn(is_escalation=bool(target.after) or is_stand_in, wait=wait)
            turns[target.url] = min(turn, turns.get(target.url, turn))
        return turns

    def _targets_with_room(self, problem: Problem) -> frozenset[int]:
        slug = problem.device
        if slug not in self._with_room:
            numbered = enumerate(self._targets)
            self._with_room[slug] = frozenset(index for index, each in numbered if not slug or each.has_room(slug))
        return self._with_room[slug]

    def _on_duty_at(self, moment: float) -> frozenset[int]:
        minute = int(moment // 60)
        if minute not in self._on_duty:
            local = datetime.fromtimestamp(moment)
            minute_of_week = local.weekday() * MINUTES_A_DAY + local.hour * 60 + local.minute
            numbered = enumerate(self._targets)
            on_duty = (index for index, each in numbered if is_in_shift(each.hours, each.days, minute_of_week))
            self._on_duty = {minute: frozenset(on_duty)}
        return self._on_duty[minute]

    def _changed(self) -> None:
        self.version += 1
        self._turns.clear()


def wants_level(target: TargetConfig, level: Level) -> bool:
    return level == "alarm" or target.level == "warning"


def uncovered(targets: Sequence[TargetConfig], devices: Sequence[DeviceConfig]) -> Iterator[tuple[DeviceConfig, str]]:
    """Yields each device whose alarms would at times go to everyone, with those hours, like "20:00-07:00"."""
    if not targets:
        return
    gaps_by_targets: dict[tuple[TargetConfig, ...], str] = {}
    for device in devices:
        own = tuple(target for target in targets if target.has_room(device.slug))
        if own not in gaps_by_targets:
            gaps_by_targets[own] = ", ".join(_gaps(own))
        if gaps_by_targets[own]:
            yield device, gaps_by_targets[own]


def _is_nobody_told(problem: Problem) -> bool:
    return problem.condition.key == NOBODY_TOLD and not problem.device


def _gaps(targets: Sequence[TargetConfig]) -> Iterator[str]:
    """Yields each time in which no target is on duty. It names the days only if a target has any."""
    has_days = any(target.days for target in targets)
    length = _MINUTES_A_WEEK if has_days else MINUTES_A_DAY
    is_covered = [any(is_in_shift(each.hours, each.days, minute) for each in targets) for minute in range(length)]
    if not any(is_covered):
        yield "00:00-24:00"
        return
    twice = is_covered + is_covered  # A gap may last beyond the end of the day or the week.
    for start in range(length):
        if is_covered[start - 1] and not is_covered[start]:
            end = twice.index(True, start) % length
            yield f"{_spell(start, has_days)}-{_spell(end, has_days)}"


def _spell(minute_of_week: int, with_day: bool) -> str:
    day, minute = divmod(minute_of_week, MINUTES_A_DAY)
    time = f"{minute // 60:02}:{minute % 60:02}"
    return f"{DAY_NAMES[day]} {time}" if with_day else time
