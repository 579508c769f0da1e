import contextlib
import json
import os
import shutil
import sqlite3
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from gateway.config.credentials import load_credentials
from gateway.config.loading import load_site
from gateway.errors import Failure
from gateway.profiles.backups import load_backup
from gateway.records.backup.restoring import plan_restore
from gateway.records.backup.writing import write_backup
from gateway.records.store import database
from gateway.translation.translator import english
from gateway.users.accounts import Users
from gateway.yamlfile.document import YamlDocument
from tests.rig.backups import CONFIG, files_in, make_site, parts_of, repack
from tests.rig.damage import zero_a_page_of_readings

SERVICE = 4321
AS_ROOT = [] if os.geteuid() == 0 else ["sudo", "--non-interactive"]
RESTORE_WITH_SUDO = f"""
import json, os, pathlib, sys, tempfile
from gateway.records.backup import destinations, restoring
from gateway.config import loading

with tempfile.TemporaryDirectory() as folder:
    etc = loading.SERVICE_CONFIG_DIR = destinations.SERVICE_CONFIG_DIR = pathlib.Path(folder, "etc")
    state = loading.SERVICE_STATE_DIR = pathlib.Path(folder, "state")
    for path, owner in ((etc, 0), (state, {SERVICE})):
        path.mkdir()
        os.chown(path, owner, {SERVICE})
    with restoring.plan_restore(pathlib.Path(sys.argv[1]), etc / "config.yaml") as plan:
        plan.apply()
    found = ((path.name, path.stat()) for path in (*etc.rglob("*"), *state.iterdir()))
    print(json.dumps({{name: [each.st_uid, each.st_gid, each.st_mode & 0o777] for name, each in found}}))
"""


def readings(path):
    with contextlib.closing(sqlite3.connect(path)) as connection:
        return connection.execute("SELECT * FROM samples JOIN series ON id = series").fetchall()


def restore(archive, config, **options):
    with plan_restore(archive, config, **options) as plan:
        return plan.apply(), [english(notice) for notice in plan.notices]


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    site = make_site(folder := tmp_path_factory.mktemp("old"))
    write_backup(site, folder / "site.zip")
    return site


@pytest.fixture
def archive(old, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "home"))
    # The check starts a process for each upload, and has tests of its own.
    monkeypatch.setattr("gateway.records.backup.restoring.check_recipients", lambda *_: [])
    return shutil.copy(old.document.path.with_name("site.zip"), tmp_path / "site.zip")


def test_a_new_pi_gets_the_same_site_and_a_second_restore_keeps_what_it_replaces(old, archive, tmp_path):
    new = tmp_path / "new"
    assert restore(archive, new / "config.yaml") == ([], [])
    before = files_in(old.document.path.parent)
    after = files_in(new)
    different = {name for name in before | after if before.get(name) != after.get(name) and "pego.db" not in name}
    assert different == {"site.zip"}
    assert readings(new / "data/pego.db") == readings(old.database)
    assert {path.stat().st_mode & 0o777 for path in (archive, *new.rglob("*.*"))} == {0o600}

    (new / "urls.txt").write_text("changed since")
    (new / "own/other.yaml").write_text("not even a profile")
    (new / "data/pego.db").write_text("damaged")
    (new / "data/pego.db-wal").write_text("its log")
    (repair := new / "data/pego.db.damaged-1.replacement").write_text("a repair that a power cut has interrupted")
    kept, _ = restore(archive, new / "config.yaml")
    assert {path.read_text() for path in kept} >= {
        "changed since",
        "not even a profile",
        "damaged",
    }
    assert not repair.exists()
    assert files_in(new).items() >= after.items()
    assert load_site(new / "config.yaml")


def test_a_backup_of_format_1_opens_whole(tmp_path):
    assert restore(Path(__file__).with_name("site-1.zip"), tmp_path / "config.yaml") == ([], [])
    site = load_site(tmp_path / "config.yaml")
    assert site.config.site == "Macelleria Rossì"
    assert "every-type" in site.catalog
    assert load_credentials(site).password == "sesame"
    assert Users(tmp_path / "data").find("Anna").role == "installer"
    assert load_backup(YamlDocument(tmp_path / "data/parameters/dairy.yaml")).parameters["setpoint"] == "3.0"
    database.open_for_writing(site.database).close()
    assert len(readings(site.database)) == 51


def test_records_of_format_2_are_backed_up_and_restored_as_they_are(tmp_path):
    site = make_site(tmp_path / "old")
    shutil.copy("tests/formats/b197722/database-2.db", site.database)
    write_backup(site, tmp_path / "site.zip")
    restore(tmp_path / "site.zip", tmp_path / "new/config.yaml")
    assert readings(tmp_path / "new/data/pego.db") == readings(site.database) != []


