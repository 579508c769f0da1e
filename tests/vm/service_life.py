"""The installed service under a real systemd. scripts/vm runs this."""

import contextlib
import html
import json
import re
import subprocess
import time
from pathlib import Path

import pytest
import yaml

from tests.rig import waiting
from tests.rig.new_site import Installer
from tests.rig.ntfy import Ntfy
from tests.rig.visitor import PASSWORD
from tests.vm.guest import NTFY_HOST, SLOW, Guest

pytestmark = pytest.mark.timeout(3 * 3600)

RELEASED = "a39a546"
CONFIG = "/etc/pego-gateway/config.yaml"
STATE = "/var/lib/pego-gateway"
TOPIC = "pego-the-owners-phone"
FULL_LINE = 31
HARMLESS_DENIALS = (
    "/dev/console",  # systemd makes this call and the next while it starts the service.
    "PR_SET_MM",
    "/proc/sys/vm/overcommit_memory",  # Python's allocator has a default for it.
    "/proc/version_signature",  # Only Ubuntu has it.
    "fchown(",  # A saved file is given the group that it has anyway.
)
# This notes the most memory that the service's processes have held, without the files that the kernel caches for them.
NOTE_PEAK = """
peak=0
while sleep 0.5; do
    read -r _ now </sys/fs/cgroup/system.slice/pego-gateway.service/memory.stat || continue
    if [ "$now" -gt $peak ]; then peak=$now; echo $peak >/run/peak; fi
done
"""


class Shop:
    """A guest with its rooms, and the owner's phone."""

    def __init__(self, rig, rooms):
        self.rooms = rooms
        self.line = rig.line(["ecp202"] * rooms, baud=38400, tcp=True)
        self.ntfy = rig.enter_context(contextlib.closing(Ntfy(rig.folder)))
        self.guest = Guest(rig, self.line, self.ntfy)
        self.installer = Installer(self.guest.page_port)
        self.installer.timeout = SLOW
        self.guest.boot()

    def go_through(self, *steps):
        for step in steps:
            step(self)
            self.guest.say(step.__name__.replace("_", " "))

    def expect_all_online(self):
        self.guest.expect_status(f"{self.rooms} of {self.rooms} controllers online")

    @contextlib.contextmanager
    def expecting_message(self, text):
        """The phone must get a message with this text that it had not got before the block."""
        before = len(self.ntfy.messages(TOPIC))
        yield
        self.guest.until(lambda: text in json.dumps(self.ntfy.messages(TOPIC)[before:]), f"a message with {text!r}")

    def raise_and_clear_an_alarm(self, address):
        with self.expecting_message(f"Room {address}: High temperature"):
            self.line[address].set("high_temperature_alarm", True)
        with self.expecting_message("is over"):
            self.line[address].set("high_temperature_alarm", False)

    def check_up(self):
        """Runs the page's check-up, and returns the text of what is wrong and that of what is in order."""
        self.installer.post("/setup/check")
        page = self.guest.until(lambda: "Check again" in (got := self.installer.get("/setup/check").text) and got, "it")
        wrong, _, in_order = html.unescape(re.sub("<[^>]+>", "", page.partition("<main>")[2])).partition(
            "What is in order"
        )
        return " ".join(wrong.split()), " ".join(in_order.split())


@pytest.fixture(autouse=True)
def long_waits(monkeypatch):
    monkeypatch.setattr(waiting.until, "__defaults__", ("", SLOW))


def test_a_new_system_with_a_full_line(rig):
    Shop(rig, FULL_LINE).go_through(install, first_start, an_alarm, a_stick, the_pi_itself, removal)


def test_a_new_system_through_its_faults(rig):
    faults = (a_pulled_adapter, a_hung_daemon, a_bad_config, a_power_cut, a_hung_kernel, an_overlay)
    Shop(rig, 4).go_through(install, first_start, the_cures, *faults)


def install(shop):
    guest = shop.guest
    commit = guest.put_checkout("new")
    said = guest.run("sudo new/systemd/install.sh")
    assert re.search(rf"version \d+\.\d+\.\d+\+g{commit}\.", said), said
    assert "--watchdog" in said
    assert "--keep-log" in said
    shop.code = said.split()[-1]
    installed = guest.run("/opt/pego-gateway/current/bin/pip freeze").lower().replace("_", "-").splitlines()
    pinned = {line.partition(" ;")[0] for line in Path("constraints.txt").read_text().splitlines()}
    assert [line for line in installed if line not in pinned and not line.startswith("pego-gateway")] == []
    guest.run(
        "sudo tee /run/note-peak >/dev/null; sudo systemd-run --quiet bash /run/note-peak", sends=NOTE_PEAK.encode()
    )


