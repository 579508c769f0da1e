"""Declares what is asked of the records, and what comes back.

The page's process imports this module in place of `export` and `views`, which do the work and are large.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple, TypedDict

from gateway.records.report.source import ReportSource

ExportFormat = Literal["html", "pdf", "csv", "csv-comma"]


@dataclass(frozen=True)
class ExportRequest:
    """Asks for one export. A time is in seconds or as people type it, and None leaves that end open."""

    source: ReportSource
    format: ExportFormat
    start: float | str | None = None
    stop: float | str | None = None
    devices: Sequence[str] = ()  # These are names or topic levels. With none, every room is exported.
    output: Path | None = None  # Without a file, the export yields its bytes.

    @property
    def is_csv(self) -> bool:
        return self.format in ("csv", "csv-comma")


@dataclass(frozen=True)
class ExportName:
    stem: str  # This names the site and the days, and lacks the file's ending.


class ExportProgress(NamedTuple):
    share: float  # This runs from 0 to 1.


class ExportResult(NamedTuple):
    """The summary that ends an export."""

    start: float
    stop: float
    devices: list[str]
    losses: list[str]  # Each sentence names, in English, a time whose records were lost to damage.
    excursions: int
    brief_rises: int
    is_final: bool  # Otherwise a rise at the period's end may yet become an excursion, or an interruption a gap.
    lines: int  # So many lines were written to the file.
    summary: str  # This is the report in a line or two. A CSV file has none.


class PlotPoint(NamedTuple):
    """A place on a plot's curve that can be tapped."""

    time: int
    x: float
    y: float
    label: str


class PlotGeometry(TypedDict):
    """Relates a plot's picture to its times and values. The page's `plot.js` reads it as JSON."""

    start: float
    stop: float
    left: float  # The time axis runs from `left` to `right` in the picture.
    right: float
    width: float
    height: float
    points: list[PlotPoint]


class PlotView(NamedTuple):
    """The plot of one measurement, ready to be put into a page."""

    svg: str
    geometry: PlotGeometry


class RoomCard(NamedTuple):
    """A room's main measurement in the last hours, with its last recorded value."""

    key: str
    title: str
    value: str
    time: float
    svg: str


class AnswerEntry(NamedTuple):
    """An acknowledgement of a recorded alarm, or a later note on it."""

    by: str
    time: float
    note: str


class AlarmEntry(NamedTuple):
    """A recorded alarm, worded for the page."""

    id: int | None  # An alarm that an earlier release recorded has no id.
    device: str
    room: str
    what: str
    raised: float | None  # None means that it was raised before the records began.
    ended: float | None  # None means that it is still active.
    reason: str | None  # This says why it ended.
    answers: list[AnswerEntry]


class ChangeEntry(NamedTuple):
    """A write, a change at the keypad or a pause, worded for the page."""

    time: float
    text: str


class RoomHistory(NamedTuple):
    """A room's latest alarms and changes, the newest first."""

    alarms: list[AlarmEntry]
    changes: list[ChangeEntry]
