"""A time of day, and a clock spread over several registers. Both are in the controller's own local time."""

import re
from datetime import datetime
from functools import cached_property

from gateway.notation import quote
from gateway.profiles.point import Point, RegisterPoint, Word, Words
from gateway.profiles.values import BadValue, Value, as_text

_DAY_OF_EVERY_MONTH = 28


class TimeOfDay(RegisterPoint):
    """A register that holds the minutes since midnight."""

    kind = "time"

    def decode(self, words: Words) -> Value:
        hour, minute = divmod(words[self.address], 60)
        return f"{hour:02}:{minute:02}"

    def parse(self, sent: object) -> Value:
        text = as_text(sent)
        match = re.fullmatch(r"([0-9]{1,2}):([0-5][0-9])(:00)?", text)
        if not match:
            raise BadValue(f"must be a time of day like 17:30, not {quote(text)}")
        if int(match[1]) > 23:
            raise BadValue(f"must be from 00:00 to 23:59, not {text}", "out_of_range")
        return f"{int(match[1]):02}:{match[2]}"

    def encode(self, value: Value) -> list[tuple[int, int]]:
        hour, minute = str(value).split(":")
        return [(self.address, int(hour) * 60 + int(minute))]


class ClockPoint(Point):
    """The controller's date and time, with one register for each part."""

    kind = "clock"

    year: Word
    month: Word
    day: Word
    hour: Word
    minute: Word
    weekday: Word | None = None
    years: tuple[int, int] = (2000, 2099)
    set_while: str | None = None

    @cached_property
    def registers(self) -> tuple[int, ...]:
        parts = self.year, self.month, self.day, self.hour, self.minute
        return parts if self.weekday is None else (*parts, self.weekday)

    def decode(self, words: Words) -> Value:
        year, month, day, hour, minute = (words[register] for register in self.registers[:5])
        try:
            return datetime(year, month, day, hour, minute).isoformat(timespec="minutes")
        except ValueError:
            return None

    def parse(self, sent: object) -> Value:
        text = as_text(sent).upper()
        try:
            if text != "NOW" and not re.match(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d", text):
                raise ValueError
            moment = datetime.now() if text == "NOW" else datetime.fromisoformat(text)
            if moment.tzinfo:
                moment = moment.astimezone().replace(tzinfo=None)
        except (ValueError, OverflowError):
            raise BadValue(f"must be 'now' or a date and time like 2026-03-01T17:30, not {quote(text)}") from None
        first, last = self.years
        if not first <= moment.year <= last:
            raise BadValue(f"must be in the years {first} to {last}, not {moment.year}", "out_of_range")
        return moment.isoformat(timespec="minutes")

    def encode(self, value: Value) -> list[tuple[int, int]]:
        moment = datetime.fromisoformat(str(value))
        # The minute goes first: a write zeroes the seconds, so nothing carries over while the rest follows.
        # The day is first set to one that every month has, because its range depends on the month and year.
        writes = [
            (self.minute, moment.minute),
            (self.hour, moment.hour),
            (self.day, min(moment.day, _DAY_OF_EVERY_MONTH)),
            (self.year, moment.year),
            (self.month, moment.month),
        ]
        if moment.day > _DAY_OF_EVERY_MONTH:
            writes.append((self.day, moment.day))
        if self.weekday is not None:
            writes.append((self.weekday, moment.weekday()))
        return writes
