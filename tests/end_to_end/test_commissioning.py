"""scan, read, write, backup and restore, alone and while the service holds the port."""

import json
import os
import signal
import subprocess

import pytest

from gateway.simulator.controller import SimulatedController
from tests.rig.site import COMMAND, cli
from tests.rig.waiting import until

NO_BROKER = {"port": 1, "username": "u", "password_file": "not readable"}


@pytest.fixture(params=["alone", "through the service"])
def site(request, rig):
    """Two cold rooms and a valve driver. Alone, there is no broker."""
    line = rig.line(["ecp202", "ecp202", "pevs27"])
    bus = line.bus("Room [1]", "Room 2", "Valve", access="configure")
    bus["devices"][2]["access"] = "operate"
    if request.param == "alone":
        return line, rig.config(bus, mqtt=NO_BROKER)
    spy = rig.spy
    gateway = rig.run(bus, poll={"alarms": "200ms", "measurements": "1h", "settings": "1h"})
    spy.expect_json("pego/valve/state")
    return line, gateway.config


def test_read(site, request):
    line, config = site
    line[1].words.update({1282: 1, 256: 1000, 788: 7})
    shown = cli("read", "-c", config, "Room [1]").stdout
    assert "Room [1]: ECP202 EXPERT (ECP200E6, revision 026)" in shown
    assert "Standing alarms: Room probe fault (E0)" in shown
    assert "no reading" in shown
    assert ["HSE", "7", "°C", "setpoint_max"] in [row.split()[-4:] for row in shown.splitlines()]
    read = json.loads(cli("read", "-c", config, "room_1", "hse", "setpoint", "--json").stdout)
    assert (read["values"], read["alarms"]) == ({"setpoint_max": 7, "setpoint": -18}, ["ambient_probe_fault"])
    is_alone = "alone" in request.node.name
    without_alarm = cli("read", "-c", config, "room_2").stdout
    assert ("No alarm stands." in without_alarm) == (not is_alone) == read["from_service"]
    assert ("The service is not watching this room" in without_alarm) == is_alone
    for arguments, message in ((["room_3"], "did you mean"), (["valve", "superhet"], "did you mean 'superheat'")):
        done = cli("read", "-c", config, *arguments)
        assert done.returncode == 2
        assert message in done.stderr
    line[2].powered = False
    done = cli("read", "-c", config, "room_2")
    assert (done.returncode, done.stdout) == (1, "")
    # Only the service has heard it answer, and so knows that its keypad is set right.
    assert ("SEr" if is_alone else "has stopped answering") in done.stderr
    assert line.wire.early == 0


def test_watch_follows_a_value_and_an_absence(site):
    line, config = site
    with subprocess.Popen(
        [*COMMAND, "read", "-c", config, "room_1", "setpoint", "--watch", "--json"], stdout=subprocess.PIPE
    ) as watch:
        try:
            for setpoint in (-18, -25):
                line[1].set("setpoint", setpoint)
                until(lambda wanted=setpoint: json.loads(watch.stdout.readline())["values"] == {"setpoint": wanted})
            line[1].powered = False
            until(lambda: "error" in json.loads(watch.stdout.readline()))
        finally:
            watch.send_signal(signal.SIGINT)
        assert watch.wait() == 0


def test_write(site):
    line, config = site
    done = cli("write", "-c", config, "room_1", "setpoint=25", "HSE=30")
    assert (done.returncode, done.stdout) == (0, "setpoint_max is now 30 °C\nsetpoint is now 25.0 °C\n")
    assert line[1].writes == [(788, 30), (768, 250)]
    done = cli("write", "-c", config, "valve", "LSH=1", "--json")
    assert (done.returncode, [(r["key"], r["error"]) for r in json.loads(done.stdout)]) == (
        1,
        [("low_superheat_limit", "not_allowed")],
    )
    assert cli("write", "-c", config, "valve", "setpoint").returncode == 2
    assert line[3].writes == []


def test_backup_and_restore(site, rig):
    line, config = site
    file = rig.folder / "room.yaml"
    line[1].words.update({787: 15, 788: 30, 768: 200, 777: 0, 513: 1, 1536: 1})
    assert cli("backup", "-c", config, "room_1", "-o", file).returncode == 0
    assert "format: 1\nmodel: ecp202\n" in file.read_text()
    assert "standby" not in file.read_text()

    done = cli("restore", "-c", config, "room_2", file, "--dry-run")
    assert "with_compressor" in done.stdout
    assert "Set at the keypad: d1 is heater, in the backup hot_gas" in done.stderr
    assert "add --yes" in cli("restore", "-c", config, "room_2", file).stderr
    done = cli("restore", "-c", config, "valve", file, "--yes")
    assert done.returncode == 1
    assert "is of a ecp202, but this is a pevs27" in done.stderr
    keyboard, terminal = os.openpty()
    os.write(keyboard, b"n\ny\n")
    assert cli("restore", "-c", config, "room_2", file, stdin=terminal).returncode == 1
    assert line[2].writes == line[3].writes == []

    assert cli("restore", "-c", config, "room_2", file, stdin=terminal).returncode == 0
    assert line[2].writes == [(777, 0), (788, 30), (768, 200), (787, 15)]
    assert cli("restore", "-c", config, "room_2", file).stdout == "Nothing differs.\n"

    line[1].powered = False
    saved = file.read_text()
    assert cli("backup", "-c", config, "room_1", "-o", file).returncode == 1
    assert file.read_text() == saved


