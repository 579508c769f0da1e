"""One simulated controller, as strict as its manual."""

import calendar
import math
from collections.abc import Collection
from datetime import datetime
from typing import Literal, NamedTuple

from gateway.bus import frames
from gateway.bus.frames import ModbusRequest
from gateway.modbus_tables import table_and_number
from gateway.profiles.numbers import Number
from gateway.profiles.point import SETTING_GROUPS, Point
from gateway.profiles.profile import Profile
from gateway.profiles.states import Action, Bit, Choice, Flag, OnOrOff
from gateway.profiles.times import ClockPoint, TimeOfDay
from gateway.profiles.values import Value

_MINUTES_A_DAY = 1440


class _Refused(Exception):
    """The controller answers the request with this Modbus exception code."""

    def __init__(self, code: int) -> None:
        self.code = code


class RefusalRule(NamedTuple):
    """Makes a controller refuse or ignore some requests for a while."""

    exception: int | None  # With None, the controller stays silent.
    functions: Collection[int]
    register: int | None = None  # If set, the rule applies only to requests that touch this register.
    until: float = math.inf

    def applies(self, request: ModbusRequest, now: float) -> bool:
        touched = range(request.register, request.register + max(request.count, 1))
        is_touched = self.register is None or self.register in touched
        return now < self.until and request.function in self.functions and is_touched


def _supported_functions(profile: Profile) -> set[int]:
    tables = {table_and_number(location)[0] for location in profile.rates} | {"holding"}
    functions = {function for function, table in frames.READ_TABLES.items() if table in tables}
    functions.add(frames.IDENTIFY)
    functions.add(frames.WRITE_MULTIPLE if profile.header.write_multiple else frames.WRITE)
    if "coil" in tables:
        functions.add(frames.WRITE_COIL)
    if any(len(point.registers) > 1 for point in profile.numbers.values()):
        functions.add(frames.WRITE_MULTIPLE)
    return functions


