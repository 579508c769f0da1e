"""Each controller's settings as they were last seen, kept across restarts.

Comparing them with what it holds now shows two things: a change at the keypad, and two controllers that have traded
places, as when their adapters get each other's names at a reboot.
"""

import logging
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple, TypedDict

from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import SWAPPED, Condition
from gateway.config.buses import BusConfig
from gateway.device.device import Device, Observer
from gateway.device.readings import Changes, Readings
from gateway.device.results import CommandRefused, Write
from gateway.profiles.point import Point
from gateway.profiles.profile import Profile
from gateway.profiles.states import Action, Bit
from gateway.profiles.values import Value
from gateway.serialization.state import OpenState, StateKind
from gateway.translation.phrases import problems as phrases

log = logging.getLogger(__name__)

_WRITE_SHOWS_WITHIN = 70.0  # an unconfirmed write may show only at the next poll of the settings
_FIX = "mend the ports in the config or the plugs; if all is right, run 'pego-gateway confirm {}'"


class StoredSettings(TypedDict):
    model: str
    place: str | None  # The controller had this address and port, like "1@/dev/ttyUSB0".
    values: dict[str, Value]


# Each controller is named by its topic level.
LAST_SETTINGS = StateKind[StoredSettings]("settings", StoredSettings)


class KeypadChange(NamedTuple):
    point: Point
    old: Value
    new: Value
    was_unseen: bool  # it was made while the gateway was off, or the controller offline


@lru_cache(maxsize=32)
def _watched(profile: Profile) -> dict[str, Point]:
    """A defrost starts by itself, and a point of several bits only sums up others."""
    switches = (p for p in profile.points.values() if p.group == "switches" and not isinstance(p, Action))
    own = (p for p in switches if p.key not in profile.header.defrost and not (isinstance(p, Bit) and len(p.bit) > 1))
    return {point.key: point for point in (*profile.settings, *own)}


