"""Keeps each controller's settings as they were last seen, across restarts.

Comparing them with the current ones shows two things: a change at the keypad, and two controllers that have traded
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
from gateway.device.results import CommandRefused, Origin, Write
from gateway.profiles.point import Point
from gateway.profiles.profile import Profile
from gateway.profiles.states import Action, Bit, share_bits
from gateway.profiles.values import Value
from gateway.serialization.state import OpenState, StateKind
from gateway.translation.phrases import problems as phrases

log = logging.getLogger(__name__)

WRITE_SHOWS_WITHIN = 70.0  # An unconfirmed write may show only at the next poll of the settings.
_FIX = "mend the ports in the config or the plugs; if all is right, run 'pego-gateway confirm {}'"


class StoredSettings(TypedDict):
    model: str
    place: str | None  # The controller had this address and port, like "1@/dev/ttyUSB0".
    values: dict[str, Value]


# Each controller is named by its topic level.
LAST_SETTINGS = StateKind[StoredSettings]("settings", StoredSettings)


class SettingChange(NamedTuple):
    """A change of a setting, as it was read from the controller."""

    point: Point
    old: Value
    new: Value
    was_unseen: bool  # The change was made while the gateway was off, or the controller offline.
    origin: Origin | None  # This command has made the change. With None, it was made at the keypad.


class _UnconfirmedWrite(NamedTuple):
    write: Write
    expires_at: float


def spell_place(address: int, port: str) -> str:
    """Returns a controller's place as it is stored."""
    return f"{address}@{port}"


@lru_cache(maxsize=32)
def _watched_points(profile: Profile) -> dict[str, Point]:
    """Returns the points that change only when somebody sets them, by key."""
    watched = {point.key: point for point in profile.settings}
    for point in profile.points.values():
        if point.group != "switches" or isinstance(point, Action):
            continue
        starts_by_itself = point.key in profile.header.defrost
        sums_up_others = isinstance(point, Bit) and len(point.bit) > 1
        if not (starts_by_itself or sums_up_others):
            watched[point.key] = point
    return watched


