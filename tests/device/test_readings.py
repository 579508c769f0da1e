import pytest

from tests.rig.virtual import VirtualLine


@pytest.mark.parametrize("moment", [0.1, 1, 3.3, 9.6, 9.9, 10.05, 10.3, 10.4, 10.5, 11])
def test_a_battery_state_is_never_shown_as_a_charge_nor_the_other_way(moment):
    line = VirtualLine("plusr-dl8").settle()
    for words in ({1281: 2, 524: 87}, {1281: 0, 524: 1}):
        line.run(moment)[1].words.update(words)
        line.run(30 - moment)
    assert line.values_of("battery_charge") == [None, 87, None]
    assert line.values_of("battery_state") == ["charged", None, "charging"]


def test_an_excluded_channel_never_has_a_temperature():
    line = VirtualLine("plusr-dl8")
    line[1].words.update({512: 0, 256: 0})
    line.settle().run(25)[1].words.update({513: 0, 257: 0})
    line.run(25)[1].words.update({512: 1, 256: 44})
    line.run(25)
    assert line.values_of("channel_1_temperature") == [None, 4.4]
    assert line.values_of("channel_2_temperature") == [-18.1, None]


def test_an_excluded_evaporator_probe_is_no_reading_from_the_start():
    line = VirtualLine("ecp202")
    line[1].words[779] = 1
    assert line.settle().values_of("evaporator_temperature") == [None]


def test_what_is_calculated_from_a_broken_probe_is_no_reading():
    line = VirtualLine("pevs27").settle()
    line[1].words[1794] = 601
    values = line.run(11).device().values
    assert [values[key] for key in ("evaporation_pressure", "evaporation_temperature", "superheat")] == [None] * 3
    assert values["suction_temperature"] == -19.5


def test_only_changes_are_published_and_the_summaries_follow():
    line = VirtualLine("ecp202").settle()
    start = len(line.run(100).published)
    line[1].words.update({1280: 0b11, 1282: 0b10000})
    changes = {key: value for *_, key, value in line.run(100).published[start:]}
    assert changes == {
        "compressor_relay": True,
        "defrost_relay": True,
        "activity": "defrosting",
        "high_temperature_alarm": True,
        "alarm": True,
    }
    assert len(line.published) == start + 5


def test_a_device_is_online_only_once_its_temperatures_are_fresh():
    line = VirtualLine(*["ecp202"] * 31).settle()
    for online_at, address, _ in line.availabilities:
        keys = {key for time, at, key, _ in line.published if at == address and time <= online_at}
        assert {"alarm", "ambient_temperature", "evaporator_temperature", "standby"} <= keys
