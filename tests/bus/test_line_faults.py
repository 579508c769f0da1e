"""Tests the faults of a line, on a virtual clock."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.simulator.faults import FAULTS
from tests.rig.virtual import FLAT_OUT, VirtualLine


def distinct(line):
    """No two settings hold the same word, so that any mix-up shows."""
    for controller in line.wire.controllers:
        for register in range(768, 799):
            controller.words[register] = register - 700 + 40 * controller.address
    return line


@pytest.mark.parametrize("faults", [["pieces"], ["stray"], ["echo"], ["pieces", "stray", "echo"]])
def test_what_adapters_do_to_every_reply_costs_no_retry(faults):
    line = VirtualLine("ecp202", "vt-wellness", poll=FLAT_OUT)
    line.wire.faults.chances = dict.fromkeys(faults, 1)
    line.settle().run(20)
    assert line.command(setpoint=-21).value == -21
    assert line[1].writes == [(768, 0x10000 - 210)]
    assert (line.master.counters.timeouts.total(), line.master.counters.bad_frames.total(), line.wire.early) == (
        0,
        0,
        0,
    )


def test_a_reply_that_trickles_in_for_longer_than_the_timeout_is_read_whole():
    line = VirtualLine("ecp202")
    line.wire.faults.pieces = lambda frame: [(0.04, bytes([byte])) for byte in frame]
    line.settle()
    assert line.master.counters.timeouts.total() == line.master.counters.bad_frames.total() == 0


@pytest.mark.parametrize("fault", ["flip", "cut", "lost", "late", "wrong_address", "wrong_function", "wrong_length"])
def test_one_bad_reply_is_asked_again_and_makes_nobody_offline(fault):
    line = VirtualLine("ecp202", poll={"alarms": "1h", "settings": "1h"}).settle().run(5)
    line[1].set("ambient_temperature", -3.3)
    line.wire.faults.next = [fault]
    line.published = []
    line.until(lambda: not line.wire.faults.next, within=10)
    line.until(lambda: line.device().values["ambient_temperature"] == -3.3, within=2)
    assert [online for *_, online in line.availabilities] == [True]
    assert [(key, value) for *_, key, value in line.run(5).published] == [("ambient_temperature", -3.3)]


@pytest.mark.parametrize("count", [1, 4])
@pytest.mark.parametrize("identification", ["answers", "silent"])
@pytest.mark.parametrize("late_by", [0.52, 0.55, 0.7, 1.1, 1.65, 4])
def test_a_late_reply_is_never_taken_for_anothers(count, identification, late_by):
    line = distinct(VirtualLine(*["ecp202"] * count, named=True, poll=FLAT_OUT))
    for controller in line.wire.controllers:
        controller.identification = identification
    line.wire.faults.chances = {"late": 0.05}
    line.wire.faults.late_by = late_by
    line.run(120)
    assert line.master.counters.timeouts.total() > 20
    assert line.values_of("setpoint")
    assert line.wrong_values() == []


@settings(max_examples=40)
@given(st.integers(), st.floats(0.01, 0.3), st.booleans())
def test_however_replies_are_delayed_and_overtake_each_other_no_value_is_wrong(seed, chance, lacks_a_register):
    line = distinct(VirtualLine("ecp202", named=True, poll=FLAT_OUT))
    rng = random.Random(seed)
    if lacks_a_register:
        del line[1].words[790]
    on_time = line.wire._send
    line.wire._send = lambda time, data, **_: on_time(time + rng.uniform(0, 3) * (rng.random() < chance), data)
    line.run(60)
    assert line.published
    assert line.wrong_values() == []
    assert line.device().plan is None or line.device().plan.missing <= {790}


@pytest.mark.parametrize("seed", range(5))
def test_all_faults_at_once_give_no_wrong_value(seed):
    line = distinct(VirtualLine(*["ecp202"] * 3, poll=FLAT_OUT, seed=seed))
    line.wire.faults.chances = dict.fromkeys(FAULTS.keys() - {"noise", "echo"}, 0.03) | {"echo": seed % 2}
    line.run(200)
    assert all(line.values_of("setpoint", address) for address in (1, 2, 3))
    assert line.wrong_values() == []


@pytest.mark.parametrize("identification", ["answers", "silent", "refuses"])
def test_an_alarm_that_was_in_one_unharmed_reply_is_reported(identification):
    line = VirtualLine("ecp202", named=True)
    rng = random.Random(1)
    reported_at_once = []
    line[1].set("fan_relay", True)

    def after(exchange):
        if line[1].get("light_alarm") and exchange.delivered and exchange.request[1:6] == b"\3\5\0\0\3":
            raised_at.append(exchange.time)
        line[1].set("light_alarm", rng.random() < 0.5)
        line[1].powered ^= rng.random() < (0.02 if line[1].powered else 0.3)

    raised_at = []
    line[1].identification = identification
    line.settle().wire.on_exchange = after
    line.wire.faults.chances = {"flip": 0.1, "cut": 0.05, "lost": 0.05}
    line.run(4000)
    edges = [(time, is_active) for time, _, name, is_active in line.edges if name == "light_alarm"]
    for time in raised_at:
        reported_at_once.append([is_active for at, is_active in edges if at < time + 0.03][-1])
    assert len(edges) > 200
    assert all(reported_at_once)


def test_the_reply_to_a_second_masters_read_is_not_ours(caplog):
    line = distinct(VirtualLine("ecp202", poll=FLAT_OUT)).settle()
    line.wire.faults.chances = {"second_master": 0.1}
    line.bus.stats.update(line.run(30).now)
    assert line.wrong_values() == []
    assert "a second master sends requests" in caplog.text


def test_endless_noise_is_named_once_and_its_end_too(caplog):
    caplog.set_level("INFO")
    line = VirtualLine("ecp202").settle()
    line.wire.faults.chances = {"noise": 1}
    for _ in range(6):
        line.bus.stats.update(line.run(10).now)
    assert not line.device().online
    assert line.wrong_values() == []
    line.wire.faults.chances = {}
    for _ in range(8):
        line.bus.stats.update(line.run(10).now)
    assert line.device().online
    assert [record.message.split(": ")[1][:17] for record in caplog.records[1:]] == [
        "offline",
        "noise on the line",
        "online again",
        "the line is clean",
    ]
    assert "swapped A and B wires" in caplog.records[1].message
