"""Approved settings in the daemon's wiring: what the keypad can do to a limit, and what only a person can."""

import pytest

from gateway.simulator.controller import RefusalRule, SimulatedController
from tests.rig.guarded_site import HOUR, MINUTE, GuardedSite

FREEZER = {"setpoint": -18, "ambient_temperature": -18, "high_alarm_limit": 45}
MEAT = {"setpoint": 3, "ambient_temperature": 3, "high_alarm_limit": 45}
# The settings are polled every 100 s here, and their alarm's delay is two minutes.
NOTICED_IN = 5 * MINUTE


def started(room, **keys):
    return GuardedSite(room, poll=10, **keys).run(MINUTE)


def titles(site):
    return [message.title.split(" at ")[0] for _, message in site.messages]


def acknowledge(site):
    site.wiring.alarm_actions.acknowledge({"device": "room_1"}, "test")


def test_a_meat_room_that_is_set_to_8_is_an_alarm_before_it_is_warm_and_keeps_its_limits():
    site = started(MEAT).hold(setpoint=8).run(NOTICED_IN)
    ((_, message),) = site.messages
    assert message.body.startswith("Room 1: Unsafe settings (Setpoint from 3.0 °C to 8.0 °C)")
    assert "set it back" in message.body
    assert "approve the settings" in message.body
    site.hold(ambient_temperature=10).run(46 * MINUTE)
    assert site.keys == {"unsafe_settings", "warm_too_long"}
    assert site.limits == [(-2, 8)]


def test_small_steps_hours_apart_move_nothing():
    site = started(FREEZER)
    for setpoint in (-13, -8, -3, 2):
        site.hold(setpoint=setpoint).run(75 * MINUTE)
        assert site.limits == [(None, -13)]
    assert site.keys == {"unsafe_settings", "warm_too_long"}


def test_acknowledging_moves_no_limit_and_approving_is_no_all_clear():
    site = started(FREEZER).hold(setpoint=8, ambient_temperature=-5).run(HOUR)
    acknowledge(site)
    site.run(HOUR).crash().run(HOUR)
    assert site.limits == [(None, -13)]
    assert site.keys == {"unsafe_settings", "warm_too_long"}
    site.approve().run(MINUTE)
    assert site.limits == [(3, 13)]
    assert site.events("warm_too_long") == site.events("unsafe_settings") == ["raised", "limit_changed"]
    assert titles(site)[-1] == "Limit changed"
    assert "Room temperature -5.0 °C. The limit is now 13.0 °C." in site.messages[-1][1].body
    assert "Over" not in titles(site)


def test_setting_it_back_is_an_all_clear_also_while_the_gateway_is_off():
    site = started(FREEZER).hold(setpoint=8, ambient_temperature=-18).run(NOTICED_IN)
    site.hold(setpoint=-18).crash(10 * MINUTE).run(MINUTE)
    assert site.events("unsafe_settings") == ["raised", "cleared"]


@pytest.mark.parametrize(
    "change", [{"setpoint": -15}, {"differential": 10}, {"night_setpoint_offset": 20}, {"ambient_calibration": -3}]
)
def test_no_change_at_the_keypad_ends_an_alarm(change):
    site = started(FREEZER).hold(ambient_temperature=-11).run(HOUR)
    site.hold(**change, ambient_temperature=-11 + change.get("ambient_calibration", 0)).run(2 * HOUR)
    assert site.events("warm_too_long") == ["raised"]


@pytest.mark.parametrize(
    ("room", "change", "keys"),
    [
        (MEAT, {"setpoint": 6}, set()),
        (MEAT, {"setpoint": 6.1}, {"unsafe_settings"}),
        (MEAT, {"setpoint": -2}, set()),
        (MEAT, {"setpoint": -2.1}, {"unsafe_settings"}),
        (FREEZER, {"setpoint": -26}, set()),
        (FREEZER, {"standby": False, "light": True}, set()),
        (MEAT, {"differential": 5}, {"settings_changed"}),
        (MEAT, {"differential": 5.1}, {"settings_changed", "unsafe_settings"}),
        (MEAT, {"ambient_calibration": -3}, {"settings_changed"}),
        (MEAT, {"ambient_calibration": -3.1}, {"settings_changed", "unsafe_settings"}),
        (MEAT, {"ambient_calibration": 5.1}, {"settings_changed", "unsafe_settings"}),
        (MEAT, {"thermostat_mode": "heating"}, {"settings_changed", "unsafe_settings"}),
        (MEAT, {"night_setpoint_offset": 20}, {"settings_changed"}),
        (MEAT | {"input_1_function": -8}, {"night_setpoint_offset": 20}, {"settings_changed", "unsafe_settings"}),
        (MEAT | {"night_setpoint_offset": 20}, {"input_1_function": 8}, {"settings_changed", "unsafe_settings"}),
        (MEAT, {"defrost_interval": 0}, {"settings_changed"}),
    ],
)
def test_what_a_change_at_the_keypad_raises(room, change, keys):
    site = started(room).hold(ambient_temperature=room["setpoint"], **change).run(NOTICED_IN)
    assert site.keys == keys
    assert len(site.messages) == len(keys)