class SimulatedController:
    """Holds the registers of one profile, and answers requests for them. Its attributes switch faults on."""

    def __init__(self, profile: Profile, address: int) -> None:
        self.profile = profile
        self.address = address
        self.words = dict.fromkeys(profile.rates, 0)
        self.powered = True
        self.identification: Literal["answers", "silent", "refuses"] = "answers"
        self.vendor = profile.header.vendor
        self.product = next(iter(profile.header.products), profile.model.upper())
        self.block_limit = profile.header.block_limit
        self.writes: list[tuple[int, int]] = []  # Each write that arrived is listed as its register and word.
        self.pinned: set[str] = set()  # These keys were set by hand, so the plant leaves them alone.
        self.refusal_rules: list[RefusalRule] = []
        # The controller misses a request that follows other bytes sooner than this.
        self.needs_pause = profile.header.pause
        self.reply_delay = 0.0  # This delay adds to the usual 3.5 characters.
        self.store_takes = 0.0  # Reads show a write only this long after its reply.
        self.start_takes = 0.0
        self.word_while_starting = 0
        self.objects_per_reply = 3  # With fewer than 3 objects, a reply to 0x2B says "more follows".
        self._now = 0.0
        self._started_at = 0.0
        self._delayed_writes: list[tuple[float, dict[int, int]]] = []
        self._functions = _supported_functions(profile)
        self._set_examples(profile.points.values())

    def get(self, key: str) -> Value:
        point = self.profile.points[key]
        return point.decode(self.words) if all(register in self.words for register in point.registers) else None

    def set(self, key: str, value: Value) -> None:
        """Sets a value as the plant or the keypad would, without checking a limit."""
        point = self.profile.points[key]
        for register, word in point.encode(value):
            if register in self.words:
                mask = point.mask if isinstance(point, Bit) else 0xFFFF
                self.words[register] = self.words[register] & ~mask | word & mask

    def power_on(self, now: float) -> None:
        """Switches the controller on. For `start_takes` seconds, every register reads `word_while_starting`."""
        self.powered = True
        self._started_at = now + self.start_takes

    def pass_time(self, now: float) -> None:
        self._now = now
        while self._delayed_writes and self._delayed_writes[0][0] <= now:
            _, words = self._delayed_writes.pop(0)
            self.words |= words

    def answer(self, pdu: bytes, *, keeps_writes: bool = True) -> bytes | None:
        """Returns the reply to a request, or None for silence. Both are without address and CRC."""
        request = frames.parse_request(frames.add_crc(bytes((self.address,)) + pdu))
        try:
            if not request or request.function not in self._functions:
                raise _Refused(frames.ILLEGAL_FUNCTION)
            for rule in self.refusal_rules:
                if rule.applies(request, self._now):
                    if rule.exception is None:
                        return None
                    raise _Refused(rule.exception)
            if request.function == frames.IDENTIFY:
                return self._identify(pdu)
            if request.function in frames.READ_TABLES:
                return self._read(request)
            words = dict(enumerate(frames.written_words(request.frame), request.register))
            self.writes += words.items()
            if keeps_writes:
                self._write(words)
        except _Refused as refusal:
            return bytes((pdu[0] | frames.EXCEPTION, refusal.code))
        return pdu[:5]

    def _set_examples(self, points: Collection[Point]) -> None:
        for point in points:
            self._set_example(point)
        # Limits may name each other, so a number without an example settles in a few rounds.
        guessed = [p for p in points if isinstance(p, Number) and p.example is None and not p.conditions]
        for point in guessed:
            if point.max and not point.max.key and point.min and point.min.key:
                self.set(point.key, point.limits({})[1])
            elif point.min and not point.min.key and point.max and point.max.key:
                self.set(point.key, point.limits({})[0])
        for point in guessed * 3:
            low, high = point.limits({key: self.get(key) for key in point.bounded_by})
            value = self.get(point.key)
            if not isinstance(value, int | float):
                value = 0
            if high is not None:
                value = min(value, high)
            if low is not None:
                value = max(value, low)
            self.set(point.key, value)

    def _set_example(self, point: Point) -> None:
        if point.example is not None:
            self.set(point.key, point.parse(point.example))
        elif isinstance(point, ClockPoint):
            self.set(point.key, datetime.now().isoformat(timespec="minutes"))
        elif isinstance(point, Choice):
            self.set(point.key, next(iter(point.options.values())))
        elif isinstance(point, OnOrOff) and point.inverted:
            self.set(point.key, False)

    def _identify(self, pdu: bytes) -> bytes | None:
        if self.identification == "silent":
            return None
        if self.identification == "refuses" or pdu[1] != frames.DEVICE_ID:
            raise _Refused(frames.ILLEGAL_FUNCTION)
        if pdu[2] != 1:
            raise _Refused(frames.ILLEGAL_VALUE)
        if pdu[3] > 2:
            raise _Refused(frames.ILLEGAL_ADDRESS)
        texts = (self.vendor, self.product, self.profile.header.simulation.revision)
        first = pdu[3]
        end = min(first + self.objects_per_reply, len(texts))
        more_follows = 0xFF if end < len(texts) else 0
        next_object = end if more_follows else 0
        reply = pdu[:3] + bytes((1, more_follows, next_object, end - first))
        for number in range(first, end):
            data = texts[number].encode()[:60]
            reply += bytes((number, len(data))) + data
        return reply

    def _read(self, request: ModbusRequest) -> bytes:
        if not 1 <= request.count <= self.block_limit:
            raise _Refused(frames.ILLEGAL_VALUE)
        try:
            words = [self.words[register] for register in range(request.register, request.register + request.count)]
        except KeyError:
            raise _Refused(frames.ILLEGAL_ADDRESS) from None
        if self._now < self._started_at:
            words = [self.word_while_starting] * len(words)
        return frames.read_reply(request.function, words)

    def _write(self, words: dict[int, int]) -> None:
        for register, word in words.items():
            dependents = self.profile.dependent_points[register] if register in self.words else []
            points = [point for point in dependents if register in point.registers and point.access != "read_only"]
            if not points or (isinstance(points[0], Number) and not words.keys() >= set(points[0].registers)):
                raise _Refused(frames.ILLEGAL_ADDRESS)
            if isinstance(points[0], Bit):
                switches = [point for point in points if isinstance(point, Bit)]
                mask = word >> 8 & sum({1 << bit for switch in switches for bit in switch.bit})
                words[register] = self.words[register] & ~mask | word & mask
                self.pinned.difference_update(switch.key for switch in switches if switch.mask & mask)
            elif not self._accepts(points[0], register, words):
                raise _Refused(frames.ILLEGAL_VALUE)
            elif isinstance(points[0], Action):
                self._restore_factory_settings()
                return
        self._delayed_writes.append((self._now + self.store_takes, words))
        self.pass_time(self._now)

    def _restore_factory_settings(self) -> None:
        points = [point for point in self.profile.points.values() if point.group in SETTING_GROUPS]
        self.words |= {register: 0 for point in points for register in point.registers if register in self.words}
        self._set_examples(points)

    def _accepts(self, point: Point, register: int, words: dict[int, int]) -> bool:
        word = words[register]
        if isinstance(point, ClockPoint):
            return self._clock_accepts(point, register, word)
        value = point.decode(words)
        if isinstance(point, Number):
            return point.allows(value, {key: self.get(key) for key in point.bounded_by})
        if isinstance(point, TimeOfDay):
            return word < _MINUTES_A_DAY
        if isinstance(point, Flag):
            return isinstance(value, bool)
        return value is True or isinstance(value, str)

    def _clock_accepts(self, clock: ClockPoint, register: int, word: int) -> bool:
        if clock.set_while and not self.get(clock.set_while):
            return False
        month = min(max(self.words.get(clock.month, 1), 1), 12)
        last_day = calendar.monthrange(max(self.words.get(clock.year, 1), 1), month)[1]
        low, high = {
            clock.weekday: (0, 6),
            clock.minute: (0, 59),
            clock.hour: (0, 23),
            clock.year: clock.years,
            clock.month: (1, 12),
            clock.day: (1, last_day),
        }[register]
        return low <= word <= high
