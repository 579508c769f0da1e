"""The period that a plot shows, and the periods that its buttons lead to."""

import re
from collections.abc import Mapping
from datetime import date, datetime, timedelta
from typing import NamedTuple

from gateway.notation import DAY

SPANS = {"hour": 3600, "day": DAY, "week": 7 * DAY, "month": 31 * DAY}
_SHORTEST = 600
_LONGEST = 10 * 366 * DAY


class PlotRange(NamedTuple):
    """The period of a plot, in seconds."""

    start: float
    stop: float
    span: str | None = None  # A period that is named in `SPANS` reaches up to the present, and moves with it.

    @classmethod
    def last(cls, span: str, now: float) -> "PlotRange":
        return cls(now - SPANS[span], now, span)

    @classmethod
    def of(cls, query: Mapping[str, str], now: float, default: str = "day") -> "PlotRange":
        """Reads a query, or raises `ValueError`. `from` and `to` are days or seconds, and one day alone is that day."""
        first = query.get("from") or query.get("to")
        last = query.get("to") or query.get("from")
        if not (first and last):
            span = query.get("span", "")
            return cls.last(span if span in SPANS else default, now)
        moments = [*_bounds(first), *_bounds(last)]
        return cls._fitted(min(moments), max(moments), now)

    @property
    def query(self) -> str:
        return f"span={self.span}" if self.span else f"from={self.start:.0f}&to={self.stop:.0f}"

    @property
    def days(self) -> tuple[str, str]:
        return date.fromtimestamp(self.start).isoformat(), date.fromtimestamp(self.stop - 1).isoformat()

    def shifted(self, lengths: int, now: float) -> "PlotRange":
        length = self.stop - self.start
        stop = min(self.stop + lengths * length, now)
        return self._fitted(stop - length, stop, now)

    def zoomed(self, factor: float, now: float) -> "PlotRange":
        """Scales the period around its middle, or keeps its end if it follows the present."""
        length = (self.stop - self.start) * factor
        stop = now if self.span else min((self.start + self.stop + length) / 2, now)
        return self._fitted(stop - length, stop, now)

    @classmethod
    def _fitted(cls, start: float, stop: float, now: float) -> "PlotRange":
        """Returns the nearest period that can be drawn. It keeps clear of the future, and of the epoch in any zone."""
        stop = max(min(stop, now), SPANS["month"])
        earliest_start = max(stop - _LONGEST, SPANS["day"])
        latest_start = stop - _SHORTEST
        return cls(max(min(start, latest_start), earliest_start), stop)


def _bounds(written: str) -> list[float]:
    """Returns a time that is written in seconds, or the beginning and the end of a written day."""
    if re.fullmatch(r"[0-9]{1,10}", written):
        return [float(written)]
    day = date.fromisoformat(written)
    if not 1970 < day.year < 9000:
        raise ValueError(written)
    return [datetime.combine(each, datetime.min.time()).timestamp() for each in (day, day + timedelta(days=1))]
