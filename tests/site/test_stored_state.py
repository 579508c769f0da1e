"""A row of stored state that does not fit its model must never keep the rooms from being guarded."""

import contextlib
import json
import sqlite3

import pytest

from gateway.records.report.alarms import alarms_in
from gateway.records.store.records import Records
from gateway.records.store.salvage import salvage
from tests.rig.damage import overwrite
from tests.rig.state import declared_kinds


def run_sql(site, statement, *values):
    with contextlib.closing(sqlite3.connect(site.folder / "state" / "pego.db")) as connection, connection:
        return connection.execute(statement, values).fetchall()


def active(site):
    return {problem.condition.key for problem in site.gateway.problems.active}


def test_a_misspelt_field_sets_one_row_aside_and_the_rooms_are_guarded(new_site, caplog):
    site = new_site(2)
    phone = site.phone(level="warning")
    site.start().run(5)
    site[1].set("door_open_alarm", True)
    site[2].set("high_temperature_alarm", True)
    site.run(30).publish("bridge/acknowledge/set", '{"device": "room_02", "by": "Anna"}').run(5).stop()
    misspell = "UPDATE memos SET value = replace(value, 'unanswered_since', 'unanswered_sincd') WHERE name = ?"
    run_sql(site, misspell, "room_01/door_open_alarm")
    phone.messages.clear()

    site.start().run(200)
    assert active(site) == {"door_open_alarm", "high_temperature_alarm", "state_set_aside"}
    assert [problem.acknowledged.by for problem in site.gateway.problems.active if problem.acknowledged] == ["Anna"]
    assert "unanswered_sincd" in caplog.text
    assert any("set aside" in body for body in phone.bodies)
    ((kept,),) = run_sql(site, "SELECT value FROM memos WHERE kind = 'set aside'")
    assert "unanswered_sincd" in json.loads(kept)["text"]


def test_the_warning_outlasts_a_restart_and_ends_with_its_acknowledgement(new_site):
    site = new_site().start().run(5)
    site.stop()
    run_sql(site, "INSERT INTO memos VALUES ('pauses', 'room_01', '{')")
    site.start().run(5).stop()
    assert active(site.start().run(5)) == {"state_set_aside"}
    site.publish("bridge/acknowledge/set", '{"key": "state_set_aside"}').run(5).stop()
    assert active(site.start().run(5)) == set()


def test_a_repair_that_loses_stored_state_says_so_and_its_acknowledgement_is_no_all_clear(new_site):
    site = new_site()
    phone = site.phone(level="warning")
    site.start().run(30).stop()
    ((page,),) = run_sql(site, "SELECT rootpage FROM sqlite_master WHERE name = 'memos'")
    path = site.folder / "state" / "pego.db"
    damaged = path.rename(site.folder / "damaged.db")
    damaged.write_bytes(overwrite(damaged.read_bytes(), page))
    salvage(damaged, path, 0, "kept")
    assert active(site.start().run(60)) == {"records_damaged", "state_set_aside"}
    site.publish("bridge/acknowledge/set", "{}").run(60)
    assert active(site) == set()
    assert set(phone.titles) == {"Warning at Shop: gateway"}


@pytest.mark.parametrize(
    "text",
    ["", "null", "[]", "{}", "[[]]", "true", "1e999", '{"id": 1}', "[" * 5000, "9" * 5000, b"\xff\0"],
    ids=lambda text: repr(text[:9]),
)
def test_whatever_every_kind_holds_an_alarm_reaches_the_phone(new_site, text):
    site = new_site(history=True)
    site.devices[0]["limits"] = {"delay": "1m"}
    phone = site.phone()
    site.start().run(5)[1].set("door_open_alarm", True)
    site.run(30).stop()
    run_sql(site, "UPDATE memos SET value = ?", text)
    for kind in declared_kinds():
        run_sql(site, "INSERT INTO memos VALUES (?, 'another', ?)", kind, text)

    site.start()[1].set("ambient_temperature", 5)
    site.until(lambda: any("Too warm for too long" in body for body in phone.bodies), within=300)
    assert "state_set_aside" in active(site)


def test_half_a_character_in_a_note_is_set_aside(new_site):
    site = new_site().start().run(5)
    site[1].set("door_open_alarm", True)
    site.run(10).publish("bridge/acknowledge/set", '{"device": "room_01", "by": "Anna", "note": "👍"}').run(5).stop()
    assert active(site.start().run(5)) == {"door_open_alarm"}
    site.stop()
    run_sql(site, "UPDATE memos SET value = replace(value, 'ud83d', 'ue83d')")
    assert active(site.start().run(10)) == {"door_open_alarm", "state_set_aside"}


