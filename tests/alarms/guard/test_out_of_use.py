"""A room that is out of use: what it silences, and how it ends by itself."""

import pytest

from gateway.alarms.problems.actions import ActionRejected
from tests.rig.guarded_site import HOUR, MINUTE, GuardedSite

FREEZER = {"setpoint": -18, "ambient_temperature": -18}


def pause(site, **keys):
    site.wiring.alarm_actions.pause({"device": "room_1", "by": "Anna"} | keys, "test")
    return site


def out_of_use(**keys):
    return pause(GuardedSite(FREEZER, **keys).run(MINUTE), out_of_use=True)


def is_out_of_use(site):
    return site.problems.is_out_of_use("room_1")


@pytest.mark.parametrize("keys", [{}, {"limits": False}])
def test_a_winter_is_silent_and_the_room_is_guarded_again_when_it_is_cold(keys):
    site = out_of_use(**keys).hold(standby=True).run(20 * HOUR)
    site.controllers[0].powered = False
    site.run(HOUR).crash(90 * 24 * HOUR).run(HOUR).controllers[0].powered = True
    assert is_out_of_use(site.run(HOUR).hold(standby=False).run(HOUR))
    assert not is_out_of_use(site.run(8 * HOUR))
    assert not [message for _, message in site.messages if message.title.startswith("ALARM")]
    assert "in_standby" in site.hold(standby=True).run(MINUTE).keys


def test_a_cold_winter_does_not_end_it():
    assert is_out_of_use(out_of_use().hold(standby=True, ambient_temperature=-18).run(25 * HOUR))


def test_a_room_that_runs_and_stays_warm_is_guarded_after_twelve_hours_even_on_a_bad_line():
    site = out_of_use().hold(standby=True, ambient_temperature=15).run(HOUR).hold(standby=False)
    for _ in range(11):
        site.run(55 * MINUTE).controllers[0].powered = False
        site.run(5 * MINUTE).crash().controllers[0].powered = True
    assert is_out_of_use(site.run(55 * MINUTE))
    assert not site.messages
    assert "warm_too_long" in site.run(HOUR).keys


def test_a_room_that_never_goes_off_is_guarded_after_a_day_however_often_it_is_asked():
    site = out_of_use().hold(eeprom_fault=True)
    for _ in range(3):
        pause(site.run(7 * HOUR).crash(), out_of_use=True)
    assert not site.run(2 * HOUR + 55 * MINUTE).messages
    assert site.run(10 * MINUTE).keys == {"eeprom_fault"}


def test_a_person_in_the_room_is_still_an_emergency():
    site = out_of_use().hold(standby=True, person_in_room_alarm=True).run(MINUTE)
    assert [message.title.split()[0] for _, message in site.messages] == ["EMERGENCY"]


@pytest.mark.parametrize("length", [0, "1m"])
def test_a_standing_alarm_is_not_called_over_and_comes_again_when_a_person_ends_it(length):
    site = GuardedSite(FREEZER).run(MINUTE)
    site.controllers[0].powered = False
    pause(site.run(5 * MINUTE), out_of_use=True).run(HOUR)
    assert site.messages[-1][1].body == "Room 1 is offline. This is no longer watched: the room is out of use."
    pause(site, **{"for": length}).run(5 * MINUTE)
    assert [message.title.split()[0] for _, message in site.messages] == ["ALARM", "No", "ALARM"]


@pytest.mark.parametrize("keys", [{"out_of_use": "true"}, {"out_of_use": False}, {"out_of_use": True, "for": "1h"}])
def test_an_unclear_request_is_refused(keys):
    site = GuardedSite(FREEZER)
    with pytest.raises(ActionRejected) as refusal:
        pause(site, **keys)
    assert refusal.value.error == "invalid_value"
    assert not site.problems.pauses


def test_an_alarm_that_has_gone_meanwhile_is_not_told_again():
    site = GuardedSite(FREEZER).hold(eeprom_fault=True).run(MINUTE)
    pause(site, out_of_use=True).run(MINUTE).hold(eeprom_fault=False).run(MINUTE)
    assert len(pause(site, **{"for": 0}).run(10 * MINUTE).messages) == 2
