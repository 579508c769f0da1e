"""Deciding whether a reply can be believed, or the request must be sent again. `outstanding` gives the reason."""

from gateway.bus.frames import ExceptionReply, ModbusRequest, Registers, Reply
from gateway.bus.outstanding import Outstanding
from gateway.bus.pending import Accepts, PendingRequest, Poll

_MOST_DISAGREEMENTS = 6


class Agreement:
    def __init__(self, outstanding: Outstanding) -> None:
        self._outstanding = outstanding
        self.reset()

    def reset(self) -> None:
        self.replies: list[Reply] = []  # the equal ones that have come in a row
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
            for _ in self.replies if isinstance(self.replies[0], ExceptionReply) else ():
                outstanding.add(request, now)
            outstanding.renew(request, now)
            self.replies = []
            self._disagreements += 1
        outstanding.answered(request, now)
        self.replies.append(reply)
        if not request.count or accepts is Accepts.ANY:
            return True
        if isinstance(reply, ExceptionReply):  # all exceptions look alike
            return len(self.replies) > outstanding.of_any_length(request.address)
        if not outstanding.of_any_length(request.address):
            return True
        misleading = outstanding.like(request, but_its_own=accepts is Accepts.OWN_LATE_REPLY)
        if isinstance(pending, Poll) and isinstance(reply, Registers):
            if not pending.would_change(reply.words):
                return True  # such a reply can make no value wrong
            if accepts is Accepts.OWN_LATE_REPLY and not pending.would_set_a_bit(reply.words):
                misleading += outstanding.outdated(request)  # an alarm's end can wait for a second reply
        if is_reached := len(self.replies) > misleading:
            outstanding.outdate(request)
        return is_reached
