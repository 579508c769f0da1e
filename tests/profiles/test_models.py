import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.profiles.catalog import load_catalog
from gateway.profiles.numbers import Number
from gateway.profiles.states import Action, Bit
from gateway.profiles.times import ClockPoint
from tests.rig import manuals

CATALOG = load_catalog()
ECP = CATALOG["ecp202"].points
POINTS = [point for profile in CATALOG.values() for point in profile.points.values() if point.registers]


@pytest.mark.parametrize(
    ("model", "product", "registers", "writable", "alarms"),
    [
        ("ecp202", "ECP200E6", 44, 32, 9),
        ("vt-wellness", "VT___WEL", 36, 20, 33),
        ("plusr-dl8", "PLUSRDL8", 44, 20, 32),
        ("pevs27", "S27_MS01", 51, 33, 6),
        ("pev-pulse", "PEV_MS01", 33, 25, 6),
    ],
)
def test_a_profile_is_whole(model, product, registers, writable, alarms):
    profile = CATALOG.for_product(product)
    assert (profile.model, len(profile.rates), len(profile.alarms)) == (model, registers, alarms)
    assert len({r for p in profile.points.values() if p.access != "read_only" for r in p.registers}) == writable
    in_tables = manuals.rows(model).keys() | {register for register, *_ in manuals.bits(model)}
    assert profile.rates.keys() == in_tables | manuals.ODD.get(model, set()) | (
        {1536} if manuals.SWITCHES[model] else set()
    )
    single_bits = [p for p in profile.points.values() if isinstance(p, Bit) and len(p.bit) == 1]
    assert len(single_bits) == len(manuals.bits(model)) + manuals.SWITCHES[model]


def test_only_what_can_harm_a_plant_needs_service_and_only_setpoints_and_switches_are_for_operators():
    assert {p.key for p in POINTS if p.access == "service"} == {"forced_position", "remote_opening", "factory_reset"}
    assert all((p.access == "operate") == (p.group in ("setpoints", "switches")) for p in POINTS)


@pytest.mark.parametrize(
    ("model", "key", "word", "value"),
    [
        ("ecp202", "ambient_temperature", 0x0012, 1.8),
        ("ecp202", "ambient_temperature", 65520, -1.6),
        ("ecp202", "ambient_temperature", 990, 99.0),
        ("ecp202", "ambient_temperature", 991, None),
        ("ecp202", "ambient_temperature", 65000, -53.6),
        ("ecp202", "alarm_delay", 0x0078, 120),
        ("ecp202", "fan_mode", 7, 7),
        ("ecp202", "buzzer", 2, 2),
        ("ecp202", "ambient_temperature", 0x8000, None),
        ("ecp202", "ambient_temperature", 0xE000, None),
        ("ecp202", "alarm_delay", 0x8000, None),
        ("vt-wellness", "ambient_temperature", 1042, 104.2),
        ("vt-wellness", "ambient_temperature", 9999, None),
        ("vt-wellness", "ambient_humidity", 999, None),
        ("vt-wellness", "ambient_humidity", 100, 100),
        ("vt-wellness", "start_time", 1050, "17:30"),
        ("pevs27", "evaporation_pressure", 601, None),
        ("pevs27", "pressure_range_high", 3, 0.6),
    ],
)
def test_worked_values(model, key, word, value):
    point = CATALOG[model].points[key]
    assert repr(point.decode({point.address: word})) == repr(value)


@given(st.integers(0, 0xFFFF), st.datetimes().filter(lambda moment: 2000 <= moment.year <= 4000))
def test_encode_then_decode_gives_the_value_back_for_every_point(word, moment):
    for point in POINTS:
        if isinstance(point, ClockPoint):
            value = moment.isoformat(timespec="minutes")
        elif isinstance(point, Action):
            value = True
        elif isinstance(point, Number | Bit):
            value = point.decode({point.address: word})
        else:
            known = list(getattr(point, "options", range(2 if point.kind == "flag" else 1440)))
            value = point.decode({point.address: known[word % len(known)]})
        if value is not None:
            parsed = point.parse(point.text(value))
            writes = dict(point.encode(parsed)) if not isinstance(point, Bit) else {point.address: point.mask * parsed}
            assert parsed == value == point.decode(writes), point.key
