"""Replies that were asked for and have not come.

RTU has no transaction id, so the late reply to a read looks like the reply to any other read of that length
from that address. While n such replies are outstanding, a value is believed only after n + 1 equal replies in a
row: one of them must be fresh. That holds in whatever order the replies come. A read that need not be fresh
leaves out of n the replies that are known to be of its own registers, unless they could undo a change.
"""

import math
from dataclasses import dataclass

from gateway.bus.frames import ModbusRequest

# No controller queues more requests than this.
_MOST_ALIKE = 8


@dataclass(slots=True)
class _Reply:
    head: bytes  # address, function and length: all that tells it from another
    register: int | None  # where its read began, while that is certain
    since: float
    until: float = math.inf
    is_outdated: bool = False  # a change was believed after it was asked for


class Outstanding:
    def __init__(self, grace: float) -> None:
        """A reply counts as lost `grace` seconds after its address answers again, and never while it is silent."""
        self._grace = grace
        self._by_address: dict[int, list[_Reply]] = {}

    def _alike(self, head: bytes) -> list[_Reply]:
        return [reply for reply in self._by_address.get(head[0], ()) if reply.head == head]

    def add(self, request: ModbusRequest, now: float, *, is_ours: bool = False) -> None:
        replies = self._by_address.setdefault(request.address, [])
        if len(alike := self._alike(request.reply_head)) >= _MOST_ALIKE:
            replies.remove(alike[0])
        replies.append(_Reply(request.reply_head, request.register if is_ours else None, now))

    def renew(self, request: ModbusRequest, now: float) -> None:
        """Replies disagreed: a late one was taken, so the fresh one may be on its way in its place."""
        for reply in self._alike(request.reply_head):
            reply.since = now
            reply.until = math.inf

    def outdate(self, request: ModbusRequest) -> None:
        for reply in self._alike(request.reply_head):
            reply.is_outdated = True

    def outdated(self, request: ModbusRequest) -> int:
        """How many of its own late replies could undo a change."""
        return sum(r.is_outdated and r.register == request.register for r in self._alike(request.reply_head))

    def came_late(self, frame: bytes) -> None:
        """One of them has come while nothing like it was awaited, and so can mislead nobody any more."""
        if alike := self._alike(frame[:3]):
            self._by_address[frame[0]].remove(alike[0])
            for reply in alike[1:]:
                if reply.register != alike[0].register:
                    reply.register = None  # nobody knows which of the two came

    def answered(self, request: ModbusRequest, now: float) -> None:
        if request.address not in self._by_address:
            return
        # An answer of another shape overtook the old ones: a controller answers in order, so they are lost.
        replies = [
            reply
            for reply in self._by_address.pop(request.address)
            if reply.until > now and (reply.head == request.reply_head or now - reply.since < self._grace)
        ]
        for reply in replies:
            reply.until = min(reply.until, now + self._grace)
            if reply.head == request.reply_head and reply.register != request.register:
                reply.register = None  # it may just have been taken, and this read's reply be late in its place
        if replies:
            self._by_address[request.address] = replies

    def of_any_length(self, address: int) -> int:
        return len(self._by_address.get(address, ()))

    def like(self, request: ModbusRequest, *, but_its_own: bool) -> int:
        """How many could pass for the reply to this read."""
        if request.address not in self._by_address:
            return 0
        return sum(not (but_its_own and r.register == request.register) for r in self._alike(request.reply_head))