def test_a_restore_that_is_cut_off_says_what_stands(site, rig):
    line, config = site
    (file := rig.folder / "room.yaml").write_text(
        "format: 1\nmodel: ecp202\nparameters: {differential: 3, defrost_interval: 6, buzzer: off}"
    )

    def cut_the_power(exchange):
        line[1].powered = len(line[1].writes) < 2

    line.wire.on_exchange = cut_the_power
    done = cli("restore", "-c", config, "room_1", file, "--yes", "--json")
    assert done.returncode == 1
    assert [change["state"] for change in json.loads(done.stdout)["changes"]] == ["written", "unknown", "not_written"]


def test_restore_checks_access_before_it_writes_anything(rig):
    line = rig.line(["ecp202"])
    (file := rig.folder / "room.yaml").write_text("format: 1\nmodel: ecp202\nparameters: {setpoint: -20, buzzer: off}")
    done = cli("restore", "-c", rig.config(line.bus("room"), mqtt=NO_BROKER), "room", file, "--yes")
    assert done.returncode == 1
    assert "buzzer needs 'access: configure'" in done.stderr
    assert line[1].writes == []


def test_scan_at_a_known_speed(site):
    line, _ = site
    found = json.loads(
        cli("scan", line.port, "--baud", "38400", "--parity", "none", "--addresses", "2-6", "--json").stdout
    )
    assert [(device["address"], device["model"]) for device in found["devices"]] == [(2, "ecp202"), (3, "pevs27")]
    assert not any(controller.writes for controller in line.wire.controllers)


def test_scan_finds_speed_and_parity_and_its_config_runs(rig):
    line = rig.line({2: "vt-wellness", 9: "pev-pulse"}, baud=9600, parity="even")
    done = cli("scan", line.port, "--addresses", "1-10")
    assert "address 9: PEV-Pulse" in done.stderr
    assert "baud: 9600\n    parity: even" in done.stdout
    spy = rig.spy
    gateway = rig.run(line.bus("placeholder"))
    gateway.stop()
    gateway.config.write_text(done.stdout)
    assert cli("check", "-c", gateway.config).returncode == 0
    gateway.config.write_text(
        done.stdout.replace("localhost", f"127.0.0.1\n  port: {rig.broker.port}") + "state_dir: state"
    )
    gateway.start()
    spy.expect("pego/pev_pulse_9/superheat", "6.5")


def test_scan_says_what_is_wrong(rig):
    line = rig.line(["ecp202"] * 5)
    line.wire.controllers.append(SimulatedController(line[1].profile, 2))
    line[3].product = "ECP999"
    line[4].vendor = "ACME"
    line[4].product = "X\n- evil"
    line[5].identification = "refuses"
    arguments = ("scan", line.port, "--baud", "38400", "--parity", "none", "--addresses", "1-6")
    done = cli(*arguments)
    for said in (
        "2: two controllers",
        "3: unknown product code 'ECP999'",
        "4: another maker's device (ACME",
        "5: it answers, but",
    ):
        assert said in done.stderr
    (config := rig.folder / "found.yaml").write_text(done.stdout)
    assert json.loads(cli("check", "-c", config, "--json").stdout)["buses"][0]["devices"] == 1
    line.wire.faults.chances = {"noise": 1}
    assert "Only noise" in cli(*arguments).stderr
    line.wire.faults.chances = {}
    line.wire.controllers = []
    done = cli(*arguments)
    assert (done.returncode, done.stdout) == (1, "")
    assert "Only silence" in done.stderr
    assert "TeleNET" in done.stderr


def test_scan_keeps_its_finds_on_ctrl_c(rig):
    command = [*COMMAND, "scan", rig.line(["ecp202"], baud=9600).port]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as scan:
        until(lambda: "address 1:" in scan.stderr.readline())
        scan.send_signal(signal.SIGINT)
        assert "address: 1, model: ecp202" in scan.stdout.read()
        assert scan.wait() == 0


def test_a_converter_is_reached_through_the_service_too(rig):
    line = rig.line(["ecp202"], tcp=True)
    spy = rig.spy
    gateway = rig.run(line.bus("freezer"))
    spy.expect("pego/freezer/availability", "online")
    assert cli("write", "-c", gateway.config, "freezer", "setpoint=-20").returncode == 0
    gateway.expect_log("by command line")
    assert "lost" not in gateway.log


def test_check_opens_no_port_and_says_what_to_change(rig):
    devices = [{"name": f"room {n}", "address": n, "model": "ecp202"} for n in range(1, 32)]
    bus = {"port": "/dev/none", "devices": devices}
    assert "load 66.3%" in cli("check", "-c", rig.config(bus, mqtt={"port": 1}, poll={})).stdout
    done = cli("check", "-c", rig.config(bus, mqtt={"port": 1}, poll={"alarms": 1}))
    assert done.returncode == 0
    assert "does not fit" in done.stdout
    assert "raise the speed to 14400" in done.stdout
    done = cli("check", "-c", rig.config(bus | {"bod": 1}, mqtt={"port": 1}))
    assert done.returncode == 2
    assert "config.yaml:2: buses[0].bod: unknown key; did you mean 'baud'?" in done.stderr
