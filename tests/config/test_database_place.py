"""The daemon, its jobs and the commands must all use one file, also outside systemd."""

import os

import pytest

from gateway.config import loading
from gateway.records.report.source import ReportSource


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A config in the service's folder, with no `state_dir`."""
    monkeypatch.setattr(loading, "SERVICE_CONFIG_DIR", tmp_path)
    monkeypatch.setattr(loading, "SERVICE_STATE_DIR", tmp_path / "service")
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "home"))
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    config = tmp_path / "config.yaml"
    config.write_text("history: true\nbuses: [{port: /dev/null, devices: [{name: Freezer, address: 1}]}]\n")
    return loading.load_site(config)


@pytest.mark.parametrize(
    ("existing", "uid", "expected"),
    [
        ([], 1000, "home/pego-gateway"),
        ([], 0, "service"),
        (["service/other"], 1000, "service"),
        (["home/pego-gateway/pego.db"], 0, "home/pego-gateway"),
        (["home/pego-gateway/pego.db", "service/other"], 0, "service"),
        (["home/pego-gateway/pego.db", "service/other"], 1000, "home/pego-gateway"),
        (["home/pego-gateway/pego.db", "service/pego.db"], 1000, "service"),
    ],
)
def test_reports_read_the_file_that_the_daemon_writes(site, tmp_path, monkeypatch, existing, uid, expected):
    monkeypatch.setattr(os, "geteuid", lambda: uid)
    for name in existing:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    assert site.database == tmp_path / expected / "pego.db"
    assert ReportSource.of(site).database == site.database


def test_systemds_state_directory_comes_first(site, tmp_path, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", f"{tmp_path}/first:{tmp_path}/second")
    assert site.database == tmp_path / "first" / "pego.db"
