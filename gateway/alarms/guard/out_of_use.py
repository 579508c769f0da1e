"""Puts a room that is out of use back into use, once it has been off and runs again."""

from collections.abc import Callable

from gateway.alarms.guard.guard import Guard
from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import Pause
from gateway.device.device import Device
from gateway.system.clock import Clock

BACK_IN_USE_AFTER = 12 * 3600.0  # A room that runs for so long is in use, even if it does not get cold.
# A shorter outage does not begin that time anew, or a bad line could keep a running room out of use for ever.
_OFF_AGAIN_AFTER = 3600.0


def is_in_standby(device: Device) -> bool:
    return device.profile is not None and any(map(device.values.get, device.profile.standby))


class OutOfUse:
    """Follows the rooms that are out of use. The list of problems ends the state of one that never goes off."""

    def __init__(
        self, problems: Problems, guard: Guard, find_device: Callable[[str], Device | None], clock: Clock
    ) -> None:
        self._problems = problems
        self._guard = guard
        self._find_device = find_device
        self._clock = clock
        self._offline_since: dict[str, float] = {}

    def tick(self) -> None:
        for slug, pause in list(self._problems.pauses.items()):
            if pause.is_out_of_use and (device := self._find_device(slug)):
                self._follow(device, pause)
        for slug in self._offline_since.keys() - self._problems.pauses.keys():
            del self._offline_since[slug]

    def _follow(self, device: Device, pause: Pause) -> None:
        slug = device.slug
        now = self._clock.monotonic()
        if device.problem:
            is_off_again = now - self._offline_since.setdefault(slug, now) >= _OFF_AGAIN_AFTER
            running_since = None if is_off_again else pause.running_since
            self._problems.update_pause(slug, pause._replace(went_off=True, running_since=running_since))
            return
        if not device.online:
            return  # The gateway has just started, and knows nothing yet.
        self._offline_since.pop(slug, None)
        if is_in_standby(device):
            self._problems.update_pause(slug, pause._replace(went_off=True, running_since=None))
        elif pause.went_off and pause.running_since is None:
            self._problems.update_pause(slug, pause._replace(running_since=self._clock.now()))
        elif pause.running_since is not None:
            has_run_long = self._clock.since(pause.running_since) >= BACK_IN_USE_AFTER
            if has_run_long or self._guard.is_cold(device):
                self._problems.resume(slug)
