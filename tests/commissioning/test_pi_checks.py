"""The check-up of the machine, on files that are laid out as the kernel and systemd lay theirs out."""

from pathlib import Path

import pytest

from gateway.commissioning import host_checks, pi_checks
from gateway.config import loading
from gateway.config.loading import load_site
from gateway.translation.translator import ENGLISH

CARD = "20 1 179:2 / / rw - ext4 /dev/mmcblk0p2 rw\n"
OVERLAYROOT = "21 1 0:30 / {} rw - overlay overlayroot rw,lowerdir=/media/root-ro,upperdir=/media/root-rw/overlay\n"
BEFORE_BOOKWORM = "21 1 0:30 / / rw - overlay overlay rw,lowerdir=/lower,upperdir=/upper/data,workdir=/upper/work\n"
CONTAINER = "21 1 0:30 / / rw - overlay overlay rw,lowerdir=/var/lib/docker/l/A,upperdir=/var/lib/docker/1/diff\n"
SOUND = {
    "proc/mountinfo": CARD,
    "run/systemd/system/.keep": "",
    "etc/machine-id": "abc\n",
    "var/log/journal/abc/system.journal": "",
    "sys/class/watchdog/watchdog0/state": "active\n",
    "sys/class/hwmon/hwmon0/name": "cpu_thermal\n",
    "sys/class/hwmon/hwmon1/name": "rpi_volt\n",
    "sys/class/hwmon/hwmon1/in0_lcrit_alarm": "0\n",
}


@pytest.fixture
def findings(tmp_path, monkeypatch):
    """Returns a function that checks a sound Pi with some files changed, and gives what is not in order."""

    def check(changes, output=""):
        for name, content in (SOUND | changes).items():
            if content is not None:
                (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
                (tmp_path / name).write_text(content)
        monkeypatch.setattr(pi_checks, "_ROOT", tmp_path)
        monkeypatch.setattr(pi_checks, "_output_of", lambda *command: output)
        monkeypatch.setattr("gateway.system.mounts._MOUNTINFO", tmp_path / "proc/mountinfo")
        monkeypatch.setattr(loading, "SERVICE_CONFIG_DIR", tmp_path)
        site = load_site(tmp_path / "config.yaml", "first_start: true\nweb: true\nstate_dir: /srv/shop records")
        found = pi_checks.check_pi(site)
        return [f"{each.level}: {ENGLISH.say(each.text)}" for each in found if each.level != "ok"]

    return check


@pytest.mark.parametrize(
    ("changes", "output", "said"),
    [
        ({"proc/mountinfo": CARD + OVERLAYROOT.format("/")}, "", "fault: the overlay file system is on"),
        ({"proc/mountinfo": CARD + OVERLAYROOT.format(r"/srv/shop\040records")}, "", "fault: the overlay"),
        ({"proc/mountinfo": BEFORE_BOOKWORM}, "", "fault: the overlay"),
        ({"run/log/journal/abc/system.journal": ""}, "", "warning: the system's log is lost"),
        ({"var/log/journal/abc/system.journal": None}, "", "warning: the system's log is lost"),
        ({"sys/class/watchdog/watchdog0/state": "inactive\n"}, "14s", "warning: the hardware watchdog is off"),
        ({"sys/class/watchdog/watchdog0/state": ""}, "0", "warning: the hardware watchdog is off"),
        ({"sys/class/watchdog/watchdog0/state": None}, "", "warning: this machine shows no hardware watchdog"),
        ({"sys/class/hwmon/hwmon1/in0_lcrit_alarm": "1\n"}, "", "fault: the supply voltage is too low"),
        (
            {},
            "hwmon hwmon1: Undervoltage detected!\nUnder-voltage detected! (0x50005)",
            "warning: the supply voltage has",
        ),
    ],
)
def test_each_fault_of_the_pi_is_found(findings, changes, output, said):
    (finding,) = findings(changes, output)
    assert finding.startswith(said)


@pytest.mark.parametrize(
    ("changes", "output"),
    [
        ({}, ""),
        ({"proc/mountinfo": CONTAINER}, ""),
        ({"proc/mountinfo": CARD + OVERLAYROOT.format("/srv/shop")}, ""),
        ({"sys/class/watchdog/watchdog0/state": ""}, "1min"),
    ],
)
def test_a_sound_pi_has_no_finding(findings, changes, output):
    assert findings(changes, output) == []


def test_a_clock_that_cannot_be_asked_is_not_in_order(monkeypatch):
    monkeypatch.setattr(host_checks, "_clock_state", lambda: -1)
    site = load_site(Path("config/first-start.yaml"))
    (clock,) = [each for each in host_checks.check_host(site, set()) if "clock" in ENGLISH.say(each.text)]
    assert clock.level == "warning"
