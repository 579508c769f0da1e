"""Reads one column of a logger's CSV file, as people save it. The time comes first, or after the row's number."""

import codecs
import csv
import io
import math
import re
import statistics
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple

from gateway.alarms.guard.backtest import PastReading
from gateway.alarms.guard.logger_times import DateOrder, parse_time, parse_time_of_day, resolve_dates, to_timestamps
from gateway.errors import BadInput
from gateway.notation import quote, slug, suggest

MAX_MEGABYTES = 100
MAX_ROWS = 3_000_000
_HEADER_WITHIN_LINES = 200
_DELIMITERS = ";\t,|"
_MISSED_READINGS_IN_A_GAP = 2.5
# The codes for a broken probe, such as -127 and 999.9, lie beyond these two values.
_LOWEST = -120
_HIGHEST = 900
_NUMBER = re.compile(r"'?([+-]?)\s*((?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?)\s*(?:[°º]?\s*[cf]|[°℃℉%])?", re.IGNORECASE)
_FAHRENHEIT = re.compile(r"[°º]\s*F\b|℉|[(\[]F[)\]]|fahrenheit|deg\s*F\b|\dF$", re.IGNORECASE)
# These begin an xlsx workbook, an xls workbook, a PDF and a gzip archive.
_BINARY_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"%PDF", b"\x1f\x8b")
_DASHES = str.maketrans("−–", "--")


@dataclass(frozen=True)
class LoggerColumn:
    """One probe's readings from a logger's file, in the order of their Unix times."""

    name: str
    times: Sequence[float]
    values: Sequence[float]  # A value is NaN where the logger had no reading.
    is_fahrenheit: bool

    @cached_property
    def interval(self) -> float:
        """Returns the usual time from one row to the next."""
        return statistics.median_low(later - earlier for earlier, later in pairwise(self.times))

    def readings(self, setpoint: float | None) -> Iterator[PastReading]:
        """Yields the readings. Each holds until the next, but before a gap only for the usual interval."""
        steps = [later - earlier for earlier, later in pairwise(self.times)]
        for index, (start, value) in enumerate(zip(self.times, self.values, strict=True)):
            step = steps[index] if index < len(steps) else 0
            if step > self.interval * _MISSED_READINGS_IN_A_GAP and not _is_new_interval(steps, index):
                step = self.interval
            if not math.isnan(value):
                yield PastReading(start, start + step, value, value, value, setpoint)


def _is_new_interval(steps: Sequence[float], index: int) -> bool:
    """Returns whether the logger repeats a long step. Such a step is no gap, but a changed interval."""
    neighbours = (*steps[max(0, index - 2) : index], *steps[index + 1 : index + 3])
    return sum(abs(step - steps[index]) <= 1 for step in neighbours) >= 2


class _CsvHeader(NamedTuple):
    delimiter: str
    line: int
    names: list[str]
    column: int


def read_column(path: Path, name: str | None, order: DateOrder | None = None) -> LoggerColumn:
    """Reads the column with that name, or the only one if `name` is None. Times without an offset are local."""
    try:
        text = _text_of(path)
        header = _find_header(text, name or _only_column(text))
        return _ColumnReader(text, header).column(order)
    except OSError as error:
        raise BadInput(f"cannot read {path} ({error.strerror}); check its name") from None
    except csv.Error as error:
        raise BadInput(f"{path} is not a CSV file ({error}); save it again as CSV") from None
    except BadInput as error:
        raise BadInput(f"{path}: {error}") from None


def _text_of(path: Path) -> str:
    """Reads a file in whichever encoding it seems to have."""
    with path.open("rb") as file:
        data = file.read(MAX_MEGABYTES * 1_000_000 + 1)
    if len(data) > MAX_MEGABYTES * 1_000_000:
        raise BadInput(f"it is larger than the limit of {MAX_MEGABYTES} MB; save a shorter period, or fewer columns")
    if data.startswith(_BINARY_SIGNATURES):
        raise BadInput("it is a workbook, a PDF or an archive; save its readings as CSV")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    if data[:200].count(0) > len(data[:200]) / 3:  # UTF-16 without a byte order mark has a zero in every other byte.
        return data.decode("utf-16-le" if data[0] else "utf-16-be", "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+", text))


