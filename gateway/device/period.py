"""The online period: all that is known of a controller from its identification until it goes offline.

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

# The arguments are the values that changed, whether the alarm states did, and whether the set of points did.
OnChange = Callable[[Changes, bool, bool], None]


class OnlinePeriod:
    """Takes the answers to a controller's polls. Its readings are dropped when the controller goes offline."""

    def __init__(
        self,
        readings: Readings,
        alarms: AlarmWords,
        zeros: ZeroCheck,
        plan: ReadPlan,
        new_poller: Callable[[OnReply], Poller],
        contact: Contact,
        faults: FaultLog,
        on_change: OnChange,
    ) -> None:
        self.readings = readings
        self.alarms = alarms
        self.zeros = zeros
        self.plan = plan
        self.poller = new_poller(self._on_poll)
        self.complete = False  # It is true once every register has been read, or is known to be out of reach.
        self.contact = contact
        self._cache = readings.registers
        self._faults = faults
        self._on_change = on_change

    def believes(self, start: int, words: tuple[int, ...], now: float) -> bool:
        """Returns whether the words count as readings. An alarm that they raise counts even if they do not."""
        if self.zeros.is_real(start, words, now):
            return True
        changes: Changes = {}
        are_alarms_changed = self.alarms.take_only_raised(start, words, changes)
        self._on_change(changes, are_alarms_changed, False)
        return False

    def take(self, start: int, words: tuple[int, ...], now: float) -> None:
        """Stores the words of a believed read, and reports what they change."""
        if self._cache.too_old:
            for register in self._cache.too_old.intersection(range(start, start + len(words))):
                self._faults.end(register, f"{spell_location(register)} can be read again")
        self._update(self._cache.take(start, words, now), now)
        if self.readings.wanted:
            self.poller.read_now(self.readings.wanted, now)

    def follow_plan(self, now: float) -> None:
        """Polls what the read plan says, and leaves out the points whose registers this firmware lacks."""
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
        """Drops the readings of registers that have grown too old, and returns the time of the next check."""
        found, next_check = self.poller.too_old(now)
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
        return next_check

    def _on_poll(self, read: Read, request: ModbusRequest, answer: Answer) -> None:
        block = read.block
        now = self.contact.clock()
        may_be_another = False
        if read not in self.poller:
            pass  # The plan has changed, or the period has ended, while the request was on the line.
        elif isinstance(answer, ExceptionReply | NoReply):
            self.poller.on_failure(read, answer, now)
            if answer in _NO_SUCH_REGISTER:
                # A controller that refuses a register that it has given may have been swapped for another model.
                was_read_before = self._cache.read_at(block.start) > self.contact.identified_at
                may_be_another = was_read_before and not read.recheck_every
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
            are_alarms_changed = self.alarms.update(registers, changes)
            self._on_change(changes, are_alarms_changed, False)
        if not self.complete and readings.knows(profile.needed):
            self.complete = True
            are_points_changed = True
        if are_points_changed and self.complete:
            self._on_change({}, False, True)
        if self.contact.state not in ONLINE and self._cache.words:
            has_waited = now - self._cache.began_at > _WAIT_FOR_SETTINGS
            if self.complete or (has_waited and readings.knows(profile.vital)):
                self.contact.on_first_values()
