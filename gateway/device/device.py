"""One controller, as the rest of the gateway sees it.

This is the only part that knows the others. Each answer goes to the contact, the read plan, the registers, the
readings and the alarm watch in turn, and what they give back is passed on to the schedule and the observers.
"""

import logging
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial

from gateway.bus import frames
from gateway.bus.frames import Answer, NoReply, Refusal, Registers, Request
from gateway.bus.job import Job, Steps
from gateway.bus.master import Master
from gateway.bus.pending import Accepts, Kind, Pending, Probe
from gateway.config.buses import BusConfig, DeviceConfig
from gateway.device import advice
from gateway.device.alarms import AlarmWords
from gateway.device.commands import CommandQueue, Reply
from gateway.device.contact import Contact, State
from gateway.device.poller import SHORTEST_LIFE, Poller
from gateway.device.read_plan import Read, ReadPlan
from gateway.device.readings import Changes, Readings
from gateway.device.registers import RegisterCache
from gateway.device.results import Refused, Write
from gateway.device.writer import Target
from gateway.profiles.catalog import Catalog
from gateway.profiles.profile import Profile
from gateway.profiles.states import Action
from gateway.profiles.values import Value
from gateway.support.faultlog import FaultLog
from gateway.support.tables import spell_location

log = logging.getLogger(__name__)

# On a long line the settings take a while, and must not keep the temperatures from being shown.
_WAIT_FOR_SETTINGS = 1.5
_POLLED = {
    State.STARTING: (Kind.ALARM_POLL,),
    State.PRESENT: (Kind.ALARM_POLL, Kind.MEASUREMENT_POLL, Kind.SETTINGS_POLL),
}


class Observer:
    """Called from within the line's work, so no method may wait."""

    def changed(self, device: "Device", changes: Changes) -> None:
        pass

    def alarms_changed(self, device: "Device") -> None:
        """Its `alarm_states` have changed."""

    def points_changed(self, device: "Device") -> None:
        """It has been read whole, or its set of points is another."""

    def availability(self, device: "Device") -> None:
        """It has come online, or has been found to be offline."""

    def wrote(self, device: "Device", write: Write) -> None:
        pass

    def objection(self, device: "Device") -> Refused | None:
        """Why nothing may be written to it now."""
        return None


class _Visit:
    """All that is known of a controller between its identification and its going offline."""

    def __init__(self, readings: Readings, watch: AlarmWords, poller: Poller) -> None:
        self.readings, self.cache, self.watch, self.poller = readings, readings.registers, watch, poller


