"""Reads one probe's readings from a logger's CSV file, as people save it."""

import math
import re
from array import array
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from gateway.alarms.guard.logger_choice import ChosenColumn, choose_column
from gateway.alarms.guard.logger_column import LoggerColumn
from gateway.alarms.guard.logger_table import LoggerTable, cell_at, find_table, is_number, split_at_commas, value_of
from gateway.alarms.guard.logger_text import CsvRow, open_quote, open_text
from gateway.alarms.guard.logger_times import DateOrder, parse_time, resolve_dates, to_timestamps
from gateway.errors import BadInput
from gateway.notation import quote

MAX_ROWS = 3_000_000
_FAHRENHEIT = re.compile(r"[°º]\s*F\b|℉|[(\[]F[)\]]|fahrenheit|deg\s*F\b|\dF$", re.IGNORECASE)


def read_column(
    path: Path, asked: str | None, order: DateOrder | None = None, *, is_changes_only: bool = False
) -> LoggerColumn:
    """Reads the column or entity that was asked for, or else the only one. Times without an offset are local."""
    try:
        with open_text(path) as text:
            table = find_table(text)
            chosen = choose_column(text, table, asked)
            reader = _ColumnReader(table, chosen, is_changes_only=is_changes_only or table.is_home_assistant)
            for row in text.rows(table.delimiter, after_line=chosen.header.last_line):
                reader.add(row)
        return reader.column(order)
    except OSError as error:
        raise BadInput(f"cannot read {path} ({error.strerror}); check its name") from None
    except BadInput as error:
        raise BadInput(f"{path}: {error}") from None