def test_any_damaged_byte_is_refused_or_harmless(old, archive, tmp_path):
    whole = archive.read_bytes()
    parts = parts_of(archive)
    refused = 0
    places = [*range(0, len(whole), 499), *range(len(whole) - 450, len(whole), 7)]
    flipped = [whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :] for place in places]
    for data in [b"", b"buses: []", whole[:100], whole[:-30], *flipped]:
        archive.write_bytes(data)
        try:
            with plan_restore(archive, tmp_path / "new/config.yaml") as plan:
                contents = [each.read_bytes() if isinstance(each, Path) else each for each in plan.files.values()]
            assert sorted(contents) == sorted(data for name, data in parts.items() if name != "manifest.json")
        except Failure as failure:
            refused += 1
            assert "Nothing was changed" in str(failure)
        assert files_in(tmp_path).keys() == {"site.zip"}
    assert refused > len(flipped) / 2


def changed_database(archive, change):
    (path := archive.with_name("changed.db")).write_bytes(parts_of(archive)["records.db"])
    with contextlib.closing(sqlite3.connect(path)) as connection:
        connection.executescript(change)
    data = path.read_bytes() if change else zero_a_page_of_readings(path)
    path.unlink()
    return repack(archive, {"records.db": data})


TRIGGER = "CREATE TRIGGER t AFTER INSERT ON queue BEGIN DELETE FROM queue; END"
STRANGE_NAMES = ["../x.yaml", "/x.yaml", "profiles/../../x.yaml", "profiles/.x.yaml", "profiles/x.py", "setup-code"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda a: repack(a, {"new-kind": ""}, format=2), "newer release"),
        (lambda a: changed_database(a, "PRAGMA user_version = 99"), "newer release"),
        (lambda a: repack(a, {"config.yaml": f"format: 2\n{CONFIG}"}), "newer release"),
        (lambda a: repack(a, {"users.json": '{"format": 2}'}), "newer release"),
        (lambda a: changed_database(a, ""), "damaged, in records.db"),
        (lambda a: changed_database(a, TRIGGER), "damaged, in records.db"),
        (lambda a: repack(a, {"records.db": "rubbish" * 999}), "damaged, in records.db"),
        (lambda a: repack(a, {"config.yaml": None}), "damaged, in config.yaml"),
        (lambda a: repack(a, {"files/notify-urls.txt": None}), "damaged, in files/notify-urls.txt"),
        (lambda a: repack(a, {"users.json": " " * 2_000_000}), "damaged, in users.json"),
        (lambda a: repack(a, {}, made="yesterday"), "damaged, in manifest.json"),
        (lambda a: repack(a, {"profiles/x.yaml": "model: x"}), "profiles/x.yaml:1"),
        (lambda a: repack(a, {"config.yaml": CONFIG.replace("ecp202", "ecp9")}), "config.yaml:14: .*unknown model"),
        (lambda a: repack(a, {"config.yaml": CONFIG.replace("urls.txt", "data/pego.db")}), "two things"),
        *((lambda a, name=name: repack(a, {name: "x"}), "no part of a site") for name in STRANGE_NAMES),
        (lambda a: a.with_name("none.zip"), "cannot be read"),
    ],
)
def test_a_refusal_names_its_cause_and_changes_nothing(archive, tmp_path, change, cause):
    bad = change(archive)
    before = files_in(tmp_path)
    with pytest.raises(Failure, match=cause):
        restore(bad, tmp_path / "new/config.yaml")
    assert files_in(tmp_path) == before


@pytest.mark.parametrize("uploaded", [False, True])
@pytest.mark.parametrize("place", ["{outside}", "../outside", "link", ".ssh"])
def test_the_config_of_a_backup_cannot_send_a_file_elsewhere(archive, tmp_path, place, uploaded):
    outside = tmp_path / "outside"
    new = tmp_path / "new"
    for folder in (outside, new):
        folder.mkdir()
    (outside / "urls.txt").write_text("not the site's")
    (new / "link").symlink_to(outside)
    config = CONFIG
    for name in ("data", "own", "secrets/broker.txt", "urls.txt"):
        config = config.replace(f": {name}", f": {place.format(outside=outside)}/{name}")
    _, notices = restore(repack(archive, {"config.yaml": config}), new / "config.yaml", uploaded=uploaded)
    assert files_in(outside) == {"urls.txt": b"not the site's"}
    assert not (new / ".ssh").exists()
    assert len(notices) == 4
    site = load_site(new / "config.yaml")
    assert site.database == (tmp_path / "home/pego-gateway" if uploaded else new / "state") / "pego.db"
    assert readings(site.database)
    assert Users(site.database.parent).find("Anna")
    assert "every-type" in site.catalog
    assert load_credentials(site).password == "sesame"
    assert len(load_credentials(site).targets) == 1
    assert "# only root reads it" in (new / "config.yaml").read_text()


def test_a_file_beside_the_config_that_is_not_the_sites_is_left_alone(archive, tmp_path):
    (tmp_path / "urls.txt").write_text("my bookmarks")
    _, notices = restore(archive, tmp_path / "config.yaml")
    assert (tmp_path / "urls.txt").read_text() == "my bookmarks"
    assert notices == [f"notify.urls_file was {tmp_path}/urls.txt, and becomes {tmp_path}/notify-urls.txt"]


