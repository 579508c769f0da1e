"""One controller, as the rest of the gateway sees it.

`Contact` runs the state machine. This class carries out each of its events: it begins or ends the online period, lets
the polls run or pause, and tells the observers.
"""

import asyncio
import logging
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial

from gateway.bus.master import Master
from gateway.bus.pending import RequestKind
from gateway.bus.sequence import ExchangeSequence, Steps
from gateway.config.buses import BusConfig, DeviceConfig
from gateway.device import advice
from gateway.device.alarms import AlarmWords
from gateway.device.commands import CommandQueue, Precondition, ResultCallback
from gateway.device.contact import Contact
from gateway.device.fast_read import read_often
from gateway.device.period import OnlinePeriod
from gateway.device.poller import SHORTEST_LIFE, Poller
from gateway.device.read_plan import ReadPlan
from gateway.device.readings import Changes, Readings
from gateway.device.registers import RegisterCache
from gateway.device.results import CommandRefused, Origin, Write
from gateway.device.states import JUST_POWERED, ONLINE, POLLED, SETTLED, ContactEvent, ContactState
from gateway.device.writer import Writer
from gateway.device.zeros import ZeroCheck
from gateway.errors import Failure
from gateway.profiles.catalog import Catalog
from gateway.profiles.profile import Profile
from gateway.profiles.states import Action
from gateway.profiles.values import Value
from gateway.system.faultlog import FaultLog
from gateway.translation.phrases import line as phrases
from gateway.translation.text import Text
from gateway.translation.translator import english

log = logging.getLogger(__name__)

READ_WHOLE_TIMEOUT = 90.0  # Whoever waits for `Device.is_read` gives up after this time.
_CHECK_INTERVAL = 0.01
STOPPING = "the gateway is stopping or reloading its config"


class Observer:
    """A listener to devices. Its methods are called from within the line's work, so none may wait."""

    def changed(self, device: "Device", changes: Changes) -> None:
        """Receives the values that have changed."""

    def alarms_changed(self, device: "Device") -> None:
        """Hears that the device's `alarm_states` have changed."""

    def points_changed(self, device: "Device") -> None:
        """Hears that the device has been read whole, or that its set of points has changed."""

    def availability(self, device: "Device") -> None:
        """Hears that the device is online or offline. Going offline ends all values that were reported before.

        The call can repeat while the device stays offline, because some values may be read before it counts as online.
        """

    def wrote(self, device: "Device", write: Write) -> None:
        """Receives each write that went onto the line, with its outcome."""

    def objection(self, device: "Device") -> CommandRefused | None:
        """Returns why nothing may be written to the device at present, or None."""
        return None