def test_a_room_that_is_set_to_heat_keeps_its_limit_until_that_is_approved():
    site = started(MEAT).hold(thermostat_mode="heating", ambient_temperature=20).run(HOUR)
    assert "warm_too_long" in site.keys
    assert site.approve().events("warm_too_long") == ["raised", "limit_changed"]
    assert site.limits == []
    assert site.hold(thermostat_mode="cooling").run(NOTICED_IN).limits == [(-2, 8)]


def test_a_fixed_limit_is_defended_too_and_an_approval_does_not_move_it():
    site = started(MEAT, limits={"above": 6}).hold(setpoint=5, ambient_temperature=4).run(NOTICED_IN)
    assert site.keys == {"unsafe_settings"}
    assert site.approve().keys == set()
    assert site.limits == [(0, 6)]
    assert site.hold(ambient_temperature=6.5).run(HOUR).keys == {"warm_too_long"}


def test_a_colder_setpoint_narrows_the_limit_once_the_room_is_there_and_going_back_is_quiet():
    site = started(FREEZER).hold(setpoint=-26, ambient_temperature=-16).run(2 * HOUR)
    assert site.limits == [(None, -13)]
    assert site.hold(ambient_temperature=-26).run(MINUTE).hold(ambient_temperature=-17).crash().run(MINUTE).limits == [
        (None, -18)
    ]
    assert site.hold(setpoint=-18).run(2 * HOUR).limits == [(None, -13)]
    assert not site.messages


@pytest.mark.parametrize(("old", "new", "key"), [(3, -18, "warm_too_long"), (-18, 8, "cold_too_long")])
def test_a_room_has_twelve_hours_to_reach_a_newly_approved_limit(old, new, key):
    site = started(MEAT | {"setpoint": old}).hold(ambient_temperature=old, setpoint=new).approve()
    site.hold(person_in_room_alarm=True).run(MINUTE).hold(person_in_room_alarm=False)
    assert site.keys == {"person_in_room_alarm"}
    site.run(6 * HOUR).crash(10 * MINUTE).approve().run(6 * HOUR)
    assert not site.events(key)
    assert site.run(40 * MINUTE).events(key) == ["raised"]


def test_the_wait_ends_on_arrival_or_when_the_room_goes_the_wrong_way():
    arrived = (
        started(MEAT).hold(ambient_temperature=3, setpoint=-18).approve().hold(ambient_temperature=-14).run(MINUTE)
    )
    assert arrived.hold(ambient_temperature=-12).run(46 * MINUTE).keys == {"warm_too_long"}
    astray = started(MEAT).hold(ambient_temperature=3, setpoint=-18).approve()
    assert astray.hold(ambient_temperature=8.1).run(46 * MINUTE).keys == {"warm_too_long"}


def test_an_approval_silences_no_alarm_whose_room_is_outside_the_new_limit_too():
    site = started(FREEZER).hold(ambient_temperature=-5).run(HOUR).hold(setpoint=-16).approve().run(HOUR)
    assert site.limits == [(None, -11)]
    assert site.events("warm_too_long") == ["raised"]
    assert site.hold(ambient_temperature=-12).run(MINUTE).events("warm_too_long") == ["raised", "limit_changed"]


@pytest.mark.parametrize("restarts", [False, True])
def test_an_edit_of_the_config_is_no_all_clear(restarts):
    site = started(FREEZER).hold(ambient_temperature=-5).run(HOUR)
    if restarts:
        site.controllers[0].powered = False
        site.run(MINUTE)
    site.reload(limits={"above": 0})
    if restarts:
        site.crash().controllers[0].powered = True
    assert site.run(HOUR).events("warm_too_long") == ["raised", "limit_changed"]
    assert not [message for _, message in site.messages if "Too warm" in message.body and "is over" in message.body]


