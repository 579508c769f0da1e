"""A line that answers as the controllers of a capture did, without I/O.

Each request gets the replies that it got in the capture, one after the other, and then the last of them for good.
"""

from collections import deque
from typing import NamedTuple

from gateway.bus import frames
from gateway.bus.capture.framing import CapturedExchange, Pairer
from gateway.bus.capture.pcapng import CapturedLine
from gateway.bus.frames import ModbusRequest, Registers
from gateway.bus.timing import Timing
from gateway.simulator.wire import Wire

_NOT_IN_THE_CAPTURE = 4  # This is the exception "device failure".
_LONGEST_DELAY = 30.0


class _CapturedReply(NamedTuple):
    data: bytes  # The data is all that came, damaged or not.
    delay: float = 0
    is_valid: bool = True


class ReplayWire(Wire):
    """A wire without controllers, which looks up each reply in a capture."""

    def __init__(self, line: CapturedLine) -> None:
        settings = line.settings
        super().__init__((), Timing.of(settings.baud, settings.parity, stop_bits=settings.stop_bits))
        self._replies: dict[bytes, deque[_CapturedReply]] = {}
        self._words: dict[int, dict[int, int]] = {}  # Each address has the last word that each of its registers held.
        self._answered_last: dict[int, bool] = {}
        pairer = Pairer(settings.is_tcp)
        exchanges = list(pairer.add(line.frames))
        if pairer.is_answered:  # An unanswered last exchange may have been cut short by the end of the capture.
            exchanges += pairer.flush()
        for exchange in exchanges:
            if exchange.request:
                self._record(exchange.request, exchange)
        for request_frame, replies in self._replies.items():
            # A reply that happened to be lost the last time must not stay lost for good.
            if not replies[-1].is_valid and self._answered_last[request_frame[0]]:
                valid = [captured for captured in replies if captured.is_valid]
                replies.extend(valid[-1:])

    @property
    def addresses(self) -> list[int]:
        """Returns the addresses that answered in the capture."""
        return sorted(self._words)

    def _record(self, request: ModbusRequest, exchange: CapturedExchange) -> None:
        reply = exchange.reply
        received = exchange.received
        if received and received[0].data == request.frame and received[0] is not reply:
            received = received[1:]
            self.faults.chances["echo"] = 1
        data = b"".join(frame.data for frame in received)
        delay = 0.0
        if received:
            on_the_wire = (len(request.frame) + len(data)) * self.timing.character + self.timing.silence
            delay = min(max(0, received[-1].time - exchange.time - on_the_wire), _LONGEST_DELAY)
        is_valid = reply is not None
        self._replies.setdefault(request.frame, deque()).append(_CapturedReply(data, delay, is_valid))
        self._answered_last[request.address] = is_valid
        if reply:
            answer = frames.whole_answer_to(request, reply.data)
            words = self._words.setdefault(request.address, {})
            if isinstance(answer, Registers):
                words.update(enumerate(answer.words, request.register))

    def _answer(self, request: bytes) -> None:
        self.requests += 1
        if replies := self._replies.get(request):
            captured = replies.popleft() if len(replies) > 1 else replies[0]
            self._schedule_reply(request[0], captured.data, captured.delay)
        elif request[0] in self._words:
            self._schedule_reply(request[0], frames.add_crc(request[:1] + self._synthesize_reply(request)), 0)

    def _synthesize_reply(self, frame: bytes) -> bytes:
        """Answers a request that the capture lacks. A read is put together from the captured words."""
        request = frames.parse_request(frame)
        known = self._words[frame[0]]
        registers = range(request.register, request.register + request.count) if request else range(0)
        if 0 < len(registers) <= 125 and known.keys() >= set(registers):
            return frames.read_reply(frame[1], [known[register] for register in registers])
        return bytes((frame[1] | frames.EXCEPTION, frames.ILLEGAL_ADDRESS if registers else _NOT_IN_THE_CAPTURE))
