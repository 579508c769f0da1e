"""Tells which readings of a logger's file `--column` means, and offers what it would accept.

Most files have a column for each probe. Others, like Home Assistant's, name the probe in each row. Such a name is
called a source here.
"""

import difflib
import re
from typing import NamedTuple

from gateway.alarms.guard.logger_table import NO_HEADER, LoggerTable, cell_at, home_assistant_names, is_number
from gateway.alarms.guard.logger_text import CsvRow, LoggerText
from gateway.alarms.guard.logger_times import parse_time
from gateway.errors import BadInput
from gateway.notation import quote, slug

_MOST_OFFERED = 40
_LONGEST_OFFERED = 300
_MOST_SOURCES = 10_000
_COLUMN_NUMBER = re.compile(r"[0-9]{1,9}")
_SOURCE_HEADER = re.compile(
    r"name|nome|(entity|statistic|sensore?|probe|sonda|device|dispositivo|logger|channel|canale|room|cella|location"
    r"|serial|friendly|feature|topic)(?P<identifies>_?(id|name|no|number))?"
)
# Home Assistant writes a current_temperature for each of these kinds of entity, followed by that attribute.
_AFTER_CURRENT_TEMPERATURE = {"climate": "hvac_action", "water_heater": "operation_mode"}


class ChosenColumn(NamedTuple):
    """The readings to take: a column below a header, in every row or in those of one source."""

    header: CsvRow
    column: int
    is_by_number: bool = False
    source_column: int = 0
    source: str | None = None
    mixed_sources: int = 0  # So many sources are read as one series, if there are several.

    @property
    def name(self) -> str:
        return cell_at(self.header.cells, self.column) or f"Column {self.column + 1}"


def choose_column(text: LoggerText, table: LoggerTable, asked: str | None) -> ChosenColumn:
    """Returns the readings that were asked for, or the only ones. It never guesses among several."""
    chooser = _ColumnChooser(table)
    if chooser.source_column is None:
        return chooser.choose(asked)
    return _SourceChooser(text, table, chooser, chooser.source_column).choose(asked)


def _listed(offers: list[str], unworded: int = 0) -> str:
    """Lists the first offers, and counts the rest. So many more were not even worded."""
    listing = ", ".join(offers[:_MOST_OFFERED])
    left_out = len(offers) + unworded - _MOST_OFFERED
    return f"{listing}, and {left_out} more" if left_out > 0 else listing


def _typable(name: str) -> str:
    """Returns a name as it can be typed, with a space for each line break and the like."""
    return "".join(character if character.isprintable() else " " for character in name)


def _fitting(asked: str, names: dict[int, str]) -> list[int]:
    """Finds names by their exact spelling, or else in any case and spelling, or else without their unit."""
    if exact := [index for index, name in names.items() if name == asked.strip()]:
        return exact
    wanted = slug(asked)
    if not wanted:
        return []
    if alike := [index for index, name in names.items() if slug(name) == wanted]:
        return alike
    return [index for index, name in names.items() if slug(_without_unit(name)) == wanted]


def _without_unit(name: str) -> str:
    return re.split(r"[(\[°]", name)[0]


