"""Arithmetic on spans of time. A list of spans is in order, and none of them overlap, unless a function says so."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from operator import attrgetter
from typing import NamedTuple


class Span(NamedTuple):
    start: float
    stop: float

    @property
    def seconds(self) -> float:
        return self.stop - self.start

    def widened(self, seconds: float) -> "Span":
        return Span(self.start - seconds, self.stop + seconds)

    def overlaps(self, start: float, stop: float) -> bool:
        return self.start < stop and self.stop > start


ALWAYS = Span(-math.inf, math.inf)


def total(spans: Iterable[Span]) -> float:
    return sum(span.seconds for span in spans)


def union(spans: Iterable[Span], bridged: float = 0) -> list[Span]:
    """Joins spans that are in any order, if they overlap or are at most `bridged` seconds apart."""
    joined: list[Span] = []
    for span in sorted(span for span in spans if span.seconds > 0):
        if joined and span.start <= joined[-1].stop + bridged:
            joined[-1] = Span(joined[-1].start, max(joined[-1].stop, span.stop))
        else:
            joined.append(span)
    return joined


def overlapping(spans: Sequence[Span], start: float, stop: float) -> Sequence[Span]:
    """Returns the spans that overlap that time, each whole."""
    first = bisect_right(spans, start, key=attrgetter("stop"))
    return spans[first : bisect_left(spans, stop, key=attrgetter("start"))]


def within(spans: Sequence[Span], start: float, stop: float) -> list[Span]:
    """Returns the parts of the spans that lie in that time."""
    parts = (Span(max(span.start, start), min(span.stop, stop)) for span in overlapping(spans, start, stop))
    return [part for part in parts if part.seconds > 0]


def without(spans: Iterable[Span], others: Sequence[Span]) -> list[Span]:
    """Returns the parts of the spans that lie in none of the others."""
    parts = []
    for start, stop in spans:
        for other in overlapping(others, start, stop):
            if start < other.start:
                parts.append(Span(start, other.start))
            start = other.stop
        if start < stop:
            parts.append(Span(start, stop))
    return parts
