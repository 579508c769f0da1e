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

from gateway.config.schema import HistoryConfig
from gateway.device.device import Device, Observer
from gateway.device.readings import Changes
from gateway.device.results import Write
from gateway.profiles.numbers import Number
from gateway.store import rows
from gateway.store.events import Edge
from gateway.store.rows import Note, Sample, Series
from gateway.store.store import Store
from gateway.support.text import spell_duration

log = logging.getLogger(__name__)

_MOST_UNSAVED = 20_000  # rows of each kind, while the disk fails
_CLOCK_JUMP = 2.0
_STALL = 5.0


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
        self._saving = 0, 0, 0.0
        self._counted_until = self._ticked_at = clock()
        self._offset = wall_clock() - clock()
        self._boundary = self._next_boundary()
        self._due = False
        store.keepers.append(self)

    async def run(self) -> None:
        while True:
            await asyncio.sleep(min(1, max(0.001, self._boundary - self._clock())))
            self.tick()

    def tick(self) -> None:
        now = self._clock()
        before, self._ticked_at = self._ticked_at, now
        if now - before > _STALL:  # the process was frozen, and saw nothing meanwhile
            self._cut_all(before)
            for span in (span for spans in self._spans.values() for span in spans.values()):
                span.start, span.since, span.area = now, now, 0
            self._boundary = self._next_boundary()
        jump = self._wall_clock() - now - self._offset
        if abs(jump) > _CLOCK_JUMP:
            self._cut_all(now)
            self._offset += jump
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
            self._cut(span, device.presence.heard_at)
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
            if not isinstance(value, int | float):
                if key in spans:
                    self._cut(spans.pop(key), now)
            elif key in spans:
                spans[key].move(value, now)
            else:
                spans[key] = _Span(_series(device, point), now, now, value, value, value)

    def availability(self, device: Device) -> None:
        if not device.online:
            self.stop(device)

    def wrote(self, device: Device, write: Write) -> None:
        self._add_note(write_note(device, write, self._wall_clock()))

    def edge(self, edge: Edge) -> None:
        kind: rows.Kind = "raised" if edge.active else "cleared"
        self._add_note(Note(edge.time, edge.device, kind, edge.key, edge.code or "", edge.name))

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
        self._due = True
        self._store.save_soon()

    def _cut(self, span: _Span, at: float) -> None:
        at = max(at, span.since)
        span.move(span.value, at)
        start, stop = round(span.start + self._offset), round(at + self._offset)
        if stop == start:
            return  # too short for a row: the next one takes it in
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
        self._saving = len(samples), len(notes), seconds
        self._due = False
        wall_time = now + self._offset

        def write(connection: sqlite3.Connection) -> None:
            rows.add_samples(connection, samples)
            rows.add_notes(connection, notes)
            rows.advance_and_prune(connection, seconds, wall_time, self._config.keep)

        return write

    def saved(self) -> None:
        samples, notes, seconds = self._saving
        del self._samples[:samples], self._notes[:notes]
        self._counted_until += seconds

    def not_saved(self) -> None:
        self._due = True


def write_note(device: Device, write: Write, time: float) -> Note:
    return Note(time, device.slug, "write", write.point.key, write.point.code or "", str(write))


def _series(device: Device, point: Number) -> Series:
    assert device.profile
    target_of = device.profile.measurement_of(point) if point.group == "setpoints" else None
    return Series(device.slug, point.key, point.name, point.unit or "", point.decimals, target_of, device.name)
