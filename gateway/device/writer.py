"""The exchanges of one command: confirm which controller is there, write, and read back. It does no I/O."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from operator import attrgetter

from gateway.bus import frames
from gateway.bus.frames import Answer, ExceptionReply, ModbusRequest, NoReply, Registers, WriteReply
from gateway.bus.sequence import Steps, Wait
from gateway.device.period import OnlinePeriod
from gateway.device.results import CommandRefused, CommandResult, Error, Origin, Write
from gateway.profiles.plan import plan_points
from gateway.profiles.point import Point
from gateway.profiles.states import Action, Bit
from gateway.profiles.times import ClockPoint
from gateway.profiles.values import Value

EXPIRES_AFTER = 10.0
_TRIES = 3
_MOST_CONTACTS = 12
# A controller that is busy, or slow to store a write, is given this long, with this pause between two tries.
_TIMEOUT = 2.0
_PAUSE = 0.1
# Zeros that are doubted are read again, until they have lasted for longer than a start takes.
_DOUBTED_TRIES = 10
_DOUBTED_PAUSE = 0.5
_STILL_WORKING = ExceptionReply(5)


class Writer:
    """Carries out one command. Its generators yield requests to the line, and are sent the answers."""

    def __init__(self, name: str, period: OnlinePeriod, origin: Origin, on_write: Callable[[Write], None]) -> None:
        self._name = name
        self._period = period
        self._origin = origin
        self._on_write = on_write
        self._clock = period.contact.clock
        self._address = period.contact.place.address
        self.readings = period.readings
        self._profile = period.readings.profile
        self._expires_at = self._clock() + EXPIRES_AFTER
        self.open: Write | None = None  # This write is on the line, and has no outcome yet.

    def check_expiry(self) -> None:
        """Raises CommandRefused if the command has waited too long to begin."""
        if self._clock() > self._expires_at:
            raise CommandRefused("expired", "the line was not free within 10 s, so nothing was written; send it again")

    def cut_off(self) -> CommandResult | None:
        """Ends the open write as unconfirmed, and returns its result. Returns None if no write is open."""
        write = self._close("not_confirmed")
        message = "the controller went away before the write was confirmed; it may or may not hold the value"
        return CommandResult(write.point.key, error="not_confirmed", message=message) if write else None

    def refresh(self, points: Iterable[Point]) -> Steps[dict[int, int]]:
        """Reads some points at once, and returns their words, except those that the controller refuses."""
        words: dict[int, int] = {}
        for block in plan_points(self._profile, points, self._period.plan.limit):
            answer = yield from self._read_block(frames.read(self._address, block.start, block.length))
            if isinstance(answer, Registers):
                words.update(zip(block.registers, answer.words, strict=True))
        return words

    def confirm_started(self) -> Steps[None]:
        """Refuses a controller that is starting. Only a longer read shows that, since a single zero may be real."""
        held = self.readings.registers.words
        poller = self._period.poller
        blocks = [*poller.healthy_blocks("measurements"), *poller.healthy_blocks("settings")]
        telling = [block for block in blocks if block.length > 1 and any(map(held.get, block.registers))]
        if block := min(telling, key=attrgetter("length"), default=None):
            answer = yield from self._read_block(frames.read(self._address, block.start, block.length))
            if isinstance(answer, Registers) and not any(answer.words):
                raise CommandRefused("offline", f"{self._name} seems to be starting; nothing was written")

    def _read_block(self, request: ModbusRequest) -> Steps[Registers | ExceptionReply]:
        """Reads until the readings take the reply, so that what a command confirms is also what is shown."""
        silences = 0
        for _ in range(_DOUBTED_TRIES):
            answer = yield from self._ask(request)
            if isinstance(answer, ExceptionReply):
                return answer
            if isinstance(answer, Registers):
                if self._period.believes(request.register, answer.words, self._clock()):
                    self._period.take(request.register, answer.words, self._clock())
                    return answer
                yield Wait(_DOUBTED_PAUSE)
            else:
                silences += 1
                if silences == _TRIES:
                    break
        raise self._offline_refusal()

    def set(self, point: Point, value: Value) -> Steps[Value]:
        """Makes the controller hold a value, and returns that value. Raises CommandRefused if it is not confirmed."""
        # Writes wear out the EEPROM, so a value that the controller may hold already is first read.
        must_write = point.always_write or isinstance(point, Action)
        held = self.readings.values.get(point.key, value)
        if not must_write and held == value:
            held = yield from self.read(point)
            if held == value:
                return value
        try:
            yield from self._write(point, value)
        except CommandRefused as refused:
            if self.open and refused.error not in ("rejected", "not_confirmed"):
                message = f"no reply confirmed the write; {point.key} may or may not hold the value"
                refused = CommandRefused("not_confirmed", message)
            self._close(refused.error)
            raise refused from None
        self._close(None)
        return value

    def _write(self, point: Point, value: Value) -> Steps[None]:
        """Writes a value and reads it back, with a few tries if the write goes unanswered."""
        for _ in range(_TRIES):
            answer = yield from self._send(point, value)
            was_taken = isinstance(answer, WriteReply) or answer == _STILL_WORKING
            was_refused = isinstance(answer, ExceptionReply) and not was_taken
            if isinstance(point, Action):  # An action is never repeated, and there is nothing to read back.
                if was_taken:
                    return
                break
            held = yield from self._read_back(point, value, 0 if was_refused else _TIMEOUT)
            # Reading back an unchanged value cannot show that the write arrived.
            if held == value and (was_taken or not point.always_write):
                return
            if was_taken:
                message = f"the controller answered the write, but holds {point.label(held)} for {point.key}"
                raise CommandRefused("not_confirmed", message)
            if was_refused:
                break
        if isinstance(answer, ExceptionReply):
            raise CommandRefused("rejected", _rejection(point, value, answer))
        raise self._offline_refusal()

    def _send(self, point: Point, value: Value) -> Steps[Answer]:
        """Sends the requests that write a value, and returns the last answer."""

        def begin() -> None:
            if not self.open:
                self.check_expiry()
                self.open = Write(point, self.readings.values.get(point.key), value, self._origin, None)
                self._expires_at = math.inf  # A command that has begun does not expire.

        answer: Answer = NoReply()
        for register, words in point.writes(value):
            request = frames.write(self._address, register, *words, multiple=self._profile.header.write_multiple)
            answer = yield from self._ask(request, begin)
            if not isinstance(answer, WriteReply):
                return answer
        held = self.readings.registers.words
        mask = point.mask if isinstance(point, Bit) else 0xFFFF
        after = {register: (held.get(register, 0) & ~mask) | (word & mask) for register, word in point.encode(value)}
        self._period.zeros.note_write(after, self._clock())
        return answer

    def read(self, point: Point) -> Steps[Value]:
        """Reads one point afresh. Returns None if the controller refuses that, or has no reading."""
        words = yield from self.refresh([point])
        return point.decode(words) if all(register in words for register in point.registers) else None

    def _read_back(self, point: Point, value: Value, timeout: float) -> Steps[Value]:
        """Reads a point until it holds the value or the timeout has passed, and returns what it holds."""
        give_up_at = self._clock() + timeout
        while True:
            held = yield from self.read(point)
            if held == value or self._clock() >= give_up_at:
                return held
            yield Wait(_PAUSE)

    def _ask(self, request: ModbusRequest, just_before: Callable[[], None] = lambda: None) -> Steps[Answer]:
        """Sends a request, and repeats it while the controller is busy, since it has then not acted on it."""
        give_up_at = self._clock() + _TIMEOUT
        while True:
            yield from self._confirm_identity()
            just_before()
            answer = yield request
            if answer != ExceptionReply(frames.BUSY) or self._clock() > give_up_at:
                return answer
            yield Wait(_PAUSE)

    def _confirm_identity(self) -> Steps[None]:
        """Waits until the line is free, and it is certain which controller would get the next request."""
        for _ in range(_MOST_CONTACTS):
            yield Wait()
            request = self._period.contact.request_before_write()
            if request is None:
                return
            answer = yield request
            if isinstance(answer, ExceptionReply):
                yield Wait(_TIMEOUT / 4)
        raise self._offline_refusal()

    def _offline_refusal(self) -> CommandRefused:
        return CommandRefused("offline", f"{self._name} does not answer; nothing was written")

    def _close(self, error: Error | None) -> Write | None:
        """Ends the open write with this outcome, reports it, and returns it."""
        if self.open is None:
            return None
        write = replace(self.open, error=error)
        self.open = None
        self._on_write(write)
        return write


def _rejection(point: Point, value: Value, refusal: ExceptionReply) -> str:
    text = f"the controller refused {point.label(value)} for {point.key} ({refusal})"
    if isinstance(point, ClockPoint) and point.set_while:
        return f"{text}; it can be set only while {point.set_while} is on"
    is_about_value = refusal.code == frames.ILLEGAL_VALUE and point.bounded_by
    return f"{text}; a limit may have been changed at the keypad" if is_about_value else text
