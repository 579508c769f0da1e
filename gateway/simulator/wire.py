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
    time: float
    request: bytes
    reply: bytes  # as the controller sent it; empty if none did
    idle: float  # since the line was released; negative if the request came too early
    delivered: bool  # the reply went out unharmed and in time


class Wire:
    def __init__(self, controllers: Iterable[SimulatedController], timing: Timing, seed: int | None = None) -> None:
        self.controllers = list(controllers)
        self.timing = timing
        self.faults = Faults(random.Random(seed))
        self.requests = 0
        self.early = 0
        self.collisions = 0
        self.on_exchange: Callable[[SimulatedExchange], None] | None = None
        self._buffer = b""
        self._began = -math.inf
        self._last_byte = -math.inf
        self.free_at = -math.inf
        self._noise_at = -math.inf
        self._quiet_since = -math.inf  # the end of the last request or reply
        self._outgoing: list[tuple[float, int, bytes, bool]] = []  # time, order, bytes, ends a held line
        self._late: list[tuple[float, float, int]] = []  # late replies on their way: start, end, order
        self._order = itertools.count()
        self._busy_until: dict[int, float] = {}

    def controller(self, address: int) -> SimulatedController:
        return next(controller for controller in self.controllers if controller.address == address)

    @property
    def next_time(self) -> float:
        noise_at = max(self._noise_at, 0) if "noise" in self.faults.chances else math.inf
        return min(self._outgoing[0][0] if self._outgoing else math.inf, noise_at)

    def collect(self, now: float) -> bytes:
        data = b""
        while self._outgoing and self._outgoing[0][0] <= now:
            _, _, piece, releases = heapq.heappop(self._outgoing)
            data += piece
            self._quiet_since = max(self._quiet_since, now)
            if releases:
                self.free_at = now + self.timing.silence
        if "noise" in self.faults.chances and now >= self._noise_at:
            self._noise_at = now + _NOISE_BYTES * self.timing.character
            data += self.faults.rng.randbytes(_NOISE_BYTES)
        return data

    def receive(self, data: bytes, now: float) -> None:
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
        heapq.heappush(self._outgoing, (time, order := next(self._order), data, releases))
        return order

    def _meets_late_reply(self, start: float, end: float) -> bool:
        """Whether a late reply is on the line at that time. If so, it is spoilt too."""
        self._late = [late for late in self._late if late[1] > self._began]
        hit = {order for begins, ends, order in self._late if begins < end and start < ends}
        if hit:
            self.collisions += 1
            self._late = [late for late in self._late if late[2] not in hit]
            self._outgoing = [(t, n, _collide(data) if n in hit else data, r) for t, n, data, r in self._outgoing]
        return bool(hit)

    def _answer(self, request: bytes) -> None:
        idle = self._began - self.free_at
        self.requests += 1
        self.early += idle < 0
        faults = self.faults
        address = request[0]
        keeps_writes = request[1] not in frames.WRITE_TABLES or not faults.strikes("forget")
        is_spoilt = "noise" in faults.chances or self._meets_late_reply(self._began, self._last_byte)
        hearing = [c for c in self.controllers if c.address == address and c.powered and not is_spoilt]
        silence = max(0, self._began - self._quiet_since)
        self._quiet_since = self._last_byte
        hearing = [controller for controller in hearing if silence >= controller.needs_pause]
        for controller in hearing:
            controller.pass_time(self._began)
        replies = [pdu for c in hearing if (pdu := c.answer(request[1:-2], keeps_writes=keeps_writes))]
        reply = frames.add_crc(request[:1] + replies[0]) if replies else b""
        delivered = False
        if reply:
            sent = _collide(reply) if len(replies) > 1 else faults.spoil(reply)
            if request[1] == frames.READ and faults.strikes("second_master"):
                foreign = frames.add_crc(request[:2] + b"\x7f\x00" + request[4:6])
                sent = foreign + frames.add_crc(reply[:3] + bytes(b ^ 0x55 for b in reply[3:-2])) + sent
            delivered = self._schedule_reply(address, sent, hearing[0].reply_delay) and reply in sent
        if self.on_exchange:
            self.on_exchange(SimulatedExchange(self._began, request, reply, idle, delivered))

    def _schedule_reply(self, address: int, data: bytes, delay: float) -> bool:
        """Whether it comes in time."""
        if not data:
            return False
        start = self._last_byte + self.timing.silence + delay
        prompt = start
        if self.faults.strikes("late"):
            start += self.faults.late_by
        start = max(start, self._busy_until.get(address, start))  # a controller answers in order
        is_spoilt = self._meets_late_reply(start, start + len(data) * self.timing.character)
        pieces = self.faults.pieces(_collide(data) if is_spoilt else data)
        is_slow = start > self._last_byte + self.timing.silence
        time = start
        for number, (pause, piece) in enumerate(pieces, 1):
            time += pause + len(piece) * self.timing.character
            order = self._send(time, piece, releases=not is_slow and number == len(pieces))
            if is_slow:
                self._late.append((time - len(piece) * self.timing.character, time, order))
        self._busy_until[address] = time + self.timing.silence
        if not is_slow:
            self.free_at = time + self.timing.silence
        return start == prompt and not is_spoilt


def _collide(data: bytes) -> bytes:
    """Two drivers on one pair are never in step."""
    return bytes(byte & (byte >> 1 | 0x88) ^ 0x20 for byte in data)
