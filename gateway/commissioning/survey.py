"""Looking for controllers on a line. It only reads.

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
from gateway.requests.messages import AddressClash, AddressTried, ControllerFound, LineIsNoisy, ScanReport

QUICK_WAIT = 0.085
_ANY_REGISTER = 256
_TRIES = 3
_NOISY_ADDRESSES = 5  # in a row: then it is the line, not the controllers

_LOOK_EVERY = 0.01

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
                await asyncio.sleep(_LOOK_EVERY)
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
        self._pause = LONGEST_PAUSE if thorough else QUICK_WAIT
        self._strays = master.counters.strays
        self._earlier_strays = master.counters.strays.copy()
        self._examined: set[int] = set()
        self._tried: list[int] = []
        self.is_done = False
        self._job = ExchangeSequence(self._run(), master.schedule, RequestKind.RETRY, clock)
        self._job.accepts = Accepts.ANY
        master.on_work()

    def stop(self) -> None:
        self._job.stop()

    def _ask(self, request: ModbusRequest, pause: float, *, patiently: bool = True) -> Steps[Answer]:
        self._job.pause = pause
        self._job.timeout = self._master.timing.timeout if patiently else min(QUICK_WAIT, self._master.timing.timeout)
        return (yield request)

    def _try_read(self, address: int, *, patiently: bool = True) -> Steps[Answer]:
        return (yield from self._ask(frames.read(address, _ANY_REGISTER, 1), self._pause, patiently=patiently))

    def _run(self) -> Steps[None]:
        garbled: list[int] = []
        in_a_row = 0
        for address in self._addresses:
            answer: Answer = NoReply()
            # Addresses mostly come in a row, so a first try without the pause saves time.
            if address - 1 in self._examined and not self._thorough:
                answer = yield from self._ask(frames.read(address, _ANY_REGISTER, 1), 0, patiently=False)
            if answer == NoReply():
                # The last wait is a full one, for every late reply that is still to come.
                answer = yield from self._try_read(address, patiently=self._thorough or address == self._addresses[-1])
            self._tried.append(address)
            in_a_row = in_a_row + 1 if answer == NoReply(garbled=True) else 0
            if not isinstance(answer, NoReply):
                yield from self._examine(address)
            elif in_a_row:
                garbled.append(address)
            yield from self._examine_late_repliers()
            self._report(AddressTried(address))
            if in_a_row >= _NOISY_ADDRESSES and (yield from self._try_read(frames.MAX_ADDRESS)) == answer:
                self._report(LineIsNoisy())
                break
        else:
            for address in garbled:
                yield from self._look_into_noise(address)
        self.is_done = True

    def _examine_late_repliers(self) -> Steps[None]:
        while late := sorted((self._strays - self._earlier_strays).keys() & set(self._tried) - self._examined):
            yield from self._examine(late[0])

    def _examine(self, address: int) -> Steps[None]:
        self._examined.add(address)
        answers = [(yield from self._ask(frames.identify(address), 0))]
        pause = None
        if answers == [NoReply()]:
            pause = yield from find_pause(partial(self._ask, frames.read(address, _ANY_REGISTER, 1)))
        while len(answers) < _TRIES and isinstance(answers[-1], NoReply):
            answers.append((yield from self._ask(frames.identify(address), self._pause)))
        identity = asdict(answers[-1]) if isinstance(answers[-1], Identity) else None
        # Two controllers on one address may also answer one after the other.
        before = self._strays[address] - self._earlier_strays[address]
        twice = before and identity and (yield from self._answers_twice(address))
        if twice or answers == [NoReply(garbled=True)] * _TRIES:
            self._report(AddressClash(address))
        else:
            self._report(ControllerFound(address, identity, pause))

    def _answers_twice(self, address: int) -> Steps[bool]:
        before = self._strays[address]
        for _ in range(_TRIES):
            yield from self._ask(frames.identify(address), self._pause)
        return self._strays[address] - before >= _TRIES - 1

    def _look_into_noise(self, address: int) -> Steps[None]:
        """It is two controllers at this address, a damaged reply, or a late one that met a later request."""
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
            reach = round(self._master.timing.timeout / QUICK_WAIT)
            for earlier in self._tried[: self._tried.index(address)][-reach:]:
                if earlier not in self._examined and not isinstance((yield from self._try_read(earlier)), NoReply):
                    yield from self._examine(earlier)
