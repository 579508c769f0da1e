"""The exchanges of one command: make sure who is there, write, and read back."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from gateway.bus import frames
from gateway.bus.frames import Answer, NoReply, Refusal, Registers, Request, Written
from gateway.bus.work import Steps
from gateway.device.results import Error, Refused, Result, Write
from gateway.profiles.plan import plan_reads
from gateway.profiles.point import Point
from gateway.profiles.states import Action
from gateway.profiles.times import Clock
from gateway.profiles.values import Value

if TYPE_CHECKING:
    from gateway.device.device import Device

log = logging.getLogger(__name__)

_TRIES = 3
_MOST_CONTACTS = 12


class Writer:
    def __init__(self, device: "Device", source: str, expires_at: float) -> None:
        assert device.readings
        self._device = device
        self._readings = device.readings
        self.profile = device.readings.profile
        self._source = source
        self._expires_at = expires_at
        self._open: Write | None = None  # on the line, with no outcome yet

    def check_expiry(self) -> None:
        if self._device.clock() > self._expires_at:
            raise Refused("expired", "the line was not free within 10 s, so nothing was written; send it again")

    def cut_off(self) -> Result | None:
        write = self._close("not_confirmed")
        message = "the controller went away before the write was confirmed; it may or may not hold the value"
        return Result(write.point.key, error="not_confirmed", message=message) if write else None

    def refresh(self, points: Sequence[Point]) -> Steps[dict[int, int]]:
        """Read some points now. Gives their words, but for those that the controller refuses."""
        rates = {register: frozenset({point.rate}) for point in points for register in point.registers}
        words: dict[int, int] = {}
        for block in plan_reads(rates, self.profile.header.block_limit):
            request = frames.read(self._device.address, block.start, block.length)
            for _ in range(_TRIES):
                yield from self._make_sure()
                answer = yield from self._ask(request)
                if not isinstance(answer, NoReply):
                    break
            else:
                raise Refused("offline", f"{self._device.name} does not answer; nothing was written")
            if isinstance(answer, Registers):
                words.update(zip(block.registers, answer.words, strict=True))
        return words

    def set(self, point: Point, value: Value) -> Steps[Value]:
        # Parameters live in EEPROM, so a value that may stand already is read, not written.
        must_write = point.always_write or isinstance(point, Action)
        held = self._device.values.get(point.key, value)
        if not must_write and held == value and (yield from self._read(point)) == value:
            return value
        try:
            yield from self._write(point, value)
        except Refused as refused:
            if self._open and refused.error != "rejected":
                refused = self._unconfirmed(point, refused)
            self._close(refused.error)
            raise refused from None
        self._close(None)
        return value

    def _write(self, point: Point, value: Value) -> Steps[None]:
        for _ in range(_TRIES):
            answer = yield from self._send(point, value)
            if isinstance(point, Action):  # never repeated, and there is nothing to read back
                self._read_all_again()
                if isinstance(answer, Written):
                    return
                break
            held = yield from self._read(point)
            if held != value and isinstance(answer, Written):
                held = yield from self._read(point)  # it may take a moment
            # A value that always stood there proves nothing of a write that must arrive.
            if held == value and (isinstance(answer, Written) or not point.always_write):
                return
            if isinstance(answer, Written):
                message = f"the controller answered the write, but holds {point.label(held)} for {point.key}"
                raise Refused("not_confirmed", message)
            if isinstance(answer, Refusal):
                break
        if isinstance(answer, Refusal):
            self._read_all_again()
            raise Refused("rejected", self._rejection(point, value, answer))
        raise Refused("offline", "no reply")

    def _send(self, point: Point, value: Value) -> Steps[Answer]:
        answer: Answer = NoReply()
        for register, word in point.encode(value):
            yield None
            yield from self._make_sure()
            if not self._open:
                self.check_expiry()
                self._open = Write(point, self._device.values.get(point.key), value, self._source, None)
                self._expires_at = math.inf  # a command that has begun is seen through
            answer = yield from self._ask(frames.write(self._device.address, register, word))
            if not isinstance(answer, Written):
                break
        return answer

    def _read(self, point: Point) -> Steps[Value]:
        words = yield from self.refresh([point])
        return point.decode(words) if all(register in words for register in point.registers) else None

    def _make_sure(self) -> Steps[None]:
        for _ in range(_MOST_CONTACTS):
            request = self._device.presence.request_before_write
            if request is None:
                return
            answer = yield request
            self._device.presence.heard(request, answer)
            yield None
        raise Refused("offline", f"{self._device.name} does not answer; nothing was written")

    def _ask(self, request: Request) -> Steps[Answer]:
        answer = yield request
        self._device.heard(request, answer)
        if self._device.readings is not self._readings:
            yield None  # it went offline, which has stopped this job for good
        return answer

    def _read_all_again(self) -> None:
        if self._device.poller:
            self._device.poller.hurry(self.profile.needed)

    def _unconfirmed(self, point: Point, refused: Refused) -> Refused:
        if refused.error == "not_confirmed":
            return refused
        return Refused("not_confirmed", f"no reply confirmed the write; {point.key} may or may not hold the value")

    def _rejection(self, point: Point, value: Value, refusal: Refusal) -> str:
        text = f"the controller refused {point.label(value)} for {point.key} (exception {refusal.code:02})"
        if isinstance(point, Clock) and point.set_while:
            return f"{text}; it can be set only while {point.set_while} is on"
        return f"{text}; a limit may have been changed at the keypad" if point.bounded_by else text

    def _close(self, error: Error | None) -> Write | None:
        if self._open is None:
            return None
        write, self._open = replace(self._open, error=error), None
        log.log(logging.WARNING if error else logging.INFO, "%s: wrote %s", self._device.name, write)
        for observer in self._device.observers:
            observer.wrote(self._device, write)
        return write
