"""Answers the requests to review and to approve a controller's settings."""

import asyncio
from collections.abc import Mapping

from gateway.alarms.guard.approvals import Approval
from gateway.alarms.guard.assignment import limits_for, limits_from_config, limits_text
from gateway.alarms.guard.rule import Limits
from gateway.alarms.guard.settings import approvable_keys, differing_keys, unsafe_keys
from gateway.alarms.problems.actions import ActionRejected
from gateway.device.device import Device
from gateway.profiles.backups import is_restorable
from gateway.profiles.limits import Values
from gateway.requests.messages import ChangedSetting, SettingsApproved, SettingsReview
from gateway.service.wiring import Wiring
from gateway.translation.text import Text


def review(wiring: Wiring, device: Device, planned: Values | None) -> SettingsReview:
    """Compares the settings as last read, or only the `planned` ones, with the approved ones."""
    profile = device.profile
    approval = wiring.approvals.of(device.slug, profile.model) if profile else None
    if not (approval and profile):
        return SettingsReview()
    approved = approval["values"]
    current = {**wiring.approvals.current(device), **(planned or {})}
    keys = differing_keys(approvable_keys(profile) if planned is None else planned, approved, current)
    changed = {key: current[key] for key in keys}
    unsafe = unsafe_keys(profile, limits_from_config(profile, device.config), approved, approved | current)
    has_new_parameter = any(profile.points[key].group == "parameters" for key in keys)
    return SettingsReview(
        changes=[ChangedSetting(key, approved[key], current[key], is_restorable(profile.points[key])) for key in keys],
        is_unsafe=not changed.keys().isdisjoint(unsafe),
        has_new_parameter=has_new_parameter,
        limits=_limits_in_force(wiring, device),
        limits_if_approved=_describe(device, limits_for(profile, device.config, current | approved | changed)),
        doubts=_doubts(device, approved | changed),
        approved_by=approval["by"],
        approved_at=approval["time"],
    )


async def approve(wiring: Wiring, request: Mapping[str, object], source: str, only: Values | None) -> SettingsApproved:
    """Waits until the controller has been read afresh and approved. Raises `ActionRejected` if it was not."""
    outcomes: asyncio.Queue[Approval | ActionRejected] = asyncio.Queue()
    wiring.approver.submit(request, source, outcomes.put_nowait, only)
    outcome = await outcomes.get()
    if isinstance(outcome, ActionRejected):
        raise outcome
    statuses = wiring.guard.state(outcome.device.slug)["limits"]
    waiting_until = max((each["waiting_until"] for each in statuses if each["waiting_until"]), default=None)
    limits = _limits_in_force(wiring, outcome.device)
    return SettingsApproved(outcome.changes, limits, _doubts(outcome.device, outcome.values), waiting_until)


def _doubts(device: Device, approved: Values) -> list[Text]:
    from gateway.commissioning.guard_checks import odd_limits

    assert device.profile
    return [text for _, text in odd_limits(device.profile, device.config, approved)]


def _limits_in_force(wiring: Wiring, device: Device) -> list[Text]:
    statuses = wiring.guard.state(device.slug)["limits"]
    return _describe(device, {each["point"]: Limits(each["below"], each["above"], each["delay"]) for each in statuses})


def _describe(device: Device, limits: Mapping[str, Limits]) -> list[Text]:
    assert device.profile
    return [limits_text(device.profile, device.config, key, each) for key, each in limits.items()]
