"""Two retained topics for each device: `_guard` with its limits, alarms and pause, and `_plant` with today's figures.

Both stay cheap on a metered link: nothing in `_guard` follows a temperature, and `_plant` is sent seldom.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import partial

from gateway.alarms.guard.guard import Guard, LimitStatus
from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import Condition, Pause, Problem
from gateway.alarms.problems.wording import pause_as_json
from gateway.config.guard_keys import COLD, UNREAD, WARM
from gateway.device.device import Device
from gateway.mqtt.outbox import Lane, Outbox
from gateway.mqtt.topics import GUARD, PLANT, Message, Topics, to_json
from gateway.notation import utc_iso
from gateway.records.store.plant import PlantCounters
from gateway.system.clock import Clock

_READ_EVERY = 30.0
_PLANT_SENT_EVERY = 300.0  # Home Assistant compiles its statistics this often.


class RoomTopics:
    """Publishes `_guard` and `_plant` for each device when their payloads change."""

    def __init__(
        self,
        topics: Topics,
        outbox: Outbox,
        devices: Mapping[str, Device],
        problems: Problems,
        guard: Guard,
        plant: PlantCounters,
        clock: Clock,
    ) -> None:
        self._topics = topics
        self._outbox = outbox
        self._devices = devices
        self._problems = problems
        self._guard = guard
        self._plant = plant
        self._clock = clock
        self._followed: list[Device] = []
        self._sent: dict[tuple[Device, str], str] = {}
        self._figures: dict[Device, dict[str, object]] = {}  # These are the figures as they were last read.
        self._with_new_limits: set[str] = set()
        self._version = -1
        self._read_at = -math.inf
        self._plant_sent_at = -math.inf
        guard.limits_listeners.append(self._on_limits)

    def _on_limits(self, slug: str, *_: object) -> None:
        self._with_new_limits.add(slug)

    def _read_soon(self) -> None:
        self._read_at = -math.inf

    def _follow_devices(self) -> None:
        self._followed = list(self._devices.values())
        self._sent = {key: payload for key, payload in self._sent.items() if self._is_current(key[0])}
        self._figures = {device: figures for device, figures in self._figures.items() if self._is_current(device)}
        self._read_soon()

    def republish(self) -> None:
        self._sent.clear()
        self._read_soon()
        self.tick()

    def tick(self) -> None:
        if self._followed != list(self._devices.values()):
            self._follow_devices()
        now = self._clock.monotonic()
        is_due = now - self._read_at >= _READ_EVERY
        has_list_changed = self._version != self._problems.version
        if not (is_due or self._with_new_limits or has_list_changed):
            return
        # At the start the rooms get their limits one after another, so reading all of them each time would be slow.
        due_devices = [device for slug, device in self._devices.items() if is_due or slug in self._with_new_limits]
        self._with_new_limits.clear()
        self._version = self._problems.version
        self._send_guards(self._followed if has_list_changed else due_devices)
        self._send_figures(due_devices, is_periodic=is_due and now - self._plant_sent_at >= _PLANT_SENT_EVERY)
        if is_due:
            self._read_at = now

    def _send_guards(self, devices: Iterable[Device]) -> None:
        alarms: defaultdict[str | None, list[Problem]] = defaultdict(list)
        for problem in self._problems.active:
            if problem.is_alarm:
                alarms[problem.device].append(problem)
        for device in devices:
            self._send(Lane.VALUES, device, GUARD, self._guard_payload(device.slug, alarms[device.slug]))

    def _guard_payload(self, slug: str, alarms: list[Problem]) -> dict[str, object]:
        acknowledgements = [alarm.acknowledged for alarm in alarms if alarm.acknowledged]
        last = max(acknowledgements, key=lambda each: each.time, default=None)
        pause = self._problems.pauses.get(slug)
        limits = self._guard.state(slug)["limits"]
        return {
            "limits": {each["point"]: _limit_payload(each) for each in limits},
            "alarms": [_alarm_name(alarm.condition) for alarm in alarms],
            "unacknowledged": len(alarms) - len(acknowledgements),
            "acknowledged": last and {"by": last.by, "time": utc_iso(last.time), "note": last.note},
            "pause": pause and self._pause_payload(pause),
        }

    def _pause_payload(self, pause: Pause) -> dict[str, object]:
        # The entity that sets a pause shows this, so one of half an hour reads 0.5 at first.
        hours = pause.seconds / 3600
        left = (pause.seconds - self._clock.since(pause.time)) / 3600
        rounded_length = math.ceil(hours * 4) / 4
        whole_hours_left = max(1, math.ceil(left))
        hours_left = min(rounded_length, whole_hours_left)
        return pause_as_json(pause) | {"hours_left": 0 if pause.is_out_of_use else hours_left}

    def _send_figures(self, devices: Iterable[Device], *, is_periodic: bool) -> None:
        if is_periodic:
            self._plant_sent_at = self._clock.monotonic()
        for device in devices:
            if not (today := self._plant.today(device)):
                continue
            before = self._figures.get(device)
            figures: dict[str, object] = {"since": utc_iso(self._plant.day_start), **today}
            self._figures[device] = figures
            is_new_day = before is not None and before["since"] != figures["since"]
            if before and is_new_day:  # Otherwise the statistics would lack the day's last minutes.
                self._send(Lane.DEVICES, device, PLANT, before)
            if is_periodic or is_new_day or (device, PLANT) not in self._sent:
                self._send(Lane.DEVICES, device, PLANT, figures)

    def _send(self, lane: Lane, device: Device, level: str, data: dict[str, object]) -> None:
        payload = to_json(data)
        if self._sent.get((device, level)) != payload:
            self._sent[device, level] = payload
            # The key includes the day, so that a new day's figures do not replace the last ones of the day before.
            self._outbox.put(lane, (device, level, data.get("since")), partial(self._message, device, level, payload))

    def _message(self, device: Device, level: str, payload: str) -> Iterator[Message]:
        if self._is_current(device):
            yield Message(self._topics.of(device.slug, level), payload)

    def _is_current(self, device: Device) -> bool:
        return self._devices.get(device.slug) is device


def _limit_payload(status: LimitStatus) -> dict[str, object]:
    payload: dict[str, object] = {"above": status["above"], "below": status["below"], "delay": status["delay"]}
    if status["waiting_until"] is not None:
        payload["waiting_until"] = utc_iso(status["waiting_until"])
    return payload


def _alarm_name(condition: Condition) -> str:
    """Returns an alarm's name in `_guard`. A limit's alarm always names its measurement, even the room's own."""
    return f"{condition.key}/{condition.measurement}" if condition.key in (WARM, COLD, UNREAD) else condition.name
