"""From the pieces that a port delivers to frames, and from frames to exchanges. No byte is lost or changed."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

from gateway.bus import frames, tcp
from gateway.bus.frames import ModbusRequest
from gateway.bus.timing import LONGEST_GAP_IN_FRAME
from gateway.bus.trace import Chunk

_FUNCTIONS = {*frames.READ_TABLES, *frames.WRITE_TABLES, frames.IDENTIFY}
_MOST_HELD = 4096  # bytes; endless noise is cut into pieces


class Framer:
    """An adapter splits and joins frames as it likes. What is no sound frame comes out as it came in."""

    def __init__(self, is_tcp: bool) -> None:
        self._size = _tcp_size if is_tcp else _rtu_size
        self._held: list[Chunk] = []

    def add(self, chunk: Chunk) -> list[Chunk]:
        is_later = self._held and chunk.time - self._held[-1].time > LONGEST_GAP_IN_FRAME
        done = self.flush() if chunk.sent or is_later or sum(len(c.data) for c in self._held) > _MOST_HELD else []
        (done if chunk.sent else self._held).append(chunk)
        return done

    def flush(self) -> list[Chunk]:
        """Each frame has the time at which its last byte came."""
        data = b"".join(chunk.data for chunk in self._held)
        times = [c.time for c in self._held for _ in c.data]
        self._held = []
        cuts = {0, len(data)}
        at = 0
        while at < len(data):
            if size := self._size(data[at : at + 2 * frames.MAX_FRAME]):
                cuts |= {at, at + size}
            at += size or 1
        return [Chunk(times[end - 1], False, data[start:end]) for start, end in pairwise(sorted(cuts))]


def _rtu_size(data: bytes) -> int:
    sizes = (frames.reply_size(data, _FUNCTIONS), frames.request_size(data)) if len(data) >= 4 else ()
    return next((size for size in sizes if 0 < size <= len(data) and frames.has_valid_crc(data[:size])), 0)


def _tcp_size(data: bytes) -> int:
    return len(frame) + 4 if (frame := as_rtu(data)) else 0


def as_rtu(message: bytes) -> bytes | None:
    """The content of the Modbus TCP message that these bytes begin with."""
    try:
        found = tcp.take_frame(bytearray(message))
    except ValueError:
        return None
    return found[1] if found else None


class CapturedExchange(NamedTuple):
    time: float
    request: ModbusRequest | None  # None for what came before the first request
    received: list[Chunk]  # until the next request, in RTU form

    @property
    def reply(self) -> Chunk | None:
        """An echo of a write looks like its reply, and comes first."""
        request = self.request
        return next((c for c in self.received[::-1] if request and frames.whole_answer_to(request, c.data)), None)


class Pairer:
    def __init__(self, is_tcp: bool) -> None:
        self._is_tcp = is_tcp
        self._open = CapturedExchange(0, None, [])

    def add(self, all_frames: Iterable[Chunk]) -> Iterator[CapturedExchange]:
        """An exchange ends when the next begins."""
        for frame in all_frames:
            data = (self._is_tcp and as_rtu(frame.data)) or frame.data
            if frame.sent:
                yield from self.flush()
                self._open = CapturedExchange(frame.time, frames.parse_request(data), [])
            else:
                self._open.received.append(frame._replace(data=data))

    @property
    def is_answered(self) -> bool:
        return self._open.reply is not None

    def flush(self) -> Iterator[CapturedExchange]:
        done = self._open
        self._open = CapturedExchange(0, None, [])
        if done.request or done.received:
            yield done
