"""`simulate` as a process, with mbpoll as an independent master."""

import os
import re
import signal
import subprocess

import pytest

from tests.rig.site import COMMAND, cli
from tests.rig.waiting import until


@pytest.fixture
def simulator(tmp_path):
    command = [*COMMAND, "simulate", "--still", "--link", tmp_path / "tty", "--do", "set 1 EH on"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        port = process.stdout.readline().strip()

        def order(line):
            print(line, file=process.stdin, flush=True)
            return process.stdout.readline().strip()

        def mbpoll(address, register, *more, baud=9600):
            line = ["-m", "rtu", "-b", baud, "-P", "none", "-0", "-1", "-t", "4:hex", "-a", address, "-r", register]
            done = subprocess.run(map(str, ["mbpoll", *line, port, *more]), capture_output=True, text=True)
            return [int(word, 16) for word in re.findall(r"\]:\s+0x(\w+)", done.stdout)] or done.stderr.strip()

        yield order, mbpoll
        process.send_signal(signal.SIGINT)
        assert process.wait() == 0
        assert not os.path.lexists(port)


def test_mbpoll_reads_writes_and_is_refused(simulator):
    order, mbpoll = simulator
    assert mbpoll(1, 256, "-c", 2) == [0x10000 - 172, 0x10000 - 245]
    assert mbpoll(1, 1282) == [0x10]
    for address, first in ((2, 2048), (3, 2304), (4, 768), (5, 768)):
        assert len(mbpoll(address, first, "-c", 10)) == 10
    assert mbpoll(1, 768, 0x10000 - 205) == ""
    assert order("show 1 setpoint") == "-20.5 °C"
    assert "Illegal data value" in mbpoll(1, 768, 101)
    assert "Illegal data value" in mbpoll(1, 768, "-c", 11)
    assert "Illegal data address" in mbpoll(1, 256, "-c", 3)
    assert "Illegal function" in mbpoll(1, 768, 1, 2)
    assert "timed out" in mbpoll(1, 256, baud=19200)


def test_faults_can_be_rehearsed(simulator):
    order, mbpoll = simulator
    assert order("set 1 ambient_temperature broken") == "ok"
    assert mbpoll(1, 256) == [9999]
    assert order("fault lost once") == "ok"
    assert "timed out" in mbpoll(1, 256)
    assert order("lack 1 257") == "ok"
    assert "Illegal data address" in mbpoll(1, 257)
    assert order("swap 1 pevs27") == order("word 1 2304 -2") == "ok"
    assert mbpoll(1, 2304) == [0xFFFE]
    assert order("off all") == "ok"
    assert "timed out" in mbpoll(1, 2304)
    assert order("unplug") == order("plug") == order("on 1") == "ok"
    assert mbpoll(1, 2304) == [0xFFFE]
    assert "did you mean 'flip'" in order("fault flop 1")
    assert order("set 1") == "write it as: set ADDRESS KEY VALUE"
    assert order("stats").endswith("0 too early")


@pytest.mark.parametrize("device", ["ecp@1", "ecp202@300", "ecp202@x"])
def test_a_bad_device_is_refused(device):
    assert cli("simulate", device).returncode == 2


def test_a_dead_plant_ends_in_the_controllers_own_alarm():
    command = [*COMMAND, "simulate", "ecp202", "--speed", "1000", "--do", "set 1 ALd 30", "--do", "dead 1"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:

        def shows(key):
            print("show 1", key, file=process.stdin, flush=True)
            return process.stdout.readline().strip()

        try:
            assert process.stdout.readline()
            assert shows("EH") == "OFF"
            until(lambda: shows("EH") == "ON")
            assert float(shows("ambient_temperature").split()[0]) > -10
        finally:
            process.send_signal(signal.SIGINT)


@pytest.mark.parametrize("options", [("--still", "--speed", "2"), ("--still", "--do", "dead 1"), ("--speed", "0")])
def test_a_plant_that_cannot_live_is_refused(options):
    assert cli("simulate", *options).returncode == 2
