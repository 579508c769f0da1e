"""A measurement over time: its mean between its minimum and maximum, broken wherever there is a gap.

The plots are drawn here and not by a library. Each loop runs over the data or a fixed list, so no data can hang it.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from gateway.records.report.curve import Curve
from gateway.records.report.drawing import Drawing, Label, Lines, Points, box
from gateway.records.report.period import Period
from gateway.records.report.series_statistics import SeriesStatistics
from gateway.records.report.wording import quantity
from gateway.translation.translator import Translator

Spans = Iterable[tuple[float, float]]

_MEAN = "#0b5cad"
_RANGE = "#bcd7f2"
_SETPOINT = "#2e7d32"
_LIMIT = "#c62828"
_GRID = "#e3e3e3"
_EXCURSION = "#fbd5d0"
_LANES = {"alarm": "#c62828", "defrost": "#e08a00", "door": "#7b3fb8", "standby": "#555555"}
_LANE_HEIGHT = 6
_LINE_HEIGHT = 17
_RIGHT = 14
_LETTER_WIDTH = 6.8  # This is an estimate, since the reader's font is not known.
_NEAR = 10  # A limit so far from the curve, in its unit, is still drawn.
_TICK_HOURS = (1 / 60, 1 / 12, 1 / 6, 1 / 4, 1 / 2, 1, 2, 3, 6, 12, 24, 48, 4 * 24, 7 * 24, 14 * 24)
_SMALLEST_RANGE = 1.0  # The value axis spans at least so many units, so that noise does not look like a swing.


class PlotArea(NamedTuple):
    """The rectangle between the axes. It turns times and values into places in the drawing."""

    period: Period
    low: float
    high: float
    left: float
    right: float
    top: float
    bottom: float

    def x(self, time: float) -> float:
        share = (time - self.period.start) / (self.period.stop - self.period.start)
        return self.left + min(max(share, 0), 1) * (self.right - self.left)

    def y(self, value: float) -> float:
        return self.bottom - (value - self.low) / (self.high - self.low) * (self.bottom - self.top)

    def place(self, pieces: Iterable[Points]) -> list[Points]:
        return [[(self.x(time), self.y(value)) for time, value in piece] for piece in pieces]


def plot(
    statistics: SeriesStatistics,
    setpoint: Curve | None,
    marks: Mapping[str, Spans],
    translator: Translator,
    width: int,
    height: int = 170,
) -> tuple[Drawing, PlotArea]:
    """Returns the drawing and its area between the axes, which is `height` high.

    `marks` holds the times of the kinds in `_LANES`, and those of the kind "excursion".
    """
    curve = statistics.curve
    unit = statistics.series.unit
    values = curve.extremes + (setpoint.extremes if setpoint else [])
    limits, far = _limit_lines(statistics, values)
    ticks = _value_ticks(values + [line[0][1] for line in limits], max(2, height // 28))
    labels = [quantity(translator, tick, unit) for tick in ticks]
    left = min(width / 2, 12 + _LETTER_WIDTH * max(map(len, labels)))
    area = PlotArea(statistics.period, ticks[0], ticks[-1], left, width - _RIGHT, 0, 0)
    marked = {kind: joined for kind, spans in marks.items() if (joined := _joined(spans, area))}
    lanes = [kind for kind in _LANES if kind in marked]
    top = 8 + _LANE_HEIGHT * len(lanes)
    area = area._replace(top=top, bottom=top + height)

    bands = [lows + highs[::-1] for lows, highs in zip(curve.pieces("low"), curve.pieces("high"), strict=True)]
    excursions = [box(begins, top, ends, area.bottom) for begins, ends in marked.get("excursion", ())]
    behind = [
        Lines("excursion", excursions, _EXCURSION, 0),
        *_axes(area, dict(zip(ticks, labels, strict=True)), translator),
    ]
    lines = [
        Lines("range", area.place(bands), _RANGE, 0),
        Lines("setpoint", area.place(setpoint.pieces("mean") if setpoint else ()), _SETPOINT, 1.3, is_dashed=True),
        Lines("limits", area.place(limits), _LIMIT, 1.3, is_dashed=True),
        Lines("mean", area.place(curve.pieces("mean")), _MEAN, 1.5),
    ]
    for number, kind in enumerate(lanes):
        y = 2 + _LANE_HEIGHT * number
        lines.append(Lines(kind, [box(a, y, b, y + _LANE_HEIGHT - 1) for a, b in marked[kind]], _LANES[kind], 0))

    names = _names(translator)
    drawn = [each for each in (*behind, *lines) if isinstance(each, Lines) and each.pieces and each.role in names]
    keys = [(names[each.role], each.colour) for each in sorted(drawn, key=lambda each: list(names).index(each.role))]
    keys += [
        (translator._("Limit {limit}, off the scale", limit=quantity(translator, each, unit)), _LIMIT) for each in far
    ]
    legend, bottom = _legend(keys, width, area.bottom + 2 * _LINE_HEIGHT + 2)
    paper = Lines("paper", [box(0, 0, width, bottom)], "#ffffff", 0)
    return Drawing(width, round(bottom), [paper, *behind, *lines, *legend]), area


def small_plot(statistics: SeriesStatistics) -> Drawing:
    """Returns a plot without labels, for a room's card."""
    limits, _ = _limit_lines(statistics, statistics.curve.extremes)
    ticks = _value_ticks(statistics.curve.extremes + [line[0][1] for line in limits])
    area = PlotArea(statistics.period, ticks[0], ticks[-1], 2, 298, 2, 46)
    mean = Lines("mean", area.place(statistics.curve.pieces("mean")), _MEAN, 1.8)
    return Drawing(300, 48, [Lines("limits", area.place(limits), _LIMIT, is_dashed=True), mean])


