"""Damaged databases. What is carried over is judged against what the sound file held."""

import contextlib
import random
import shutil
import sqlite3

import pytest

from gateway.records.store import damage, database, rows
from gateway.records.store.copies import copy_database, readable_copy
from gateway.records.store.findings import findings
from gateway.records.store.jobs import salvage_database
from gateway.records.store.notes import Note
from gateway.records.store.records import Records
from gateway.records.store.salvage import salvage
from tests.rig import records
from tests.rig.damage import PAGE, overwrite, zero_a_page_of_readings

START = 1_780_000_200
DAY = 86400
NOW = START + 30 * DAY
RECORDS = ("samples", "notes", "phases", "limits")


def query(path, sql):
    with contextlib.closing(sqlite3.connect(path)) as connection:
        return connection.execute(sql).fetchall()


def records_of(path):
    found = {table: set(query(path, f"SELECT * FROM {table}")) for table in RECORDS}
    found["notes"] = {note for note in found["notes"] if note[3] != "damage"}
    found["series"] = set(query(path, "SELECT id, device, key, name, unit, decimals FROM series"))
    return found


def losses(path):
    with contextlib.closing(Records(path)) as opened:
        return [tuple(note.lost) for note in opened.damage()]


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """Two days of two rooms. One text spills over several pages, and some rows were deleted."""
    path = tmp_path_factory.mktemp("sound") / "pego.db"
    series = records.cold_room("cella", "Cella è") + records.cold_room("dairy", "Dairy")
    notes = [
        Note(START + n * 999.5, "cella", "raised", "high", "EH", note="Ψ" * (1500 if n == 70 else n))
        for n in range(150)
    ]
    records.store(path, records.cycles(series, START - DAY, START + 2 * DAY), notes)
    with contextlib.closing(sqlite3.connect(path)) as connection, connection:
        connection.execute("PRAGMA secure_delete = OFF")
        rows.add_phases(connection, [rows.Phase("cella", START + n * 600, "defrost", 60) for n in range(280)])
        rows.add_limits(connection, [rows.LimitsRow("cella", "ambient_temperature", START, None, -15.5)])
        connection.execute("INSERT INTO memos VALUES ('settings', 'cella', '{\"model\": \"ecp202\"}')")
        connection.execute("DELETE FROM samples WHERE start < ?", (START,))
    return path


def salvaged(folder, data):
    (folder / "damaged.db").write_bytes(data)
    (new := folder / "new.db").unlink(missing_ok=True)
    warning = salvage(folder / "damaged.db", new, NOW, "kept")
    assert not damage.is_damaged(new)
    assert (folder / "damaged.db").read_bytes() == data
    return new, warning


