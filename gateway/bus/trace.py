"""The last bytes that crossed a line, for `capture`. They are packed, so that thousands of frames take little room."""

import struct
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

_HEAD = struct.Struct("=d?H")
_PIECE_SIZE = 6000  # A piece of so many bytes holds some 250 frames.
_PIECES_KEPT = 10


class Chunk(NamedTuple):
    """The bytes of one write to the port, or of one read from it."""

    time: float
    sent: bool
    data: bytes


class Trace:
    """A ring buffer of chunks, which also hands each new chunk to its followers."""

    def __init__(self) -> None:
        self.followers: list[Callable[[Chunk], None]] = []
        self._pieces = deque([bytearray()], maxlen=_PIECES_KEPT)

    def add(self, time: float, sent: bool, data: bytes) -> None:
        if len(self._pieces[-1]) > _PIECE_SIZE:
            self._pieces.append(bytearray())
        self._pieces[-1] += _HEAD.pack(time, sent, len(data)) + data
        for follower in self.followers:
            follower(Chunk(time, sent, data))

    def kept(self) -> Iterator[Chunk]:
        """Yields the chunks in the buffer, the oldest first."""
        packed = b"".join(self._pieces)
        at = 0
        while at < len(packed):
            time, sent, size = _HEAD.unpack_from(packed, at)
            at += _HEAD.size + size
            yield Chunk(time, sent, packed[at - size : at])