def _names(translator: Translator) -> dict[str, str]:
    return {
        "mean": translator._("Mean"),
        "range": translator._("Min, max"),
        "setpoint": translator._("Setpoint"),
        "limits": translator._("Limits"),
        "excursion": translator._("Excursion"),
        "alarm": translator._("Alarm"),
        "defrost": translator._("Defrost"),
        "door": translator._("Door open"),
        "standby": translator._("Stand-by"),
    }


def _value_ticks(values: list[float], most: int = 6) -> list[float]:
    """Returns round values that take in all the others, in about `most` steps."""
    low = min(values, default=0)
    high = max(values, default=0)
    span = max(high - low, _SMALLEST_RANGE, 1e-6 * max(abs(low), abs(high)))
    power = 10 ** math.floor(math.log10(span / most))
    step = next(factor * power for factor in (1, 2, 5, 10, 20) if span / (factor * power) <= most)
    middle = (low + high) / 2
    first = math.floor((middle - span / 2) / step)
    last = math.ceil((middle + span / 2) / step)
    return [n * step for n in range(first, last + 1)]


def _time_ticks(period: Period, most: int, translator: Translator) -> list[tuple[float, str]]:
    """Returns about `most` round local times in the period, each with its label."""
    hours = (period.stop - period.start) / 3600
    first = datetime.fromtimestamp(period.start).replace(hour=0, minute=0, second=0, microsecond=0)
    step = next((each for each in _TICK_HOURS if hours / each <= most), None)
    if step:
        moments = [first + timedelta(hours=step * n) for n in range(int((hours + 26) / step) + 1)]
    else:
        whole_years = 12 * math.ceil(hours / 8760 / most)
        months = next((n for n in (1, 2, 3, 6) if hours / 730 / n <= most), whole_years)
        last_year = datetime.fromtimestamp(period.stop).year
        counts = range(12 * first.year, 12 * last_year + 12, months)
        moments = [datetime(count // 12, count % 12 + 1, 1) for count in counts]

    def label(moment: datetime) -> str:
        if not step:
            return translator._("{month} {year}", month=translator.month(moment.month), year=moment.year)
        return f"{moment:%H:%M}" if moment.hour or moment.minute else translator.date(moment, with_year=False)

    within = (moment for moment in moments if period.start <= moment.timestamp() <= period.stop)
    return [(moment.timestamp(), label(moment)) for moment in within]


def _axes(area: PlotArea, labels: Mapping[float, str], translator: Translator) -> list[Lines | Label]:
    times = _time_ticks(area.period, max(2, int(area.right - area.left) // 64), translator)
    grid = [[(area.left, area.y(tick)), (area.right, area.y(tick))] for tick in labels]
    grid += [[(area.x(time), area.top), (area.x(time), area.bottom + 4)] for time, _ in times]
    shapes: list[Lines | Label] = [Lines("grid", grid, _GRID)]
    shapes += [Label(area.left - 5, area.y(tick) + 4, label, "end") for tick, label in labels.items()]
    for time, label in times:
        x = min(area.x(time), area.right + _RIGHT - _LETTER_WIDTH * len(label) / 2)
        shapes.append(Label(x, area.bottom + _LINE_HEIGHT, label, "middle"))
    return shapes


def _legend(keys: Sequence[tuple[str, str]], width: int, y: float) -> tuple[list[Lines | Label], float]:
    """Returns the legend, in as many lines as it needs, and its lower edge."""
    shapes: list[Lines | Label] = []
    x = 6.0
    for name, colour in keys:
        length = 12 + _LETTER_WIDTH * len(name)
        if x + length > width and shapes:
            x = 6
            y += _LINE_HEIGHT
        shapes += [Lines("key", [box(x, y - 9, x + 8, y)], colour, 0), Label(x + 12, y, name)]
        x += length + 10
    return shapes, y + 6


def _limit_lines(statistics: SeriesStatistics, values: Sequence[float]) -> tuple[list[Points], list[float]]:
    """Returns lines for the limits near the values, and the last limits so far off that they would flatten a curve."""
    period = statistics.period
    low = min(values, default=0)
    high = max(values, default=0)
    held = statistics.history.during(period.start, period.stop)
    reach = max(_NEAR, (high - low) / 2)
    lines: list[Points] = []
    far: dict[int, float] = {}
    ends = [each.time for each in held[1:]] + [period.stop]
    for limits, until in zip(held, ends, strict=False):
        for side, value in enumerate(limits.bounds):
            if value is not None and low - reach <= value <= high + reach:
                lines.append([(limits.time, value), (until, value)])
            elif value is not None and limits in statistics.held:
                far[side] = value
    return lines, sorted(far.values())


def _joined(spans: Spans, area: PlotArea) -> list[tuple[float, float]]:
    """Returns the spans as marks from left to right. Each is wide enough to be seen, and those that touch are one."""
    marks: list[tuple[float, float]] = []
    for start, stop in sorted(spans):
        begins = area.x(start)
        ends = max(begins + 1.5, area.x(stop))
        if marks and begins <= marks[-1][1]:
            begins, earlier_end = marks.pop()
            ends = max(ends, earlier_end)
        marks.append((begins, ends))
    return marks