class KnownSettings(Observer):
    def __init__(self, open_state: OpenState, problems: Problems) -> None:
        self.on_change: Callable[[Device, KeypadChange], None] = lambda device, change: None
        self._stored = open_state(LAST_SETTINGS)
        self._problems = problems
        self._places: dict[str, str] = {}
        self._names: dict[str, str] = {}
        self._devices: dict[str, Device] = {}
        self._accepted: dict[str, Readings] = {}  # the readings that are taken to be the right controller's
        self._lookalikes: dict[str, list[str]] = {}  # of a doubted device: those whose settings it holds
        self._swapped: set[str] = set()
        self._written: dict[tuple[str, str], tuple[Value, float]] = {}

    def follow(self, buses: Iterable[BusConfig], devices: Iterable[Device]) -> None:
        """`buses` is the whole config, and `devices` those that are being read."""
        configured = [(bus, device) for bus in buses for device in bus.devices]
        self._places = {device.slug: f"{device.address}@{bus.port}" for bus, device in configured}
        self._names = {device.slug: device.name for _, device in configured}
        before = self._devices
        self._devices = {device.slug: device for device in devices}
        for slug in before:
            if before[slug] is not self._devices.get(slug):
                self._accepted.pop(slug, None)
                self._lookalikes.pop(slug, None)
                self._swapped.discard(slug)

    def confirm(self, device: Device) -> list[str]:
        """Takes its settings as right, and those of whom it seems to have traded with. The names of all these."""
        self._compare(device)
        doubted = [slug for slug in (device.slug, *self._lookalikes.get(device.slug, ())) if slug in self._lookalikes]
        for slug in doubted:
            self._accept(self._devices[slug])
        self._decide()
        return [self._names[slug] for slug in doubted]

    def objection(self, device: Device) -> CommandRefused | None:
        self._compare(device)
        if self._accepted.get(device.slug) is device.readings or not self._peers(device):
            return None
        if others := self._lookalikes.get(device.slug):
            held = f"{device.name} holds the settings of {self._names.get(others[0], others[0])}"
            return CommandRefused("swapped", f"{held}, so the two may have traded places; {_FIX.format(device.slug)}")
        return CommandRefused("offline", f"the settings of {device.name} have not been read yet; try again")

    def points_changed(self, device: Device) -> None:
        self._compare(device)

    def availability(self, device: Device) -> None:
        if not device.online:
            self._accepted.pop(device.slug, None)
            self._lookalikes.pop(device.slug, None)
            self._decide()

    def changed(self, device: Device, changes: Changes) -> None:
        assert device.profile
        if self._accepted.get(device.slug) is device.readings:
            self._take(device, _watched(device.profile).keys() & changes.keys(), was_unseen=False)
        elif device.slug in self._lookalikes:
            self._compare(device)

    def wrote(self, device: Device, write: Write) -> None:
        if write.error:
            self._written[device.slug, write.point.key] = write.new, device.clock() + _WRITE_SHOWS_WITHIN

    def _peers(self, device: Device) -> dict[str, Mapping[str, Value]]:
        """The others of its model with other settings. A device that was moved in the config has none."""
        own = self._stored.get(device.slug)
        if not (own and device.profile and own["model"] == device.profile.model):
            return {}
        unmoved = {slug: known for slug, known in self._stored.items() if known["place"] == self._places.get(slug)}
        alike = {slug: known["values"] for slug, known in unmoved.items() if known["model"] == own["model"]}
        return {slug: values for slug, values in alike.items() if values != own["values"] and device.slug in unmoved}

    def _compare(self, device: Device) -> None:
        readings = device.readings
        if not readings or self._accepted.get(device.slug) is readings:
            return
        keys = [point.key for point in readings.profile.settings if readings.has(point)]
        if not readings.values.keys() >= set(keys):
            return
        held = {key: value for key in keys if (value := readings.values[key]) is not None}

        def differences(known: Mapping[str, Value]) -> int:
            return sum(known.get(key, value) != value for key, value in held.items())

        own = differences(self._stored[device.slug]["values"]) if device.slug in self._stored else 0
        peers = self._peers(device) if own else {}
        if nearer := [slug for slug, values in peers.items() if 2 * differences(values) < own]:
            self._lookalikes[device.slug] = nearer
        else:
            self._accept(device)
        self._decide()

    def _decide(self) -> None:
        """Settings may simply have been copied. It is a swap if their owner no longer shows them."""
        for slug, others in list(self._lookalikes.items()):
            device = self._devices[slug]
            gone = [o for o in others if o in self._lookalikes or (o in self._devices and self._devices[o].problem)]
            if gone and slug not in self._swapped:
                self._swapped.add(slug)
                log.error("%s: holds the settings of %s; %s", device.name, self._names[gone[0]], _FIX.format(slug))
                self._problems.activate(slug, Condition(SWAPPED, phrases.SWAPPED()))
            elif slug not in self._swapped and all(other in self._accepted for other in others):
                self._accept(device)

    def _accept(self, device: Device) -> None:
        assert device.readings
        slug = device.slug
        profile = device.readings.profile
        self._accepted[slug] = device.readings
        self._lookalikes.pop(slug, None)
        self._swapped.discard(slug)
        known = self._stored.get(slug)
        values = known["values"] if known and known["model"] == profile.model else {}
        self._stored[slug] = {"model": profile.model, "place": self._places.get(slug), "values": values}
        self._take(device, _watched(profile), was_unseen=True)
        self._problems.clear(slug, SWAPPED)

    def _take(self, device: Device, keys: Iterable[str], *, was_unseen: bool) -> None:
        assert device.profile
        known = self._stored[device.slug]
        held = device.values
        news = {key: held[key] for key in keys if held.get(key) not in (None, known["values"].get(key))}
        if not news:
            return
        self._stored[device.slug] = {**known, "values": known["values"] | news}
        for key, value in news.items():
            point = device.profile.points[key]
            old = known["values"].get(key)
            if old is not None and not self._was_written(device, point, value):
                self.on_change(device, KeypadChange(point, old, value, was_unseen))

    def _was_written(self, device: Device, point: Point, value: Value) -> bool:
        if (write := device.commands.open_write) and write.point.registers == point.registers:
            masks = [each.mask if isinstance(each, Bit) else 0xFFFF for each in (point, write.point)]
            if masks[0] & masks[1]:
                return True
        written, until = self._written.pop((device.slug, point.key), (None, 0))
        return written == value and device.clock() < until
