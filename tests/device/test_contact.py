"""Controllers that are off, old, unknown or swapped, on a virtual clock."""

import gc
import random
import weakref
from itertools import pairwise

import pytest

from gateway.bus import frames
from gateway.simulator.controller import SimulatedController
from tests.rig.virtual import FLAT_OUT, VirtualLine


def triples(items):
    return zip(items, items[1:], items[2:], strict=False)


def swap(line, model, away_for):
    line[1].powered = False
    line.run(away_for)
    line.wire.controllers[0] = SimulatedController(line.catalog[model], 1)


def test_a_silent_device_goes_offline_once_and_is_read_afresh_on_its_return(caplog):
    caplog.set_level("INFO")
    line = VirtualLine("ecp202", poll={"settings": "1h"}).settle()
    line[1].powered = False
    line.until(lambda: not line.device().online, within=4)
    line[1].set("setpoint", -25)
    line.run(300)[1].powered = True
    line.until(lambda: line.device().online, within=6)
    assert line.device().values["setpoint"] == -25
    assert [online for *_, online in line.availabilities] == [True, False, True]
    assert len(caplog.records) == 3
    assert "has stopped answering" in caplog.text
    assert "TeleNET" not in caplog.text


@pytest.mark.parametrize("lacking", [{771}, {798}, {257}, {1281}, {779, 780, 518}])
def test_a_block_with_a_missing_register_is_split_and_the_register_tried_again(caplog, lacking):
    line = VirtualLine("ecp202")
    for register in lacking:
        del line[1].words[register]
    start = len(line.settle().run(5).exchanges)
    line.run(200)
    assert sum(exchange.reply[1] >> 7 for exchange in line.exchanges[start:]) == len(lacking)  # each is tried again
    points = line.device().profile.points.values()
    gone = {point.key for point in points if lacking & set(point.registers)}
    assert line.device().values.keys() == {point.key for point in points} - gone
    assert line.wrong_values() == []
    assert line.device().online
    assert len(caplog.records) == len(lacking)
    assert all(f"has no register {register} " in caplog.text for register in lacking)
    assert len({exchange.request for exchange in line.exchanges[-60:]}) <= 8 + 2 * len(lacking)
    line[1].words.update(dict.fromkeys(lacking, 1))
    line.until(lambda: line.device().values.keys() == line.device().profile.points.keys(), within=125)


def test_a_controller_that_wants_shorter_reads_gets_them():
    line = VirtualLine("ecp202")
    line[1].block_limit = 5
    start = len(line.settle().run(70).exchanges)
    assert sum(exchange.reply[1] >> 7 for exchange in line.run(200).exchanges[start:]) <= 2
    assert line.device().values.keys() == line.device().profile.points.keys()


@pytest.mark.parametrize("reply", [None, b"\x83\x04"])
def test_a_block_that_stops_answering_shows_no_reading_while_the_rest_goes_on(reply):
    line = VirtualLine("ecp202").settle()
    answer = line[1].answer
    line[1].answer = lambda pdu, **more: reply if pdu.startswith(b"\3\1\0") else answer(pdu, **more)
    line.until(lambda: line.device().values["ambient_temperature"] is None, within=31)
    assert len(line.run(60).reads(256, since=line.now - 60)) <= (30 if reply else 7)
    assert line.device().online
    line[1].answer = answer
    line.until(lambda: line.device().values["ambient_temperature"] == -17.2, within=15)


@pytest.mark.parametrize("identification", ["silent", "refuses"])
def test_without_identification_the_config_must_name_the_model(caplog, identification):
    named = VirtualLine("ecp202", named=True)
    unnamed = VirtualLine("ecp202")
    for line in (named, unnamed):
        line[1].identification = identification
        line.run(60)
    assert named.command(setpoint=-20).error is None
    assert [online for *_, online in named.availabilities] == [True]
    assert not unnamed.published
    assert unnamed.command(setpoint=-20).error == "offline"
    (record,) = caplog.records
    assert "name its model in the config" in record.message


