"""What a line has done since its start."""

from collections import Counter
from copy import copy
from dataclasses import dataclass, field, fields


@dataclass(slots=True)
class Tally:
    busy: float = 0  # seconds, from each request to the end of the silence after its reply
    foreign_requests: int = 0
    requests: Counter[int] = field(default_factory=Counter)  # these three by address
    timeouts: Counter[int] = field(default_factory=Counter)
    bad_frames: Counter[int] = field(default_factory=Counter)
    # By rank: how many polls came round again, and the sum of the times that this took.
    repeats: list[int] = field(default_factory=lambda: [0, 0, 0])
    intervals: list[float] = field(default_factory=lambda: [0.0, 0.0, 0.0])

    def copy(self) -> "Tally":
        return Tally(*(copy(getattr(self, each.name)) for each in fields(self)))
