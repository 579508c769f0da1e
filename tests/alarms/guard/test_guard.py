"""The guard in the daemon's wiring, from a simulated room to the phone's message."""

import copy
import re

import pytest

from benchmarks import guarding
from tests.rig.guarded_site import HOUR, MINUTE, GuardedSite

FREEZER = {"setpoint": -18, "ambient_temperature": -18, "high_alarm_limit": 45}
DAIRY = {"setpoint": 3, "ambient_temperature": 3, "high_alarm_limit": 45}


def events(site, key="warm_too_long"):
    """Each with its minute."""
    found = [(time, change) for time, change in site.changes if change.is_event]
    return [
        (change.kind, round((time - 1000) / MINUTE)) for time, change in found if change.problem.condition.key == key
    ]


def kinds(site, key="warm_too_long"):
    return [kind for kind, _ in events(site, key)]


def alarm_text(site):
    (body,) = [message.body for _, message in site.messages if message.title.startswith("ALARM")]
    return re.sub(r"(\d+ \w+, )?\d\d:\d\d", "TIME", body)


def acknowledge(site):
    site.wiring.alarm_actions.acknowledge({"device": "room_1"}, "test")


def test_healthy_rooms_send_nothing_at_any_level():
    assert guarding.healthy_month(days=0.5)["messages"] == 0


@pytest.mark.parametrize(("high_limit", "delay"), [(99, 120), (-12, 120)])
def test_without_the_plants_rule_a_dead_plant_is_still_one_alarm_and_one_all_clear(high_limit, delay):
    site = GuardedSite(FREEZER | {"high_alarm_limit": high_limit, "alarm_delay": delay}, limits={"plant": False})
    site.hold(door_switch=False, defrost=False).plants[0].is_dead = True
    site.run(5 * HOUR)
    assert events(site) in ([("raised", 122)], [("raised", 123)])
    assert re.search(
        r"Room 1: Too warm for too long, since TIME\. Room temperature -10\.\d °C\. The limit is -13\.0 °C\. "
        r"Rising by 3\.\d °C an hour\. The compressor has run without a break since TIME\.\nCheck the door",
        alarm_text(site),
    )
    site.plants[0].is_dead = False
    site.run(4 * HOUR)
    titles = [message.title.split()[0] for _, message in site.messages if "limit is so high" not in message.body]
    assert titles[-2:] == ["ALARM", "Over"]
    assert titles.count("Over") == 1


@pytest.mark.parametrize(
    ("held", "cause"),
    [
        ({"standby": True}, "In stand-by since TIME."),
        ({"defrost": True}, "The defrost that began at TIME has not ended."),
        ({"door_switch": True}, "The door has been open since TIME."),
        ({"compressor_relay": False, "defrost": False}, "The compressor has not run since TIME."),
    ],
)
def test_nothing_puts_the_alarm_off_and_the_message_names_the_cause(held, cause):
    site = GuardedSite(FREEZER).run(MINUTE).hold(**held).run(3 * HOUR)
    assert kinds(site) == ["raised"]
    assert cause in alarm_text(site)


def test_the_controllers_own_alarm_gets_its_limit_and_its_cause_too():
    site = GuardedSite(FREEZER | {"high_alarm_limit": -15, "alarm_delay": 5}, limits=False)
    text = alarm_text(site.hold(standby=True).run(HOUR))
    assert "(EH)" in text
    assert "The controller's limit is -15 °C. Rising by" in text
    assert "In stand-by since" in text


def test_a_controller_that_comes_and_goes_does_not_put_the_alarm_off():
    site = GuardedSite(FREEZER, poll=2).hold(ambient_temperature=-5)
    for _ in range(10):
        site.controllers[0].powered = True
        site.run(MINUTE).controllers[0].powered = False
        site.run(4 * MINUTE)
    assert events(site) == [("raised", 45)]


@pytest.mark.parametrize(("runs_for", "down_for"), [(40, 20), (7 * MINUTE, 0), (20 * MINUTE, 20 * MINUTE)])
def test_a_gateway_that_crashes_again_and_again_raises_the_alarm_in_time_and_once(runs_for, down_for):
    site = GuardedSite(FREEZER).hold(ambient_temperature=-5)
    while site.now < 1000 + 100 * MINUTE:
        site.run(runs_for).crash(down_for)
    assert events(site) in ([("raised", 45)], [("raised", 46)])


def test_a_step_of_the_clock_neither_raises_nor_delays_it():
    site = GuardedSite(FREEZER).hold(ambient_temperature=-5).run(10 * MINUTE)
    site.clock_error = 6 * HOUR
    assert events(site.run(HOUR)) == [("raised", 45)]
    assert site.clock.now() - site.guard.state("room_1")["limits"][0]["outside_since"] == pytest.approx(4200, abs=15)