class _ColumnChooser:
    """Finds a column by its name or its number."""

    def __init__(self, table: LoggerTable) -> None:
        self._table = table
        self.header = table.heading[0]
        named = [column for column in self._names_in(self.header) if self.header.cells[column]]
        self.source_column = next(filter(self._names_sources, named), None)
        self.columns = [column for column in named if column != self.source_column]

    def choose(self, asked: str | None) -> ChosenColumn:
        if not asked:
            return self.only()
        if chosen := self.find(asked):
            return chosen
        if not self._table.records:
            raise BadInput(NO_HEADER)
        if _COLUMN_NUMBER.fullmatch(asked.strip()):
            raise BadInput(f"column {int(asked)} holds no readings; give --column one of {self._offer(self.likely())}")
        names = [_typable(self.header.cells[column][:_LONGEST_OFFERED]) for column in self.likely()[:_MOST_OFFERED]]
        near = difflib.get_close_matches(asked[:_LONGEST_OFFERED], names, n=1)
        is_accepted = near and len(_fitting(near[0], self._names_in(self.header))) == 1
        advice = f"did you mean {near[0]!r}? Give" if is_accepted else "give"
        raise BadInput(f"no column is named {quote(asked)}; {advice} --column one of {self._offer(self.likely())}")

    def only(self) -> ChosenColumn:
        """Returns the only column of values."""
        if not (self.columns and self._table.records):
            raise BadInput(NO_HEADER)
        columns = [column for column in self.columns if not self._numbers_rows(column)]
        if len(columns) > 1:
            raise BadInput(f"it has several columns; add --column with one of {self._offer(self.likely())}")
        return self.find(self.header.cells[columns[0]]) or ChosenColumn(self.header, columns[0])

    def find(self, asked: str) -> ChosenColumn | None:
        """Returns the column with that name, or else with that number."""
        if found := self._named(asked):
            header, columns = found
            if len(columns) > 1:
                raise BadInput(f"{quote(asked)} fits the columns {self._offer(columns)}; give --column one number")
            return ChosenColumn(header, columns[0])
        if not _COLUMN_NUMBER.fullmatch(asked.strip()):
            return None
        column = int(asked) - 1
        if column not in self._names_in(self.header) or column == self.source_column:
            return None
        return ChosenColumn(self.header, column, is_by_number=True)

    def likely(self) -> list[int]:
        """Returns the columns that are worth offering, which leaves out notes and the rows' numbers."""
        return list(filter(self._may_hold_readings, self.columns)) or self.columns

    def number(self, column: int) -> str:
        """Returns a column's number. Leading zeros tell it from another column that has the number as its name."""
        number = str(column + 1)
        while (found := self._named(number)) and found[1] != [column]:
            number = f"0{number}"
        return number

    def accepted_name(self, column: int) -> str | None:
        """Returns a column's name, if it is short enough to show and fits no other column."""
        name = _typable(cell_at(self.header.cells, column))
        if not 0 < len(name) <= _LONGEST_OFFERED:
            return None
        found = self._named(name)
        return name if found and found[1] == [column] else None

    def _offer(self, columns: list[int]) -> str:
        offers = [self._offer_of(column) for column in columns[:_MOST_OFFERED]]
        return _listed(offers, len(columns) - len(offers))

    def _offer_of(self, column: int) -> str:
        if name := self.accepted_name(column):
            return f"{self.number(column)} or {name!r}"
        beginning = _typable(cell_at(self.header.cells, column)[:40])
        return f"{self.number(column)} (headed {beginning})"

    def _names_in(self, row: CsvRow) -> dict[int, str]:
        time_columns = self._table.time_columns
        return {column: name for column, name in enumerate(row.cells) if column not in time_columns}

    def _named(self, asked: str) -> tuple[CsvRow, list[int]] | None:
        """Finds the last row above the readings that has the name. An earlier one may be a title."""
        table = self._table
        rows = self._header_rows() if _COLUMN_NUMBER.fullmatch(asked.strip()) else table.top
        found = None
        for row in rows:
            if found and table.is_record(row):
                break
            if table.has_time(row) or len(row.cells) < 2:
                continue
            if columns := _fitting(asked, self._names_in(row)):
                found = (row, columns)
        return found

    def _header_rows(self) -> list[CsvRow]:
        """Returns the rows in which a number is a column's name. One in a title, like the logger's own, is none."""
        table = self._table
        if cell_at(self.header.cells, table.time.date):
            return table.heading
        # The fullest row does not name the time, so it may be the units, below the names.
        above = [row for row in table.top if row.last_line == self.header.first_line - 1]
        return [row for row in above if len(row.cells) == len(self.header.cells)] + table.heading

    def _numbers_rows(self, column: int) -> bool:
        """Returns whether a column is the row's number, which stands before the time and the values."""
        table = self._table
        is_before_time = table.time_leads and column == table.time.date - 1
        return is_before_time and column < self.columns[-1] and cell_at(table.records[0], column).isdecimal()

    def _may_hold_readings(self, column: int) -> bool:
        cells = list(filter(None, self._table.sample(column)))
        is_count = len(cells) > 2 and all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells)
        if is_count and column < self._table.time.date:
            return False
        may_begin_later = not cells and self._table.has_more_rows
        return may_begin_later or any(map(is_number, cells))

    def _names_sources(self, column: int) -> bool:
        """Returns whether a column says which probe each row is of. One headed Probe may hold readings instead."""
        name = slug(self.header.cells[column])
        if self._table.is_home_assistant:
            return name == "entity_id"
        if not (match := _SOURCE_HEADER.fullmatch(name)):
            return False
        cells = self._table.sample(column)
        has_other_values = len(self._names_in(self.header)) > 1
        if not (has_other_values and cells and all(cells)):
            return False
        if match["identifies"] or not any(map(is_number, cells)):
            return True
        # Probes may be numbered, and then each time comes once for each of them.
        times = {self._table.time.text(record) for record in self._table.records}
        return all(map(str.isdecimal, cells)) and len(set(cells)) > 1 and 2 * len(times) <= len(cells) + 1


