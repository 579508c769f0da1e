"""What a line has done since its start."""

from collections import Counter
from copy import copy
from dataclasses import dataclass, field, fields

_WEIGHT_OF_NEWEST = 0.25


@dataclass(slots=True)
class LineCounters:
    busy: float = 0  # seconds, from each request to the end of the silence after its reply
    replies: int = 0
    foreign_requests: int = 0
    requests: Counter[int] = field(default_factory=Counter)  # these four are by address
    timeouts: Counter[int] = field(default_factory=Counter)
    bad_frames: Counter[int] = field(default_factory=Counter)
    strays: Counter[int] = field(default_factory=Counter)  # sound replies that nobody waited for
    # By address: what its replies usually take beyond their time on the wire.
    delays: dict[int, float] = field(default_factory=dict)
    # By group: how many polls came round again, and the sum of the times that this took.
    repeats: list[int] = field(default_factory=lambda: [0, 0, 0])
    intervals: list[float] = field(default_factory=lambda: [0.0, 0.0, 0.0])

    def note_delay(self, address: int, delay: float) -> None:
        usual = self.delays.get(address, delay)
        self.delays[address] = max(0, usual + (delay - usual) * _WEIGHT_OF_NEWEST)

    def copy(self) -> "LineCounters":
        return LineCounters(*(copy(getattr(self, each.name)) for each in fields(self)))
