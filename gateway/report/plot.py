"""A measurement over time, as SVG: its mean between its minimum and maximum, broken wherever there is a gap."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import pygal
from pygal.style import Style

from gateway.report.period import Gap, Period, local
from gateway.store.rows import Sample

_BUCKETS = 300
_MOST_POINTS = 3000  # past it, short gaps are too many to draw; the tables still list them
_TICK_HOURS = (1 / 60, 1 / 12, 1 / 4, 1, 3, 6, 12, 24, 48, 7 * 24, 14 * 24, 28 * 24, 91 * 24, 364 * 24)
_MEAN, _RANGE, _SETPOINT, _LIMIT = "#0b5cad", "#9cc3ea", "#2e7d32", "#c62828"

Points = list[tuple[float | None, float | None]]


@dataclass(slots=True)
class _Bucket:
    start: float
    stop: float
    low: float
    high: float
    area: float = 0
    seconds: float = 0


class Trace:
    """Gathers any number of samples into a bounded number of points."""

    def __init__(self, period: Period) -> None:
        self._period = period
        self._width = (period.stop - period.start) / _BUCKETS
        self._buckets: list[_Bucket | None] = []

    def __bool__(self) -> bool:
        return any(self._buckets)

    def add(self, item: Sample | Gap) -> None:
        if isinstance(item, Gap):
            if len(self._buckets) < _MOST_POINTS or item.stop - item.start > self._width:
                self._buckets.append(None)
            return
        bucket = self._buckets[-1] if self._buckets else None
        if bucket is None or item.start - bucket.start >= self._width:
            self._buckets.append(bucket := _Bucket(item.start, item.stop, item.low, item.high))
        seconds = item.stop - item.start
        bucket.stop, bucket.seconds = item.stop, bucket.seconds + seconds
        bucket.area += item.mean * seconds
        bucket.low, bucket.high = min(bucket.low, item.low), max(bucket.high, item.high)

    def points(self, which: str) -> Points:
        points: Points = []
        around = zip([None, *self._buckets], self._buckets, [*self._buckets[1:], None], strict=False)
        for before, bucket, after in around:
            if bucket is None:
                points += [(None, None)] if before else []
                continue
            value = bucket.area / bucket.seconds if which == "mean" else getattr(bucket, which)
            # A line runs to the very ends of what was recorded, so that a lone sample shows too.
            times = [bucket.start] * (not before) + [(bucket.start + bucket.stop) / 2] + [bucket.stop] * (not after)
            points += [(min(max(time, self._period.start), self._period.stop), value) for time in times]
        return points


def plot(
    trace: Trace, setpoint: Trace | None, limits: Sequence[float], unit: str, period: Period, width: int = 760
) -> str:
    lines: list[tuple[str | None, Points, str]] = [
        ("Min, max", trace.points("low"), _RANGE),
        (None, trace.points("high"), _RANGE),
    ]
    if setpoint:
        lines.append(("Setpoint", setpoint.points("mean"), _SETPOINT))
    for number, limit in enumerate(limits):
        lines.append((None if number else "Limits", [(period.start, limit), (period.stop, limit)], _LIMIT))
    lines.append(("Mean", trace.points("mean"), _MEAN))
    style = Style(
        background="#fff",
        plot_background="#fff",
        foreground="#333",
        foreground_strong="#333",
        foreground_subtle="#bbb",
        guide_stroke_color="#e3e3e3",
        major_guide_stroke_color="#e3e3e3",
        stroke_opacity=1,
        font_family="sans-serif",
        label_font_size=12,
        major_label_font_size=12,
        legend_font_size=12,
        colors=[colour for *_, colour in lines],
    )
    chart = pygal.XY(
        style=style,
        width=width,
        height=260,
        margin=8,
        margin_right=24,
        js=[],
        disable_xml_declaration=True,
        show_dots=False,
        allow_interruptions=True,
        legend_at_bottom=True,
        legend_at_bottom_columns=min(4, len(lines)),
        truncate_legend=-1,
        truncate_label=-1,
        max_scale=8,
        xrange=(period.start, period.stop),
        value_formatter=lambda value: f"{value:g} {unit}",
        x_labels=_ticks(period, width // 80),
    )
    for title, points, colour in lines:
        dashes = {"dasharray": "6, 4"} if colour in (_SETPOINT, _LIMIT) else {}
        chart.add(title, points, stroke_style={"width": 2 if colour == _MEAN else 1.2} | dashes)
    return str(chart.render(is_unicode=True))


def _ticks(period: Period, most: int) -> list[dict[str, object]]:
    """At round local times."""
    hours = (period.stop - period.start) / 3600
    step = next((step for step in _TICK_HOURS if hours / step <= most), hours / most)
    moment = datetime.fromtimestamp(period.start).replace(hour=0, minute=0, second=0, microsecond=0)
    ticks: list[dict[str, object]] = []
    while (time := moment.timestamp()) <= period.stop:
        if time >= period.start:
            form = "%b %Y" if step > 1000 else "%d %b" if moment.hour == moment.minute == 0 else "%H:%M"
            ticks.append({"value": time, "label": f"{moment:{form}}"})
        moment += timedelta(hours=step)
    return ticks or [{"value": period.start, "label": f"{local(period.start):%H:%M:%S}"}]
