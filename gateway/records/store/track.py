"""The records of one controller while it is online.

A row covers only the time in which its value was known, so absence stays a gap. Lengths come from the monotonic
clock, and an offset gives them their dates.
"""

from collections.abc import Callable
from dataclasses import dataclass

from gateway.device.device import Device
from gateway.device.readings import Changes
from gateway.profiles.numbers import Number
from gateway.records.store.plant import activities
from gateway.records.store.rows import LimitsRow, Phase, PhaseKind, Sample, Series

_LARGEST = 2**53  # No larger number is stored, because SQLite's sums must not overflow.
_RECORDED_GROUPS = ("measurements", "setpoints")
_NONSTOP_AFTER = 3600  # Shorter runs of the compressor are only counted.


@dataclass(slots=True)
class _OpenSample:
    """A sample that is still being collected. Its value has been the same from `since` on."""

    series: Series
    start: float
    since: float
    value: float
    low: float
    high: float
    area: float = 0

    def move(self, value: float, now: float) -> None:
        self.area += self.value * (now - self.since)
        self.since = now
        self.value = value
        self.low = min(self.low, value)
        self.high = max(self.high, value)


class Track:
    """Collects one controller's samples, limits and phases, and hands each finished row to `keep`."""

    def __init__(
        self,
        device: Device,
        now: float,
        offset: float,
        interval: float,
        keep: Callable[[Sample | LimitsRow | Phase], None],
    ) -> None:
        """Begins with the device's present values. `offset` turns a monotonic time into a time of day."""
        assert device.profile
        self._device = device
        self._profile = device.profile
        self._offset = offset
        self._interval = interval
        self._keep = keep
        self._spans: dict[str, _OpenSample] = {}
        self._running: dict[PhaseKind, float] = {}  # Each phase that is going on has its start here.
        counted = activities(self._profile)
        self._phase_keys: dict[PhaseKind, tuple[str, ...]] = {
            "defrost": counted.get("defrost", ()),
            "door": counted.get("door", ()),
            "nonstop": counted.get("compressor", ()),
            "standby": self._profile.standby,
        }
        self.interval_ends = end_of_interval(now, offset, interval)
        self.take(device.values, now)

    def take(self, changes: Changes, now: float) -> None:
        """Records the values that have changed, and any limits and phases that follow from them."""
        self.confirm(now)
        values = self._device.values
        for key, value in changes.items():
            point = self._profile.numbers.get(key)
            if not point or point.group not in _RECORDED_GROUPS:
                continue
            if not isinstance(value, int | float) or not abs(value) * 10**point.decimals <= _LARGEST:
                if key in self._spans:
                    self._cut(self._spans.pop(key), now)
            elif key in self._spans:
                self._spans[key].move(value, now)
            else:
                self._spans[key] = _OpenSample(_series_of(self._device, point), now, now, value, value, value)
        for point in self._profile.guarded:
            has_changed = not changes.keys().isdisjoint(point.alarm_limits)
            if has_changed and all(values.get(key) is not None for key in point.alarm_limits):
                low, high = self._profile.alarm_range(point, values)
                self._keep(LimitsRow(self._device.slug, point.key, round(now + self._offset), low, high))
        for kind, keys in self._phase_keys.items():
            if any(map(values.get, keys)):
                self._running.setdefault(kind, now)
            elif kind in self._running:
                self._keep_phase(kind, self._running.pop(kind), now)

    def confirm(self, heard_at: float) -> None:
        """Keeps the intervals that ended by `heard_at`. One counts only once the controller has answered after it."""
        while self.interval_ends <= heard_at:
            self._cut_all(self.interval_ends)
            self.interval_ends += self._interval

    def end(self, heard_at: float) -> None:
        self.confirm(heard_at)
        self._cut_all(heard_at)

    def _cut_all(self, at: float) -> None:
        for span in self._spans.values():
            self._cut(span, at)
        for kind, start in self._running.items():
            self._keep_phase(kind, start, at)

    def _cut(self, span: _OpenSample, at: float) -> None:
        """Keeps the span as a sample, and begins its next one."""
        at = max(at, span.since)
        span.move(span.value, at)
        start = round(span.start + self._offset)
        stop = round(at + self._offset)
        if stop == start:
            return  # The span is too short for a row, so it is added to the next one.
        mean = span.area / (at - span.start)
        self._keep(Sample(span.series, start, stop, span.low, mean, span.high))
        span.start = at
        span.area = 0
        span.low = span.value
        span.high = span.value

    def _keep_phase(self, kind: PhaseKind, start: float, now: float) -> None:
        if kind != "nonstop" or now - start >= _NONSTOP_AFTER:
            seconds = max(1, round(now - start))
            self._keep(Phase(self._device.slug, round(start + self._offset), kind, seconds))


def recorded_series(device: Device) -> list[Series]:
    """Returns the series of a controller that has been read whole, without those that a parameter has switched off."""
    assert device.profile
    assert device.readings
    excluded = device.profile.excluded(device.readings.last_known)
    points = (point for point in device.profile.numbers.values() if point.group in _RECORDED_GROUPS)
    return [_series_of(device, point) for point in points if point.key not in excluded and device.readings.has(point)]


def _series_of(device: Device, point: Number) -> Series:
    assert device.profile
    target_of = device.profile.measurement_of(point) if point.group == "setpoints" else None
    return Series(device.slug, point.key, point.name, point.unit or "", point.decimals, target_of, device.name)


def end_of_interval(now: float, offset: float, interval: float) -> float:
    """Returns the monotonic time at which the present interval ends, which is at a round time of day."""
    return ((now + offset + 1e-3) // interval + 1) * interval - offset
