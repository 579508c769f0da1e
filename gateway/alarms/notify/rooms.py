"""Finds what a message can say of the rooms: their temperatures, and why they may be out of reach."""

from collections.abc import Callable, Iterable, Sequence

from gateway.alarms.guard.circumstances import Circumstances
from gateway.alarms.guard.peaks import Peaks
from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import OFFLINE, Problem, ProblemChange
from gateway.config.guard_keys import COLD, NOT_COOLING, NOT_REACHED, WARM
from gateway.device.bus import Bus
from gateway.device.device import Device
from gateway.profiles.naming import title_text, value_text
from gateway.profiles.numbers import Number
from gateway.system.clock import Clock
from gateway.translation.phrases import messages
from gateway.translation.text import Text

# A new alarm's message waits so long for a temperature that was read after the alarm began.
_WAIT_FOR_READING = 1.0
_WAIT_FOR_FIRST_READING = 10.0
_JUST_BACK_FOR = 60.0
_WAIT_FOR_ALL_ROOMS = 45.0  # A message about the whole site waits so long after a start.


class RoomFacts:
    """Answers the notifications' questions about the rooms, from the live state of the devices."""

    def __init__(
        self,
        buses: Callable[[], Sequence[Bus]],
        find_device: Callable[[str], Device | None],
        problems: Problems,
        clock: Clock,
        circumstances: Callable[[Problem], Circumstances],
        peaks: Peaks,
    ) -> None:
        self._buses = buses
        self._find_device = find_device
        self._peaks = peaks
        self._problems = problems
        self._clock = clock
        self._circumstances = circumstances

    def on_change(self, change: ProblemChange) -> None:
        """Has the temperature read when a problem is raised.

        Temperatures are polled more slowly than alarms, and the last one may be from before the probe broke.
        """
        device = self._device(change.device) if change.kind == "raised" else None
        if change.problem and device and (point := _measurement(device, change.problem)):
            device.read_now(point.registers)

    def awaits_reading(self, problem: Problem) -> bool:
        """Checks if the problem's message should wait for a temperature that is about to be read."""
        if not problem.device:
            is_starting = self._clock.since(self._clock.started) < _WAIT_FOR_ALL_ROOMS
            if not (problem.is_alarm and is_starting):
                return False
            return not all(device.online or device.problem for device in self._devices())
        device = self._device(problem.device)
        needs_reading = problem.is_active or problem.reason == "limit_changed"
        if not (device and needs_reading) or problem.condition.key == OFFLINE:
            return False
        if device.problem and not device.values:  # A device that has values is about to be back online.
            return False
        if not device.online:
            waited = min(self._clock.since(problem.ended or problem.since), self._clock.since(self._clock.started))
            return waited < _WAIT_FOR_FIRST_READING
        point = _measurement(device, problem)
        is_new = self._clock.since(problem.since) < _WAIT_FOR_READING
        return bool(is_new and point and not self._is_read_since(device, point, problem.since))

    def is_power_changing(self, offline_after: float, within: float) -> bool:
        """Checks if more controllers are about to be reported offline, or back online."""
        if not all(device.is_settled for device in self._devices()):
            return True
        outages = [problem for problem in self._problems if problem.condition.key == OFFLINE]
        waits = [offline_after - self._clock.since(outage.since) for outage in outages if outage.is_active]
        return any(0 < wait < within for wait in waits) or any(map(self._has_just_come_back, outages))

    def peak(self, problem: Problem, since: float) -> list[Text]:
        """Returns the sentences that say how far and how long a room was outside its limit."""
        return self._peaks.describe(problem, since)

    def too_warm(self, slugs: Iterable[str | None]) -> list[tuple[str, Text]]:
        """Returns a room's name and a text like "Freezer -8.0 °C" for each measurement that is above its limit.

        It looks at these rooms, and at each other that has just come back: the end of its outage may be told later.
        """
        outages = (problem for problem in self._problems if problem.condition.key == OFFLINE and problem.ended)
        just_back = [outage.device for outage in outages if self._clock.since(outage.ended or 0) < _JUST_BACK_FOR]
        found = []
        for device in filter(None, map(self._device, dict.fromkeys([*slugs, *just_back]))):
            if not device.profile or self._problems.is_out_of_use(device.slug):
                continue
            for key in self._peaks.too_warm(device):
                point = device.profile.numbers[key]
                value = value_text(point, device.values[key])
                if not device.profile.header.thermostat or key != device.profile.header.thermostat.temperature:
                    value = messages.READING(title=title_text(device.profile, device.config.names, key), value=value)
                found.append((device.name, messages.ROOM_AT(room=device.name, value=value)))
        return found

    def reading(self, problem: Problem) -> Text | None:
        """Returns a text like "Room temperature -5.2 °C". A controller that is offline gives its last reading."""
        device = self._device(problem.device)
        if not (device and device.profile and (point := _measurement(device, problem))):
            return None
        title = title_text(device.profile, device.config.names, point.key)
        if not device.online:
            last = device.last_whole.values.get(point.key) if device.last_whole else None
            is_of_use = last is not None and problem.condition.key == OFFLINE
            return messages.LAST_READING(title=title, value=value_text(point, last)) if is_of_use else None
        # The gateway's own rules have raised their alarm from this very reading.
        is_its_cause = problem.condition.key in (OFFLINE, WARM, COLD, NOT_COOLING, NOT_REACHED)
        is_current = is_its_cause or self._is_read_since(device, point, problem.since)
        if (value := device.values.get(point.key)) is None or not is_current:
            return None
        return messages.READING(title=title, value=value_text(point, value))

    def approval(self, problem: Problem) -> Text | None:
        """Returns the sentence that says whose approval has ended a problem, if one has."""
        return self._circumstances(problem).approval

    def present_limit(self, problem: Problem) -> Text | None:
        return self._circumstances(problem).limit

    def back_inside(self, problems: Sequence[Problem]) -> Text | None:
        """Returns the sentence that the room only has to stay inside its limit, if that holds for all these alarms."""
        found = [self._circumstances(problem).back_inside if problem.is_active else None for problem in problems]
        return found[0] if all(found) else None

    def circumstances(self, problem: Problem) -> list[Text]:
        return self._circumstances(problem).texts

    def state(self, slug: str | None) -> Text:
        """Returns a text like "Freezer -18.2 °C", for a list of rooms."""
        device = self._device(slug)
        room = self._problems.rooms.get(slug or "", "")
        if not (device and device.online and device.profile):
            return messages.ROOM_UNREAD(room=room)
        point = device.profile.measurement_for(None)
        if not point:
            return messages.ROOM_ONLINE(room=room)
        return messages.ROOM_AT(room=room, value=value_text(point, device.values.get(point.key)))

    def all_states(self) -> list[Text]:
        return [self.state(slug) for slug in self._problems.rooms]

    def why_offline(self, problem: Problem) -> Text | None:
        """Returns the likely cause, since a pulled adapter leaves the plant running and a power cut does not."""
        for bus in self._buses():
            if any(device.slug == problem.device for device in bus.devices):
                if bus.line.problem:
                    return messages.LINE_LOST()
                is_all_silent = len(bus.devices) > 1 and not any(device.online for device in bus.devices)
                return messages.LINE_SILENT() if is_all_silent else None
        return None

    def _has_just_come_back(self, problem: Problem) -> bool:
        if not problem.ended or problem.returns > 1:
            return False
        return self._clock.since(problem.ended) < problem.settles_in

    def _devices(self) -> list[Device]:
        return [device for bus in self._buses() for device in bus.devices]

    def _device(self, slug: str | None) -> Device | None:
        return self._find_device(slug) if slug else None

    def _is_read_since(self, device: Device, point: Number, moment: float) -> bool:
        assert device.readings
        age = device.clock() - device.readings.registers.read_at(point.registers[0])
        return age <= self._clock.since(moment) + 1e-3


def _measurement(device: Device, problem: Problem) -> Number | None:
    if not device.profile:
        return None
    return device.profile.numbers.get(problem.condition.measurement or "") or device.profile.measurement_for(None)