class _ColumnReader:
    """Collects the times and the values of one column from the rows below the header."""

    def __init__(self, table: LoggerTable, chosen: ChosenColumn, *, is_changes_only: bool) -> None:
        self._table = table
        self._chosen = chosen
        self._is_changes_only = is_changes_only
        self._dates: list[str] = []
        self._offsets: list[int | None] = []
        self._seconds = array("d")
        self._values = array("d")
        self._line_numbers = array("L")
        self._is_fahrenheit = bool(_FAHRENHEIT.search(chosen.name))
        self._is_european = table.delimiter == ";"
        self._swallowing: CsvRow | None = None
        self._first_short_line: int | None = None
        # A row may leave out a note at its end, but one that lacks a reading there may have lost an earlier cell.
        last = len(chosen.header.cells) - 1
        ends_in_readings = not table.is_home_assistant and any(map(is_number, table.sample(last)))
        self._full_width = last + 1 if ends_in_readings else 0

    def add(self, row: CsvRow) -> None:
        """Takes a row's reading, if it has one of this column."""
        cells = row.cells
        line = row.last_line
        if line > row.first_line and not self._swallowing and self._swallows_rows(row):
            self._swallowing = row
        if not self._is_wanted(cells):
            return
        cell = cell_at(cells, self._chosen.column)
        if not self._dates:  # The first reading, or a row of units above it, shows the unit and the decimal mark.
            self._is_fahrenheit |= bool(_FAHRENHEIT.search(cell))
            self._is_european |= "," in cell
        time = self._table.time.text(cells)
        value = value_of(cell)
        if not (written_time := parse_time(time)):
            is_blank = value is not None and math.isnan(value)
            if is_blank or self._is_summary(cells, time):
                return
            fix = f"column {self._table.time.date + 1} must hold times like 2026-03-01 17:30"
            raise BadInput(f"line {line}: {quote(time)} is no time; {fix}")
        if value is None:
            if line > row.first_line:
                raise open_quote(row.first_line)
            raise BadInput(f"line {line}: {quote(cell)} is no number; write it like -18.5 or -18,5")
        if self._is_split_at_a_decimal_comma(cells):
            raise split_at_commas(line)
        if len(self._dates) == MAX_ROWS:
            raise BadInput(f"it has more than the limit of {MAX_ROWS} rows; save a shorter period")
        if len(cells) < self._full_width and not math.isnan(value):
            self._first_short_line = self._first_short_line or line
        self._dates.append(written_time.date)
        self._seconds.append(written_time.seconds)
        self._offsets.append(written_time.offset)
        self._values.append(value)
        self._line_numbers.append(line)

    def _is_wanted(self, cells: list[str]) -> bool:
        chosen = self._chosen
        if chosen.source is not None and cell_at(cells, chosen.source_column) != chosen.source:
            return False
        # In a file of changes, a row that stops before the value still ends the reading before it.
        return self._is_changes_only or len(cells) > chosen.column

    def _is_summary(self, cells: list[str], time: str) -> bool:
        """Returns whether a row without a time is one like `Maximum,-9.5`, and not one with a broken time."""
        if self._chosen.source is not None or re.search(r"\d:\d\d", time):
            return False
        if not self._table.time_leads and re.search(r"\d[-/.]\d+[-/.]\d", time):
            return False
        label = "".join(cells[: self._table.time.date + 1]).strip()
        has_label_as_time = not self._table.time_leads and time[:1].isalpha()
        return label[:1].isalpha() or has_label_as_time

    def _is_split_at_a_decimal_comma(self, cells: list[str]) -> bool:
        width = len(self._chosen.header.cells)
        if len(cells) <= width or self._table.delimiter != ",":
            return False
        extra = cell_at(cells, width)
        has_pushed_the_time = self._chosen.column < self._table.time.date
        return extra.isdecimal() or (has_pushed_the_time and bool(extra))

    def _swallows_rows(self, row: CsvRow) -> bool:
        """Returns whether a quoted cell holds rows of readings, and not just a note of several lines."""
        lines = (line for cell in row.cells for line in cell.splitlines()[1:])
        return any(parse_time(self._table.time.text(line.split(self._table.delimiter))) for line in lines)

    def _notices(self) -> list[str]:
        notices = []
        if row := self._swallowing:
            notices.append(
                f'Line {row.first_line} opens a quote (") that hides the readings up to line {row.last_line}; '
                "close it, or remove it."
            )
        if line := self._first_short_line:
            notices.append(f"Line {line} has fewer cells than the header; check that none has slipped to the left.")
        if self._chosen.mixed_sources:
            notices.append(self._mixing())
        return notices

    def _mixing(self) -> str:
        chosen = self._chosen
        return (
            f"Column {chosen.source_column + 1} names {chosen.mixed_sources} probes, and their readings are mixed. "
            "Leave out --column to see how to choose one."
        )

    def column(self, order: DateOrder | None) -> LoggerColumn:
        """Returns the collected readings, once the whole file has shown what its dates mean."""
        name = self._chosen.source or self._chosen.name
        self._check_count(name)
        days = resolve_dates(list(dict.fromkeys(self._dates)), order, is_european=self._is_european)
        written = array("d", (days[date] + seconds for date, seconds in zip(self._dates, self._seconds, strict=True)))
        if written[0] > written[-1]:  # The file has the newest row first.
            for each in (written, self._offsets, self._values, self._line_numbers):
                each.reverse()
        times, values = self._in_order(to_timestamps(written, self._offsets))
        if len(times) < 2:
            column = self._table.time.date + 1
            raise BadInput(f"all its rows have the same time; column {column} needs the date and the time of day")
        return LoggerColumn(
            name,
            times,
            values,
            is_fahrenheit=self._is_fahrenheit,
            is_changes_only=self._is_changes_only,
            is_home_assistant=self._table.is_home_assistant,
            is_by_number=self._chosen.is_by_number and self._chosen.source is None,
            notices=self._notices(),
        )

    def _check_count(self, name: str) -> None:
        """Refuses readings that cover no time. In a file of changes, one reading and the row that ends it will do."""
        count = sum(not math.isnan(value) for value in self._values)
        if count > 1 or (count and self._is_changes_only and math.isnan(self._values[-1])):
            return
        if row := self._swallowing:
            raise open_quote(row.first_line)
        if count and self._is_changes_only:
            raise BadInput(f"{quote(name)} has only one reading, and no later row ends it; save a longer period")
        raise BadInput(f"the column {quote(name)} has fewer than two readings; check --column")

    def _in_order(self, times: Sequence[float]) -> tuple[Sequence[float], Sequence[float]]:
        """Sorts the rows by time. It drops the repeats of overlapping exports, and refuses two values for a time."""
        if all(earlier < later for earlier, later in pairwise(times)):
            return times, self._values
        kept: list[int] = []
        for row in sorted(range(len(times)), key=times.__getitem__):
            if not kept or times[row] != times[kept[-1]]:
                kept.append(row)
            elif self._table.is_home_assistant or math.isnan(self._values[kept[-1]]):
                # Of two states that Home Assistant wrote for one moment, the later one holds.
                kept[-1] = row
            elif abs(self._values[row] - self._values[kept[-1]]) > 0:
                first, second = sorted((self._line_numbers[kept[-1]], self._line_numbers[row]))
                if self._chosen.mixed_sources:
                    raise BadInput(f"lines {first} and {second} give two values for one time. {self._mixing()}")
                raise BadInput(
                    f"lines {first} and {second} give two values for one time. If summer time ended there, name the "
                    "logger's zone, like --time-zone Europe/Rome; else save one probe, with the seconds of each time"
                )
        return [times[row] for row in kept], [self._values[row] for row in kept]
