"""`bridge/problems` while an alarm flaps, on a virtual clock."""

import json
import math
import time
from pathlib import Path

from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import Condition
from gateway.mqtt.problem_list import ProblemList
from gateway.records.store.events import EventQueue
from gateway.records.store.store import Store
from gateway.serialization.state import in_memory
from gateway.system.clock import Clock
from gateway.translation.phrases.common import VERBATIM
from gateway.translation.translator import ENGLISH
from tests.rig.virtual import queue_events


class Site:
    def __init__(self):
        self.now = 0
        self.sent = []
        self.events = EventQueue(Store(Path("unused"), Clock()), time.time)
        clock = Clock(lambda: self.now, lambda: 1_800_000_000 + self.now)
        self.problems = Problems(in_memory, clock, self.events.new_id)
        queue_events(self.problems, self.events)
        self.list = ProblemList(self.problems, self.events, clock, ENGLISH)

    def door(self, room, is_open, then_wait):
        if is_open:
            self.problems.activate(room, Condition("door", VERBATIM(words="Door left open")))
        else:
            self.problems.clear(room, "door")
        for _ in range(then_wait * 4):
            if self.list.is_due:
                self.sent.append(self.list.payload(math.inf))
            self.now += 0.25
        return json.loads(self.sent[-1])


def site_with_a_past():
    site = Site()
    for number in range(100):
        site.door(f"room{number // 2}", number % 2 == 0, then_wait=1)
    return site


def test_a_flapping_alarm_is_listed_at_once_without_all_the_old_events_each_time():
    site = site_with_a_past()
    site.sent.clear()
    for number in range(600):
        before = site.events.last_id
        state = site.door("freezer", number % 2 == 0, then_wait=6)
        assert state["alarms"] == (number % 2 == 0)
        assert state["recent"][-1]["id"] == state["last_event"]
        assert state["recent_after"] <= before, "a subscriber that has heard every event sees no gap"
    assert sum(map(len, site.sent)) < 1_200_000 < 600 * max(map(len, site.sent)) / 5


def test_what_was_left_out_is_marked_and_follows_within_two_minutes_or_at_a_new_connection():
    site = site_with_a_past()
    site.door("freezer", True, then_wait=120)
    site.door("freezer", False, then_wait=3)
    short = site.door("freezer", True, then_wait=1)
    assert short["recent"] == [event for event in site.events.recent if event["id"] > short["recent_after"] > 0]
    whole = site.door("freezer", True, then_wait=120)
    assert whole["recent_after"] == 0
    assert whole["recent"] == site.events.recent
    assert not site.list.is_due
    site.list.on_connection()
    assert site.door("freezer", False, then_wait=1)["recent_after"] == 0


def test_events_that_do_not_fit_the_brokers_limit_or_the_list_are_marked_as_left_out():
    site = site_with_a_past()
    site.list.on_connection()
    small = json.loads(site.list.payload(3000))
    whole = site.events.recent
    assert 0 < len(small["recent"]) < len(whole)
    assert not small["forgotten"]
    assert small["recent"] == [event for event in whole if event["id"] > small["recent_after"]]
    assert site.door("freezer", True, then_wait=1)["forgotten"] == whole[0]["id"]


def test_a_problem_that_is_not_listed_causes_no_message():
    site = Site()
    site.door("room", is_open=True, then_wait=5)
    site.problems.activate("room", Condition("too_warm", VERBATIM(words="Too warm"), "warning"), is_muted=True)
    assert not site.list.is_due
    site.problems.activate("room", Condition("too_warm", VERBATIM(words="Too warm"), "warning"))
    assert site.list.is_due