def first_start(shop):
    guest = shop.guest
    installer = shop.installer
    guest.until(lambda: installer.get("/code").status == 200, "the page")
    assert installer.post("/code", code=shop.code).leads_to == "/setup"
    site = {"language": "en", "site": "Da Mario", "time_zone": "Europe/Rome", "url": "http://shop.local:8080"}
    installer.save("/setup/site", **site, user="Luca", password=PASSWORD)
    port = re.search(r'name="port" value="(/dev/serial/[^"]+)"', installer.get("/setup/line").text)[1]
    line = {"port": port, "baud": 38400, "parity": "none", "stop_bits": 1}
    installer.post("/setup/line", **line, addresses=f"1-{shop.rooms}", thorough="on")
    guest.until(lambda: installer.get("/setup/scan").leads_to == "/setup/found", "the scan's end")
    assert installer.get("/setup/found").text.count('name="address"') == shop.rooms
    addresses = range(1, shop.rooms + 1)
    rooms = {f"name_{each}": f"Room {each}" for each in addresses} | {f"model_{each}": "ecp202" for each in addresses}
    installer.save("/setup/found", **line, **rooms, address=list(addresses))
    installer.save("/setup/phone", name="Mario", server=f"http://{NTFY_HOST}", topic=TOPIC)
    installer.save("/setup/finish")
    shop.expect_all_online()


def an_alarm(shop):
    with shop.expecting_message("Room 7: High temperature"):
        shop.line[7].set("high_temperature_alarm", True)
    with shop.expecting_message("Mario"):
        button = shop.ntfy.messages(TOPIC)[-1]["actions"][0]
        shop.ntfy.post(button["body"], button["url"].rpartition("/")[2])
    with shop.expecting_message("is over"):
        shop.line[7].set("high_temperature_alarm", False)


def a_stick(shop):
    """The stick is made with the manual's commands, while the service runs."""
    guest = shop.guest
    guest.plug_stick()
    guest.until(lambda: guest.try_to("test -b /dev/sda").returncode == 0, "the stick")
    commands = re.search(r"(?s)```sh\n(.*?)```", Path("docs/backup.md").read_text())[1]
    guest.run(commands.replace("/dev/sda1", "-I /dev/sda"))
    assert "/media/pego" in shop.installer.get("/setup/daily-backup").text
    shop.installer.save("/setup/daily-backup", folder="/media/pego")
    guest.until(lambda: guest.try_to("sudo ls /media/pego").stdout.endswith(".zip"), "the daily backup")


def the_pi_itself(shop):
    guest = shop.guest
    wrong, _ = shop.check_up()
    for finding in ("is not set from the network", "log is lost at each boot", "hardware watchdog is off"):
        assert finding in wrong

    # A restart under strace shows each call that the unit denies, from the start through a check-up and an export.
    guest.run("sudo systemd-run --quiet --unit trace strace -f -qq -e status=failed -e signal=none -o /run/calls -p 1")
    guest.run("sudo systemctl restart pego-gateway")
    shop.expect_all_online()
    guest.until(lambda: shop.installer.get("/").status == 200, "the page")
    # Traced and emulated, the guest can be so slow that a check-up breaks off, and says so.
    guest.until(lambda: "is not set from the network" in shop.check_up()[0], "a whole check-up under strace")
    guest.say(guest.run("sudo journalctl --quiet --priority err --unit pego-gateway") or "no error is in the log")
    assert shop.installer.get("/export?format=pdf").body.startswith(b"%PDF")
    shop.installer.save("/setup/rooms/room_1", name="Room 1", address=1, access="configure")
    guest.run("sudo systemctl stop trace")
    denied = guest.run(r"""sudo grep -E '= -1 (EPERM|EROFS|EACCES|EAFNOSUPPORT)|"/proc/[a-z]+.*ENOENT' /run/calls""")
    assert [call for call in denied.splitlines() if not any(known in call for known in HARMLESS_DENIALS)] == []
    guest.say(f"the service's memory has peaked at {int(guest.run('cat /run/peak')) / 1e6:.0f} MB")
    assert "oom-kill" not in guest.run("sudo dmesg")

    process = guest.service("MainPID")
    assert "outlasts a restart" in guest.run("sudo new/systemd/install.sh --keep-log")
    # The installer says yes to the other question, at a terminal. The release is the same, so the service runs on.
    said = guest.run("sudo new/systemd/install.sh", "-tt", sends=b"\n")
    assert "watchdog is on" in said
    assert guest.service("MainPID") == process
    wrong, in_order = shop.check_up()
    assert "log outlasts a restart" in in_order
    assert "watchdog restarts this machine" in in_order


