import errno
import os

import pytest

from gateway.config import editing
from gateway.config.editing import ChangedMeanwhile, ConfigDraft, ReadOnly, edit, previous_path
from gateway.config.loading import load_site
from gateway.errors import BadInput, Failure

CONFIG = """\
site: Café  # ours
mqtt: {host: old, username: u, password: s3cret}
buses:
  - port: socket://127.0.0.1:1
    devices:
      - {name: A, address: 1, poll: &slow {alarms: 5}}
      - {name: B, address: 2, poll: *slow}
"""


@pytest.fixture
def path(tmp_path):
    (path := tmp_path / "config.yaml").write_text(CONFIG)
    path.chmod(0o640)
    return path


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("cp1252", "\r\n"), ("utf-16", "\n")]
)
def test_a_save_keeps_the_previous_file_its_mode_and_its_line_endings(path, encoding, newline):
    path.write_text(CONFIG, encoding, newline=newline)
    before = path.read_bytes()
    draft = ConfigDraft.of(path)
    draft.data["mqtt"]["host"] = "new"
    assert draft.save() == load_site(path).revision
    assert path.read_bytes() == CONFIG.replace("old", "new").replace("\n", newline).encode()
    assert previous_path(path).read_bytes() == before
    assert [each.stat().st_mode & 0o777 for each in path.parent.iterdir()] == [0o640] * 2


def test_a_link_stays_a_link(path):
    (link := path.with_name("link.yaml")).symlink_to(path)
    draft = ConfigDraft.of(link)
    draft.data["site"] = "Bar"
    draft.save()
    assert link.is_symlink()
    assert load_site(path).config.site == "Bar"


def test_what_the_daemon_would_refuse_is_not_saved(path):
    draft = ConfigDraft.of(path)
    draft.data["buses"][0]["devices"][1]["address"] = 1
    with pytest.raises(BadInput, match="also has address 1"):
        draft.save()
    assert path.read_text() == CONFIG
    assert list(path.parent.iterdir()) == [path]


def test_an_edit_by_hand_is_not_overwritten(path):
    draft = ConfigDraft.of(path)
    path.write_text(by_hand := CONFIG + "history: true\n")
    draft.data["site"] = "Bar"
    with pytest.raises(ChangedMeanwhile):
        draft.save()
    with pytest.raises(ChangedMeanwhile):
        ConfigDraft.of(path, draft.site.revision)
    assert path.read_text() == by_hand
    assert list(path.parent.iterdir()) == [path]


def test_an_alias_can_change_but_not_the_anchor_that_others_share():
    assert "address: 2, poll: {alarms: 9}}" in edit(CONFIG, {("buses", 0, "devices", 1, "poll", "alarms"): 9})
    for change in ({("buses", 0, "devices", 0, "poll", "alarms"): 9}, {("buses", 0, "devices", 0): None}):
        with pytest.raises(Failure, match="YAML anchor"):
            edit(CONFIG, change)


def test_a_file_that_is_mounted_by_itself_is_saved_in_place(path, monkeypatch):
    def rename(old, new, real=os.rename):
        if new == path:
            raise OSError(errno.EBUSY, os.strerror(errno.EBUSY))
        real(old, new)

    monkeypatch.setattr(os, "rename", rename)
    draft = ConfigDraft.of(path)
    draft.data["mqtt"]["retain"] = False
    draft.save()
    assert ConfigDraft.of(path).site.config.mqtt.retain is False
    assert sorted(path.parent.iterdir()) == [path, previous_path(path)]
    assert previous_path(path).read_text() == CONFIG


def test_a_read_only_file_gives_the_lines_to_paste_without_its_secrets(path, monkeypatch):
    def refuse(*_):  # modes do not bind root
        raise OSError(30, os.strerror(30))

    monkeypatch.setattr(editing, "Draft", refuse)
    draft = ConfigDraft.of(path)
    draft.data["mqtt"]["retain"] = False
    draft.data["buses"][0]["devices"].append({"name": "C", "address": 3})
    with pytest.raises(ReadOnly) as refusal:
        draft.save()
    rows = CONFIG.splitlines()
    for first, replaced, lines in refusal.value.pastes:
        assert "s3cret" not in lines
        rows[first - 1 : first - 1 + replaced] = lines.replace(editing.HIDDEN, "s3cret").splitlines()
    assert "\n".join(rows) + "\n" == draft.check()[0]
    assert path.read_text() == CONFIG


@pytest.mark.parametrize(
    ("section", "keys", "complaint"),
    [
        ("mqtt", {"username": "u", "password_file": "missing.txt"}, r"mqtt\.password_file: .*missing\.txt"),
        ("mqtt", {"tls": {"ca_file": "missing.pem"}}, r"mqtt\.tls\.ca_file: cannot be loaded"),
        ("mqtt", {"tls": {"ca_file": "notes.txt"}}, r"mqtt\.tls\.ca_file: cannot be loaded"),
        ("mqtt", {"tls": {"cert_file": "notes.txt"}}, r"mqtt\.tls\.cert_file: cannot be loaded"),
        ("notify", {"urls_file": "missing.txt"}, r"notify\.urls_file: .*missing\.txt"),
        ("notify", {"urls_file": "notes.txt"}, r"notify\.urls_file: line 1 of .* is no URL"),
    ],
)
def test_a_config_whose_credentials_cannot_be_loaded_is_not_saved(path, section, keys, complaint):
    notes = path.with_name("notes.txt")
    notes.write_text("neither a certificate nor a URL\n")
    draft = ConfigDraft.of(path)
    draft.data[section] = keys
    with pytest.raises(BadInput, match=complaint):
        draft.save()
    assert path.read_text() == CONFIG
    assert set(path.parent.iterdir()) == {path, notes}


def test_a_config_whose_password_file_can_be_read_is_saved(path):
    password_file = path.with_name("password.txt")
    password_file.write_text("s3cret\n")
    draft = ConfigDraft.of(path)
    draft.data["mqtt"] = {"username": "u", "password_file": "password.txt"}
    draft.save()
    assert load_site(path).config.mqtt.password_file == password_file
