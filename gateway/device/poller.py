"""What to read from one controller, and what to do when it refuses a read."""

import math
from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING

from gateway.bus import frames
from gateway.bus.frames import Answer, NoReply, Refusal, Registers
from gateway.bus.schedule import Errand
from gateway.bus.work import ALARMS, Poll
from gateway.device.readings import Readings
from gateway.profiles.plan import Block, plan_profile
from gateway.profiles.point import RATES

if TYPE_CHECKING:
    from gateway.device.device import Device

_TRIES = 3
_GIVEN_UP_PAUSE = 10.0  # so that a block which only ever times out does not eat the line


class Poller:
    def __init__(self, device: "Device", readings: Readings) -> None:
        self._device = device
        self._readings = readings
        self._schedule = device.master.schedule
        self._limit = readings.profile.header.block_limit
        self._alone: set[int] = set()  # registers of a refused block, to be tried one by one
        self._refused: Block | None = None
        self._failures: dict[Block, int] = {}
        self._polls: dict[Block, Poll] = {}
        self._running = False
        self.unread: set[int] = set()  # registers asked for with `hurry`
        self._plan()

    @property
    def polls(self) -> Iterable[Poll]:
        return self._polls.values()

    def resume(self) -> None:
        self.pause()
        self._running = True
        for block, poll in self._polls.items():
            self._schedule.add(poll)
            if poll.due == math.inf:
                self._hurry(block)

    def pause(self) -> None:
        self._running = False
        self._schedule.drop(self)

    def close(self) -> None:
        """The polls point back here. Left to the rare full collection, every outage would cost memory."""
        self.pause()
        self._polls = {}

    def hurry(self, registers: Iterable[int]) -> None:
        wanted = set(registers)
        for block in self._polls:
            if not wanted.isdisjoint(block.registers):
                self._hurry(block)

    def _hurry(self, block: Block) -> None:
        poll = self._polls[block]
        self._schedule.move(poll, math.inf)
        self.unread.update(block.registers)
        if self._running:
            vital = not self._readings.profile.vital.isdisjoint(block.registers)
            rank = Errand.ALARMS if poll.rank == ALARMS else Errand.VITAL if vital else Errand.OTHER
            self._schedule.errand(poll, rank)

    def _plan(self) -> None:
        profile = self._readings.profile
        blocks = plan_profile(profile, self._readings.missing | self._alone, self._limit)
        singles = [Block(r, 1, profile.rates[r] or frozenset(RATES[-1:])) for r in sorted(self._alone)]
        self._polls = {block: self._polls.get(block) or self._new_poll(block) for block in blocks + singles}
        self.unread &= {register for block in self._polls for register in block.registers}
        if self._running:
            self.resume()

    def _new_poll(self, block: Block) -> Poll:
        device = self._device
        request = frames.read(device.address, block.start, block.length)
        period = min(device.periods[rate] for rate in block.rates)
        poll = Poll(self, request, partial(self._done, block), RATES.index(block.rate), period)
        if poll.rank != ALARMS:
            poll.first_period *= device.phase
        return poll

    def _done(self, block: Block, answer: Answer) -> None:
        device = self._device
        if device.poller is not self or block not in self._polls:
            return
        poll = self._polls[block]
        if isinstance(answer, Registers):
            self.unread.difference_update(block.registers)
            if self._failures and self._failures.pop(block, 0):
                device.faults.end(block, f"{_spell(block)} can be read again")
        elif isinstance(answer, Refusal) and answer.code in (frames.ILLEGAL_ADDRESS, frames.ILLEGAL_VALUE):
            self._split(block)
        else:
            self._failed(block, poll, answer)
        device.heard(poll.request, answer)
        if self._alone and self._readings.knows(self._alone) and self._alone.isdisjoint(self.unread):
            self._rejoin()

    def _split(self, block: Block) -> None:
        device = self._device
        if not device.presence.is_fresh(after=self._polls[block].read_at):
            # It had this block before, so it may be another controller now.
            self._polls[block].read_at = None
            self._hurry(block)
            device.presence.doubt()
        elif block.length > 1:
            self._alone.update(block.registers)
            self._refused = block
            self._plan()
        else:
            keys = [p.key for p in self._readings.profile.readers[block.start] if block.start in p.registers]
            device.faults.begin(
                ("missing", block.start),
                f"has no register {block.start} ({', '.join(keys) or 'unused'}), as with older firmware; "
                "its other values are read. If many are missing, check the model in the config",
            )
            self._alone.discard(block.start)
            device.publish(self._readings.lack(block.start), reshaped=True)
            self._plan()

    def _rejoin(self) -> None:
        refused = self._refused
        if refused and self._readings.missing.isdisjoint(refused.registers):
            self._limit = max(1, refused.length // 2)  # no register is missing, so the block was too long
        self._alone, self._refused = set(), None
        self._plan()

    def _failed(self, block: Block, poll: Poll, answer: Answer) -> None:
        failures = self._failures[block] = self._failures.get(block, 0) + 1
        # Bad frames tell of the line, not of this block, so they get more tries.
        if failures < (2 * _TRIES if answer == NoReply(garbled=True) else _TRIES):
            self._hurry(block)
            return
        self.unread.difference_update(block.registers)
        if answer == NoReply():
            self._schedule.move(poll, max(poll.due, self._device.clock() + _GIVEN_UP_PAUSE))
        why = f"exception {answer.code:02}" if isinstance(answer, Refusal) else "no good reply"
        self._device.faults.begin(block, f"{_spell(block)} cannot be read ({why}); its values show no reading")
        self._device.publish(self._readings.forget(block.registers))


def _spell(block: Block) -> str:
    return f"the block of {block.length} registers from {block.start}"
