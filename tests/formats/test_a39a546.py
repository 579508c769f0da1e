"""Files that commit a39a546 wrote must open whole in every later release.

`facts.json` says what that release held when it stopped, and has the passwords, the cookies and an alarm's token.
"""

import contextlib
import json
import shutil
import sqlite3
from pathlib import Path

import pytest
import yaml

from gateway.alarms.delivery.message import identity_of
from gateway.alarms.problems.stored import PROBLEMS, load_problem, store_problem
from gateway.alarms.problems.wording import headline
from gateway.config.loading import load_site
from gateway.profiles.backups import load_backup
from gateway.records.backup.restoring import plan_restore
from gateway.records.store import database
from gateway.records.store.state_table import read_state
from gateway.translation.translator import Translator
from gateway.users.accounts import Users
from gateway.users.passwords import is_password
from gateway.users.sessions import Sessions, digest
from gateway.users.setup_code import SetupCode
from gateway.yamlfile.document import YamlDocument
from tests.rig.state import declared_kinds
from tests.rig.virtual_site import Phone, VirtualSite

FILES = Path("tests/formats/a39a546")
FACTS = json.loads((FILES / "facts.json").read_text())
STORED = FACTS["database"]


def row_counts(path):
    with contextlib.closing(sqlite3.connect(path)) as connection:
        return {table: connection.execute(f"SELECT count(*) FROM {table}").fetchone()[0] for table in STORED["rows"]}


@pytest.fixture
def upgraded(tmp_path):
    """The same shop ten seconds later, with this release and its controllers as they were left."""
    config = yaml.safe_load((FILES / "config-1.yaml").read_text())
    (tmp_path / "state").mkdir()
    shutil.copy(FILES / "database-4.db", tmp_path / "state" / "pego.db")
    with VirtualSite(tmp_path, 5, time_zone=FACTS["time_zone"], notify=config["notify"], history=True) as site:
        site.wall_offset = FACTS["stopped"] + 10 - site.now
        site.devices = config["buses"][0]["devices"]
        for recipient in FACTS["recipients"].values():
            phone = Phone("")
            phone.addresses = [{"identity": identity_of(recipient["url"])}]
            site.phones[recipient["url"]] = phone
        for device in site.devices:
            site[device["address"]].set("setpoint", STORED["setpoints"][device["name"].lower()])
        site[2].set("ambient_temperature", 12)
        yield site


def test_the_config():
    config = load_site(FILES / "config-1.yaml").config
    assert [device.slug for device in config.devices] == ["freezer", "dairy", "meat", "fish", "cellar"]
    assert [target.name for target in config.notify.urls] == ["Owner", "Technician"]
    assert config.reports[0].every == "day"


def test_the_database_keeps_every_row(tmp_path):
    path = Path(shutil.copy(FILES / "database-4.db", tmp_path))
    database.open_for_writing(path).close()
    assert row_counts(path) == STORED["rows"]


@pytest.mark.parametrize("file", ["a39a546/database-4.db", "0428ff1/database-3.db"])
def test_every_row_of_stored_state_fits_the_model_of_its_kind(tmp_path, file):
    path = Path(shutil.copy(FILES.parent / file, tmp_path))
    with contextlib.closing(database.open_for_writing(path)) as connection:
        counts = dict(connection.execute("SELECT kind, count(*) FROM memos GROUP BY kind"))
        assert counts
        for name, count in counts.items():
            rows = read_state(connection, declared_kinds()[name])
            assert rows.invalid == []
            assert len(rows.values) == count


def test_a_released_problem_is_stored_again_as_it_was_so_an_upgrade_need_not_rewrite_it():
    with contextlib.closing(sqlite3.connect(f"file:{FILES / 'database-4.db'}?immutable=1", uri=True)) as connection:
        rows = list(read_state(connection, PROBLEMS).values.values())
    assert rows
    assert [store_problem(load_problem(row)) for row in rows] == rows


def test_the_kept_databases_hold_every_released_kind_of_state():
    kinds = set()
    for file in ("a39a546/database-4.db", "0428ff1/database-3.db"):
        with contextlib.closing(sqlite3.connect(f"file:{FILES.parent / file}?immutable=1", uri=True)) as connection:
            kinds |= {kind for (kind,) in connection.execute("SELECT kind FROM memos")}
    assert declared_kinds().keys() - kinds == {
        "timers",
        "unsent records",
        "set aside",
        "approved settings",
        "peaks",
        "routing",
        "unconfirmed recipients",
    }


