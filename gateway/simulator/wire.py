"""A simulated RS485 line, without I/O: hand it the master's bytes and the time, and collect what is due.

A reply is handed over when its last byte would have arrived, as a USB adapter does.
"""

import heapq
import itertools
import math
import random
from collections.abc import Callable, Iterable
from typing import NamedTuple

from gateway.bus import frames
from gateway.bus.timing import Timing
from gateway.simulator.controller import SimulatedController
from gateway.simulator.faults import Faults

_NOISE_BYTES = 8


class SimulatedExchange(NamedTuple):
    """One request that the wire carried, and its reply."""

    time: float
    request: bytes
    reply: bytes  # The reply is as the controller sent it, and empty if none did.
    idle: float  # The line was free for so long before the request. An early request has a negative time.
    delivered: bool  # The reply went out unharmed and in time.


class _OutgoingPiece(NamedTuple):
    time: float
    order: int  # The serial number identifies the piece, and keeps pieces of the same time in order.
    data: bytes
    releases_line: bool


class _LatePiece(NamedTuple):
    """The time that a piece of a late reply occupies the line."""

    start: float
    end: float
    order: int


class Wire:
    """Carries requests to the controllers and their replies back, with real timing, faults and collisions."""

    def __init__(self, controllers: Iterable[SimulatedController], timing: Timing, seed: int | None = None) -> None:
        self.controllers = list(controllers)
        self.timing = timing
        self.faults = Faults(random.Random(seed))
        self.requests = 0
        self.early = 0  # So many requests came before the line was free.
        self.collisions = 0
        self.on_exchange: Callable[[SimulatedExchange], None] | None = None
        self._buffer = b""
        self._began = -math.inf
        self._last_byte = -math.inf
        self.free_at = -math.inf
        self._noise_at = -math.inf
        self._quiet_since = -math.inf  # The last request or reply ended at this time.
        self._outgoing: list[_OutgoingPiece] = []  # The list is a heap.
        self._late: list[_LatePiece] = []
        self._order = itertools.count()
        self._busy_until: dict[int, float] = {}

    def controller(self, address: int) -> SimulatedController:
        return next(controller for controller in self.controllers if controller.address == address)

    @property
    def next_time(self) -> float:
        noise_at = max(self._noise_at, 0) if "noise" in self.faults.chances else math.inf
        return min(self._outgoing[0].time if self._outgoing else math.inf, noise_at)

    def collect(self, now: float) -> bytes:
        """Returns the bytes that have reached the master by this time."""
        data = b""
        while self._outgoing and self._outgoing[0].time <= now:
            piece = heapq.heappop(self._outgoing)
            data += piece.data
            self._quiet_since = max(self._quiet_since, now)
            if piece.releases_line:
                self.free_at = now + self.timing.silence
        if "noise" in self.faults.chances and now >= self._noise_at:
            self._noise_at = now + _NOISE_BYTES * self.timing.character
            data += self.faults.rng.randbytes(_NOISE_BYTES)
        return data

    def receive(self, data: bytes, now: float) -> None:
        """Takes bytes from the master, and schedules the reply once they complete a request."""
        if not self._buffer or now > self._last_byte + self.timing.silence:
            self._buffer = b""
            self._began = now
        self._buffer = (self._buffer + data)[: frames.MAX_FRAME]
        self._last_byte = max(now, self._began + len(self._buffer) * self.timing.character)
        if self.faults.strikes("echo"):
            self._send(self._last_byte, data)
        frame = self._buffer
        if frames.has_valid_crc(frame) and len(frame) >= frames.request_size(frame):
            self._buffer = b""
            self._answer(frame)

    def _send(self, time: float, data: bytes, *, releases: bool = False) -> int:
        order = next(self._order)
        heapq.heappush(self._outgoing, _OutgoingPiece(time, order, data, releases))
        return order

    def _collides_with_late_reply(self, start: float, end: float) -> bool:
        """Returns whether a late reply is on the line at that time, and garbles that reply if so."""
        self._late = [late for late in self._late if late.end > self._began]
        hit = {late.order for late in self._late if late.start < end and start < late.end}
        if hit:
            self.collisions += 1
            self._late = [late for late in self._late if late.order not in hit]
            for index, piece in enumerate(self._outgoing):
                if piece.order in hit:
                    self._outgoing[index] = piece._replace(data=_collide(piece.data))
        return bool(hit)

    def _answer(self, request: bytes) -> None:
        idle = self._began - self.free_at
        self.requests += 1
        if idle < 0:
            self.early += 1
        faults = self.faults
        address = request[0]
        keeps_writes = request[1] not in frames.WRITE_TABLES or not faults.strikes("forget")
        is_spoilt = "noise" in faults.chances or self._collides_with_late_reply(self._began, self._last_byte)
        listeners = [c for c in self.controllers if c.address == address and c.powered and not is_spoilt]
        silence = max(0, self._began - self._quiet_since)
        self._quiet_since = self._last_byte
        listeners = [controller for controller in listeners if silence >= controller.needs_pause]
        for controller in listeners:
            controller.pass_time(self._began)
        replies = [pdu for c in listeners if (pdu := c.answer(request[1:-2], keeps_writes=keeps_writes))]
        reply = frames.add_crc(request[:1] + replies[0]) if replies else b""
        delivered = False
        if reply:
            sent = _collide(reply) if len(replies) > 1 else faults.spoil(reply)
            if request[1] == frames.READ and faults.strikes("second_master"):
                foreign_request = frames.add_crc(request[:2] + b"\x7f\x00" + request[4:6])
                foreign_reply = frames.add_crc(reply[:3] + bytes(byte ^ 0x55 for byte in reply[3:-2]))
                sent = foreign_request + foreign_reply + sent
            delivered = self._schedule_reply(address, sent, listeners[0].reply_delay) and reply in sent
        if self.on_exchange:
            self.on_exchange(SimulatedExchange(self._began, request, reply, idle, delivered))

    def _schedule_reply(self, address: int, data: bytes, delay: float) -> bool:
        """Queues a reply, and returns whether it will arrive in time and without a collision."""
        if not data:
            return False
        start = self._last_byte + self.timing.silence + delay
        prompt = start
        if self.faults.strikes("late"):
            start += self.faults.late_by
        start = max(start, self._busy_until.get(address, start))  # A controller answers in order.
        is_spoilt = self._collides_with_late_reply(start, start + len(data) * self.timing.character)
        pieces = self.faults.pieces(_collide(data) if is_spoilt else data)
        is_slow = start > self._last_byte + self.timing.silence
        time = start
        for number, (pause, piece) in enumerate(pieces, 1):
            time += pause + len(piece) * self.timing.character
            order = self._send(time, piece, releases=not is_slow and number == len(pieces))
            if is_slow:
                self._late.append(_LatePiece(time - len(piece) * self.timing.character, time, order))
        self._busy_until[address] = time + self.timing.silence
        if not is_slow:
            self.free_at = time + self.timing.silence
        return start == prompt and not is_spoilt


def _collide(data: bytes) -> bytes:
    """Garbles the bytes, as two drivers on one pair do: they are never in step."""
    return bytes(byte & (byte >> 1 | 0x88) ^ 0x20 for byte in data)