def the_cures(shop):
    said = shop.guest.run("sudo new/systemd/install.sh --watchdog --keep-log")
    assert "watchdog is on" in said
    assert "Building" not in said


def a_pulled_adapter(shop):
    with shop.expecting_message("offline"):
        shop.guest.pull_adapter()
    with shop.expecting_message("back online"):
        shop.guest.plug_adapter()
    shop.expect_all_online()
    assert shop.guest.service("NRestarts") == "0"


def a_hung_daemon(shop):
    guest = shop.guest
    guest.run(f"sudo kill -STOP {guest.service('MainPID')}")
    guest.until(lambda: guest.service("NRestarts") == "1", "systemd's restart")
    assert "Watchdog timeout" in guest.log()
    shop.expect_all_online()
    shop.raise_and_clear_an_alarm(2)


def a_bad_config(shop):
    guest = shop.guest
    guest.run(f"echo 'histroy: true' | sudo tee -a {CONFIG}")
    assert guest.try_to("sudo systemctl reload pego-gateway").returncode
    guest.expect_status("config_refused")
    with shop.expecting_message("last good config"):
        guest.run("sudo systemctl restart pego-gateway")
    shop.expect_all_online()
    guest.run(f"sudo cp {STATE}/last-good.yaml {CONFIG}; sudo systemctl reload pego-gateway")
    guest.until(lambda: "config_refused" not in guest.service("StatusText"), "the end of the alarm")


def a_power_cut(shop):
    guest = shop.guest
    with shop.expecting_message("Room 3: High temperature"):
        shop.line[3].set("high_temperature_alarm", True)
    guest.run("sudo journalctl --sync")
    guest.cut_power()
    shop.line[3].set("high_temperature_alarm", False)
    with shop.expecting_message("is over"):
        guest.boot()
    shop.expect_all_online()
    assert "High temperature" in guest.run("sudo journalctl --boot -1 --unit pego-gateway")
    guest.run("sudo pego-gateway export -o /tmp/all.csv")
    assert len(guest.run("sudo grep '^alarm,\\|,alarm,' /tmp/all.csv | grep 'High temperature'").splitlines()) == 2
    assert "records_damaged" not in guest.service("StatusText")


def a_hung_kernel(shop):
    guest = shop.guest
    boot = guest.run("cat /proc/sys/kernel/random/boot_id")
    guest.try_to("sudo sysctl -q kernel.panic=0; echo c | sudo tee /proc/sysrq-trigger")
    guest.wait_for_boot()
    assert guest.run("cat /proc/sys/kernel/random/boot_id") != boot
    shop.expect_all_online()


def an_overlay(shop):
    guest = shop.guest
    guest.run("sync")
    guest.cut_power()
    guest.boot("overlayroot=tmpfs")
    shop.expect_all_online()
    guest.until(lambda: shop.installer.get("/").status == 200, "the page")
    wrong, _ = shop.check_up()
    assert "vanish at each boot" in wrong
    assert "vanish at the next boot" in guest.try_to("sudo new/systemd/install.sh").stdout
    guest.cut_power()
    guest.boot()


def removal(shop):
    guest = shop.guest
    guest.run("sudo new/systemd/install.sh --uninstall")
    assert guest.run(f"sudo ls {STATE}/pego.db {CONFIG}")
    guest.run("sudo new/systemd/install.sh --purge")
    assert guest.run("sudo find /etc /opt /var/lib /usr/local -name '*pego-gateway*'") == ""


def test_an_upgrade_from_the_last_release_and_the_ways_back(rig):
    Shop(rig, 4).go_through(the_last_release, an_upgrade_without_room, an_upgrade, a_rollback, an_upgrade_that_fails)


def version(guest):
    return guest.run("pego-gateway --version").split()[-1]


def the_last_release(shop):
    guest = shop.guest
    guest.put_checkout("old", RELEASED)
    guest.put_checkout("new")
    guest.run("sudo old/systemd/install.sh")
    devices = [{"name": f"Room {address}", "address": address} for address in range(1, shop.rooms + 1)]
    config = {
        "mqtt": False,
        "history": {"interval": "10s"},
        "web": {"host": "0.0.0.0", "password": "shared by all"},
        "notify": {"urls": [f"ntfy://{NTFY_HOST}/{TOPIC}?mode=private"]},
        "buses": [{"port": guest.run("ls /dev/serial/by-id/*"), "baud": 38400, "devices": devices}],
    }
    guest.run(f"sudo tee {CONFIG}; sudo systemctl restart pego-gateway", sends=yaml.safe_dump(config).encode())
    guest.run("sudo pego-gateway user add Luca --role installer", sends=f"{PASSWORD}\n".encode())
    shop.expect_all_online()
    shop.raise_and_clear_an_alarm(1)
    guest.run("sudo pego-gateway pause 'Room 4' 7d")
    guest.until(lambda: shop.installer.get("/login").status == 200, "the page")
    shop.installer.log_in("Luca")