@pytest.mark.parametrize("change", [{"high_alarm_limit": 45}, {"ambient_calibration": -8}])
def test_the_controllers_own_alarm_is_not_over_because_its_limit_was_moved(change):
    site = GuardedSite(FREEZER | {"high_alarm_limit": -10, "alarm_delay": 1}, poll=10, limits=False)
    # The change falls between two polls of the settings, so the temperature is read first.
    site.hold(ambient_temperature=-5, defrost=False).run(10 * MINUTE + 30)
    site.hold(**change, ambient_temperature=-5 + change.get("ambient_calibration", 0)).run(10 * MINUTE)
    assert site.events("high_temperature_alarm") == ["raised", "limit_changed"]
    assert "(EH). This has ended only because its limit was changed" in site.messages[-1][1].body
    assert not [message for _, message in site.messages if "is over" in message.body]


def test_the_night_offset_counts_only_at_night_and_while_the_room_comes_back():
    site = started(FREEZER | {"night_setpoint_offset": 10})
    assert site.limits == [(None, -13)]
    assert site.hold(night_input=True).run(8 * HOUR).crash().run(MINUTE).limits == [(None, -4)]
    assert site.hold(night_input=False).run(10 * MINUTE).crash().run(MINUTE).limits == [(None, -4)]
    assert site.run(3 * HOUR).limits == [(None, -13)]
    assert not site.messages


def test_a_room_that_does_not_come_back_from_the_night_gets_its_limit_after_two_hours():
    site = started(FREEZER | {"night_setpoint_offset": 10}).hold(night_input=True, ambient_temperature=-7).run(HOUR)
    assert not site.hold(night_input=False).run(2 * HOUR + 40 * MINUTE).keys
    assert site.run(10 * MINUTE).keys == {"warm_too_long"}


@pytest.mark.parametrize(
    ("written", "keys"),
    [
        ({"defrost_interval": 6, "high_alarm_limit": 20, "differential": 3}, set()),
        ({"setpoint": 5}, set()),
        ({"differential": 4}, {"settings_changed"}),
        ({"ambient_calibration": -1}, {"settings_changed"}),
        ({"night_setpoint_offset": 5}, {"settings_changed"}),
        ({"setpoint": 8}, {"unsafe_settings"}),
    ],
)
def test_a_write_through_the_gateway_is_quiet_unless_it_widens_a_limit(written, keys):
    site = started(MEAT, access="configure").write(**written).run(NOTICED_IN)
    assert site.keys == keys
    assert bool(site.messages) == bool(keys)
    assert site.limits[0][1] == 8


def test_each_further_change_is_told_and_the_warning_ends_when_all_are_back():
    site = started(FREEZER).hold(defrost_interval=0).run(NOTICED_IN)
    site.hold(high_alarm_limit=20).crash(HOUR).run(NOTICED_IN)
    assert [message.body.split(", since")[0] for _, message in site.messages] == [
        "Room 1: Settings changed (Defrost interval (d0) from 4 h to 0 h)",
        "Room 1: Settings changed (Defrost interval (d0) from 4 h to 0 h, High alarm limit (A2) from 45 °C to 20 °C)",
    ]
    assert site.hold(defrost_interval=4).run(NOTICED_IN).keys == {"settings_changed"}
    assert not site.hold(high_alarm_limit=45).run(NOTICED_IN).keys


def test_an_approval_reads_the_controller_first_and_is_refused_while_it_is_offline():
    site = started(FREEZER).hold(defrost_interval=0).approve()
    assert site.approval.keys == ["defrost_interval"]
    site.hold(setpoint=8).controllers[0].powered = False
    assert site.run(MINUTE).approve().approval.error == "offline"
    assert site.limits == [(None, -13)]


def test_a_setting_that_cannot_be_read_is_neither_changed_nor_mended():
    site = started(FREEZER).hold(defrost_interval=0, setpoint=8, ambient_temperature=-18).run(NOTICED_IN)
    site.controllers[0].refusal_rules += [RefusalRule(2, (3,), register) for register in (768, 770, 776)]
    assert site.run(HOUR).crash().run(HOUR).keys == {"settings_changed", "unsafe_settings"}
    assert len(site.messages) == 2
    assert site.approve().approval.keys == ["setpoint", "defrost_interval"]
    assert not site.keys


def test_the_rounding_of_a_slider_is_no_change():
    site = started(MEAT, access="configure").write(differential=0.1 * 3 + 0.9).write(setpoint=0.1 * 33)
    assert not site.crash().run(NOTICED_IN).messages
    assert site.approve().approval.keys == ["setpoint"]


