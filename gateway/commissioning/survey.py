"""Looks for controllers on a line, at one serial setting.

Each address gets a read and a short wait. Any Modbus device answers a read, if only with an exception, and
not all answer 0x2B. A reply names its sender, so one that comes late still counts.
"""

import asyncio
from collections import deque
from collections.abc import AsyncGenerator, Callable, Sequence
from dataclasses import asdict
from functools import partial

from gateway.bus import frames
from gateway.bus.frames import Answer, Identity, ModbusRequest, NoReply
from gateway.bus.master import Master
from gateway.bus.pending import Accepts, RequestKind
from gateway.bus.sequence import ExchangeSequence, Steps
from gateway.commissioning.pause_trial import LONGEST_PAUSE, find_pause
from gateway.device.bus import Bus
from gateway.errors import Failure
from gateway.modbus_tables import MAX_ADDRESS
from gateway.requests.messages import AddressClash, AddressTried, ControllerFound, LineIsNoisy, ScanReport

_SHORT_TIMEOUT = 0.085
_ANY_REGISTER = 256
_TRIES = 3
_NOISY_ADDRESSES = 5  # With this many garbled addresses in a row, the line is at fault and not the controllers.
_POLL_INTERVAL = 0.01

Report = Callable[[ScanReport], None]


async def survey_line(bus: Bus, addresses: Sequence[int], thorough: bool) -> AsyncGenerator[ScanReport, None]:
    """Scans a line at its present speed, beside its polling."""
    if bus.line.problem:
        raise Failure(bus.line.problem)
    if bus.is_being_scanned:
        raise Failure("another scan is running on this line; wait for its end")
    reports: deque[ScanReport] = deque()
    survey = Survey(bus.master, bus.clock, addresses, thorough, reports.append)
    bus.is_being_scanned = True
    try:
        while reports or not survey.is_done:
            if reports:
                yield reports.popleft()
            elif bus.line.problem:
                raise Failure(bus.line.problem)
            else:
                await asyncio.sleep(_POLL_INTERVAL)
    finally:
        bus.is_being_scanned = False
        survey.stop()


class Survey:
    """The exchanges of one scan. It does no I/O, and hands each `ScanReport` to a callback."""

    def __init__(
        self, master: Master, clock: Callable[[], float], addresses: Sequence[int], thorough: bool, report: Report
    ) -> None:
        self._master = master
        self._addresses = addresses
        self._report = report
        # A Modbus TCP converter takes one request at a time, so a short wait would gain nothing.
        self._thorough = thorough or master.framing.numbers_replies
        # A device that needs a pause must not be missed because its neighbour has just answered.
        self._pause = LONGEST_PAUSE if thorough else _SHORT_TIMEOUT
        self._strays = master.counters.strays
        self._earlier_strays = master.counters.strays.copy()
        self._examined: set[int] = set()
        self._tried: list[int] = []
        self._sequence = ExchangeSequence(self._run(), master.schedule, RequestKind.RETRY, clock)
        self._sequence.accepts = Accepts.ANY
        master.on_work()

    @property
    def is_done(self) -> bool:
        return self._sequence.finished

    def stop(self) -> None:
        self._sequence.stop()

    def _ask(self, request: ModbusRequest, pause: float, *, full_timeout: bool = True) -> Steps[Answer]:
        self._sequence.pause = pause
        timeout = self._master.timing.timeout
        self._sequence.timeout = timeout if full_timeout else min(_SHORT_TIMEOUT, timeout)
        return (yield request)

    def _try_read(self, address: int, *, full_timeout: bool = True) -> Steps[Answer]:
        return (yield from self._ask(frames.read(address, _ANY_REGISTER, 1), self._pause, full_timeout=full_timeout))

    def _run(self) -> Steps[None]:
        garbled: list[int] = []
        garbled_in_a_row = 0
        for address in self._addresses:
            answer: Answer = NoReply()
            # Addresses mostly come in a row, so a first try without the pause saves time.
            if address - 1 in self._examined and not self._thorough:
                answer = yield from self._ask(frames.read(address, _ANY_REGISTER, 1), 0, full_timeout=False)
            if answer == NoReply():
                # The last wait is a full one, for every late reply that is still to come.
                is_last = address == self._addresses[-1]
                answer = yield from self._try_read(address, full_timeout=self._thorough or is_last)
            self._tried.append(address)
            garbled_in_a_row = garbled_in_a_row + 1 if answer == NoReply(garbled=True) else 0
            if not isinstance(answer, NoReply):
                yield from self._examine(address)
            elif garbled_in_a_row:
                garbled.append(address)
            yield from self._examine_late_repliers()
            self._report(AddressTried(address))
            if garbled_in_a_row >= _NOISY_ADDRESSES:
                # Noise also garbles the reply from an address that is most likely unused.
                control_answer = yield from self._try_read(MAX_ADDRESS)
                if control_answer == answer:
                    self._report(LineIsNoisy())
                    break
        else:
            for address in garbled:
                yield from self._diagnose_garbled(address)

    def _examine_late_repliers(self) -> Steps[None]:
        while late := self._late_repliers():
            yield from self._examine(min(late))

    def _late_repliers(self) -> set[int]:
        """Returns the addresses that were tried, have replied after their timeout, and are not yet examined."""
        unexamined = set(self._tried) - self._examined
        return unexamined.intersection(self._strays - self._earlier_strays)

    def _examine(self, address: int) -> Steps[None]:
        """Identifies the device at an address that has answered, and reports it or a clash."""
        self._examined.add(address)
        answers = [(yield from self._ask(frames.identify(address), 0))]
        pause = None
        if answers == [NoReply()]:
            pause = yield from find_pause(partial(self._ask, frames.read(address, _ANY_REGISTER, 1)))
        while len(answers) < _TRIES and isinstance(answers[-1], NoReply):
            answers.append((yield from self._ask(frames.identify(address), self._pause)))
        identity = asdict(answers[-1]) if isinstance(answers[-1], Identity) else None
        # Two controllers on one address may also answer one after the other.
        answers_twice = False
        if identity and self._strays[address] != self._earlier_strays[address]:
            answers_twice = yield from self._answers_twice(address)
        if answers_twice or answers == [NoReply(garbled=True)] * _TRIES:
            self._report(AddressClash(address))
        else:
            self._report(ControllerFound(address, identity, pause))

    def _answers_twice(self, address: int) -> Steps[bool]:
        before = self._strays[address]
        for _ in range(_TRIES):
            yield from self._ask(frames.identify(address), self._pause)
        return self._strays[address] - before >= _TRIES - 1

    def _diagnose_garbled(self, address: int) -> Steps[None]:
        """Finds the cause of a garbled reply: two controllers, a damaged frame, or an earlier address's late reply."""
        garbled = 0
        while address not in self._examined and garbled < _TRIES:
            answer = yield from self._try_read(address)
            if answer == NoReply():
                break
            if isinstance(answer, NoReply):
                garbled += 1
            else:
                yield from self._examine(address)
        if garbled == _TRIES:
            self._report(AddressClash(address))
        else:
            reach = round(self._master.timing.timeout / _SHORT_TIMEOUT)
            for earlier in self._tried[: self._tried.index(address)][-reach:]:
                if earlier in self._examined:
                    continue
                answer = yield from self._try_read(earlier)
                if not isinstance(answer, NoReply):
                    yield from self._examine(earlier)
