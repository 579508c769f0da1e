"""The rules about a room's plant and its probe, from a simulated room to the phone's message."""

import re
import statistics
from pathlib import Path

import pytest

from benchmarks import guarding
from gateway.simulator.controller import RefusalRule
from tests.rig.guarded_site import HOUR, MINUTE, GuardedSite

FREEZER = {"setpoint": -18, "ambient_temperature": -18, "high_alarm_limit": 45}
MEAT = {"setpoint": 3, "ambient_temperature": 3, "high_alarm_limit": 45}


def dead(room=FREEZER, **keys):
    site = GuardedSite(room, **keys).hold(door_switch=False, defrost=False)
    site.plants[0].is_dead = True
    return site


@pytest.mark.parametrize(("room", "median"), [(FREEZER, 35), (MEAT, 55)])
def test_a_dead_plant_is_seen_early(room, median):
    minutes = [guarding.minutes_to_notice_a_dead_plant(room, seed) for seed in range(3)]
    assert statistics.median(minutes) <= median + 15  # Three moments vary more than the benchmark's sixty.
    assert max(minutes) <= 100


def test_warm_deliveries_are_no_dead_plant():
    assert guarding.month_of_deliveries(days=1)["not_cooling"] == 0


def test_a_dead_plant_and_its_warm_room_are_one_alarm_and_one_all_clear():
    site = dead().run(4 * HOUR)
    assert site.keys == {"not_cooling", "warm_too_long"}
    ((_, alarm),) = site.messages
    assert re.match(
        r"Room 1: Not cooling, since .*Room temperature -14\.\d °C\. Rising .* The evaporator is at -14", alarm.body
    )
    site.plants[0].is_dead = False
    assert site.run(30 * MINUTE).keys == {"warm_too_long"}
    assert [message.title.split()[0] for _, message in site.run(4 * HOUR).messages] == ["ALARM", "Over"]


@pytest.mark.parametrize("held", [{"door_switch": True}, {"standby": True}, {"defrost": True}, {"setpoint": 5}])
def test_nothing_but_cooling_ends_it(held):
    site = dead().run(80 * MINUTE)
    usual = {key: site.controllers[0].get(key) for key in held}
    site.hold(**held).run(20 * MINUTE).crash().run(MINUTE).hold(**usual).run(HOUR)
    assert site.events("not_cooling") == ["raised"]


def test_warm_air_through_a_door_without_a_switch_does_not_end_it():
    site = dead().run(80 * MINUTE)
    site.hold(ambient_temperature=-5, evaporator_temperature=-13).run(20 * MINUTE)
    assert site.events("not_cooling") == ["raised"]


def test_a_defrost_and_a_restart_hold_the_count():
    site = GuardedSite(FREEZER).hold(door_switch=False, defrost=False, compressor_relay=True)

    def warm_for(minutes):
        for _ in range(minutes):
            temperature = round(site.controllers[0].get("ambient_temperature") + 0.1, 1)
            site.hold(ambient_temperature=temperature, evaporator_temperature=temperature).run(MINUTE)

    warm_for(15)
    site.hold(defrost=True)  # With hot gas, the compressor runs through the defrost.
    warm_for(20)
    site.hold(defrost=False).crash(10 * MINUTE)
    warm_for(8)
    assert not site.events("not_cooling")
    warm_for(5)
    assert site.events("not_cooling") == ["raised"]


def test_a_room_that_falls_or_stands_is_cooled_wherever_its_probe_hangs():
    site = GuardedSite(FREEZER).hold(door_switch=False, defrost=False, compressor_relay=True)
    for tenths in [*range(-140, -170, -1), *[-170, -169] * 15]:
        site.hold(ambient_temperature=tenths / 10, evaporator_temperature=tenths / 10 - 1).run(3 * MINUTE)
    assert not site.keys


@pytest.mark.parametrize(
    ("room", "keys"),
    [
        (FREEZER | {"evaporator_probe_excluded": True}, {}),
        (FREEZER, {"limits": {"plant": False}}),
        (FREEZER, {"ignore": "not_cooling"}),
    ],
)
def test_without_the_rule_the_limit_still_guards_the_room(room, keys):
    assert dead(room, **keys).run(3 * HOUR).keys == {"warm_too_long"}


def test_a_room_just_under_its_limit_is_a_warning_after_twelve_hours():
    site = GuardedSite(FREEZER).hold(ambient_temperature=-13.5).run(6 * HOUR + 10 * MINUTE).crash()
    assert not site.run(5 * HOUR + 50 * MINUTE).keys
    assert site.run(15 * MINUTE).keys == {"setpoint_not_reached"}
    assert site.hold(ambient_temperature=-18).run(MINUTE).events("setpoint_not_reached") == ["raised", "cleared"]