def test_the_state_folder_that_this_machine_uses_is_kept(archive, tmp_path):
    config = CONFIG.replace(": data", f": {tmp_path}/ssd")
    make_site(tmp_path / "new", config, days=2)
    assert restore(repack(archive, {"config.yaml": config}), tmp_path / "new/config.yaml")[1] == []
    assert [len(readings(path)) for path in sorted((tmp_path / "ssd").glob("pego.db*"))] == [864, 1728]


def test_an_upload_gets_no_more_than_the_page_may_set(archive, tmp_path):
    config = CONFIG.replace("model: ecp202", "access: service, allow: [r0, Ald, tPF]")
    config = config.replace("  password_file:", "  #")
    config = config.replace("history: true", f"history:\n  copy_to: {tmp_path}")
    upload = repack(archive, {"config.yaml": config, "files/broker-password": None})
    restore(upload, tmp_path / "config.yaml", uploaded=True)
    restored = load_site(tmp_path / "config.yaml").config
    assert (restored.devices[0].access, restored.history.copy_to, restored.mqtt.password) == ("configure", None, "")
    assert restored.devices[0].allow == ("r0", "Ald")
    for change in (
        {"files/notify-urls.txt": f"json://127.0.0.1:1/?template={tmp_path}/x"},
        {"config.yaml": CONFIG.replace("/dev/ttyUSB0", f"/dev/..{tmp_path}/x")},
    ):
        with pytest.raises(Failure, match="which the page may not do"):
            restore(repack(archive, change), tmp_path / "config.yaml", uploaded=True)


def test_with_sudo_the_service_can_use_all_but_the_password_that_systemd_hands_it(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "home"))
    site = make_site(tmp_path / "etc", CONFIG.replace("  password_file:", "  #").replace("state_dir:", "#"))
    (tmp_path / "etc/mqtt-password").write_text("from systemd")
    write_backup(site, archive := tmp_path / "site.zip")
    owners = subprocess.check_output([*AS_ROOT, sys.executable, "-Bc", RESTORE_WITH_SUDO, archive])
    assert json.loads(owners) == {
        "mqtt-password": [0, 0, 0o600],
        "own": [0, SERVICE, 0o770],
        **{name: [0, SERVICE, 0o660] for name in ("config.yaml", "urls.txt", "every type.YML")},
        **{name: [SERVICE, SERVICE, 0o600] for name in ("pego.db", "users.json")},
    }
    restore(archive, tmp_path / "new/config.yaml", uploaded=True)
    assert load_credentials(load_site(tmp_path / "new/config.yaml")).password == "from systemd"


def test_a_failure_at_any_step_puts_everything_back(archive, tmp_path, monkeypatch):
    make_site(tmp_path / "new", CONFIG + "# newer\n", days=2)
    before = files_in(tmp_path)
    real = os.rename
    for failing in range(6):
        calls = iter(range(99))

        def rename(old, new, calls=calls, failing=failing):
            if next(calls) == failing:
                raise OSError(5, "Input/output error")
            real(old, new)

        monkeypatch.setattr(os, "rename", rename)
        with pytest.raises(Failure, match="Input/output error"):
            restore(archive, tmp_path / "new/config.yaml")
        assert files_in(tmp_path) == before


def test_a_database_in_use_is_not_replaced(archive, tmp_path):
    site = make_site(tmp_path / "new", days=2)
    with (
        contextlib.closing(database.open_for_writing(site.database)),
        pytest.raises(Failure, match="A gateway is using"),
    ):
        restore(archive, site.document.path)
    assert len(readings(site.database)) == 1728


def test_a_backup_that_was_unpacked_and_packed_again_is_still_taken(archive, tmp_path):
    with zipfile.ZipFile(archive) as opened:
        opened.extractall(tmp_path / "unpacked")
    again = shutil.make_archive(tmp_path / "again", "zip", tmp_path / "unpacked")
    restore(Path(again), tmp_path / "new/config.yaml")
    assert (tmp_path / "new/config.yaml").read_text() == CONFIG


def test_a_backup_of_damaged_records_holds_what_can_be_read_and_says_so(tmp_path):
    site = make_site(tmp_path / "old", days=3)
    zero_a_page_of_readings(site.database)
    left_out = write_backup(site, tmp_path / "site.zip").left_out
    assert [text["id"] for text in left_out] == ["records_lost_between", "backup_no_parameters"]
    restore(tmp_path / "site.zip", tmp_path / "new/config.yaml")
    assert 2592 - 250 < len(readings(tmp_path / "new/data/pego.db")) < 2592


@pytest.mark.parametrize("name", ["data/pego.db", "urls.txt", "data/users.json"])
def test_a_backup_never_takes_the_place_of_a_file_of_the_site(old, name):
    with pytest.raises(Failure, match="one of the site's own files"):
        write_backup(old, old.document.path.parent / name)
