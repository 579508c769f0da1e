"""A restore that is cut at any point leaves the old site or the new one, never a mixture."""

import asyncio
import os
import subprocess
import sys
import time
from unittest import mock

import pytest

from gateway.config.loading import load_site
from gateway.errors import Failure
from gateway.records.backup import journal
from gateway.records.backup.writing import write_backup
from gateway.service import restore
from gateway.service.restore import undo_cut_restore
from tests.rig.backups import CONFIG, files_in, make_site

# The script cuts a restore before each call that changes the disk, and then its undo, each time in a copy of the site.
CUT = """
import errno, itertools, os, pathlib, shutil, sys
from gateway.records.backup.restoring import plan_restore
from gateway.service.restore import undo_before_loading
from gateway.system import files

archive, old, kind = map(pathlib.Path, sys.argv[1:])
os.fsync = lambda descriptor: None

def mount(config, rename=os.rename, link=os.link):
    def refusing(call, number):
        def refuse(*paths):
            if config in paths:
                raise OSError(number, os.strerror(number))
            call(*paths)
        return refuse

    def overwrite(path, content, whole=files._overwrite):
        path.write_bytes(content[:20])
        whole(path, content)

    os.rename, os.link, files._overwrite = refusing(rename, errno.EBUSY), refusing(link, errno.EXDEV), overwrite

def die_before(number, count=itertools.count()):
    def dying(call):
        return lambda *args, **more: os._exit(9) if next(count) == number else call(*args, **more)
    os.rename, os.link, os.unlink = map(dying, (os.rename, os.link, os.unlink))
    files._overwrite.__defaults__ = tuple(map(dying, files._overwrite.__defaults__ or ()))

def in_child(config, work):
    if not os.fork():
        if kind.name == "mounted":
            mount(config)
        work()
        os._exit(0)
    status = os.waitstatus_to_exitcode(os.wait()[1])
    assert status in (0, 9) and config.exists()
    return status

def restore():
    with plan_restore(archive, config) as plan:
        die_before(number)
        plan.apply()
        os._exit(0)

for number in itertools.count():
    config = shutil.copytree(old, old.with_name(str(number))) / "config.yaml"
    status = in_child(config, restore)
    # Each start gets one call further than the one before, until one undoes all.
    next(calls for calls in itertools.count(1)
         if not in_child(config, lambda: (die_before(calls), undo_before_loading(config))))
    print(status, flush=True)
    if not status:
        break
"""


def visible_files(folder):
    return {name: data for name, data in files_in(folder).items() if data and "/." not in f"/{name}"}


@pytest.mark.parametrize("kind", ["plain", "mounted"])
def test_a_cut_at_any_step_leaves_a_config_and_is_undone_even_if_the_undo_is_cut_too(tmp_path, kind):
    write_backup(make_site(tmp_path / "backed up", CONFIG.replace("Cella", "Other")), archive := tmp_path / "site.zip")
    make_site(old := tmp_path / "old")
    (old / "data/users.json").unlink()
    (old / "own/every type.YML").rename(old / "own/only here.yaml")
    command = [sys.executable, "-c", CUT, archive, old, kind]
    statuses = subprocess.check_output(command, text=True).split()
    folders = [tmp_path / str(number) for number in range(len(statuses))]
    assert statuses.count("9") >= 10
    assert statuses[-1] == "0"
    for folder, status in zip(folders, statuses, strict=True):
        assert not journal.path_beside(folder / "config.yaml").exists()
        if status == "9":
            in_use = {name: data for name, data in visible_files(folder).items() if journal.SET_ASIDE not in name}
            assert in_use == visible_files(old)
        else:
            assert "Other" in (folder / "config.yaml").read_text()


def test_a_journal_of_an_earlier_release_is_undone(tmp_path):
    (kept := tmp_path / "kept").write_text("old")
    config = tmp_path / "config.yaml"
    journal.path_beside(config).write_text(f'[["{config}", "{kept}", "{tmp_path}/draft"]]')
    journal.path_beside(config).chmod(0o644)
    undo_cut_restore(config)
    assert config.read_text() == "old"


def test_a_journal_beside_the_database_is_undone_before_the_site_is_loaded(tmp_path):
    site = make_site(tmp_path)
    profile = tmp_path / "own/half restored.yaml"
    with journal.recording(journal.path_beside(site.database), [journal.Step(profile, None, tmp_path / "draft")]):
        profile.write_text("not a profile")
    with mock.patch.object(os, "access", lambda path, mode: path != tmp_path):  # Root may write in any folder.
        restore.undo_before_loading(site.document.path)
    assert load_site(site.document.path).revision == site.revision


def test_a_journal_that_others_can_write_is_not_followed(tmp_path, caplog):
    (file := tmp_path / "config.yaml").write_text("stays")
    path = journal.path_beside(file)
    with journal.recording(path, [journal.Step(file, None, tmp_path / "draft")]):
        path.chmod(0o664)
    undo_cut_restore(file)
    assert file.exists()
    assert "cannot be undone" in caplog.text


@pytest.mark.parametrize("had_file", [True, False])
@pytest.mark.parametrize("is_taken", [True, False])
def test_a_file_that_was_written_after_the_cut_is_never_deleted(tmp_path, had_file, is_taken):
    file = tmp_path / "pego.db"
    step = journal.Step(file, tmp_path / "kept" if had_file else None, tmp_path / "draft")
    with journal.recording(journal.path_beside(file), [step]):
        if had_file:
            step.kept.write_text("old")
        if not is_taken:
            step.draft.write_text("restored")
    file.write_text("later")
    (tmp_path / "pego.db-wal").write_text("its log")
    undo_cut_restore(file)
    by_content = {path.read_text(): path for path in tmp_path.iterdir()}
    assert by_content["its log"].name == f"{by_content['later'].name}-wal"
    assert by_content.get("old") == (file if had_file else None)
    assert (by_content["later"] == file) == (not had_file and not is_taken)


def test_no_step_is_undone_by_a_user_who_cannot_delete_the_journal(tmp_path, caplog):
    (file := tmp_path / "pego.db").write_text("a month of records")
    with journal.recording(journal.path_beside(file), [journal.Step(file, None, tmp_path / "draft")]):
        pass
    with mock.patch.object(os, "access", lambda path, mode: path != tmp_path):  # Root may write in any folder.
        undo_cut_restore(file)
    assert file.exists()
    assert "cannot delete it" in caplog.text


def test_a_failed_swap_waits_for_a_slow_undo(tmp_path, monkeypatch):
    site = make_site(tmp_path)
    undone = []
    monkeypatch.setattr(restore, "_DISK_TIMEOUT", 0.01)
    monkeypatch.setattr(restore, "undo_cut_restore", lambda file: (time.sleep(0.1), undone.append(file)))
    monkeypatch.setattr(restore.Worker, "run", mock.AsyncMock(side_effect=Failure("the card fails")))

    async def swap():
        with pytest.raises(Failure):
            await restore.UploadRestore(site, tmp_path / "upload.zip").swap(dict)
        assert site.database in undone

    asyncio.run(swap())
