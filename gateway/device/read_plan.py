"""Decides which blocks to read from one controller, given what it has refused. It does no I/O.

A block that is refused twice is read value by value. That a register is missing, or that reads must be shorter, is
only a belief: it takes several refusals while other reads succeed, and it is put to the test again and again.
"""

import math
from collections import Counter
from typing import NamedTuple

from gateway.profiles.plan import Block, plan_profile
from gateway.profiles.point import RATES
from gateway.profiles.profile import Profile

_REFUSALS_TO_SPLIT = 2
_REFUSALS_TO_BELIEVE = 3
_SECONDS_TO_BELIEVE = 5.0
# Alarm words, and registers that this controller has given before, are checked again soon; the others seldom.
_RECHECK_SOON = 10.0
_RECHECK_SELDOM = 120.0


class Read(NamedTuple):
    """A block to poll."""

    block: Block
    recheck_every: float | None = None  # Only a read that is expected to be refused has this period.


class ReadPlan:
    """The reads of one controller: its profile's plan, adapted to the refusals of its firmware."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self.limit = profile.header.block_limit
        self.missing: frozenset[int] = frozenset()
        self._ever_read: set[Block] = set()
        self._read_at = -math.inf
        self._refusals: dict[Block, tuple[int, float]] = {}  # Each has the count in a row, and the first's time.
        self._split: dict[Block, set[int]] = {}  # Each has its registers that are neither read nor missing yet.
        self._good_in_parts: Counter[Block] = Counter()
        self._too_long: Block | None = None

    @property
    def lacking(self) -> frozenset[int]:
        """Returns the missing registers whose points are left out. The other missing ones only show no reading."""
        return frozenset(register for register in self.missing if not self._should_exist(register))

    def reads(self) -> list[Read]:
        alone = {register for block in self._split for register in block.registers} - self.missing
        reads = [Read(block) for block in plan_profile(self._profile, self.missing | alone, self.limit)]
        for start in sorted({self._profile.spans[register].start for register in alone | self.missing}):
            every = _RECHECK_SOON if self._should_exist(start) else _RECHECK_SELDOM
            reads.append(Read(self._one_value(start), every if start in self.missing else None))
        if self._too_long:
            reads.append(Read(self._too_long, _RECHECK_SELDOM))
        return reads

    def on_read(self, block: Block, now: float) -> bool:
        """Notes a good read, and returns whether the plan has changed."""
        self._read_at = now
        self._ever_read.add(block)
        if not (self._refusals or self.missing or self._split or self._too_long or self._good_in_parts):
            return False
        self._refusals.pop(block, None)
        self._good_in_parts.pop(block, None)
        is_wrong_belief = block == self._too_long or block.start in self.missing
        if block == self._too_long:
            self.limit = self._profile.header.block_limit
            self._too_long = None
        self.missing = self.missing.difference(block.registers)
        return self._settle(block) or is_wrong_belief

    def on_refusal(self, block: Block, now: float) -> bool:
        """Notes an exception 02 or 03, and returns whether the plan has changed."""
        if block == self._too_long or block.start in self.missing:
            return False
        count, since = self._refusals.get(block, (0, now))
        count += 1
        self._refusals[block] = count, since
        if block.registers != self._profile.spans[block.start]:
            if count < _REFUSALS_TO_SPLIT:
                return False
            self._split[block] = set(block.registers)
        elif count >= _REFUSALS_TO_BELIEVE and now - since >= _SECONDS_TO_BELIEVE and self._read_at > since:
            self.missing = self.missing.union(block.registers)
            self._settle(block)
        else:
            return False
        del self._refusals[block]
        return True

    def has_given(self, register: int) -> bool:
        """Returns whether the controller has ever answered a read of this register."""
        return any(register in block.registers for block in self._ever_read)

    def _should_exist(self, register: int) -> bool:
        return register in self._profile.alarm_words or self.has_given(register)

    def _one_value(self, start: int) -> Block:
        span = self._profile.spans[start]
        return Block(start, len(span), self._profile.rates[start] or frozenset(RATES[-1:]))

    def _settle(self, part: Block) -> bool:
        """Joins a split block again once each of its registers is read or missing. Returns whether one was joined."""
        for left in self._split.values():
            left.difference_update(part.registers)
        finished = [block for block, left in self._split.items() if not left]
        for block in finished:
            del self._split[block]
            if self.missing.isdisjoint(block.registers):
                self._good_in_parts[block] += 1
            # A block that is refused whole, though all its parts can be read, is too long for this controller.
            if self._good_in_parts[block] >= _REFUSALS_TO_SPLIT and block.length <= self.limit:
                del self._good_in_parts[block]
                self.limit = max(block.length // 2, *map(len, self._profile.spans.values()))
                self._too_long = self._too_long or block
        return bool(finished)
