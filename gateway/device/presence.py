"""Whether a controller is there, and who it is.

After every failed exchange its polling stops until it has said again who it is. That one exchange notices a
swapped controller, and its reply cannot be confused with a late one to a read.
"""

import math
from functools import partial
from typing import TYPE_CHECKING

from gateway.bus import frames
from gateway.bus.frames import Answer, Identity, NoReply, Refusal, Request
from gateway.bus.schedule import Errand
from gateway.bus.work import Turn
from gateway.device import advice
from gateway.profiles.plan import plan_profile

if TYPE_CHECKING:
    from gateway.device.device import Device

# Three silences in a row make a device offline, or six bad frames.
_STRIKES, _STRIKES_FOR_SILENCE = 6, 2
_LONGEST_PROBE_GAP = 4.0
_STRANGER_GAP = 10.0
_IDENTITY_LASTS = 600.0
_TRUST_LASTS = 10.0  # for a write, since the last reply: swapping a controller takes longer


class Presence:
    def __init__(self, device: "Device") -> None:
        self._device = device
        self._schedule = device.master.schedule
        self._identify = frames.identify(device.address)
        self.identity: Identity | None = None
        self.heard_at = -math.inf
        self.doubted = True
        self.mute = False  # it ignores 0x2B
        self._identified_at = -math.inf
        self._strikes = self._misses = 0
        self._answers_reads = False
        self._just_ignored = False
        self._times_ignored = 0

    def begin(self) -> None:
        self._strikes = self._misses = 0
        self._schedule.drop(self)
        self._schedule.errand(self._contact(), Errand.CONTACT)

    def is_fresh(self, after: float | None) -> bool:
        return after is None or self._identified_at > after

    @property
    def request_before_write(self) -> Request | None:
        """What must be answered first, if there is any doubt of who would get the write."""
        if self.doubted or self._device.clock() - self.heard_at > _TRUST_LASTS:
            return self._next_request() if self.doubted else None if self.mute else self._identify
        return None

    def doubt(self) -> None:
        self._suspend()
        self._schedule.errand(self._contact(), Errand.CONTACT)

    def lose(self, problem: str, *, quietly: bool = False) -> None:
        self._suspend()
        self._device.lose(problem, quietly=quietly)

    def heard(self, request: Request, answer: Answer) -> None:
        """Told of every exchange with this controller, whoever asked."""
        if isinstance(answer, NoReply):
            self._missed(request, answer)
            return
        self.heard_at = self._device.clock()
        self._strikes = 0
        if request.function == frames.IDENTIFY:
            if isinstance(answer, Refusal) and answer.code > frames.ILLEGAL_VALUE:  # busy, not unable
                self._missed(request, NoReply(garbled=True))
            else:
                self.mute = False
                self._meet(answer if isinstance(answer, Identity) else None)
        elif self.doubted:
            self._answered_in_doubt()
        elif self.identity and self.heard_at - self._identified_at > _IDENTITY_LASTS * (1 + self._device.phase):
            self.doubt()

    def _answered_in_doubt(self) -> None:
        self._answers_reads = True
        self._times_ignored += self._just_ignored
        self._just_ignored = False
        # One that has named itself before gets more chances: a lost frame must not hide a swap.
        needed = (0 if self._device.present else 1) if self.mute else 4 if self.identity else 2
        if self._times_ignored >= needed:
            self.mute = True
            self._meet(None)
            return
        self._schedule.drop(self)
        if self.identity and self._times_ignored <= 1:  # it is back, so this will hardly time out
            self._schedule.errand(self._contact(), Errand.CONTACT)
        else:
            self._schedule.retry(self._contact())

    def _missed(self, request: Request, answer: NoReply) -> None:
        self._suspend()
        self._misses += 1
        self._strikes += 1 if answer.garbled else _STRIKES_FOR_SILENCE
        self._just_ignored = request.function == frames.IDENTIFY and not answer.garbled
        if request.function != frames.IDENTIFY:
            self._answers_reads, self._times_ignored = False, 0
        if self._strikes >= _STRIKES:
            self._device.lose(advice.silent(self._device, answer.garbled, ever_heard=self.heard_at > -math.inf))
        if self._device.problem and not self._answers_reads:
            self._probe(min(self._misses / 4, _LONGEST_PROBE_GAP))
        else:
            self._schedule.retry(self._contact())

    def _meet(self, identity: Identity | None) -> None:
        device = self._device
        self._schedule.drop(self)
        self._answers_reads = self._just_ignored = False
        self._misses = self._times_ignored = 0
        self._identified_at = self.heard_at
        is_new, self.identity = identity != self.identity, identity
        named = device.catalog[device.config.model] if device.config.model else None
        known = device.catalog.for_product(identity.product) if identity else None
        if identity and named and known and identity.product not in named.header.products:
            self._suspend()
            device.lose(advice.wrong_model(identity, named, known), wrong_model=True)
        elif profile := named or known:
            if identity and not known:
                device.faults.begin("product", advice.sister_model(identity, profile), cause=identity.product)
            if device.problem:
                self._schedule.expect_revivals(self._contact())
            self.doubted = False
            device.meet(profile, afresh=is_new)
            return
        else:
            self._suspend()
            device.lose(advice.unknown_model(identity, device.catalog), wrong_model=identity is not None)
        self._probe(_STRANGER_GAP)

    def _suspend(self) -> None:
        self.doubted = True
        self._schedule.drop(self)
        if self._device.poller:
            self._device.poller.pause()

    def _probe(self, gap: float) -> None:
        self._schedule.probe(self._contact(), self._device.clock() + gap)

    def _contact(self) -> Turn:
        request = self._next_request()
        turn = Turn(self, request, partial(self.heard, request))
        turn.takes_own_late_reply = True  # any sign of life will do
        return turn

    def _next_request(self) -> Request:
        """0x2B, and now and then a read, for a controller that lives but ignores 0x2B."""
        device = self._device
        if not device.config.model:
            return self._identify
        worth_a_read = self.identity is None or self._answers_reads or self._misses % 4 == 0
        if (self.mute and not self._answers_reads) or (self._just_ignored and worth_a_read):
            # Not the alarms: until it is known who answers, what is read cannot be told.
            block = min(plan_profile(device.catalog[device.config.model]), key=lambda b: b.rate != "measurements")
            return frames.read(device.address, block.start, block.length)
        return self._identify
