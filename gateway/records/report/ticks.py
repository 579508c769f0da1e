"""The marks on a plot's two axes."""

import math
from datetime import datetime, timedelta

from gateway.records.report.period import Period
from gateway.translation.translator import Translator

_TICK_HOURS = (1 / 60, 1 / 12, 1 / 6, 1 / 4, 1 / 2, 1, 2, 3, 6, 12, 24, 48, 4 * 24, 7 * 24, 14 * 24)
_SMALLEST_RANGE = 1.0  # in the measurement's unit, so that noise does not look like a swing


def value_ticks(values: list[float], most: int = 6) -> list[float]:
    """Round values that take in all the others, in about `most` steps."""
    low = min(values, default=0)
    high = max(values, default=0)
    span = max(high - low, _SMALLEST_RANGE, 1e-6 * max(abs(low), abs(high)))
    power = 10 ** math.floor(math.log10(span / most))
    step = next(factor * power for factor in (1, 2, 5, 10, 20) if span / (factor * power) <= most)
    middle = (low + high) / 2
    return [n * step for n in range(math.floor((middle - span / 2) / step), math.ceil((middle + span / 2) / step) + 1)]


def time_ticks(period: Period, most: int, translator: Translator) -> list[tuple[float, str]]:
    """At round local times."""
    hours = (period.stop - period.start) / 3600
    first = datetime.fromtimestamp(period.start).replace(hour=0, minute=0, second=0, microsecond=0)
    if step := next((step for step in _TICK_HOURS if hours / step <= most), None):
        moments = [first + timedelta(hours=step * n) for n in range(int((hours + 26) / step) + 1)]
    else:
        months = next((n for n in (1, 2, 3, 6) if hours / 730 / n <= most), 12 * math.ceil(hours / 8760 / most))
        last_year = datetime.fromtimestamp(period.stop).year
        counts = range(12 * first.year, 12 * last_year + 12, months)
        moments = [datetime(count // 12, count % 12 + 1, 1) for count in counts]

    def label(moment: datetime) -> str:
        if not step:
            return translator._("{month} {year}", month=translator.month(moment.month), year=moment.year)
        return f"{moment:%H:%M}" if moment.hour or moment.minute else translator.date(moment, with_year=False)

    return [(time, label(moment)) for moment in moments if period.start <= (time := moment.timestamp()) <= period.stop]
