"""The records as one self-contained HTML page to print. It is made one controller at a time."""

import base64
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta

from jinja2 import Environment, PackageLoader, StrictUndefined

from gateway import __version__
from gateway.report.period import Alarm, Gap, Period, happenings, local_text, with_gaps
from gateway.report.plot import Trace, plot
from gateway.store.records import Records
from gateway.store.rows import Note, Sample, Series
from gateway.support.text import spell_duration

_CHUNK = 200  # pieces of template


def templates(package: str) -> Environment:
    environment = Environment(
        loader=PackageLoader(package), autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"local": local_text, "duration": spell_duration}
    return environment


@dataclass
class Course:
    """What one series did in the period."""

    trace: Trace
    days: dict[date, tuple[float, float]] = field(default_factory=dict)
    _day: date = date.min
    _day_ends: float = 0

    def add(self, sample: Sample, earliest: float) -> None:
        if sample.start >= self._day_ends:
            self._day = date.fromtimestamp(max(sample.start, earliest))
            self._day_ends = datetime.combine(self._day + timedelta(days=1), datetime.min.time()).timestamp()
        low, high = self.days.get(self._day, (sample.low, sample.high))
        self.days[self._day] = min(low, sample.low), max(high, sample.high)


class DeviceRecords:
    def __init__(self, records: Records, slug: str, period: Period, key: str | None = None) -> None:
        """With a `key`, only that measurement and its setpoint."""
        self._period = period
        wanted = [series for series in records.series({slug}) if key in (None, series.key, series.target_of)]
        self.courses = {series: Course(Trace(period)) for series in wanted}
        self.gaps: dict[tuple[float, float], list[str]] = {}
        for item in with_gaps(records.samples(set(wanted), period.start, period.stop), wanted, period):
            course = self.courses[item.series]
            course.trace.add(item)
            if not isinstance(item, Gap):
                course.add(item, period.start)
            elif item.series.target_of is None:
                self.gaps.setdefault((item.start, item.stop), []).append(item.series.name)

    @property
    def measurements(self) -> list[Series]:
        return [series for series, course in self.courses.items() if series.target_of is None and course.days]

    @property
    def columns(self) -> list[Series]:
        return self.measurements + [s for s, course in self.courses.items() if s.target_of is not None and course.days]

    @property
    def days(self) -> list[date]:
        """From the first with a record to the last: a day without one shows as such."""
        recorded = {day for course in self.courses.values() for day in course.days}
        first, last = min(recorded, default=date.max), max(recorded, default=date.min)
        return [first + timedelta(days=n) for n in range((last - first).days + 1)]

    def plot(self, series: Series, limits: tuple[float, ...] = (), width: int = 760) -> str:
        setpoints = (c.trace for s, c in self.courses.items() if s.target_of == series.key and c.trace)
        return plot(self.courses[series].trace, next(setpoints, None), limits, series.unit, self._period, width)

    def plot_as_url(self, series: Series) -> str:
        return "data:image/svg+xml;base64," + base64.b64encode(self.plot(series).encode()).decode()


def html_chunks(records: Records, devices: Mapping[str, str], period: Period) -> Iterator[str]:
    def sections() -> Iterator[tuple[str, DeviceRecords, list[Alarm], list[Note]]]:
        for slug, name in devices.items():
            happened = list(happenings(records, slug, period))
            alarms = sorted((item for item in happened if isinstance(item, Alarm)), key=lambda a: a.raised or 0)
            writes = [item for item in happened if isinstance(item, Note)]
            yield name, DeviceRecords(records, slug, period), alarms, writes

    stream = (
        templates("gateway.report")
        .get_template("report.html")
        .stream(
            period=period,
            sections=sections(),
            clock_notes=list(happenings(records, "", period)),
            made_at=time.time(),
            version=__version__,
        )
    )
    stream.enable_buffering(_CHUNK)
    return iter(stream)
