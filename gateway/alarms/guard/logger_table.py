"""Finds the table in a logger's file from its first rows: the delimiter, the header, and where the time is."""

import math
import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import islice, pairwise, zip_longest
from typing import NamedTuple

from gateway.alarms.guard.logger_text import MAX_ROW_CHARACTERS, CsvRow, LoggerText
from gateway.alarms.guard.logger_times import is_plain_number, parse_time, parse_time_of_day
from gateway.errors import BadInput

NO_HEADER = "found no header above rows with a time, like 2026-03-01 17:30"

_TOP_ROWS = 400
_DELIMITERS = ";\t,|"
# The codes for a broken probe, such as -127 and 999.9, lie beyond these two values.
_LOWEST = -120
_HIGHEST = 900
_NUMBER = re.compile(r"'?([+-]?)\s*((?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?)\s*(?:[°º]?\s*[cf]|[°℃℉%])?", re.IGNORECASE)
_DASHES = str.maketrans("−–", "--")
_LONGEST_TIME = 100
# These are the years 2000 and 2100 as Unix times.
_PLAUSIBLE_FROM = 946_684_800
_PLAUSIBLE_UNTIL = 4_102_444_800
_HOME_ASSISTANT_NAMES = {"entity_id", "state", "last_changed"}


@lru_cache(maxsize=4096)
def value_of(cell: str) -> float | None:
    """Parses a cell. Returns NaN for a blank, a word or an error code, and None for a malformed number."""
    if match := _NUMBER.fullmatch(cell.strip().translate(_DASHES)):
        value = float(match[1] + match[2].replace(",", "."))
        return value if _LOWEST < value < _HIGHEST else math.nan
    return None if re.match(r"\W*\d", cell) else math.nan


def is_number(cell: str) -> bool:
    """Returns whether a cell is written as a reading or as an error code."""
    return bool(_NUMBER.fullmatch(cell.strip().translate(_DASHES)))


def cell_at(cells: list[str], column: int) -> str:
    """Returns a cell without its padding. A row that ends early has empty cells."""
    return cells[column].strip() if column < len(cells) else ""


class TimeColumns(NamedTuple):
    """Where the rows have their time. Many loggers put the date in one column, and the time of day in another."""

    date: int
    time_of_day: int

    def text(self, cells: list[str]) -> str:
        """Returns a row's time, with its time of day if that stands apart."""
        date = cell_at(cells, self.date)
        if ":" in date:
            return date
        time_of_day = cell_at(cells, self.time_of_day)
        return f"{date} {time_of_day}" if _is_time_of_day(time_of_day) else date


@dataclass(frozen=True)
class LoggerTable:
    """The first rows of a logger's file, split by its delimiter."""

    delimiter: str
    top: list[CsvRow]
    time: TimeColumns
    time_leads: bool  # The time comes first, or after the row's number.
    is_home_assistant: bool = False

    def has_time(self, row: CsvRow) -> bool:
        return len(row.cells) > 1 and _is_time(cell_at(row.cells, self.time.date))

    def is_record(self, row: CsvRow) -> bool:
        """Returns whether a row belongs to the readings. A title such as `Start;2026-03-01` has a time too."""
        if not self.has_time(row):
            return False
        if self.is_home_assistant or _leading_time(row.cells) is not None:
            return True
        return any(is_number(cell) for column, cell in enumerate(row.cells) if column != self.time.date)

    @cached_property
    def heading(self) -> list[CsvRow]:
        """Returns the header, which is the fullest row above the readings, and the rows such as units below it."""
        rows: list[CsvRow] = []
        for row, following in zip_longest(self.top, self.top[1:]):
            is_alone = following and not self.has_time(following)
            is_dated_title = is_alone and not any(map(is_number, row.cells))
            if rows and self.is_record(row) and not is_dated_title:
                break
            if self.has_time(row) or len(row.cells) < 2 or (rows and _is_summary(row)):
                continue
            if not rows or _count_filled(row) >= _count_filled(rows[0]):
                rows = []
            if rows or _count_filled(row):
                rows.append(row)
        return rows

    @cached_property
    def records(self) -> list[list[str]]:
        """Returns the cells of the first rows of readings."""
        header_line = self.heading[0].last_line if self.heading else 0
        return [row.cells for row in self.top if row.first_line > header_line and self.has_time(row)]

    @cached_property
    def time_columns(self) -> set[int]:
        """Returns the one or two columns that hold the time."""
        is_split = any(self.time.text(cells) != cells[self.time.date] for cells in self.records)
        return set(self.time) if is_split else {self.time.date}

    @property
    def has_more_rows(self) -> bool:
        """Returns whether the file may go on below these first rows."""
        return len(self.top) == _TOP_ROWS

    def sample(self, column: int) -> list[str]:
        """Returns a column's cells in the first rows of readings."""
        return [cell_at(cells, column) for cells in self.records]


def find_table(text: LoggerText) -> LoggerTable:
    """Returns the table of the delimiter that gives the most rows with a time."""
    best: LoggerTable | None = None
    refusal: BadInput | None = None
    for delimiter in _DELIMITERS:
        try:
            table = _table_of(text, delimiter)
        except BadInput as error:  # With the wrong delimiter, a wide row is one cell that is too long.
            refusal = error
            continue
        if table.heading and (not best or len(table.records) > len(best.records)):
            best = table
    if not best or (refusal and not best.records):
        raise refusal or BadInput(NO_HEADER)
    if best.delimiter == "," and not best.time_leads and best.time.date >= len(best.heading[0].cells):
        raise split_at_commas(next(row.last_line for row in best.top if best.has_time(row)))
    return best


