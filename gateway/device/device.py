"""One controller, as the rest of the gateway sees it."""

import logging
from collections.abc import Callable, Sequence

from gateway.bus.frames import READ, Answer, Registers, Request
from gateway.bus.master import Master
from gateway.config.schema import BusConfig, DeviceConfig
from gateway.device.commands import CommandQueue
from gateway.device.poller import Poller
from gateway.device.presence import Presence
from gateway.device.readings import Changes, Readings
from gateway.device.results import Write
from gateway.profiles.catalog import Catalog
from gateway.profiles.profile import Profile
from gateway.profiles.values import Value
from gateway.support.faultlog import FaultLog

log = logging.getLogger(__name__)

# On a long line the settings take a while, and must not keep the temperatures from being shown.
_WAIT_FOR_SETTINGS = 1.5


class Observer:
    """Called from within the line's work, so no method may wait."""

    def changed(self, device: "Device", changes: Changes) -> None:
        pass

    def reshaped(self, device: "Device") -> None:
        """It has been read whole, or its set of points is another."""

    def availability(self, device: "Device") -> None:
        """It has come online, or has been found to be offline."""

    def wrote(self, device: "Device", write: Write) -> None:
        pass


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
        self.config, self.catalog, self.master, self.clock = config, catalog, master, clock
        self.name, self.slug, self.address, self.bus_name = config.name, config.slug, config.address, bus.name
        self.periods = bus.periods(config)
        # Its place in the round of slow polls, so that they do not all come due together.
        self.phase = ([other.address for other in bus.devices].index(config.address) + 1) / len(bus.devices)
        self.observers = observers
        self.faults = FaultLog(log, config.name)
        self.profile = catalog[config.model] if config.model else None
        self.readings: Readings | None = None  # of the present contact
        self.last_whole: Readings | None = None  # the newest that was read whole; it outlives the contact
        self.poller: Poller | None = None
        self.online = False
        self.problem: str | None = None  # why it is offline, once that is known
        self.wrong_model = False
        self._met_at = 0.0
        self.presence = Presence(self)
        self.commands = CommandQueue(self)

    @property
    def present(self) -> bool:
        return self.readings is not None

    @property
    def complete(self) -> bool:
        return self.readings is not None and self.readings is self.last_whole

    @property
    def values(self) -> dict[str, Value]:
        return self.readings.values if self.readings else {}

    def meet(self, profile: Profile, *, afresh: bool) -> None:
        if self.readings and (afresh or profile is not self.profile):
            swap = f"another controller has taken address {self.address}; it is read as {profile.model}"
            self.lose(swap, wrong_model=True)
        if profile is not self.profile:
            self.profile, self.last_whole = profile, None
        if not self.poller:
            self.readings = Readings(profile)
            self.poller = Poller(self, self.readings)
            self.problem, self.wrong_model = None, False
            self._met_at = self.clock()
        self.poller.resume()

    def lose(self, problem: str, *, wrong_model: bool = False, quietly: bool = False) -> None:
        if not quietly:
            # Silence and noise are one fault. What a controller says of itself is news.
            cause = problem if self.presence.heard_at >= self.clock() - 0.1 else None
            self.faults.begin("offline", f"offline: {problem}", cause=cause)
        is_news = self.problem is None
        if self.poller:
            self.poller.close()
        self.readings = self.poller = None
        self.online, self.problem, self.wrong_model = False, problem, wrong_model
        self.commands.abandon()
        for observer in self.observers if is_news else ():
            observer.availability(self)

    def heard(self, request: Request, answer: Answer) -> None:
        readings = self.readings
        if readings and self.poller and isinstance(answer, Registers) and request.function == READ:
            if not self.presence.doubted:
                self.publish(readings.take(request.register, answer.words))
            if readings.wanted:
                self.poller.hurry(readings.wanted)
        self.presence.heard(request, answer)

    def publish(self, changes: Changes, *, reshaped: bool = False) -> None:
        readings = self.readings
        assert readings
        for observer in self.observers if changes else ():
            observer.changed(self, changes)
        profile = readings.profile
        if not self.complete and readings.settled and readings.knows(profile.needed):
            self.last_whole, reshaped = readings, True
        for observer in self.observers if reshaped and self.complete else ():
            observer.reshaped(self)
        if self.online:
            return
        waited = self.clock() - self._met_at > _WAIT_FOR_SETTINGS
        if self.complete or (waited and readings.settled and readings.knows(profile.vital)):
            self.online = True
            if "offline" in self.faults:
                self.faults.end("offline", "online again")
            else:
                log.info("%s: online (%s at address %d on %s)", self.name, profile.model, self.address, self.bus_name)
            for observer in self.observers:
                observer.availability(self)