def test_a_number_that_is_too_large_to_calculate_with_is_set_aside(new_site):
    site = new_site().start().run(30)
    site.stop()
    run_sql(site, """UPDATE memos SET value = replace(value, '"high": -13.0', ?)""", f'"high": {10**400}')
    assert active(site.start().run(30)) == {"state_set_aside"}


@pytest.mark.parametrize(
    "change",
    [
        "name = 'room_01/door_open_alarl'",
        """value = replace(value, '"key": "door_open_alarm', '"key": "door_open_alarl')""",
        "value = replace(value, 'room_01', 'room_00')",
    ],
)
def test_a_problem_under_another_name_than_its_own_is_set_aside(new_site, change):
    site = new_site()
    phone = site.phone()
    site.start().run(5)[1].set("door_open_alarm", True)
    site.run(30).stop()
    run_sql(site, f"UPDATE memos SET {change} WHERE name = 'room_01/door_open_alarm'")

    assert active(site.start().run(30)) == {"door_open_alarm", "state_set_aside"}
    assert not [body for body in phone.bodies if "no longer watched" in body]
    stored = run_sql(site, "SELECT name FROM memos WHERE kind = 'problems' AND name LIKE 'room%'")
    assert stored == [("room_01/door_open_alarm",)]


@pytest.mark.parametrize("ends_after", [10, 100])
def test_an_alarm_that_was_set_aside_is_not_called_over_because_another_of_its_matter_is(new_site, ends_after):
    site = new_site()
    site.devices[0]["limits"] = {"delay": "1m"}
    phone = site.phone()
    site[1].set("high_alarm_limit", 20)
    site.start().run(5)
    site[1].set("ambient_temperature", 5)
    site[1].set("high_temperature_alarm", True)
    site.run(ends_after)[1].set("high_temperature_alarm", False)
    assert active(site.run(100)) == {"warm_too_long"}
    site.stop()
    run_sql(site, "UPDATE memos SET value = '{' WHERE name = 'room_01/warm_too_long'")
    phone.messages.clear()

    site[1].powered = False
    site.start().run(60)
    assert not [body for body in phone.bodies if "is over" in body]
    site[1].powered = True
    site.until(lambda: any("Too warm for too long" in body for body in phone.bodies), within=120)
    site[1].set("ambient_temperature", -18)
    site.until(lambda: any("is over" in body for body in phone.bodies), within=300)


def test_a_name_that_is_not_text_is_set_aside_once_and_the_rest_is_loaded(new_site):
    site = new_site().start().run(5)
    site.stop()
    run_sql(site, """INSERT INTO memos VALUES ('pauses', CAST(? AS TEXT), '["Anna", 0, null, 60]')""", b"\xf2oom_01")
    assert active(site.start().run(5)) == {"state_set_aside"}
    site.publish("bridge/acknowledge/set", '{"key": "state_set_aside"}').run(5).stop()
    assert active(site.start().run(5)) == set()


@pytest.mark.parametrize("still_holds", [False, True])
def test_an_alarm_that_was_set_aside_ends_in_the_records_and_does_not_swallow_the_next(new_site, still_holds):
    site = new_site(history=True).start().run(5)
    for key in ("door_open_alarm", "high_temperature_alarm", "low_temperature_alarm"):
        site[1].set(key, True)
        site.run(10)
    site[1].set("low_temperature_alarm", False)
    site.run(30).stop()
    run_sql(site, "UPDATE memos SET value = '{' WHERE name LIKE '%temperature_alarm'")

    site[1].set("high_temperature_alarm", still_holds)
    site.start().run(60)[1].set("high_temperature_alarm", True)
    site.run(30)[1].set("high_temperature_alarm", False)
    site.run(30).stop()
    with contextlib.closing(Records(site.folder / "state" / "pego.db")) as records:
        recorded = [(alarm.first.key, alarm.reason) for alarm in alarms_in(records.notes("room_01"))]
    assert recorded == [
        ("door_open_alarm", ""),
        ("high_temperature_alarm", "removed"),
        ("low_temperature_alarm", "cleared"),
        ("high_temperature_alarm", "cleared"),
    ]
