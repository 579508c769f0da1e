"""A controller's alarm bit can go off while the fault is still there. That is never told as an all-clear."""

import json

import pytest

from gateway.profiles.catalog import load_catalog
from gateway.simulator.controller import SimulatedController

EH = "high_temperature_alarm"
EC = "compressor_protection_alarm"
DOOR = "door_open_alarm"


def ends(site, room, key):
    events = map(json.loads, site.payloads(f"{room}/event"))
    return [event["reason"] for event in events if event["key"] == key and not event["active"]]


def test_a_door_alarm_that_a_power_cut_has_wiped_stands_until_the_door_is_shut(new_site):
    site = new_site().start().run(15)
    site[1].set("door_switch", True)
    site[1].set(DOOR, True)
    site.run(10)[1].powered = False
    site.run(20)[1].set(DOOR, False)
    site[1].powered = True
    assert ends(site.run(60), "room_01", DOOR) == []
    site[1].set("door_switch", False)
    assert ends(site.run(5), "room_01", DOOR) == ["cleared"]


def test_switching_a_warm_channel_off_is_no_all_clear(new_site):
    site = new_site()
    logger = site.wire.controllers[0] = SimulatedController(load_catalog()["plusr-dl8"], 1)
    logger.set("channel_1_high_limit", 5)
    logger.set("channel_1_temperature", 30)
    logger.set("channel_1_high_alarm", True)
    phone = site.phone()
    site.start().run(30)
    logger.set("channel_1_enabled", False)
    logger.set("channel_1_high_alarm", False)
    assert ends(site.run(90), "room_01", "channel_1_high_alarm") == ["ignored"]
    assert any("no longer watched: it was switched off" in body for body in phone.bodies)


@pytest.mark.parametrize("is_swapped", [True, False])
def test_only_the_rooms_own_controller_ends_its_alarms(new_site, is_swapped):
    site = new_site(2)
    freezer, dairy = site.wire.controllers
    for key, value in {"setpoint": 3, "high_alarm_limit": 10, "differential": 3, "ambient_temperature": 20}.items():
        dairy.set(key, value)
    dairy.set(EH, True)
    dairy.set(EC, True)
    site.start().run(30)
    freezer.powered = dairy.powered = False
    site.run(20)
    if is_swapped:
        freezer.address = 2
        dairy.address = 1
    else:
        dairy.set("ambient_temperature", 3)
        dairy.set(EH, False)
        dairy.set(EC, False)
    freezer.powered = dairy.powered = True
    site.run(60)
    for key in (EH, EC):
        assert ends(site, "room_02", key) == ([] if is_swapped else ["cleared"])


@pytest.mark.parametrize("is_swapped", [True, False])
@pytest.mark.parametrize("is_seen", [True, False])
def test_only_the_rooms_own_controller_ends_the_gateways_alarms(new_site, is_swapped, is_seen):
    site = new_site(2)
    site.devices[1]["limits"] = {"door": "1m", "above": 8, "below": False, "delay": "0s"}
    freezer, dairy = site.wire.controllers
    for key, value in {"setpoint": 3, "high_alarm_limit": 10, "differential": 3, "ambient_temperature": 9}.items():
        dairy.set(key, value)
    dairy.set("door_switch", True)
    site.start().run(90)
    if is_seen:
        freezer.powered = dairy.powered = False
        site.run(20)
    else:
        site.stop()
    if is_swapped:
        freezer.address = 2
        dairy.address = 1
    else:
        dairy.set("ambient_temperature", 3)
        dairy.set("door_switch", False)
    freezer.powered = dairy.powered = True
    if not is_seen:
        site.start()
    site.run(60)
    raised = {event["key"] for event in map(json.loads, site.payloads("room_02/event")) if event["active"]}
    for key in ("door_open_too_long", "warm_too_long"):
        assert key in raised
        assert ends(site, "room_02", key) == ([] if is_swapped else ["cleared"])
