"""Holds the timers, and reports each one's beginning and end. It decides nothing about writing."""

import logging
from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple

from gateway.alarms.problems.known_settings import SettingChange, spell_place
from gateway.device.device import Device
from gateway.device.readings import Readings
from gateway.device.results import Origin
from gateway.profiles.catalog import Catalog
from gateway.profiles.naming import title_text, value_text
from gateway.serialization.state import OpenState
from gateway.system.clock import Clock, is_of_this_run
from gateway.timers.stored import TIMERS, ControllerIdentity, Countdown, Timer, timer_name
from gateway.translation.phrases import common
from gateway.translation.text import Text

log = logging.getLogger(__name__)

_PARAMETERS_OF_ANOTHER = 3

# A timer is "ended" by a command, and "dropped" when its value is changed in another way.
TimerEvent = Literal["set", "done", "ended", "dropped", "failed"]


class TimerChange(NamedTuple):
    """A timer's beginning or end."""

    kind: TimerEvent
    device: Device
    key: str
    timer: Timer
    words: dict[str, Text]  # These are the arguments `what`, `value` and `back_to` of a phrase about the timer.
    origin: Origin | None  # This command has set or ended the timer.


class TimerTable:
    """The stored timers, by device and key."""

    def __init__(self, catalog: Catalog, open_state: OpenState, clock: Clock) -> None:
        self._catalog = catalog
        self.listeners: list[Callable[[TimerChange], None]] = []
        self.in_use: set[str] = set()  # A command that is under way owns the timers with these names.
        self.stored = open_state(TIMERS)
        self.countdown = Countdown(self.stored, clock)
        self._unseen_changes: dict[str, tuple[Readings | None, int]] = {}  # Each count is of one online period.

    def running(self, slug: str) -> dict[str, Timer]:
        """Returns a device's timers that will be carried out, by key."""
        return {key: timer for key, timer in self.of(slug).items() if not timer["failure"]}

    def of(self, slug: str) -> dict[str, Timer]:
        prefix = timer_name(slug, "")
        return {name.removeprefix(prefix): timer for name, timer in self.stored.items() if name.startswith(prefix)}

    def slugs(self, names: Iterable[str] | None = None) -> set[str]:
        """Returns the devices of these timers, or of all."""
        return {name.partition(" ")[0] for name in (self.stored if names is None else names)}

    def put(self, slug: str, key: str, timer: Timer | None) -> None:
        """Replaces or removes a timer, and starts its countdown anew."""
        name = timer_name(slug, key)
        self.countdown.restart(name)
        if timer:
            self.stored[name] = timer
        else:
            self.stored.pop(name, None)

    def report(self, kind: TimerEvent, device: Device, key: str, timer: Timer, origin: Origin | None = None) -> None:
        log.info("%s: the timer of %s: %s", device.name, key, timer["failure"] or kind)
        change = TimerChange(kind, device, key, timer, self.words(device, key, timer), origin)
        for listener in self.listeners:
            listener(change)

    def words(self, device: Device, key: str, timer: Timer) -> dict[str, Text]:
        """Words a timer by the model that it was set on, since the device may be offline or another one."""
        profile = self._catalog.get(timer["controller"].model)
        if not (profile and key in profile.points):
            plain = {"what": key, "value": timer["value"], "back_to": timer["back_to"]}
            return {name: common.VERBATIM(words=str(word)) for name, word in plain.items()}
        point = profile.points[key]
        return {
            "what": title_text(profile, device.config.names, key),
            "value": value_text(point, timer["value"]),
            "back_to": value_text(point, timer["back_to"]),
        }

    def on_setting(self, device: Device, change: SettingChange) -> None:
        """Fails a device's timers if it has come back with so many other parameters that it was replaced or reset."""
        if change.origin or not change.was_unseen or change.point.group != "parameters":
            return
        if not device.readings or device.readings.is_zero(change.point.key):
            return  # A controller that starts slowly answers with zeros.
        readings, count = self._unseen_changes.get(device.slug, (None, 0))
        count = count + 1 if readings is device.readings else 1
        self._unseen_changes[device.slug] = (device.readings, count)
        if count == _PARAMETERS_OF_ANOTHER:
            for key, timer in self.running(device.slug).items():
                if timer_name(device.slug, key) not in self.in_use:
                    self.put(device.slug, key, {**timer, "failure": "another_controller"})

    def follow(self, devices: Iterable[Device]) -> None:
        """Moves the timers of a renamed device to its new topic level, and forgets those of a removed one."""
        slugs_by_place = {place_of(device): device.slug for device in devices}
        for slug in self.slugs().difference(slugs_by_place.values()):
            for key, timer in self.of(slug).items():
                self.put(slug, key, None)
                if renamed := slugs_by_place.get(timer["controller"].place):
                    self.put(renamed, key, timer)
                elif not timer["failure"]:
                    log.warning("%s is no longer configured, so its %s is not set back", slug, key)

    def distrust_stored(self) -> None:
        """Fails the timers of an earlier run, which may have ended them without being able to store that."""
        for name, timer in list(self.stored.items()):
            if not (is_of_this_run(timer["started"]) or timer["failure"]):
                self.stored[name] = {**timer, "failure": "stale"}


def place_of(device: Device) -> str:
    return spell_place(device.address, device.place.port)


def identity_of(device: Device, model: str) -> ControllerIdentity:
    """Returns what is known of the controller that answers now. `model` is used while its own is not known."""
    known = device.contact.identity
    product = f"{known.product} {known.revision}" if known else None
    return ControllerIdentity(place_of(device), device.profile.model if device.profile else model, product)
