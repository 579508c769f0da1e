"""Reads a controller's measurements more often for a while, in the time that the line's polls leave."""

from collections.abc import Callable

from gateway.bus import frames
from gateway.bus.frames import Registers
from gateway.bus.sequence import Steps, Wait
from gateway.device.period import OnlinePeriod
from gateway.device.states import ContactState
from gateway.profiles.plan import Block

_SHORTEST_PAUSE = 0.01
_PAUSE_AFTER_FAILURE = 10.0  # A read that times out holds the line, and with it every alarm.


def read_often(
    period_now: Callable[[], OnlinePeriod | None], clock: Callable[[], float], every: float, until: float
) -> Steps[None]:
    """Runs beside the regular polls, which alone decide when a value is too old. It outlives an outage."""
    while (began := clock()) < until:
        pause = every
        period = period_now()
        for block in period.poller.healthy_blocks("measurements") if period else ():
            yield Wait()
            if period is not period_now() or not period or period.contact.state is not ContactState.PRESENT:
                break
            if not (yield from _read(period, block, period_now)):
                pause = max(every, _PAUSE_AFTER_FAILURE)
                break
        yield Wait(max(began + pause - clock(), _SHORTEST_PAUSE))


def _read(period: OnlinePeriod, block: Block, period_now: Callable[[], OnlinePeriod | None]) -> Steps[bool]:
    """Returns whether the controller has given its words."""
    answer = yield frames.read(period.contact.place.address, block.start, block.length)
    if not isinstance(answer, Registers):
        return False
    now = period.contact.clock()
    if period is period_now() and period.believes(block.start, answer.words, now):
        period.take(block.start, answer.words, now)
    return True
