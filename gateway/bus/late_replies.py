"""Keeps a late reply from being taken for the reply to another read.

RTU has no transaction id, so the late reply to a read looks like the reply to any other read of that length
from that address. While n such replies are outstanding, a value is believed only after n + 1 equal replies in a
row: one of them must be fresh. That holds in whatever order the replies come. A read that need not be fresh
leaves out of n the replies that are known to be of its own registers, unless they could undo a change.
"""

import math
from dataclasses import dataclass

from gateway.bus.frames import ExceptionReply, ModbusRequest, Registers, Reply
from gateway.bus.pending import Accepts, PendingRequest, Poll

# No controller queues more requests than this.
_MOST_ALIKE = 8
_MOST_DISAGREEMENTS = 6


@dataclass(slots=True)
class _OutstandingReply:
    head: bytes  # Only the address, the function and the length tell one reply from another.
    register: int | None  # The first register of its read is None unless it is certain.
    since: float
    until: float = math.inf
    is_outdated: bool = False  # A change was believed after this reply was requested.


class OutstandingReplies:
    """The replies that were requested and have not come, by address."""

    def __init__(self, grace: float) -> None:
        """A reply counts as lost `grace` seconds after its address answers again, and never while it is silent."""
        self._grace = grace
        self._by_address: dict[int, list[_OutstandingReply]] = {}

    def _alike(self, head: bytes) -> list[_OutstandingReply]:
        return [reply for reply in self._by_address.get(head[0], ()) if reply.head == head]

    def add(self, request: ModbusRequest, now: float, *, is_ours: bool = False) -> None:
        replies = self._by_address.setdefault(request.address, [])
        alike = self._alike(request.reply_head)
        if len(alike) >= _MOST_ALIKE:
            replies.remove(alike[0])
        replies.append(_OutstandingReply(request.reply_head, request.register if is_ours else None, now))

    def renew(self, request: ModbusRequest, now: float) -> None:
        """Restarts the grace time after replies disagreed.

        A late reply was taken, so the fresh one may be on its way in its place.
        """
        for reply in self._alike(request.reply_head):
            reply.since = now
            reply.until = math.inf

    def mark_outdated(self, request: ModbusRequest) -> None:
        for reply in self._alike(request.reply_head):
            reply.is_outdated = True

    def count_outdated(self, request: ModbusRequest) -> int:
        """Counts the late replies to this same read that could undo a change."""
        return sum(r.is_outdated and r.register == request.register for r in self._alike(request.reply_head))

    def came_late(self, frame: bytes) -> None:
        """Forgets a reply that came while nothing like it was awaited, because it cannot mislead any more."""
        if alike := self._alike(frame[:3]):
            self._by_address[frame[0]].remove(alike[0])
            for reply in alike[1:]:
                if reply.register != alike[0].register:
                    reply.register = None  # Either of the two may have come.

    def answered(self, request: ModbusRequest, now: float) -> None:
        """Notes that the address answers: forgets its lost replies, and starts the grace time of the others."""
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
                # That reply may just have been taken, and the reply to this read be late in its place.
                reply.register = None
        if replies:
            self._by_address[request.address] = replies

    def count_from(self, address: int) -> int:
        return len(self._by_address.get(address, ()))

    def count_alike(self, request: ModbusRequest, *, except_own: bool) -> int:
        """Counts the outstanding replies that could pass for the reply to this read."""
        if request.address not in self._by_address:
            return 0
        return sum(not (except_own and r.register == request.register) for r in self._alike(request.reply_head))


class ReplyAgreement:
    """Decides whether a reply can be believed, or the request must be sent again."""

    def __init__(self, outstanding: OutstandingReplies) -> None:
        self._outstanding = outstanding
        self.reset()

    def reset(self) -> None:
        self.replies: list[Reply] = []  # These equal replies have come in a row.
        self._disagreements = 0

    @property
    def is_hopeless(self) -> bool:
        return self._disagreements > _MOST_DISAGREEMENTS

    def is_reached(self, pending: PendingRequest, request: ModbusRequest, reply: Reply, now: float) -> bool:
        """Counts the reply, and says whether enough equal ones have come."""
        outstanding = self._outstanding
        accepts = pending.accepts
        if self.replies and self.replies[0] != reply:
            # If those exceptions answered earlier requests, this read's own replies are still outstanding.
            if isinstance(self.replies[0], ExceptionReply):
                for _ in self.replies:
                    outstanding.add(request, now)
            outstanding.renew(request, now)
            self.replies = []
            self._disagreements += 1
        outstanding.answered(request, now)
        self.replies.append(reply)
        if not request.count or accepts is Accepts.ANY:
            return True
        if isinstance(reply, ExceptionReply):  # All exceptions look alike.
            return len(self.replies) > outstanding.count_from(request.address)
        if not outstanding.count_from(request.address):
            return True
        misleading = outstanding.count_alike(request, except_own=accepts is Accepts.OWN_LATE_REPLY)
        if isinstance(pending, Poll) and isinstance(reply, Registers):
            if not pending.would_change(reply.words):
                return True  # A reply that changes nothing can make no value wrong.
            if accepts is Accepts.OWN_LATE_REPLY and not pending.would_set_a_bit(reply.words):
                misleading += outstanding.count_outdated(request)  # The end of an alarm can wait for a second reply.
        is_reached = len(self.replies) > misleading
        if is_reached:
            outstanding.mark_outdated(request)
        return is_reached
