"""Finding out whether a device needs a pause before each request, and how long. It only reads.

Such a device answers on a quiet line, and misses a request that closely follows other bytes. So it is asked in pairs:
after a long silence, and then at once. If it always answers only the first, ever longer pauses are tried.
"""

import asyncio
from collections.abc import Callable, Sequence

from gateway.bus.frames import Answer, ModbusRequest, NoReply
from gateway.bus.pending import Accepts, RequestKind
from gateway.bus.sequence import ExchangeSequence, Steps, Wait
from gateway.device.bus import Bus
from gateway.device.device import Device

_PAUSES = (0.02, 0.05, 0.1, 0.2, 0.5)
LONGEST_PAUSE = _PAUSES[-1]
_TRIES = 4  # so many in a row must agree, or a line that loses frames could pass for a need
_DONE_WITHIN = 20.0
_LOOK_EVERY = 0.05

Ask = Callable[[float], Steps[Answer]]  # sends a request after so many seconds of silence


def find_pause(ask: Ask, present: float = 0) -> Steps[float | None]:
    """The pause that cures the device. None if the `present` one will do, or if no pause helps."""
    for _ in range(_TRIES):
        if isinstance((yield from ask(LONGEST_PAUSE)), NoReply) or (yield from ask(present)) != NoReply():
            return None
    for pause in (pause for pause in _PAUSES if pause > present):
        if (yield from _is_enough(ask, pause)):
            return pause
    return None


def _is_enough(ask: Ask, pause: float) -> Steps[bool]:
    for _ in range(1 + _TRIES):  # the first follows a timeout, and so proves nothing
        if isinstance((yield from ask(pause)), NoReply):
            return False
    return True


class PauseTrial:
    """Tries the devices of a running line that have missed requests, one after the other."""

    def __init__(self, bus: Bus, devices: Sequence[Device]) -> None:
        self.needed: dict[int, float] = {}  # seconds, by address
        self._master = bus.master
        suspects = [device for device in devices if bus.master.counters.timeouts[device.address]]
        suspects.sort(key=lambda device: -device.contact.heard_at)  # one that was never heard is most likely off
        self._job = ExchangeSequence(self._run(suspects), bus.master.schedule, RequestKind.CONTACT, bus.clock)
        self._job.timeout = bus.master.timing.timeout  # the silences that it provokes are then not counted as faults
        self._job.accepts = Accepts.ANY
        bus.master.on_work()

    @property
    def finished(self) -> bool:
        return self._job.finished

    def stop(self) -> None:
        self._job.stop()

    def _run(self, devices: Sequence[Device]) -> Steps[None]:
        for device in devices:
            ask = self._asker(device.contact.shortest_request())
            if pause := (yield from find_pause(ask, self._master.pauses.get(device.address, 0))):
                self.needed[device.address] = pause

    def _asker(self, request: ModbusRequest) -> Ask:
        def ask(pause: float) -> Steps[Answer]:
            for _ in range(_TRIES):
                yield Wait()
                if pause == LONGEST_PAUSE or not self._master.unanswered:
                    break
                # Another request has just timed out, so the line has been silent for longer than is to be tried.
                yield from ask(LONGEST_PAUSE)
            self._job.pause = pause
            return (yield request)

        return ask


async def needed_pauses(bus: Bus, devices: Sequence[Device]) -> dict[int, float]:
    """By address: the `pause` in seconds that a device's profile lacks. It ends at once if no request was missed."""
    trial = PauseTrial(bus, devices)
    began = bus.clock()
    try:
        while not (trial.finished or bus.line.problem) and bus.clock() - began < _DONE_WITHIN:
            await asyncio.sleep(_LOOK_EVERY)
    finally:
        trial.stop()
    return trial.needed
