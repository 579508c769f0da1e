from pathlib import Path

import pytest

from gateway.errors import BadInput
from gateway.profiles.catalog import load_catalog
from tests.rig.virtual import VirtualLine

EXAMPLE = Path("config/profiles/example-thermostat.yaml").read_text()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_users_profile_works_like_ours(tmp_path, encoding):
    (tmp_path / "mine.YML").write_text(EXAMPLE, encoding=encoding, newline="\r\n")
    (tmp_path / "._mine.yaml").write_bytes(b"\0\5")
    line = VirtualLine("example-thermostat", catalog=load_catalog(tmp_path), access="configure").settle()
    assert (line.device().values["temperature"], line.device().values["fan_mode"]) == (4.5, "off")
    assert line.command(setpoint=13).message == "setpoint must be from -5 to 12 °C (-5 to HSE), not 13"
    assert line.command(fan_mode="ON").value == "on"
    assert line[1].writes == [(770, 1)]


def test_a_users_profile_wins_over_ours(tmp_path):
    (tmp_path / "mine.yaml").write_text(EXAMPLE.replace("EXAMPLE1", "ECP200E6"))
    assert load_catalog(tmp_path).for_product("ECP200E6").model == "example-thermostat"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "scale: 0.1, signed: true, b",
            "scal: 0.1, b",
            "10: measurements.temperature.scal: unknown key; did you mean 'scale'",
        ),
        ("register: 256", "register: 70000", "10: measurements.temperature.register: must be from 0 to 65535"),
        ("register: 256, ", "", "10: measurements.temperature.register: is missing"),
        ("register: 256", "register: 768", "13: setpoints.setpoint: uses register 768 where 'temperature' does"),
        ("max: setpoint_max", "max: setpont_max", "13: .*did you mean 'setpoint_max'"),
        ("max: setpoint_max", "max: \"__import__('os')\"", "13: setpoints.setpoint.max: must be a number, a key"),
        ("signed: true, min: -5", "min: -5", "13: setpoints.setpoint.min: .*add 'signed: true'"),
        ("min: -5, ", "", "13: .*needs both min and max"),
        ("masked: true, ", "", "16: .*written only through a mask"),
        ("bit: 0, code", "code", "19: alarms.probe_fault: an alarm is on or off"),
        ("probe_fault:", "state:", "19: alarms.state: the gateway uses this word"),
        ("probe_fault:", "probe/#:", "19: .*snake_case"),
        ("probe_fault:", "standby:", "19: alarms.standby: is also under switches"),
        ("2: auto", "2: ON", "23: .*labels must differ"),
        ("example: 4.5", "example: warm", "10: .*example: must be a number"),
        ("standby: standby}", "standby: setpoint}", "7: thermostat.standby: 'setpoint' is no point of the right kind"),
        ("format: 1", "format: 7", "2: format: format 7 is from a newer release"),
    ],
)
def test_a_mistake_is_named_with_file_and_line(tmp_path, old, new, message):
    (tmp_path / "mine.yaml").write_text(EXAMPLE.replace(old, new, 1))
    with pytest.raises(BadInput, match=f"mine.yaml:{message}"):
        load_catalog(tmp_path)


def test_two_profiles_cannot_claim_one_model(tmp_path):
    for name in ("a.yaml", "b.yaml"):
        (tmp_path / name).write_text(EXAMPLE)
    with pytest.raises(BadInput, match=r"b.yaml:3: model: 'example-thermostat' is also in .*a.yaml"):
        load_catalog(tmp_path)
