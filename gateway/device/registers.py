"""A controller's words, each with the time of its last good read. No I/O."""

import math
from collections.abc import Collection, Iterable, Sequence
from functools import cache


@cache
def _registers(start: int, count: int) -> tuple[int, ...]:
    """Hundreds of controllers then share the numbers."""
    return tuple(range(start, start + count))


class RegisterCache:
    def __init__(self, now: float) -> None:
        self.words: dict[int, int] = {}
        self._read_at: dict[tuple[int, ...], float] = {}  # by the registers of a read
        self.too_old: set[int] = set()
        self.began_at = now

    def take(self, start: int, words: Sequence[int], now: float) -> list[int]:
        """The registers that changed."""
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
        """Minus infinity if it has never been read."""
        return max((time for registers, time in self._read_at.items() if register in registers), default=-math.inf)

    def expire(self, registers: Iterable[int]) -> None:
        for register in registers:
            self.too_old.add(register)
            self.words.pop(register, None)

    def is_settled(self, registers: Collection[int]) -> bool:
        """Whether each has been read, or is known to be out of reach."""
        return all(register in self.words or register in self.too_old for register in registers)
