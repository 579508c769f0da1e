"""A measurement over time: its mean between its minimum and maximum, broken wherever there is a gap.

The plots are drawn here and not by a library. Each loop runs over the data or a fixed list, so no data can hang it.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from gateway.records.report.curve import Curve
from gateway.records.report.drawing import Drawing, Label, Lines, Points, box
from gateway.records.report.period import Period
from gateway.records.report.series_statistics import SeriesStatistics
from gateway.records.report.ticks import time_ticks, value_ticks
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
_LETTER = 6.8  # about the width of one
_NEAR = 10  # a limit so far from the curve, in its unit, is still drawn


class Frame(NamedTuple):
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
) -> tuple[Drawing, Frame]:
    """`marks` are times of the kinds in `_LANES`, and of excursions. `height` is that of the frame."""
    curve = statistics.curve
    unit = statistics.series.unit
    values = curve.extremes + (setpoint.extremes if setpoint else [])
    limits, far = _limit_lines(statistics, values)
    ticks = value_ticks(values + [line[0][1] for line in limits], max(2, height // 28))
    labels = [quantity(translator, tick, unit) for tick in ticks]
    left = min(width / 2, 12 + _LETTER * max(map(len, labels)))
    frame = Frame(statistics.period, ticks[0], ticks[-1], left, width - _RIGHT, 0, 0)
    marked = {kind: joined for kind, spans in marks.items() if (joined := _joined(spans, frame))}
    lanes = [kind for kind in _LANES if kind in marked]
    top = 8 + _LANE_HEIGHT * len(lanes)
    frame = frame._replace(top=top, bottom=top + height)

    bands = [lows + highs[::-1] for lows, highs in zip(curve.pieces("low"), curve.pieces("high"), strict=True)]
    excursions = [box(begins, top, ends, frame.bottom) for begins, ends in marked.get("excursion", ())]
    behind = [
        Lines("excursion", excursions, _EXCURSION, 0),
        *_axes(frame, dict(zip(ticks, labels, strict=True)), translator),
    ]
    lines = [
        Lines("range", frame.place(bands), _RANGE, 0),
        Lines("setpoint", frame.place(setpoint.pieces("mean") if setpoint else ()), _SETPOINT, 1.3, is_dashed=True),
        Lines("limits", frame.place(limits), _LIMIT, 1.3, is_dashed=True),
        Lines("mean", frame.place(curve.pieces("mean")), _MEAN, 1.5),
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
    legend, bottom = _legend(keys, width, frame.bottom + 2 * _LINE_HEIGHT + 2)
    paper = Lines("paper", [box(0, 0, width, bottom)], "#ffffff", 0)
    return Drawing(width, round(bottom), [paper, *behind, *lines, *legend]), frame


def small_plot(statistics: SeriesStatistics) -> Drawing:
    """With no labels, for a card."""
    limits, _ = _limit_lines(statistics, statistics.curve.extremes)
    ticks = value_ticks(statistics.curve.extremes + [line[0][1] for line in limits])
    frame = Frame(statistics.period, ticks[0], ticks[-1], 2, 298, 2, 46)
    mean = Lines("mean", frame.place(statistics.curve.pieces("mean")), _MEAN, 1.8)
    return Drawing(300, 48, [Lines("limits", frame.place(limits), _LIMIT, is_dashed=True), mean])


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


def _axes(frame: Frame, labels: Mapping[float, str], translator: Translator) -> list[Lines | Label]:
    times = time_ticks(frame.period, max(2, int(frame.right - frame.left) // 64), translator)
    grid = [[(frame.left, frame.y(tick)), (frame.right, frame.y(tick))] for tick in labels]
    grid += [[(frame.x(time), frame.top), (frame.x(time), frame.bottom + 4)] for time, _ in times]
    shapes: list[Lines | Label] = [Lines("grid", grid, _GRID)]
    shapes += [Label(frame.left - 5, frame.y(tick) + 4, label, "end") for tick, label in labels.items()]
    for time, label in times:
        x = min(frame.x(time), frame.right + _RIGHT - _LETTER * len(label) / 2)
        shapes.append(Label(x, frame.bottom + _LINE_HEIGHT, label, "middle"))
    return shapes


def _legend(keys: Sequence[tuple[str, str]], width: int, y: float) -> tuple[list[Lines | Label], float]:
    """In as many lines as it needs. Also gives its lower edge."""
    shapes: list[Lines | Label] = []
    x = 6.0
    for name, colour in keys:
        length = 12 + _LETTER * len(name)
        if x + length > width and shapes:
            x = 6
            y = y + _LINE_HEIGHT
        shapes += [Lines("key", [box(x, y - 9, x + 8, y)], colour, 0), Label(x + 12, y, name)]
        x += length + 10
    return shapes, y + 6


def _limit_lines(statistics: SeriesStatistics, values: Sequence[float]) -> tuple[list[Points], list[float]]:
    """The limits near the values, and the last of those so far away that they would flatten the curve."""
    period = statistics.period
    low = min(values, default=0)
    high = max(values, default=0)
    held = statistics.history.during(period.start, period.stop)
    reach = max(_NEAR, (high - low) / 2)
    lines: list[Points] = []
    far: dict[int, float] = {}
    for limits, until in zip(held, [*(each.time for each in held[1:]), period.stop], strict=False):
        for side, value in enumerate((limits.low, limits.high)):
            if value is not None and low - reach <= value <= high + reach:
                lines.append([(limits.time, value), (until, value)])
            elif value is not None and limits in statistics.held:
                far[side] = value
    return lines, sorted(far.values())


def _joined(spans: Spans, frame: Frame) -> list[tuple[float, float]]:
    """From left to right. Each is wide enough to be seen, and those that touch are one."""
    marks: list[tuple[float, float]] = []
    for start, stop in sorted(spans):
        begins = frame.x(start)
        ends = max(begins + 1.5, frame.x(stop))
        if marks and begins <= marks[-1][1]:
            begins = marks[-1][0]
            ends = max(ends, marks.pop()[1])
        marks.append((begins, ends))
    return marks
