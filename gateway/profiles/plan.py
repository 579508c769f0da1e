"""Plans reads: the fewest blocks, none across a hole, and of those the plan that is lightest on the line."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

from gateway.profiles.point import RATES, Point, Rate
from gateway.profiles.profile import Profile

_READS_A_MINUTE: dict[Rate, int] = {"alarms": 30, "measurements": 6, "settings": 1}
_OVERHEAD = 10  # An exchange takes as much wire time as so many registers, besides its data.


class Block(NamedTuple):
    """The consecutive registers of one read, with the rates at which their points are polled."""

    start: int
    length: int
    rates: frozenset[Rate]

    @property
    def registers(self) -> range:
        return range(self.start, self.start + self.length)

    @property
    def rate(self) -> Rate:
        """Returns the most urgent of the block's rates."""
        return min(self.rates, key=RATES.index)


@lru_cache(maxsize=64)
def plan_profile(profile: Profile, without: frozenset[int] = frozenset(), limit: int = 0) -> list[Block]:
    """Returns the blocks that read a whole controller. A `limit` of 0 takes the profile's `block_limit`."""
    rates = {register: rate for register, rate in profile.rates.items() if register not in without}
    return plan_reads(rates, limit or profile.header.block_limit, _joined(profile))


def plan_points(profile: Profile, points: Iterable[Point], limit: int) -> list[Block]:
    """Returns the blocks that read just these points."""
    rates = {register: frozenset({point.rate}) for point in points for register in point.registers}
    return plan_reads(rates, limit, _joined(profile))


@lru_cache(maxsize=64)
def _joined(profile: Profile) -> frozenset[int]:
    """Returns the registers at which no block may begin: a value that is split could change between two reads."""
    return frozenset(register for register, span in profile.spans.items() if register != span.start)


def plan_reads(rates: Mapping[int, frozenset[Rate]], limit: int, joined: Collection[int] = ()) -> list[Block]:
    """Returns blocks of at most `limit` registers, which avoid beginning at a `joined` register."""
    blocks = (block for run in _runs(rates) for block in _cut(run, rates, limit, joined))
    return [block for block in blocks if block.rates]


def _runs(registers: Collection[int]) -> Iterator[range]:
    """Yields each run of consecutive registers."""
    for start in sorted(registers):
        if start - 1 not in registers:
            stop = start
            while stop in registers:
                stop += 1
            yield range(start, stop)


def _cut(run: range, rates: Mapping[int, frozenset[Rate]], limit: int, joined: Collection[int]) -> list[Block]:
    """Cuts a run into the cheapest blocks, by dynamic programming."""
    # Each end maps to the cost of the best plan up to it, and that plan's last block.
    best: dict[int, tuple[tuple[int, ...], Block]] = {}
    for stop in range(run.start + 1, run.stop + 1):
        wanted: frozenset[Rate] = frozenset()
        for start in range(stop - 1, max(run.start, stop - limit) - 1, -1):
            wanted |= rates[start]
            length = stop - start
            reads_a_minute = max((_READS_A_MINUTE[rate] for rate in wanted), default=0)
            load = (_OVERHEAD + length) * reads_a_minute
            # Costs compare in this order: values that are split, reads, and the load on the line.
            # Even lengths break a tie: the longest read is what a command may have to wait for.
            cost: tuple[int, ...] = (start in joined, bool(wanted), load, length**2)
            if start in best:
                cost = tuple(map(sum, zip(cost, best[start][0], strict=True)))
            if stop not in best or cost < best[stop][0]:
                best[stop] = cost, Block(start, length, wanted)
    blocks = [best[run.stop][1]]
    while blocks[-1].start in best:
        blocks.append(best[blocks[-1].start][1])
    return blocks[::-1]
