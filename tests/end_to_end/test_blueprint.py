"""The blueprint, in real Home Assistant on real Mosquitto."""

import contextlib
import json
import signal
import time

from gateway.support.text import utc_iso
from tests.rig.home_assistant import Phone
from tests.rig.targets import Link
from tests.rig.waiting import until


def test_the_blueprint_catches_up_on_what_happened_while_the_broker_or_home_assistant_was_down(rig):
    line, gateway, spy = rig.freezer()
    phone = Phone(rig, remind_minutes=0)
    line[1].set("light_alarm", True)
    phone.expect(first := "Freezer: Light alarm (E9) raised")
    spy.expect_json("homeassistant/pego-told/automation.alarms")
    rig.broker.stop(signal.SIGKILL)
    for is_raised in (True, False):
        line[1].set("door_open_alarm", is_raised)
        gateway.expect_log("Door left open", 2 - is_raised)
    rig.broker.start()
    phone.expect(first, "Freezer: Door left open (Ed) raised", "Freezer: Door left open (Ed) cleared")
    spy.expect_json("homeassistant/pego-told/automation.alarms", lambda told: told["id"] == last_event(spy))
    phone.home.stop()
    line[1].set("high_temperature_alarm", True)
    gateway.expect_log("High temperature")
    spy.expect_json("pego/freezer/event", lambda event: event["code"] == "EH")
    spy.sync()
    gateway.stop()  # so that only the list of what stands still has it
    gateway.start().expect_log("Freezer: online", 2)
    Phone(rig, remind_minutes=0).expect("Freezer: High temperature (EH)")


def test_the_blueprint_misses_nothing_while_the_list_leaves_out_old_events(rig):
    def listed(last, after, *events):
        state = {"problems": [], "last_event": last, "recent_after": after, "recent": [event(each) for each in events]}
        rig.spy.publish("pego/bridge/problems", json.dumps(state), retain=True)

    def event(number):
        fields = {"id": number, "time": utc_iso(time.time()), "device": "freezer", "key": f"alarm{number}"}
        return fields | {"active": True, "message": f"Alarm {number}"}

    told = "homeassistant/pego-told/automation.alarms"
    listed(10, 0)
    phone = Phone(rig, remind_minutes=0)
    rig.spy.expect_json(told, lambda found: found["id"] == 10)
    listed(11, 10, 11)
    phone.expect("Alarm 11")
    listed(15, 14, 15)
    for number in (11, 12, 15):  # 13 and 14 were missed
        rig.spy.publish("pego/freezer/event", json.dumps(event(number)))
    phone.expect("Alarm 11", "Alarm 12", "Alarm 15")
    listed(15, 0, 11, 12, 13, 14, 15)
    phone.expect("Alarm 11", "Alarm 12", "Alarm 15", "Alarm 13", "Alarm 14", "Alarm 15")


def last_event(spy):
    return spy.expect_json("pego/bridge/problems")["last_event"]


def test_the_blueprint_reminds_and_a_restart_of_the_gateway_wakes_nobody(rig):
    line, gateway, _ = rig.freezer()
    phone = Phone(rig, remind_minutes=0.1)
    phone.home.expect("climate.freezer", state="cool")
    gateway.stop()
    gateway.start().expect_log("Freezer: online", 2)
    line[1].powered = False
    until(lambda: len(phone.told()) >= 2, phone.told, 60)
    assert set(phone.told()) == {"Freezer is offline"} and phone.home.ask()["warnings"] == []


def test_the_blueprint_tells_of_a_site_whose_link_or_gateway_is_lost(rig):
    link, line = rig.enter_context(contextlib.closing(Link(rig.broker.port))), rig.line(["ecp202"])
    gateway = rig.run(
        line.bus("Freezer"), mqtt={"port": rig.bridged_broker(link.port).port, "base_topic": "shops/north"}
    )
    rig.spy.expect("shops/north/freezer/availability", "online")
    phone = Phone(rig, base_topic="shops/north", grace_seconds=2)
    phone.home.expect("climate.freezer", state="cool")
    link.is_up = False
    told = ["The link to the site shops/north is offline, so no alarm can reach you"]
    phone.expect(*told)
    line[1].set("light_alarm", True)
    link.is_up = True
    phone.expect(
        *(told := [*told, "The link to the site shops/north is back online", "Freezer: Light alarm (E9) raised"])
    )
    gateway.stop(signal.SIGKILL)
    phone.expect(*told, "The gateway shops/north is offline, so no alarm can reach you")


def test_the_released_blueprint_still_works_and_so_does_another_prefix(rig):
    line, _, spy = rig.freezer(homeassistant={"prefix": "other"})
    topic = "other/climate/pego/freezer-_thermostat/config"
    before = len(until(lambda: spy.payloads(topic)))
    phone = Phone(rig, "tests/formats/b197722/blueprint.yaml")
    until(lambda: len(spy.payloads(topic)) > before)  # its birth message was heard

    def is_told():
        line[1].set("light_alarm", not line[1].get("light_alarm"))
        time.sleep(0.3)
        return "Freezer: Light alarm (E9) raised" in phone.told()

    until(is_told)
