"""A controller never looks fine while its alarms cannot be seen. On a virtual clock."""

import logging
from itertools import pairwise

import pytest

from gateway.bus import frames
from gateway.simulator.controller import RefusalRule
from tests.rig import manuals
from tests.rig.virtual import FLAT_OUT, VirtualLine

READS = (frames.READ,)
ALL = range(128)
ALARM_WORD = {"ecp202": 1282, "vt-wellness": 1285, "plusr-dl8": 1281, "pevs27": 2561, "pev-pulse": 2561}


def nones(line):
    return {key for *_, key, value in line.published if value is None} - {"battery_charge"}


@pytest.mark.parametrize("code", [2, 3, 4, 6, 0x0B])
@pytest.mark.parametrize("moment", [0, 1.9, 9.9, 59.8])
def test_half_a_second_of_exceptions_shows_nowhere_and_a_later_alarm_is_told(code, moment):
    line = VirtualLine("ecp202").run(moment)
    line[1].refusal_rules.append(RefusalRule(code, READS, until=line.now + 0.5))
    if code == 0x0B:
        line[1].refusal_rules[0] = RefusalRule(code, READS, until=line.now + 0.02)  # three of these mean that it is off
    line.run(20)[1].words[1282] = 0x80
    line.until(lambda: line.device().values["alarm"], within=2.1)
    assert line.told() == [("person_in_room_alarm", True)]
    assert not nones(line)
    assert line.device().values.keys() == line.device().profile.points.keys()
    assert line.device().plan.limit == 10


def test_a_bit_with_no_name_is_an_alarm_unless_it_is_ignored():
    line = VirtualLine("ecp202")
    deaf = VirtualLine("ecp202", device_keys={"ignore": ["1282.3", "ed", "1282.9"]})
    for each in (line, deaf):
        each.settle()[1].words[1282] = 0x248
        each.run(3)
    fault = line.active[1, "1282.3"]
    assert (fault.key, fault.register, fault.bit) == ("unknown_alarm", 1282, 3)
    assert line.device().values["alarm"]
    assert not deaf.active
    assert deaf.device().values["alarm"] is False
    assert deaf.device().values["door_open_alarm"]
    line[1].words[1282] = 0
    assert not line.run(3).active


def test_the_inputs_in_a_valve_drivers_alarm_word_are_no_alarms():
    line = VirtualLine("pev-pulse")
    line[1].words[2561] = 0xFF01
    assert not line.settle().active


@pytest.mark.parametrize("code", [2, 4, 6, 0x0A, 0x0B, None])
def test_a_controller_that_refuses_every_read_is_offline_and_the_log_says_why(caplog, code):
    line = VirtualLine("ecp202").settle()
    line[1].refusal_rules.append(RefusalRule(code, READS))
    line.until(lambda: not line.device().online, within=15)
    assert line.run(120).told() == [("offline", True)]
    assert code is None or f"exception {code:02X}" in caplog.text
    assert len([record for record in caplog.records if record.levelno >= logging.WARNING]) == 1
    line[1].refusal_rules.clear()
    line.until(lambda: line.device().complete, within=15)
    assert line.device().values.keys() == line.device().profile.points.keys()


@pytest.mark.parametrize("model", manuals.MODELS)
@pytest.mark.parametrize("code", [2, 4, None])
@pytest.mark.parametrize("from_the_start", [False, True])
def test_an_alarm_word_that_cannot_be_read_is_told_and_tried_again(model, code, from_the_start):
    line = VirtualLine(model, poll={"measurements": "1m"})
    line.run(0 if from_the_start else 30)[1].refusal_rules.append(RefusalRule(code, READS, ALARM_WORD[model]))
    line.until(lambda: line.active, within=10.5)
    line.run(100)
    assert [told for told in line.told() if "no_" not in told[0]] == [("alarms_unread", True)]
    assert line.device().online
    assert line.device().values["alarm"] is None
    line[1].refusal_rules.clear()
    line.until(lambda: not line.active and line.device().values["alarm"] is False, within=11)


@pytest.mark.parametrize("code", [2, 3, 4, 6])
def test_a_named_model_is_read_whatever_exception_0x2b_gets(code):
    line = VirtualLine("ecp202", named=True)
    line[1].refusal_rules.append(RefusalRule(code, (frames.IDENTIFY,)))
    line.until(lambda: line.device().complete, within=2)
    assert line.command(setpoint=-20).error is None
    assert sum(exchange.request[1] == frames.IDENTIFY for exchange in line.run(300).exchanges) < 5


