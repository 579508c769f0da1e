"""A meter that needs silence before its requests, among controllers that do not. On a virtual clock."""

from pathlib import Path

import pytest
from pydantic import ValidationError

from gateway.bus import frames
from gateway.commissioning.pause_trial import PauseTrial
from gateway.config.buses import BusConfig
from gateway.device.load import bus_load
from gateway.profiles.catalog import load_catalog
from gateway.requests.messages import ControllerFound
from gateway.simulator.controller import RefusalRule
from gateway.translation.phrases.line import STOPPED
from tests.commissioning.test_survey import survey, unpolled
from tests.rig.virtual import FLAT_OUT, VirtualLine

METER = Path("config/profiles/sdm120.yaml").read_text(encoding="utf-8")


def line_with_meter(folder, pause, *, needs=0.06, named=True, **keys):
    (folder / "meter.yaml").write_text(f"{METER}\npause: {pause}\nproducts: [SDM120]\n", encoding="utf-8")
    line = VirtualLine("ecp202", "sdm120", "ecp202", named=named, catalog=load_catalog(folder), **keys)
    line[2].needs_pause = needs
    return line


def pauses_found(line):
    trial = PauseTrial(line.bus, line.bus.devices)
    line.until(lambda: trial.finished, within=20)
    return trial.needed


@pytest.mark.parametrize("named", [True, False])
def test_the_pause_holds_for_that_device_alone(tmp_path, named):
    line = line_with_meter(tmp_path, "60ms", named=named, poll=FLAT_OUT).settle()
    start = len(line.exchanges)
    exchanges = line.run(60).exchanges[start:]
    assert line.master.counters.timeouts.total() == 0
    assert all(device.online for device in line.bus.devices)
    assert max(each.idle for each in exchanges if each.request[0] != 2) < 0.001
    assert pauses_found(line) == {}


def test_the_pause_counts_toward_the_load(tmp_path):
    without, with_pause = (
        bus_load(line.config, line.catalog)[1] for line in (line_with_meter(tmp_path, p) for p in (0, 1))
    )
    assert with_pause >= without + 0.1


@pytest.mark.parametrize("poll", [{}, FLAT_OUT])
@pytest.mark.parametrize(
    ("pause", "needs", "found"), [(0, 0.06, 0.1), (0, 0.01, 0.02), ("50ms", 0.15, 0.2), (0, 0.5, 0.5)]
)
def test_a_trial_finds_the_pause_that_a_profile_lacks(tmp_path, poll, pause, needs, found):
    line = line_with_meter(tmp_path, pause, needs=needs, poll=poll).run(6)
    assert pauses_found(line) == {2: found}
    assert line.device(1).online
    assert line.device(3).online


@pytest.mark.parametrize("moment", [3, 4.1, 5.2, 6.3])
def test_a_neighbours_timeouts_do_not_hide_the_need(tmp_path, moment):
    line = line_with_meter(tmp_path, 0, poll=FLAT_OUT)
    line[3].refusal_rules.append(RefusalRule(None, (frames.READ,), 1282))
    assert pauses_found(line.run(moment)) == {2: 0.1}


@pytest.mark.parametrize("seed", range(5))
def test_a_dead_controller_or_lost_replies_are_not_taken_for_the_need(seed):
    line = VirtualLine("ecp202", "ecp202", named=True, seed=seed)
    line[2].powered = False
    line.wire.faults.chances = {"lost": 0.3}
    assert pauses_found(line.run(10)) == {}


def test_a_scan_finds_such_a_device_right_after_its_neighbour_and_names_the_pause():
    line = unpolled("ecp202", "ecp202", "ecp202")
    line[2].needs_pause = 0.06
    line[3].identification = "silent"
    found = {each.address: each for each in survey(line, range(1, 6))[1] if isinstance(each, ControllerFound)}
    assert {address: each.pause for address, each in found.items()} == {1: None, 2: 0.1, 3: None}
    assert found[2].identity


def test_a_write_that_is_given_up_during_the_pause_is_not_sent(tmp_path):
    line = VirtualLine("ecp202").settle()
    line.master.pauses[1] = 0.5
    line.send(setpoint=-20)
    line.until(lambda: line.device().commands.open_write, within=3)
    line.bus.give_up(STOPPED())
    assert line.run(2)[1].writes == []


@pytest.mark.parametrize(
    ("port", "address"),
    [("/dev/ttyUSB0", 255), ("/dev/ttyUSB0", 0), ("socket://127.0.0.1:4196", 255), ("tcp://127.0.0.1", 248)],
)
def test_only_modbus_tcp_has_the_addresses_255_and_0(port, address):
    with pytest.raises(ValidationError, match=r"from 1 to 247.*tcp://"):
        BusConfig.model_validate({"port": port, "devices": [{"name": "meter", "address": address}]})
