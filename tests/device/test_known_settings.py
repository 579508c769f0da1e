"""Changes at the keypad, and controllers that trade places. On a virtual clock."""

import pytest

from gateway.alarms.problems.known_settings import KnownSettings
from tests.rig.state import Disk
from tests.rig.virtual import VirtualLine


def start(disk, setpoints, **keys):
    """A run of the gateway. A setpoint of None is a controller that is off."""
    line = VirtualLine(*["ecp202"] * len(setpoints), access="configure", **keys)
    changes = []
    settings = KnownSettings(disk.open, line.problems)
    line.device().observers.append(settings)
    settings.listeners.append(
        lambda device, change: change.origin or changes.append((device.address, change.point.key, *change[1:4]))
    )
    settings.follow([line.config], line.bus.devices)
    for address, setpoint in enumerate(setpoints, 1):
        line[address].powered = setpoint is not None
        line[address].set("setpoint", setpoint or 0)
    return line.settle().run(15), changes


def swapped(line):
    return sorted(address for address, name in line.active if name == "swapped")


@pytest.mark.parametrize(
    ("before", "after", "expected"),
    [
        ((-18, -12), (-12, -18), [1, 2]),
        ((-18, -12, -15), (-12, -15, -18), [1, 2, 3]),
        ((-18, -12, -12), (-12, -18, -12), [1, 2]),
        ((-18, -12), (-12, None), [1]),
        ((-18, -12), (-12, -12), []),  # one was given the other's settings
        ((-18, -12), (-20, -13), []),
        ((-18, -18), (-18, -18), []),
    ],
)
def test_who_has_traded_places(before, after, expected):
    disk = Disk()
    start(disk, before)
    for _ in range(2):  # a restart confirms nothing
        line, _ = start(disk, after)
        assert swapped(line) == expected
    assert line.command(light=True).error == ("swapped" if expected else None)


def test_mending_the_plugs_or_the_config_ends_it():
    disk = Disk()
    start(disk, (-18, -12))
    assert swapped(start(disk, (-12, -18))[0])
    line, changes = start(disk, (-18, -12))
    assert not swapped(line)
    assert not changes
    assert not swapped(start(disk, (-12, -18), port="/another")[0])


def test_the_keypad_leaves_a_trace_and_the_gateways_own_writes_do_not():
    disk = Disk()
    line, changes = start(disk, [-18])
    line.command(setpoint=-20, light=True)
    line[1].store_takes = 4
    assert line.command(differential=3).error == "not_confirmed"
    for key, value in {"high_alarm_limit": 20, "standby": True, "defrost": True}.items():
        line.run(5)[1].set(key, value)
    line.run(70)
    assert sorted(changes) == [(1, "high_alarm_limit", -10, 20, False), (1, "standby", False, True, False)]
    assert (1, "setpoint", -20, -25, True) in start(disk, [-25])[1]
