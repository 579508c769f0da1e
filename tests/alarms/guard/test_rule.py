"""The rule and the default limits on made-up series of temperatures, one reading a minute."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.alarms.guard.backtest import PastReading, backtest
from gateway.alarms.guard.defaults import Regulation, limits_at
from gateway.alarms.guard.rule import DelayTimer
from gateway.config.guard_keys import COLD, WARM
from gateway.config.limits import ConfiguredLimits

INSIDE = -18
OUTSIDE = -10


def alarms(*stretches, setpoint=-18, **wanted):
    """Each stretch is its minutes and its temperature, or None for a gap. The answer is in minutes."""
    values = [value for minutes, value in stretches for _ in range(minutes)]
    readings = [PastReading(60 * n, 60 * n + 60, v, v, v, setpoint) for n, v in enumerate(values) if v is not None]
    found = backtest(readings, ConfiguredLimits(**wanted), Regulation()).alarms
    return [(alarm.key, alarm.start / 60, alarm.end and alarm.end / 60) for alarm in found]


@pytest.mark.parametrize(
    ("setpoint", "regulation", "low", "high"),
    [
        (-18, Regulation(2), None, -13),
        (-26, Regulation(2), None, -18),
        (-5, Regulation(2), None, 0),
        (-4.9, Regulation(2), -9.9, 0.1),
        (3, Regulation(2), -2, 8),
        (3, Regulation(6), -2, 11),
        (3, Regulation(2, 4), -2, 11),
        (3, Regulation(2, -6), -5, 8),
        (-10, Regulation(is_fahrenheit=True), None, -0.4),
        (38, Regulation(is_fahrenheit=True), 29, 47),
    ],
)
def test_default_limits(setpoint, regulation, low, high):
    assert limits_at(setpoint, ConfiguredLimits(), regulation) == (low, high, 2700)


def test_a_limit_of_zero_is_a_limit_and_false_is_none():
    assert limits_at(3, ConfiguredLimits(above=0.0, below=False), Regulation())[:2] == (None, 0)


def test_a_dead_plant_raises_one_alarm_within_125_minutes():
    drift = [(1, round(20 - 38 * math.exp(-minute / 540), 1)) for minute in range(720)]
    assert alarms(*drift) == [(WARM, 123, None)]


def test_defrosts_and_a_busy_door_raise_nothing():
    assert alarms(*[(40, OUTSIDE), (140, INSIDE)] * 20) == []
    assert alarms(*[(3, OUTSIDE), (4, INSIDE)] * 200) == []


def test_a_dip_gains_only_its_own_length():
    assert alarms(*[(40, OUTSIDE), (5, INSIDE)] * 4) == [(WARM, 55, None)]
    assert alarms(*[(30, OUTSIDE), (20, INSIDE)] * 3)[0] == (WARM, 125, 145)


def test_the_alarm_ends_after_15_minutes_seen_inside_at_a_stretch():
    stretches = (50, OUTSIDE), (14, INSIDE), (1, OUTSIDE), (10, INSIDE), (100, None), (10, INSIDE)
    assert alarms(*stretches) == [(WARM, 45, 180)]


def test_a_short_gap_between_warm_readings_counts_and_a_long_one_stops_the_timer():
    assert alarms(*[(1, OUTSIDE), (9, None)] * 8) == [(WARM, 50, None)]
    assert alarms((20, OUTSIDE), (220, None), (20, OUTSIDE), (60, INSIDE)) == []
    assert alarms((20, OUTSIDE), (220, None), (30, OUTSIDE)) == [(WARM, 265, None)]


def test_only_a_chilled_room_is_too_cold():
    assert alarms((60, -3), setpoint=3) == [(COLD, 45, None)]
    assert alarms((60, -40)) == []
    assert alarms((60, -40), below=-30.0, delay=0) == [(COLD, 0, None)]


@given(
    st.lists(st.tuples(st.integers(1, 3000), st.sampled_from([True, False, None])), max_size=30),
    st.sampled_from([60, 2700]),
)
def test_an_alarm_begins_after_the_delay_and_ends_once_the_room_has_stayed_inside(stretches, delay):
    """Each stretch is its seconds, and whether the room is outside. None is a time with no reading."""
    timer = DelayTimer()
    recovery = min(delay, 900)
    now = 0
    inside_at_a_stretch = 0
    # These two count from the end of the last alarm.
    more_outside_than_inside = 0
    not_inside = 0
    for seconds, is_outside in stretches:
        was_active = timer.is_active
        timer.update(now, is_outside, delay)
        now += seconds
        timer.update(now, is_outside, delay)
        if is_outside is False:
            more_outside_than_inside = max(0, more_outside_than_inside - seconds)
            inside_at_a_stretch += seconds
        else:
            not_inside += seconds
        if is_outside:
            more_outside_than_inside += seconds
            inside_at_a_stretch = 0

        if was_active:
            assert timer.is_active == (inside_at_a_stretch < recovery)
        elif timer.is_active:
            assert not_inside >= delay
        else:
            assert more_outside_than_inside < delay
        if was_active and not timer.is_active:
            more_outside_than_inside = 0
            not_inside = 0
