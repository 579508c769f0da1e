"""Lists the registers that a controller answers, as the start of a profile for it."""

from collections.abc import Callable, Iterable

from gateway.bus import frames
from gateway.bus.frames import NoReply, Registers
from gateway.bus.master import Master
from gateway.bus.pending import RequestKind
from gateway.bus.sequence import ExchangeSequence, Steps

# In all PEGO manuals, each group of registers begins at a multiple of 256.
_STARTS = range(256, 3072, 256)
_LONGEST_RANGE = 128
_MISSES_IN_A_ROW = 8
_COST_OF_SILENCE = 4  # A silence counts as this many misses, since it takes a whole timeout.


class RegisterSweep:
    """Reads one register after another from the start of each group, beside the line's polling."""

    def __init__(self, master: Master, clock: Callable[[], float], address: int) -> None:
        self.words: dict[int, int] = {}
        self.finished = False
        self._sequence = ExchangeSequence(self._run(address), master.schedule, RequestKind.READ_OTHER, clock)
        master.on_work()

    def stop(self) -> None:
        self._sequence.stop()

    def _run(self, address: int) -> Steps[None]:
        for start in _STARTS:
            misses = 0
            for register in range(start, start + _LONGEST_RANGE):
                answer = yield frames.read(address, register, 1)
                if isinstance(answer, Registers):
                    self.words[register] = answer.words[0]
                    misses = 0
                else:
                    misses += _COST_OF_SILENCE if answer == NoReply() else 1
                if misses >= _MISSES_IN_A_ROW:
                    break
        self.finished = True


def format_ranges(numbers: Iterable[int]) -> str:
    """Returns the numbers as ranges, like `256-257, 512`."""
    ranges: list[list[int]] = []
    for number in sorted(numbers):
        if ranges and ranges[-1][1] == number - 1:
            ranges[-1][1] = number
        else:
            ranges.append([number, number])
    return ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in ranges)
