"""One simulated controller, as strict as its manual."""

import calendar
import struct
from datetime import datetime
from typing import Literal

from gateway.bus import frames
from gateway.profiles.numbers import Number
from gateway.profiles.point import Point
from gateway.profiles.profile import Profile
from gateway.profiles.states import Action, Bit, Choice, Flag
from gateway.profiles.times import Clock, TimeOfDay
from gateway.profiles.values import Value

_MINUTES_A_DAY = 1440


class _Refuse(Exception):
    def __init__(self, code: int) -> None:
        self.code = code


class Controller:
    def __init__(self, profile: Profile, address: int) -> None:
        self.profile, self.address = profile, address
        self.words = dict.fromkeys(profile.rates, 0)
        self.powered = True
        self.identification: Literal["answers", "silent", "refuses"] = "answers"
        self.vendor = profile.header.vendor
        self.product = next(iter(profile.header.products), profile.model.upper())
        self.block_limit = profile.header.block_limit
        self.writes: list[tuple[int, int]] = []  # every write that reached it: register and word
        self.pinned: set[str] = set()  # keys set by hand, which the living plant leaves alone
        for point in profile.points.values():
            self._set_example(point)

    def get(self, key: str) -> Value:
        point = self.profile.points[key]
        return point.decode(self.words) if all(register in self.words for register in point.registers) else None

    def set(self, key: str, value: Value) -> None:
        """As the plant or the keypad would: no limit is checked."""
        point = self.profile.points[key]
        for register, word in point.encode(value) if not isinstance(point, Bit) else ():
            if register in self.words:
                self.words[register] = word
        if isinstance(point, Bit) and point.address in self.words:
            self.words[point.address] = self.words[point.address] & ~point.mask | (point.mask if value else 0)

    def answer(self, pdu: bytes, *, keeps_writes: bool = True) -> bytes | None:
        """The reply to a request, both without address and CRC."""
        function = pdu[0]
        try:
            if function == frames.IDENTIFY:
                return self._identify(pdu)
            if function not in (frames.READ, frames.WRITE):
                raise _Refuse(frames.ILLEGAL_FUNCTION)
            register, number = struct.unpack(">HH", pdu[1:])
            if function == frames.READ:
                return self._read(register, number)
            self.writes.append((register, number))
            if keeps_writes:
                self._write(register, number)
        except _Refuse as refusal:
            return bytes((function | frames.EXCEPTION, refusal.code))
        return pdu

    def _set_example(self, point: Point) -> None:
        if point.example is not None:
            self.set(point.key, point.parse(point.example))
        elif isinstance(point, Clock):
            self.set(point.key, datetime.now().isoformat(timespec="minutes"))
        elif isinstance(point, Choice):
            self.set(point.key, next(iter(point.options.values())))
        elif isinstance(point, Number) and not point.conditions:
            self.set(point.key, max(0, point.limits({})[0] or 0))

    def _identify(self, pdu: bytes) -> bytes | None:
        if self.identification == "silent":
            return None
        if self.identification == "refuses" or pdu[1] != frames.DEVICE_ID:
            raise _Refuse(frames.ILLEGAL_FUNCTION)
        if pdu[2] != 1:
            raise _Refuse(frames.ILLEGAL_VALUE)
        if pdu[3] > 2:
            raise _Refuse(frames.ILLEGAL_ADDRESS)
        texts = list(enumerate((self.vendor, self.product, self.profile.header.simulation.revision)))[pdu[3] :]
        objects = (bytes((number, len(data := text.encode()[:60]))) + data for number, text in texts)
        return pdu[:3] + bytes((1, 0, 0, len(texts))) + b"".join(objects)

    def _read(self, start: int, count: int) -> bytes:
        if not 1 <= count <= self.block_limit:
            raise _Refuse(frames.ILLEGAL_VALUE)
        try:
            words = [self.words[register] for register in range(start, start + count)]
        except KeyError:
            raise _Refuse(frames.ILLEGAL_ADDRESS) from None
        return struct.pack(f">BB{count}H", frames.READ, 2 * count, *words)

    def _write(self, register: int, word: int) -> None:
        readers = self.profile.readers[register] if register in self.words else []
        points = [point for point in readers if register in point.registers and point.access != "read_only"]
        if not points:
            raise _Refuse(frames.ILLEGAL_ADDRESS)
        if isinstance(points[0], Bit):
            switches = [point for point in points if isinstance(point, Bit)]
            mask = word >> 8 & sum({1 << bit for switch in switches for bit in switch.bit})
            self.words[register] = self.words[register] & ~mask | word & mask
            self.pinned.difference_update(switch.key for switch in switches if switch.mask & mask)
        elif not self._accepts(points[0], register, word):
            raise _Refuse(frames.ILLEGAL_VALUE)
        elif isinstance(points[0], Action):
            for point in self.profile.points.values():
                if point.group in ("setpoints", "parameters"):
                    self.words.update({r: 0 for r in point.registers if r in self.words})
                    self._set_example(point)
        else:
            self.words[register] = word

    def _accepts(self, point: Point, register: int, word: int) -> bool:
        if isinstance(point, Clock):
            return self._clock_accepts(point, register, word)
        value = point.decode({register: word})
        if isinstance(point, Number):
            return point.allows(value, {key: self.get(key) for key in point.bounded_by})
        if isinstance(point, TimeOfDay):
            return word < _MINUTES_A_DAY
        return isinstance(value, bool) if isinstance(point, Flag) else value is True or isinstance(value, str)

    def _clock_accepts(self, clock: Clock, register: int, word: int) -> bool:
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
