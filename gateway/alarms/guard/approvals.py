"""Keeps each controller's approved settings, and warns of the parameters that differ from them.

A setting is approved when it is first read. After that only a person approves it, with one exception: a parameter that
is written through the gateway, and widens no limit.
"""

import logging
from collections.abc import Callable, Collection, Iterable
from typing import Literal, NamedTuple, TypedDict

from gateway.alarms.guard.conditions import settings_changed
from gateway.alarms.guard.settings import approvable_keys, change_texts, differing_keys, widens_a_limit
from gateway.alarms.problems.known_settings import KnownSettings, SettingChange
from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import Acknowledgement
from gateway.device.device import Device, Observer
from gateway.device.readings import Changes
from gateway.profiles.limits import Values
from gateway.profiles.values import Value
from gateway.serialization.state import OpenState, StateKind, Timestamp
from gateway.translation.text import Text

log = logging.getLogger(__name__)

_LONGEST_START = 180.0  # This is time enough for the settings to be polled again after a slow start.


class ApprovedSettings(TypedDict):
    """One controller's approved settings. It is stored as it is."""

    format: Literal[1]
    model: str
    values: dict[str, Value]
    approvals: int  # A person has approved the settings so many times.
    by: str | None  # These two name the last such approval.
    time: Timestamp | None


# Each controller is named by its topic level, a space and its model.
APPROVED_SETTINGS = StateKind[ApprovedSettings]("approved settings", ApprovedSettings)


class Approval(NamedTuple):
    """A person's approval, as the listeners receive it."""

    device: Device
    given: Acknowledgement
    keys: list[str]  # These settings had differed from the ones approved before.
    changes: list[Text]
    values: Values  # These are all the approved settings afterwards.


