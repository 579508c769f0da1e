"""The times in a logger's file, in the ways that loggers and spreadsheets write them."""

import re
from array import array
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from typing import Literal, NamedTuple

from gateway.errors import BadInput
from gateway.notation import quote

DateOrder = Literal["day-first", "month-first", "year-first"]

_DAY = 86400
_HOUR = 3600
_EPOCH = datetime(1970, 1, 1)
_SPREADSHEET_DAYS_TO_EPOCH = 25569
_MONTHS = "jan gen|feb|mar|apr|may mag|jun giu|jul lug|aug ago|sep set|oct ott|nov|dec dic"
_MONTH_NUMBERS = {name: number for number, names in enumerate(_MONTHS.split("|"), 1) for name in names.split()}
_DATE_AND_TIME = re.compile(r"(.{6,40}?\d\.?)(?:T|_|,?\s+(?:at\s+|-\s+)?)(\d\d?[:.]\d\d(?![./-]\d{4}).*|\d{6}Z?)")
_TIME = re.compile(
    r"(\d\d?)[:.]?(\d\d)(?:[:.]?(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?\s*"
    r"(z|utc|gmt|cet|cest)?\s*(?:([+-])(\d\d?):?(\d\d)?)?",
    re.IGNORECASE,
)
_NAMED_OFFSETS = {"z": 0, "utc": 0, "gmt": 0, "cet": _HOUR, "cest": 2 * _HOUR}
_NUMBER = re.compile(r"\d{5}(?:[.,]\d+)?|\d{9,10}(?:[.,]\d+)?|\d{12,13}")


class Stamp(NamedTuple):
    """A time as written. What its date means can be told only from the whole file."""

    date: str
    seconds: float
    offset: int | None


def read_stamp(text: str) -> Stamp | None:
    if match := _DATE_AND_TIME.fullmatch(text):
        time = time_of_day(match[2])
        return Stamp(_shared(match[1]), *time) if time and _meanings(match[1]) else None
    if _NUMBER.fullmatch(text):
        number = float(text.replace(",", "."))
        if number < 100_000:  # a spreadsheet counts days
            return Stamp("1970-01-01", round((number - _SPREADSHEET_DAYS_TO_EPOCH) * _DAY), None)
        return Stamp("1970-01-01", number / 1000 if number > 1e11 else number, 0)
    return Stamp(text, 0, None) if ":" not in text and _meanings(text) else None  # spreadsheets leave out 00:00


@lru_cache(maxsize=64)
def _shared(text: str) -> str:
    """The rows of one day share one string, which saves memory."""
    return text


@lru_cache(maxsize=4096)
def time_of_day(text: str) -> tuple[float, int | None] | None:
    """The seconds since midnight, and the offset from UTC if one is written."""
    if not (match := _TIME.fullmatch(text)):
        return None
    hours = int(match[1])
    minutes = int(match[2])
    seconds = float((match[3] or "0").replace(",", "."))
    if hours > (12 if match[4] else 24) or minutes > 59 or seconds >= 61:
        return None
    if match[4]:
        hours = hours % 12 + (12 if match[4].lower() == "p" else 0)
    offset = _NAMED_OFFSETS[match[5].lower()] if match[5] else None
    if match[6]:
        offset = (int(match[7]) * _HOUR + int(match[8] or 0) * 60) * (-1 if match[6] == "-" else 1)
    return hours * _HOUR + minutes * 60 + seconds, offset


@lru_cache(maxsize=4096)
def _meanings(text: str) -> dict[DateOrder, int]:
    """Each order in which the text is a date, with the seconds from 1970 to that day."""
    parts = re.findall(r"\d+|[^\W\d]{3,}", text.lower())
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    if len(parts) == 4 and parts[0].isalpha():  # the day of the week
        del parts[0]
    if len(parts) != 3:
        return {}
    first, second, third = parts
    candidates: dict[DateOrder, tuple[str, str, str]]
    if len(first) == 4 and first.isdecimal():
        candidates = dict.fromkeys(("day-first", "month-first", "year-first"), (first, second, third))
    elif first.isalpha() or second.isalpha():
        year_month_day = (third, first, second) if first.isalpha() else (third, second, first)
        candidates = dict.fromkeys(("day-first", "month-first", "year-first"), year_month_day)
    else:
        candidates = {
            "day-first": (third, second, first),
            "month-first": (third, first, second),
            "year-first": (first, second, third),
        }
    return {order: day for order, each in candidates.items() if (day := _midnight(*each)) is not None}


def _midnight(year: str, month: str, day: str) -> int | None:
    try:
        full_year = int(year) + (2000 if len(year) == 2 else 0)
        days = (date(full_year, _MONTH_NUMBERS.get(month[:3]) or int(month), int(day)) - _EPOCH.date()).days
    except (ValueError, OverflowError):
        return None
    return days * _DAY if 1970 <= full_year < 2200 else None


def midnights(dates: Sequence[str], order: DateOrder | None, *, is_european: bool) -> dict[str, int]:
    """What each date means. Where several orders fit, the one holds in which the days follow each other."""
    orders: list[DateOrder] = [order] if order else ["day-first", "month-first", "year-first"]
    for text in dates:
        if not (fitting := [each for each in orders if each in _meanings(text)]):
            fix = "check --dates" if order else "write all dates in one way"
            raise BadInput(f"the date {quote(text)} is not {orders[0]}; {fix}")
        orders = fitting
    found = {each: {text: _meanings(text)[each] for text in dates} for each in orders}
    spans = {each: max(days.values()) - min(days.values()) for each, days in found.items()}
    orders = [each for each in orders if spans[each] <= 5 * min(spans.values())]
    if "day-first" in orders and (is_european or "." in dates[0]):
        return found["day-first"]
    if any(found[each] != found[orders[0]] for each in orders):
        choices = " or ".join(f"--dates {each}" for each in orders)
        raise BadInput(f"the date {quote(dates[0])} can be read in more than one way; add {choices}")
    return found[orders[0]]


def to_timestamps(written: Sequence[float], offsets: Sequence[int | None]) -> Sequence[float]:
    """From the times on the logger's clock, oldest first. An hour that comes twice is told apart by its order."""

    @lru_cache(maxsize=64)
    def offsets_in(quarter: float) -> tuple[float, float]:
        moment = _EPOCH + timedelta(seconds=quarter * 900)
        as_utc = moment.replace(tzinfo=UTC).timestamp()
        return as_utc - moment.timestamp(), as_utc - moment.replace(fold=1).timestamp()

    times = array("d")
    for seconds, offset in zip(written, offsets, strict=True):
        if offset is not None:
            times.append(seconds - offset)
            continue
        earlier, later = offsets_in(seconds // 900)
        if earlier < later:  # summer time skips this hour, so the logger's clock does not follow summer time
            return array("d", (each - earlier for each in written))
        time = seconds - earlier
        if earlier != later and times:
            is_hourly = len(times) > 1 and times[-1] - times[-2] >= _HOUR
            if time < times[-1] or (time == times[-1] and is_hourly):
                time = seconds - later
        times.append(time)
    return times