class Device:
    def __init__(
        self,
        config: DeviceConfig,
        bus: BusConfig,
        catalog: Catalog,
        master: Master,
        clock: Callable[[], float],
        observers: Sequence[Observer],
    ) -> None:
        self.config, self.clock, self.observers = config, clock, observers
        self.name, self.slug, self.address = config.name, config.slug, config.address
        self.place = advice.Place(config.address, bus.name, bus.port)
        self._master, self._schedule, self._periods = master, master.schedule, bus.periods(config)
        self._phase = ([other.address for other in bus.devices].index(config.address) + 1) / len(bus.devices)
        self._faults = FaultLog(log, config.name)
        named = catalog[config.model] if config.model else None
        self.contact = Contact(self.place, named, catalog, self._phase)
        self.profile: Profile | None = named.with_names(config.names) if named else None
        self.plan: ReadPlan | None = None  # it outlives an outage, but not a change of controller
        self.last_whole: Readings | None = None  # the newest that were read whole; they outlive an outage too
        self.online = False
        self.had_alarms = False  # some stood before it was first read
        self.problem: str | None = None  # why it is offline, once that is known
        self.check_at = math.inf  # when `check` is next needed
        self.on_return: Callable[[], None] = lambda: None
        self._visit: _Visit | None = None
        self._replacements = 0
        self._asking: Pending | None = None
        self._probe: Probe | None = None
        self.commands = CommandQueue(config.access, self._start_job, self._objection)
        self._follow_contact(self.contact.state)

    @property
    def readings(self) -> Readings | None:
        return self._visit.readings if self._visit else None

    @property
    def poller(self) -> Poller | None:
        return self._visit.poller if self._visit else None

    @property
    def complete(self) -> bool:
        return self._visit is not None and self._visit.readings is self.last_whole

    @property
    def is_read(self) -> bool:
        """Whether all that was asked for has been read, or it is known to be offline."""
        if not self._visit:
            return self.problem is not None
        return self.online and self.complete and not self._visit.poller.has_wanted_reads

    @property
    def values(self) -> dict[str, Value]:
        return self._visit.readings.values if self._visit else {}

    @property
    def alarm_states(self) -> Mapping[str, bool]:
        return self._visit.watch.states if self._visit else {}

    @property
    def is_settled(self) -> bool:
        """False while it may be about to go offline, or to come back."""
        return self.contact.state in (State.PRESENT, State.ABSENT, State.WRONG_MODEL)

    def submit(self, sent: Mapping[str, object], source: str, reply: Reply) -> None:
        """Every command enters here. `reply` is called once for each key, now or later."""
        target: Target | Refused = self._absence()
        if self._visit and self.plan and self.contact.state in (State.PRESENT, State.IN_DOUBT):
            before_write, readings = self.contact.request_before_write, self._visit.readings
            target = Target(self.name, self.address, readings, self.plan.limit, self.clock, before_write, self._wrote)
        self.commands.submit(sent, source, reply, self.profile, target)

    def read_now(self, registers: Collection[int] = ()) -> None:
        if self._visit:
            self._visit.poller.read_now(registers or self._visit.readings.profile.needed, self.clock())
            self._master.on_work()

    def identify_now(self) -> None:
        before = self.contact.state
        self.contact.doubt()
        self._follow_contact(before)
        self._master.on_work()

    def probe_now(self) -> None:
        if self._probe and self._probe.is_waiting and self._probe.kind is Kind.PROBE:
            self._schedule.put(
                self._probe, Kind.CONTACT if self._schedule.probes_are_short else Kind.RETRY, self.clock()
            )

    def on_late_reply(self) -> None:
        before = self.contact.state
        self.contact.on_late_reply(self.clock())
        if self._visit:
            self._visit.poller.on_late_reply(self.clock())
        if self.contact.state is not before:
            self._follow_contact(before)

    def give_up(self, problem: str, *, is_logged: bool = False) -> None:
        before = self.contact.state
        self.contact.give_up(problem)
        self._follow_contact(before, is_logged=is_logged)

    def check(self) -> None:
        """Does what depends on the time alone."""
        now, before = self.clock(), self.contact.state
        self.contact.tick(now)
        if self.contact.state is not before:
            self._follow_contact(before)
            self._master.on_work()
        if not (visit := self._visit) or now < self.contact.believed_from:
            self.check_at = self.contact.believed_from if visit else math.inf
            return
        found, self.check_at = visit.poller.too_old(now)
        if self.contact.state in (State.RETURNING, State.STARTING):
            self.check_at = now
        is_silent = self.contact.state is not State.PRESENT and now - self.contact.heard_at > SHORTEST_LIFE / 2
        if (found or visit.cache.too_old) and (is_silent or visit.poller.all_fail):
            self.give_up(advice.unreadable(self.place, visit.poller.last_failure))
        elif found:
            for read, registers in found.items():
                failure = visit.poller.failure_of(read)
                why = failure if isinstance(failure, Refusal) else "no good reply"
                text = f"{spell_location(registers[0])} cannot be read ({why}); its block's values show no reading"
                self._faults.begin(registers[0], text)
                visit.cache.expire(registers)
            self._update(visit, [register for registers in found.values() for register in registers])

    def _on_poll(self, read: Read, request: Request, answer: Answer) -> None:
        visit, plan, now, block = self._visit, self.plan, self.clock(), read.block
        may_be_another = False
        if not (visit and plan and read in visit.poller):
            pass
        elif isinstance(answer, Refusal | NoReply):
            visit.poller.on_failure(read, answer, now)
            if answer in (Refusal(frames.ILLEGAL_ADDRESS), Refusal(frames.ILLEGAL_VALUE)):
                had_it = visit.cache.read_at(block.start) > self.contact.identified_at
                may_be_another = had_it and not read.recheck_every
                if not may_be_another and plan.on_refusal(block, now):
                    self._follow_plan(visit, plan, now)
        elif isinstance(answer, Registers) and self._is_believed(visit, block.start, answer.words, now):
            visit.poller.on_read(read, now)
            if plan.on_read(block, now):
                self._follow_plan(visit, plan, now)
            self._take(visit, block.start, answer.words, now)
        else:
            visit.poller.watch(block.registers, now, 0)
        self._tell_contact(request, answer, doubt=may_be_another)

    def _on_command_reply(self, request: Request, answer: Answer) -> None:
        visit, now = self._visit, self.clock()
        is_identified = self.contact.state is State.PRESENT
        words = answer.words if isinstance(answer, Registers) and is_identified else ()
        if visit and words and self._is_believed(visit, request.register, words, now):
            self._take(visit, request.register, words, now)
        self._tell_contact(request, answer)

    def _tell_contact(self, request: Request, answer: Answer, *, doubt: bool = False) -> None:
        before = self.contact.state
        self.contact.on_reply(request, answer, self.clock())
        if doubt:
            self.contact.doubt()
        if before is not self.contact.state or before not in _POLLED:
            self._follow_contact(before)

    def _follow_contact(self, before: State, *, is_logged: bool = False) -> None:
        contact, state, now = self.contact, self.contact.state, self.clock()
        is_replaced, self._replacements = contact.replacements != self._replacements, contact.replacements
        if state in (State.ABSENT, State.WRONG_MODEL) or (is_replaced and self._visit):
            self._go_offline(is_logged=is_logged)
        if is_replaced:
            self.plan = None
        if self._asking:
            self._schedule.remove(self._asking)
        if state is not State.ABSENT:
            self._probe = None
        if state in _POLLED:
            (self._visit or self._begin_visit(now)).poller.run(_POLLED[state])
            self.check_at = min(self.check_at, max(now, contact.believed_from))
        else:
            if self._visit:
                self._visit.poller.run(())
            self._ask_who_is_there(now)
        if before is State.ABSENT and state is not before:
            self.on_return()

    def _ask_who_is_there(self, now: float) -> None:
        request, kind, pause = self.contact.next_try()
        done = partial(self._tell_contact, request)
        if kind is Kind.PROBE:
            self._asking = self._probe = self._probe or Probe(request, done, now)
            self._probe.request, self._probe.done = request, done
        else:
            self._asking = Pending(request, done, Accepts.ANY)
        self._schedule.put(self._asking, kind, now + pause)

    def _begin_visit(self, now: float) -> _Visit:
        model = self.contact.profile
        assert model
        if not self.profile or self.profile.source != model.source:
            self.profile, self.plan, self.last_whole = model.with_names(self.config.names), None, None
        if self.contact.is_sister_model and self.contact.identity:
            product = self.contact.identity.product
            self._faults.begin("product", advice.sister_model(product, model.model), cause=product)
        self.plan = self.plan or ReadPlan(model)
        readings = Readings(self.profile, RegisterCache(max(now, self.contact.believed_from)))
        poller = Poller(self._schedule, self.address, self._periods, self._phase, readings, self._on_poll)
        self._visit = visit = _Visit(readings, AlarmWords(readings, self.config.ignore), poller)
        self._follow_plan(visit, self.plan, now)
        return visit

    def _follow_plan(self, visit: _Visit, plan: ReadPlan, now: float) -> None:
        readings, lacking = visit.readings, plan.lacking
        visit.poller.follow(plan.reads(), now)
        for register in lacking:
            keys = [point.key for point in readings.profile.readers[register] if register in point.registers]
            self._faults.begin(
                ("missing", register),
                f"has no {spell_location(register)} ({', '.join(keys) or 'unused'}), as with older firmware; "
                "its other values are read. If many are missing, check the model in the config",
            )
        visit.cache.expire(lacking)
        if moved := lacking ^ readings.lacking:
            readings.lacking = lacking
            visit.cache.too_old -= moved - lacking
            self._update(visit, moved, points_changed=True)

    def _is_believed(self, visit: _Visit, start: int, words: tuple[int, ...], now: float) -> bool:
        profile = visit.readings.profile
        may_be_zero = (
            len(words) == 1 or "alarms" in profile.rates[start] or start + len(words) - 1 in profile.alarm_words
        )
        # A first zero in an alarm word is polled again soon, and does no harm unless it would end an alarm.
        is_harmless = not self.had_alarms and profile.lively_bit_words.issuperset(range(start, start + len(words)))
        is_blank = visit.cache.seems_to_be_starting(
            start, words, now, silent_at=self._master.silent_at, may_be_zero=may_be_zero, is_harmless=is_harmless
        )
        if self.contact.state is State.PRESENT and not is_blank:
            return True
        changes: Changes = {}
        self._publish(changes, visit.watch.take_only_raised(start, words, changes))
        return False

    def _take(self, visit: _Visit, start: int, words: tuple[int, ...], now: float) -> None:
        if visit.cache.too_old:
            for register in visit.cache.too_old.intersection(range(start, start + len(words))):
                self._faults.end(register, f"{spell_location(register)} can be read again")
        self._update(visit, visit.cache.take(start, words, now))
        if visit.readings.wanted:
            visit.poller.read_now(visit.readings.wanted, now)

    def _update(self, visit: _Visit, registers: Collection[int], *, points_changed: bool = False) -> None:
        readings, profile = visit.readings, visit.readings.profile
        changes = readings.update(registers)
        if changes or registers:
            self._publish(changes, visit.watch.update(registers, changes))
        if not self.complete and readings.knows(profile.needed):
            self.last_whole, points_changed = readings, True
        if points_changed and self.complete:
            for observer in self.observers:
                observer.points_changed(self)
        if not self.online:
            has_waited = self.clock() - visit.cache.began_at > _WAIT_FOR_SETTINGS
            if visit.cache.words and (self.complete or (has_waited and readings.knows(profile.vital))):
                self._go_online(profile)

    def _publish(self, changes: Changes, are_alarms_changed: bool) -> None:
        for observer in self.observers:
            if changes:
                observer.changed(self, changes)
            if are_alarms_changed:
                observer.alarms_changed(self)

    def _go_online(self, profile: Profile) -> None:
        self.online, self.problem = True, None
        if "offline" in self._faults:
            self._faults.end("offline", "online again")
        else:
            log.info("%s: online (%s at %s)", self.name, profile.model, self.place)
        self._tell_availability()

    def _go_offline(self, *, is_logged: bool) -> None:
        problem, is_news = self.contact.problem, self.problem is None
        if not is_logged:
            # A change between silence and noise is not logged again, but another wrong model is.
            self._faults.begin("offline", f"offline: {problem}", cause=self.contact.state is State.ABSENT or problem)
        if self._visit:
            self._visit.poller.follow((), 0)
        absence = self._absence()
        self._visit, self.online, self.problem, self.check_at = None, False, problem, math.inf
        self.commands.abandon(absence)
        if is_news:
            self._tell_availability()

    def _tell_availability(self) -> None:
        for observer in self.observers:
            observer.availability(self)

    def _absence(self) -> Refused:
        contact = self.contact
        is_starting = contact.state is State.STARTING
        is_another = bool(contact.identity) and (contact.state is State.WRONG_MODEL or (is_starting and self.online))
        why = "it is starting" if is_starting and not is_another else contact.problem or "it has not answered yet"
        return Refused("wrong_model" if is_another else "offline", f"{self.name} is offline: {why}")

    def _objection(self) -> Refused | None:
        return next(filter(None, (observer.objection(self) for observer in self.observers)), None)

    def _start_job(self, steps: Steps[None]) -> Job:
        job = Job(steps, self._schedule, Kind.COMMAND, self.clock, self._on_command_reply)
        self._master.on_work()
        return job

    def _wrote(self, write: Write) -> None:
        log.log(logging.WARNING if write.error else logging.INFO, "%s: wrote %s", self.name, write)
        if self._visit and (write.error == "rejected" or isinstance(write.point, Action)):
            self.read_now()
        if self._visit and write.error:  # it may store the value yet
            self._visit.poller.watch(write.point.registers, self.clock(), SHORTEST_LIFE)
        for observer in self.observers:
            observer.wrote(self, write)
