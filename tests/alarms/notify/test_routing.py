"""Tests whose turn it is to hear of a problem."""

import random
from datetime import datetime

import pytest

from gateway.alarms.coverage.rooms import why_no_target_is_told
from gateway.alarms.notify.routing import Routing, uncovered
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


class Site:
    def __init__(self, targets, failing, failing_since):
        self._routing = Routing(targets)
        for each in failing:
            self._routing.set_failing(each.url, True, failing_since)

    def is_for(self, target, problem, moment):
        return self._routing.turn(target.url, problem, moment) is not None

    def is_due(self, target, problem, moment, unanswered_for):
        """`unanswered_for` is None while an acknowledgement holds."""
        if not (turn := self._routing.turn(target.url, problem, moment)):
            return False
        return not turn.is_escalation or (unanswered_for is not None and unanswered_for >= turn.wait)


def routing(*targets, failing=(), failing_since=0):
    return Site(targets, failing, failing_since)


def wants(target, problem):
    return Routing([target]).wants(target.url, problem)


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
    freezer = target("a", devices=["freezer"])
    dairy = target("b", devices=["dairy"])
    site = routing(freezer, dairy, target("c"))
    assert site.is_for(freezer, ALARM, NOON)
    assert not site.is_for(dairy, ALARM, NOON)
    assert site.is_for(dairy, ALARM._replace(device=None, room=""), NOON)


def test_an_alarm_that_nobody_covers_is_for_all_but_a_warning_is_not():
    dairy = target(devices=["dairy"], level="warning")
    assert routing(dairy).is_for(dairy, ALARM, NOON)
    assert not routing(dairy).is_for(dairy, WARNING, NOON)


def test_an_emergency_is_due_for_everyone_at_once():
    far = target("far", devices=["dairy"], hours="20:00-07:00", after=600)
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
    assert list(uncovered([target(devices=["freezer"])], [FREEZER, DAIRY])) == [(DAIRY, "00:00-24:00")]
    assert list(uncovered([], [FREEZER])) == []


def test_a_recipient_that_fails_is_no_cover_from_then_on():
    day = target("day", hours="07:00-20:00")
    night = target("night", hours="20:00-07:00")
    site = routing(day, night, failing=[day], failing_since=NOON)
    assert site.is_due(night, ALARM, NOON, 0)
    assert site.is_due(day, ALARM, NOON, 0)
    assert not site.is_for(night, ALARM, NOON - 1)
    assert not site.is_for(day, ALARM, at("22:00"))


def on(day, time_of_day):
    """The 11th of January 2027 is a Monday."""
    return datetime.fromisoformat(f"2027-01-{11 + day} {time_of_day}").timestamp()


@pytest.mark.parametrize(
    ("keys", "inside", "outside"),
    [
        ({"days": "mon-fri"}, [on(0, "00:00"), on(4, "23:59")], [on(5, "00:00"), on(6, "23:59")]),
        ({"days": ["Sat", "sunday"]}, [on(5, "00:00"), on(6, "23:59")], [on(0, "00:00"), on(4, "23:59")]),
        ({"days": "sat to mon, wed"}, [on(0, "12:00"), on(2, "12:00"), on(6, "12:00")], [on(1, "12:00")]),
        ({"days": "fri", "hours": "20:00-07:00"}, [on(4, "20:00"), on(5, "06:59")], [on(4, "06:00"), on(5, "20:00")]),
        ({"days": "sun", "hours": "20:00-07:00"}, [on(6, "23:00"), on(0, "06:59")], [on(6, "06:00"), on(0, "07:00")]),
    ],
)
def test_hours_belong_to_the_day_on_which_they_begin(keys, inside, outside):
    shift = target(level="warning", **keys)
    assert [time for time in inside + outside if routing(shift).is_for(shift, WARNING, time)] == inside


@pytest.mark.parametrize("days", ["", [], "mo", "1-5", "lun-ven", "mon-fri-sat", "weekdays"])
def test_days_that_cannot_be_read_are_refused(days):
    with pytest.raises(ValueError, match=r"mon-fri|every day"):
        target(days=days)


def test_a_gap_in_the_week_is_named_with_its_days():
    assert list(uncovered([target(days="mon-fri")], [FREEZER])) == [(FREEZER, "sat 00:00-mon 00:00")]


@pytest.mark.parametrize("seed", range(200))
def test_the_way_to_a_person_is_called_sound_only_if_every_alarm_reaches_a_working_target_in_time(seed):
    rng = random.Random(seed)
    targets = [
        target(
            str(number),
            after=rng.choice([0, 0, 600, 1800, 36000]),
            hours=rng.choice([None, "07:00-20:00", "20:00-07:00"]),
            days=rng.choice([None, "sat"]),
            devices=rng.choice([None, ["Dairy"], ["Freezer"]]),
        )
        for number in range(rng.randint(1, 4))
    ]
    failing = [each for each in targets if rng.random() < 0.4]
    site = routing(*targets, failing=failing)
    working = [each for each in targets if each not in failing]
    moments = [on(day, time) for day in (0, 5) for time in ("03:00", "12:00", "22:00")]
    is_always_told = all(any(site.is_due(each, ALARM, moment, 1800) for each in working) for moment in moments)
    assert is_always_told or why_no_target_is_told(targets, [each.url for each in failing])
