"""Simulates the past days of a cold room at once, and stores the records that a gateway would have made."""

import sqlite3
from collections.abc import Iterator
from datetime import datetime
from itertools import groupby
from typing import NamedTuple

from gateway.alarms.guard.assignment import alarm_text, limits_for, limits_from_config, regulation_of
from gateway.alarms.guard.backtest import PastReading, backtest
from gateway.config.buses import DeviceConfig
from gateway.records.store import rows
from gateway.records.store.notes import Note
from gateway.records.store.plant import activities
from gateway.records.store.rows import LimitsRow, Phase, PhaseKind, PlantDay, Sample, Series
from gateway.simulator.plant import SimulatedPlant

_STEP = 60
_INTERVAL = 300
_NONSTOP_AFTER = 3600


class _Minute(NamedTuple):
    time: int
    numbers: tuple[float, ...]  # Each series has one number.
    active: frozenset[str]


class SimulatedHistory:
    """Steps one room's plant minute by minute, and turns the result into records."""

    def __init__(self, plant: SimulatedPlant, device: DeviceConfig) -> None:
        self._plant = plant
        self._device = device
        self._profile = plant.controller.profile
        assert self._profile.header.thermostat
        self._thermostat = self._profile.header.thermostat
        points = [point for point in self._profile.numbers.values() if point.group in ("measurements", "setpoints")]
        targets = {point.key: self._profile.measurement_of(point) for point in points if point.group == "setpoints"}
        self._series = [
            Series(device.slug, p.key, p.name, p.unit or "", p.decimals, targets.get(p.key), device.name)
            for p in points
        ]
        self._minutes: list[_Minute] = []

    def simulate(self, start: int, stop: int, dead_from: float, dead_until: float) -> None:
        get = self._plant.controller.get
        shown = activities(self._profile).items()
        for time in range(start, stop, _STEP):
            self._plant.is_dead = dead_from <= time < dead_until
            self._plant.step(_STEP)
            numbers = tuple(float(get(series.key) or 0) for series in self._series)
            active = frozenset(name for name, keys in shown if any(map(get, keys)))
            self._minutes.append(_Minute(time, numbers, active))

    def store(self, connection: sqlite3.Connection) -> list[Note]:
        """Writes the records, and returns the notes of the alarms that have ended, without their ids."""
        profile = self._profile
        device = self._device
        slug = self._device.slug
        key = self._thermostat.temperature
        start = self._minutes[0].time
        values = {key: self._plant.controller.get(key) for key, point in profile.points.items() if point.registers}
        low, high, _ = limits_for(profile, device, values)[key]
        own_limits = profile.alarm_range(profile.numbers[key], values)
        rows.add_limits(
            connection, [LimitsRow(slug, key, start, *own_limits), LimitsRow(slug, key, start, low, high, True)]
        )
        rows.add_samples(connection, self._samples())
        rows.add_phases(connection, self._phases())
        rows.add_plant_days(connection, self._days())
        outcome = backtest(self._readings(), limits_from_config(profile, device)[key], regulation_of(profile, values))
        notes = []
        for alarm in outcome.alarms:
            if alarm.end is not None:
                raised = Note(alarm.start, slug, "raised", alarm.key, "", alarm_text(profile, device, key, alarm.key))
                notes += [raised._replace(point=key), raised._replace(time=alarm.end, kind="cleared", reason="cleared")]
        return notes

    def _readings(self) -> Iterator[PastReading]:
        keys = [series.key for series in self._series]
        temperature = keys.index(self._thermostat.temperature)
        setpoint = keys.index(self._thermostat.setpoint)
        for time, numbers, _ in self._minutes:
            value = numbers[temperature]
            yield PastReading(time, time + _STEP, value, value, value, numbers[setpoint])

    def _samples(self) -> Iterator[Sample]:
        for _, group in groupby(self._minutes, lambda minute: minute.time // _INTERVAL):
            minutes = list(group)
            start = minutes[0].time
            stop = minutes[-1].time + _STEP
            for index, series in enumerate(self._series):
                values = [minute.numbers[index] for minute in minutes]
                yield Sample(series, start, stop, min(values), sum(values) / len(values), max(values))

    def _phases(self) -> Iterator[Phase]:
        kinds: dict[str, PhaseKind] = {"defrost": "defrost", "door": "door", "compressor": "nonstop"}
        for activity, kind in kinds.items():
            for start, seconds in _active_periods(self._minutes, activity):
                if kind != "nonstop" or seconds >= _NONSTOP_AFTER:
                    yield Phase(self._device.slug, start, kind, seconds)

    def _days(self) -> Iterator[PlantDay]:
        for day, group in groupby(self._minutes, lambda minute: datetime.fromtimestamp(minute.time).date()):
            minutes = list(group)
            figures = []
            for activity in ("compressor", "defrost", "door"):
                lengths = [seconds for _, seconds in _active_periods(minutes, activity)]
                figures += [len(lengths), sum(lengths)]
            midnight = int(datetime.combine(day, datetime.min.time()).timestamp())
            yield PlantDay(midnight, self._device.slug, len(minutes) * _STEP, *figures)


def _active_periods(minutes: list[_Minute], activity: str) -> Iterator[tuple[int, int]]:
    """Yields the start and the length of each period in which the activity was on."""
    for is_on, group in groupby(minutes, lambda minute: activity in minute.active):
        if is_on:
            times = [minute.time for minute in group]
            yield times[0], len(times) * _STEP