def test_a_room_that_rests_inside_its_swing_has_reached_its_setpoint():
    assert not GuardedSite(MEAT).hold(ambient_temperature=4.5).run(13 * HOUR).keys


@pytest.mark.parametrize("from_the_start", [True, False])
def test_a_refused_register_is_an_alarm(from_the_start):
    site = GuardedSite(FREEZER).run(0 if from_the_start else HOUR)
    site.controllers[0].refusal_rules.append(RefusalRule(2, (3,), 256))
    assert "temperature_unread" not in site.run(30 * MINUTE).crash().run(13 * MINUTE).keys
    assert "temperature_unread" in site.run(10 * MINUTE).keys
    assert "Room 1: Room temperature unreadable" in site.messages[-1][1].body
    site.controllers[0].refusal_rules.clear()
    assert site.run(10 * MINUTE).events("temperature_unread") == ["raised", "cleared"]


def test_an_impossible_reading_is_no_reading_and_no_all_clear():
    site = GuardedSite(FREEZER | {"low_alarm_limit": -44}, ignore="EL").hold(ambient_temperature=-5).run(HOUR)
    site.hold(ambient_temperature=-80).run(50 * MINUTE)
    assert site.keys >= {"warm_too_long", "temperature_unread"}


def test_a_probe_fault_or_an_outage_says_why_by_itself():
    broken = GuardedSite(FREEZER).hold(ambient_temperature=999.9, ambient_probe_fault=True).run(2 * HOUR)
    assert broken.keys == {"ambient_probe_fault"}
    silent = GuardedSite(FREEZER).run(MINUTE)
    silent.controllers[0].powered = False
    assert silent.run(2 * HOUR).keys == {"offline"}


def test_a_reading_that_stands_still_for_a_day_is_an_alarm_across_restarts():
    site = GuardedSite(FREEZER).hold(ambient_temperature=-18).run(13 * HOUR).hold(ambient_temperature=-18.1)
    assert not site.run(12 * HOUR + 10 * MINUTE).crash().run(11 * HOUR + 50 * MINUTE).keys
    assert site.run(15 * MINUTE).crash().run(HOUR).events("temperature_unread") == ["raised"]
    assert "stuck for 1 d" in site.messages[-1][1].body
    assert not site.hold(ambient_temperature=-18).run(MINUTE).keys


def test_a_long_pull_down_and_a_restless_setpoint_are_no_dead_plant():
    site = GuardedSite(FREEZER | {"ambient_temperature": 18}).run(8 * HOUR)
    for setpoint in (-25, -16, -25, -15, -18) * 3:
        site.hold(setpoint=setpoint).run(13 * MINUTE)
    assert not site.events("not_cooling")


def test_a_users_own_warning_of_the_same_key_stays_beside_it(tmp_path):
    text = Path("gateway/profiles/models/ecp202.yaml").read_text()
    (tmp_path / "mine.yaml").write_text(text.replace("  no_low_limit:", "  not_cooling:"))
    site = dead(FREEZER | {"low_alarm_limit": -45}, profiles=tmp_path).run(90 * MINUTE).crash().run(MINUTE)
    assert [(each.condition.key, each.is_alarm) for each in site.problems.active][:1] == [("not_cooling", True)]
    assert site.events("not_cooling") == ["raised", "raised"]


def test_a_new_calibration_is_neither_cooling_nor_a_moving_reading():
    site = dead().run(80 * MINUTE + 100).hold(ambient_calibration=-8).run(20 * MINUTE)
    assert site.events("not_cooling") == ["raised"]
    stuck = GuardedSite(FREEZER).hold(ambient_temperature=-18).run(25 * HOUR + 100)
    stuck.hold(ambient_calibration=0.5, ambient_temperature=-17.5).run(20 * MINUTE)
    assert stuck.events("temperature_unread") == ["raised"]


def test_a_plant_is_watched_even_if_the_setpoint_cannot_be_read():
    site = dead()
    site.controllers[0].refusal_rules.append(RefusalRule(2, (3,), 768))
    assert "not_cooling" in site.run(90 * MINUTE).keys


def test_a_thermostat_that_shows_no_differential_has_the_usual_one():
    site = GuardedSite({"setpoint": 4}, model="example-thermostat", profiles=Path("config/profiles"))
    site.reload(model="example-thermostat")
    key = site.controllers[0].profile.header.thermostat.temperature
    assert "setpoint_not_reached" not in site.hold(**{key: 5}).run(13 * HOUR).keys
    assert "setpoint_not_reached" in site.hold(**{key: 7}).run(13 * HOUR).keys
