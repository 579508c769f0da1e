import contextlib
import resource
import shutil
import signal
import sqlite3
import time
from pathlib import Path

import pytest

from gateway.records.store import summaries
from tests.rig import records
from tests.rig.backups import repack
from tests.rig.damage import PAGE, zero_a_page_of_readings
from tests.rig.site import COMMAND, cli
from tests.rig.targets import WebTarget
from tests.rig.waiting import until

STANDING = "SELECT name FROM memos WHERE kind = 'problems'"


def raise_alarm(line, spy, key="light_alarm"):
    line[1].set(key, True)
    return until(lambda: [event for event in spy.json("pego/freezer/event") if event["key"] == key])[0]


def test_without_a_place_to_store_everything_else_goes_on_and_is_stored_later(rig):
    (rig.folder / "state").write_text("a file where the folder should be")
    line, gateway, spy = rig.freezer(history={"interval": "1s"})
    raise_alarm(line, spy)
    assert gateway.log.count("are not being stored") == 1
    spy.expect_json("pego/bridge/problems", lambda state: [p["key"] for p in state["problems"]][1:] == ["storage"])
    (rig.folder / "state").unlink()
    gateway.expect_log("is written again")
    assert ("freezer/light_alarm",) in rig.query(STANDING)
    assert rig.query("SELECT kind FROM notes WHERE code = 'E9'") == [("raised",)]
    assert rig.query("SELECT * FROM samples")


def test_a_disk_that_fills_up(rig):
    line, gateway, spy = rig.freezer()
    until(lambda: rig.query("SELECT * FROM counters"))
    resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE, (4096, resource.RLIM_INFINITY))
    raise_alarm(line, spy)
    gateway.expect_log("are not being stored")
    resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    gateway.expect_log("is written again")


def test_a_disk_that_hangs_holds_up_neither_the_line_nor_an_event(rig):
    script = (
        "import time; from gateway.records.store import store; store.Transaction.commit = lambda *_: time.sleep(999)\n"
        "from gateway.cli.main import main; main()"
    )
    line, gateway, spy = rig.freezer(command=[COMMAND[0], "-c", script])
    raise_alarm(line, spy)
    assert spy.command("pego/freezer", "setpoint", "-20")["ok"]
    assert "the disk does not answer" in gateway.log
    assert gateway.stop() == 0


@pytest.mark.parametrize(
    "damage", [lambda data: b"rubbish" * 999, lambda data: data[:4096] + b"\xa5" * (len(data) - 4096)]
)
def test_a_damaged_database_is_set_aside_and_ids_still_rise(rig, damage):
    line, gateway, spy = rig.freezer()
    first = raise_alarm(line, spy)
    gateway.stop()
    database = rig.folder / "state" / "pego.db"
    database.write_bytes(damaged := damage(database.read_bytes()))
    gateway.start().expect_log("is damaged")
    assert raise_alarm(line, spy, "eeprom_fault")["id"] > first["id"]
    assert damaged in [path.read_bytes() for path in database.parent.glob("pego.db.damaged-*")]
    assert ("freezer/eeprom_fault",) in rig.query(STANDING)


def test_a_database_from_a_newer_release_is_refused_untouched(rig):
    (state := rig.folder / "state").mkdir()
    with contextlib.closing(sqlite3.connect(state / "pego.db")) as connection:
        connection.executescript("PRAGMA journal_mode = WAL; CREATE TABLE future (x); PRAGMA user_version = 99")
    before = {path: path.read_bytes() for path in state.iterdir()}
    done = cli("run", "-c", rig.config(rig.line(["ecp202"]).bus("freezer")))
    assert done.returncode == 2
    assert "format 99, from a newer release" in done.stderr
    assert {path: path.read_bytes() for path in state.iterdir()} == before


