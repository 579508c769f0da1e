"""Timing, on a virtual clock."""

import itertools
import logging
import random

import pytest

from gateway.config.fields import PEGO_BAUDS
from gateway.device.load import bus_load
from gateway.device.states import ContactState
from tests.rig import manuals
from tests.rig.virtual import FLAT_OUT, VirtualLine

FULL_LINE = ["ecp202"] * 31
DEAD = (3, 9, 10, 20, 31)


def gaps(times):
    return [later - earlier for earlier, later in itertools.pairwise(times)]


def mean_gap(line, register, since):
    return max(sum(found) / len(found) for a in (1, 31) if (found := gaps(line.reads(register, a, since))))


@pytest.mark.parametrize("parity", ["none", "even"])
@pytest.mark.parametrize("baud", PEGO_BAUDS)
def test_flat_out_a_request_follows_the_silence_exactly(baud, parity):
    line = VirtualLine("ecp202", "pevs27", baud=baud, parity=parity, poll=FLAT_OUT).settle()
    line.run(48000 / baud)
    assert line.config.timing.silence == pytest.approx(3.5 * (10 + (parity != "none")) / baud)
    assert len(line.exchanges) > 100
    assert all(0 <= exchange.idle < 1e-9 for exchange in line.exchanges[1:])


def test_a_longer_silence_is_kept_and_a_shorter_one_is_not_possible():
    assert VirtualLine("ecp202", silence="20ms").config.timing.silence == 0.02
    assert VirtualLine("ecp202", silence=0).config.timing.silence == pytest.approx(0.003646, abs=1e-6)


def test_a_full_line_keeps_its_rates_and_no_alarm_waits_long_from_the_start_on():
    line = VirtualLine(*FULL_LINE).run(300)
    assert max(gap for a in range(1, 32) for gap in gaps(line.reads(1280, a))) < 2.15
    for register, period in ((1280, 2), (256, 10), (1536, 10), (768, 60)):
        assert mean_gap(line, register, since=1100) == pytest.approx(period, rel=0.02)


@pytest.mark.parametrize("poll", [{}, FLAT_OUT, {"settings": "1s"}])
def test_every_devices_alarms_are_read_before_any_devices_settings(poll):
    line = VirtualLine(*FULL_LINE, poll=poll).settle()
    first_settings = min(line.reads(register, a)[0] for a in range(1, 32) for register in (512, 768, 776))
    assert max(line.reads(1280, address)[0] for address in range(1, 32)) < first_settings


def test_slow_polls_are_spread_out():
    line = VirtualLine(*FULL_LINE).run(200)
    assert max(gaps(sorted(time for a in range(1, 32) for time in line.reads(768, a, since=1100)))) < 6


def test_a_command_waits_only_for_the_exchange_in_flight():
    line = VirtualLine(*FULL_LINE, poll=FLAT_OUT).settle()
    rng = random.Random(1)
    for number in range(50):
        line.run(rng.uniform(0.1, 0.3))
        sent = line.now
        before = len(line.exchanges)
        assert line.command(rng.randint(1, 31), setpoint=-20 - number / 10).error is None
        assert line.exchanges[before].request[1] == 6
        assert line.now - sent < 0.09


def with_five_off(**keys):
    line = VirtualLine(*FULL_LINE, **keys).settle()
    for address in DEAD:
        line[address].powered = False
    return line.run(30)


def test_five_offline_controllers_cost_the_others_under_three_percent():
    def rate(line):
        start = len(line.exchanges)
        return sum(bool(exchange.reply) for exchange in line.run(200).exchanges[start:])

    line = with_five_off(poll=FLAT_OUT)
    assert rate(line) / rate(VirtualLine(*FULL_LINE, poll=FLAT_OUT).settle().run(30)) > 0.975
    for address in DEAD:
        assert max(gaps([e.time for e in line.exchanges if e.request[0] == address and e.time > 1060])) < 16
    line[9].powered = True
    line.until(lambda: line.device(9).online, within=20)
    assert line.wire.early == 0


def test_offline_controllers_delay_neither_alarms_nor_commands():
    line = with_five_off()
    rng = random.Random(1)
    began = line.now
    live = sorted(set(range(1, 32)) - set(DEAD))
    line.run(300)
    took = []
    for number in range(200):
        sent = line.run(rng.uniform(0.5, 2)).now
        assert line.command(rng.choice(live), setpoint=-10 - number / 10).error is None
        took.append(line.now - sent)
    assert max(gap for address in live for gap in gaps(line.reads(1280, address, began))) <= 2.1
    assert sorted(took)[-3] < 0.1


