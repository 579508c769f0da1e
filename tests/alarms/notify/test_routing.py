"""Tests whose turn it is to hear of a problem."""

from datetime import datetime

import pytest

from gateway.alarms.notify.routing import Routing, uncovered, wants
from gateway.alarms.problems.problem import Condition, Problem
from gateway.config.buses import DeviceConfig
from gateway.config.notify import TargetConfig
from gateway.translation.phrases.common import VERBATIM

FREEZER = DeviceConfig(name="Freezer", address=1)
DAIRY = DeviceConfig(name="Dairy", address=2)


def in_freezer(level, *, is_emergency=False):
    condition = Condition("door", VERBATIM(words="Door"), level, is_emergency=is_emergency)
    return Problem("freezer", "Freezer", condition, 0, 0)


ALARM = in_freezer("alarm")
WARNING = in_freezer("warning")
EMERGENCY = in_freezer("alarm", is_emergency=True)


def target(name="owner", **keys):
    return TargetConfig(url=f"json://localhost/{name}", **keys)


def routing(*targets, failing=()):
    return Routing(targets, lambda each: each in failing)


def at(time_of_day):
    return datetime.fromisoformat(f"2027-01-15 {time_of_day}").timestamp()


NOON = at("12:00")


def test_every_target_wants_alarms_and_only_some_want_warnings():
    assert wants(target(), ALARM)
    assert wants(target(level="warning"), ALARM)
    assert wants(target(level="warning"), WARNING)
    assert not wants(target(), WARNING)
    assert not routing(target()).is_for(target(), WARNING, NOON)


@pytest.mark.parametrize(
    ("hours", "inside", "outside"),
    [
        (None, ["00:00", "12:00", "23:59"], []),
        ("07:30-20:15", ["07:30", "12:00", "20:14"], ["00:00", "07:29", "20:15", "23:59"]),
        ("20:15-07:30", ["20:15", "23:59", "00:00", "07:29"], ["07:30", "12:00", "20:14"]),
        ("18:00-24:00", ["18:00", "23:59"], ["00:00", "17:59"]),
    ],
)
def test_hours_include_their_start_and_not_their_end(hours, inside, outside):
    shift = target(hours=hours, level="warning")
    assert [time for time in inside + outside if routing(shift).is_for(shift, WARNING, at(time))] == inside


def test_a_target_with_rooms_gets_their_problems_and_those_of_the_gateway():
    freezer = target("a", devices=["Freezer"])
    dairy = target("b", devices=["Dairy"])
    site = routing(freezer, dairy, target("c"))
    assert site.is_for(freezer, ALARM, NOON)
    assert not site.is_for(dairy, ALARM, NOON)
    assert site.is_for(dairy, ALARM._replace(device=None, room=""), NOON)


def test_an_alarm_that_nobody_covers_is_for_all_but_a_warning_is_not():
    dairy = target(devices=["Dairy"], level="warning")
    assert routing(dairy).is_for(dairy, ALARM, NOON)
    assert not routing(dairy).is_for(dairy, WARNING, NOON)


def test_an_emergency_is_due_for_everyone_at_once():
    far = target("far", devices=["Dairy"], hours="20:00-07:00", after=600)
    site = routing(target(), far)
    assert site.is_due(far, EMERGENCY, NOON, None)
    assert not site.is_due(far, ALARM, NOON, 3600)


@pytest.mark.parametrize(("unanswered_for", "is_due"), [(None, False), (599, False), (600, True), (601, True)])
def test_an_alarm_escalates_while_it_is_unanswered(unanswered_for, is_due):
    first = target("first")
    second = target("second", after=600)
    site = routing(first, second)
    assert site.is_due(first, ALARM, NOON, unanswered_for)
    assert site.is_due(second, ALARM, NOON, unanswered_for) is is_due


def test_escalation_does_not_wait_for_targets_that_fail_or_are_off_duty():
    day = target("day")
    night = target("night", hours="20:00-07:00")
    second = target("second", after=600)
    third = target("third", after=1200)
    site = routing(day, night, second, third, failing=[day])
    assert site.is_due(second, ALARM, NOON, 0)
    assert not site.is_due(second, ALARM, NOON, None)
    assert not site.is_due(second, ALARM, at("22:00"), 0)
    assert not site.is_due(third, ALARM, NOON, 0)


def test_a_delay_holds_when_no_earlier_target_wants_the_problem():
    late = target("late", after=600, level="warning")
    assert not routing(late).is_due(late, ALARM, NOON, 0)
    assert not routing(target(), late).is_due(late, WARNING, NOON, 0)


@pytest.mark.parametrize(
    ("shifts", "gaps"),
    [
        (["07:00-20:00"], "20:00-07:00"),
        (["20:05-07:45"], "07:45-20:05"),
        (["00:00-23:59"], "23:59-00:00"),
        (["00:01-24:00"], "00:00-00:01"),
        (["06:00-12:00", "11:00-13:00", "14:00-22:00"], "13:00-14:00, 22:00-06:00"),
    ],
)
def test_the_gaps_between_shifts_are_named(shifts, gaps):
    assert list(uncovered([target(hours=hours) for hours in shifts], [FREEZER])) == [(FREEZER, gaps)]


def test_a_room_of_no_target_is_uncovered_all_day_unless_there_are_no_targets():
    assert list(uncovered([target(devices=["Freezer"])], [FREEZER, DAIRY])) == [(DAIRY, "00:00-24:00")]
    assert list(uncovered([], [FREEZER])) == []
