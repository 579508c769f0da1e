"""Recording each measurement's minimum, mean and maximum for every interval, and what happened meanwhile.

A row covers only the time in which its value was known, so absence stays a gap. Lengths come from the
monotonic clock; the wall clock only gives them their dates.
"""

import asyncio
import logging
import sqlite3
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import get_args

from gateway.config.schema import HistoryConfig
from gateway.device.device import Device, Observer
from gateway.device.readings import Changes
from gateway.device.results import Write
from gateway.problems.known_settings import KeypadChange
from gateway.problems.problem import Change
from gateway.profiles.numbers import Number
from gateway.store import rows, summaries
from gateway.store.rows import Limits, Note, Phase, PhaseKind, Sample, Series
from gateway.store.store import Store
from gateway.support.text import spell_duration
from gateway.words.reader import ENGLISH

log = logging.getLogger(__name__)

_MOST_UNSAVED = 20_000  # rows of each kind, while the disk fails
_CLOCK_JUMP = 2.0
_STALL = 5.0
_LARGEST = 2**53  # of a stored number; SQLite's sums must not overflow
_SUMMARISING_TAKES = 0.25  # of each second, while summaries are missing


@dataclass(slots=True)
class _Span:
    series: Series
    start: float
    since: float
    value: float
    low: float
    high: float
    area: float = 0

    def move(self, value: float, now: float) -> None:
        self.area += self.value * (now - self.since)
        self.since, self.value = now, value
        self.low, self.high = min(self.low, value), max(self.high, value)


