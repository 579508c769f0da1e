"""A timer as it is stored, and the clock that says when it is due."""

from typing import Literal, NamedTuple, TypedDict

from gateway.profiles.values import Value
from gateway.serialization.state import Seconds, State, StateKind, Timestamp
from gateway.system.clock import Clock, corrected

# A timer that has failed is never carried out. It is kept only for its warning.
TimerFailure = Literal["another_controller", "restored", "stale", "not_allowed", "out_of_range", "rejected"]

# A young process saves more often, so that a crash loop with a slow clock still makes progress.
_SAVE_FIRST_AFTER = 10.0
_SAVE_AT_LEAST_EVERY = 300.0


class ControllerIdentity(NamedTuple):
    """What tells one controller from another. PEGO's controllers give no serial number."""

    place: str  # This has the form "1@/dev/ttyUSB0".
    model: str
    product: str | None  # This has the product code and the revision, if the controller has named itself.


class Timer(TypedDict):
    """The way back of one setting. It is stored as it is."""

    format: Literal[1]
    controller: ControllerIdentity
    value: Value
    back_to: Value
    value_before: Value  # The controller may still hold this. It is None once the write has been confirmed.
    started: Timestamp
    seconds: Seconds
    seconds_left: Seconds  # So much time was left at the last save.
    by: str | None
    failure: TimerFailure | None


# Each timer is named by its device's topic level, a space and its key.
TIMERS = StateKind[Timer]("timers", Timer, lambda _, name: name.count(" ") == 1)


def timer_name(slug: str, key: str) -> str:
    return f"{slug} {key}"


def end_of(timer: Timer) -> float:
    """Returns the time of day at which a timer is due."""
    return timer["started"] + timer["seconds"]


class Countdown:
    """Counts the timers down by the monotonic clock and by the time of day. The one that runs out first counts.

    Only the time of day knows how long the gateway was off, but it may be slow after a power cut.
    """

    def __init__(self, timers: State[Timer], clock: Clock) -> None:
        self._timers = timers
        self._clock = clock
        self._deadlines: dict[str, float] = {}  # These are monotonic times.
        self._began = clock.monotonic()
        self._save_at = self._began + _SAVE_FIRST_AFTER
        clock.on_step.append(self._correct_times)

    def seconds_left(self, name: str) -> float:
        timer = self._timers[name]
        now = self._clock.monotonic()
        deadline = self._deadlines.setdefault(name, now + timer["seconds_left"])
        return min(deadline - now, end_of(timer) - self._clock.now())

    def restart(self, name: str) -> None:
        """Counts from the stored `seconds_left` again, because the timer was replaced or removed."""
        self._deadlines.pop(name, None)

    def tick(self) -> None:
        """Stores how far each timer has come, from time to time."""
        now = self._clock.monotonic()
        if now < self._save_at:
            return
        self._save_at = now + min(now - self._began, _SAVE_AT_LEAST_EVERY)
        for name, timer in list(self._timers.items()):
            if not timer["failure"]:
                self._timers[name] = {**timer, "seconds_left": max(0, self.seconds_left(name))}

    def _correct_times(self, step: float) -> None:
        for name, timer in list(self._timers.items()):
            self._timers[name] = {**timer, "started": corrected(timer["started"], step)}
