"""Publishes the devices' values, state, info and availability."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

from gateway.config.schema import Config
from gateway.device.describe import describe
from gateway.device.device import Device, Observer
from gateway.device.readings import Changes, Readings
from gateway.mqtt.announcer import Announcer
from gateway.mqtt.outbox import Lane, Outbox
from gateway.mqtt.point_set import PointSet
from gateway.mqtt.problem_list import ProblemList
from gateway.mqtt.room_topics import RoomTopics
from gateway.mqtt.setting_topics import SettingTopics
from gateway.mqtt.site_info import SiteInfo
from gateway.mqtt.topics import Message, Topics, to_json
from gateway.notation import utc_iso
from gateway.profiles.point import SETTING_GROUPS
from gateway.system.clock import Clock

_STATE_AT_MOST_EVERY = 1.0
_STATE_AT_LEAST_EVERY = 55.0
_DISCOVERY_TAKES = 3.0  # Home Assistant has read a discovery message after this many seconds.
_PUBLISH_OVERHEAD = 16  # A packet has at most this many bytes beside its topic and payload.


class _Repeat(NamedTuple):
    """Values to publish again, once Home Assistant has learned of the wider range that they need."""

    due_at: float
    device: Device
    keys: list[str]


class Publisher(Observer):
    """Observes the devices, and queues their messages in the outbox."""

    def __init__(self, config: Config, outbox: Outbox, problem_list: ProblemList, clock: Clock) -> None:
        self.topics = Topics(config.mqtt.base_topic)
        self.devices: dict[str, Device] = {}
        self.announcer = Announcer(config, self.topics, outbox, self.devices)
        self.largest_packet = math.inf
        self.rooms: RoomTopics | None = None
        self.settings: SettingTopics | None = None
        self.site_info: SiteInfo | None = None
        self._outbox = outbox
        self._clock = clock
        self._mqtt = config.mqtt
        self._problem_list = problem_list
        self._republish_at = math.inf
        self._point_sets: dict[str, PointSet] = {}
        self._repeats: deque[_Repeat] = deque()
        self._state_sent_at: dict[str, float] = {}
        self._state_changed: set[str] = set()

    def follow(self, devices: Iterable[Device]) -> None:
        """Replaces the set of devices, announces the new ones, and retires those that are gone."""
        before = dict(self.devices)
        self.devices.clear()
        self.devices.update((device.slug, device) for device in devices)
        for slug in before.keys() | self.devices.keys():
            if before.get(slug) is not self.devices.get(slug):
                self._point_sets.pop(slug, None)
                if slug in before:
                    self.announcer.retire(before[slug])
                self.announcer.announce(slug)
                if slug in self.devices:
                    self.availability(self.devices[slug])

    def republish(self) -> None:
        """Queues everything but the discovery messages again."""
        # The gateway says `online` last, so that a dead device's retained `online` never counts again.
        for device in self.devices.values():
            if not device.online:
                self._outbox.put(Lane.ALARMS, device, partial(self._availability, device))
        if self.site_info:
            self.site_info.republish()
        self._outbox.put(Lane.ALARMS, "bridge", lambda: [Message(self.topics.availability, "online", qos=1)])
        self._problem_list.on_connection()
        self._outbox.put(Lane.ALARMS, "problems", self._problems)
        if self.rooms:
            self.rooms.republish()
        if self.settings:
            self.settings.republish()
        for device in self.devices.values():
            self._outbox.put(Lane.DEVICES, device, partial(self._everything, device))

    def announce_again(self) -> None:
        """Announces everything, since Home Assistant may have lost it, or a person has deleted a device there."""
        self.announcer.announce_all()
        self._repeat_if_not_retained()

    def _repeat_if_not_retained(self) -> None:
        """Schedules a republish, since Home Assistant subscribes to an entity's topics only after its discovery."""
        if not self._mqtt.retain:
            self._republish_at = self._clock.monotonic() + _DISCOVERY_TAKES

    def publish_stats(self, stats: object) -> None:
        self._outbox.put(Lane.DEVICES, "stats", lambda: [Message(self.topics.stats, to_json(stats), retain=False)])

    def tick(self) -> None:
        """Queues the messages that are due by time. Call it a few times a second."""
        if self._problem_list.is_due:
            self._outbox.put(Lane.ALARMS, "problems", self._problems)
        if self.rooms:
            self.rooms.tick()
        if self.settings:
            self.settings.tick()
        if self.site_info:
            self.site_info.tick()
        if self._clock.monotonic() > self._republish_at:
            self._republish_at = math.inf
            self.republish()
        while self._repeats and self._repeats[0].due_at < self._clock.monotonic():
            _, device, keys = self._repeats.popleft()
            self._outbox.put(Lane.DISCOVERY, (device, *keys), partial(self._values, device, keys))
        if self._mqtt.state:
            self._queue_due_states()

    def _queue_due_states(self) -> None:
        too_old = self._clock.monotonic() - _STATE_AT_LEAST_EVERY
        for slug, device in self.devices.items():
            if slug in self._state_changed or self._state_sent_at.get(slug, too_old) <= too_old:
                self._queue_state(device)

    def changed(self, device: Device, changes: Changes) -> None:
        assert device.profile
        points = device.profile.points
        for key in changes:
            lane = Lane.ALARMS if key == "alarm" or points[key].group == "alarms" else Lane.VALUES
            self._outbox.put(lane, (device, key), partial(self._values, device, (key,), device.readings))
        self._state_changed.add(device.slug)
        self._queue_state(device)
        is_setting = any(points[key].group in SETTING_GROUPS for key in changes)
        if is_setting and device.readings and device.complete:
            point_set = PointSet.of(device.readings)
            if point_set != self._point_sets.get(device.slug):
                self._update_point_set(device, point_set)

    def points_changed(self, device: Device) -> None:
        assert device.readings
        self._update_point_set(device, PointSet.of(device.readings))

    def _update_point_set(self, device: Device, new: PointSet) -> None:
        old = self._point_sets.get(device.slug)
        self._point_sets[device.slug] = new
        if old and (outside := new.keys_outside(old, device.values)):
            self._repeats.append(_Repeat(self._clock.monotonic() + _DISCOVERY_TAKES, device, outside))
        self._outbox.put(Lane.DEVICES, (device, "info"), partial(self._info, device))
        self._state_changed.add(device.slug)
        self._queue_state(device)
        self.announcer.announce(device.slug)
        self._repeat_if_not_retained()

    def availability(self, device: Device) -> None:
        # `online` waits behind the fresh values, or an old temperature would show as right for a moment.
        lane = Lane.DEVICES if device.online else Lane.ALARMS
        self._outbox.put(lane, (device, "availability"), partial(self._availability, device, device.online))

    def _queue_state(self, device: Device) -> None:
        if device.complete and self._may_send_state(device):
            self._outbox.put(Lane.DEVICES, (device, "state"), partial(self._state, device))

    def _may_send_state(self, device: Device) -> bool:
        return (
            self._mqtt.state
            and self._clock.monotonic() - self._state_sent_at.get(device.slug, -1) >= _STATE_AT_MOST_EVERY
        )

    def _is_current(self, device: Device) -> bool:
        return self.devices.get(device.slug) is device

    def _problems(self) -> Iterator[Message]:
        most_bytes = self.largest_packet - len(self.topics.problems) - _PUBLISH_OVERHEAD
        yield Message(self.topics.problems, self._problem_list.payload(most_bytes), qos=1)

    def _everything(self, device: Device) -> Iterator[Message]:
        yield from self._values(device, list(device.values))
        yield from self._info(device)
        self._state_changed.add(device.slug)
        yield from self._state(device)
        yield from self._availability(device, online=True)

    def _values(self, device: Device, keys: Iterable[str], last: Readings | None = None) -> Iterator[Message]:
        for key in keys:
            # The last values of a device that has just gone offline still count.
            readings = device.readings or last
            if readings and key in readings.values and self._is_current(device):
                text = readings.profile.points[key].text(readings.values[key])
                yield Message(self.topics.of(device.slug, key), text)

    def _info(self, device: Device) -> Iterator[Message]:
        if device.last_whole and self._is_current(device):
            yield Message(self.topics.of(device.slug, "info"), to_json(describe(device, device.last_whole)))

    def _state(self, device: Device) -> Iterator[Message]:
        if device.complete and self._is_current(device) and self._may_send_state(device):
            self._state_sent_at[device.slug] = self._clock.monotonic()
            self._state_changed.discard(device.slug)
            state = {"time": utc_iso(self._clock.wall())} | device.values
            yield Message(self.topics.of(device.slug, "state"), to_json(state))

    def _availability(self, device: Device, online: bool = False) -> Iterator[Message]:
        if self._is_current(device) and (device.online or not online):
            yield Message(self.topics.of(device.slug, "availability"), "online" if online else "offline")