def split_at_commas(line: int) -> BadInput:
    """Returns the error for a file in which the comma is both the delimiter and the decimal mark."""
    return BadInput(f"line {line} has more cells than the header; with decimal commas, save it with semicolons")


def _table_of(text: LoggerText, delimiter: str) -> LoggerTable:
    rows = islice(text.rows(delimiter, characters=2 * MAX_ROW_CHARACTERS), _TOP_ROWS)
    top = [row._replace(cells=[cell.strip() for cell in row.cells]) for row in rows]
    split = [row.cells for row in top if len(row.cells) > 1]
    leading = Counter(column for cells in split if (column := _leading_time(cells)) is not None)
    for index, row in enumerate(top):
        if column := _home_assistant_time(row.cells):
            return LoggerTable(delimiter, top[index:], TimeColumns(column, column), False, is_home_assistant=True)
    time = _find_time(split, leading)
    return LoggerTable(delimiter, top, time, time_leads=time.date in leading or not time.date)


def home_assistant_names(cells: list[str]) -> list[str]:
    """Returns a header as Home Assistant spells it, even if someone has made `Entity ID` of `entity_id`."""
    return [cell.lower().replace(" ", "_") for cell in cells]


def _home_assistant_time(cells: list[str]) -> int | None:
    """Returns the time's column, if a row is the header of Home Assistant's history."""
    names = home_assistant_names(cells)
    if not _HOME_ASSISTANT_NAMES.issubset(names):
        return None
    column = names.index("last_changed")
    # Released versions read a file whose time comes first as any logger's, and its result must stay the same.
    return column if column > min(names.index("entity_id"), names.index("state")) else None


def _count_filled(row: CsvRow) -> int:
    return sum(1 for cell in row.cells if cell)


def _is_summary(row: CsvRow) -> bool:
    """Returns whether a row is one like `Maximum,-9.5,4.1`. Whole numbers alone may be the names of probes."""
    figures = list(filter(None, row.cells))[1:]
    return all(map(is_number, figures)) and not all(map(str.isdecimal, figures))


def _is_time(cell: str) -> bool:
    return len(cell) <= _LONGEST_TIME and parse_time(cell) is not None


def _is_time_of_day(cell: str) -> bool:
    has_separators = ":" in cell or cell.count(".") == 2  # A reading like 12.30 parses as a time too.
    return has_separators and parse_time_of_day(cell) is not None


def _leading_time(cells: list[str]) -> int | None:
    """Returns the column of a time that begins a row, after any empty columns and the row's number."""
    first = next((column for column, cell in enumerate(cells) if cell), 0)
    following = cell_at(cells, first + 1)
    if cells[first].isdecimal() and not is_number(following) and _is_time(following):
        return first + 1
    return first if _is_time(cells[first]) else None


def _find_time(rows: list[list[str]], leading: Counter[int]) -> TimeColumns:
    """Returns the time that begins the rows, or else the column that is most like the time of the readings."""
    timed: defaultdict[int, list[list[str]]] = defaultdict(list)
    for cells in rows:
        for column, cell in enumerate(cells):
            if _is_time(cell) and (column in leading or _is_plausible(cell)):
                timed[column].append(cells)
    if not timed:
        return TimeColumns(0, 1)
    candidates = {column: _with_time_of_day(column, timed[column]) for column in sorted(timed)}

    def likeness(column: int) -> tuple[bool, bool, bool, bool, int]:
        times = [candidates[column].text(cells) for cells in timed[column]]
        moves = len(set(times)) > 1 and not _counts_rows(times)
        leads = leading[column] > 1
        is_frequent = 2 * len(times) > max(map(len, timed.values()))
        is_written = not is_plain_number(times[-1])
        return moves and leads, is_frequent, moves, is_written, len(set(times))

    return candidates[max(candidates, key=likeness)]


def _is_plausible(cell: str) -> bool:
    """Returns whether a time is written as one, or is a number of this century. A meter's count may parse too."""
    time = parse_time(cell)
    if time and is_plain_number(cell):
        return _PLAUSIBLE_FROM <= time.seconds < _PLAUSIBLE_UNTIL
    return True


def _counts_rows(cells: list[str]) -> bool:
    """Returns whether cells are numbers like 10001 and 10002, which would pass for a spreadsheet's days."""
    if not all(cell.isdecimal() and len(cell) == 5 for cell in cells):
        return False
    return all(abs(int(later) - int(earlier)) == 1 for earlier, later in pairwise(cells))


def _with_time_of_day(column: int, rows: list[list[str]]) -> TimeColumns:
    """Pairs a date with the column after it, or with another time of day if the dates alone would repeat."""
    adjacent = TimeColumns(column, column + 1)
    times = [adjacent.text(cells) for cells in rows]
    if len(set(times)) == len(times) or any(":" in time or is_plain_number(time) for time in times):
        return adjacent
    if _is_time_of_day(cell_at(rows[-1], column + 1)):
        return adjacent
    others = (other for other, cell in enumerate(rows[-1]) if other != column and _is_time_of_day(cell))
    return TimeColumns(column, next(others, column + 1))
