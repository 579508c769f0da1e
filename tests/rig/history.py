"""Makes up a site's history at random, plays it to the real recorder, and knows what a report must say of it.

All times lie on the grid of the recording interval, so that the truth is exact.
"""

import contextlib
import itertools
import random
from types import SimpleNamespace
from typing import NamedTuple

from gateway.alarms.problems.problem import Acknowledgement, Condition, Pause, Problem, ProblemChange
from gateway.config.buses import DeviceConfig
from gateway.config.schema import HistoryConfig
from gateway.profiles.catalog import load_catalog
from gateway.profiles.naming import title_text
from gateway.records.store import database
from gateway.records.store.recorder import Recorder
from gateway.records.store.store import Store
from gateway.system.clock import Clock
from gateway.translation.phrases import guard, problems

INTERVAL = 300
MINUTE = 60
HOUR = 3600
DAY = 86400
LIMIT = -13
USUAL = -18.0
ROOM = "ambient_temperature"
CHANNELS = [f"channel_{n}_temperature" for n in (1, 2, 3)]
UNRELATED = "Unrelated"  # This is the note of each alarm that is about no measurement.
_APART = 2 * HOUR


class Fact(NamedTuple):
    """Something that a report must list. A gap of a whole room has no key."""

    kind: str  # This is "excursion", "brief", "peak" or "gap".
    room: str
    key: str
    start: int
    stop: int
    cause: str = ""
    note: str = ""


class Controller:
    """Has as much of a `Device` as the recorder uses."""

    def __init__(self, slug, name, model):
        self.slug = slug
        self.name = name
        self.final_name = name
        self.profile = load_catalog()[model]
        self.online = False
        self.complete = True
        self.contact = SimpleNamespace(heard_at=0)
        self.keys = [ROOM] if model == "ecp202" else CHANNELS
        self.values = dict.fromkeys(self.keys, USUAL)
        if model == "ecp202":
            self.values |= {"setpoint": USUAL, "evaporator_temperature": -25.0}
        else:
            self.values |= {f"channel_{n}_enabled": n <= len(CHANNELS) for n in range(1, 9)}
        self.readings = SimpleNamespace(last_known=self.values, has=lambda point: True)
        self.busy = {key: [] for key in self.keys}  # No two things happen to a measurement at once.


