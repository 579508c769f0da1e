"""Other users and other programs on the same machine."""

import json
import os
import subprocess
import termios

import pytest

from gateway.records.store import database
from gateway.requests import sockets
from tests.rig.site import COMMAND, cli

AS_ROOT = [] if os.geteuid() == 0 else ["sudo", "--non-interactive"]


def as_root(script, *arguments):
    done = subprocess.run([*AS_ROOT, COMMAND[0], "-c", script, *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(("group", "is_admitted"), [("dialout", True), ("users", False)])
def test_a_group_that_is_in_no_file_counts(rig, group, is_admitted):
    line, _, _ = rig.freezer()
    script = """
import grp, json, os, socket, sys
from gateway.requests import sockets
name = sockets.connect(sys.argv[1]).getpeername()
os.setgroups([grp.getgrnam(sys.argv[2]).gr_gid]); os.setgid(4242); os.setuid(4242)
with socket.socket(socket.AF_UNIX) as caller:
    caller.connect(name)
    caller.sendall(b'{"request": {"$type": "GetLineStatus"}}\\n')
    print(caller.makefile().readline())
"""
    assert ("baud" in json.loads(as_root(script, line.port, group)).get("answer", {})) == is_admitted


def test_a_stranger_who_takes_the_sockets_name_is_not_believed_and_blocks_nothing(rig):
    line = rig.line(["ecp202"], tcp=True)
    script = """
import os, socket, sys
from gateway.requests import sockets
names = sockets.new_name(sys.argv[1]), "\\0" + sockets._prefix(sys.argv[1])
os.setgroups([]); os.setgid(4242); os.setuid(4242)
held = [socket.create_server(name, family=socket.AF_UNIX) for name in names]
print(flush=True); sys.stdin.read()
"""
    stranger = subprocess.Popen(
        [*AS_ROOT, COMMAND[0], "-c", script, line.port], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    )
    rig.callback(stranger.communicate)
    assert stranger.stdout.readline()
    assert sockets.connect(line.port) is None
    gateway = rig.run(line.bus("freezer"))
    rig.spy.expect("pego/freezer/availability", "online")
    assert cli("health", "-c", gateway.config).returncode == 0


def test_what_root_stores_in_the_services_folder_is_the_services(rig):
    script = """
import os, pathlib, shutil, sys
from gateway.records.store import database
(folder := pathlib.Path(sys.argv[1])).mkdir(); os.chown(folder, 4242, 4243)
connection = database.open_for_writing(folder / "deeper" / "pego.db")
print(sorted({(path.stat().st_uid, path.stat().st_gid) for path in folder.rglob("*")}), len(list(folder.rglob("*"))))
shutil.rmtree(folder)
"""
    assert as_root(script, rig.folder / "state").strip() == "[(4242, 4243)] 4"


def test_no_command_run_with_sudo_before_the_first_start_leaves_a_file_of_roots(rig):
    config = rig.config(rig.line(["ecp202"]).bus("Freezer"), history={}, poll={})
    script = """
import json, os, pathlib, shutil, subprocess, sys
(folder := pathlib.Path(sys.argv[1])).mkdir(); os.chown(folder, 4242, 4243)
found = []
for words in "check", "doctor", "read Freezer", "export", "write Freezer setpoint=-20", "read Freezer", "export":
    name, *rest = words.split()
    subprocess.run([sys.executable, "-m", "gateway", name, "-c", sys.argv[2], *rest], capture_output=True)
    found.append(sorted({path.stat().st_uid for path in folder.rglob("*")}))
shutil.rmtree(folder)
print(json.dumps(found))
"""
    assert json.loads(as_root(script, rig.folder / "state", config)) == [[]] * 4 + [[4242]] * 3


def test_a_store_that_was_opened_read_only_is_opened_afresh(rig):
    database.open_for_writing(rig.folder / "state" / "pego.db").close()
    script = f"""
import os; from gateway.records.store import database
real = database.open_for_writing
database.open_for_writing = lambda p: (real if os.path.exists("{rig.folder}/mended") else database.open_for_reading)(p)
from gateway.cli.main import main; main()
"""
    _, gateway, _ = rig.freezer(command=[COMMAND[0], "-c", script])
    gateway.expect_log("sudo chown")
    (rig.folder / "mended").touch()
    gateway.expect_log("is written again")
    assert "Free some space" not in gateway.log


def test_a_port_whose_speed_was_changed_is_set_right_again(rig):
    line, gateway, spy = rig.freezer()
    fd = line.socket._far_end
    attributes = termios.tcgetattr(fd)
    termios.tcsetattr(fd, termios.TCSANOW, [*attributes[:4], termios.B19200, termios.B19200, attributes[6]])
    gateway.expect_log("Another program changed the speed")
    line[1].set("ambient_temperature", -3)
    spy.expect("pego/freezer/ambient_temperature", "-3.0")


def test_others_are_kept_out_of_a_held_port(rig):
    line, _, _ = rig.freezer()
    os.chmod(line.port, 0o666)
    script = """
import os, sys
port = os.path.realpath(sys.argv[1]); os.setuid(4242)
try: os.open(port, os.O_RDWR | os.O_NOCTTY)
except OSError as error: print(error.strerror)
"""
    assert "busy" in as_root(script, line.port)
