"""What the running gateway sends and copies by itself."""

import contextlib
import subprocess
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

from tests.rig import records
from tests.rig.backups import parts_of
from tests.rig.site import COMMAND, cli
from tests.rig.targets import MailTarget
from tests.rig.waiting import until


def with_clock_at(moment):
    script = (
        f"import time; real, offset = time.time, {moment} - time.time(); time.time = lambda: real() + offset\n"
        "from gateway.cli.main import main; main()"
    )
    return [COMMAND[0], "-c", script]


def warnings(spy, *keys):
    own = ("report_delivery", "site_copy")
    spy.expect_json("pego/bridge/problems", lambda state: {p["key"] for p in state["problems"]} & {*own} == {*keys})


def test_a_month_that_ended_while_the_pi_was_off_is_sent_once_and_the_site_is_copied(rig):
    server = rig.enter_context(contextlib.closing(MailTarget()))
    stick = Path(rig.enter_context(tempfile.TemporaryDirectory(dir="/dev/shm")), "backups")
    last = datetime.now(UTC).replace(day=1, hour=0, minute=0, second=0, microsecond=0) - timedelta(days=1)
    first = last.replace(day=1).timestamp()
    samples = records.cycles(records.cold_room("freezer", "Freezer"), first - 86400, first + 9 * 86400)
    records.store(rig.folder / "state/pego.db", samples)
    keys = {"site": "Rossi", "time_zone": "UTC", "reports": [{"url": server.url, "every": "month"}]}
    _, gateway, spy = rig.freezer(history={"copy_to": str(stick)}, command=with_clock_at(first + 9 * 86400), **keys)
    until(lambda: rig.query("SELECT * FROM memos WHERE kind = 'reports'"))
    gateway.stop()

    server.answer = "451 try again later"
    gateway._command = COMMAND
    gateway.start()
    warnings(spy, "report_delivery", "site_copy")
    gateway.stop()

    server.answer = "250 OK"
    stick.mkdir()
    gateway.start().expect_log("the daily backup is")
    warnings(spy)
    (mail,) = server.mails
    assert mail["Subject"] == f"Rossi: temperature records from 1 {last:%b %Y} to {last:%d %b %Y}"
    (pdf,) = mail.iter_attachments()
    assert "Freezer" in subprocess.check_output(["pdftotext", "-", "-"], input=pdf.get_content()).decode()
    (copy,) = stick.iterdir()
    assert "parameters/freezer.yaml" in parts_of(copy)

    assert cli("notify", "-c", gateway.config, "--reports").returncode == 0
    (so_far,) = server.mails[1:]
    assert f" 1 {last + timedelta(days=1):%b %Y}" in so_far["Subject"]
    assert list(so_far.iter_attachments())