class Recorder(Observer):
    def __init__(
        self,
        store: Store,
        config: HistoryConfig,
        clock: Callable[[], float] = time.monotonic,
        wall_clock: Callable[[], float] = time.time,
    ) -> None:
        self._store, self._config, self._clock, self._wall_clock = store, config, clock, wall_clock
        self._spans: dict[Device, dict[str, _Span]] = {}
        self._samples: list[Sample] = []
        self._notes: list[Note] = []
        self._limits: list[Limits] = []
        self._running: dict[tuple[Device, PhaseKind], float] = {}  # the phases that go on, each with its start
        self._phases: dict[tuple[str, int, PhaseKind], Phase] = {}
        self._saving: tuple[int, int, int, list[Phase], int] = 0, 0, 0, [], 0
        self._is_summarised, self._stretch = False, (0, 0)
        self._counted_until = self._ticked_at = clock()
        self._offset = wall_clock() - clock()
        self._boundary = self._next_boundary()
        self._due = False
        store.keepers.append(self)

    async def run(self) -> None:
        while True:
            await asyncio.sleep(min(1, max(0.001, self._boundary - self._clock())))
            self.tick()
            if not self._is_summarised:
                self._due = True
                self._store.save_soon()

    def tick(self) -> None:
        now = self._clock()
        before, self._ticked_at = self._ticked_at, now
        if now - before > _STALL:  # the process was frozen, and saw nothing meanwhile
            self._cut_all(before)
            for span in (span for spans in self._spans.values() for span in spans.values()):
                span.start, span.since, span.area = now, now, 0
            self._running = dict.fromkeys(self._running, now)
            self._boundary = self._next_boundary()
        jump = self._wall_clock() - now - self._offset
        if abs(jump) > _CLOCK_JUMP:
            self._cut_all(now)
            self._offset += jump
            self._running = dict.fromkeys(self._running, now)
            text = f"the gateway's clock jumped {'ahead' if jump > 0 else 'back'} by {spell_duration(abs(jump))}"
            log.warning("records: %s; those made before keep the times they had", text)
            self._add_note(Note(now + self._offset, "", "clock", "", "", text))
        elif now >= self._boundary:
            self._cut_all(self._boundary)
        else:
            return
        self._boundary = self._next_boundary()

    def stop(self, device: Device) -> None:
        """Its records end with its last reply."""
        for span in self._spans.pop(device, {}).values():
            self._cut(span, device.contact.heard_at)
        for kind in get_args(PhaseKind):
            self._set_phase(device, kind, False, device.contact.heard_at)
        self._due = True

    def changed(self, device: Device, changes: Changes) -> None:
        assert device.profile
        self.tick()
        now = self._clock()
        spans = self._spans.setdefault(device, {})
        for key, value in changes.items():
            point = device.profile.numbers.get(key)
            if not point or point.group not in ("measurements", "setpoints"):
                continue
            if not isinstance(value, int | float) or abs(value) * 10**point.decimals > _LARGEST:
                if key in spans:
                    self._cut(spans.pop(key), now)
            elif key in spans:
                spans[key].move(value, now)
            else:
                spans[key] = _Span(_series(device, point), now, now, value, value, value)
        self._note_limits(device, changes, now)
        header, values = device.profile.header, device.values
        phases: dict[PhaseKind, tuple[str, ...]] = {"defrost": header.defrost, "standby": device.profile.standby}
        for kind, keys in phases.items():
            if not changes.keys().isdisjoint(keys):
                self._set_phase(device, kind, any(map(values.get, keys)), now)

    def availability(self, device: Device) -> None:
        if not device.online:
            self.stop(device)

    def wrote(self, device: Device, write: Write) -> None:
        self._add_note(write_note(device, write, self._wall_clock()))

    def on_change(self, device: Device, change: KeypadChange) -> None:
        self._add_note(change_note(device, change, self._wall_clock()))

    def on_problem(self, change: Change) -> None:
        if change.is_event and change.problem and change.device:
            condition = change.problem.condition
            kind: rows.Kind = "raised" if change.kind == "raised" else "cleared"
            name = ENGLISH.say(condition.text)
            self._add_note(Note(change.time, change.device, kind, condition.name, condition.code or "", name))

    def _note_limits(self, device: Device, changes: Changes, now: float) -> None:
        assert device.profile
        for point in device.profile.guarded:
            if not changes.keys().isdisjoint(point.alarm_limits) and len(self._limits) < _MOST_UNSAVED:
                low, high = device.profile.alarm_range(point, device.values)
                if all(device.values.get(key) is not None for key in point.alarm_limits):
                    self._limits.append(Limits(device.slug, point.key, round(now + self._offset), low, high))

    def _set_phase(self, device: Device, kind: PhaseKind, is_on: bool, now: float) -> None:
        if is_on:
            self._running.setdefault((device, kind), now)
        elif (device, kind) in self._running:
            self._note_phase(device, kind, self._running.pop((device, kind)), now)
            self._due = True
            self._store.save_soon()

    def _note_phase(self, device: Device, kind: PhaseKind, start: float, now: float) -> None:
        phase = Phase(device.slug, round(start + self._offset), kind, max(1, round(now - start)))
        if len(self._phases) < _MOST_UNSAVED:
            self._phases[phase[:3]] = phase

    def _add_note(self, note: Note) -> None:
        if len(self._notes) < _MOST_UNSAVED:
            self._notes.append(note)
        self._due = True
        self._store.save_soon()

    def _next_boundary(self) -> float:
        interval = self._config.interval
        return ((self._clock() + self._offset + 1e-3) // interval + 1) * interval - self._offset

    def _cut_all(self, at: float) -> None:
        for spans in self._spans.values():
            for span in spans.values():
                self._cut(span, at)
        for (device, kind), start in self._running.items():
            self._note_phase(device, kind, start, at)
        self._due = True
        self._store.save_soon()

    def _cut(self, span: _Span, at: float) -> None:
        at = max(at, span.since)
        span.move(span.value, at)
        start, stop = round(span.start + self._offset), round(at + self._offset)
        if stop == start:
            return  # too short for a row, so it is added to the next one
        if len(self._samples) < _MOST_UNSAVED:
            self._samples.append(Sample(span.series, start, stop, span.low, span.area / (at - span.start), span.high))
        span.start, span.area, span.low, span.high = at, 0, span.value, span.value

    def load(self, connection: sqlite3.Connection) -> None:
        pass

    def loaded(self, found: None) -> None:
        pass

    def unsaved(self) -> Callable[[sqlite3.Connection], None] | None:
        if not self._due:
            return None
        samples, notes, now = self._samples[:], self._notes[:], self._clock()
        seconds = int(now - self._counted_until)
        limits, phases = self._limits[:], list(self._phases.values())
        self._saving = len(samples), len(notes), len(limits), phases, seconds
        self._due = False
        wall_time = now + self._offset
        stretch = summaries.stretch_around(wall_time - self._config.interval)

        def write(connection: sqlite3.Connection) -> None:
            rows.add_samples(connection, samples)
            rows.add_notes(connection, notes)
            rows.add_limits(connection, limits)
            rows.add_phases(connection, phases)
            rows.advance_and_prune(connection, seconds, wall_time, self._config.keep)
            if stretch != self._stretch or not self._is_summarised:
                self._is_summarised = summaries.catch_up(connection, stretch[0], _SUMMARISING_TAKES)
                self._stretch = stretch

        return write

    def saved(self) -> None:
        samples, notes, limits, phases, seconds = self._saving
        del self._samples[:samples], self._notes[:notes], self._limits[:limits]
        self._phases = {key: phase for key, phase in self._phases.items() if phase not in phases}
        self._counted_until += seconds

    def not_saved(self) -> None:
        self._due = True


def write_note(device: Device, write: Write, time: float) -> Note:
    return Note(time, device.slug, "write", write.point.key, write.point.code or "", str(write))


def change_note(device: Device, change: KeypadChange, time: float) -> Note:
    point = change.point
    text = f"{point.title} from {point.label(change.old)} to {point.label(change.new)}"
    unseen = ", at some time while it was not being read" if change.was_unseen else ""
    return Note(time, device.slug, "change", point.key, point.code or "", text + unseen)


def _series(device: Device, point: Number) -> Series:
    assert device.profile
    target_of = device.profile.measurement_of(point) if point.group == "setpoints" else None
    return Series(device.slug, point.key, point.name, point.unit or "", point.decimals, target_of, device.name)
