"""A restore from the page whose process hangs."""

import os
import re
import signal
import time
from types import SimpleNamespace

from tests.end_to_end.test_service import Systemd
from tests.end_to_end.test_settings import upload
from tests.rig.backups import parts_of, repack
from tests.rig.new_site import Installer
from tests.rig.site import COMMAND
from tests.rig.visitor import add_users
from tests.rig.waiting import free_port, is_listening, until

# Each of the gateway's processes runs this. The file `hang` names a file, before whose renaming a job hangs.
HANGING = """\
import os, pathlib, time

def rename(old, new, real=os.rename, folder=pathlib.Path(__file__).parent):
    if (folder / "hang").exists() and str(new).endswith((folder / "hang").read_text()):
        (folder / "hang").unlink()
        time.sleep(999)
    real(old, new)

os.rename = rename
"""
SHORT_DEADLINES = """\
from gateway.records.backup import jobs
object.__setattr__(jobs.unpack_upload, "deadline", 10)
object.__setattr__(jobs.swap_in_upload, "deadline", 5)
from gateway.cli.main import main; main()
"""


class Site:
    """A freezer, and a backup of its site in which the room is paused and the site has another name."""

    def __init__(self, rig, script, env=None):
        (rig.folder / "sitecustomize.py").write_text(HANGING)
        paths = os.pathsep.join(filter(None, (str(rig.folder), os.environ.get("PYTHONPATH"))))
        add_users(rig, Luca="installer")
        port = free_port()
        self.line, self.gateway, self.spy = rig.freezer(
            site="Old", web={"port": port}, env={"PYTHONPATH": paths} | (env or {}), command=[COMMAND[0], "-c", script]
        )
        until(lambda: is_listening(port))
        self.installer = Installer(port).log_in("Luca")
        self.installer.post("/device/freezer/pause", **{"for": "4h"})
        until(lambda: rig.query("SELECT * FROM memos WHERE kind = 'pauses'"))
        (archive := rig.folder / "site.zip").write_bytes(self.installer.post("/setup/backup", anyway="").body)
        config = parts_of(archive)["config.yaml"].decode().replace("site: Old", "site: New")
        self.backup = repack(archive, {"config.yaml": config}).read_bytes()
        self._hang = rig.folder / "hang"

    def restore_until_it_hangs(self, before):
        offer = upload(self.installer, self.backup).text
        assert "Freezer is paused by Luca" in offer
        self._hang.write_text(before)
        self.installer.post("/setup/restore", upload=re.search(r'name="upload" value="(.*?)"', offer)[1])
        until(lambda: self.state() and not self._hang.exists())

    def state(self):
        try:
            return self.installer.get("/setup/applying")
        except OSError:
            return SimpleNamespace(status=202)

    def refusal(self):
        return until(lambda: (state := self.state()).status == 409 and state.text)


def test_the_old_site_goes_on_while_the_unpacking_hangs_and_after_the_swap_hangs(rig):
    site = Site(rig, SHORT_DEADLINES)
    config = site.gateway.config.read_text()
    site.restore_until_it_hangs(before="records.db")
    assert site.spy.command("pego/freezer", "light", "ON")["ok"]
    assert site.state().status == 202
    assert "did not finish in time" in site.refusal()
    assert site.gateway.log.count("Freezer: online") == 1

    site.restore_until_it_hangs(before="config.yaml")
    site.gateway.expect_log("Freezer: online", times=2)
    assert "did not finish in time" in site.refusal()
    assert site.gateway.config.read_text() == config
    assert rig.query("SELECT json_extract(value, '$[3]') FROM memos WHERE kind = 'pauses'") == [(4 * 3600,)]
    until(lambda: not [path for path in rig.folder.rglob("*") if re.search("restor|upload|draft|tmp", path.name)])


def test_a_swap_that_outlasts_its_time_starves_the_watchdog_and_the_next_start_undoes_it(rig):
    script = (
        "from gateway.bus import line; line._STUCK_AFTER = 2\n"
        "from gateway.service import daemon; daemon._LONGEST_SWAP = 0.5\n"
        "from gateway.cli.main import main; main()"
    )
    systemd = Systemd(rig)
    site = Site(rig, script, systemd.env)
    site.restore_until_it_hangs(before="config.yaml")
    assert "site: Old" in site.gateway.config.read_text()

    def is_starved():
        fed = systemd.said().count("WATCHDOG=1")
        time.sleep(1)
        return systemd.said().count("WATCHDOG=1") == fed

    until(is_starved)
    site.gateway.stop(signal.SIGKILL)
    site.gateway.start().expect_log("Freezer: online", times=2)
    assert "site: Old" in site.gateway.config.read_text()
