import os
import subprocess

import pytest
import serial

from gateway.bus import port as ports
from gateway.config.fields import PEGO_BAUDS
from gateway.requests.sockets import is_served
from tests.rig.site import COMMAND, cli
from tests.rig.waiting import until


def test_every_speed_and_parity_works_in_one_process_and_keeps_the_silence(rig):
    settings = [(baud, ("none", "even", "odd")[n % 3]) for n, baud in enumerate((*PEGO_BAUDS, 9600, 9600))]
    settings[-1] = (9600, "even")
    lines = [rig.line(["pev-pulse"], baud, parity) for baud, parity in settings]
    spy = rig.spy
    rig.run(*(line.bus(f"v{n}") for n, line in enumerate(lines)), poll={"alarms": "1s"})
    for n, line in enumerate(lines):
        spy.expect(f"pego/v{n}/superheat", "6.5")
        assert line.wire.early == 0


def test_without_uvloop_it_runs_too(rig):
    script = "import sys; sys.modules['uvloop'] = None; from gateway.cli.main import main; main()"
    _, gateway, spy = rig.freezer(command=[COMMAND[0], "-c", script])
    assert spy.command("pego/freezer", "setpoint", "-20")["ok"]
    assert gateway.stop() == 0


@pytest.mark.parametrize("tcp", [False, True])
def test_a_port_that_is_missing_or_pulled_comes_back_and_other_buses_go_on(rig, tcp):
    flaky = rig.line(["ecp202"], tcp=tcp)
    steady = rig.line(["ecp202"])
    spy = rig.spy
    flaky.unplug()
    gateway = rig.run(flaky.bus("flaky"), steady.bus("steady"))
    gateway.expect_log("cannot connect to socket" if tcp else "does not exist; plug the adapter in")
    for setpoint in ("-20.0", "-21.0"):
        spy.expect("pego/flaky/availability", "offline")
        spy.expect("pego/steady/availability", "online")
        assert spy.command("pego/flaky", "setpoint", setpoint)["error"] == "offline"
        assert spy.command("pego/steady", "setpoint", setpoint)["ok"]
        flaky.plug()
        spy.expect("pego/flaky/availability", "online")
        flaky.unplug()
    until(lambda: [event["active"] for event in spy.json("pego/flaky/event")] == [True, False, True, False, True])
    assert flaky[1].writes == []
    assert gateway.log.count("works again") == 2


def test_a_pulled_adapters_device_name_is_given_up_at_once_and_commands_still_find_the_service(rig):
    never_reopening = (
        "from gateway.bus import line; line._REOPEN_DELAYS = (999,)\nfrom gateway.cli.main import main; main()"
    )
    line = rig.line(["ecp202"])
    device = os.path.realpath(line.port)
    rig.callback(os.close, os.open(device, os.O_RDONLY | os.O_NOCTTY))  # No other test can then get this name.
    gateway = rig.run(line.bus("freezer"), command=[COMMAND[0], "-c", never_reopening])
    gateway.expect_log("freezer: online")
    assert is_served(device)
    line.unplug()
    gateway.expect_log("was unplugged or has failed")
    assert not is_served(device)
    assert "freezer" in cli("status", "-c", gateway.config).stdout


def test_a_port_whose_closing_blocks_holds_up_nothing(rig):
    script = (
        "import serial, time; close = serial.Serial.close\n"
        "serial.Serial.close = lambda port: port.is_open and (close(port), time.sleep(999))\n"
        "from gateway.cli.main import main; main()"
    )
    flaky = rig.line(["ecp202"])
    steady = rig.line(["ecp202"])
    spy = rig.spy
    gateway = rig.run(flaky.bus("flaky"), steady.bus("steady"), command=[COMMAND[0], "-c", script])
    spy.expect("pego/flaky/availability", "online")
    flaky.unplug()
    spy.expect("pego/flaky/availability", "offline")
    assert spy.command("pego/steady", "setpoint", "-20")["ok"]
    flaky.plug()
    spy.expect("pego/flaky/availability", "online")
    assert gateway.stop() == 0


def test_a_converter_that_goes_silent_is_connected_anew(rig):
    line = rig.line(["ecp202"], tcp=True)
    spy = rig.spy
    rig.run(line.bus("freezer"))
    spy.expect("pego/freezer/availability", "online")
    line.socket.hung = True
    spy.expect("pego/freezer/availability", "offline")
    spy.expect("pego/freezer/availability", "online")


def test_a_port_in_use_is_named_and_taken_once_it_is_free(rig):
    line = rig.line(["ecp202"])
    spy = rig.spy
    with serial.Serial(line.port, line.baud, exclusive=True):
        rig.run(line.bus("freezer")).expect_log("is in use by another program")
    spy.expect("pego/freezer/availability", "online")


def test_a_port_that_is_not_permitted_names_the_group(rig):
    line = rig.line(["ecp202"])
    os.chmod(line.port, 0)
    script = (
        "import os, sys; from gateway.bus.port import *; port = os.path.realpath(sys.argv[1])\n"
        "if not os.getuid(): os.setuid(65534)\nopen_port(PortSettings(port))"
    )
    said = subprocess.run([COMMAND[0], "-c", script, line.port], capture_output=True, text=True).stderr
    assert "is not permitted to the user " in said
    assert 'GROUP="dialout", MODE="0660"' in said


@pytest.mark.parametrize(("direction", "flags"), [("rts", 0b011), ("rts_inverted", 0b101)])
def test_direction_control_is_asked_of_the_driver(rig, monkeypatch, direction, flags):
    settings = ports.PortSettings(rig.line(["ecp202"]).port, direction=direction)
    with pytest.raises(ports.PortError, match="direction: auto"):  # a pty has none
        ports.open_port(settings)
    asked = []
    ioctl = serial.serialposix.fcntl.ioctl

    def driver(fd, request, *more):
        if request == serial.serialposix.TIOCSRS485:
            asked.append(more[0][0])
        elif request != serial.serialposix.TIOCGRS485:
            return ioctl(fd, request, *more)
        return 0

    monkeypatch.setattr(serial.serialposix.fcntl, "ioctl", driver)
    ports.open_port(settings).close()
    assert asked == [flags]


def test_a_noisy_bus_leaves_the_other_alone_and_line_faults_give_no_wrong_value(rig):
    noisy = rig.line(["ecp202"])
    rough = rig.line(["ecp202"])
    spy = rig.spy
    noisy.wire.faults.chances = {"noise": 1}
    rough.wire.faults.chances = {"echo": 1, "stray": 0.5, "pieces": 0.3, "flip": 0.05, "late": 0.03}
    gateway = rig.run(noisy.bus("noisy"), rough.bus("rough"))
    gateway.expect_log("only noise comes from address 1 on bus1")
    until(lambda: rough.wire.requests > 150 and "pego/rough/state" in spy.last)
    for key, point in rough[1].profile.points.items():
        if point.registers:
            assert set(spy.payloads(f"pego/rough/{key}")) <= {point.text(rough[1].get(key)), "None"}
    stats = spy.expect_json("pego/bridge/stats")
    assert stats["bus1"]["bad_frames"] > 0
    assert stats["bus2"]["groups"]["alarms"]["asked"] == 0.1
