"""A dictionary that outlives the process. Its values are JSON, and are replaced whole, never changed in place."""

import json
import sqlite3
import sys
from collections.abc import Callable, Iterator, MutableMapping
from typing import Any

from gateway.records.store.store import Store

# A replaced row would move to the table's end and change the index, which writes twice as many pages to the card.
_PUT = "INSERT INTO memos VALUES (?, ?, ?) ON CONFLICT (kind, name) DO UPDATE SET value = excluded.value"


class StoredState(MutableMapping[str, Any]):
    __hash__, __eq__ = object.__hash__, object.__eq__

    def __init__(self, store: Store, kind: str) -> None:
        self.on_loaded: Callable[[], None] = lambda: None
        self._store, self._kind = store, kind
        self._values: dict[str, Any] = {}
        self._changed: set[str] = set()
        self._lazy: set[str] = set()
        self._saving: set[str] = set()
        store.persistables.append(self)

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __setitem__(self, name: str, value: Any) -> None:
        if name not in self._values or self._values[name] != value:
            self._values[name] = value
            self._touch(name)

    def __delitem__(self, name: str) -> None:
        del self._values[name]
        self._touch(name)

    def put_lazily(self, name: str, value: Any) -> None:
        """It causes no write of its own, but goes along with the next one."""
        self._values[name] = value
        self._lazy.add(name)

    def _touch(self, name: str) -> None:
        self._changed.add(name)
        self._store.save_soon()

    def load(self, connection: sqlite3.Connection) -> dict[str, Any]:
        rows = connection.execute("SELECT name, value FROM memos WHERE kind = ?", (self._kind,))
        return {name: json.loads(value, object_pairs_hook=_with_shared_keys) for name, value in rows}

    def loaded(self, found: dict[str, Any]) -> None:
        """Also called late, when the disk is back or a damaged file was replaced. Memory then knows better."""
        self._changed |= self._saving | self._values.keys()
        self._values |= {name: value for name, value in found.items() if name not in self._changed}
        self.on_loaded()

    def unsaved(self) -> Callable[[sqlite3.Connection], None] | None:
        self._saving |= self._changed | self._lazy
        self._changed, self._lazy = set(), set()
        rows = {name: json.dumps(self._values[name]) if name in self._values else None for name in self._saving}

        def write(connection: sqlite3.Connection) -> None:
            for name, value in rows.items():
                if value is None:
                    connection.execute("DELETE FROM memos WHERE kind = ? AND name = ?", (self._kind, name))
                else:
                    connection.execute(_PUT, (self._kind, name, value))

        return write if rows else None

    def saved(self) -> None:
        self._saving = set()

    def not_saved(self) -> None:
        pass


def _with_shared_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Hundreds of devices have the same keys."""
    return {sys.intern(key): value for key, value in pairs}
