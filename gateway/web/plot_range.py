"""The period that a plot shows, and the periods that its buttons lead to."""

import re
from collections.abc import Mapping
from datetime import date, datetime, timedelta
from typing import NamedTuple

SPANS = {"hour": 3600, "day": 86400, "week": 7 * 86400, "month": 31 * 86400}
_SHORTEST = 600
_LONGEST = 10 * 366 * 86400


class PlotRange(NamedTuple):
    start: float
    stop: float
    span: str | None = None  # if it reaches up to the present, and moves with it

    @classmethod
    def last(cls, span: str, now: float) -> "PlotRange":
        return cls(now - SPANS[span], now, span)

    @classmethod
    def of(cls, query: Mapping[str, str], now: float, default: str = "day") -> "PlotRange":
        """`from` and `to` are days or seconds. One day alone means that day. Raises ValueError."""
        first = query.get("from") or query.get("to")
        last = query.get("to") or query.get("from")
        if not (first and last):
            return cls.last(span if (span := query.get("span", "")) in SPANS else default, now)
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
        """Around its middle, or up to the present if it shows that."""
        length = (self.stop - self.start) * factor
        stop = now if self.span else min((self.start + self.stop + length) / 2, now)
        return self._fitted(stop - length, stop, now)

    @classmethod
    def _fitted(cls, start: float, stop: float, now: float) -> "PlotRange":
        stop = max(min(stop, now), SPANS["month"])
        return cls(max(min(start, stop - _SHORTEST), stop - _LONGEST, SPANS["day"]), stop)


def _bounds(written: str) -> list[float]:
    if re.fullmatch(r"[0-9]{1,10}", written):
        return [float(written)]
    day = date.fromisoformat(written)
    if not 1970 < day.year < 9000:
        raise ValueError(written)
    return [datetime.combine(each, datetime.min.time()).timestamp() for each in (day, day + timedelta(days=1))]