def _time_column(row: list[str]) -> int:
    """Returns the index of a row's time, skipping empty columns at the left and the row's number."""
    first = next((column for column, cell in enumerate(row) if cell.strip()), 0)
    padded = [*row, "", ""]
    number = padded[first].strip()
    following = padded[first + 1].strip()
    is_numbered = number.isdecimal() and not _NUMBER.fullmatch(following) and parse_time(following)
    return first + 1 if is_numbered else first


def _count_filled(cells: list[str]) -> int:
    return sum(1 for cell in cells if cell)


def _only_column(text: str) -> str:
    """Returns the name of the only column of values. The fullest row above the readings is taken as the header."""
    top = "".join(islice(_lines(text), _HEADER_WITHIN_LINES))
    for delimiter in _DELIMITERS:
        header: list[str] = []
        for row in csv.reader(io.StringIO(top, newline=""), delimiter=delimiter, skipinitialspace=True):
            cells = [cell.strip() for cell in row]
            time = _time_column(cells)
            if len(cells) < 2 or not parse_time(cells[time]):
                header = max(cells, header, key=_count_filled)
                continue
            has_time_of_day = _joined_time(cells, time, len(cells) - 1) != cells[time]
            first_value = time + 2 if has_time_of_day else time + 1
            names = [name for name in header[first_value:] if name]
            if len(names) > 1:
                raise BadInput(f"it has several columns; add --column with one of {', '.join(map(quote, names[:12]))}")
            if names:
                return names[0]
            break
    raise BadInput("found no header above rows that begin with a time, like 2026-03-01 17:30")


def _joined_time(row: list[str], first: int, value_column: int) -> str:
    """Returns a row's time. Many loggers put the date in one column, and the time of day in the next."""
    time = row[first].strip()
    if ":" in time or first + 1 >= value_column:
        return time
    following = row[first + 1].strip()
    has_separators = ":" in following or following.count(".") == 2  # A reading like 12.30 parses as a time too.
    if has_separators and parse_time_of_day(following):
        return f"{time} {following}"
    return time


def _find_header(text: str, name: str) -> _CsvHeader:
    """Finds the last row above the readings that names the column. An earlier one may be a title."""
    top = "".join(islice(_lines(text), _HEADER_WITHIN_LINES))
    seen: list[str] = []
    for delimiter in _DELIMITERS:
        rows = csv.reader(io.StringIO(top, newline=""), delimiter=delimiter, skipinitialspace=True)
        header: _CsvHeader | None = None
        above: list[str] = []
        for row in rows:
            names = [cell.strip() for cell in row]
            first_filled = next(filter(None, names), "")
            if len(names) > 1 and parse_time(first_filled):
                if header:
                    return header
                seen = seen or above
            elif columns := _columns_named(name, names):
                if len(columns) > 1:
                    alike = " and ".join(quote(names[column]) for column in columns[:3])
                    raise BadInput(f"{quote(name)} fits the columns {alike}; give the whole name, or rename one")
                header = _CsvHeader(delimiter, rows.line_num, names, columns[0])
            elif _count_filled(names) > max(1, len(above)):
                above = list(filter(None, names))[1:]
        if header:
            return header
    if seen:
        raise BadInput(f"no column is named {quote(name)}; {suggest(name, seen)}")
    raise BadInput(f"found no header with {quote(name)} above rows that begin with a time, like 2026-03-01 17:30")


def _columns_named(name: str, names: list[str]) -> list[int]:
    """Finds columns by the exact name, or else in any case and spelling, or else without their unit."""
    columns = range(1, len(names))
    if exact := [column for column in columns if names[column] == name.strip()]:
        return exact
    name_slug = slug(name)
    if not name_slug:
        return []
    if alike := [column for column in columns if slug(names[column]) == name_slug]:
        return alike
    return [column for column in columns if slug(_without_unit(names[column])) == name_slug]


def _without_unit(name: str) -> str:
    return re.split(r"[(\[°]", name)[0]


@lru_cache(maxsize=4096)
def _value_of(cell: str) -> float | None:
    """Parses a cell. Returns NaN for a blank, a word or an error code, and None for a malformed number."""
    if match := _NUMBER.fullmatch(cell.strip().translate(_DASHES)):
        value = float(match[1] + match[2].replace(",", "."))
        return value if _LOWEST < value < _HIGHEST else math.nan
    return None if re.match(r"\W*\d", cell) else math.nan


