"""Parses the times in a logger's file, in the many ways that loggers and spreadsheets write them."""

import re
from array import array
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from typing import Literal, NamedTuple

from gateway.errors import BadInput
from gateway.notation import DAY, HOUR, quote

DateOrder = Literal["day-first", "month-first", "year-first"]

_DATE_ORDERS: tuple[DateOrder, ...] = ("day-first", "month-first", "year-first")
_EPOCH = datetime(1970, 1, 1)
_SPREADSHEET_DAYS_TO_EPOCH = 25569
# A month has its English name, and its Italian one where that differs.
_MONTHS = "jan gen|feb|mar|apr|may mag|jun giu|jul lug|aug ago|sep set|oct ott|nov|dec dic"
_MONTH_NUMBERS = {name: number for number, names in enumerate(_MONTHS.split("|"), 1) for name in names.split()}
_DATE_AND_TIME = re.compile(r"(.{6,40}?\d\.?)(?:T|_|,?\s+(?:at\s+|-\s+)?)(\d\d?[:.]\d\d(?![./-]\d{4}).*|\d{6}Z?)")
_TIME = re.compile(
    r"(?P<hours>\d\d?)[:.]?(?P<minutes>\d\d)(?:[:.]?(?P<seconds>\d\d(?:[.,]\d+)?))?\s*"
    r"(?:(?P<am_or_pm>[ap])\.?m\.?)?\s*"
    r"(?P<zone>z|utc|gmt|cet|cest)?\s*"
    r"(?:(?P<sign>[+-])(?P<offset_hours>\d\d?):?(?P<offset_minutes>\d\d)?)?",
    re.IGNORECASE,
)
_NAMED_OFFSETS = {"z": 0, "utc": 0, "gmt": 0, "cet": HOUR, "cest": 2 * HOUR}
# A time may be a plain number: a spreadsheet's days, Unix seconds, or Unix milliseconds.
_NUMBER = re.compile(r"\d{5}(?:[.,]\d+)?|\d{9,10}(?:[.,]\d+)?|\d{12,13}")


class WrittenTime(NamedTuple):
    """A time as written. What its date means can be told only from the whole file."""

    date: str
    seconds: float  # These count from the date's midnight.
    offset: int | None  # This is the offset from UTC in seconds, if one is written.


def parse_time(text: str) -> WrittenTime | None:
    """Parses a date with a time of day, a number, or a date alone. Returns None for anything else."""
    if match := _DATE_AND_TIME.fullmatch(text):
        date_text, time_text = match.groups()
        time = parse_time_of_day(time_text)
        if not (time and _interpretations(date_text)):
            return None
        return WrittenTime(_intern(date_text), *time)
    if _NUMBER.fullmatch(text):
        number = float(text.replace(",", "."))
        if number < 100_000:  # A spreadsheet counts days.
            return WrittenTime("1970-01-01", round((number - _SPREADSHEET_DAYS_TO_EPOCH) * DAY), None)
        is_milliseconds = number > 1e11
        return WrittenTime("1970-01-01", number / 1000 if is_milliseconds else number, 0)
    if ":" not in text and _interpretations(text):  # Spreadsheets leave out 00:00.
        return WrittenTime(text, 0, None)
    return None


def is_plain_number(text: str) -> bool:
    """Returns whether a time is written as one number, as a serial number or a meter's count is too."""
    return bool(_NUMBER.fullmatch(text))


@lru_cache(maxsize=64)
def _intern(text: str) -> str:
    """Returns one string object for equal texts. The rows of a day then share their date, which saves memory."""
    return text