def test_one_lost_page_of_old_records_costs_only_that_page_and_is_a_warning_until_acknowledged(rig):
    start = int(time.time()) // 300 * 300 - 61 * 86400
    database = rig.folder / "state/pego.db"
    records.store(database, records.cycles(records.cold_room("freezer", "Freezer"), start, start + 60 * 86400))
    with contextlib.closing(sqlite3.connect(database)) as connection, connection:
        summaries.catch_up(connection, time.time(), 99)  # so that the recorder has no reason to read the old ones
    damaged = zero_a_page_of_readings(database)

    def warnings(state):
        return [problem for problem in state["problems"] if problem["key"] == "records_damaged"]

    def export():
        done = cli("export", "-c", gateway.config, "--to", "12h", "-o", rig.folder / "all.csv")
        assert done.returncode == 0
        assert "are lost" in done.stderr
        assert 60 * 288 * 3 - 250 < (rig.folder / "all.csv").read_text().count("\n") < 60 * 288 * 3

    line, gateway, spy = rig.freezer(history=True)
    (warning,) = warnings(spy.expect_json("pego/bridge/problems", warnings))
    assert "are lost" in str(warning)
    assert raise_alarm(line, spy)
    (kept,) = database.parent.glob("pego.db.damaged-*[0-9]")
    assert bytes(PAGE) in kept.read_bytes()
    assert kept.stat().st_size >= len(damaged)
    export()

    gateway.stop(signal.SIGKILL)
    spy.last.clear()
    gateway.start()
    assert warnings(spy.expect_json("pego/bridge/problems", warnings))[0]["since"] == warning["since"]
    spy.publish("pego/bridge/acknowledge/set", '{"key": "records_damaged", "by": "Installer"}')
    spy.expect_json("pego/bridge/problems", lambda state: not warnings(state))
    until(lambda: not rig.query("SELECT * FROM memos WHERE kind = 'damage'"))
    assert len(spy.json("pego/freezer/event")) == 1


def test_a_repair_that_takes_long_holds_up_neither_the_line_nor_an_event_nor_a_stop(rig):
    script = (
        "import asyncio; from gateway.records.store.store import Store; Store._salvage = lambda _: asyncio.sleep(999)\n"
        "from gateway.cli.main import main; main()"
    )
    (rig.folder / "state").mkdir()
    (rig.folder / "state/pego.db").write_text("rubbish" * 999)
    line, gateway, spy = rig.freezer(command=[COMMAND[0], "-c", script])
    raise_alarm(line, spy)
    archive = Path(shutil.copy("tests/records/backup/site-1.zip", rig.folder))
    archive = repack(archive, {"config.yaml": gateway.config.read_text(), "files/broker-password": None})
    refused = cli("restore", "-c", gateway.config, "--yes", "--site", archive)
    assert "A gateway is using" in refused.stderr
    assert spy.command("pego/freezer", "setpoint", "-20")["ok"]
    assert gateway.stop() == 0
    assert (rig.folder / "state/pego.db").read_text() == "rubbish" * 999


def test_a_reload_on_a_full_card_keeps_what_waits_and_a_stop_says_that_it_is_lost(rig):
    rig.callback((phone := WebTarget()).close)
    keys = {"history": {"interval": "1s"}, "notify": {"urls": [phone.url]}}
    line, gateway, spy = rig.freezer(**keys)
    until(lambda: rig.query("SELECT * FROM samples"))
    resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE, (16384, resource.RLIM_INFINITY))
    event = raise_alarm(line, spy)
    gateway.expect_log("are not being stored")
    rig.config(line.bus("Freezer", access="operate"), site="Renamed", **keys)
    gateway.reload()
    resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    gateway.expect_log("is written again")
    assert rig.query("SELECT json_extract(details, '$.alarm') FROM notes WHERE kind = 'raised'") == [(event["id"],)]
    assert "are lost" not in gateway.log

    resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE, (16384, resource.RLIM_INFINITY))
    assert gateway.stop() == 0
    assert "that wait in memory are lost" in gateway.log