class Approvals(Observer):
    """Holds the approved settings. It must see a reading after `KnownSettings` has, and before the guard does."""

    def __init__(self, problems: Problems, known_settings: KnownSettings, open_state: OpenState) -> None:
        self.listeners: list[Callable[[Approval], None]] = []
        self._problems = problems
        self._known_settings = known_settings
        self._stored = open_state(APPROVED_SETTINGS)
        self._starting: set[Device] = set()  # These have shown the zeros of a slow start.
        known_settings.listeners.append(self._on_setting)

    def of(self, slug: str, model: str) -> ApprovedSettings | None:
        """Returns None until a setting has been read. Another model that answers for a while has its own."""
        return self._stored.get(_name(slug, model))

    def values_of(self, device: Device) -> Values:
        approved = self.of(device.slug, device.profile.model) if device.profile else None
        return approved["values"] if approved else {}

    def current(self, device: Device) -> Values:
        """Returns a device's values. A setting that cannot be read just now is as it was last seen."""
        read = {key: value for key, value in device.values.items() if value is not None}
        return {**self._known_settings.last_seen(device), **read}

    def follow(self, configured: Collection[str], devices: Iterable[Device]) -> None:
        """Takes a new config. `configured` has all its topic levels, and `devices` are those that are being read."""
        for name in [name for name in self._stored if name.partition(" ")[0] not in configured]:
            del self._stored[name]
        self._starting.clear()
        for device in devices:
            self.evaluate_anew(device)

    def take_over(self, slug: str, model: str, values: Values) -> None:
        """Approves the settings from which an earlier release took a room's limits, unless the room has its own."""
        if not self.of(slug, model):
            self._store(slug, _unsigned(model, values))

    def tick(self) -> None:
        for device in list(self._starting):
            self.evaluate_anew(device)

    def approve(self, device: Device, given: Acknowledgement, keys: Iterable[str] | None = None) -> Approval:
        """Approves a device's settings as they have been read: all of them, or those with the `keys`."""
        profile = device.profile
        assert profile
        before = self.of(device.slug, profile.model) or _unsigned(profile.model, {})
        current = self.current(device)
        changed = differing_keys(approvable_keys(profile) if keys is None else keys, before["values"], current)
        values = before["values"] | {key: current[key] for key in changed}
        approvals = before["approvals"] + 1
        signed: ApprovedSettings = {**before, "approvals": approvals, "by": given.by, "time": given.time}
        self._store(device.slug, {**signed, "values": values})
        changes = change_texts(profile, device.config, changed, before["values"], values)
        approval = Approval(device, given, changed, changes, values)
        log.info("%s: its settings were approved by %r", device.name, given.by)
        for listener in self.listeners:
            listener(approval)
        self.evaluate_anew(device)
        return approval

    def changed(self, device: Device, changes: Changes) -> None:
        assert device.profile
        if not approvable_keys(device.profile).keys().isdisjoint(changes):
            self.evaluate_anew(device)

    def points_changed(self, device: Device) -> None:
        self.evaluate_anew(device)

    def evaluate_anew(self, device: Device) -> None:
        """Approves the settings that are read for the first time, and raises or ends `settings_changed`."""
        if not (profile := device.profile):
            return
        current = device.values
        approved = self.of(device.slug, profile.model) or _unsigned(profile.model, {})
        read = [key for key in approvable_keys(profile) if current.get(key) is not None]
        first_read = {key: current[key] for key in read if key not in approved["values"]}
        if not self._are_zeros_real(device, first_read):
            assert device.readings
            first_read = {key: value for key, value in first_read.items() if not device.readings.is_zero(key)}
        if first_read:
            approved = {**approved, "values": approved["values"] | first_read}
            self._store(device.slug, approved)
        if device.complete and not self._known_settings.is_in_doubt(device):
            self._warn_of_changes(device, approved["values"])

    def _store(self, slug: str, approved: ApprovedSettings) -> None:
        self._stored[_name(slug, approved["model"])] = approved

    def _are_zeros_real(self, device: Device, first_read: Values) -> bool:
        """Returns False while a controller may be answering with the zeros of a slow start.

        A zero that its setting cannot hold shows such a start, so all settings must have been read.
        """
        if not device.readings or device.clock() - device.readings.registers.began_at > _LONGEST_START:
            self._starting.discard(device)
            return True
        numbers = device.readings.profile.numbers
        lowest = (numbers[key].limits({})[0] for key, value in first_read.items() if key in numbers and value == 0)
        if any(each is not None and each > 0 for each in lowest):
            self._starting.add(device)
        return device.complete and device not in self._starting

    def _warn_of_changes(self, device: Device, approved: Values) -> None:
        profile = device.profile
        assert profile
        parameters = [key for key in approvable_keys(profile) if profile.points[key].group == "parameters"]
        current = self.current(device)
        changed = differing_keys(parameters, approved, current)
        condition = settings_changed(profile, change_texts(profile, device.config, changed, approved, current))
        if condition.key in device.config.ignored:
            self._problems.drop(device.slug, condition.name, "ignored")
        elif changed:
            self._problems.activate(device.slug, condition)
        else:
            self._problems.clear(device.slug, condition.name)

    def _on_setting(self, device: Device, change: SettingChange) -> None:
        if change.origin:
            self._on_write(device, change.point.key, change.new, is_timed=bool(change.origin.seconds))
        else:
            self._on_keypad_change(device, change)

    def _on_write(self, device: Device, key: str, value: Value, *, is_timed: bool) -> None:
        """Approves a parameter that widens nothing. A setpoint moves the limits, so it always needs a person."""
        profile = device.profile
        assert profile
        approved = self.of(device.slug, profile.model)
        if not (approved and key in approved["values"] and profile.points[key].group == "parameters"):
            return
        before = approved["values"]
        after = before | {key: value}
        if is_timed and widens_a_limit(profile, device.config, after, key, before[key]):
            return  # The timer's way back would widen a limit, and so leave a setting that nobody has approved.
        if not widens_a_limit(profile, device.config, before, key, value):
            self._store(device.slug, {**approved, "values": after})

    def _on_keypad_change(self, device: Device, change: SettingChange) -> None:
        """Has a standing warning told again, or one forgotten change would hide all later ones."""
        assert device.profile
        if change.point.group == "parameters" and self.values_of(device).get(change.point.key) != change.new:
            self._problems.renew(device.slug, settings_changed(device.profile, []).name)


def _name(slug: str, model: str) -> str:
    return f"{slug} {model}"


def _unsigned(model: str, values: Values) -> ApprovedSettings:
    return ApprovedSettings(format=1, model=model, values=dict(values), approvals=0, by=None, time=None)
