"""Whose turn it is to hear of a problem: by rooms, hours and escalation. No I/O."""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime

from gateway.alarms.problems.problem import Problem
from gateway.config.buses import DeviceConfig
from gateway.config.notify import TargetConfig

_MINUTES_A_DAY = 24 * 60


class Routing:
    def __init__(self, targets: Sequence[TargetConfig], is_failing: Callable[[TargetConfig], bool]) -> None:
        self._targets = targets
        self._is_failing = is_failing

    def is_for(self, target: TargetConfig, problem: Problem, moment: float) -> bool:
        """Whether it covers the room at that time. An alarm that no target covers is for all."""
        if problem.condition.is_emergency or _covers(target, problem, moment):
            return True
        return problem.is_alarm and not any(_covers(other, problem, moment) for other in self._targets)

    def is_due(self, target: TargetConfig, problem: Problem, moment: float, unanswered_for: float | None) -> bool:
        """Whether it is also its turn. `unanswered_for` is None while an acknowledgement holds escalation off."""
        if not self.is_for(target, problem, moment):
            return False
        if problem.condition.is_emergency or not target.after:
            return True
        if unanswered_for is None:
            return False
        earlier = [other for other in self._targets if other.after < target.after and wants(other, problem)]
        # There is no use in waiting for those who cannot be reached, or are off duty.
        are_all_out = all(self._is_failing(other) or not self.is_for(other, problem, moment) for other in earlier)
        return unanswered_for >= target.after or bool(earlier and are_all_out)


def wants(target: TargetConfig, problem: Problem) -> bool:
    return problem.is_alarm or target.level == "warning"


def uncovered(targets: Sequence[TargetConfig], devices: Sequence[DeviceConfig]) -> Iterator[tuple[DeviceConfig, str]]:
    """Each device whose alarms would at times go to everyone, with those hours, like "20:00-07:00"."""
    for device in devices if targets else ():
        own = [target for target in targets if target.has_device(device)]
        is_open = [not any(_has_minute(target, minute) for target in own) for minute in range(_MINUTES_A_DAY)]
        if all(is_open):
            yield device, "00:00-24:00"
        elif starts := [minute for minute in range(_MINUTES_A_DAY) if is_open[minute] and not is_open[minute - 1]]:
            ends = [(start + (is_open[start:] + is_open).index(False)) % _MINUTES_A_DAY for start in starts]
            yield device, ", ".join(f"{_clock(a)}-{_clock(b)}" for a, b in zip(starts, ends, strict=True))


def _covers(target: TargetConfig, problem: Problem, moment: float) -> bool:
    if not wants(target, problem) or (problem.device and not target.has_room(problem.device, problem.room)):
        return False
    local = datetime.fromtimestamp(moment)
    return _has_minute(target, local.hour * 60 + local.minute)


def _has_minute(target: TargetConfig, minute: int) -> bool:
    start, end = target.hours or (0, _MINUTES_A_DAY)
    return start <= minute < end if start < end else minute >= start or minute < end


def _clock(minute: int) -> str:
    return f"{minute // 60:02}:{minute % 60:02}"
