"""Decides whose turn it is to hear of a problem, by rooms, hours and escalation. It does no I/O."""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime

from gateway.alarms.problems.problem import Problem
from gateway.config.buses import DeviceConfig
from gateway.config.notify import TargetConfig

_MINUTES_A_DAY = 24 * 60


class Routing:
    """Routes a problem among all the targets of the site, since one target's turn depends on the others."""

    def __init__(self, targets: Sequence[TargetConfig], is_failing: Callable[[TargetConfig], bool]) -> None:
        self._targets = targets
        self._is_failing = is_failing

    def is_for(self, target: TargetConfig, problem: Problem, moment: float) -> bool:
        """Checks if the target covers the room at that time. An alarm that no target covers is for all."""
        if problem.condition.is_emergency or _covers(target, problem, moment):
            return True
        return problem.is_alarm and not any(_covers(other, problem, moment) for other in self._targets)

    def is_due(self, target: TargetConfig, problem: Problem, moment: float, unanswered_for: float | None) -> bool:
        """Checks if the problem is for the target, and has escalated to it.

        `unanswered_for` is None while an acknowledgement holds escalation off.
        """
        if not self.is_for(target, problem, moment):
            return False
        if problem.condition.is_emergency or not target.after:
            return True
        if unanswered_for is None:
            return False
        if unanswered_for >= target.after:
            return True
        earlier = [other for other in self._targets if other.after < target.after and wants(other, problem)]
        if not earlier:
            return False
        # There is no use in waiting for those who cannot be reached, or are off duty.
        return all(self._is_failing(other) or not self.is_for(other, problem, moment) for other in earlier)


def wants(target: TargetConfig, problem: Problem) -> bool:
    """Checks if the target takes problems of this level."""
    return problem.is_alarm or target.level == "warning"


def uncovered(targets: Sequence[TargetConfig], devices: Sequence[DeviceConfig]) -> Iterator[tuple[DeviceConfig, str]]:
    """Yields each device whose alarms would at times go to everyone, with those hours, like "20:00-07:00"."""
    if not targets:
        return
    for device in devices:
        own_targets = [target for target in targets if target.has_device(device)]
        if gaps := [f"{_time_of_day(start)}-{_time_of_day(end)}" for start, end in _gaps(own_targets)]:
            yield device, ", ".join(gaps)


def _gaps(targets: Sequence[TargetConfig]) -> Iterator[tuple[int, int]]:
    """Yields the start and the end of each time in which no target is on duty, in minutes of the day."""
    is_covered = [any(_is_on_duty(target, minute) for target in targets) for minute in range(_MINUTES_A_DAY)]
    if not any(is_covered):
        yield 0, _MINUTES_A_DAY
        return
    two_days = is_covered + is_covered  # A gap may last beyond midnight.
    for minute in range(_MINUTES_A_DAY):
        if is_covered[minute - 1] and not is_covered[minute]:
            yield minute, two_days.index(True, minute) % _MINUTES_A_DAY


def _covers(target: TargetConfig, problem: Problem, moment: float) -> bool:
    if not wants(target, problem):
        return False
    if problem.device and not target.has_room(problem.device, problem.room):
        return False
    local = datetime.fromtimestamp(moment)
    return _is_on_duty(target, local.hour * 60 + local.minute)


def _is_on_duty(target: TargetConfig, minute: int) -> bool:
    if not target.hours:
        return True
    start, end = target.hours
    if start < end:
        return start <= minute < end
    return minute >= start or minute < end


def _time_of_day(minute: int) -> str:
    return f"{minute // 60:02}:{minute % 60:02}"
