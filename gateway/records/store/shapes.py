"""Describes the entries of each table and index, so that a damaged file's entries can be assigned to them."""

import contextlib
import re
import sqlite3
from dataclasses import dataclass

from gateway.records.store import database
from gateway.records.store.pages import BTreeEntry


@dataclass(frozen=True)
class EntryShape:
    """The form in which one table or index stores its entries."""

    name: str
    table: str  # An index has here the table that it belongs to.
    columns: tuple[str, ...]  # These are in the order in which they are stored. An index ends in "rowid".
    has_rowid: bool
    rowid_column: int | None  # The column at this place is an alias of the rowid, so the row holds a null there.
    pattern: re.Pattern[str]  # This matches `BTreeEntry.classes`.

    @property
    def is_index(self) -> bool:
        return self.name != self.table

    def row(self, entry: BTreeEntry) -> list[object]:
        """Returns the entry's values as SQL would give them."""
        if (place := self.rowid_column) is None:
            return entry.values
        return [*entry.values[:place], entry.rowid, *entry.values[place + 1 :]]

    def fits(self, entry: BTreeEntry) -> bool:
        return (entry.rowid is not None) == self.has_rowid and bool(self.pattern.fullmatch(entry.classes))


def shapes_of_format(version: int) -> dict[str, EntryShape]:
    """Returns the shape of each table and index of a database format, by name."""
    # A row lacks the columns that were added to its table after it was written, so each table's first width is kept.
    shortest: dict[str, int] = {}
    with contextlib.closing(sqlite3.connect(":memory:")) as empty:
        for step in range(1, version + 1):
            database.migrate(empty, step)
            trees = empty.execute("SELECT name, tbl_name FROM sqlite_master WHERE rootpage > 0").fetchall()
            shapes = {name: _shape(empty, name, table, shortest) for name, table in trees}
    return shapes


def _shape(empty: sqlite3.Connection, name: str, table: str, shortest: dict[str, int]) -> EntryShape:
    declared = empty.execute('SELECT name, type, "notnull", pk FROM pragma_table_info(?)', (table,)).fetchall()
    classes = {column: _classes(kind, is_required) for column, kind, is_required, _ in declared}
    # SQLite stores a table without a rowid as it does an index.
    stored = [column or "rowid" for (column,) in empty.execute("SELECT name FROM pragma_index_xinfo(?)", (name,))]
    keys = [(column, kind) for column, kind, _, is_key in declared if is_key]
    columns = tuple(stored or classes)
    rowid_column = None
    if not stored and len(keys) == 1 and keys[0][1].upper() == "INTEGER":
        key_column, _ = keys[0]
        classes[key_column] = "0"
        rowid_column = columns.index(key_column)
    required = shortest.setdefault(name, len(columns))
    letters = [f"[{classes.get(column, 'n')}]" for column in columns]
    optional = [f"(?:{letter}|$)" for letter in letters[required:]]
    pattern = re.compile("".join(letters[:required] + optional))
    return EntryShape(name, table, columns, has_rowid=not stored, rowid_column=rowid_column, pattern=pattern)


def _classes(declared_type: str, is_required: bool) -> str:
    letters = {"INTEGER": "n", "REAL": "n", "TEXT": "t"}.get(declared_type.upper(), "ntb")
    return letters if is_required else f"{letters}0"
