import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.errors import BadInput
from gateway.profiles.backups import load_backup, render, wanted_values
from gateway.profiles.limits import out_of_range, write_order
from gateway.yamlfile.document import YamlDocument
from tests.rig import manuals
from tests.rig.settings import is_valid, shuffle_settings
from tests.rig.virtual import VirtualLine

NEVER_RESTORED = {1536, 2073, 2079, *range(1024, 1030)}
FORMAT_1 = """\
format: 1
model: ecp202
device: "Freezer"
product: "ECP200E6"
revision: "026"
time: "2026-03-01T10:00:00.000Z"
parameters:
  setpoint: -20.5
  fan_mode: "continuous"
  buzzer: false
keypad_only:
  thermostat_mode: "cooling"
"""


@pytest.mark.parametrize("model", manuals.MODELS)
@settings(max_examples=15)
@given(seed=st.integers())
def test_any_valid_set_is_reached_from_any_other_and_every_step_is_valid(tmp_path_factory, model, seed):
    line = VirtualLine(model, model, access="configure")
    rng = random.Random(seed)
    for controller in line.wire.controllers:
        shuffle_settings(controller, rng)
    line.settle()
    profile = line.device(2).profile
    held = dict(line.device(2).values)
    path = tmp_path_factory.mktemp("backup") / "backup.yaml"
    path.write_text(render(profile, line.device(1).values, {"device": 'a "b": #c'}))
    document = YamlDocument(path)
    saved = wanted_values(document, load_backup(document), profile)
    wanted = {key: value for key, value in saved.items() if value != held[key]}
    assert not out_of_range(profile, wanted, held)
    rows = [row for row in manuals.rows(model).values() if row.writable]
    for key in write_order(profile, wanted, held):
        assert line.command(2, **{key: wanted[key]}).error is None
        assert is_valid(model, line[2].words, rows)
    assert all(line[2].words[r.register] == line[1].words[r.register] for r in rows if r.register not in NEVER_RESTORED)
    assert len(line[2].writes) == len(wanted)
    assert NEVER_RESTORED.isdisjoint(register for register, _ in line[2].writes)


def load(tmp_path, text):
    (tmp_path / "b.yaml").write_text(text)
    document = YamlDocument(tmp_path / "b.yaml")
    return wanted_values(document, load_backup(document), VirtualLine("ecp202").catalog["ecp202"])


def test_format_1_opens(tmp_path):
    assert load(tmp_path, FORMAT_1) == {"setpoint": -20.5, "fan_mode": "continuous", "buzzer": False}


def test_a_backup_as_people_type_it(tmp_path):
    text = "format: 1\nmodel: ECP 202\nparameters:\n  A2: -12\n  F3: With compressor\n  setpoint: -20,5 °C"
    assert load(tmp_path, text) == {"high_alarm_limit": -12, "fan_mode": "with_compressor", "setpoint": -20.5}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format: 1", "format: 2\nnews: 1", "b.yaml:1: format: format 2 is from a newer release"),
        ("buzzer: false", "standby: true", "b.yaml:10: parameters.standby: is never restored"),
        ("buzzer: false", "buzzer: off\n  bEE: on", "b.yaml:11: parameters.bEE: sets buzzer a second time"),
        ("buzzer: false", "buzer: true", "did you mean 'buzzer'"),
        ("-20.5", "", "b.yaml:8: parameters.setpoint: takes one plain value"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, message):
    with pytest.raises(BadInput, match=message):
        load(tmp_path, FORMAT_1.replace(old, new))