@lru_cache(maxsize=4096)
def parse_time_of_day(text: str) -> tuple[float, int | None] | None:
    """Returns the seconds since midnight, and the offset from UTC if one is written."""
    if not (match := _TIME.fullmatch(text)):
        return None
    hours = int(match["hours"])
    minutes = int(match["minutes"])
    seconds = float((match["seconds"] or "0").replace(",", "."))
    am_or_pm = match["am_or_pm"]
    last_hour = 12 if am_or_pm else 24
    if hours > last_hour or minutes > 59 or seconds >= 61:
        return None
    if am_or_pm:
        hours %= 12
        if am_or_pm.lower() == "p":
            hours += 12
    offset = None
    if match["sign"]:
        size = int(match["offset_hours"]) * HOUR + int(match["offset_minutes"] or 0) * 60
        offset = -size if match["sign"] == "-" else size
    elif match["zone"]:
        offset = _NAMED_OFFSETS[match["zone"].lower()]
    return hours * HOUR + minutes * 60 + seconds, offset


@lru_cache(maxsize=4096)
def _interpretations(text: str) -> dict[DateOrder, int]:
    """Returns each order in which the text is a date, with the seconds from 1970 to that day."""
    parts = re.findall(r"\d+|[^\W\d]{3,}", text.lower())
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    if len(parts) == 4 and parts[0].isalpha():  # The date begins with the day of the week.
        del parts[0]
    if len(parts) != 3:
        return {}
    first, second, third = parts
    candidates: dict[DateOrder, tuple[str, str, str]]
    if len(first) == 4 and first.isdecimal():
        candidates = dict.fromkeys(_DATE_ORDERS, (first, second, third))
    elif first.isalpha() or second.isalpha():
        year_month_day = (third, first, second) if first.isalpha() else (third, second, first)
        candidates = dict.fromkeys(_DATE_ORDERS, year_month_day)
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
        month_number = _MONTH_NUMBERS.get(month[:3]) or int(month)
        days = (date(full_year, month_number, int(day)) - _EPOCH.date()).days
    except (ValueError, OverflowError):
        return None
    return days * DAY if 1970 <= full_year < 2200 else None


def resolve_dates(dates: Sequence[str], order: DateOrder | None, *, is_european: bool) -> dict[str, int]:
    """Returns the seconds from 1970 to each date. Of several orders that fit, that with the closest days wins."""
    orders: list[DateOrder] = [order] if order else list(_DATE_ORDERS)
    for text in dates:
        fitting = [each for each in orders if each in _interpretations(text)]
        if not fitting:
            fix = "check --dates" if order else "write all dates in one way"
            raise BadInput(f"the date {quote(text)} is not {orders[0]}; {fix}")
        orders = fitting
    found = {each: {text: _interpretations(text)[each] for text in dates} for each in orders}
    spans = {each: max(days.values()) - min(days.values()) for each, days in found.items()}
    orders = [each for each in orders if spans[each] <= 5 * min(spans.values())]
    if "day-first" in orders and (is_european or "." in dates[0]):
        return found["day-first"]
    if any(found[each] != found[orders[0]] for each in orders):
        choices = " or ".join(f"--dates {each}" for each in orders)
        raise BadInput(f"the date {quote(dates[0])} can be read in more than one way; add {choices}")
    return found[orders[0]]


def to_timestamps(written: Sequence[float], offsets: Sequence[int | None]) -> Sequence[float]:
    """Converts a logger's times, oldest first, to Unix times. An hour that comes twice is told by its order."""

    @lru_cache(maxsize=64)
    def offsets_in(quarter: float) -> tuple[float, float]:
        """Returns the zone's offset in a quarter of an hour, as it is before and after a change of summer time."""
        moment = _EPOCH + timedelta(seconds=quarter * 900)
        as_utc = moment.replace(tzinfo=UTC).timestamp()
        return as_utc - moment.timestamp(), as_utc - moment.replace(fold=1).timestamp()

    times = array("d")
    for seconds, offset in zip(written, offsets, strict=True):
        if offset is not None:
            times.append(seconds - offset)
            continue
        earlier, later = offsets_in(seconds // 900)
        if earlier < later:  # Summer time skips this hour, so the logger's clock does not follow summer time.
            return array("d", (each - earlier for each in written))
        time = seconds - earlier
        if earlier != later and times:
            is_hourly = len(times) > 1 and times[-1] - times[-2] >= HOUR
            if time < times[-1] or (time == times[-1] and is_hourly):
                time = seconds - later
        times.append(time)
    return times