def test_approving_again_and_again_gives_a_warm_room_no_more_time():
    site = started(MEAT).hold(ambient_temperature=12).run(40 * MINUTE)
    assert site.hold(setpoint=3.5).approve().run(6 * MINUTE).events("warm_too_long") == ["raised"]
    restless = started(MEAT | {"setpoint": 4}).hold(ambient_temperature=12)
    for setpoint in (3, 4) * 14:
        restless.hold(setpoint=setpoint).approve().run(28 * MINUTE)
    assert restless.events("warm_too_long") == ["raised"]


@pytest.mark.parametrize(("setpoint", "ends"), [(2, []), (9, ["limit_changed"])])
def test_an_approval_while_the_gateway_is_off_ends_no_more_than_one_while_it_runs(setpoint, ends):
    site = started(MEAT).hold(setpoint=8, ambient_temperature=12).run(HOUR).hold(setpoint=setpoint)
    approved = site.disk.kinds["approved settings"]
    (name,) = approved
    approved[name] = approved[name] | {"values": approved[name]["values"] | {"setpoint": setpoint}, "approvals": 1}
    site.crash(MINUTE).run(HOUR)
    assert site.events("warm_too_long") == ["raised", *ends]
    assert site.events("unsafe_settings") == ["raised", "limit_changed"]


def test_a_night_input_that_was_never_approved_widens_nothing_also_when_it_is_taken_away():
    site = started(FREEZER | {"night_setpoint_offset": 20}).hold(input_1_function=8, night_input=True).run(8 * HOUR)
    assert site.hold(input_1_function=2, night_input=False).run(NOTICED_IN).limits == [(None, -13)]
    assert site.events("warm_too_long") == ["raised"]


def test_a_night_input_that_cannot_be_read_does_not_keep_the_night():
    site = started(FREEZER | {"night_setpoint_offset": 20}).hold(night_input=True, ambient_temperature=2).run(HOUR)
    site.controllers[0].refusal_rules.append(RefusalRule(2, (3,), 1281))
    assert "warm_too_long" in site.run(3 * HOUR).keys


def test_another_model_that_answers_for_a_while_does_not_erase_the_approval():
    site = started(FREEZER).hold(setpoint=8, ambient_temperature=-5).run(NOTICED_IN)
    freezer = site.controllers[0]
    for controller in (SimulatedController(site.catalog["plusr-dl8"], 1), freezer):
        site.wire.controllers[0].powered = False
        site.run(MINUTE).wire.controllers[0] = controller
        controller.powered = True
        assert site.run(NOTICED_IN).wiring.devices[0].profile.model == controller.profile.model
    assert site.limits == [(None, -13)]
    assert "unsafe_settings" in site.keys


def test_a_room_that_was_approved_for_heating_does_not_follow_the_keypad_when_it_cools():
    site = started(MEAT | {"thermostat_mode": "heating"}).hold(thermostat_mode="cooling").run(NOTICED_IN)
    assert site.hold(setpoint=10).run(NOTICED_IN).limits == [(-2, 8)]


def test_the_zeros_of_a_controller_that_starts_slowly_are_not_approved():
    site = GuardedSite(FREEZER, poll=2)
    held = dict(site.controllers[0].words)
    site.controllers[0].words.update(dict.fromkeys(held, 0))
    site.plants.clear()
    site.run(8).controllers[0].words.update(held)
    assert site.run(NOTICED_IN).limits == [(None, -13)]
    assert not site.keys


def test_a_real_recovery_is_told_beside_an_alarm_that_had_only_lost_its_limit():
    site = started(FREEZER | {"high_alarm_limit": -10, "alarm_delay": 1}).hold(ambient_temperature=-5).run(HOUR)
    site.hold(high_alarm_limit=45).run(NOTICED_IN).hold(ambient_temperature=-18).run(HOUR)
    assert "This is really over: Too warm for too long." in site.messages[-1][1].body


def test_a_message_names_who_approved_and_what_an_unapproved_calibration_hides():
    site = started(FREEZER).hold(ambient_calibration=-8, ambient_temperature=-19).run(HOUR)
    assert (
        "-19.0 °C. With the approved calibration it would read -11.0 °C. The limit is -13" in site.messages[-1][1].body
    )
    ends = site.approve().run(MINUTE).messages[-2:]
    assert "".join(message.body for _, message in ends).count("Anna has approved the new settings") == 3


def test_a_default_limit_never_lies_beyond_a_fixed_one():
    site = started(FREEZER, limits={"above": -5}).hold(setpoint=5).approve()
    assert site.limits == [(None, -5)]
    assert site.run(8 * HOUR).events("warm_too_long") == ["raised"]
