"""The kinds of stored state, and a stand-in for the tests that have no database."""

import importlib
import json
from collections import defaultdict
from functools import cache
from pathlib import Path

from gateway.serialization.codec import decode, to_json
from gateway.serialization.state import MemoryState, StateKind


class Disk:
    """Its `open` stands in for the store's. What was stored is still there for the next component that opens it."""

    def __init__(self):
        self.kinds = defaultdict(MemoryState)

    def open(self, kind):
        """Passes each value through JSON and its kind's check, as a restart does."""
        values = self.kinds[kind.name]
        values.update({name: decode(kind.model, json.loads(to_json(value))) for name, value in values.items()})
        return values


@cache
def declared_kinds():
    """Finds every `StateKind` in the source, by its name."""
    kinds = {}
    for path in Path("gateway").rglob("*.py"):
        if "= StateKind[" in path.read_text():
            for value in vars(importlib.import_module(".".join(path.with_suffix("").parts))).values():
                if isinstance(value, StateKind):
                    assert kinds.setdefault(value.name, value) is value, f"two kinds are named {value.name}"
    return kinds
