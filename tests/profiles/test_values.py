import pytest

from gateway.profiles.catalog import load_catalog
from gateway.profiles.values import BadValue

POINTS = load_catalog()["ecp202"].points | {k: load_catalog()["vt-wellness"].points[k] for k in ("clock", "start_time")}


@pytest.mark.parametrize(
    ("key", "sent", "value"),
    [
        *(("setpoint", sent, -20.0) for sent in ("-20", "-20.0", '"-20"', " -20\r\n", -20, -20.0, "−20", "-2e1")),
        ("setpoint", "-20,5", -20.5),
        ("setpoint", "-18.299999", -18.3),
        ("setpoint", -18.299999237060547, -18.3),
        ("setpoint", "-0", 0.0),
        *(("standby", sent, True) for sent in ("ON", "on", "true", "1", True, 1, '"On"')),
        *(("standby", sent, False) for sent in ("OFF", "False", "0", False, 0.0)),
        ("fan_mode", "With_Compressor", "with_compressor"),
        ("fan_mode", 0, "continuous"),
        ("start_time", "7:05", "07:05"),
        ("start_time", "17:30:00", "17:30"),
        ("clock", "2026-03-01 17:30:45", "2026-03-01T17:30"),
        ("clock", "2026-07-01T10:00:00Z", "2026-07-01T12:00"),
    ],
)
def test_values_are_taken_as_people_send_them(rome, key, sent, value):
    assert repr(POINTS[key].parse(sent)) == repr(value)


@pytest.mark.parametrize(
    ("key", "sent"),
    [
        *(
            ("setpoint", sent)
            for sent in ("", "NaN", "inf", "1e999", "-18.35", "-18.301", "1_0", "٣", "0x10", "-20 °C")
        ),
        *(("setpoint", sent) for sent in (True, None, [1], {"a": 1}, float("nan"), "1,000", 10**400)),
        *(("standby", sent) for sent in ("2", "maybe", "", None)),
        ("fan_mode", "1.5"),
        ("start_time", "1730"),
        ("start_time", "17:60"),
        ("clock", "2026-02-30T10:00"),
        ("clock", "2026-03-01"),
        ("clock", "0001-01-01T00:00+14:00"),
    ],
)
def test_anything_else_is_invalid(key, sent):
    with pytest.raises(BadValue) as refusal:
        POINTS[key].parse(sent)
    assert refusal.value.error == "invalid_value"