@pytest.mark.parametrize("poll", [{}, FLAT_OUT])
@pytest.mark.parametrize("delay", [0.04, 0.06, 0.11, 0.3, 0.48])
def test_a_controller_that_returns_slower_than_ever_is_found_and_costs_only_retries(poll, delay):
    line = with_five_off(poll=poll)
    line[9].powered = True
    line[9].reply_delay = delay
    failed = line.master.counters.timeouts + line.master.counters.bad_frames
    line.until(lambda: line.device(9).online, within=120)
    failed = line.master.counters.timeouts + line.master.counters.bad_frames - failed
    assert sum(n for address, n in failed.items() if address not in DEAD) <= line.wire.collisions
    assert line.wrong_values() == []
    assert {address for _, address, *_ in line.edges} == set(DEAD)


def test_a_late_reply_that_meets_the_next_request_costs_one_retry():
    line = VirtualLine("ecp202", "ecp202", poll=FLAT_OUT).settle()
    line[2].powered = False
    line.run(30)[2].powered = True
    line[2].reply_delay = 0.02
    line.until(lambda: line.wire.collisions, within=20)
    line[2].powered = False
    counters = line.run(2).master.counters
    assert counters.timeouts[1] + counters.bad_frames[1] == line.wire.collisions == 1
    assert line.wrong_values() == []
    assert line.told(1) == []


def test_an_idle_line_is_probed_without_delaying_alarms():
    line = VirtualLine("ecp202", "ecp202", "ecp202").settle()
    line[2].powered = False
    line[3].powered = False
    line.run(100)
    assert max(gaps(line.reads(1280, 1, since=1020))) < 2.6
    line[3].powered = True
    line.until(lambda: line.device(3).online, within=8)


@pytest.mark.parametrize("named", [False, True])
def test_after_a_power_cut_all_are_back_within_seconds(named):
    line = VirtualLine(*FULL_LINE, named=named).settle()
    for powered, within in ((False, 60), (True, 12)):
        line.run(600)
        for controller in line.wire.controllers:
            controller.powered = powered
        line.until(lambda powered=powered: all(device.online == powered for device in line.bus.devices), within)


def test_on_an_overloaded_line_everything_slows_alarms_least_and_one_warning_says_how_much(caplog):
    line = VirtualLine(*FULL_LINE, poll={"alarms": 0.5, "measurements": 1, "settings": 5}).settle()
    for _ in range(30):
        line.bus.stats.update(line.run(10).now)
    periods = {1280: 0.5, 256: 1, 768: 5}
    alarms, measurements, settings = (mean_gap(line, register, 1100) / period for register, period in periods.items())
    assert 1 < alarms < measurements < settings < 15
    assert mean_gap(line, 768, 1200) == pytest.approx(5 * settings, rel=0.1)
    (warning,) = (record.message for record in caplog.records if record.levelno >= logging.WARNING)
    assert "overloaded: polling asks for 430%" in warning


def test_a_flat_out_rate_leaves_the_others_theirs():
    line = VirtualLine(*FULL_LINE, poll={"measurements": 0}).run(200)
    assert mean_gap(line, 1280, 1070) == pytest.approx(2, rel=0.02)
    assert mean_gap(line, 768, 1070) == pytest.approx(60, rel=0.02)
    assert mean_gap(line, 256, 1070) < 4


@pytest.mark.parametrize("model", manuals.MODELS)
def test_the_predicted_load_is_the_measured_one(model):
    line = VirtualLine(*[model] * 10, named=True)
    for _ in range(14):
        line.bus.stats.update(line.run(10).now)
    stats = line.bus.stats.latest
    assert stats["load"] == pytest.approx(sum(bus_load(line.config, line.catalog)[0].values()), rel=0.03)
    assert stats["groups"]["alarms"] == {"asked": 2, "reached": pytest.approx(2, rel=0.02)}


def test_the_rates_asked_for_hold_while_a_bad_frame_pauses_polling():
    line = VirtualLine("ecp202").settle()
    line.wire.faults.chances = {"flip": 1}
    line.until(lambda: line.device().contact.state is ContactState.IN_DOUBT, 5)
    line.bus.stats.update(line.now)
    assert line.device().online
    assert [group["asked"] for group in line.bus.stats.latest["groups"].values()] == [2, 10, 60]