class Device:
    """A configured controller: its state, its values, and the entry for its commands."""

    def __init__(
        self,
        config: DeviceConfig,
        bus: BusConfig,
        catalog: Catalog,
        master: Master,
        clock: Callable[[], float],
        observers: Sequence[Observer],
    ) -> None:
        self.config = config
        self.clock = clock
        self.observers = observers
        self.name = config.name
        self.slug = config.slug
        self.address = config.address
        self.place = advice.DeviceLocation(config.address, bus.name, bus.port)
        self._master = master
        self._schedule = master.schedule
        self._periods = bus.periods(config)
        position = [other.address for other in bus.devices].index(config.address)
        self._phase = (position + 1) / len(bus.devices)  # The phase spreads the slow work of a line over time.
        self._faults = FaultLog(log, config.name)
        named = catalog[config.model] if config.model else None
        self.contact = Contact(self.place, named, catalog, master.schedule, clock, self._phase, self._on_event)
        self.profile: Profile | None = named.with_names(config.names) if named else None
        self.plan: ReadPlan | None = None  # The plan outlives an outage, but not a change of controller.
        self.last_whole: Readings | None = None  # The newest complete readings outlive an outage too.
        self.had_alarms = False  # Some alarms were active before the controller was first read.
        self.problem: Text | None = None  # This says why the controller is offline, once that is known.
        self.check_at = math.inf  # `check` is next needed at this time.
        self.on_return: Callable[[], None] = lambda: None
        self.period: OnlinePeriod | None = None
        self.commands = CommandQueue(config, self._start_job, self._objection)
        self._is_stopped = False
        self._fast_read: ExchangeSequence | None = None
        # Until its model is known, a controller gets the longest pause of any profile.
        master.pauses[self.address] = max(model.header.pause for model in catalog.possible_for(config.model))

    @property
    def online(self) -> bool:
        return self.contact.state in ONLINE

    @property
    def is_settled(self) -> bool:
        return self.contact.state in SETTLED

    @property
    def readings(self) -> Readings | None:
        return self.period.readings if self.period else None

    @property
    def values(self) -> dict[str, Value]:
        return self.period.readings.values if self.period else {}

    @property
    def alarm_states(self) -> Mapping[str, bool]:
        return self.period.alarms.states if self.period else {}

    @property
    def complete(self) -> bool:
        return self.period is not None and self.period.complete

    @property
    def is_read(self) -> bool:
        """Returns whether all that was asked for has been read, or the controller is known to be offline."""
        if not self.period:
            return self.problem is not None
        return self.online and self.complete and not self.period.poller.has_wanted_reads

    async def until_read(self) -> None:
        """Waits for `is_read`. Raises Failure if that takes too long."""
        deadline = self.clock() + READ_WHOLE_TIMEOUT
        while not self.is_read:
            if self._is_stopped:
                raise Failure(STOPPING)
            if self.clock() > deadline:
                cause = "the line is noisy or full"
                raise Failure(f"{self.name} could not be read whole in {READ_WHOLE_TIMEOUT:g} s; {cause}")
            await asyncio.sleep(_CHECK_INTERVAL)

    async def read_whole(self) -> Readings:
        """Reads all registers ahead of their turn. Raises Failure if the controller does not give them."""
        self.read_now()
        await self.until_read()
        if not (self.online and self.readings):
            raise Failure(str(self._offline_refusal(self.problem)))
        return self.readings

    def submit(
        self,
        sent: Mapping[str, object],
        origin: Origin,
        reply: ResultCallback,
        precondition: Precondition | None = None,
    ) -> None:
        """Takes a command; every command enters here. `reply` is called once for each key, at once or later."""
        writer: Writer | CommandRefused
        if self.period and self.contact.state not in JUST_POWERED:
            writer = Writer(self.name, self.period, origin, self._wrote)
        elif self.contact.state is ContactState.STARTING:
            writer = self._offline_refusal(phrases.STARTING())
        else:
            writer = self._offline_refusal(self.problem)
        self.commands.submit(sent, reply, self.profile, writer, precondition)

    def read_now(self, registers: Collection[int] = ()) -> None:
        """Reads these registers ahead of their turn, or all registers if none are given."""
        if self.period:
            self.period.poller.read_now(registers or self.period.readings.profile.needed, self.clock())
            self._master.on_work()

    def read_fast(self, every: float, seconds: float) -> None:
        """Reads the measurements so often for a while, in place of any earlier such request."""
        if self._fast_read:
            self._fast_read.stop()
        steps = read_often(lambda: self.period, self.clock, every, self.clock() + seconds)
        self._fast_read = self._start_job(steps, RequestKind.FAST_READ)

    def stop(self) -> None:
        """Answers all who wait for this device, because its line has been stopped."""
        self._is_stopped = True
        self.commands.abandon(CommandRefused("offline", STOPPING))

    def identify_now(self) -> None:
        self.contact.doubt()

    def on_late_reply(self) -> None:
        self.contact.on_late_reply()
        if self.period:
            self.period.poller.on_late_reply(self.clock())

    def check(self) -> None:
        """Does what depends on the time alone."""
        now = self.clock()
        self.contact.tick(now)
        self.check_at = self.period.expire(now) if self.period else math.inf

    def _on_event(self, event: ContactEvent, problem: Text | None) -> None:
        if problem:
            self._go_offline(event, problem)
        elif event is ContactEvent.READ:
            self._go_online()
        groups = POLLED.get(self.contact.state, ())
        if groups and not self.period:
            self._begin_period()
        if self.period:
            self.period.poller.run(groups)
        if groups:
            self.check_at = min(self.check_at, max(self.clock(), self.contact.started_at))
        if event is ContactEvent.ANSWERED:
            self.on_return()
        self._master.on_work()

    def _begin_period(self) -> None:
        contact = self.contact
        model = self.contact.profile
        now = self.clock()
        assert model
        if not self.profile or self.profile.source != model.source:
            self.profile = model.with_names(self.config.names)
            self.plan = None
            self.last_whole = None
        if contact.is_sister_model and contact.identity:
            product = contact.identity.product
            self._faults.begin("product", english(advice.sister_model(product, model.model)), cause=product)
        self._master.pauses[self.address] = model.header.pause
        self.plan = self.plan or ReadPlan(model)
        readings = Readings(self.profile, RegisterCache(max(now, contact.started_at)))
        alarms = AlarmWords(readings, self.config.ignore)
        zeros = ZeroCheck(readings, contact.started_at, lambda: self._master.silent_at, lambda: self.had_alarms)
        poller = partial(Poller, self._schedule, self.address, self._periods, self._phase, readings)
        self.period = OnlinePeriod(
            readings, alarms, zeros, self.plan, poller, contact, self._faults, self._notify_observers
        )
        self.period.follow_plan(now)

    def _notify_observers(self, changes: Changes, are_alarms_changed: bool, are_points_changed: bool) -> None:
        if are_points_changed:
            self.last_whole = self.readings
        for observer in self.observers:
            if changes:
                observer.changed(self, changes)
            if are_alarms_changed:
                observer.alarms_changed(self)
            if are_points_changed:
                observer.points_changed(self)

    def _go_online(self) -> None:
        assert self.profile
        self.problem = None
        if "offline" in self._faults:
            self._faults.end("offline", "online again")
        else:
            log.info("%s: online (%s at %s)", self.name, self.profile.model, english(self.place.text()))
        for observer in self.observers:
            observer.availability(self)

    def _go_offline(self, event: ContactEvent, problem: Text) -> None:
        # The line has logged a lost port. A change between silence and noise is not logged, but another model is.
        if event is not ContactEvent.PORT_LOST:
            message = f"offline: {english(problem)}"
            self._faults.begin("offline", message, cause=event is ContactEvent.GAVE_UP or message)
        if event is ContactEvent.REPLACED:
            self.plan = None
        ended = self.period
        is_first = self.problem is None
        self.period = None
        self.problem = problem
        self.check_at = math.inf
        if ended:
            ended.poller.stop()
        self.commands.abandon(self._offline_refusal(problem, is_another=event is ContactEvent.REPLACED))
        if ended or is_first:
            for observer in self.observers:
                observer.availability(self)

    def _offline_refusal(self, problem: Text | None, *, is_another: bool = False) -> CommandRefused:
        """Returns the refusal that a command gets while the controller is offline."""
        is_another |= bool(self.contact.identity) and self.contact.state is ContactState.WRONG_MODEL
        why = english(problem or phrases.NOT_ANSWERED_YET())
        return CommandRefused("wrong_model" if is_another else "offline", f"{self.name} is offline. {why}")

    def _objection(self) -> CommandRefused | None:
        for observer in self.observers:
            if objection := observer.objection(self):
                return objection
        return None

    def _start_job(self, steps: Steps[None], kind: RequestKind = RequestKind.COMMAND) -> ExchangeSequence:
        job = ExchangeSequence(steps, self._schedule, kind, self.clock, self.contact.on_reply)
        self._master.on_work()
        return job

    def _wrote(self, write: Write) -> None:
        log.log(logging.WARNING if write.error else logging.INFO, "%s: wrote %s", self.name, write)
        if write.error == "rejected" or isinstance(write.point, Action):
            self.read_now()
        if self.period and write.error:  # The controller may store the value yet.
            self.period.poller.watch(write.point.registers, self.clock(), SHORTEST_LIFE)
        for observer in self.observers:
            observer.wrote(self, write)
