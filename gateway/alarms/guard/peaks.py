"""Follows how far and how long a measurement is beyond its limit while it is in alarm. That decides about the goods."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, NotRequired, TypedDict

from gateway.alarms.guard.assignment import number_in
from gateway.alarms.guard.guard import Guard
from gateway.alarms.guard.probe import believable
from gateway.alarms.guard.rule import RECOVERY, Limits
from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import Problem, ProblemChange, Side, problem_id, temperature_matter
from gateway.config.guard_keys import WARM
from gateway.device.device import Device, Observer
from gateway.device.readings import Changes
from gateway.notation import DAY
from gateway.profiles.naming import value_text
from gateway.profiles.numbers import Number
from gateway.serialization.state import OpenState, Seconds, StateKind, StoredText, Timestamp
from gateway.system.clock import Clock, corrected
from gateway.translation.phrases import guard as phrases
from gateway.translation.text import Text

# A room that gets so much worse than when it was acknowledged is told again.
_WORSE_BY_UNIT = {"°C": 5.0, "°F": 9.0}
_MOST_PEAKS = 16
_KEPT_FOR = 7 * DAY
_ROUNDING = 1e-6
_SIGNS: dict[Side, int] = {"above": 1, "below": -1}


class Peak(NamedTuple):
    """The worst reading of one time in alarm. It is stored as it is."""

    severity: float  # This is the reading, with its sign turned for a low limit. So more is always worse.
    reading: StoredText
    limit: StoredText | None
    seconds: Seconds  # The measurement was beyond the limit for so long, the alarm's delay included.
    has_gap: bool  # The measurement was not read all the time.
    in_alarm_until: Timestamp


class StoredPeaks(TypedDict):
    peaks: list[Peak]  # The newest comes last.
    acknowledged_severity: float | None  # The matter was last acknowledged at this reading.
    dropped_until: NotRequired[Timestamp]  # There was no room for the peaks up to this time.


# Each entry is named by its matter.
PEAKS = StateKind[StoredPeaks]("peaks", StoredPeaks)


@dataclass(slots=True)
class _Rise:
    """A time outside a limit, or in alarm, that has not ended yet. Its times are on the monotonic clock."""

    updated_at: float
    has_gap: bool
    severity: float | None = None
    last_severity: float | None = None
    limit: float | None = None
    seconds: float = 0
    is_outside: bool = False
    inside_for: float = 0
    is_stored: bool = False


class Peaks(Observer):
    """Keeps the peaks of each matter about a measurement, and ends the snooze of one that gets worse."""

    def __init__(self, problems: Problems, guard: Guard, open_state: OpenState, clock: Clock) -> None:
        self._problems = problems
        self._guard = guard
        self._stored = open_state(PEAKS)
        self._clock = clock
        self._devices: dict[str, Device] = {}
        self._rises: dict[str, _Rise] = {}
        self._read: set[tuple[str, str]] = set()  # These measurements of these devices had a reading at the last look.
        problems.listeners.append(self._on_problem_change)
        clock.on_step.append(self._correct_times)

    def follow(self, devices: dict[str, Device]) -> None:
        """Takes the devices of a new config, by topic level."""
        self._devices = devices
        for by_matter in (self._stored, self._rises):
            for matter in [matter for matter in by_matter if matter.partition("/")[0] not in devices]:
                del by_matter[matter]

    def changed(self, device: Device, changes: Changes) -> None:
        for point in self._guard.measurements(device.slug):
            if point in changes:
                self._update(device, point)

    def availability(self, device: Device) -> None:
        for point in self._guard.measurements(device.slug):
            self._update(device, point)

    def points_changed(self, device: Device) -> None:
        self.availability(device)

    def describe(self, problem: Problem, since: float) -> list[Text]:
        """Returns the sentences about all the peaks of a problem's matter that were in alarm since a time."""
        stored = self._stored.get(problem.matter)
        if not stored or not (peaks := [peak for peak in stored["peaks"] if peak.in_alarm_until >= since]):
            return []
        peak = max(peaks, key=lambda each: each.severity)
        seconds = sum(each.seconds for each in peaks)
        has_gap = any(each.has_gap for each in peaks) or stored.get("dropped_until", -math.inf) >= since
        if not peak.limit:
            phrase = phrases.PEAK
        elif not seconds:
            phrase = phrases.PEAK_INSIDE
        else:
            phrase = phrases.PEAK_ABOVE if _side_of(problem) == "above" else phrases.PEAK_BELOW
        text = phrase(peak=peak.reading, limit=peak.limit, length=round(seconds))
        return [text, phrases.PEAK_HAS_GAP()] if has_gap else [text]

    def too_warm(self, device: Device) -> Iterator[str]:
        """Yields the keys of a device's temperatures that are above their limit now."""
        for key in self._guard.measurements(device.slug):
            if device.profile and (point := device.profile.numbers.get(key)) and point.unit in _WORSE_BY_UNIT:
                value = believable(point, number_in(device.values, key))
                if value is not None and self._limits(device, point).is_broken(WARM, value):
                    yield key

    def _limits(self, device: Device, point: Number) -> Limits:
        """Returns the stricter of the gateway's and the controller's limits."""
        assert device.profile
        of_controller = Limits(*device.profile.alarm_range(point, device.values))
        return self._guard.alarm_limits(device.slug, point.key).narrowed_by(of_controller)

    def _on_problem_change(self, change: ProblemChange) -> None:
        problem = change.problem
        device = self._devices.get(change.device or "")
        if not (problem and device and problem.is_alarm and _side_of(problem)):
            return
        if change.kind == "acknowledged" and (stored := self._stored.get(problem.matter)):
            rise = self._rises.get(problem.matter)
            # The controller may be offline, and then the person knows only its last reading.
            self._stored[problem.matter] = {**stored, "acknowledged_severity": rise.last_severity if rise else None}
        self._update(device, problem.condition.measurement or "")

    def _update(self, device: Device, key: str) -> None:
        if not (device.profile and (point := device.profile.numbers.get(key))):
            return
        value = believable(point, number_in(device.values, key))
        limits = self._limits(device, point)
        self._update_side(device.slug, point, "above", value, limits.high)
        self._update_side(device.slug, point, "below", value, limits.low)
        if value is None:
            self._read.discard((device.slug, key))
        else:
            self._read.add((device.slug, key))

    def _update_side(self, slug: str, point: Number, side: Side, value: float | None, limit: float | None) -> None:
        sign = _SIGNS[side]
        matter = problem_id(slug, temperature_matter(point.key, side))
        alarms = self._problems.alarms_of(slug, matter)
        is_outside = value is not None and limit is not None and sign * value > sign * limit
        rise = self._count_time(matter)
        if not rise and (is_outside or alarms):
            rise = self._begin_rise(matter, alarms, was_read=(slug, point.key) in self._read)
        if not rise:
            return
        rise.is_outside = is_outside
        if value is None:
            rise.has_gap = True
        else:
            rise.last_severity = sign * value
            rise.severity = rise.last_severity if rise.severity is None else max(rise.severity, rise.last_severity)
        if is_outside or rise.limit is None:
            rise.limit = limit
        if alarms or rise.is_stored:
            self._store(matter, rise, point, sign, is_over=not alarms)
        if rise.is_stored and not alarms:
            del self._rises[matter]
        if alarms and value is not None:
            self._end_snooze_if_worse(matter, alarms, sign * value, _WORSE_BY_UNIT.get(point.unit or ""))

    def _count_time(self, matter: str) -> _Rise | None:
        """Returns the matter's rise, unless that has ended with no alarm, like the peak of a defrost."""
        if not (rise := self._rises.get(matter)):
            return None
        now = self._clock.monotonic()
        passed = now - rise.updated_at
        rise.updated_at = now
        rise.seconds += passed if rise.is_outside else 0
        rise.inside_for = 0 if rise.is_outside else rise.inside_for + passed
        if rise.inside_for >= RECOVERY and not rise.is_stored:
            del self._rises[matter]
            return None
        return rise

    def _begin_rise(self, matter: str, alarms: list[Problem], *, was_read: bool) -> _Rise:
        """Begins a rise, or takes up the one of an alarm that stood before a restart."""
        rise = _Rise(self._clock.monotonic(), has_gap=not was_read)
        stored = self._stored.get(matter)
        last = stored["peaks"][-1] if stored and stored["peaks"] else None
        if last and any(alarm.since <= last.in_alarm_until for alarm in alarms):
            rise.severity = last.severity
            rise.last_severity = last.severity
            rise.seconds = last.seconds
            rise.is_stored = True
        self._rises[matter] = rise
        return rise

    def _store(self, matter: str, rise: _Rise, point: Number, sign: int, *, is_over: bool) -> None:
        if rise.severity is None:
            return
        peak = Peak(
            severity=rise.severity,
            reading=value_text(point, sign * rise.severity),
            limit=None if rise.limit is None else value_text(point, rise.limit),
            seconds=rise.seconds,
            has_gap=rise.has_gap or not is_over,  # A restart may come before the end is seen.
            in_alarm_until=self._clock.now(),
        )
        before = self._stored.get(matter, StoredPeaks(peaks=[], acknowledged_severity=None))
        earlier = before["peaks"][:-1] if rise.is_stored else before["peaks"]
        earlier = [each for each in earlier if self._clock.since(each.in_alarm_until) < _KEPT_FOR]
        if len(earlier) >= _MOST_PEAKS:
            before = {**before, "dropped_until": earlier.pop(0).in_alarm_until}
        self._stored.put_lazily(matter, {**before, "peaks": [*earlier, peak]})
        rise.is_stored = True

    def _end_snooze_if_worse(self, matter: str, alarms: list[Problem], severity: float, margin: float | None) -> None:
        if margin is None or not any(alarm.acknowledged for alarm in alarms):
            return
        stored = self._stored[matter]
        if stored["acknowledged_severity"] is None:
            self._stored[matter] = {**stored, "acknowledged_severity": severity}
        elif severity >= stored["acknowledged_severity"] + margin - _ROUNDING:
            self._problems.end_snooze(alarms)

    def _correct_times(self, step: float) -> None:
        for matter, stored in list(self._stored.items()):
            peaks = [peak._replace(in_alarm_until=corrected(peak.in_alarm_until, step)) for peak in stored["peaks"]]
            self._stored[matter] = {**stored, "peaks": peaks}


def _side_of(problem: Problem) -> Side | None:
    condition = problem.condition
    sides = (side for side in _SIGNS if condition.matter == temperature_matter(condition.measurement or "", side))
    return next(sides, None)
