"""The simulated room, against what the records of real shops' rooms show."""

import math
import random
from itertools import pairwise

import pytest

from gateway.profiles.catalog import load_catalog
from gateway.simulator.controller import SimulatedController
from gateway.simulator.plant import SimulatedPlant


def plant_at(setpoint, model="ecp202", **options):
    controller = SimulatedController(load_catalog()[model], 1)
    controller.set("setpoint", setpoint)
    controller.set("ambient_temperature", setpoint)
    return SimulatedPlant(controller, random.Random(1), **options)


def watch(plant, steps, *keys, seconds=60):
    """Steps the plant, and returns each key's value after each step."""
    rows = []
    for _ in range(steps):
        plant.step(seconds)
        rows.append([plant.controller.get(key) for key in keys])
    return list(zip(*rows, strict=True))


def starts(states):
    return [minute for minute, (before, now) in enumerate(pairwise(states), 1) if now and not before]


def test_a_freezer_cycles_and_is_warmest_after_each_defrost():
    plant = plant_at(-18)
    plant.controller.pinned.add("door_switch")
    air, compressor, defrost = watch(plant, 1440, "ambient_temperature", "compressor_relay", "defrost_relay")
    assert 40 < len(starts(compressor)) < 90
    assert 0.3 < sum(compressor) / 1440 < 0.7
    assert min(air) > -18.6
    assert -17.5 < sorted(air)[720] < -16
    ends = starts([not is_on for is_on in defrost])
    assert len(ends) >= 4
    for end in ends[:-1]:
        peak = max(range(end - 30, end + 30), key=air.__getitem__)
        assert -10 < air[peak] < -6
        assert end < peak <= end + 5
        assert air[end + 40] < -15


def test_the_door_opens_only_while_the_shop_does():
    (door,) = watch(plant_at(3, time_of_day=0), 4320, "door_switch", seconds=20)
    hours = [step / 180 for step in starts(door)]
    assert 8 < len(hours) < 35
    assert min(hours) >= 7
    assert max(hours) <= 19.1


@pytest.mark.parametrize("speed", [1, 600])
def test_a_dead_plant_drifts_with_a_time_constant_of_nine_hours(speed):
    plant = plant_at(-18, speed=speed)
    plant.controller.pinned.add("door_switch")
    plant.is_dead = True
    air, compressor = watch(plant, 9, "ambient_temperature", "compressor_relay", seconds=3600 / speed)
    assert air[-1] == pytest.approx(20 - 38 / math.e, abs=0.1)
    assert sum(compressor) > 6
    plant.is_dead = False
    assert watch(plant, 8, "ambient_temperature", seconds=3600 / speed)[0][-1] < -8


@pytest.mark.parametrize("cause", ["standby", "power"])
def test_a_room_warms_while_its_controller_does_not_cool(cause):
    plant = plant_at(-18)
    plant.controller.set("standby", cause == "standby")
    plant.controller.powered = cause != "power"
    air, compressor = watch(plant, 120, "ambient_temperature", "compressor_relay")
    assert air[-1] > -12
    assert not any(compressor)


def test_a_sauna_holds_its_setpoint():
    (air,) = watch(plant_at(80, "vt-wellness"), 300, "ambient_temperature")
    assert 74 < min(air) < 79.5 < max(air) < 82


def test_a_lively_room_changes_all_the_time_and_has_a_door_alarm_every_two_minutes():
    plant = plant_at(-18, speed=30, has_stray_alarms=True)
    air, alarm = watch(plant, 1200, "ambient_temperature", "door_open_alarm", seconds=1)
    assert 7 <= len(starts(alarm)) <= 14
    assert sum(a != b for a, b in pairwise(air[::10])) > 100


def test_the_controller_raises_eh_after_ald_and_forgets_it_without_power():
    plant = plant_at(-18)
    plant.controller.set("alarm_delay", 30)
    plant.controller.pinned.add("door_switch")
    plant.is_dead = True
    air, alarm = watch(plant, 240, "ambient_temperature", "high_temperature_alarm")
    assert starts(alarm)[0] - starts([each > -10 for each in air])[0] == pytest.approx(30, abs=1)
    assert alarm[-1]
    plant.controller.powered = False
    plant.step(5)
    plant.controller.powered = True
    assert starts(watch(plant, 40, "high_temperature_alarm")[0]) == [30]


@pytest.mark.parametrize(("tdo", "raised"), [(0, []), (10, [10])])
def test_the_controller_raises_ed_after_tdo(tdo, raised):
    plant = plant_at(3)
    plant.controller.set("door_compressor_restart", tdo)
    plant.controller.set("door_switch", True)
    plant.controller.pinned.add("door_switch")
    assert starts(watch(plant, 20, "door_open_alarm")[0]) == raised
