"""Converters, other makers' devices, and Modbus code that we did not write."""

import json
import os
import shutil
import subprocess
import sys
import termios

import pytest

from gateway.profiles.catalog import load_catalog
from gateway.simulator.controller import SimulatedController
from tests.rig.site import cli
from tests.rig.waiting import free_port, is_listening, until

VALUES = {"power": 230.5, "energy": 5000000000.001, "kelvin": -18, "target": -70000, "ratio": 1, "relay": False}
VALUES |= {"contact_open": False, "alarm": False}


@pytest.fixture
def profiles(rig):
    (folder := rig.folder / "profiles").mkdir()
    for path in ("tests/rig/every_type.yaml", "config/profiles/sdm120.yaml"):
        shutil.copy(path, folder)
    return folder


def reads_and_writes_every_type(rig, profiles, bus):
    spy = rig.spy
    devices = [{"name": "box", "address": 1, "model": "every-type", "access": "configure"}]
    gateway = rig.run(bus | {"devices": devices}, profiles_dir=str(profiles))
    spy.expect_json("pego/box/state", lambda state: state.items() >= VALUES.items())
    results = spy.command("pego/box", None, '{"target": 99999, "relay": true, "ratio": 2.25}', results=3)
    assert [result["ok"] for result in results] == [True] * 3
    spy.expect_json(
        "pego/box/state", lambda state: (state["target"], state["relay"], state["ratio"]) == (99999, True, 2.25)
    )
    return gateway


@pytest.mark.parametrize(("framer", "scheme"), [("tcp", "tcp"), ("rtu", "socket")])
def test_pymodbus_server(rig, profiles, framer, scheme):
    rig.start(sys.executable, "tests/rig/pymodbus_server.py", framer, port := free_port())
    until(lambda: is_listening(port))
    reads_and_writes_every_type(rig, profiles, {"port": f"{scheme}://127.0.0.1:{port}"})


def test_libmodbus_server(rig):
    subprocess.run(["gcc", "-o", rig.folder / "server", "tests/rig/libmodbus_server.c", "-lmodbus"], check=True)
    words = SimulatedController(load_catalog()["ecp202"], 1).words
    rig.start(rig.folder / "server", port := free_port(), *(number for pair in words.items() for number in pair))
    rig.run({"port": f"tcp://127.0.0.1:{port}", "devices": [{"name": "freezer", "address": 1, "model": "ecp202"}]})
    rig.spy.expect("pego/freezer/ambient_temperature", "-17.2")
    rig.spy.expect_json("pego/freezer/state")
    assert rig.spy.command("pego/freezer", "setpoint", "-20.5")["value"] == -20.5


def test_the_simulator_through_ser2net_with_backup_nan_and_an_inverted_alarm(rig, profiles):
    line = rig.line(["every-type"], catalog=load_catalog(profiles))
    port = free_port()
    spy = rig.spy
    (rig.folder / "ser2net.yaml").write_text(
        f"connection: &line\n  accepter: tcp,127.0.0.1,{port}\n  connector: serialdev,{line.port},38400n81,local\n"
        "  options: {kickolduser: true}\n"
    )
    ser2net = shutil.which("ser2net", path=os.environ["PATH"] + ":/usr/sbin")
    rig.start(ser2net, "-n", "-u", "-c", rig.folder / "ser2net.yaml", "-P", rig.folder / "ser2net.pid")
    config = reads_and_writes_every_type(rig, profiles, {"port": f"socket://127.0.0.1:{port}", "baud": 38400}).config
    assert cli("backup", "-c", config, "box", "-o", rig.folder / "backup.yaml").returncode == 0
    line[1].set("target", 5)
    assert cli("restore", "-c", config, "box", rig.folder / "backup.yaml", "-y").returncode == 0
    assert line[1].get("target") == 99999
    line[1].words.update({100000: 0x7FC0, 100001: 0, 300001: 0})
    spy.expect("pego/box/power", "None")
    assert spy.expect_json("pego/box/event")["key"] == "contact_open"


def test_mbpoll_reads_the_simulated_meter_behind_a_modbus_tcp_converter(rig, profiles):
    line = rig.line(["sdm120"], tcp="modbus", catalog=load_catalog(profiles))
    command = ["mbpoll", "-1", "-0", "-B", "-t", "3:float", "-r", "0", "-p", line.port.rpartition(":")[2], "127.0.0.1"]
    assert "230.4" in subprocess.run(command, capture_output=True, text=True).stdout


def test_a_modbus_tcp_converter_is_scanned_loses_a_controller_and_comes_back(rig):
    line = rig.line({1: "ecp202", 3: "pevs27"}, tcp="modbus")
    spy = rig.spy
    found = json.loads(cli("scan", line.port, "--addresses", "1-4", "--json").stdout)["devices"]
    assert [(device["address"], device["model"]) for device in found] == [(1, "ecp202"), (3, "pevs27")]
    gateway = rig.run(line.bus("freezer", "valve"))
    spy.expect("pego/valve/availability", "online")
    line[3].powered = False
    gateway.expect_log("exception 0B")
    line.unplug()
    spy.expect("pego/freezer/availability", "offline")
    line.plug()
    spy.expect("pego/freezer/availability", "online")


@pytest.mark.parametrize(("mode", "wrong", "right"), [("modbus", "socket", "tcp"), (True, "tcp", "socket")])
def test_the_other_mode_of_a_converter_is_named(rig, mode, wrong, right):
    line = rig.line(["ecp202"], tcp=mode)
    port = line.port.replace(right, wrong)
    assert f"write its port as {line.port}" in cli("scan", port, "--addresses", "1").stderr
    rig.run(line.bus("freezer") | {"port": port}).expect_log(f"write its port as {line.port}")


def test_two_stop_bits(rig):
    line = rig.line(["ecp202"])
    rig.run(line.bus("freezer") | {"stop_bits": 2})
    rig.spy.expect("pego/freezer/availability", "online")
    assert termios.tcgetattr(line.socket._far_end)[2] & termios.CSTOPB


def test_the_reference_page_of_ones_own_profile():
    command = [sys.executable, "-m", "gateway.profiles.reference", "config/profiles/sdm120.yaml"]
    page = subprocess.run(command, capture_output=True, text=True).stdout
    assert "| `voltage` | Voltage |  | input 0, input 1 |" in page
    assert "Not tried on hardware" in page
