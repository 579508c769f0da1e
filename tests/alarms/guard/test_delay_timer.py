"""The limits and the timer on their own, to the second."""

import json
import math

import pytest

from gateway.alarms.guard.rule import DelayTimer, Limits
from gateway.config.guard_keys import COLD, WARM

DELAY = 2700


def timer_after(*readings, delay=DELAY):
    """Each reading is its time and whether it is outside the limit."""
    timer = DelayTimer()
    for now, is_outside in readings:
        timer.update(now, is_outside, delay)
    return timer


def test_each_side_has_its_own_limit():
    warm, cold = json.loads(json.dumps([WARM, COLD]))  # The keys of stored timers come back as new strings.
    assert Limits(2, 8).of(warm) == 8
    assert Limits(2, 8).of(cold) == 2
    assert Limits(2, 8).is_broken(warm, 9)


@pytest.mark.parametrize(("value", "broken"), [(1.9, [COLD]), (2, []), (5, []), (8, []), (8.1, [WARM])])
def test_a_value_on_the_limit_is_inside(value, broken):
    assert [key for key in (WARM, COLD) if Limits(2, 8).is_broken(key, value)] == broken


def test_a_side_without_a_limit_is_never_broken():
    assert not Limits(None, 8).is_broken(COLD, -99)
    assert not Limits(2, None).is_broken(WARM, 99)


@pytest.mark.parametrize(("seconds", "is_active"), [(DELAY - 0.01, False), (DELAY - 0.0001, True), (DELAY, True)])
def test_the_alarm_is_raised_at_the_delay_in_spite_of_rounding(seconds, is_active):
    assert timer_after((100, True), (100 + seconds, True)).is_active == is_active


def test_without_a_delay_the_alarm_follows_the_reading():
    assert timer_after((100, True), delay=0).is_active
    assert not timer_after((100, True), (100, False), delay=0).is_active


def test_the_timer_runs_back_inside_and_stays_between_zero_and_the_delay():
    assert timer_after((100, True), (400, False), (500, False)).outside_for == 200
    assert timer_after((100, True), (400, False), (9000, False)).outside_for == 0
    assert timer_after((100, True), (9000, True)).outside_for == DELAY


@pytest.mark.parametrize(("gap", "counted"), [(10, 10), (3600, 3600), (3601, 0)])
def test_a_gap_between_two_warm_readings_counts_up_to_an_hour(gap, counted):
    readings = (100, True), (100, None), (105, None), (100 + gap, True)
    assert timer_after(*readings, delay=9000).outside_for == counted


@pytest.mark.parametrize(("before", "after"), [(True, False), (False, True), (False, False)])
def test_no_other_gap_counts(before, after):
    assert timer_after((0, True), (500, before), (500, None), (600, after)).outside_for == 500


def test_a_time_that_lies_before_the_last_one_counts_nothing():
    assert timer_after((100, True), (200, True), (150, True)).outside_for == 100


def test_a_restored_timer_does_not_count_a_long_downtime():
    timer = DelayTimer(outside_for=600, was_outside=True, counted_until=100)
    timer.update(9000, True, DELAY)
    assert timer.outside_for == 600


def test_a_restored_alarm_needs_the_whole_recovery_time():
    timer = DelayTimer(is_active=True)
    timer.update(100, False, DELAY)
    assert timer.changes_at(DELAY) == 1000


def test_the_end_of_an_alarm_resets_the_timer():
    timer = timer_after((100, True), (5000, False), (5900, None))
    assert timer == DelayTimer(counted_until=5900)


def test_a_delay_that_was_shortened_is_due_at_once_and_not_in_the_past():
    assert timer_after((100, True), (700, True)).changes_at(60) == 700


def test_a_new_timer_and_one_that_has_run_back_are_at_rest():
    assert DelayTimer().is_at_rest
    assert not timer_after((0, True)).is_at_rest
    assert not timer_after((0, True), (10, False)).is_at_rest
    assert timer_after((0, True), (10, False), (20, False)).is_at_rest
    assert not DelayTimer(is_active=True).is_at_rest


@pytest.mark.parametrize(
    ("readings", "changes_at"),
    [
        ([], math.inf),
        ([(100, False)], math.inf),
        ([(100, True), (200, None)], math.inf),
        ([(100, True), (200, True)], 100 + DELAY),
        ([(100, True), (99.5 + DELAY, True)], 100 + DELAY),
        ([(100, True), (5000, True)], math.inf),
        ([(100, True), (5000, False), (5100, False)], 5900),
    ],
)
def test_the_timer_knows_when_the_alarm_will_begin_or_end(readings, changes_at):
    assert timer_after(*readings).changes_at(DELAY) == changes_at
