"""What is sent and when, on a virtual clock."""

import json

import pytest

from gateway.config.notify import TargetConfig
from gateway.device.alarms import Fault
from gateway.device.contact import State
from gateway.device.problems import Problems
from gateway.notify.news import NewsMaker
from gateway.notify.target import Target
from gateway.notify.wording import compose
from tests.rig.virtual import VirtualLine

NOON = 1_800_010_800  # in Rome


class Site:
    def __init__(self, rooms=1, remind=1800, level="alarm"):
        self.problems = Problems({}, int, lambda: self.wall_time)
        self.line = VirtualLine(*["ecp202"] * rooms, observers=[self.problems])
        self.sent, self.is_reachable, self.told, self.waiting = [], True, {}, {}
        self._settings = remind, TargetConfig(url="json://localhost", level=level)
        self.restart()
        self.line.settle()

    @property
    def wall_time(self):
        return NOON + self.line.now - 1000

    def restart(self):
        self.told, self.waiting = json.loads(json.dumps([self.told, self.waiting]))
        self.news = NewsMaker(self.told, self._settings[0], lambda problem: "Room temperature -5.0 °C")
        self.target = Target(1, self._settings[1], self.waiting)

    def run(self, seconds):
        for _ in range(round(seconds * 4)):
            now = self.line.run(0.25).now
            self.target.add(self.news.update(self.problems.standing, now, self.wall_time), now)
            is_unsettled = any(d.contact.state not in (State.PRESENT, State.ABSENT) for d in self.line.bus.devices)
            ready = self.target.ready(now, is_power_changing=is_unsettled or self.news.is_ending("offline"))
            if ready and self.is_reachable:
                message, taken = compose("Shop", ready, self.wall_time)
                self.sent.append(message)
                self.target.delivered(taken)
        return [message.body for message in self.sent]


def test_an_alarm_its_reminders_and_its_end(rome):
    site = Site(remind=600)
    site.line[1].set("high_temperature_alarm", True)
    assert site.run(3) == ["d1: High temperature (EH), since 12:00. Room temperature -5.0 °C."]
    site.run(900)
    site.restart()
    assert site.run(400)[1:] == ["d1: High temperature (EH), still, since 12:00. Room temperature -5.0 °C."] * 2
    site.line[1].set("high_temperature_alarm", False)
    assert site.run(900)[3:] == [
        "d1: High temperature (EH) is over since 12:21, after 22 min. Room temperature -5.0 °C."
    ]
    titles = ["ALARM at Shop: d1", "Reminder at Shop: d1", "Reminder at Shop: d1", "Over at Shop: d1"]
    assert [message.title for message in site.sent] == titles


@pytest.mark.parametrize("moment", [0, 0.7, 1.4, 9])
def test_a_power_cut_is_one_message_and_its_end_another(moment):
    site = Site(31)
    site.run(moment)
    for is_powered, text in ((False, "31 controllers are offline"), (True, "31 controllers are back online")):
        for address in range(1, 32):
            site.line[address].powered = is_powered
        site.sent.clear()
        (body,) = site.run(60)
        assert body.startswith(text) and "d31" in body


@pytest.mark.parametrize("half_period", [2.5, 4, 7, 15, 40])
def test_flapping_is_a_few_messages_an_hour_and_holds_back_no_other_alarm(half_period):
    site = Site(2)
    for number in range(round(3600 / half_period) | 1):
        site.line[1].set("door_open_alarm", number % 2 == 0)
        site.run(half_period)
    assert len(site.sent) <= 7 and "is over" not in site.sent[-1].body
    site.line[1].set("door_open_alarm", False)
    site.line[2].set("person_in_room_alarm", True)
    assert "d2: Person in the room" in site.run(3)[-1]
    assert "Door left open (Ed) is over" in site.run(310)[-1]


def test_what_waited_for_a_target_survives_a_restart_in_order_and_stays_short():
    site = Site()
    site.is_reachable = False
    for number in range(20):
        site.line[1].set("light_alarm", number % 2 == 0)
        site.run(100)
    site.restart()
    site.is_reachable = True
    (body,) = site.run(1)
    assert ["is over" in line for line in body.splitlines()] == [False, True]


@pytest.mark.parametrize(("level", "messages"), [("alarm", 0), ("warning", 1)])
def test_warnings_go_only_to_who_wants_them_and_are_not_repeated(level, messages):
    site = Site(remind=60, level=level)
    site.line[1].set("standby", True)
    assert len(site.run(200)) == messages


def test_more_alarms_than_fit_one_message_all_go_out():
    site = Site()
    site.problems.judged(site.line.device(), {f"a{n}": Fault(f"a{n}", f"Alarm number {n}") for n in range(60)})
    bodies = site.run(5)
    assert max(map(len, bodies)) <= 1000 and sum(len(body.splitlines()) for body in bodies) == 60
