"""Files that commit b197722 wrote or shipped must open whole in every later release."""

import contextlib
import json
import shutil
import sqlite3
from pathlib import Path

from gateway.config.loading import load_site
from gateway.mqtt.retained import parse_listing
from gateway.profiles.backups import load_backup, wanted_values
from gateway.profiles.catalog import load_catalog
from gateway.profiles.loading import load_profile
from gateway.records.store import database
from gateway.yamlfile.document import YamlDocument
from tests.rig.site import cli

FILES = Path("tests/formats/b197722")


def test_config_profile_backup_and_listing():
    assert load_site(FILES / "config-1.yaml").config.devices[0].slug == "ecp202_1"
    assert "setpoint" in load_profile(FILES / "profile-1.yaml").points
    document = YamlDocument(FILES / "backup-1.yaml")
    values = wanted_values(document, load_backup(document), load_catalog()["ecp202"])
    assert len(values) == 31
    assert values["setpoint"] == -20
    payload = (FILES / "listing-1.json").read_bytes()
    assert json.loads(parse_listing("freezer", payload).to_json()) == json.loads(payload)


def test_database_2_is_exported_as_it_is_and_then_migrated_whole(rig):
    (rig.folder / "state").mkdir()
    shutil.copy(FILES / "database-2.db", rig.folder / "state" / "pego.db")
    line = rig.line(["ecp202"])
    spy = rig.spy
    line[1].set("light_alarm", True)
    config = rig.config(line.bus("Freezer"))

    def exported(name):
        assert (
            cli(
                "export", "-c", config, "-o", rig.folder / name, "--from", "2026-12-01", "--to", "2026-12-31"
            ).returncode
            == 0
        )
        return (rig.folder / name).read_text()

    def rows():
        return [row for row in exported("out.csv").splitlines() if ",gap," not in row]

    before = rows()
    assert len(before) == 1 + 21 + 2
    assert "hold no alarm limits" in exported("out.html")
    rig.run(line.bus("Freezer"))
    spy.expect_json("pego/freezer/state")
    (problem,) = spy.expect_json("pego/bridge/problems")["problems"]
    event = spy.expect_json("pego/freezer/event")
    assert problem["message"] == "Freezer: Light alarm (E9)"
    assert problem["since"][:22] == event["time"][:22]
    assert len(spy.payloads("pego/freezer/event")) == 1
    assert rows() == before


def test_a_power_cut_in_the_migration_leaves_a_whole_format(tmp_path):
    shutil.copy(FILES / "database-2.db", tmp_path / "db")
    with contextlib.closing(database.open_for_writing(tmp_path / "db")):
        main = (tmp_path / "db").read_bytes()
        log = (tmp_path / "db-wal").read_bytes()
    found = set()
    for size in (*range(0, len(log), 1999), len(log)):
        (tmp_path / "cut").write_bytes(main)
        (tmp_path / "cut-wal").write_bytes(log[:size])
        with contextlib.closing(sqlite3.connect(tmp_path / "cut")) as connection:
            found.add(database.version_of(connection))
        with contextlib.closing(database.open_for_writing(tmp_path / "cut")) as connection:
            assert connection.execute("SELECT name FROM memos").fetchall() == [("freezer/light_alarm",)]
    assert found == {2, 3, 4}
