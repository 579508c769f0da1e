"""Stored state for the tests that have no database."""

import json
from collections import defaultdict

from gateway.serialization.codec import decode, to_json
from gateway.serialization.state import MemoryState


class Disk:
    """Its `open` stands in for the store's. What was stored is still there for the next component that opens it."""

    def __init__(self):
        self.kinds = defaultdict(MemoryState)

    def open(self, kind):
        """Passes each value through JSON and its kind's check, as a restart does."""
        values = self.kinds[kind.name]
        values.update({name: decode(kind.model, json.loads(to_json(value))) for name, value in values.items()})
        return values