class History:
    """Two cold rooms and a logger. One room is replaced by another of its name, and one more is added late."""

    def __init__(self, seed, start, days):
        self.start = start
        self.stop = start + days * DAY
        self.facts = []
        self.configured = []
        self._random = random.Random(seed)
        self._steps = []
        self._ids = itertools.count(1)
        self._now = start
        self._lives = {}
        self._plan()

    def _moment(self, first, last):
        """Returns a time on the grid. It is often just before midnight, where periods are cut."""
        moment = self._random.randrange(first, last, INTERVAL)
        midnight = moment - (moment - self.start) % DAY - self._random.choice((0, 1, 2, 6)) * INTERVAL
        return midnight if self._random.random() < 0.4 and midnight >= first else moment

    def _at(self, time, call, *arguments):
        self._steps.append((time, len(self._steps), call, arguments))

    def _plan(self):
        removed = self._moment(self.start + 2 * DAY, self.stop - 4 * DAY)
        replaced = removed + self._random.choice((INTERVAL, HOUR, DAY))
        added = self._moment(self.start + DAY, self.stop - 2 * DAY)
        freezer = Controller("freezer", "Freezer", "ecp202")
        logger = Controller("logger", "Logger", "plusr-dl8")
        old_fish = Controller("fish", "Fish", "ecp202")
        self._lives = {
            freezer: (self.start, self.stop),
            logger: (self.start, self.stop),
            old_fish: (self.start, removed),
            Controller("fish", "Fish", "ecp202"): (replaced, self.stop),
            Controller("late", "Late", "ecp202"): (added, self.stop),
        }
        old_fish.final_name = "Fish (until"
        freezer.final_name = "Meat"
        self._at(self._moment(self.start + DAY, self.stop - DAY), self._rename, freezer)
        for device, (begins, ends) in self._lives.items():
            self._at(begins, self._add, device)
            if ends < self.stop:
                self._at(ends, self._remove, device)
            for spans in device.busy.values():
                spans += [(-DAY, begins), (ends, ends + 999 * DAY)]
        self._plan_downtime()
        for device in self._lives:
            self._plan_room(device)

    def _reserve(self, devices, keys, seconds, start=None):
        """Returns a time that is free for all those measurements, or None if none was found."""
        lists = [device.busy[key] for device in devices for key in keys or device.keys]
        for _ in range(1 if start else 30):
            begins = start or self._moment(self.start, self.stop)
            if all(begins + seconds + _APART <= a or b + _APART <= begins for spans in lists for a, b in spans):
                for spans in lists:
                    spans.append((begins, begins + seconds))
                return begins, begins + seconds
        return None

    def _plan_downtime(self):
        seconds = self._random.choice((10 * MINUTE, 3 * HOUR, 20 * HOUR))
        start = self._moment(self.start + DAY, self.stop - 2 * DAY)
        stop = start + seconds
        if any(start - _APART <= edge <= stop + _APART for life in self._lives.values() for edge in life):
            return
        present = [device for device, (begins, ends) in self._lives.items() if begins < start < ends]
        self._reserve(present, None, seconds, start)
        for device in present:
            self._at(start, self._set_online, device, False)
            self._at(stop, self._set_online, device, True)
            self.facts.append(Fact("gap", device.final_name, "", start, stop, "The gateway was not recording"))

    def _plan_room(self, device):
        is_logger = device.keys == CHANNELS
        if span := self._reserve([device], None, self._random.choice((20 * MINUTE, 5 * HOUR))):
            self._plan_offline(device, *span)
        if span := self._reserve([device], None, 8 * HOUR):
            self._plan_out_of_use(device, *span)
        if is_logger:
            self._plan_logger(device)
        for key in device.keys:
            self._plan_probe_fault(device, key)
            for _ in range(2):
                self._plan_failure(device, key)
                self._plan_short_rise(device, key)
        if not is_logger:
            first = self.start + self._random.choice((0, -10 * MINUTE, -25 * MINUTE, HOUR))
            for start in range(first + 6 * HOUR, self.stop, 6 * HOUR):
                self._plan_defrost(device, start)
        # These alarms come in the middle of something, and must change nothing that is said of it.
        others = ["clock_battery_alarm", "power_failure"] if is_logger else ["light_alarm", "person_in_room_alarm"]
        own = [fact for fact in self.facts if fact.room == device.final_name]
        begins, ends = self._lives[device]
        for key in others:
            candidates = [fact for fact in own if begins < fact.start < ends]
            for fact in self._random.sample(candidates, min(4, len(candidates))):
                self._plan_alarm(device, key, fact.start, fact.start + INTERVAL, UNRELATED)

    def _plan_offline(self, device, start, stop):
        self._at(start, self._set_online, device, False)
        self._at(stop, self._set_online, device, True)
        note = self._plan_alarm(device, "offline", start + 10, stop)
        self.facts.append(Fact("gap", device.final_name, "", start, stop, "The controller did not answer", note))

    def _plan_out_of_use(self, device, start, stop):
        for time, seconds in ((start, HOUR), (stop, 0)):
            pause = Pause("Anna", time, None, seconds, is_out_of_use=True)
            self._at(time, self._report, ProblemChange("paused", time, device.slug, pause=pause))
        self._at(start + HOUR, self._set_online, device, False)
        self._at(start + 3 * HOUR, self._set_online, device, True)
        self._hold(device, device.keys[0], 15.0, start + 4 * HOUR, stop)

    def _plan_logger(self, device):
        power_cut = self._moment(self.start + HOUR, self.stop - DAY)
        self._at(power_cut, self._set, device, {"battery_charge": 97})
        self._at(power_cut + 20, self._set, device, {"battery_charge": None})
        if span := self._reserve([device], [CHANNELS[2]], self._random.choice((HOUR, 2 * DAY))):
            self._at(span[0], self._set, device, {"channel_3_enabled": False, CHANNELS[2]: None})
            self._at(span[1], self._set, device, {"channel_3_enabled": True, CHANNELS[2]: USUAL})

    def _plan_probe_fault(self, device, key):
        seconds = self._random.choice((HOUR, 12 * HOUR, 2 * DAY))
        is_interrupted = seconds > HOUR and device.keys == [ROOM]
        if not (span := self._reserve([device], [key], seconds)):
            return
        start, stop = span
        alarm = "ambient_probe_fault" if key == ROOM else key.replace("temperature", "probe_fault")
        self._hold(device, key, None, start, stop)
        note = self._plan_alarm(device, alarm, start, stop)
        self.facts.append(Fact("gap", device.final_name, key, start, stop, "The probe gave no reading", note))
        if is_interrupted:  # The controller goes offline while its probe is out.
            self._plan_offline(device, start + 3 * HOUR, start + 4 * HOUR)

    def _plan_failure(self, device, key):
        if span := self._reserve([device], [key], self._random.choice((HOUR, 5 * HOUR, 30 * HOUR))):
            start, stop = span
            self._hold(device, key, -2.0, start, stop)
            self._at(start + 30 * MINUTE, self._set, device, {key: 4.0})
            note = self._plan_alarm(device, "warm_too_long", start + 45 * MINUTE, stop + 15 * MINUTE, measurement=key)
            self.facts.append(Fact("excursion", device.final_name, key, start, stop, note=note))

    def _plan_short_rise(self, device, key):
        kind, minutes, value = self._random.choice(
            (("brief", 5, -12.0), ("brief", 15, LIMIT + 5.0), ("excursion", 20, -12.0), ("excursion", 5, LIMIT + 5.1))
        )
        if span := self._reserve([device], [key], minutes * MINUTE):
            start, stop = span
            self._hold(device, key, value, start, stop)
            cause = ""
            if key == ROOM:
                self._hold(device, "door_switch", True, start - MINUTE, start + 4 * MINUTE, afterwards=False)
                cause = "Door open for 5 min"
            self.facts.append(Fact(kind, device.final_name, key, start, stop, cause))

    def _plan_defrost(self, device, start):
        if not self._reserve([device], None, 45 * MINUTE, start):
            return
        self._hold(device, "defrost", True, start, start + 20 * MINUTE, afterwards=False)
        week = [each for each in self.facts if each.kind == "peak" and start - 7 * DAY <= each.start < start]
        has_usual_peak = sum(each.room == device.final_name for each in week) >= 6
        # The last day's peaks are all too high, so that none stands out from the others of its own day.
        kind, value = ("excursion", 12.0) if start > self.stop - DAY else ("peak", self._random.choice((-8.0, -7.0)))
        if kind == "peak" and has_usual_peak and self._random.random() < 0.1:
            kind, value = "excursion", -1.0
        span = start + 10 * MINUTE, start + 45 * MINUTE
        self._hold(device, ROOM, value, *span)
        self.facts.append(Fact(kind, device.final_name, ROOM, *span, "Began with a defrost of 20 min"))

    def _hold(self, device, key, value, start, stop, afterwards=USUAL):
        self._at(start, self._set, device, {key: value})
        self._at(stop, self._set, device, {key: afterwards})

    def _plan_alarm(self, device, key, start, stop, note=None, measurement=None):
        """Plans an alarm with an acknowledgement, and returns its note."""
        number = next(self._ids)
        note = note or f"Action {number}."
        if key == "offline":
            condition = Condition(key, problems.OFFLINE())
        elif measurement:
            point = None if measurement == ROOM else measurement
            condition = Condition(key, guard.WARM_TOO_LONG(), measurement=measurement, point=point)
        else:
            shown = device.profile.measurement_for(key)
            condition = Condition(key, title_text(device.profile, {}, key), measurement=shown and shown.key)
        problem = Problem(device.slug, device.name, condition, start, start, event_id=number)
        answer = Acknowledgement("Anna", start + MINUTE, note)
        self._at(start, self._report, ProblemChange("raised", start, device.slug, problem, number))
        self._at(answer.time, self._report, ProblemChange("acknowledged", answer.time, device.slug, problem, 0, answer))
        self._at(stop, self._report, ProblemChange("cleared", stop, device.slug, problem))
        return note

    def record(self, path):
        """Plays the history to a recorder that writes to this file."""
        clock = Clock(lambda: self._now, lambda: self._now)
        self._recorder = Recorder(Store(path, clock), HistoryConfig(interval=INTERVAL), clock)
        with contextlib.closing(database.open_for_writing(path)) as connection, connection:
            for time, _, call, arguments in sorted(self._steps):
                self._run_until(time)
                call(*arguments)
                self._save(connection)
            self._run_until(self.stop + 5)
            self._save(connection)

    def _save(self, connection):
        backlog = self._recorder.backlog
        backlog.hand_over()(connection)
        backlog.saved()
        assert backlog.crash is None

    def _run_until(self, time):
        while self._now < time:
            self._now = min(time, self._now + 5)
            for device in self.configured:
                device.contact.heard_at = self._now
            self._recorder.tick()

    def _report(self, change):
        self._recorder.on_problem(change)

    def _announce_config(self):
        configs = [DeviceConfig(name=each.name, id=each.slug, address=1) for each in self.configured]
        self._recorder.on_config(configs, "Luca")

    def _add(self, device):
        self.configured.append(device)
        self._announce_config()
        for key in device.keys:
            self._recorder.on_limits(device.slug, key, None, LIMIT)
        self._set_online(device, True)
        self._recorder.points_changed(device)

    def _remove(self, device):
        self._set_online(device, False)
        self.configured.remove(device)
        self._announce_config()

    def _rename(self, device):
        device.name = device.final_name
        self._announce_config()

    def _set_online(self, device, is_online):
        device.online = is_online
        self._recorder.availability(device)

    def _set(self, device, changes):
        device.values.update(changes)
        self._recorder.changed(device, changes)
