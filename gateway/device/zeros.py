"""Decides whether a reply of zeros is real. It does no I/O.

A controller that has just got power may answer with zeros, or with 0x8000. Such a blank reply, if it is doubted, is
believed once it has lasted for as long as a start takes.
"""

import math
from collections.abc import Callable, Mapping, Sequence

from gateway.device.readings import Readings
from gateway.profiles.numbers import NO_VALUE_WORD

START_TAKES = 3.0


class ZeroCheck:
    """Tells real readings from the blank replies of a controller that is starting."""

    def __init__(
        self, readings: Readings, started_at: float, line_silent_at: Callable[[], float], had_alarms: Callable[[], bool]
    ) -> None:
        """Believes no reply before `started_at`, because until then the controller is known to be starting."""
        self._profile = readings.profile
        self._cache = readings.registers
        self._started_at = started_at
        self._line_silent_at = line_silent_at
        self._had_alarms = had_alarms
        self._has_given_values = False
        # Each doubted read's first register maps to the times of its first and its last blank reply.
        self._doubted: dict[int, tuple[float, float]] = {}
        self._written: Mapping[int, int] = {}
        self._written_at = -math.inf

    def note_write(self, words: Mapping[int, int], now: float) -> None:
        """Notes a write that the controller has acknowledged, after which its registers should hold these words."""
        self._written = words
        self._written_at = now

    def is_real(self, start: int, words: Sequence[int], now: float) -> bool:
        """Returns whether a read's words can be taken as readings."""
        is_blank = words[0] in (0, NO_VALUE_WORD) and words.count(words[0]) == len(words)
        self._has_given_values |= not is_blank
        if is_blank and self._is_doubtful(range(start, start + len(words)), words[0], now):
            first, last = self._doubted.get(start, (now, now))
            if self._line_silent_at() > last and now - last > START_TAKES:  # The power may have failed again.
                first = now
            self._doubted[start] = first, now
            if now - first < START_TAKES:
                return False
        if now < self._started_at:
            return False
        if self._doubted:
            for register in range(start, start + len(words)):
                self._doubted.pop(register, None)
        return True

    def _is_doubtful(self, registers: range, word: int, now: float) -> bool:
        """Returns whether a reply with this blank word in every register may come from a start."""
        held = {self._cache.words.get(register) for register in registers}
        if held == {word}:
            return False
        if now - self._written_at < START_TAKES and all(self._written.get(r) == word for r in registers):
            return False
        if word != 0 or registers.start in self._doubted or self._may_have_lost_power(registers.start, now):
            return True
        profile = self._profile
        if held == {None}:
            # Bits that are polled as alarms are soon read again, so a first zero can only do harm by ending an alarm.
            is_harmless = not self._had_alarms() and profile.fast_bit_words.issuperset(registers)
            return not (self._has_given_values or is_harmless)
        # Zeros are usual in a single register and in alarm words.
        has_alarms = "alarms" in profile.rates[registers[0]] or registers[-1] in profile.alarm_words
        return len(registers) > 1 and not has_alarms

    def _may_have_lost_power(self, register: int, now: float) -> bool:
        """Returns whether the line was silent just now, or at any time since this register was last read.

        On a full line a power cut can be over before this controller's turn, so any controller's silence counts.
        """
        silent_at = self._line_silent_at()
        return now - silent_at < START_TAKES or -math.inf < self._cache.read_at(register) < silent_at