class _ColumnReader:
    """Collects the times and the values of one column from the rows below the header."""

    def __init__(self, text: str, header: _CsvHeader) -> None:
        self._header = header
        self._name = header.names[header.column]
        self._dates: list[str] = []
        self._offsets: list[int | None] = []
        self._seconds = array("d")
        self._values = array("d")
        self._line_numbers = array("L")
        self._is_fahrenheit = bool(_FAHRENHEIT.search(self._name))
        self._is_european = header.delimiter == ";"
        self._time_column = 0
        rows = csv.reader(islice(_lines(text), header.line, None), delimiter=header.delimiter, skipinitialspace=True)
        for row in rows:
            if len(row) > header.column:
                self._add(row, header.line + rows.line_num)

    def _add(self, row: list[str], line: int) -> None:
        cell = row[self._header.column]
        names = self._header.names
        if not self._dates:
            self._detect_layout(row)
        time = _joined_time(row, self._time_column, self._header.column)
        value = _value_of(cell)
        if not (written_time := parse_time(time)):
            label = "".join(row[: self._time_column + 1]).strip()
            is_summary = label[:1].isalpha() and not re.search(r"\d:\d\d", time)
            is_blank = value is not None and math.isnan(value)
            if is_summary or is_blank:
                return
            raise BadInput(
                f"line {line}: {quote(time)} is no time; the first column must hold times like 2026-03-01 17:30"
            )
        if value is None:
            raise BadInput(f"line {line}: {quote(cell)} is no number; write it like -18.5 or -18,5")
        if len(row) > len(names) and self._header.delimiter == "," and row[len(names)].strip().isdecimal():
            raise BadInput(f"line {line} has more cells than the header; with decimal commas, save it with semicolons")
        if len(self._dates) == MAX_ROWS:
            raise BadInput(f"it has more than the limit of {MAX_ROWS} rows; save a shorter period")
        self._dates.append(written_time.date)
        self._seconds.append(written_time.seconds)
        self._offsets.append(written_time.offset)
        self._values.append(value)
        self._line_numbers.append(line)

    def _detect_layout(self, row: list[str]) -> None:
        """Learns from a first row where the time is, and which unit and decimal mark the values have."""
        names = self._header.names
        cell = row[self._header.column]
        # A column at the left counts as a margin only if both its name and its cell are empty.
        used = (column for column, each in enumerate(row) if each.strip() or column >= len(names) or names[column])
        first = next(used, 0)
        self._time_column = _time_column(row) if row[first].strip() else first
        self._is_fahrenheit |= bool(_FAHRENHEIT.search(cell))
        self._is_european |= "," in cell

    def column(self, order: DateOrder | None) -> LoggerColumn:
        """Returns the collected readings, once the whole file has shown what its dates mean."""
        if sum(not math.isnan(value) for value in self._values) < 2:
            raise BadInput(f"the column {quote(self._name)} has fewer than two readings; check --column")
        days = resolve_dates(list(dict.fromkeys(self._dates)), order, is_european=self._is_european)
        written = array("d", (days[date] + seconds for date, seconds in zip(self._dates, self._seconds, strict=True)))
        if written[0] > written[-1]:  # The file has the newest row first.
            for each in (written, self._offsets, self._values, self._line_numbers):
                each.reverse()
        times, values = self._in_order(to_timestamps(written, self._offsets))
        if len(times) < 2:
            raise BadInput("all its rows have the same time; the first column needs the date and the time of day")
        return LoggerColumn(self._name, times, values, self._is_fahrenheit)

    def _in_order(self, times: Sequence[float]) -> tuple[Sequence[float], Sequence[float]]:
        """Sorts the rows by time. It drops the repeats of overlapping exports, and refuses two values for a time."""
        if all(earlier < later for earlier, later in pairwise(times)):
            return times, self._values
        kept: list[int] = []
        for row in sorted(range(len(times)), key=times.__getitem__):
            if not kept or times[row] != times[kept[-1]]:
                kept.append(row)
            elif math.isnan(self._values[kept[-1]]):
                kept[-1] = row
            elif abs(self._values[row] - self._values[kept[-1]]) > 0:
                first, second = sorted((self._line_numbers[kept[-1]], self._line_numbers[row]))
                raise BadInput(
                    f"lines {first} and {second} give two values for one time. If summer time ended there, name the "
                    "logger's zone, like --time-zone Europe/Rome; else save one probe, with the seconds of each time"
                )
        return [times[row] for row in kept], [self._values[row] for row in kept]
