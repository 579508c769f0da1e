"""Counts what a line has done since its start."""

from collections import Counter
from copy import copy
from dataclasses import dataclass, field, fields

_WEIGHT_OF_NEWEST = 0.25


@dataclass(slots=True)
class LineCounters:
    """The running totals of a line. Each Counter is by address, and each list is by poll group."""

    busy: float = 0  # The seconds count from each request to the end of the silence after its reply.
    replies: int = 0
    foreign_requests: int = 0
    requests: Counter[int] = field(default_factory=Counter)
    timeouts: Counter[int] = field(default_factory=Counter)
    bad_frames: Counter[int] = field(default_factory=Counter)
    strays: Counter[int] = field(default_factory=Counter)  # A stray is a valid reply that nobody waited for.
    # The replies of each address usually take this long beyond their time on the wire.
    delays: dict[int, float] = field(default_factory=dict)
    # So many polls came round again, and their intervals add up to so many seconds.
    repeats: list[int] = field(default_factory=lambda: [0, 0, 0])
    intervals: list[float] = field(default_factory=lambda: [0.0, 0.0, 0.0])

    def note_delay(self, address: int, delay: float) -> None:
        usual = self.delays.get(address, delay)
        self.delays[address] = max(0, usual + (delay - usual) * _WEIGHT_OF_NEWEST)

    def copy(self) -> "LineCounters":
        return LineCounters(*(copy(getattr(self, each.name)) for each in fields(self)))
