"""Approving settings, putting them back and putting a room out of use: on a phone's browser, and over MQTT."""

import json

import pytest

from tests.rig.browser import Phone, chromium
from tests.rig.visitor import Visitor, add_users
from tests.rig.waiting import free_port, is_listening, until


def start(rig, line, **device_keys):
    port = free_port()
    add_users(rig, Anna="operator", Marco="installer")
    rig.run(line.bus("Freezer", limits={"delay": "1s"}, **device_keys), web={"port": port}, history={"interval": "1s"})
    until(lambda: is_listening(port) and "up to -13.0 °C" in Visitor(port).get("/").text)
    until(lambda: "no reading" not in Visitor(port).get("/device/freezer/parameters").text)
    return port


@pytest.mark.timeout(600)
def test_a_replaced_controller_and_a_new_use_for_the_room(rig):
    line = rig.line(["ecp202"])
    freezer = line[1]
    freezer.set("high_alarm_limit", 45)
    phone = Phone(rig.enter_context(chromium()), f"http://127.0.0.1:{start(rig, line, access='configure')}/")
    phone.open("login")
    phone.log_in("Marco")

    freezer.powered = False
    phone.expect("Offline")
    factory = {"setpoint": 15, "setpoint_min": 11, "setpoint_max": 40, "defrost_interval": 0, "input_1_function": 3}
    for key, value in factory.items():
        freezer.set(key, value)
    freezer.powered = True
    phone.open("device/freezer")
    phone.expect("Unsafe settings (Setpoint from -18.0 °C to 15.0 °C)", "Settings changed (")
    phone.follow("#standing a[href$=approval]")
    phone.expect("Approved: 4 h. Now: 0 h.", "Set them back at the keypad", "above 20.0 °C")
    phone.check("approval")
    phone.follow("#put-back button")
    phone.expect("confirmed the approved values", "Input 1 function (In1)")
    assert [freezer.get(key) for key in factory] == [-18, -35, 10, 4, 3]

    # Nobody approves a change that was made after the form was shown.
    phone.type("#approve [name=note]", "new controller")
    freezer.set("alarm_delay", 240)
    rig.spy.expect("pego/freezer/alarm_delay", "240")
    phone.follow("#approve button")
    phone.expect("changed meanwhile", "Approved: 120 min. Now: 240 min.")
    phone.follow("#approve button")
    phone.expect("It is approved in your name", "by Marco: “new controller”")
    assert "Settings changed (" not in phone.text("#standing")

    phone.type("#set-setpoint [name=value]", "3")
    phone.follow("#set-setpoint form > button")
    phone.expect("does not fit the approved limits", "above -13.0 °C", "above 8.0 °C or below -2.0 °C")
    phone.check("offer")
    phone.follow("button[value=approve]")
    phone.expect("It is approved in your name", "-2.0 °C to 8.0 °C", "On its way to its new limit")

    phone.find("#out-of-use summary").click()
    phone.follow("#out-of-use button")
    freezer.powered = False
    rig.spy.expect_json("pego/freezer/_guard", lambda guard: guard["pause"] and guard["pause"]["until"] is None)
    phone.expect("Marco has put it out of use", "Put it back in use now")
    phone.check("out-of-use")
    phone.open()
    phone.expect("1 room is out of use")
    freezer.set("ambient_temperature", 3)
    freezer.powered = True
    phone.expect("All is well")


def test_putting_back_keeps_to_the_access_and_an_automation_can_set_and_approve_at_once(rig):
    line = rig.line(["ecp202"])
    spy = rig.spy
    marco = Visitor(start(rig, line)).log_in("Marco")
    line[1].set("defrost_interval", 0)
    page = until(lambda: "Now: 0 h" in (text := marco.get("/device/freezer/approval").text) and text)
    assert "do not let the gateway change parameters" in page
    marco.post("/setup/check")
    check = until(lambda: "Do not leave yet" in (text := marco.get("/setup/check").text) and text, "the check-up", 90)
    assert "device/freezer/approval" in check
    seen = page.partition('name="seen" value="')[2].partition('"')[0]
    assert marco.post("/device/freezer/put-back", seen=seen, key="defrost_interval").status == 400
    assert line[1].get("defrost_interval") == 0

    def approve(command_id, **keys):
        spy.publish("pego/bridge/approve/set", json.dumps({"id": command_id} | keys))
        return spy.expect_json("pego/bridge/result", lambda result: result["id"] == command_id)

    spy.publish("pego/freezer/setpoint/set", "-12")
    result = approve("both", device="Freezer", by="Anna")
    assert result == {"id": "both", "request": "approve", "ok": True, "approved": ["setpoint", "defrost_interval"]}
    spy.expect_json("pego/freezer/_guard", lambda guard: guard["limits"]["ambient_temperature"]["above"] == -7)
    assert approve("none")["error"] == approve("typo", devise="freezer")["error"] == "invalid_value"
    assert approve("other", device="cellar")["error"] == "unknown_device"
