"""The rules for commands, on a virtual clock."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.rig import manuals
from tests.rig.virtual import FLAT_OUT, VirtualLine


@pytest.fixture
def line():
    return VirtualLine("ecp202", access="configure").settle()


@pytest.mark.parametrize(("access", "allowed"), [("read_only", 0), ("operate", 1), ("configure", 2), ("service", 4)])
def test_access(access, allowed):
    line = VirtualLine("pevs27", access=access).settle()
    errors = [
        line.command(**{key: 7}).error for key in ("setpoint", "max_opening", "forced_position", "remote_opening")
    ]
    assert errors == [None] * allowed + ["not_allowed"] * (4 - allowed)
    assert len(line[1].writes) == allowed
    assert (line.command(superheat=1).error, line.command(alarm=0).error) == ("read_only", "read_only")


def test_messages_name_the_fix(line):
    assert line.command(setpoint=25).message == "setpoint must be from -35 to 10 °C (LSE to HSE), not 25"
    assert line.command(setpont=1).message == "ecp202 has no key 'setpont'; did you mean 'setpoint'?"
    assert line.command(setpoint=-18.34).message == "setpoint moves in steps of 0.1; the nearest to -18.34 is -18.3"


def test_each_write_is_logged_with_old_and_new_value(line, caplog):
    caplog.set_level("INFO")
    line.command(setpoint=-20)
    assert caplog.messages == ["d1: wrote setpoint from -18.0 °C to -20.0 °C, by MQTT"]


def test_a_limit_widened_at_the_keypad_a_moment_ago_counts(line):
    line[1].set("setpoint_max", 30)
    assert line.command(setpoint=25).value == 25


def test_a_limit_narrowed_at_the_keypad_has_the_last_word(line):
    line[1].set("setpoint_max", 0)
    assert line.command(setpoint=5).error == "rejected"
    assert line.run(1).device().values["setpoint_max"] == 0
    assert line.values_of("setpoint") == [-18]


def test_the_keys_of_a_command_are_written_in_an_order_that_fits(line):
    results = line.command(setpoint=25, setpoint_min=20, setpoint_max=30)
    assert [(result.key, result.error) for result in results] == [
        (k, None) for k in ("setpoint_max", "setpoint", "setpoint_min")
    ]


@pytest.mark.parametrize(
    ("bad", "error"),
    [({"nope": 1}, "unknown_key"), ({"setpoint": 11}, "out_of_range"), ({"buzzer": "x"}, "invalid_value")],
)
def test_one_bad_key_stops_the_whole_command(line, bad, error):
    assert [result.error for result in line.command(standby=True, **bad)] == [error, error]
    assert line[1].writes == []


def test_all_channels_are_switched_before_one():
    line = VirtualLine("plusr-dl8").settle()
    line.command(channel_1_standby=False, standby=True)
    assert line[1].words[1536] == 0xFE


def test_a_write_that_is_echoed_but_not_kept_is_no_success(line):
    line.wire.faults.chances = {"forget": 1}
    assert line.command(setpoint=-20).error == "not_confirmed"
    assert line.values_of("setpoint") == [-18]


@pytest.mark.parametrize("fault", ["lost", "late", "flip"])
def test_when_the_reply_to_a_write_fails_the_read_back_decides(line, fault):
    line.wire.faults.next = [fault]
    assert line.command(setpoint=-20).value == -20
    assert len(line[1].writes) == 1


def test_a_write_that_never_arrived_is_sent_again(line):
    line.wire.faults.next = ["forget", "lost"]
    assert line.command(setpoint=-20).value == -20
    assert len(line[1].writes) == 2


def test_a_factory_reset_is_never_repeated():
    line = VirtualLine("pevs27", access="service").settle()
    line.wire.faults.next = ["lost"]
    assert line.command(factory_reset="ON").error == "not_confirmed"
    assert len(line[1].writes) == 1


def test_an_echo_does_not_confirm_a_write_to_a_dead_controller():
    line = VirtualLine("pevs27", access="service")
    line.wire.faults.chances = {"echo": 1}
    line.settle()[1].powered = False
    assert line.command(factory_reset="ON").error == "not_confirmed"


def test_nothing_waits_for_a_device_that_is_or_goes_offline(line):
    line[1].powered = False
    first = line.send(setpoint=-20)
    second = line.send(standby=True)
    line.run(10)
    assert [first[0].error, second[0].error, line.send(light=True)[0].error] == ["not_confirmed", "offline", "offline"]
    line[1].powered = True
    assert line.run(60)[1].writes == []


def test_a_command_that_cannot_be_sent_in_ten_seconds_expires(line):
    results = line.send(setpoint=-20)
    line.now += 10.5
    line.run(5)
    assert results[0].error == "expired"
    assert line[1].writes == []


def test_of_a_sliders_values_the_last_wins_and_polling_goes_on():
    line = VirtualLine("ecp202", poll=FLAT_OUT).settle()
    began = line.now
    sent = []
    for step in range(100):
        sent.append(line.send(setpoint=-30 + step / 10))
        line.run(0.01)
    errors = [result.error for (result,) in line.run(1) and sent]
    assert errors[-1] is None
    assert line[1].get("setpoint") == -20.1
    assert set(errors) == {None, "superseded"}
    assert errors.count(None) == len(line[1].writes) < 20
    assert any(time < began + 1 for time in line.reads(1280, since=began))


def test_a_bad_value_supersedes_nothing(line):
    good = line.send(setpoint=-20)
    bad = line.send(setpoint=50)
    line.run(1)
    assert (good[0].error, bad[0].error) == (None, "out_of_range")


def test_a_command_that_another_counts_on_is_not_superseded(line):
    sent = [line.send(setpoint_max=20), line.send(setpoint=15), line.send(setpoint_max=25)]
    line.run(1)
    assert [result.error for (result,) in sent] == [None] * 3


def test_a_flood_of_commands_is_refused(line):
    assert [line.send(setpoint=50) for _ in range(65)][-1][0].error == "busy"


def test_the_same_value_is_confirmed_by_a_read_and_not_written_again(line):
    assert [line.run(1).command(setpoint=-20).value for _ in range(5)] == [-20] * 5
    assert len(line[1].writes) == 1
    line[1].set("setpoint", -5)
    assert line.command(setpoint=-20).value == line[1].get("setpoint") == -20


def test_the_remote_valve_opening_is_always_written_and_never_on_its_own():
    line = VirtualLine("pevs27", access="service").settle()
    for _ in range(3):
        assert line.command(remote_opening=40).error is None
    assert line.run(200)[1].writes == [(1536, 40)] * 3


@pytest.mark.parametrize("model", manuals.MODELS)
@settings(max_examples=30)
@given(data=st.data())
def test_no_run_of_commands_puts_an_out_of_range_value_on_the_line(model, data):
    line = VirtualLine(model, access="service").settle()
    rows = manuals.rows(model)
    words = line[1].words
    answer = line[1].answer

    def strict(pdu, **more):
        if pdu[0] == 6:
            register = int.from_bytes(pdu[1:3])
            word = int.from_bytes(pdu[3:], signed=True)
            low, high = manuals.limits(model, register, words)
            assert rows[register].writable
            assert low <= word <= high
        return answer(pdu, **more)

    line[1].answer = strict
    line.wire.faults.chances = {"lost": 0.05, "forget": 0.1}
    numbers = [point for point in line.device().profile.numbers.values() if point.access != "read_only"]
    keys = st.sampled_from([point.key for point in numbers if point.bounded_by] * 5 + [point.key for point in numbers])
    values = st.integers(-50, 100) | st.integers(-500, 1000).map(lambda n: n / 10) | st.sampled_from([65536, 6553.6])
    sent = []
    for command in data.draw(st.lists(st.dictionaries(keys, values, min_size=1, max_size=3), min_size=5, max_size=20)):
        sent.append((command, line.send(**command)))
        line.run(data.draw(st.sampled_from([0, 0.02, 0.3])))
    line.run(30)
    assert all(sorted(result.key for result in results) == sorted(command) for command, results in sent)
