"""The table `memos`, which holds all stored state. Every call here blocks."""

import json
import sqlite3
import sys
from typing import Generic, NamedTuple, TypeVar

from gateway.serialization.codec import decode
from gateway.serialization.state import StateKind

T = TypeVar("T")

# A replaced row would move to the table's end and change the index, which writes twice as many pages to the card.
_PUT = "INSERT INTO memos VALUES (?, ?, ?) ON CONFLICT (kind, name) DO UPDATE SET value = excluded.value"
_DELETE = "DELETE FROM memos WHERE kind = ? AND name = CAST(? AS TEXT)"
_MOST_BITS = 63  # SQLite takes no larger whole number.


class InvalidRow(NamedTuple):
    """A row that does not fit its kind's model."""

    name: str
    text: str
    reason: str


class StateRows(Generic[T]):
    """The rows of one kind: the values that fit its model, and the rows that do not."""

    def __init__(self) -> None:
        self.values: dict[str, T] = {}
        self.invalid: list[InvalidRow] = []


def read_state(connection: sqlite3.Connection, kind: StateKind[T]) -> StateRows[T]:
    """Reads all the rows of one kind, and checks each against the kind's model."""
    rows: StateRows[T] = StateRows()
    if not connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'memos'").fetchone():
        return rows  # Database format 2 has no stored state.
    query = "SELECT CAST(name AS BLOB), CAST(value AS BLOB) FROM memos WHERE kind = ?"
    for stored_name, data in connection.execute(query, (kind.name,)):
        name = stored_name.decode(errors="surrogateescape")  # The row can be deleted only by its exact name.
        try:
            rows.values[name] = _checked_value(kind, name, data)
        except (ValueError, RecursionError) as error:
            rows.invalid.append(InvalidRow(name, data.decode(errors="backslashreplace"), str(error)))
    return rows


def write_state(connection: sqlite3.Connection, kind: StateKind[T], name: str, text: str | None) -> None:
    """Stores a value that is already JSON. None deletes the row."""
    if text is None:
        connection.execute(_DELETE, (kind.name, name.encode(errors="surrogateescape")))
    else:
        connection.execute(_PUT, (kind.name, name, text))


def _checked_value(kind: StateKind[T], name: str, data: bytes) -> T:
    name.encode()  # This raises `ValueError` for a name that was not stored as UTF-8.
    value: T = decode(kind.model, _parse(data))
    if kind.fits_name and not kind.fits_name(value, name):
        raise ValueError("the value belongs to another name")
    return value


def _parse(data: bytes) -> object:
    """Reads a row's JSON. It raises `ValueError` also for valid JSON that would crash whatever uses it."""
    parsed = json.loads(data.decode(), object_pairs_hook=_with_shared_keys, parse_int=_parse_whole_number)
    if b"\\u" in data:
        # An escape can spell half of a surrogate pair, which can be neither published nor stored as a name.
        json.dumps(parsed, ensure_ascii=False).encode()
    return parsed


def _parse_whole_number(digits: str) -> int:
    number = int(digits)
    if number.bit_length() > _MOST_BITS:
        raise ValueError("a number is too large")
    return number


def _with_shared_keys(pairs: list[tuple[str, object]]) -> dict[str, object]:
    """Interns the keys, because hundreds of devices have the same ones."""
    return {sys.intern(key): value for key, value in pairs}
