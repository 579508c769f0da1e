"""All that is known of a controller from its identification until it goes offline. Nothing here outlives that.

A poll's answer passes through once: to the poller and the read plan, then to the registers, the readings and the alarm
words, and last to the contact.
"""

from collections.abc import Callable, Collection

from gateway.bus import frames
from gateway.bus.frames import Answer, ExceptionReply, ModbusRequest, NoReply, Registers
from gateway.device.alarms import AlarmWords
from gateway.device.contact import Contact
from gateway.device.poller import SHORTEST_LIFE, OnReply, Poller
from gateway.device.read_plan import Read, ReadPlan
from gateway.device.readings import Changes, Readings
from gateway.device.states import ONLINE, TRUSTED
from gateway.device.zeros import ZeroCheck
from gateway.modbus_tables import spell_location
from gateway.system.faultlog import FaultLog

# On a long line the settings take a while, and must not keep the temperatures from being shown.
_WAIT_FOR_SETTINGS = 1.5
_NO_SUCH_REGISTER = (ExceptionReply(frames.ILLEGAL_ADDRESS), ExceptionReply(frames.ILLEGAL_VALUE))

# It is told the values that changed, whether the alarm states did, and whether the set of points did.
Tell = Callable[[Changes, bool, bool], None]


class OnlinePeriod:
    def __init__(
        self,
        readings: Readings,
        alarms: AlarmWords,
        zeros: ZeroCheck,
        plan: ReadPlan,
        new_poller: Callable[[OnReply], Poller],
        contact: Contact,
        faults: FaultLog,
        tell: Tell,
    ) -> None:
        self.readings = readings
        self.alarms = alarms
        self.zeros = zeros
        self.plan = plan
        self.poller = new_poller(self._on_poll)
        self.complete = False  # every register has been read, or is known to be out of reach
        self.contact = contact
        self._cache = readings.registers
        self._faults = faults
        self._tell = tell

    def believes(self, start: int, words: tuple[int, ...], now: float) -> bool:
        """An alarm that the words raise counts even if they are not believed."""
        if self.zeros.is_real(start, words, now):
            return True
        changes: Changes = {}
        self._tell(changes, self.alarms.take_only_raised(start, words, changes), False)
        return False

    def take(self, start: int, words: tuple[int, ...], now: float) -> None:
        if self._cache.too_old:
            for register in self._cache.too_old.intersection(range(start, start + len(words))):
                self._faults.end(register, f"{spell_location(register)} can be read again")
        self._update(self._cache.take(start, words, now), now)
        if self.readings.wanted:
            self.poller.read_now(self.readings.wanted, now)

    def follow_plan(self, now: float) -> None:
        readings = self.readings
        lacking = self.plan.lacking
        self.poller.follow(self.plan.reads(), now)
        for register in lacking:
            keys = [point.key for point in readings.profile.dependent_points[register] if register in point.registers]
            self._faults.begin(
                ("missing", register),
                f"has no {spell_location(register)} ({', '.join(keys) or 'unused'}), as with older firmware; "
                "its other values are read. If many are missing, check the model in the config",
            )
        self._cache.expire(lacking)
        if moved := lacking ^ readings.lacking:
            readings.lacking = lacking
            self._cache.too_old -= moved - lacking
            self._update(moved, now, are_points_changed=True)

    def expire(self, now: float) -> float:
        """Takes the readings from registers that have grown too old. When to look again."""
        found, look_again = self.poller.too_old(now)
        is_silent = self.contact.state not in TRUSTED and now - self.contact.heard_at > SHORTEST_LIFE / 2
        if (found or self._cache.too_old) and (is_silent or self.poller.all_fail):
            self.contact.on_unreadable(self.poller.last_failure)
        elif found:
            for failure, registers in found:
                why = failure if isinstance(failure, ExceptionReply) else "no good reply"
                text = f"{spell_location(registers[0])} cannot be read ({why}); its block's values show no reading"
                self._faults.begin(registers[0], text)
                self._cache.expire(registers)
            self._update([register for _, registers in found for register in registers], now)
        return look_again

    def _on_poll(self, read: Read, request: ModbusRequest, answer: Answer) -> None:
        block = read.block
        now = self.contact.clock()
        may_be_another = False
        if read not in self.poller:
            pass  # the plan has changed, or the period has ended, while the request was on the line
        elif isinstance(answer, ExceptionReply | NoReply):
            self.poller.on_failure(read, answer, now)
            if answer in _NO_SUCH_REGISTER:
                had_it = self._cache.read_at(block.start) > self.contact.identified_at
                may_be_another = had_it and not read.recheck_every
                if not may_be_another and self.plan.on_refusal(block, now):
                    self.follow_plan(now)
        elif isinstance(answer, Registers) and self.believes(block.start, answer.words, now):
            self.poller.on_read(read, now)
            if self.plan.on_read(block, now):
                self.follow_plan(now)
            self.take(block.start, answer.words, now)
        else:
            self.poller.watch(block.registers, now, 0)
        self.contact.on_reply(request, answer)
        if may_be_another:
            self.contact.doubt()

    def _update(self, registers: Collection[int], now: float, *, are_points_changed: bool = False) -> None:
        readings = self.readings
        profile = self.readings.profile
        changes = readings.update(registers)
        if changes or registers:
            self._tell(changes, self.alarms.update(registers, changes), False)
        if not self.complete and readings.knows(profile.needed):
            self.complete = True
            are_points_changed = True
        if are_points_changed and self.complete:
            self._tell({}, False, True)
        if self.contact.state not in ONLINE and self._cache.words:
            has_waited = now - self._cache.began_at > _WAIT_FOR_SETTINGS
            if self.complete or (has_waited and readings.knows(profile.vital)):
                self.contact.on_first_values()
