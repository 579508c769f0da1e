"""How fast a measurement moves."""

from collections import deque

_SAMPLE_EVERY = 300.0
_SAMPLES = 7  # half an hour, which evens out a compressor's cycle
_SHORTEST_SPAN = 120.0


class Trend:
    __slots__ = ("_samples",)

    def __init__(self) -> None:
        self._samples: deque[tuple[float, float]] = deque(maxlen=_SAMPLES)

    def note(self, now: float, value: float) -> None:
        if not self._samples or now - self._samples[-1][0] >= _SAMPLE_EVERY:
            self._samples.append((now, value))

    def change(self, now: float, value: float) -> tuple[float, float] | None:
        """By how much it has changed of late, and in how many seconds. None if it has been seen too briefly."""
        old_enough = [sample for sample in self._samples if now - sample[0] >= _SHORTEST_SPAN]
        if not old_enough:
            return None
        recent = (sample for sample in old_enough if now - sample[0] <= _SAMPLES * _SAMPLE_EVERY)
        time, earlier = next(recent, old_enough[-1])
        return value - earlier, now - time