def test_more_follows_is_followed():
    line = VirtualLine("pevs27")
    line[1].objects_per_reply = 1
    assert line.settle().device().contact.identity == frames.Identity("PEGO", "S27_MS01", "000")


@pytest.mark.parametrize("after", [0, 0.02, 0.04])
def test_a_busy_controller_is_asked_again_around_a_write(after):
    line = VirtualLine("ecp202").settle().run(1)
    results = line.send(setpoint=-20)
    line.run(after)[1].refusal_rules.append(RefusalRule(6, ALL, until=line.now + 0.3))
    line.run(3)
    assert results[0].error is None
    assert len(line[1].writes) == 1
    assert not nones(line)
    assert not line.edges


@pytest.mark.parametrize(("takes", "error"), [(0.3, None), (1.8, None), (4, "not_confirmed"), (9, "not_confirmed")])
def test_a_write_that_is_stored_late_is_written_once_and_soon_shown(takes, error):
    line = VirtualLine("ecp202").settle()
    line[1].store_takes = takes
    assert line.command(setpoint=-20).error == error
    line.until(lambda: line.device().values["setpoint"] == -20, within=10)
    assert len(line[1].writes) == 1


@pytest.mark.parametrize("word", [0, 0x8000])
@pytest.mark.parametrize("off_for", [2.3, 3, 30])
@pytest.mark.parametrize("poll", [{}, FLAT_OUT])
def test_what_a_starting_controller_says_is_not_believed(word, off_for, poll):
    line = VirtualLine("ecp202", poll=poll)
    line[1].words.update({1282: 0x10, 1536: 2})
    line.settle().run(7)[1].powered = False
    line[1].start_takes = 1.5
    line[1].word_while_starting = word
    line.run(off_for)[1].power_on(line.now)
    line.run(20)
    assert line.device().online
    assert line.wrong_values() == []
    assert not nones(line)
    assert [told for told in line.told() if told[0] != "offline"] == [("high_temperature_alarm", True)]


@pytest.mark.parametrize("word", [0, 0x8000])
@pytest.mark.parametrize(
    "cuts",  # each is the seconds with power, and then those without
    [
        *([(40, seconds)] for seconds in (2, 5, 9, 14)),
        *([(6, seconds)] for seconds in (2, 9)),
        *([(40, seconds), (pause, 6), (pause, 11)] for seconds in (10, 14, 24) for pause in (2, 4)),
    ],
    ids=str,
)
def test_a_power_cut_that_is_over_before_a_controllers_turn_clears_nothing(cuts, word):
    line = VirtualLine(*["ecp202"] * 27, "vt-wellness", "plusr-dl8", "pevs27", "pev-pulse")
    for address in range(1, 28):
        line[address].words[1282] = 0x10
    for on_for, off_for in cuts:
        line.run(on_for)
        for controller in line.wire.controllers:
            controller.powered = False
            controller.start_takes = 1.5
            controller.word_while_starting = word
        line.run(off_for)
        for controller in line.wire.controllers:
            controller.power_on(line.now)
    line.run(45)
    assert all(device.online for device in line.bus.devices)
    assert line.wrong_values() == []
    for address in range(1, 28):
        assert [told for told in line.told(address) if "high" in told[0]] == [("high_temperature_alarm", True)]


@pytest.mark.parametrize("on_for", range(40, 50))
def test_a_power_cut_counts_however_long_ago_its_last_silence_was(on_for):
    line = VirtualLine("ecp202", "ecp202", poll={"alarms": 10, "measurements": 10, "settings": 600})
    for controller in line.wire.controllers:
        controller.words[1282] = 0x10
    line.run(on_for)
    for controller in line.wire.controllers:
        controller.powered = False
        controller.start_takes = 2.5
    line.run(8)
    for controller in line.wire.controllers:
        controller.power_on(line.now)
    line.run(45)
    for address in (1, 2):
        assert [told for told in line.told(address) if "high" in told[0]] == [("high_temperature_alarm", True)]


def test_an_alarm_is_believed_while_its_controller_starts():
    line = VirtualLine("ecp202").settle()
    line[1].powered = False
    line.run(10)[1].words[1282] = 0x80
    line[1].powered = True
    line.until(lambda: (1, "person_in_room_alarm") in line.active, within=3)
    assert not line.device().online
    assert line.command(setpoint=-20).error == "offline"