class KnownSettings(Observer):
    """Reports changed settings, and refuses writes to a controller that may have traded places with another."""

    def __init__(self, open_state: OpenState, problems: Problems) -> None:
        self.listeners: list[Callable[[Device, SettingChange], None]] = []
        self._stored = open_state(LAST_SETTINGS)
        self._problems = problems
        self._places: dict[str, str] = {}
        self._names: dict[str, str] = {}
        self._devices: dict[str, Device] = {}
        self._accepted: dict[str, Readings] = {}  # These readings are taken to come from the right controller.
        self._lookalikes: dict[str, list[str]] = {}  # This maps a device in doubt to those whose settings it holds.
        self._swapped: set[str] = set()
        self._unconfirmed: dict[tuple[str, str], _UnconfirmedWrite] = {}  # The key is the device and the point.

    def follow(self, buses: Iterable[BusConfig], devices: Iterable[Device]) -> None:
        """Takes a new config. `buses` is the whole of it, and `devices` are those that are being read."""
        configured = [(bus, device) for bus in buses for device in bus.devices]
        self._places = {device.slug: spell_place(device.address, bus.port) for bus, device in configured}
        self._names = {device.slug: device.name for _, device in configured}
        before = self._devices
        self._devices = {device.slug: device for device in devices}
        for slug in before:
            if before[slug] is not self._devices.get(slug):
                self._accepted.pop(slug, None)
                self._lookalikes.pop(slug, None)
                self._swapped.discard(slug)

    def confirm(self, device: Device) -> list[str]:
        """Accepts the settings of a device in doubt, and of those it seems to have traded with. Returns their names."""
        self._compare(device)
        involved = (device.slug, *self._lookalikes.get(device.slug, ()))
        in_doubt = [slug for slug in involved if slug in self._lookalikes]
        for slug in in_doubt:
            self._accept(self._devices[slug])
        self._resolve_doubts()
        return [self._names[slug] for slug in in_doubt]

    def last_seen(self, device: Device) -> dict[str, Value]:
        known = self._stored.get(device.slug)
        return known["values"] if known and device.profile and known["model"] == device.profile.model else {}

    def is_accepted(self, device: Device) -> bool:
        """Returns whether a device's settings have all been read, and are taken to be its own."""
        return device.readings is not None and self._accepted.get(device.slug) is device.readings

    def is_in_doubt(self, device: Device) -> bool:
        """Returns whether a device's settings may be another room's."""
        return device.slug in self._lookalikes

    def may_be_another(self, device: Device) -> bool:
        """Returns whether a device is in doubt, or could still turn out to be once its settings are read."""
        if self.is_accepted(device):
            return False
        return self.is_in_doubt(device) or (not device.complete and bool(self._peers(device)))

    def evaluate_anew(self, device: Device) -> None:
        """Raises the alarm of a device that has traded places, also after a time in which it was out of use."""
        if device.slug in self._swapped:
            self._problems.activate(device.slug, Condition(SWAPPED, phrases.SWAPPED()))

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
            self._resolve_doubts()

    def changed(self, device: Device, changes: Changes) -> None:
        assert device.profile
        if self.is_accepted(device):
            self._store_changes(device, _watched_points(device.profile).keys() & changes.keys(), was_unseen=False)
        elif device.slug in self._lookalikes:
            self._compare(device)

    def wrote(self, device: Device, write: Write) -> None:
        if write.error:
            expires_at = device.clock() + WRITE_SHOWS_WITHIN
            self._unconfirmed[device.slug, write.point.key] = _UnconfirmedWrite(write, expires_at)

    def _peers(self, device: Device) -> dict[str, Mapping[str, Value]]:
        """Returns the stored settings of the other devices of this model, where they differ from this device's.

        A device that was moved in the config has no peers, and is no peer.
        """
        own = self._stored.get(device.slug)
        if not (own and device.profile and own["model"] == device.profile.model):
            return {}
        unmoved = {slug: known for slug, known in self._stored.items() if known["place"] == self._places.get(slug)}
        if device.slug not in unmoved:
            return {}
        same_model = {slug: known["values"] for slug, known in unmoved.items() if known["model"] == own["model"]}
        return {slug: values for slug, values in same_model.items() if values != own["values"]}

    def _compare(self, device: Device) -> None:
        """Accepts a device's settings once all are read, unless they are much nearer to a peer's than to its own."""
        readings = device.readings
        if not readings or self.is_accepted(device):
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
        self._resolve_doubts()

    def _resolve_doubts(self) -> None:
        """Raises the alarm for a swap, or accepts settings that were only copied: their owner still shows them."""
        for slug, others in list(self._lookalikes.items()):
            device = self._devices[slug]
            if slug in self._swapped:
                continue
            if gone := [other for other in others if self._is_in_doubt_or_offline(other)]:
                self._swapped.add(slug)
                log.error("%s: holds the settings of %s; %s", device.name, self._names[gone[0]], _FIX.format(slug))
                self.evaluate_anew(device)
            elif all(other in self._accepted for other in others):
                self._accept(device)

    def _is_in_doubt_or_offline(self, slug: str) -> bool:
        device = self._devices.get(slug)
        return slug in self._lookalikes or bool(device and device.problem)

    def _accept(self, device: Device) -> None:
        """Takes a device's readings to come from the right controller, and stores its settings."""
        assert device.readings
        slug = device.slug
        profile = device.readings.profile
        self._accepted[slug] = device.readings
        self._lookalikes.pop(slug, None)
        self._swapped.discard(slug)
        values = self.last_seen(device)
        self._stored[slug] = {"model": profile.model, "place": self._places.get(slug), "values": values}
        self._store_changes(device, _watched_points(profile), was_unseen=True)
        self._problems.clear(slug, SWAPPED)

    def _store_changes(self, device: Device, keys: Iterable[str], *, was_unseen: bool) -> None:
        """Stores the settings that have changed, and reports each with its origin."""
        assert device.profile
        known = self._stored[device.slug]
        held = device.values
        changed = {key: held[key] for key in keys if held.get(key) not in (None, known["values"].get(key))}
        if not changed:
            return
        self._stored[device.slug] = {**known, "values": known["values"] | changed}
        for key, value in changed.items():
            point = device.profile.points[key]
            old = known["values"].get(key)
            if old is None:
                continue
            write = self._write_that_explains(device, point, value)
            for listener in self.listeners:
                listener(device, SettingChange(point, old, value, was_unseen, write.origin if write else None))

    def _write_that_explains(self, device: Device, point: Point, value: Value) -> Write | None:
        """Returns the write that is under way, or the recent unconfirmed one, that explains a new value."""
        write = device.commands.open_write
        if write and share_bits(write.point, point):
            return write
        unconfirmed = self._unconfirmed.pop((device.slug, point.key), None)
        if unconfirmed and unconfirmed.write.new == value and device.clock() < unconfirmed.expires_at:
            return unconfirmed.write
        return None
