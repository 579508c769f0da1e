"""Converters that close their connections, and devices that have a network port of their own."""

import json

import pytest

from tests.rig.site import cli
from tests.rig.waiting import until

BOTH_MODES = pytest.mark.parametrize("tcp", ["modbus", True], ids=["modbus", "transparent"])


def assert_no_failure(rig, gateway):
    assert "offline" not in rig.spy.payloads("pego/freezer/availability")[1:]
    assert rig.spy.json("pego/freezer/event") == []
    assert "offline" not in gateway.log
    assert "closed" not in gateway.log


@BOTH_MODES
@pytest.mark.parametrize("delay", [0, 0.05])
def test_a_converter_that_closes_after_each_reply_is_read_and_each_write_is_sent_once(rig, tcp, delay):
    line = rig.line(["ecp202"], tcp=tcp)
    spy = rig.spy
    line.socket.closes_after_reply = delay
    gateway = rig.run(line.bus("freezer"), poll={"alarms": "500ms"})
    spy.expect("pego/freezer/availability", "online")
    for setpoint in ("-20", "-21", "-22"):
        assert spy.command("pego/freezer", "setpoint", setpoint)["ok"]
    assert len(line[1].writes) == 3
    assert line.socket.connections > 10
    assert_no_failure(rig, gateway)
    gateway.stop()
    assert json.loads(cli("read", "-c", gateway.config, "freezer", "--json").stdout)["values"]["setpoint"] == -22


@BOTH_MODES
def test_a_converter_that_closes_when_idle_raises_nothing_and_takes_a_write(rig, tcp):
    line = rig.line(["ecp202"], tcp=tcp)
    spy = rig.spy
    line.socket.closes_when_idle = 0.4
    gateway = rig.run(line.bus("freezer"), poll={"alarms": 5})
    spy.expect("pego/freezer/availability", "online")
    until(lambda: line.socket.connections > 8)
    assert spy.command("pego/freezer", "setpoint", "-20")["ok"]
    assert len(line[1].writes) == 1
    assert_no_failure(rig, gateway)


def test_a_dead_controller_behind_a_closing_converter_is_the_only_one_offline(rig):
    line = rig.line(["ecp202", "ecp202"], tcp=True)
    spy = rig.spy
    line.socket.closes_when_idle = 0.3
    line[2].powered = False
    gateway = rig.run(line.bus("freezer", "cellar"), poll={"alarms": 1})
    gateway.expect_log("cellar: offline")
    spy.expect("pego/freezer/availability", "online")
    assert spy.command("pego/freezer", "setpoint", "-20")["ok"]
    assert "freezer: offline" not in gateway.log
    line.unplug()
    gateway.expect_log("cannot connect to")
    spy.expect("pego/freezer/availability", "offline")


def test_the_addresses_255_and_0_are_read_over_modbus_tcp(rig):
    line = rig.line({255: "ecp202", 0: "ecp202"}, tcp="modbus")
    spy = rig.spy
    line[0].set("ambient_temperature", 3.5)
    rig.run(line.bus("freezer", "cellar"))
    spy.expect("pego/freezer/ambient_temperature", "-17.2")
    spy.expect("pego/cellar/ambient_temperature", "3.5")
    spy.expect("pego/cellar/availability", "online")
    assert spy.command("pego/cellar", "setpoint", "-20")["ok"]
    assert line[255].writes == []