def an_upgrade_without_room(shop):
    """The records are put on a small disk of their own."""
    guest = shop.guest
    guest.run(f"""
        sudo systemctl stop pego-gateway
        sudo cp -a {STATE} /tmp/state
        sudo mount -t tmpfs -o size=30m small {STATE}
        sudo cp -aT /tmp/state {STATE}
        sudo systemctl start pego-gateway""")
    process = guest.service("MainPID")
    refused = guest.try_to("sudo new/systemd/install.sh")
    assert refused.returncode == 1
    assert "no room for a copy of the records" in refused.stdout
    assert (version(guest), guest.service("MainPID")) == ("0.1.0", process)
    guest.run(f"sudo systemctl stop pego-gateway; sudo umount {STATE}; sudo systemctl start pego-gateway")
    shop.expect_all_online()


def an_upgrade(shop):
    """The installer's connection is lost while the service is stopped."""
    guest = shop.guest
    command = guest.ssh_command("sudo new/systemd/install.sh", "-tt")
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as terminal:
        assert any("Changing from" in line for line in terminal.stdout)
        time.sleep(3)
        terminal.kill()
    began = time.monotonic()
    guest.until(lambda: guest.try_to("pgrep -f '[n]ew/systemd/install.sh'").returncode, "the upgrade's end")
    guest.say(f"the change of releases took {time.monotonic() - began:.0f} s, with the watch of its health")
    assert version(guest) != "0.1.0"
    shop.expect_all_online()
    assert "Luca" in shop.installer.get("/account").text
    shop.raise_and_clear_an_alarm(2)
    guest.run("sudo pego-gateway pause 'Room 4' 0; sudo pego-gateway write 'Room 3' light=ON --for 1d")


def a_rollback(shop):
    guest = shop.guest
    guest.run(f"sudo sed -i 's/^notify:/notify:\\n  offline_after: 2m/' {CONFIG}")
    refused = guest.try_to("sudo new/systemd/install.sh --rollback")
    assert refused.returncode == 1
    assert "offline_after" in refused.stdout
    guest.run(f"sudo sed -i /offline_after/d {CONFIG}")

    said = guest.run("sudo new/systemd/install.sh --rollback")
    guest.say(said)
    assert version(guest) == "0.1.0"
    assert "In Room 3, see that light goes back to OFF" in said
    assert "--last-good" not in guest.run("systemctl cat pego-gateway")
    shop.expect_all_online()
    shop.raise_and_clear_an_alarm(4)
    export = re.search(r"sudo \S+ export .*", said)[0].replace("records.pdf", "/tmp/newer.csv")
    guest.run(f"{export}; sudo pego-gateway export -o /tmp/older.csv")

    def rooms_with_alarms(file):
        return set(re.findall(r"Room \d", guest.run(f"sudo grep 'High temperature' {file}")))

    assert "Room 2" in rooms_with_alarms("/tmp/newer.csv")
    assert rooms_with_alarms("/tmp/older.csv") == {"Room 1", "Room 4"}
    assert "No earlier release" in guest.try_to("sudo new/systemd/install.sh --rollback").stdout


def an_upgrade_that_fails(shop):
    """The next release migrates the database, and then reads no controller."""
    guest = shop.guest
    guest.run("""
        sed -i 's/^FORMAT = len(MIGRATIONS)/MIGRATIONS = (*MIGRATIONS, "")\\n&/' new/gateway/records/store/database.py
        sed -i 's|^DeviceAllow=char-ttyUSB rw||' new/systemd/pego-gateway.service""")
    failed = guest.try_to("sudo new/systemd/install.sh")
    guest.say(failed.stdout)
    assert failed.returncode == 1
    assert "0 of 4 controllers online" in failed.stdout
    assert "was taken back" in failed.stdout
    assert version(guest) == "0.1.0"
    shop.expect_all_online()
    shop.raise_and_clear_an_alarm(3)
    assert len(guest.run(f"sudo find {STATE} -path '*/newer-*/pego.db'").splitlines()) == 2
