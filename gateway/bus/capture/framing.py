"""Joins the pieces that a port delivers into frames, and frames into exchanges. No byte is lost or changed."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

from gateway.bus import frames, tcp
from gateway.bus.frames import ModbusRequest
from gateway.bus.timing import LONGEST_GAP_IN_FRAME
from gateway.bus.trace import Chunk

_FUNCTIONS = {*frames.READ_TABLES, *frames.WRITE_TABLES, frames.IDENTIFY}
_MOST_HELD = 4096  # Endless noise is cut into pieces of about so many bytes.


class Framer:
    """Cuts chunks into frames, since an adapter splits and joins them as it likes. Invalid bytes pass unchanged."""

    def __init__(self, is_tcp: bool) -> None:
        self._size = _tcp_size if is_tcp else _rtu_size
        self._held: list[Chunk] = []

    def add(self, chunk: Chunk) -> list[Chunk]:
        """Takes a chunk, and returns the frames that are complete."""
        if chunk.sent:
            return [*self.flush(), chunk]
        is_later = self._held and chunk.time - self._held[-1].time > LONGEST_GAP_IN_FRAME
        is_full = sum(len(held.data) for held in self._held) > _MOST_HELD
        done = self.flush() if is_later or is_full else []
        self._held.append(chunk)
        return done

    def flush(self) -> list[Chunk]:
        """Returns the held bytes as frames, each with the time at which its last byte came."""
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
    if len(data) < 4:
        return 0
    for size in (frames.reply_size(data, _FUNCTIONS), frames.request_size(data)):
        if 0 < size <= len(data) and frames.has_valid_crc(data[:size]):
            return size
    return 0


def _tcp_size(data: bytes) -> int:
    frame = as_rtu(data)
    return len(frame) + 4 if frame else 0


def as_rtu(message: bytes) -> bytes | None:
    """Returns the Modbus TCP message that these bytes begin with, as an RTU frame."""
    try:
        found = tcp.take_frame(bytearray(message))
    except ValueError:
        return None
    return found[1] if found else None


class CapturedExchange(NamedTuple):
    """A request, and the frames that came until the next request."""

    time: float
    request: ModbusRequest | None  # The frames before the first request have None.
    received: list[Chunk]  # These frames are in RTU form.

    @property
    def reply(self) -> Chunk | None:
        """Returns the last frame that answers the request. The echo of a write looks the same, but comes first."""
        if not self.request:
            return None
        for chunk in reversed(self.received):
            if frames.whole_answer_to(self.request, chunk.data):
                return chunk
        return None


class Pairer:
    """Groups frames into exchanges."""

    def __init__(self, is_tcp: bool) -> None:
        self._is_tcp = is_tcp
        self._open = CapturedExchange(0, None, [])

    def add(self, all_frames: Iterable[Chunk]) -> Iterator[CapturedExchange]:
        """Takes frames, and yields each exchange when the next one begins."""
        for frame in all_frames:
            data = frame.data
            if self._is_tcp:
                data = as_rtu(data) or data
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
