"""Installed outside the checkout, the way a user gets it."""

import importlib.metadata
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import sysconfig
import tomllib
import venv
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from gateway import RELEASE
from tests.rig.waiting import is_listening, until


def install(folder, source):
    """The dependencies are borrowed from this environment, to save their download. The project is not."""
    copy = folder / "source"
    shutil.copytree("gateway", copy / "gateway", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "hatch_build.py", "README.md", ".gitignore"):
        shutil.copy(name, copy)
    pip = [sys.executable, "-m", "pip", "--quiet"]
    if source == "wheel":
        subprocess.run([*pip, "wheel", "--no-deps", "--no-build-isolation", "-w", folder, copy], check=True)
        (what,) = folder.glob("*.whl")
        version = RELEASE
    else:
        git = ["git", "-C", copy, "-c", "user.name=test", "-c", "user.email=test@localhost"]
        for step in (["init", "-q"], ["add", "."], ["commit", "-qm", "test"]):
            subprocess.run([*git, *step], check=True)
        what = f"git+file://{copy}"
        version = f"{RELEASE}+g{subprocess.check_output([*git, 'rev-parse', 'HEAD'], text=True)[:7]}"
    venv.create(home := folder / "venv")
    (site,) = home.glob("lib/*/site-packages")
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    own_pip = [home / "bin" / "python", *pip[1:]]
    subprocess.run([*own_pip, "install", "--no-deps", "--no-build-isolation", "--ignore-installed", what], check=True)
    shutil.rmtree(copy)
    assert (site / "gateway" / "profiles" / "models" / "ecp202.yaml").exists()
    command = home / "bin" / "pego-gateway"
    assert subprocess.check_output([command, "--version"], text=True).split()[-1] == version
    assert (site / f"pego_gateway-{version}.dist-info").exists()
    return command


def test_the_constraints_name_each_dependency_at_the_version_that_is_tested():
    lines = [line for line in Path("constraints.txt").read_text().splitlines() if not line.startswith("#")]
    pinned = {canonicalize_name(each.name): each.specifier for each in map(Requirement, lines)}
    waiting = list(map(Requirement, tomllib.loads(Path("pyproject.toml").read_text())["project"]["dependencies"]))
    for needed in waiting:
        if not needed.marker or needed.marker.evaluate({"extra": ""}):
            installed = importlib.metadata.version(needed.name)
            assert str(pinned.get(canonicalize_name(needed.name))) == f"=={installed}", "run scripts/constraints"
            assert needed.specifier.contains(installed)
            waiting += map(Requirement, importlib.metadata.requires(needed.name) or ())


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_runs_and_so_does_the_demo(rig, source):
    command = install(rig.folder, source)
    rig.freezer(command=[command])

    if not is_listening(1883):
        rig.enter_context(socket.create_server(("127.0.0.1", 1883), reuse_port=True))
    (scratch := rig.folder / "scratch").mkdir()
    with (rig.folder / "demo.log").open("w") as log:
        environment = os.environ | {"TMPDIR": str(scratch), "HOME": str(scratch), "COLUMNS": "200"}
        demo = subprocess.Popen([command, "demo"], cwd=scratch, env=environment, stdout=log, stderr=log)
    rig.callback(demo.kill)
    said = (rig.folder / "demo.log").read_text
    until(lambda: "Setpoint -18.0 °C" in said() and "Superheat" in said(), said, 100)
    paste = re.search(r"mosquitto_pub .* -p (\d+) .*", said())
    subprocess.run(paste[0], shell=True, check=True)
    until(lambda: "Setpoint -22.0 °C" in said(), said)
    if source == "wheel":
        until(lambda: "ALARM at Demo shop: Fish" in said() and "The limit is -15.0 °C" in said(), said, 60)
        (config,) = scratch.glob("*/config.yaml")
        week = json.loads(subprocess.check_output([command, "backtest", "-c", config, "Freezer", "--json"]))
        assert week["hours"] >= 168
        assert [alarm["key"] for alarm in week["alarms"]] == ["warm_too_long"]
    demo.send_signal(signal.SIGINT)
    assert demo.wait() == 0
    assert "Traceback" not in said()
    assert paste[1] != "1883"
    assert list(scratch.iterdir()) == []
