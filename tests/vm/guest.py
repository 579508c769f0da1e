"""A Debian 13 under QEMU, with an FTDI adapter on a simulated line. It reaches nothing but the test's ntfy server."""

import contextlib
import json
import socket
import subprocess
import time
from pathlib import Path

from tests.rig.waiting import free_port, until

FILES = Path(".tools/vm").resolve()
MEGABYTES = 512  # A Pi Zero 2 has so many.
NTFY_HOST = "10.0.2.100"  # QEMU passes the guest's connections to this address on to the test's server.
SLOW = 600  # Emulation makes everything take ten to twenty times as long.


class Guest:
    def __init__(self, rig, line, ntfy):
        self.page_port = free_port()
        self._rig = rig
        self._line_port = line.port.rpartition(":")[2]
        self._ntfy_port = ntfy.port
        self._ssh_port = free_port()
        self._monitor_port = free_port()
        self._disk = rig.folder / "disk.qcow2"
        self._stick = rig.folder / "stick.img"
        self._qemu = None
        self._started_at = time.monotonic()
        self._has_adapter = True
        self._has_stick = False
        base = ["-b", FILES / "disk.img", "-F", "raw"]
        subprocess.run(["qemu-img", "create", "-q", "-f", "qcow2", *base, self._disk], check=True)
        with self._stick.open("wb") as stick:
            stick.truncate(128 * 2**20)

    def say(self, text):
        print(f"{(time.monotonic() - self._started_at) / 60:5.1f} min  {text}", flush=True)

    def boot(self, *kernel_options):
        forwards = [
            f"hostfwd=tcp:127.0.0.1:{self._ssh_port}-:22",
            f"hostfwd=tcp:127.0.0.1:{self.page_port}-:8080",
            f"guestfwd=tcp:{NTFY_HOST}:80-cmd:socat - TCP:127.0.0.1:{self._ntfy_port}",
        ]
        options = {
            "-machine": "pc,accel=tcg",
            "-m": MEGABYTES,
            "-display": "none",
            "-serial": f"file:{self._rig.folder / 'console.log'}",
            "-qmp": f"tcp:127.0.0.1:{self._monitor_port},server=on,wait=off",
            "-kernel": FILES / "vmlinuz",
            "-initrd": FILES / "initrd.img",
            "-append": " ".join(["root=/dev/vda ro console=ttyS0 quiet", *kernel_options]),
            "-drive": f"file={self._disk},if=virtio",
            "-nic": ",".join(["user,model=virtio-net-pci,restrict=on", *forwards]),
            "-chardev": f"socket,id=line,host=127.0.0.1,port={self._line_port},nodelay=on",
            "-blockdev": f"driver=file,node-name=stick-file,filename={self._stick}",
        }
        devices = ["-device", "qemu-xhci", "-device", "i6300esb"]  # The second is a hardware watchdog.
        arguments = [word for option in options.items() for word in option]
        self._qemu = self._rig.start("qemu-system-x86_64", "-nodefaults", *arguments, *devices)
        self.wait_for_boot()
        if self._has_adapter:
            self.plug_adapter()
        if self._has_stick:
            self.plug_stick()

    def wait_for_boot(self):
        until(lambda: self.try_to("true").returncode == 0, (self._rig.folder / "console.log").read_text, SLOW)

    def cut_power(self):
        """What the guest has not written to its disk is lost."""
        self._qemu.kill()
        self._qemu.wait()

    def plug_adapter(self):
        self._has_adapter = True
        # QEMU would make the serial number from the USB socket, which changes. A real adapter keeps its number.
        self._tell_qemu("device_add", driver="usb-serial", id="adapter", chardev="line", serial="A50285BI")

    def pull_adapter(self):
        self._has_adapter = False
        self._tell_qemu("device_del", id="adapter")

    def plug_stick(self):
        self._has_stick = True
        self._tell_qemu("device_add", driver="usb-storage", id="stick", drive="stick-file")

    def _tell_qemu(self, command, **arguments):
        with socket.create_connection(("127.0.0.1", self._monitor_port)) as connection:
            replies = (json.loads(line) for line in connection.makefile())
            for request in ({"execute": "qmp_capabilities"}, {"execute": command, "arguments": arguments}):
                connection.sendall(json.dumps(request).encode())
                reply = next(each for each in replies if "return" in each or "error" in each)
                assert "error" not in reply, reply

    def ssh_command(self, script, *options):
        settings = ["StrictHostKeyChecking=no", "UserKnownHostsFile=/dev/null", "LogLevel=ERROR", "ConnectTimeout=20"]
        settings += ["ServerAliveInterval=10", "ServerAliveCountMax=6", "IdentitiesOnly=yes", "BatchMode=yes"]
        login = ["-i", FILES / "key", "-p", str(self._ssh_port), "pi@127.0.0.1"]
        return ["ssh", "-F", "none", *(f"-o{each}" for each in settings), *options, *login, script]

    def try_to(self, script, *ssh_options, sends=b""):
        """Runs a script as the user pi. Its two outputs come back together."""
        command = self.ssh_command(script, *ssh_options)
        done = subprocess.run(command, input=sends, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, timeout=3 * SLOW)
        done.stdout = done.stdout.decode(errors="replace").strip()
        return done

    def run(self, script, *ssh_options, sends=b""):
        done = self.try_to(f"set -e\n{script}", *ssh_options, sends=sends)
        assert done.returncode == 0, f"{script}\n{done.stdout}"
        return done.stdout

    def put_checkout(self, folder, commit=None):
        """Gives the guest a commit's files, or else those that git tracks here, as they are now."""
        commit = commit or subprocess.check_output(["git", "stash", "create"], text=True).strip() or "HEAD"
        self.run(f"mkdir {folder}; tar -x -C {folder}", sends=subprocess.check_output(["git", "archive", commit]))
        return subprocess.check_output(["git", "rev-parse", commit], text=True)[:7]

    def service(self, name):
        return self.run(f"systemctl show --value --property {name} pego-gateway")

    def log(self):
        return self.try_to("sudo journalctl --no-pager --unit pego-gateway").stdout

    def until(self, condition, what):
        """Asks seldom, since each question costs the guest a login."""
        deadline = time.monotonic() + SLOW
        while True:
            with contextlib.suppress(OSError):
                if found := condition():
                    return found
            assert time.monotonic() < deadline, f"waited in vain for {what}:\n{self.log()[-6000:]}"
            time.sleep(3)

    def expect_status(self, text):
        self.until(lambda: text in self.service("StatusText"), text)