def test_whichever_page_is_lost_no_other_is_and_each_lost_record_is_named(sound, tmp_path):
    data = sound.read_bytes()
    whole = records_of(sound)
    for number in range(2, len(data) // PAGE + 1):
        rubbish = random.Random(number).randbytes(PAGE) if number % 2 else bytes(PAGE)
        new, warning = salvaged(tmp_path, overwrite(data, number, rubbish))
        found = records_of(new)
        spans = losses(new)
        assert all(found[table] <= whole[table] for table in whole), number
        lost = {table: whole[table] - found[table] for table in whole}
        assert sum(map(len, lost.values())) < 250, number
        assert not lost["series"], number
        times = [row[0] for row in lost["samples"]] + [row[1] for row in lost["notes"] | lost["phases"]]
        for time in times + [START] * len(lost["limits"]):
            assert any(start <= time <= stop for start, stop in spans), number
        assert (warning["id"] == "records_repaired") == (not spans), number


def test_a_lost_page_of_readings_is_named_to_the_hour(sound, tmp_path):
    whole = records_of(sound)
    new, warning = salvaged(tmp_path, zero_a_page_of_readings(shutil.copy(sound, tmp_path / "pego.db")))
    lost = sorted(row[0] for row in whole["samples"] - records_of(new)["samples"])
    ((start, stop),) = losses(new)
    assert 0 <= lost[0] - start <= 300
    assert 300 <= stop - lost[-1] <= 600
    assert warning == {"id": "records_lost_between", "args": {"start": start, "stop": stop}}
    assert query(new, "SELECT kind, name FROM memos ORDER BY rowid") == [("settings", "cella"), ("damage", "kept")]


def test_stored_state_that_cannot_be_read_is_carried_over_for_the_gateway_to_set_aside(sound, tmp_path):
    new, _ = salvaged(tmp_path, sound.read_bytes().replace(b'{"model"', b'z"model"'))
    assert query(new, "SELECT name FROM memos WHERE kind = 'settings'") == [("cella",)]


def test_doctor_names_damage_that_sqlite_does_not_notice_and_later_a_loss(sound, tmp_path):
    assert findings(sound) == findings(tmp_path / "none.db") == []
    (path := tmp_path / "pego.db").write_bytes(sound.read_bytes().replace(b'{"note"', b'z"note"'))
    assert [text["id"] for text in findings(path)] == ["records_not_repaired"]
    assert damage.take_report(path)
    new, warning = salvaged(tmp_path, zero_a_page_of_readings(path))
    assert findings(new) == [warning]


def test_without_its_first_page_the_readings_and_alarms_are_still_found(sound, tmp_path):
    new, warning = salvaged(tmp_path, overwrite(sound.read_bytes(), 1))
    found = records_of(new)
    whole = records_of(sound)
    assert all(found[table] >= whole[table] for table in ("samples", "notes", "series"))
    assert warning["id"] == "records_lost_before"


def test_readings_whose_room_is_unknown_are_not_given_to_the_next_room(sound, tmp_path):
    data = sound.read_bytes()
    for (root,) in query(sound, "SELECT rootpage FROM sqlite_master WHERE tbl_name = 'series'"):
        data = overwrite(data, root)
    new, _ = salvaged(tmp_path, data)
    assert query(new, "SELECT * FROM samples") == []
    assert losses(new) == [(0, NOW)]


@pytest.mark.parametrize("size", [0, 10, PAGE, 9 * PAGE + 7, 40 * PAGE])
def test_a_file_that_was_cut_off(sound, tmp_path, size):
    new, _ = salvaged(tmp_path, sound.read_bytes()[:size])
    found = records_of(new)
    whole = records_of(sound)
    assert all(found[table] <= whole[table] for table in whole)
    assert losses(new)


def test_bytes_that_are_changed_anywhere_never_stop_the_salvage(sound, tmp_path):
    for seed in range(15):
        chance = random.Random(seed)
        data = bytearray(sound.read_bytes())
        for _ in range(60):
            place = chance.randrange(0, len(data), PAGE) + chance.randrange(chance.choice([20, PAGE]))
            data[place] ^= 1 << chance.randrange(8)
        salvaged(tmp_path, bytes(data))


@pytest.mark.parametrize("old", ["b197722/database-2.db", "0428ff1/database-3.db"])
def test_a_file_of_an_earlier_format_is_carried_over_whole(old, tmp_path, request):
    data = (request.config.rootpath / "tests/formats" / old).read_bytes()
    (migrated := tmp_path / "migrated.db").write_bytes(data)
    database.open_for_writing(migrated).close()
    new, _ = salvaged(tmp_path, data)
    assert records_of(new) == records_of(migrated)
    assert records_of(new)["samples"]
    assert not losses(new)
    for state in ("SELECT * FROM queue", "SELECT kind, name FROM memos WHERE kind != 'damage' ORDER BY 1, 2"):
        assert query(new, state) == query(migrated, state)


def test_a_reader_gets_what_is_only_in_the_log_and_tells_the_gateway(sound, tmp_path):
    zero_a_page_of_readings(path := shutil.copy(sound, tmp_path / "pego.db"))
    with contextlib.closing(database.open_for_writing(path)) as gateway:
        with gateway:
            rows.add_notes(gateway, [Note(NOW, "dairy", "raised", "committed")])
        gateway.execute("PRAGMA cache_size = 1")
        rows.add_notes(gateway, [Note(NOW, "dairy", "raised", "uncommitted", note="x" * 3000)] * 50)
        with readable_copy(path) as copy:
            assert query(copy, "SELECT key FROM notes WHERE device = 'dairy'") == [("committed",)]
            assert losses(copy)
    assert damage.take_report(path)
    assert not damage.take_report(path)
    assert not copy.exists()
    assert copy_database(path, tmp_path / "copy.db")["id"] == "records_lost_between"
    assert copy_database(tmp_path / "copy.db", tmp_path / "second.db") is None


def test_a_file_that_sqlite_cannot_open_on_a_read_only_card_is_copied_without_a_warning(sound, tmp_path, monkeypatch):
    monkeypatch.setattr(database, "open_for_reading", lambda _: sqlite3.connect(tmp_path / "no/such/folder"))
    assert copy_database(sound, copy := tmp_path / "copy.db") is None
    assert records_of(copy) == records_of(sound)
    assert query(copy, "SELECT kind FROM memos") == [("settings",)]


@pytest.mark.parametrize("renames_done", range(5))
def test_a_power_cut_at_any_step_of_a_repair_loses_nothing(sound, tmp_path, monkeypatch, renames_done):
    damaged = zero_a_page_of_readings(path := shutil.copy(sound, tmp_path / "pego.db"))
    (tmp_path / "pego.db-wal").touch()
    (tmp_path / "pego.db-shm").touch()

    renames_left = [*range(renames_done)]
    real = damage.os.rename

    def repair():
        salvaged = salvage_database(path)
        damage.take_draft(path, salvaged.kept_as)
        damage.finish_repair(path)

    def rename(old, new):
        renames_left.pop()
        real(old, new)

    with monkeypatch.context() as patch, pytest.raises(IndexError):
        patch.setattr(damage.os, "rename", rename)
        repair()
    damage.finish_repair(path)
    if damage.is_damaged(path):
        repair()
    assert len(records_of(sound)["samples"] - records_of(path)["samples"]) < 250
    assert len(losses(path)) == 1
    assert [each.read_bytes() for each in tmp_path.glob("pego.db.*") if each.name[-1].isdigit()] == [damaged]
