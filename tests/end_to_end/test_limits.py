"""The gateway's own limits in the running daemon, from a warm room to the broker, the phone and the records."""

import contextlib
import json
import signal

from tests.rig.site import cli
from tests.rig.targets import WebTarget
from tests.rig.waiting import until


def keys(problems):
    return [each["key"] for each in problems["problems"] if each["level"] == "alarm"]


def events(spy, key):
    """Each event once, though a crash may have sent it twice."""
    heard = spy.json("pego/freezer/event")
    return list({event["id"]: event for event in heard if event["key"] == key}.values())


def backtest(gateway, *options):
    return json.loads(cli("backtest", "-c", gateway.config, *options, "--json").stdout)["alarms"]


def test_a_mistyped_setpoint_wakes_the_owner_once_and_backtest_agrees(rig):
    line = rig.line(["ecp202"])
    phone = rig.enter_context(contextlib.closing(WebTarget()))
    line[1].set("high_alarm_limit", 45)
    bus = line.bus("Freezer", limits={"delay": "3s"})
    gateway = rig.run(bus, notify={"urls": phone.url}, history={"interval": "1s"})
    rig.spy.expect("pego/freezer/differential", "2.0")
    rig.spy.expect("pego/freezer/availability", "online")
    until(lambda: len(rig.query("SELECT DISTINCT start FROM samples")) > 2)
    line[1].set("setpoint", 8)
    rig.spy.expect("pego/freezer/setpoint", "8.0")
    line[1].set("ambient_temperature", -5)
    message = phone.expect("Too warm for too long")["message"]
    assert "The limit is -13.0 °C" in message
    assert "Setpoint from -18.0 °C to 8.0 °C" in message
    assert "approve the settings" in phone.expect("Unsafe settings (Setpoint from -18.0 °C to 8.0 °C)")["message"]
    (event,) = until(lambda: events(rig.spy, "warm_too_long"))
    assert event["active"]
    assert "point" not in event
    rig.spy.expect("pego/freezer/alarm", "OFF")

    gateway.stop(signal.SIGKILL)
    gateway.start()
    gateway.expect_log("online", 2)
    first = until(lambda: backtest(gateway))[0]
    assert (first["device"], first["key"], first["limit"], first["peak"]) == ("freezer", "warm_too_long", -13, -5)
    assert backtest(gateway, "Freezer", "--above", "0", "--below", "-30") == []
    line[1].set("ambient_temperature", 8)
    assert cli("acknowledge", "-c", gateway.config, "Freezer").returncode == 0
    phone.expect("acknowledged it")
    assert rig.spy.expect_json("pego/freezer/_guard", lambda guard: guard["acknowledged"])["limits"] == {
        "ambient_temperature": {"above": -13, "below": None, "delay": 3}
    }
    approved = cli("approve", "-c", gateway.config, "Freezer", "--by", "Anna", "--note", "now for wine")
    assert approved.stdout.splitlines() == [
        "The settings of Freezer are approved:",
        "  Setpoint from -18.0 °C to 8.0 °C",
        "Room temperature: alarm after 3 s above 13.0 °C or below 3.0 °C.",
    ]
    assert phone.expect("has ended only because its limit was changed")["type"] == "warning"
    (end,) = until(lambda: events(rig.spy, "warm_too_long")[1:])
    assert end["reason"] == "limit_changed"
    rig.spy.expect_json("pego/bridge/problems", lambda problems: keys(problems) == [])
    assert not [message for message in phone.messages if "is over" in message["message"]]
    assert gateway.log.count("Too warm for too long raised") == 1


def test_the_check_up_and_approving_work_without_the_service_and_the_service_takes_it_up(rig):
    line = rig.line(["ecp202"])
    gateway = rig.run(line.bus("Freezer", access="configure"), history=True)
    rig.spy.expect("pego/freezer/availability", "online")
    rig.spy.expect("pego/freezer/thermostat_mode", "cooling")
    gateway.stop()

    def faults():
        findings = json.loads(cli("doctor", "-c", gateway.config, "--json").stdout)["findings"]
        return [each["message"] for each in findings if each["level"] == "fault" and each["device"]]

    assert cli("write", "-c", gateway.config, "Freezer", "d3=30").returncode == 0
    line[1].set("defrost_interval", 0)
    line[1].set("setpoint", 0)
    assert faults() == [
        "Freezer: Unsafe settings (Setpoint from -18.0 °C to 0.0 °C)",
        "Freezer: Settings changed (Defrost interval (d0) from 4 h to 0 h)",
    ]
    assert cli("approve", "-c", gateway.config, "Freezer", "--by", "=Marco").returncode == 0
    assert faults() == []

    gateway.start()
    guard = rig.spy.expect_json("pego/freezer/_guard", lambda guard: "waiting_until" in json.dumps(guard))
    assert guard["limits"]["ambient_temperature"]["above"] == 5
    assert cli("export", "-c", gateway.config, "-o", rig.folder / "out.csv").returncode == 0
    (row,) = [row for row in (rig.folder / "out.csv").read_text().splitlines() if ",approval," in row]
    assert "Setpoint from -18.0 °C to 0.0 °C" in row
    assert ",'=Marco," in row

    assert cli("pause", "-c", gateway.config, "Freezer").returncode == 2
    assert "is out of use" in cli("pause", "-c", gateway.config, "Freezer", "--out-of-use").stdout
    line[1].powered = False
    rig.spy.expect("pego/freezer/availability", "offline")
    gateway.stop()
    assert faults() == []
    refused = cli("approve", "-c", gateway.config, "Freezer")
    assert refused.returncode == 1
    assert "nothing was approved" in refused.stderr