def test_problems_acknowledgements_and_pauses_are_as_they_were(upgraded):
    gateway = upgraded.start().gateway
    translator = Translator("en", gateway.site.catalog.vocabulary)
    found = {problem.id: problem for problem in gateway.problems}
    assert found.keys() >= STORED["problems"].keys()
    for name, expected in STORED["problems"].items():
        problem = found[name]
        assert translator.say(headline(problem)) == expected["headline"]
        assert problem.since == expected["since"]
        assert problem.event_id == expected["event_id"]
        assert (problem.acknowledged and problem.acknowledged.note) == (expected["acknowledged"] or {}).get("note")
    assert json.loads(upgraded.run(5).payloads("meat/_guard")[-1])["pause"]["note"] == "Cleaning"
    assert "state_set_aside" not in upgraded.payloads("bridge/problems")[-1]


def test_a_held_limit_is_still_held_and_a_waiting_event_is_published(upgraded):
    upgraded.start().run(10)
    limits = json.loads(upgraded.payloads("dairy/_guard")[-1])["limits"]["ambient_temperature"]
    assert limits["above"] == STORED["gateway_limits"]["dairy/ambient_temperature"]["high"]
    assert json.loads(upgraded.payloads("freezer/event")[0])["id"] == STORED["queued_events"][0]["id"]


def test_nobody_is_told_again_of_an_alarm_that_they_know(upgraded):
    upgraded[1].set("eeprom_fault", True)
    upgraded.start().run(10)
    technician = upgraded.phones[FACTS["recipients"]["Technician"]["url"]]
    assert not [body for body in technician.bodies if "E2" in body]
    upgraded[1].set("eeprom_fault", False)
    upgraded.until(lambda: any("E2" in body for body in technician.bodies), within=600)


def test_a_token_in_a_message_from_before_the_upgrade_still_acknowledges(upgraded):
    upgraded[2].words[1282] = 1 << 3
    gateway = upgraded.start().run(2).gateway
    gateway.router.buttons.acknowledge(FACTS["token"]["value"])
    owners = [each.id for each in gateway.problems.active if each.acknowledged and each.acknowledged.by == "Owner"]
    assert owners == FACTS["token"]["problems"]


def test_users_keep_their_passwords_and_browsers_their_logins(tmp_path):
    shutil.copy(FILES / "users-1.json", tmp_path / "users.json")
    shutil.copy(FILES / "sessions-1.json", tmp_path / "sessions.json")
    users = Users(tmp_path)
    for expected in FACTS["users"]:
        user = users.find(expected["name"])
        assert (user.role, user.language) == (expected["role"], expected["language"])
        assert is_password(expected["password"], user.password_hash)
    sessions = Sessions(tmp_path, lambda: FACTS["stopped"])
    for login in FACTS["logins"]:
        session = sessions.find(login["cookie"])
        assert session.name == login["name"]
        assert (session.proof == digest(users.find(session.name).password_hash)) is not login["is_logged_out"]


def test_the_one_time_code():
    assert SetupCode(FILES).matches(FACTS["setup_code"])


def test_the_site_backup_restores_whole(tmp_path):
    with plan_restore(FILES / "site-backup-1.zip", tmp_path / "config.yaml") as plan:
        plan.apply()
    site = load_site(tmp_path / "config.yaml")
    assert site.config.site == "Corner shop"
    assert site.database.is_relative_to(tmp_path)
    assert row_counts(site.database)["samples"] == STORED["rows"]["samples"]
    assert [user.name for user in Users(site.database.parent).all()] == [user["name"] for user in FACTS["users"]]
    for room, setpoint in STORED["setpoints"].items():
        backup = load_backup(YamlDocument(plan.parameters_folder / f"{room}.yaml"))
        assert float(backup.parameters["setpoint"]) == setpoint


def test_the_setpoint_that_was_held_counts_as_approved_and_not_the_one_in_the_controller(upgraded):
    gateway = upgraded.start().run(10).gateway
    upgraded[2].set("ambient_temperature", 1)
    upgraded.run(10)
    limits = json.loads(upgraded.payloads("dairy/_guard")[-1])["limits"]["ambient_temperature"]
    assert (limits["below"], limits["above"]) == (-8, 2)
    unsafe = [problem.device for problem in gateway.problems.active if problem.condition.key == "unsafe_settings"]
    assert unsafe == ["dairy"]
