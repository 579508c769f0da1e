"""A backup with a notify URL that cannot be read."""

from unittest import mock

import pytest

from gateway.errors import BadInput, Failure
from gateway.records.backup import recipients
from gateway.records.backup.restoring import plan_restore
from gateway.records.backup.writing import write_backup
from gateway.translation.translator import english
from tests.rig.backups import files_in, make_site, repack

BAD = "nosuch://s3cret"


@pytest.fixture
def site(tmp_path):
    write_backup(site := make_site(tmp_path), tmp_path / "site.zip")
    return site


def preview(site, urls, **options):
    config = site.document.path
    backup = repack(config.with_name("site.zip"), {"files/notify-urls.txt": urls})
    before = files_in(config.parent)
    try:
        with plan_restore(backup, config, **options) as plan:
            return [english(notice) for notice in plan.notices if notice["id"] != "restore_moved"]
    finally:
        assert files_in(config.parent) == before


@pytest.mark.parametrize("urls", [BAD, "s3cret"])
def test_the_page_does_not_replace_a_site_with_one_that_a_reload_would_refuse(site, urls):
    with pytest.raises(BadInput, match=r"recipient in this backup .* nothing was changed") as refusal:
        preview(site, urls, uploaded=True)
    assert "s3cret" not in str(refusal.value)


@pytest.mark.parametrize("urls", [BAD, "s3cret"])
def test_the_command_line_warns(site, urls):
    (notice,) = preview(site, urls, checks_urls=True)
    assert "would get no alarm" in notice


def test_a_new_gateway_takes_the_backup_with_a_warning(site):
    site.document.path.write_text("first_start: true\nstate_dir: data\nweb: {}\n")
    (notice,) = preview(site, f"json://127.0.0.1:1/good\n{BAD}", uploaded=True)
    assert "2 (nosuch)" in notice


def test_a_url_that_the_site_has_already_is_no_reason_to_refuse(site):
    site.config.notify.urls_file.write_text(BAD)
    assert preview(site, BAD, uploaded=True) == []


def test_a_check_that_fails_is_no_reason_to_refuse(site, monkeypatch):
    monkeypatch.setattr(recipients, "unreadable_urls", mock.AsyncMock(side_effect=Failure("no answer")))
    (notice,) = preview(site, BAD, uploaded=True)
    assert "could not be checked" in notice
