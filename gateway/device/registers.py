"""A controller's register contents, each with the time of its last good read. This module does no I/O."""

import math
from collections.abc import Collection, Iterable, Sequence
from functools import cache


@cache
def _registers(start: int, count: int) -> tuple[int, ...]:
    """Returns the registers of a read. The cache lets hundreds of controllers share one tuple."""
    return tuple(range(start, start + count))


class RegisterCache:
    """The words that were last read from one controller, and the registers that have grown too old."""

    def __init__(self, now: float) -> None:
        self.words: dict[int, int] = {}
        self._read_at: dict[tuple[int, ...], float] = {}  # Each key is the registers of one read.
        self.too_old: set[int] = set()
        self.began_at = now

    def take(self, start: int, words: Sequence[int], now: float) -> list[int]:
        """Stores the words of a read, and returns the registers that changed."""
        changed = []
        registers = _registers(start, len(words))
        self._read_at[registers] = now
        for register, word in zip(registers, words, strict=True):
            if self.words.get(register) != word:
                self.words[register] = word
                self.too_old.discard(register)
                changed.append(register)
        return changed

    def read_at(self, register: int) -> float:
        """Returns the time of the register's last good read, or minus infinity if it has had none."""
        return max((time for registers, time in self._read_at.items() if register in registers), default=-math.inf)

    def expire(self, registers: Iterable[int]) -> None:
        for register in registers:
            self.too_old.add(register)
            self.words.pop(register, None)

    def is_settled(self, registers: Collection[int]) -> bool:
        """Returns whether each register has been read, or is known to be out of reach."""
        return all(register in self.words or register in self.too_old for register in registers)