def test_a_controller_without_identification_also_comes_back():
    line = VirtualLine("ecp202", named=True)
    line[1].identification = "silent"
    line.settle()[1].powered = False
    line.run(100)[1].powered = True
    line.until(lambda: line.device().online, within=11)


def test_an_unknown_product_code_is_polled_only_if_the_model_is_named(caplog):
    for named in (True, False):
        caplog.clear()
        line = VirtualLine("ecp202", named=named)
        line[1].product = "ECP300XX"
        assert line.run(100).device().online == bool(line.published) == named
        (record,) = caplog.records
        assert "ECP300XX" in record.message


@pytest.mark.parametrize("away_for", [2.1, 60])
def test_a_swapped_controller_is_noticed_and_gets_no_write_through_the_old_profile(caplog, away_for):
    line = VirtualLine("pev-pulse", named=True, access="configure").settle()
    swap(line, "pevs27", away_for)
    waiting = line.send(refrigerant=3)
    published = len(line.published)
    line.run(30)
    assert waiting[0].error in ("wrong_model", "offline")
    assert line.command(refrigerant=3).error == "wrong_model"
    assert line[1].writes == []
    assert len(line.published) == published
    assert not line.device().online
    assert "the config says pev-pulse, but the controller is a pevs27" in caplog.text


def test_a_swap_between_slow_polls_is_noticed_before_a_write():
    line = VirtualLine("pev-pulse", access="configure", poll=dict.fromkeys(FLAT_OUT, "1h")).settle()
    swap(line, "pevs27", away_for=30)
    assert line.command(refrigerant=3).error == "wrong_model"
    assert line[1].writes == []


def test_a_swap_with_no_silence_is_noticed_by_its_first_refusal():
    line = VirtualLine("ecp202").settle().run(5)
    swap(line, "pevs27", away_for=0)
    line.until(lambda: line.device().profile.model == "pevs27", within=3)
    assert line.settle().device().plan.missing == frozenset()


def test_with_no_model_in_the_config_a_swapped_controller_gets_its_own_profile():
    line = VirtualLine("pev-pulse", access="configure").settle()
    swap(line, "pevs27", away_for=10)
    line.run(10)
    assert line.command(refrigerant=3).error is None
    assert line[1].writes == [(2050, 3)]


def test_a_lost_identification_does_not_hide_a_swap():
    line = VirtualLine("pev-pulse", named=True).settle()
    swap(line, "pevs27", away_for=20)
    line.wire.faults.next = ["lost"]
    published = len(line.published)
    assert len(line.run(30).published) == published


def test_a_controller_that_answers_a_read_again_does_not_wait_behind_those_that_are_failing():
    line = VirtualLine(*["ecp202"] * 12, named=True).settle()
    rng = random.Random(1)
    for _ in range(150):
        for controller in line.wire.controllers:
            controller.powered = rng.random() < 0.5
        line.run(8)
    # Alarm polls rank higher by design, and any number of them can time out in between.
    alarm_poll = frames.read(1, 1280, 3).frame[1:6]
    alarm_polls = [(e.time, n.time - e.time) for e, n in pairwise(line.exchanges) if e.request[1:6] == alarm_poll]
    waits = [
        after.time - each.time - sum(took for at, took in alarm_polls if each.time < at < after.time)
        for address in range(1, 13)
        for before, each, after in triples([e for e in line.exchanges if e.request[0] == address])
        if before.request[1] == 0x2B and not before.reply and each.request[1] == 3 and each.reply
    ]
    assert len(waits) > 10
    assert max(waits) < 0.5


def test_a_lost_contact_is_freed_without_waiting_for_the_garbage_collector():
    line = VirtualLine("ecp202").settle()
    gc.disable()
    try:
        poller = weakref.ref(line.device().period.poller)
        line[1].powered = False
        line.run(10)[1].powered = True
        line.settle()
        assert poller() is None
    finally:
        gc.enable()
