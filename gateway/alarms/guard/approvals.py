"""Keeps each controller's approved settings, and warns of the parameters that differ from them.

A setting is approved when it is first read. After that only a person approves it, with one exception: a parameter that
is written through the gateway, and widens no limit.
"""

from collections.abc import Callable, Collection, Iterable
from typing import Literal, NamedTuple, TypedDict

from gateway.alarms.guard.conditions import settings_changed
from gateway.alarms.guard.settings import approvable_keys, change_texts, differing_keys, widens_a_limit
from gateway.alarms.problems.known_settings import KeypadChange, KnownSettings
from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import Acknowledgement
from gateway.device.device import Device, Observer
from gateway.device.readings import Changes
from gateway.profiles.limits import Values
from gateway.profiles.values import Value
from gateway.serialization.state import OpenState, StateKind, Timestamp
from gateway.translation.text import Text


class ApprovedSettings(TypedDict):
    """One controller's approved settings. It is stored as it is."""

    format: Literal[1]
    model: str
    values: dict[str, Value]
    approvals: int  # A person has approved the settings so many times.
    by: str | None  # These two name the last such approval.
    time: Timestamp | None


# Each controller is named by its topic level.
APPROVED_SETTINGS = StateKind[ApprovedSettings]("approved settings", ApprovedSettings)


class Approval(NamedTuple):
    """A person's approval, as the listeners receive it."""

    device: Device
    given: Acknowledgement
    keys: list[str]  # These settings had differed from the ones approved before.
    changes: list[Text]


class Approvals(Observer):
    """Holds the approved settings. It must see a reading after `KnownSettings` has, and before the guard does."""

    def __init__(self, problems: Problems, known_settings: KnownSettings, open_state: OpenState) -> None:
        self.listeners: list[Callable[[Approval], None]] = []
        self._problems = problems
        self._known_settings = known_settings
        self._stored = open_state(APPROVED_SETTINGS)
        known_settings.write_listeners.append(self._on_write)
        known_settings.keypad_listeners.append(self._on_keypad_change)

    def of(self, device: Device) -> ApprovedSettings | None:
        """Returns None until a setting of the device's present model has been read."""
        approved = self._stored.get(device.slug)
        if approved and device.profile and approved["model"] != device.profile.model:
            return None
        return approved

    def values_of(self, device: Device) -> Values:
        approved = self.of(device)
        return approved["values"] if approved else {}

    def current(self, device: Device) -> Values:
        """Returns a device's values. A setting that cannot be read just now is as it was last seen."""
        read = {key: value for key, value in device.values.items() if value is not None}
        return {**self._known_settings.last_seen(device), **read}

    def follow(self, configured: Collection[str], devices: Iterable[Device]) -> None:
        """Takes a new config. `configured` has all its topic levels, and `devices` are those that are being read."""
        for slug in self._stored.keys() - configured:
            del self._stored[slug]
        for device in devices:
            self.evaluate_anew(device)

    def take_over(self, slug: str, model: str, values: Values) -> None:
        """Approves the settings from which an earlier release took a room's limits, unless the room has its own."""
        if slug not in self._stored:
            self._stored[slug] = _unsigned(model, values)

    def approve(self, device: Device, given: Acknowledgement, keys: Iterable[str] | None = None) -> Approval:
        """Approves a device's settings as they have been read: all of them, or those with the `keys`."""
        profile = device.profile
        assert profile
        before = self.of(device) or _unsigned(profile.model, {})
        current = self.current(device)
        changed = differing_keys(approvable_keys(profile) if keys is None else keys, before["values"], current)
        values = before["values"] | {key: current[key] for key in changed}
        approvals = before["approvals"] + 1
        self._stored[device.slug] = {
            **before,
            "values": values,
            "approvals": approvals,
            "by": given.by,
            "time": given.time,
        }
        changes = change_texts(profile, device.config, changed, before["values"], values)
        approval = Approval(device, given, changed, changes)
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
        approved = self.of(device) or _unsigned(profile.model, {})
        read = [key for key in approvable_keys(profile) if current.get(key) is not None]
        if first_read := {key: current[key] for key in read if key not in approved["values"]}:
            approved = {**approved, "values": approved["values"] | first_read}
            self._stored[device.slug] = approved
        if device.complete and not self._known_settings.is_in_doubt(device):
            self._warn_of_changes(device, approved["values"])

    def _warn_of_changes(self, device: Device, approved: Values) -> None:
        profile = device.profile
        assert profile
        parameters = [key for key in approvable_keys(profile) if profile.points[key].group == "parameters"]
        current = self.current(device)
        changed = differing_keys(parameters, approved, current)
        condition = settings_changed(profile, change_texts(profile, device.config, changed, approved, current))
        if condition.key in map(str.lower, device.config.ignore):
            self._problems.drop(device.slug, condition.name, "ignored")
        elif changed:
            self._problems.activate(device.slug, condition)
        else:
            self._problems.clear(device.slug, condition.name)

    def _on_write(self, device: Device, key: str, value: Value) -> None:
        """Approves a parameter that widens nothing. A setpoint moves the limits, so it always needs a person."""
        profile = device.profile
        approved = self.of(device)
        if not (profile and approved and key in approved["values"] and profile.points[key].group == "parameters"):
            return
        if not widens_a_limit(profile, device.config, approved["values"], key, value):
            self._stored[device.slug] = {**approved, "values": approved["values"] | {key: value}}

    def _on_keypad_change(self, device: Device, change: KeypadChange) -> None:
        """Has a standing warning told again, or one forgotten change would hide all later ones."""
        approved = self.of(device)
        is_parameter = change.point.group == "parameters"
        if device.profile and approved and is_parameter and approved["values"].get(change.point.key) != change.new:
            self._problems.renew(device.slug, settings_changed(device.profile, []).name)


def _unsigned(model: str, values: Values) -> ApprovedSettings:
    return ApprovedSettings(format=1, model=model, values=dict(values), approvals=0, by=None, time=None)
