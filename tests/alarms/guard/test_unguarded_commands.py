"""Tests what `check`, `read` and `pause` say of things that could leave a room unguarded."""

import pytest
import yaml
from click.testing import CliRunner

from gateway.cli import read
from gateway.cli.check import check
from gateway.cli.controller import ControllerReading
from gateway.cli.pause import pause
from gateway.errors import BadInput
from gateway.profiles.catalog import load_catalog


@pytest.mark.parametrize(("model", "named"), [({}, "E8"), ({"model": "ecp202"}, "Person in the room (E8)")])
def test_check_shows_what_is_ignored_and_durations_as_they_were_set(tmp_path, model, named):
    room = {"name": "Veg", "address": 1, "ignore": ["E8", "offline"], "limits": {"delay": "100s"}} | model
    config = {"notify": {"snooze": "90s", "heartbeat": {"url": "http://127.0.0.1:1/"}}}
    (path := tmp_path / "site.yaml").write_text(yaml.dump(config | {"buses": [{"port": "/dev/x", "devices": [room]}]}))
    said = CliRunner().invoke(check, ["-c", str(path)], catch_exceptions=False).stdout
    assert f"Ignored, so nobody is told: {named}, offline." in said
    assert "Warning: Veg ignores Person in the room (E8)" in said
    assert "holds for 1 min 30 s" in said
    assert "after 1 min 40 s" in said


@pytest.mark.parametrize("is_on", [True, False])
def test_read_names_an_ignored_alarm_that_is_on(is_on):
    info = {"name": "Veg", "product": None, "address": 1}
    reading = ControllerReading(
        info, "operate", {"person_in_room_alarm": is_on}, False, [], True, load_catalog()["ecp202"]
    )
    summary = read._view(reading, (), ["E8"]).renderables[1].plain
    ignored = "On, but ignored in the config, so nobody is told: Person in the room (E8)"
    assert summary == (ignored if is_on else "No alarm stands.")


@pytest.mark.parametrize("length", ["4", "0.5", "10"])
def test_a_pause_needs_a_unit(length):
    with pytest.raises(BadInput, match=f"{length}h for hours"):
        CliRunner().invoke(pause, ["Veg", length], catch_exceptions=False)
