"""Captures: in Debian's tshark, in words, and replayed."""

import socket
import subprocess

import pytest

from gateway.bus.port import true_name
from gateway.requests import sockets
from gateway.simulator.controller import RefusalRule
from tests.rig import manuals
from tests.rig.site import COMMAND, cli
from tests.rig.waiting import until


def tshark(path, *fields):
    columns = [argument for field in fields for argument in ("-e", field)]
    done = subprocess.run(["tshark", "-r", path, "-T", "fields", *columns], capture_output=True, text=True, check=True)
    return [tuple(row.split("\t")) for row in done.stdout.splitlines()]


@pytest.mark.parametrize("tcp", [False, "modbus"])
def test_wireshark_shows_modbus_and_a_fault_that_is_already_over(rig, tcp):
    line = rig.line(["ecp202"], tcp=tcp)
    path = rig.folder / "out.pcapng"
    gateway = rig.run(line.bus("Secret room"), site="Secret site")
    rig.spy.expect("pego/secret_room/availability", "online")
    assert rig.spy.command("pego/secret_room", "setpoint", "-20")["ok"]
    assert cli("capture", "-c", gateway.config, "-o", path).returncode == 0
    rows = tshark(path, "modbus.func_code", "frame.packet_flags_direction", "modbus.regval_uint16", "_ws.malformed")
    assert {row[0] for row in rows} == {"3", "6", "43"}
    assert {row[3] for row in rows} == {""}
    assert ("3", "0x00000001", f"{0x10000 - 172},{0x10000 - 245}", "") in rows
    assert b"ecret" not in path.read_bytes()
    assert b"38400 baud" in path.read_bytes()


def test_in_words_with_no_service(rig):
    line = rig.line(["ecp202", "ecp202"])
    line[2].powered = False
    line.wire.faults.next = ["flip"]
    line[1].refusal_rules.append(RefusalRule(2, (3,), 798))
    said = cli("capture", "-c", rig.config(line.bus("Freezer", "Dairy"), mqtt={"port": 1}), "--seconds", 6).stdout
    expected = (
        "Freezer (address 1): read register 256 and 1 more -> after",
        "ambient_temperature -17.2 °C",
        "no reply",
    )
    assert all(text in said for text in (*expected, "refused (exception 02, illegal address)")), said[:3000]
    assert not line[1].writes


def test_a_replay_gives_the_same_published_values(rig):
    line = rig.line(manuals.MODELS)
    spy = rig.spy
    path = rig.folder / "out.pcapng"
    line[1].words[1282] = 0x10
    line[2].reply_delay = 0.03
    del line[1].words[798]
    gateway = rig.run(line.bus(*"abcde"), poll={})

    def states(base):
        found = [spy.expect_json(f"{base}/{name}/state") for name in "abcde"]
        return [{key: value for key, value in state.items() if key != "time"} for state in found]

    before = states("pego")
    assert cli("capture", "-c", gateway.config, "-o", path).returncode == 0
    link = rig.folder / "replayed"
    replay = rig.start(
        *COMMAND, "simulate", "--replay", path, "--link", link, stdout=subprocess.PIPE, stdin=subprocess.DEVNULL
    )
    assert replay.stdout.readline().strip() == str(link)
    desk = rig.run(line.bus(*"abcde") | {"port": str(link)}, name="desk", mqtt={"base_topic": "desk"}, poll={})
    until(lambda: states("desk") == before)
    desk.expect_log("has no register 798")


@pytest.mark.parametrize(("data", "message"), [(b"", "not a capture of ours"), (b"\n\r\r\n\xff", "cut off")])
def test_a_file_that_cannot_be_replayed(rig, data, message):
    (rig.folder / "bad").write_bytes(data)
    done = cli("simulate", "--replay", rig.folder / "bad")
    assert done.returncode == 2
    assert message in done.stderr


def test_commands_find_a_service_whose_port_name_was_still_claimed_by_another_at_its_start(rig):
    line = rig.line(["ecp202"])
    with socket.socket(socket.AF_UNIX) as of_a_pulled_adapter:
        of_a_pulled_adapter.bind(sockets.new_name(true_name(line.port)))
        of_a_pulled_adapter.listen()
        gateway = rig.run(line.bus("Freezer"), mqtt={"enabled": False, "port": 1})
        gateway.expect_log("Freezer: online")
    assert sockets.is_served(line.port)
