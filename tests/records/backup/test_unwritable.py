"""A restore onto files that are mounted, read-only or failing."""

import errno
import os
from types import SimpleNamespace

import pytest

from gateway.errors import Failure
from gateway.records.backup.restoring import plan_restore
from gateway.records.backup.writing import write_backup
from tests.rig.backups import CONFIG, files_in, make_site

LONGER = CONFIG + "# This config is longer than the backup's.\n"


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("backed up")
    write_backup(make_site(folder), folder / "site.zip")
    return folder / "site.zip"


@pytest.fixture
def config(tmp_path):
    return make_site(tmp_path, LONGER).document.path


def refuse(monkeypatch, name, path, number):
    real = getattr(os, name)

    def call(*paths, **options):
        if path in paths:
            raise OSError(number, os.strerror(number))
        real(*paths, **options)

    monkeypatch.setattr(os, name, call)


def test_a_mounted_config_is_overwritten_and_the_old_one_is_kept(archive, config, monkeypatch):
    refuse(monkeypatch, "rename", config, errno.EBUSY)
    refuse(monkeypatch, "link", config, errno.EXDEV)
    with plan_restore(archive, config) as plan:
        kept = plan.apply()
    assert config.read_text() == CONFIG
    assert kept[-1].read_text() == LONGER
    assert not list(config.parent.glob(".*"))


@pytest.mark.parametrize("name", ["config.yaml", "."])
@pytest.mark.parametrize(("flags", "cause"), [(0, "read-only for this user"), (os.ST_RDONLY, "mounted read-only")])
def test_what_is_read_only_is_named_before_anything_changes(archive, config, monkeypatch, name, flags, cause):
    locked = config.parent / name
    before = files_in(config.parent)
    monkeypatch.setattr(os, "access", lambda path, mode: path != locked)  # Root may write any file.
    monkeypatch.setattr(os, "statvfs", lambda path: SimpleNamespace(f_flag=flags if path == locked else 0))
    with pytest.raises(Failure, match=f"^{locked} is {cause}"), plan_restore(archive, config):
        pass
    assert files_in(config.parent) == before


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EDQUOT, errno.EIO, errno.EBUSY, errno.EROFS, errno.EPERM])
def test_only_a_full_disk_gets_advice_about_space(archive, config, monkeypatch, number):
    before = files_in(config.parent)
    refuse(monkeypatch, "rename", config, number)
    with pytest.raises(Failure, match="Nothing was changed") as failure, plan_restore(archive, config) as plan:
        plan.apply()
    assert ("free some space" in str(failure.value)) == (number in (errno.ENOSPC, errno.EDQUOT))
    assert files_in(config.parent) == before


def test_a_failure_that_cannot_be_undone_does_not_say_that_nothing_was_changed(archive, config, monkeypatch):
    refuse(monkeypatch, "rename", config, errno.EIO)
    refuse(monkeypatch, "unlink", config.parent / "data/pego.db", errno.EIO)
    with pytest.raises(Failure, match="not all the old files"), plan_restore(archive, config) as plan:
        plan.apply()
    assert list(config.parent.glob("data/pego.db.before-restore-*"))