class _SourceChooser:
    """Finds one source's readings. `--column` is its name, a column, or both with a colon between them."""

    def __init__(self, text: LoggerText, table: LoggerTable, columns: _ColumnChooser, source_column: int) -> None:
        self._table = table
        self._columns = columns
        self._source_column = source_column
        self._noun = "entities" if table.is_home_assistant else "probes"
        self._has_readings: dict[str, bool] = {}
        self._values = columns.likely()
        for row in text.rows(table.delimiter, after_line=columns.header.last_line):
            self._note(row.cells)

    def _note(self, cells: list[str]) -> None:
        source = cell_at(cells, self._source_column)
        if not source or self._has_readings.get(source) or not parse_time(self._table.time.text(cells)):
            return
        self._has_readings[source] = any(is_number(cell_at(cells, column)) for column in self._columns_of(source))
        if len(self._has_readings) > _MOST_SOURCES:
            raise BadInput(f"it has more than the limit of {_MOST_SOURCES} {self._noun}; save only the room's")

    def choose(self, asked: str | None) -> ChosenColumn:
        sources = list(self._has_readings)
        if not sources:
            raise BadInput("it has no rows with a time, like 2026-03-01 17:30; save a period that has readings")
        is_plain_table = len(sources) == 1 and not self._table.is_home_assistant
        if is_plain_table and not (asked and self._source_named(asked)):
            return self._columns.choose(asked)
        if not asked:
            if len(sources) > 1:
                raise BadInput(f"it has several {self._noun}; add --column with one of {self._offer()}")
            return self._of_source(sources[0], None)
        if chosen := self._columns.find(asked):
            return self._of_column(chosen)
        if source := self._source_named(asked):
            return self._of_source(source, None)
        for colon in re.finditer(":", asked):
            source = self._source_named(asked[: colon.start()])
            if source and (chosen := self._columns.find(asked[colon.end() :])):
                return self._of_source(source, chosen)
        raise BadInput(f"nothing in it is named {quote(asked)}; give --column one of {self._offer()}")

    def _of_column(self, chosen: ChosenColumn) -> ChosenColumn:
        sources = list(self._has_readings)
        if len(sources) == 1:
            return self._of_source(sources[0], chosen) if self._table.is_home_assistant else chosen
        if self._table.time_leads:  # Released versions read such a file as one series, as after a change of probe.
            return chosen._replace(source_column=self._source_column, mixed_sources=len(sources))
        raise BadInput(f"it has several {self._noun}; give --column one of {self._offer()}")

    def _of_source(self, source: str, chosen: ChosenColumn | None) -> ChosenColumn:
        if not chosen:
            columns = self._columns_of(source)
            if len(columns) != 1:
                raise BadInput(f"it has several columns; add --column with one of {_listed(self._offers_of(source))}")
            chosen = ChosenColumn(self._columns.header, columns[0])
        return chosen._replace(source_column=self._source_column, source=source)

    def _source_named(self, asked: str) -> str | None:
        sources = dict(enumerate(self._has_readings))
        fitting = _fitting(asked, sources)
        return sources[fitting[0]] if len(fitting) == 1 else None

    def _columns_of(self, source: str) -> list[int]:
        """Returns the columns that may hold a source's temperature. A thermostat's state is only its mode."""
        if not self._table.is_home_assistant:
            return self._values
        names = home_assistant_names(self._columns.header.cells)
        kind = source.partition(".")[0]
        current = [column for column, name in enumerate(names) if name == "current_temperature"]
        if kind not in _AFTER_CURRENT_TEMPERATURE or not current:
            return [names.index("state")]
        own = [column for column in current if cell_at(names, column + 1) == _AFTER_CURRENT_TEMPERATURE[kind]]
        return own or current

    def _offer(self) -> str:
        sources = [source for source, has_readings in self._has_readings.items() if has_readings]
        if not sources:
            raise BadInput(f"none of its {self._noun} has a number as its reading; save the room's temperature")
        offers = [offer for source in sources[:_MOST_OFFERED] for offer in self._offers_of(source)]
        return _listed(offers, len(sources[_MOST_OFFERED:]))

    def _offers_of(self, source: str) -> list[str]:
        name = _typable(source)
        columns = self._columns_of(source)[:_MOST_OFFERED]
        is_ambiguous = _COLUMN_NUMBER.fullmatch(name) or name in self._columns.header.cells
        if len(columns) == 1 and not is_ambiguous:
            return [repr(name)]
        labels = (self._columns.accepted_name(column) or self._columns.number(column) for column in columns)
        return [repr(f"{name}:{label}") for label in labels]
