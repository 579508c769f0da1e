"""A line that answers as the controllers of a capture did. No I/O.

Each request gets the replies that it got in the capture, one after the other, and then the last of them for good.
"""

from collections import deque
from typing import NamedTuple

from gateway.bus import frames
from gateway.bus.capture.framing import Pairer
from gateway.bus.capture.pcapng import CapturedLine
from gateway.bus.frames import ModbusRequest, Registers
from gateway.bus.timing import Timing
from gateway.simulator.wire import Wire

_NOT_IN_THE_CAPTURE = 4  # exception "device failure"
_LONGEST_DELAY = 30.0


class _Outcome(NamedTuple):
    data: bytes  # all that came, damaged or not
    delay: float = 0
    is_sound: bool = True


class ReplayWire(Wire):
    def __init__(self, line: CapturedLine) -> None:
        settings = line.settings
        super().__init__((), Timing.of(settings.baud, settings.parity, stop_bits=settings.stop_bits))
        self._outcomes: dict[bytes, deque[_Outcome]] = {}
        self._words: dict[int, dict[int, int]] = {}  # by address: the last that each register held
        self._is_there_at_the_end: dict[int, bool] = {}
        pairer = Pairer(settings.is_tcp)
        exchanges = list(pairer.add(line.frames))
        for exchange in exchanges + list(pairer.flush() if pairer.is_answered else ()):  # the last may be cut short
            if request := exchange.request:
                received = exchange.received
                if received and received[0].data == request.frame and received[0] is not exchange.reply:
                    received = received[1:]
                    self.faults.chances["echo"] = 1
                data = b"".join(frame.data for frame in received)
                on_the_wire = (len(request.frame) + len(data)) * self.timing.character + self.timing.silence
                delay = min(max(0, received[-1].time - exchange.time - on_the_wire), _LONGEST_DELAY) if received else 0
                self._take(request, _Outcome(data, delay, bool(exchange.reply)), exchange.reply and exchange.reply.data)
        for request_frame, outcomes in self._outcomes.items():
            # A reply that happened to be lost the last time must not stay lost for good.
            if not outcomes[-1].is_sound and self._is_there_at_the_end[request_frame[0]]:
                outcomes.extend([outcome for outcome in outcomes if outcome.is_sound][-1:])

    @property
    def addresses(self) -> list[int]:
        """Those that answered."""
        return sorted(self._words)

    def _take(self, request: ModbusRequest, outcome: _Outcome, reply: bytes | None) -> None:
        self._outcomes.setdefault(request.frame, deque()).append(outcome)
        self._is_there_at_the_end[request.address] = outcome.is_sound
        if reply:
            answer = frames.whole_answer_to(request, reply)
            words = self._words.setdefault(request.address, {})
            words |= enumerate(answer.words, request.register) if isinstance(answer, Registers) else ()

    def _answer(self, request: bytes) -> None:
        self.requests += 1
        if outcomes := self._outcomes.get(request):
            outcome = outcomes.popleft() if len(outcomes) > 1 else outcomes[0]
            self._schedule_reply(request[0], outcome.data, outcome.delay)
        elif request[0] in self._words:
            self._schedule_reply(request[0], frames.add_crc(request[:1] + self._improvise(request)), 0)

    def _improvise(self, frame: bytes) -> bytes:
        """For a request that the capture lacks. A read is put together from the words that it has."""
        request = frames.parse_request(frame)
        known = self._words[frame[0]]
        registers = range(request.register, request.register + request.count) if request else range(0)
        if 0 < len(registers) <= 125 and known.keys() >= set(registers):
            return frames.read_reply(frame[1], [known[register] for register in registers])
        return bytes((frame[1] | frames.EXCEPTION, frames.ILLEGAL_ADDRESS if registers else _NOT_IN_THE_CAPTURE))
