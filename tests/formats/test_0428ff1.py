"""Files that commit 0428ff1 wrote or shipped must open whole in every later release.

Its database is half a minute of a freezer and a dairy room. At its end EH stood, two events waited for the broker,
and no notification had been delivered. `export.csv` is what that release made of it.
"""

import contextlib
import csv
import hashlib
import shutil
import sqlite3
from pathlib import Path

import pytest

from gateway.bus.capture import pcapng
from gateway.config.loading import load_site
from gateway.records.store import database
from tests.rig.site import cli
from tests.rig.targets import WebTarget

FILES = Path("tests/formats/0428ff1")
ITS_PERIOD = "--from", "2026-12-23T19:16Z", "--to", "2026-12-23T19:18Z"


@pytest.fixture
def stored(rig):
    (rig.folder / "state").mkdir()
    return Path(shutil.copy(FILES / "database-3.db", rig.folder / "state" / "pego.db"))


def test_configs_and_capture():
    config = load_site(FILES / "config-1.yaml").config
    assert [device.slug for device in config.devices] == ["freezer", "dairy"]
    assert config.history.interval == 5
    assert load_site(FILES / "config-1-example.yaml").config.devices
    (line,) = pcapng.read(FILES / "capture-1.pcapng")
    assert line.settings.baud == 38400
    assert len(line[1]) > 20


def test_the_csv_has_every_row_that_it_had_before_and_after_the_migration(rig, stored):
    config = rig.config({"port": "/dev/none", "devices": [{"name": "Freezer", "address": 1}]}, mqtt={"port": 1})

    def rows(path):
        found = csv.reader(path.read_text().splitlines())
        return sorted(row[:12] for row in found if row[5] not in ("gap", "excursion", "limits"))

    for _ in ("as it is", "migrated"):
        assert not cli("export", "-c", config, "-o", rig.folder / "out.csv", *ITS_PERIOD, env={"TZ": "UTC"}).returncode
        assert rows(rig.folder / "out.csv") == rows(FILES / "export.csv")
        database.open_for_writing(stored).close()


def test_standing_alarms_waiting_events_and_unsent_notifications_survive_the_upgrade(rig, stored):
    phone = rig.enter_context(contextlib.closing(WebTarget()))
    with contextlib.closing(sqlite3.connect(stored)) as connection, connection:
        # Unsent notifications are stored under a digest of their URL, whose port differs in each test.
        digest = hashlib.sha256(phone.url.encode()).hexdigest()[:16]
        connection.execute("UPDATE memos SET name = ? WHERE kind = 'notifications'", (digest,))
    line = rig.line(["ecp202", "ecp202"])
    spy = rig.spy
    line[1].set("high_temperature_alarm", True)
    rig.run(line.bus("Freezer", "Dairy"), history=True, notify={"urls": [phone.url]})

    phone.expect("High temperature (EH)")
    phone.expect("Door left open (Ed)")  # it came and went before the upgrade
    spy.expect_json("pego/freezer/state")
    (alarm,) = (each for each in spy.expect_json("pego/bridge/problems")["problems"] if each["level"] == "alarm")
    assert (alarm["key"], alarm["since"], alarm["id"]) == (
        "high_temperature_alarm",
        "2026-12-23T19:17:21.899Z",
        1798053418326,
    )
    assert spy.expect_json("pego/freezer/event")["id"] == alarm["id"]
    assert len(spy.payloads("pego/freezer/event")) == 1
    assert spy.expect_json("pego/dairy/event")["message"] == "Dairy is back online"
