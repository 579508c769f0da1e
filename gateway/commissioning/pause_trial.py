"""Finds out whether a device needs a pause before each request, and how long.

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
_TRIES = 4  # This many in a row must agree, or a line that loses frames would look like a need for a pause.
_DONE_WITHIN = 20.0
_POLL_INTERVAL = 0.05

Ask = Callable[[float], Steps[Answer]]  # The function sends a request after so many seconds of silence.


def find_pause(ask: Ask, present: float = 0) -> Steps[float | None]:
    """Returns the shortest pause that cures the device, or None if the `present` one will do, or if no pause helps."""
    for _ in range(_TRIES):
        after_silence = yield from ask(LONGEST_PAUSE)
        if isinstance(after_silence, NoReply):
            return None
        after_present_pause = yield from ask(present)
        if after_present_pause != NoReply():
            return None
    for pause in _PAUSES:
        if pause > present and (yield from _is_enough(ask, pause)):
            return pause
    return None


def _is_enough(ask: Ask, pause: float) -> Steps[bool]:
    for _ in range(1 + _TRIES):  # The first request follows a timeout, and so proves nothing.
        if isinstance((yield from ask(pause)), NoReply):
            return False
    return True


class PauseTrial:
    """Tries the devices of a running line that have missed requests, one after the other."""

    def __init__(self, bus: Bus, devices: Sequence[Device]) -> None:
        self.needed: dict[int, float] = {}  # This maps an address to the seconds of its pause.
        self._master = bus.master
        suspects = [device for device in devices if bus.master.counters.timeouts[device.address]]
        # A device that was never heard is most likely off, so it comes last.
        suspects.sort(key=lambda device: -device.contact.heard_at)
        self._sequence = ExchangeSequence(self._run(suspects), bus.master.schedule, RequestKind.CONTACT, bus.clock)
        # With a timeout of its own, the silences that the trial provokes are not counted as faults.
        self._sequence.timeout = bus.master.timing.timeout
        self._sequence.accepts = Accepts.ANY
        bus.master.on_work()

    @property
    def finished(self) -> bool:
        return self._sequence.finished

    def stop(self) -> None:
        self._sequence.stop()

    def _run(self, devices: Sequence[Device]) -> Steps[None]:
        for device in devices:
            ask = self._asker(device.contact.shortest_request())
            pause = yield from find_pause(ask, self._master.pauses.get(device.address, 0))
            if pause:
                self.needed[device.address] = pause

    def _asker(self, request: ModbusRequest) -> Ask:
        def ask(pause: float) -> Steps[Answer]:
            for _ in range(_TRIES):
                yield Wait()
                if pause == LONGEST_PAUSE or not self._master.unanswered:
                    break
                # Another request has just timed out, so the line has been silent for longer than is to be tried.
                yield from ask(LONGEST_PAUSE)
            self._sequence.pause = pause
            return (yield request)

        return ask


async def needed_pauses(bus: Bus, devices: Sequence[Device]) -> dict[int, float]:
    """Returns, by address, the seconds of `pause` that a profile lacks. It ends at once if no request was missed."""
    trial = PauseTrial(bus, devices)
    began = bus.clock()
    try:
        while not (trial.finished or bus.line.problem) and bus.clock() - began < _DONE_WITHIN:
            await asyncio.sleep(_POLL_INTERVAL)
    finally:
        trial.stop()
    return trial.needed
