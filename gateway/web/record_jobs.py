"""The jobs in which the page reads the records. The page's process imports this module, but not what the jobs use."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from gateway.processes.jobs import job
from gateway.records.report.messages import AlarmEntry, ExportName, ExportRequest, PlotView, RoomCard, RoomHistory
from gateway.records.report.source import ReportRoom, ReportSource

if TYPE_CHECKING:
    from gateway.records.report.views import Views

# A page needs a view at once, so the worker imports these in advance. An export can wait for its own imports.
PRELOAD = ("gateway.web.record_jobs", "gateway.records.report.views")

VIEW_DEADLINE = 15.0
EXPORT_DEADLINE = 1800.0
_LARGEST_CHUNK = 256 * 1024


@job(deadline=VIEW_DEADLINE, at_once=2)
def draw_plot(source: ReportSource, device: str, key: str, start: float, stop: float, width: int) -> PlotView | None:
    with _views(source) as views:
        return views.plot(device, key, start, stop, width)


@job(deadline=VIEW_DEADLINE, at_once=1)
def draw_cards(source: ReportSource, hours: float) -> dict[str, RoomCard]:
    with _views(source) as views:
        return views.cards(hours)


@job(deadline=VIEW_DEADLINE, at_once=1)
def read_first_time(source: ReportSource) -> float:
    """Returns the time of the first record, or infinity if there is none yet."""
    with _views(source) as views:
        return views.first_time() or math.inf


@job(deadline=VIEW_DEADLINE, at_once=1)
def read_room_history(source: ReportSource, device: str, limit: int) -> RoomHistory:
    with _views(source) as views:
        return RoomHistory(views.past_alarms(device, limit=limit), views.changes(device, limit))


@job(deadline=VIEW_DEADLINE, at_once=1)
def read_alarms(source: ReportSource, device: str | None, before: float | None, limit: int) -> list[AlarmEntry]:
    with _views(source) as views:
        return views.past_alarms(device, before, limit)


@job(deadline=VIEW_DEADLINE, at_once=1)
def read_former_rooms(source: ReportSource) -> list[ReportRoom]:
    with _views(source) as views:
        return views.former_rooms()


@job(deadline=EXPORT_DEADLINE, at_once=2)
def export_records(request: ExportRequest) -> Iterator[bytes | ExportName]:
    """Yields the file's name, and then the file in chunks, so that the page's process never holds much of it."""
    from gateway.records.report.export import export

    for step in export(request):
        if isinstance(step, ExportName):
            yield step
        elif isinstance(step, bytes):
            for offset in range(0, len(step), _LARGEST_CHUNK):
                yield step[offset : offset + _LARGEST_CHUNK]


def _views(source: ReportSource) -> "Views":
    from gateway.records.report.views import Views

    return Views(source)
