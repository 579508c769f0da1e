"""Tracks which samples have yet to be published as MQTT records, and reads them. The functions block.

Times alone cannot mark the place, because a clock may step back. Within one run of the gateway they only rise, so
each run has a row of stored state with the range of its samples that are still unsent.
"""

import sqlite3
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Literal, NamedTuple, TypedDict

from gateway.records.store.rows import Sample
from gateway.records.store.site_changes import topic_level_of
from gateway.records.store.state_table import read_state, write_state
from gateway.records.store.summaries import all_series
from gateway.serialization.codec import to_json
from gateway.serialization.state import StateKind

_SAMPLES_AT_ONCE = 100  # A batch goes on beyond this to the end of its interval.


class UnsentRange(TypedDict):
    """The earliest and the latest start of a run's unsent samples. It is stored as it is."""

    format: Literal[1]
    first: int
    last: int


# Each range is named by the number of its run.
UNSENT_RECORDS = StateKind[UnsentRange]("unsent records", UnsentRange, lambda _, name: name.isdecimal())


class Place(NamedTuple):
    """A place in the order in which the records were made."""

    run: int
    time: int


class Statistics(NamedTuple):
    low: float
    mean: float
    high: float


class IntervalRecord(NamedTuple):
    """What one device has recorded in one interval, or in an unbroken part of it."""

    start: int
    device: str
    seconds: int
    values: dict[str, Statistics]


class RecordBatch(NamedTuple):
    records: list[IntervalRecord]
    end: Place  # The samples of that run which begin before this place are all in this batch or an earlier one.


def add(connection: sqlite3.Connection, run: int, first: int, last: int) -> None:
    """Marks a run's samples that begin from `first` to `last` as unsent."""
    if known := _ranges(connection).get(run):
        first = min(first, known["first"])
        last = max(last, known["last"])
    _write(connection, run, UnsentRange(format=1, first=first, last=last))


def remove(connection: sqlite3.Connection, run: int) -> None:
    _write(connection, run, None)


def remove_all(connection: sqlite3.Connection) -> None:
    for run in _ranges(connection):
        remove(connection, run)


def mark_sent(connection: sqlite3.Connection, sent_before: Mapping[int, int]) -> None:
    """Takes out of each run's range the samples that begin before its time in `sent_before`."""
    for run, unsent in _ranges(connection).items():
        time = sent_before.get(run, unsent["first"])
        if time > unsent["last"]:
            remove(connection, run)
        elif time > unsent["first"]:
            _write(connection, run, {**unsent, "first": time})


def read_batch(connection: sqlite3.Connection, sent_before: Mapping[int, int], end: Place) -> RecordBatch | None:
    """Returns the oldest unsent records before `end`, or None if there are none."""
    connection.execute("BEGIN")  # The ranges and the samples must be read from the same state of the file.
    for run, unsent in sorted(_ranges(connection).items()):
        start = Place(run, max(unsent["first"], sent_before.get(run, unsent["first"])))
        stop = min(end, Place(run, unsent["last"] + 1))
        if start < stop:
            samples, reached = _read_samples(connection, run, start.time, stop.time)
            return RecordBatch(sorted(_records_of(samples), key=lambda record: record[:2]), Place(run, reached))
    return None


def _ranges(connection: sqlite3.Connection) -> dict[int, UnsentRange]:
    return {int(name): unsent for name, unsent in read_state(connection, UNSENT_RECORDS).values.items()}


def _write(connection: sqlite3.Connection, run: int, unsent: UnsentRange | None) -> None:
    write_state(connection, UNSENT_RECORDS, str(run), to_json(unsent) if unsent else None)


def _read_samples(connection: sqlite3.Connection, run: int, start: int, stop: int) -> tuple[list[Sample], int]:
    """Returns the samples of some whole intervals, and the time at which the next batch begins."""
    series_by_id = all_series(connection)
    query = "SELECT series, start, seconds, low, mean, high FROM samples WHERE start >= ? AND start < ? AND copy = ?"
    samples: list[Sample] = []
    latest_stop = start
    for number, begins, seconds, *figures in connection.execute(f"{query} ORDER BY start", (start, stop, run)):
        if len(samples) >= _SAMPLES_AT_ONCE and begins >= latest_stop:
            return samples, begins
        latest_stop = max(latest_stop, begins + seconds)
        if series := series_by_id.get(number):
            low, mean, high = (figure / series.factor for figure in figures)
            samples.append(Sample(series, begins, begins + seconds, low, mean, high))
    return samples, stop


def _records_of(samples: Iterable[Sample]) -> Iterator[IntervalRecord]:
    """Joins a device's samples that overlap in time. All samples end with their interval, so none joins two."""
    groups: defaultdict[str, list[list[Sample]]] = defaultdict(list)
    for sample in samples:
        own = groups[sample.series.device]
        if own and any(sample.start < other.stop for other in own[-1]):
            own[-1].append(sample)
        else:
            own.append([sample])
    for device, own in groups.items():
        for group in own:
            start = group[0].start
            keys = dict.fromkeys(sample.series.key for sample in group)
            values = {key: _statistics([each for each in group if each.series.key == key]) for key in keys}
            yield IntervalRecord(start, topic_level_of(device), max(each.stop for each in group) - start, values)


def _statistics(samples: list[Sample]) -> Statistics:
    """Sums up one key's samples. It has several if its probe gave no reading for a part of the interval."""
    seconds = sum(each.stop - each.start for each in samples)
    area = sum(each.mean * (each.stop - each.start) for each in samples)
    mean = round(area / seconds, samples[0].series.decimals + 1) if seconds else samples[0].mean
    return Statistics(min(each.low for each in samples), mean, max(each.high for each in samples))
