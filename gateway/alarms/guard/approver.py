"""Carries out a person's approval of a room's settings, for the page, MQTT and the command line alike."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from gateway.alarms.guard.approvals import Approval, Approvals
from gateway.alarms.problems.actions import ActionRejected, AlarmActions
from gateway.alarms.problems.known_settings import KnownSettings
from gateway.alarms.problems.problem import Acknowledgement
from gateway.device.device import READ_WHOLE_TIMEOUT, Device
from gateway.profiles.limits import Values
from gateway.system.clock import Clock
from gateway.translation.phrases import guard as phrases

ApprovalCallback = Callable[[Approval | ActionRejected], None]

_MOST_WAITING = 500


class _WaitingApproval(NamedTuple):
    slug: str
    given: Acknowledgement
    only: Values | None
    reply: ApprovalCallback
    deadline: float


class Approver:
    """Reads a controller afresh before it approves, since a change at the keypad shows only at the next slow poll."""

    def __init__(
        self,
        approvals: Approvals,
        actions: AlarmActions,
        known_settings: KnownSettings,
        find_device: Callable[[str], Device | None],
        clock: Clock,
    ) -> None:
        self._approvals = approvals
        self._actions = actions
        self._known_settings = known_settings
        self._find_device = find_device
        self._clock = clock
        self._waiting: list[_WaitingApproval] = []

    def submit(
        self, request: Mapping[str, object], source: str, reply: ApprovalCallback, only: Values | None = None
    ) -> None:
        """Takes a request as a person wrote it. `reply` is called later, unless this raises `ActionRejected`.

        With `only`, just those values are approved, and only if the controller still holds them.
        """
        slug, given = self._actions.parse_approval(request, source)
        if len(self._waiting) >= _MOST_WAITING:
            raise ActionRejected("busy", phrases.APPROVALS_WAITING())
        if device := self._find_device(slug):
            device.read_now()
        deadline = self._clock.monotonic() + READ_WHOLE_TIMEOUT
        self._waiting.append(_WaitingApproval(slug, given, only, reply, deadline))

    def tick(self) -> None:
        """Finishes the approvals whose controllers have been read, and have taken the commands sent before."""
        for waiting in list(self._waiting):
            device = self._find_device(waiting.slug)
            is_ready = device is not None and device.is_read and device.commands.is_idle
            if device and not is_ready and self._clock.monotonic() < waiting.deadline:
                continue
            self._waiting.remove(waiting)
            if device and device.online and is_ready:
                waiting.reply(self._approve(device, waiting))
            else:
                room = device.name if device else waiting.slug
                waiting.reply(ActionRejected("offline", phrases.APPROVAL_OFFLINE(room=room)))

    def _approve(self, device: Device, waiting: _WaitingApproval) -> Approval | ActionRejected:
        if self._known_settings.is_in_doubt(device):
            return ActionRejected("swapped", phrases.APPROVAL_SWAPPED(room=device.name))
        current = self._approvals.current(device)
        if any(current.get(key) != value for key, value in (waiting.only or {}).items()):
            return ActionRejected("superseded", phrases.APPROVAL_OUTDATED(room=device.name))
        return self._approvals.approve(device, waiting.given._replace(time=self._clock.now()), waiting.only)
