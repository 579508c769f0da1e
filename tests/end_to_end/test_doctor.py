import json

import pytest

from gateway.simulator.controller import SimulatedController
from tests.rig import manuals
from tests.rig.site import cli
from tests.rig.waiting import free_port


def examine(config, *more):
    done = cli("doctor", "-c", config, "--json", *more)
    findings = json.loads(done.stdout)["findings"]
    assert done.returncode == any(finding["level"] == "fault" for finding in findings)
    assert all(finding["fix"] for finding in findings if finding["level"] != "ok")

    def says(device, level, text):
        return any((f["device"], f["level"]) == (device, level) and text in f["message"] for f in findings)

    return findings, says


@pytest.mark.parametrize("with_service", [False, True])
def test_a_healthy_site(rig, with_service):
    line = rig.line(manuals.MODELS, tcp="modbus" if with_service else False)
    line[1].set("door_compressor_restart", 5)
    config = rig.config(line.bus(*"abcde"), poll={})
    if with_service:
        rig.run(line.bus(*"abcde"), poll={}).expect_log("broker: connected")
    findings, says = examine(config)
    assert {finding["level"] for finding in findings if finding["device"]} == {"ok"}, findings
    assert says("a", "ok", "reply delay")
    assert says(None, "ok", "commands arrive")
    assert says(None, "ok", "load")
    assert says(None, "warning", "service is not running") != with_service
    assert not any(controller.writes for controller in line.wire.controllers)


def test_what_is_wrong_with_each_controller(rig):
    line = rig.line([*["ecp202"] * 3, "vt-wellness", "pevs27", "ecp202", "ecp202", "vt-wellness"], baud=19200)
    line[1].words.update({768: 0, 772: 999, 1280: 0x80, 1536: 1})
    del line[1].words[798]
    line[2].powered = False
    line.wire.controllers.append(SimulatedController(line[3].profile, 3))
    line[4].identification = "refuses"
    line[5].product = "NEW_MODEL"
    line[6].product = "ECP200E9"
    line[6].reply_delay = 0.05
    line[7].words[1282] = 0x08
    line[8].set("clock", "2020-01-01T00:00")
    bus = line.bus(*"abcdefgh")
    bus["devices"][3]["model"] = "ecp202"
    bus["devices"][5]["model"] = "ecp202"
    findings, says = examine(rig.config(bus, poll={}, mqtt={"port": free_port()}))
    expected = [
        *(
            ("a", "warning", text)
            for text in ("798", "999 min", "1280.7", "stand-by", "tdo is 0", "setpoint is outside")
        ),
        ("b", "fault", "offline"),
        ("c", "fault", "share address 3"),
        ("d", "fault", "ecp202 does not fit"),
        ("e", "warning", "these registers answer: "),
        ("f", "warning", "ECP200E9"),
        ("g", "fault", "register 1282, bit 3"),
        ("h", "warning", "behind"),
        (None, "fault", "cannot connect"),
        (None, "fault", "no alarm would reach a person"),
    ]
    assert [each for each in expected if not says(*each)] == [], findings
    assert not says("a", "fault", "does not fit")
    assert not says("f", "fault", "does not fit")


def test_what_is_wrong_with_a_line_fits_a_screen(rig):
    line = rig.line(["ecp202"] * 31)
    line.wire.faults.chances = {"echo": 1, "second_master": 0.02}
    missing = {"port": "/dev/ttyUSB99", "devices": [{"name": "far", "address": 1}]}
    done = cli("doctor", "-c", rig.config(line.bus(*(f"Room {n}" for n in range(31))), missing, poll={}))
    assert done.returncode == 1, done.stdout
    assert len(done.stdout.splitlines()) <= 40, done.stdout
    assert all(text in done.stdout for text in ("an echo", "a second master", "does not exist", "after a reboot"))


def test_nobody_may_leave_while_a_room_is_unguarded_or_the_samples_are_in_use(rig):
    line = rig.line(["ecp202", "plusr-dl8", "ecp202", "ecp202"])
    line[3].needs_pause = 0.06
    bus = line.bus("freezer", "logger", "slow", "typo")
    bus["devices"][3] |= {"limits": {"above": 15}, "ignore": ["E8"]}
    bus["devices"][0]["limits"] = False
    sample = f"ntfy://127.0.0.1:{free_port()}/a-topic-that-nobody-can-guess"
    web = {"host": "0.0.0.0", "password": "change me"}
    keys = {"mqtt": {"enabled": False, "port": 1}, "web": web, "notify": {"urls": sample}}
    findings, says = examine(rig.config(bus, poll={}, **keys))
    expected = [
        ("freezer", "fault", "no alarm of its own"),
        (None, "warning", "logger: Only the logger's own alarms"),
        *(("typo", "fault", text) for text in ("upper limit of 15.0 °C", "Person in the room")),
        ("slow", "fault", "sooner than 100 ms"),
        *((None, "fault", text) for text in ("password is the manual's sample", "sample topic", "no alarm would")),
        *((None, "warning", text) for text in ("loses its power", "page's address is not set")),
    ]
    assert [each for each in expected if not says(*each)] == [], findings
    assert "broker" not in str(findings)
    assert {*findings[0]} == {"device", "level", "message", "fix"}


def test_a_broker_alone_or_a_stopped_service_is_no_fault_but_no_leave_either(rig):
    done = cli("doctor", "-c", rig.config(rig.line(["ecp202"]).bus("freezer"), poll={}))
    assert done.returncode == 0
    assert "Do not leave until" in done.stdout
    assert "can leave" not in done.stdout
