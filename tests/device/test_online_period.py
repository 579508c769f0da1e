"""Observers hear the truth about a controller, also at awkward moments. These tests run on a virtual clock."""

import pytest

from gateway.alarms.problems.known_settings import KnownSettings
from gateway.device.device import Observer
from gateway.serialization.state import in_memory
from gateway.simulator.controller import SimulatedController
from tests.rig.virtual import VirtualLine


class Holder(Observer):
    """Like the recorder, it holds each value until it hears of another, or that the controller is offline."""

    def __init__(self):
        self.held = {}

    def changed(self, device, changes):
        self.held.setdefault(device.address, {}).update(changes)

    def availability(self, device):
        if not device.online:
            self.held.pop(device.address, None)


def power(line, is_on):
    for controller in line.wire.controllers:
        controller.powered = is_on
    return line


def watch_keypad(line):
    changes = []
    settings = KnownSettings(in_memory, line.problems)
    line.device().observers.append(settings)
    settings.listeners.append(lambda device, change: change.origin or changes.append(change))
    settings.follow([line.config], line.bus.devices)
    return changes


@pytest.mark.parametrize("back_for", [1, 2.5, 3.5, 4, 4.5, 5, 6])
def test_no_value_outlives_a_return_of_power_that_is_too_short_to_come_online(back_for):
    holder = Holder()
    line = VirtualLine(*["ecp202"] * 12, observers=[holder]).settle().run(30)
    power(line, False).run(20)
    power(line, True).run(back_for)
    power(line, False).run(60)
    assert holder.held == {}


def test_no_value_outlives_a_swap_before_the_first_controller_was_online():
    holder = Holder()
    line = VirtualLine("ecp202", named=True, observers=[holder]).settle()
    power(line, False).run(10)[1].words[1282] = 0x80
    power(line, True).until(lambda: holder.held, within=5)
    line.wire.controllers[0] = SimulatedController(line.catalog["pevs27"], 1)
    line.device().identify_now()
    line.run(20)
    assert holder.held == {}


@pytest.mark.parametrize(("key", "before", "zero"), [("setpoint", -18, 0), ("standby", True, False)])
@pytest.mark.parametrize("lost", ["a neighbour's reply", "the reply to the write"])
def test_a_confirmed_zero_shows_at_once_and_is_no_change_at_the_keypad(key, before, zero, lost):
    line = VirtualLine("ecp202", "ecp202")
    keypad = watch_keypad(line)
    line[1].set(key, before)
    line.settle().run(30.7)
    if lost == "a neighbour's reply":
        line[2].powered = False
        line.until(lambda: line.master.counters.timeouts[2], within=3)
    else:
        line.wire.faults.next = ["lost"]
    began = line.now
    assert line.command(**{key: zero}).error is None
    assert line.device().values[key] == zero
    assert len(line[1].writes) == 1
    assert line.now - began < (1.5 if lost == "a neighbour's reply" else 5)
    line.run(120)
    assert keypad == []


def test_the_zeros_of_a_starting_controller_do_not_confirm_a_write_that_it_never_got():
    line = VirtualLine("ecp202").settle().run(30.7)
    line[1].powered = False
    line[1].start_takes = 2.5
    results = line.send(setpoint=0)
    line.run(0.3)[1].power_on(line.now)
    line.until(lambda: results, within=15)
    assert results[0].error is None
    assert line[1].get("setpoint") == 0


def test_a_write_is_no_change_at_the_keypad_when_a_check_up_starts_during_its_read_back():
    line = VirtualLine("ecp202")
    keypad = watch_keypad(line)
    line.settle().run(30.7)
    results = line.send(setpoint=-20)
    line.until(lambda: line[1].writes and line.exchanges[-1].request[1] == 3, within=1)
    line.device().identify_now()
    line.until(lambda: results, within=1)
    assert line.device().values["setpoint"] == -20
    line.run(120)
    assert keypad == []


@pytest.mark.parametrize(("word", "name"), [(0x80, "person_in_room_alarm"), (0x08, "1282.3")])
def test_an_alarm_does_not_stick_when_a_check_up_starts_during_its_poll(word, name):
    line = VirtualLine("ecp202").settle().run(5)
    line[1].words[1282] = word
    since = line.now
    line.until(lambda: line.reads(1280, since=since), within=3)
    line.device().identify_now()
    line[1].words[1282] = 0
    line.run(10)
    assert line.told() == [(name, True), (name, False)]
    assert line.device().values["alarm"] is False
