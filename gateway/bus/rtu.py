"""RTU framing finds the reply in the received bytes, without I/O or a clock.

Pauses mean nothing here, because adapters make and hide them. The bytes are walked from the left: our own
echo and whole frames with a valid CRC are taken off, a frame that may still be completed is waited for, and any other
byte is dropped. So the buffer never holds more than one frame.
"""

from gateway.bus import frames
from gateway.bus.frames import ModbusRequest, Reply
from gateway.modbus_tables import MAX_ADDRESS

_TURNAROUND_BYTES = (0x00, 0xFF)
_READ_REQUEST_SIZE = 8
_FEWEST_GARBLED_BYTES = 3


class RtuFraming:
    """Separates the awaited reply from echoes, noise and the frames of others."""

    numbers_replies = False  # RTU has no transaction id.

    def __init__(self) -> None:
        self.echoes: bool | None = None  # Some adapters hand back what is sent. Reads show whether this one does.
        self.foreign_reads: list[ModbusRequest] = []  # Another master sent these requests.
        # Only the functions in use begin a frame, or more noise would pass for the start of a long one.
        self._functions = {frames.READ, frames.WRITE, frames.IDENTIFY}
        self._buffer = bytearray()
        self.expect(None)

    def encode(self, request: ModbusRequest) -> bytes:
        return request.frame

    def expect(self, request: ModbusRequest | None) -> None:
        """Awaits the reply to this request. Bytes that came before it cannot be its reply, and are dropped."""
        self._buffer.clear()
        self._request = request
        if request:
            self._functions.add(request.function)
        self._junk = 0
        self._echoed = False
        self.strays: list[bytes] = []  # These valid frames were not asked for.
        self.damaged = False  # The reply came at its full length, with a wrong CRC.

    @property
    def garbled(self) -> bool:
        return self._junk + len(self._buffer) >= _FEWEST_GARBLED_BYTES

    @property
    def reply_has_begun(self) -> bool:
        request = self._request
        return bool(request and self._buffer and request.reply_head.startswith(self._buffer[:3]))

    def feed(self, data: bytes) -> Reply | None:
        """Takes received bytes, and returns the awaited reply once it is complete."""
        buffer = self._buffer
        buffer += data
        answer = None
        while buffer:
            request = self._request
            if request and self._begins_with_echo(request):
                if len(buffer) < len(request.frame):
                    break
                del buffer[: len(request.frame)]
                self._echoed = True
                continue
            frame = self._take_frame()
            if frame is None:
                break
            if not frame:
                continue
            if request and (found := frames.answer_to(request, frame)):
                answer = found
                self._learn_echo(request)
                self._request = None
            else:
                self.strays.append(frame)
        return answer

    def _begins_with_echo(self, request: ModbusRequest) -> bool:
        if self._echoed or not request.frame.startswith(self._buffer[: len(request.frame)]):
            return False
        return self.echoes is not False or not _passes_for_its_reply(request)

    def _take_frame(self) -> bytes | None:
        """Removes and returns the reply at the buffer's start.

        Returns empty bytes if something else was dropped, and None if more bytes must come.
        """
        buffer = self._buffer
        is_address = 1 <= buffer[0] <= MAX_ADDRESS
        size = frames.reply_size(buffer, self._functions) if is_address else 0
        if 0 < size <= len(buffer):
            frame = bytes(buffer[:size])
            if frames.has_valid_crc(frame):
                del buffer[:size]
                return frame
        awaited = self.reply_has_begun
        if awaited and size > len(buffer):
            return None
        is_read = len(buffer) >= 2 and buffer[1] in self._functions and buffer[1] in frames.READ_TABLES
        if is_read and is_address:
            head = bytes(buffer[:_READ_REQUEST_SIZE])
            if len(head) == _READ_REQUEST_SIZE and head[4] == 0 and (foreign := frames.parse_request(head)):
                self.foreign_reads.append(foreign)
                del buffer[:_READ_REQUEST_SIZE]
                return b""
            self.damaged |= awaited
            if len(head) < _READ_REQUEST_SIZE:
                return None
        if size > len(buffer):
            return None
        if buffer[0] not in _TURNAROUND_BYTES:
            self._junk += 1
        del buffer[0]
        return b""

    def _learn_echo(self, request: ModbusRequest) -> None:
        # Stray bytes may have been a damaged echo, so they do not show that there is none.
        if not _passes_for_its_reply(request) and (self._echoed or not self._junk):
            self.echoes = self._echoed


def _passes_for_its_reply(request: ModbusRequest) -> bool:
    """Returns whether the request's echo looks like its reply.

    That is true of every write of one word, and by chance of a few reads of one register.
    """
    head = request.frame[: request.reply_size]
    return len(head) == request.reply_size and head.startswith(request.reply_head) and frames.has_valid_crc(head)