def test_no_reading_is_no_all_clear():
    site = GuardedSite(FREEZER).hold(ambient_temperature=-5).run(HOUR)
    site.hold(ambient_temperature=-18).run(5 * MINUTE).hold(ambient_temperature=999.9).run(HOUR).crash(HOUR)
    assert kinds(site.run(HOUR)) == ["raised"]
    assert kinds(site.hold(ambient_temperature=-18).run(16 * MINUTE)) == ["raised", "cleared"]


def test_an_alarm_and_its_warning_are_acknowledged_as_one():
    site = GuardedSite(FREEZER | {"high_alarm_limit": -10}).hold(ambient_temperature=-5, defrost=False).run(HOUR)
    assert [problem.is_alarm for problem in site.problems.active] == [True, False]
    assert [problem.is_alarm for problem in site.wiring.alarm_actions.acknowledge({"device": "room_1"}, "test")] == [
        True
    ]


def test_a_room_that_is_back_inside_is_not_said_to_be_still_too_warm():
    site = GuardedSite(FREEZER).hold(ambient_temperature=-5).run(HOUR).hold(ambient_temperature=-18).run(MINUTE)
    acknowledge(site)
    body = site.run(MINUTE).messages[-1][1].body
    assert "-18.0 °C. It is now inside the limit of -13.0 °C, and is being watched" in body
    assert ", still" not in body


def test_an_alarm_that_was_acknowledged_is_not_silenced_by_raising_the_setpoint():
    site = GuardedSite(FREEZER).hold(ambient_temperature=-5).run(HOUR)
    acknowledge(site)
    assert kinds(site.run(MINUTE).hold(setpoint=0).run(HOUR)) == ["raised"]


@pytest.mark.parametrize("keys", [{"limits": False}, {"limits": {"above": False}}, {"ignore": "warm_too_long"}])
def test_turning_the_limits_off_is_no_all_clear(keys):
    site = GuardedSite(FREEZER).hold(ambient_temperature=-5).run(HOUR)
    site.reload(**keys)
    assert kinds(site.run(HOUR)) == ["raised", "ignored"]
    assert site.limits == []
    assert site.limits_told == [("room_1", "ambient_temperature", None, high) for high in (-13, None)]


def test_a_reload_keeps_the_timer_and_takes_the_new_delay():
    site = GuardedSite(FREEZER).hold(ambient_temperature=-5).run(20 * MINUTE)
    site.reload(limits={"delay": "30m"})
    assert events(site.run(20 * MINUTE)) == [("raised", 30)]


def test_a_door_that_stays_open_is_an_alarm_until_it_closes():
    site = GuardedSite(DAIRY | {"door_compressor_restart": 12}, limits={"door": "10m"}).hold(ambient_temperature=3)
    for _ in range(3):
        site.hold(door_switch=True).run(9 * MINUTE).hold(door_switch=False).run(MINUTE)
    site.hold(door_switch=True).run(15 * MINUTE)
    assert site.clock.now() - site.guard.state("room_1")["door"]["open_since"] == pytest.approx(900, abs=45)
    (raised, minute), (cleared, _) = events(site.hold(door_switch=False).run(2 * MINUTE), "door_open_too_long")
    assert (raised, cleared) == ("raised", "cleared")
    assert minute in (40, 41)
    assert "Door open for too long" in alarm_text(site)
    assert len(site.messages) == 2


def test_a_loggers_channel_is_guarded_when_asked_and_until_switching_it_off_is_approved():
    entries = [{"point": "channel_3_temperature", "above": 7, "delay": "10m"}]
    site = GuardedSite({}, model="plusr-dl8", limits=entries, names={"channel_3_temperature": "Milk"})
    site.hold(channel_3_temperature=8, channel_4_temperature=9.5).run(HOUR)
    (problem,) = site.problems.active
    assert (problem.condition.key, problem.condition.point) == ("warm_too_long", "channel_3_temperature")
    assert "Milk too high for too long, since TIME. Milk 8.0 °C. The limit is 7.0 °C." in alarm_text(site)
    site.hold(channel_3_enabled=False).run(20 * MINUTE)
    assert [each.condition.key for each in site.problems.active if each.is_alarm] == [
        "warm_too_long",
        "unsafe_settings",
    ]
    assert kinds(site.approve()) == ["raised", "ignored"]
    assert not site.problems.active


@pytest.mark.parametrize(("model", "room"), [("vt-wellness", {}), ("ecp202", DAIRY | {"thermostat_mode": "heating"})])
def test_a_heating_room_is_guarded_only_when_asked(model, room):
    site = GuardedSite(room, model=model).hold(ambient_temperature=40).run(HOUR)
    assert site.limits_told == [("room_1", "ambient_temperature", None, None)]
    assert not site.problems.active
    site.reload(limits={"above": 35})
    assert kinds(site.run(HOUR)) == ["raised"]


def test_a_healthy_room_is_stored_only_around_its_defrosts():
    site = GuardedSite(FREEZER).run(HOUR)
    writes = 0
    for _ in range(8 * 60):
        before = copy.deepcopy(site.disk.kinds["guard"])
        writes += site.run(MINUTE).disk.kinds["guard"] != before
    assert 0 < writes <= 24
