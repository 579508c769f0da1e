"""Modbus TCP framing finds the reply by the request's transaction id, without I/O or a clock."""

from gateway.bus import frames
from gateway.bus.frames import ModbusRequest, Reply

_HEADER = 6  # The header holds the transaction id, the protocol id and the length.
_LONGEST_BODY = 254


def take_frame(buffer: bytearray) -> tuple[int, bytes] | None:
    """Takes the first message off the buffer: its transaction id, and its content as an RTU frame.

    Returns None if more bytes must come. Raises ValueError if the bytes are not Modbus TCP.
    """
    length = int.from_bytes(buffer[4:_HEADER])
    if any(buffer[2:4]) or (len(buffer) >= _HEADER and not 2 <= length <= _LONGEST_BODY):
        raise ValueError("not Modbus TCP")
    if len(buffer) < _HEADER + max(length, 1):
        return None
    transaction = int.from_bytes(buffer[:2])
    frame = frames.add_crc(bytes(buffer[_HEADER : _HEADER + length]))
    del buffer[: _HEADER + length]
    return transaction, frame


class TcpFraming:
    """The counterpart of `RtuFraming` for Modbus TCP, with the same interface."""

    numbers_replies = True  # Each reply carries the transaction id of its request.
    echoes = False
    damaged = False

    def __init__(self) -> None:
        self.strays: list[bytes] = []
        self.foreign_reads: list[ModbusRequest] = []
        self.garbled = False
        self._buffer = bytearray()
        self._request: ModbusRequest | None = None
        self._transaction = 0

    @property
    def reply_has_begun(self) -> bool:
        return bool(self._buffer)

    def encode(self, request: ModbusRequest) -> bytes:
        self._transaction = self._transaction % 0xFFFF + 1
        return frames.to_tcp(request.frame, self._transaction)

    def expect(self, request: ModbusRequest | None) -> None:
        if request is None:  # Half a message that timed out would spoil all that follow.
            self._buffer.clear()
        self._request = request
        self.garbled = False

    def feed(self, data: bytes) -> Reply | None:
        self._buffer += data
        answer = None
        try:
            while found := take_frame(self._buffer):
                transaction, frame = found
                request = self._request if transaction == self._transaction else None
                if request and (answer := frames.whole_answer_to(request, frame)):
                    self._request = None
                else:
                    self.strays.append(frame)
        except ValueError:
            self._buffer.clear()
            self.garbled = True
        return answer
