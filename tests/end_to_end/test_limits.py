"""The gateway's own limits in the running daemon, from a warm room to the broker, the phone and the records."""

import contextlib
import json
import signal

from tests.rig.site import cli
from tests.rig.targets import WebTarget
from tests.rig.waiting import until


def keys(problems):
    return [each["key"] for each in problems["problems"] if each["level"] == "alarm"]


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
    assert "changed from -18.0 °C to 8.0 °C" in message
    event = rig.spy.expect_json("pego/freezer/event", lambda event: event["key"] == "warm_too_long")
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
    assert phone.expect("has ended, but its limit has moved")["type"] == "warning"
    rig.spy.expect_json("pego/bridge/problems", lambda problems: keys(problems) == [])
    assert not [message for message in phone.messages if "is over" in message["message"]]
    assert gateway.log.count("Too warm for too long raised") == 1