def test_two_probes_that_really_read_zero_are_believed_after_a_moment():
    line = VirtualLine("ecp202").settle()
    line[1].words.update({256: 0, 257: 0})
    line.until(lambda: line.device().values["ambient_temperature"] == 0, within=14)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("count", [1, 3])
def test_values_stand_when_three_replies_in_ten_come_late(seed, count):
    line = VirtualLine(*["ecp202"] * count, poll=FLAT_OUT, seed=seed).settle()
    line.wire.faults.chances = {"late": 0.3}
    line.run(120)
    settings = {point.key for point in line.device().profile.settings}
    assert not nones(line) & settings
    assert line.wrong_values() == []


def test_an_overloaded_line_blanks_nothing():
    line = VirtualLine(*["ecp202"] * 31, baud=1200, poll={"alarms": 1, "measurements": 1, "settings": 1}).run(900)
    assert all(device.complete for device in line.bus.devices)
    assert not line.edges
    assert not nones(line)


@pytest.mark.parametrize("address", [1, 7, 16, 25, 31])
@pytest.mark.parametrize("stall", [5, 9])
def test_a_line_that_has_just_stalled_buys_unreadable_alarms_no_more_time(stall, address):
    line = VirtualLine(*["ecp202"] * 31).settle().run(30)
    word = ALARM_WORD["ecp202"]
    line.wire.faults.chances["noise"] = 1
    ended = line.run(stall).now
    device = line.device(address)
    line.wire.faults.chances.clear()
    line.until(lambda: device.readings and device.readings.registers.read_at(word) > ended, 20)
    line[address].refusal_rules.append(RefusalRule(4, READS, word))
    line.until(lambda: (address, "alarms_unread") in line.active, 10.5)


@pytest.mark.parametrize("seed", range(4))
def test_a_few_lost_replies_on_a_full_line_hide_no_rooms_alarms_and_take_no_room_offline(seed):
    line = VirtualLine(*["ecp202"] * 31, seed=seed)
    line.wire.faults.chances = {"lost": 0.015}
    line.run(300)
    assert {name for _, _, name, _ in line.edges}.isdisjoint({"offline", "alarms_unread"})
    for address in range(1, 32):
        reads = [1000, *line.reads(1280, address), line.now]
        assert max(later - earlier for earlier, later in pairwise(reads)) < 8


def test_rooms_that_live_are_not_blamed_when_most_of_a_line_loses_power():
    line = VirtualLine(*["ecp202"] * 31).settle().run(30)
    for address in range(1, 26):
        line[address].powered = False
    line.run(20)
    assert [(address, name) for _, address, name, _ in sorted(line.edges, key=lambda edge: edge[1])] == [
        (address, "offline") for address in range(1, 26)
    ]


@pytest.mark.parametrize(
    ("model", "values", "warnings"),
    [
        ("ecp202", {"ambient_temperature": 6}, {"too_warm"}),
        ("ecp202", {"ambient_temperature": -30}, {"too_cold"}),
        ("ecp202", {"ambient_temperature": 6, "defrost_relay": True}, set()),
        ("ecp202", {"ambient_temperature": 6, "dripping": True}, set()),
        ("ecp202", {"ambient_temperature": -10}, set()),
        ("ecp202", {"standby": True}, {"in_standby"}),
        ("ecp202", {"standby_active": True}, {"in_standby"}),
        ("ecp202", {"evaporator_temperature": 999.9}, {"no_evaporator_reading"}),
        ("ecp202", {"evaporator_probe_excluded": True}, set()),
        ("ecp202", {"high_alarm_limit": 99, "low_alarm_limit": -45}, {"no_high_limit", "no_low_limit"}),
        ("vt-wellness", {"standby": True}, set()),
        ("plusr-dl8", {"channel_3_temperature": 999.9}, {"channel_3_no_reading"}),
        ("plusr-dl8", {"channel_3_temperature": 999.9, "channel_3_enabled": False}, set()),
        ("plusr-dl8", {"channel_8_temperature": 25}, {"channel_8_too_warm"}),
        ("pevs27", {"suction_temperature": 999.9}, {"no_suction_reading"}),
    ],
)
def test_warnings(model, values, warnings):
    line = VirtualLine(model)
    for key, value in values.items():
        line[1].set(key, value)
    assert set(line.settle().told()) == {(key, True) for key in warnings}
    assert line.device().values["alarm"] is False
    assert all(f.level == "warning" for f in line.active.values())
