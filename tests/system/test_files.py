import os
import stat

import pytest

from gateway.system.files import Draft
from gateway.users.accounts import User, Users


def test_the_users_file_and_then_its_folder_are_put_on_the_disk(tmp_path, monkeypatch):
    synced = []

    def record(descriptor):
        synced.append((stat.S_ISDIR(os.fstat(descriptor).st_mode), (tmp_path / "users.json").exists()))

    monkeypatch.setattr(os, "fsync", record)
    Users(tmp_path).add(User("Anna", "viewer", "hash"))
    assert synced == [(False, False), (True, True)]
    assert stat.S_IMODE((tmp_path / "users.json").stat().st_mode) == 0o600


def test_a_draft_that_fails_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    target = tmp_path / "config.yaml"
    target.write_text("old")

    def disk_full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match="No space"), Draft(target) as draft:
        draft.file.write(b"new")
        draft.commit()
    assert list(tmp_path.iterdir()) == [target]
    assert target.read_text() == "old"
