"""Works out which period a report is due for, without any I/O.

A schedule remembers its marks: the days up to whose beginning it has reported. They are local dates, so another time
zone moves nothing. A mark that lies in the future does not count, so a wrong clock cannot silence the reports for good.
"""

from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from typing import Literal

Every = Literal["day", "week", "month"]

_MOST_MARKS = 12
_LONGEST_REPORT = timedelta(days=366)


def period_start(day: date, every: Every) -> date:
    """Returns the first day of the day, week or month that holds `day`. A week begins on Monday."""
    return day - timedelta(days={"day": 0, "week": day.weekday(), "month": day.day - 1}[every])


def midnight(day: date) -> float:
    return datetime.combine(day, time()).timestamp()


def last_mark(marks: Sequence[date], today: date) -> date | None:
    return max((day for day in marks if day <= today), default=None)


def due(mark: date, today: date, every: Every) -> tuple[date, date] | None:
    """Returns the first day and the day after the last, if a report is due. All missed periods make one report."""
    stop = period_start(today, every)
    return (max(mark, stop - _LONGEST_REPORT), stop) if mark < stop else None


def with_mark(marks: Sequence[date], day: date) -> list[date]:
    return [*marks, day][-_MOST_MARKS:]
