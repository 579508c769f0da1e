"""Dictionaries that outlive the process: one for each `StateKind`."""

import logging
import sqlite3
from collections.abc import Callable, Iterator
from typing import Any, TypedDict, TypeVar

from gateway.records.store.state_table import InvalidRow, StateRows, read_state, write_state
from gateway.records.store.store import Store
from gateway.records.store.transaction import SqlWrite
from gateway.serialization.codec import to_json
from gateway.serialization.state import State, StateKind

log = logging.getLogger(__name__)

T = TypeVar("T")


class SetAsideRow(TypedDict):
    """A row that did not fit its model. It is kept, so that a person can still read it."""

    text: str
    reason: str
    is_acknowledged: bool


# Each name is that of the row's kind, a colon, and the row's own name.
SET_ASIDE = StateKind[SetAsideRow]("set aside", SetAsideRow)


class StoredState(State[T]):
    """The values of one kind. They are read and changed in memory, and the store saves them in its thread."""

    # A mapping compares by content, but the store must tell two empty ones apart.
    __hash__ = object.__hash__
    __eq__ = object.__eq__
    is_state = True

    def __init__(self, store: Store, kind: StateKind[T], set_aside: Callable[[str, InvalidRow], None]) -> None:
        self._store = store
        self._kind = kind
        self._set_aside = set_aside
        self._values: dict[str, T] = {}
        self._changed: set[str] = set()
        self._changed_lazily: set[str] = set()
        self._saving: set[str] = set()
        store.persistables.append(self)

    def __getitem__(self, name: str) -> T:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __setitem__(self, name: str, value: T) -> None:
        if name not in self._values or self._values[name] != value:
            self._values[name] = value
            self._mark_changed(name)

    def __delitem__(self, name: str) -> None:
        del self._values[name]
        self._mark_changed(name)

    def put_lazily(self, name: str, value: T) -> None:
        self._values[name] = value
        self._changed_lazily.add(name)

    def is_saved(self, name: str) -> bool:
        return not any(name in waiting for waiting in (self._changed, self._changed_lazily, self._saving))

    def load(self, connection: sqlite3.Connection) -> StateRows[T]:
        return read_state(connection, self._kind)

    def loaded(self, found: StateRows[T]) -> None:
        """Takes the stored values. Values in memory override them, since a failing disk can make the load late."""
        self._changed |= self._saving | self._values.keys()
        self._values |= {name: value for name, value in found.values.items() if name not in self._changed}
        for row in found.invalid:
            self.has_lost_values = True
            self._set_aside(self._kind.name, row)
            self._mark_changed(row.name)  # The next save then deletes or replaces the row.

    def unsaved(self) -> SqlWrite | None:
        self._saving |= self._changed | self._changed_lazily
        self._changed = set()
        self._changed_lazily = set()
        rows = {name: to_json(self._values[name]) if name in self._values else None for name in self._saving}

        def write(connection: sqlite3.Connection) -> None:
            for name, text in rows.items():
                write_state(connection, self._kind, name, text)

        return write if rows else None

    def saved(self) -> None:
        self._saving = set()

    def not_saved(self) -> None:
        pass

    def hand_over(self) -> SqlWrite | None:
        self._changed |= self._values.keys()
        return self.unsaved()

    def _mark_changed(self, name: str) -> None:
        self._changed.add(name)
        self._store.save_soon()


class StateRegistry:
    """Opens each kind of one store once. Open every kind before the store runs, because it loads them together."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._opened: dict[str, StoredState[Any]] = {}
        self._invalid_rows = self.open(SET_ASIDE)

    def open(self, kind: StateKind[T], /) -> State[T]:
        if kind.name not in self._opened:
            self._opened[kind.name] = StoredState(self._store, kind, self._set_aside)
        return self._opened[kind.name]

    def _set_aside(self, kind: str, row: InvalidRow) -> None:
        log.warning("storage: the stored state %r of the kind %r is set aside: %s", row.name, kind, row.reason)
        name = row.name.encode(errors="backslashreplace").decode()
        self._invalid_rows[f"{kind}: {name}"] = SetAsideRow(text=row.text, reason=row.reason, is_acknowledged=False)
