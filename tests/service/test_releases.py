"""Upgrades and rollbacks of systemd/releases.sh, with a stand-in for systemd. scripts/vm runs them under a real one."""

import subprocess
from pathlib import Path

import pytest

# The service's status line is in the release's file `status`. A start writes the release's name into the database.
STAND_INS = r"""
set -euo pipefail
NAME=pego-gateway PROGRAM=$PWD/opt CONFIG=$PWD UNIT=$PWD/unit COMMAND=$PWD/command
WITHOUT_COPY=false
say() { echo "$*"; }
fail() { echo "$*"; exit 1; }
has_systemd() { true; }
. "$RELEASES"
sync() { :; }
journalctl() { :; }
sleep() { SECONDS=$((SECONDS + 10)); }
as_service() { "$@"; }
ask_release() {
    case $2 in
        database) echo "$PWD/the state/pego.db" ;;
        today) echo 2026-03-01 ;;
    esac
}
systemctl() {
    case $* in
        start*) if ! grep -sqx "$(cat opt/current/refuses)" "the state/pego.db"; then
            touch running
            basename "$(readlink opt/current)" >>"the state/pego.db"
        fi ;;
        stop*) rm -f running ;;
        is-active*) [ -e running ] ;;
        is-failed*) [ ! -e running ] ;;
        *StatusText*) cat opt/current/status ;;
        *ExecMainStatus*) echo 2 ;;
        *MainPID*) if [ -e opt/current/crashes ]; then echo $SECONDS; else echo 1; fi ;;
    esac
}
"""
HEALTHY = "3 of 4 controllers online, 0 in alarm; broker connected"


class Machine:
    def __init__(self, folder):
        self.folder = folder
        self.state = folder / "the state"
        self.state.mkdir()
        self.add_release("release-1")
        assert self.run('use_release "$PROGRAM/release-1"; systemctl start').returncode == 0

    def add_release(self, name, status=HEALTHY, refuses="nothing"):
        release = self.folder / "opt" / name
        (release / "bin").mkdir(parents=True)
        (release / "bin/pego-gateway").write_text(f"#!/bin/sh\necho version {name}\n")
        (release / "bin/pego-gateway").chmod(0o755)
        for file, content in {"unit": name, "status": status, "refuses": refuses}.items():
            (release / file).write_text(content)
        return release

    def run(self, script):
        command = ["env", f"RELEASES={Path('systemd/releases.sh').resolve()}", "bash", "-c", STAND_INS + script]
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True)
        assert done.stderr == ""
        return done

    def upgrade(self, name, before="", **release):
        self.add_release(name, **release)
        return self.run(f'{before}\nupgrade "$PROGRAM/{name}"')

    @property
    def in_use(self):
        assert (self.folder / "running").exists()
        assert (self.folder / "unit").read_text() == (self.folder / "opt/current").resolve().name
        return (self.folder / "unit").read_text()

    def records(self, pattern="pego.db"):
        return [
            path.read_text().replace("release-", "").split()
            for path in sorted(self.state.glob(pattern))
            if path.is_file()
        ]


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


def test_a_rollback_goes_back_one_release_and_keeps_the_newer_records(machine):
    (machine.state / "pego.db-wal").write_text("0")
    for name in ("release-2", "release-3"):
        assert machine.upgrade(name).returncode == 0
    assert sorted(path.name for path in machine.folder.glob("opt/release-*")) == ["release-2", "release-3"]
    assert machine.records("before-*/*") == [["1", "2"], ["0"]]
    said = machine.run("rollback").stdout
    assert machine.in_use == "release-2"
    assert machine.records() == [["1", "2", "2"]]
    assert machine.records("newer-*/*") == [["1", "2", "3"], ["0"]]
    assert "from 2026-03-01 until today" in said
    assert "No earlier release" in machine.run("rollback").stdout
    assert machine.upgrade("release-4").returncode == 0
    assert machine.records("newer-*/pego.db") == [["1", "2", "3"]]
    assert (machine.folder / "opt/newer/bin/pego-gateway").exists()


@pytest.mark.parametrize(
    ("fault", "why"),
    [
        ({"status": HEALTHY.replace("3 of", "2 of")}, "3 were online before"),
        ({"status": HEALTHY + "; storage fails"}, "storage fails"),
        ({"status": HEALTHY.replace("broker", "broker not")}, "broker not connected"),
        ({"refuses": "release-1"}, "refuses the config or the records"),
        ({"before": "touch opt/release-3/crashes"}, "keeps restarting"),
    ],
)
def test_an_unhealthy_release_is_taken_back_and_the_earlier_way_back_stays(machine, fault, why):
    machine.upgrade("release-2")
    failed = machine.upgrade("release-3", **fault)
    assert failed.returncode == 1
    assert why in failed.stdout
    assert machine.in_use == "release-2"
    assert machine.records() == [["1", "2", "2"]]
    machine.run("rollback")
    assert machine.in_use == "release-1"


def test_without_room_nothing_changes_unless_the_copy_is_given_up(machine):
    full = "df() { echo 1000; }"
    assert "no room for a copy" in machine.upgrade("release-2", full).stdout
    assert (machine.in_use, machine.records()) == ("release-1", [["1"]])
    assert machine.upgrade("release-3", f"{full}; WITHOUT_COPY=true").returncode == 0
    machine.run("rollback")
    assert (machine.in_use, machine.records()) == ("release-1", [["1", "3", "1"]])

    (machine.folder / "opt/release-1/refuses").write_text("release-4")
    machine.upgrade("release-4", "WITHOUT_COPY=true")
    assert "of all days" in machine.run("rollback").stdout
    assert (machine.in_use, machine.records()) == ("release-1", [["1"]])
    assert machine.records("newer-*/pego.db") == [["1", "3", "1", "4"]]


def test_a_trial_that_a_power_cut_has_ended_is_taken_up_again(machine):
    cut = "start_and_watch() { exit 9; }"
    assert machine.upgrade("release-2", cut, status="0 of 4 controllers online").returncode == 9
    assert "3 were online before" in machine.run('finish_trial "$PROGRAM/release-2"').stdout
    assert machine.in_use == "release-1"


def test_an_older_release_that_refuses_the_config_is_not_gone_back_to(machine):
    (machine.folder / "opt/release-1/bin/pego-gateway").write_text('#!/bin/sh\necho "no such key" >&2; [ $1 != check ]')
    said = machine.upgrade("release-2", status="2 of 4 controllers online").stdout
    assert "no such key" in said
    assert "stays in use" in said
    assert "Nothing was changed" in machine.run("rollback").stdout
    assert (machine.in_use, machine.records()) == ("release-2", [["1", "2"]])


def test_an_upgrade_of_a_stopped_service_still_looks_at_its_status(machine):
    assert "NO ROOM IS GUARDED" in machine.upgrade("release-2", "systemctl stop", status="0 of 4 controllers").stdout
    assert machine.upgrade("release-3", "systemctl stop", status=HEALTHY + "; storage fails").returncode == 1


def test_the_records_come_back_if_setting_them_aside_has_not_helped(machine):
    machine.upgrade("release-2", "WITHOUT_COPY=true")
    (machine.folder / "opt/release-1/crashes").touch()
    assert machine.run("rollback").returncode == 1
    machine.run("systemctl start")
    assert (machine.in_use, machine.records()) == ("release-2", [["1", "2", "1", "2"]])
