"""Acknowledgements, escalation, routing and pauses."""

import json
from unittest import mock

import pytest

from gateway.alarms.notify.buttons import Buttons
from gateway.alarms.notify.routing import uncovered
from gateway.alarms.problems.actions import ActionRejected
from gateway.config.buses import DeviceConfig
from gateway.config.notify import TargetConfig
from tests.site.conftest import SLOW

DOOR = "door_open_alarm"
PERSON = "person_in_room_alarm"


def ask(site, request, retained=False, **fields):
    site.publish(f"bridge/{request}/set", json.dumps(fields), retained=retained).run(0.5)
    return json.loads(site.payloads("bridge/result")[-1])


def listed(site):
    return json.loads(site.payloads("bridge/problems")[-1])


def title_kinds(phone):
    return [title.partition(" at ")[0] for title in phone.titles]


@pytest.fixture
def shop(new_site):
    """A door has been open for a minute. The owner is told at once, and the installer after ten minutes."""
    site = new_site(2, notify={"remind": "30m", "snooze": "1h"}, poll=SLOW)
    site.owner = site.phone("owner")
    site.installer = site.phone("installer", after="10m")
    site.start().run(30)[1].set(DOOR, True)
    return site.run(60)


def test_an_alarm_that_nobody_has_goes_to_the_next_in_time_whatever_restarts(shop):
    for _ in range(4):
        shop.run(100).kill()
        shop.run(20).start()
    assert not shop.run(30).installer.messages
    shop.until(lambda: shop.installer.messages, within=45)


def test_an_acknowledgement_holds_off_reminders_and_escalation_until_the_snooze_is_over(shop):
    result = ask(shop, "acknowledge", device="Room 01", by="Anna", note="door\njammed", id=7)
    assert result == {"id": 7, "request": "acknowledge", "ok": True, "acknowledged": 1}
    (entry,) = listed(shop)["problems"]
    assert entry["acknowledged"] | {"time": 0} == {"by": "Anna", "time": 0, "note": "door jammed"}
    assert entry["snoozed"]
    shop.run(5).kill()
    shop.start().run(3500)
    assert title_kinds(shop.owner) == ["ALARM", "Acknowledged"]
    assert not shop.installer.messages
    assert "Anna acknowledged it at 12:01. Note: “door jammed”" in shop.owner.bodies[1]
    shop.run(120)
    assert title_kinds(shop.owner)[2:] == ["Reminder"]
    assert title_kinds(shop.installer) == ["ALARM"]
    assert not listed(shop)["problems"][0]["snoozed"]
    assert len(shop.payloads("room_01/event")) == 1


def test_an_acknowledged_warning_does_not_snooze_the_alarm_of_its_matter(new_site):
    """The alarm is the guard's, because the controller's own would mute the warning."""
    site = new_site(notify={"remind": "2m", "snooze": "1h"})
    site.devices[0]["limits"] = {"above": 12, "delay": "1m"}
    owner = site.phone("owner", level="warning")
    site[1].set("high_alarm_limit", 10)
    site[1].set("ambient_temperature", 15)
    site.start().run(30)
    assert ask(site, "acknowledge", key="too_warm", by="Anna")["acknowledged"] == 1
    site.run(45)
    assert title_kinds(owner) == ["ALARM"]
    site.run(120)
    assert title_kinds(owner) == ["ALARM", "Reminder"]


def test_an_acknowledgement_belongs_to_one_occurrence(shop):
    for _ in range(3):  # By the third time the alarm is repeating, and its all-clear is held back.
        ask(shop, "acknowledge")
        shop.run(5)[1].set(DOOR, False)
        shop.run(12)[1].set(DOOR, True)
        shop.run(15)
        assert title_kinds(shop.owner)[-1] == "ALARM"
        assert listed(shop)["problems"][0]["acknowledged"] is None
    shop.until(lambda: shop.installer.messages, within=610)


def test_a_flapping_alarm_cannot_put_its_escalation_off(shop):
    for _ in range(20):
        shop.run(25)[1].set(DOOR, False)
        shop.run(25)[1].set(DOOR, True)
    assert title_kinds(shop.installer) == ["ALARM"]


def test_if_all_earlier_recipients_fail_the_next_is_told_at_once(shop):
    shop.owner.failure = {}
    shop[2].set(DOOR, True)
    shop.until(lambda: any("Room 02" in body for body in shop.installer.bodies), within=15)


def test_a_note_can_be_added_after_the_end_and_is_no_message(shop):
    alarm = listed(shop)["problems"][0]["id"]
    shop[1].set(DOOR, False)
    shop.run(30)
    assert ask(shop, "acknowledge", device="room_01")["error"] == "no_alarm"
    assert ask(shop, "acknowledge", device="room_01", note="goods measured")["ok"]
    assert ask(shop, "acknowledge", alarm=str(alarm), note="hinge mended")["ok"]
    assert title_kinds(shop.run(30).owner) == ["ALARM", "Over"]
    assert not shop.installer.messages


@pytest.mark.parametrize(
    ("request_", "fields", "error"),
    [
        ("acknowledge", {"devcie": "room_01"}, "invalid_value"),
        ("acknowledge", {"device": ""}, "unknown_device"),
        ("acknowledge", {"device": ["room_01"], "by": 5}, "invalid_value"),
        ("acknowledge", {"device": "room_02"}, "no_alarm"),
        ("acknowledge", {"device": "room_01", "key": "EH"}, "no_alarm"),
        ("acknowledge", {"alarm": 12345}, "no_alarm"),
        ("acknowledge", {"alarm": 0}, "invalid_value"),
        ("acknowledge", {"alarm": True}, "invalid_value"),
        ("acknowledge", {"note": "x" * 501}, "invalid_value"),
        ("acknowledge", {"by": "x" * 101}, "invalid_value"),
        ("pause", {"for": "4h"}, "invalid_value"),
        ("pause", {"device": "room_01"}, "invalid_value"),
        ("pause", {"device": "room_01", "for": "soon"}, "invalid_value"),
        ("pause", {"device": "room_01", "for": True}, "invalid_value"),
        ("pause", {"device": "room_01", "for": float("nan")}, "invalid_value"),
        ("pause", {"device": "room_01", "for": 10**400}, "invalid_value"),
        ("pause", {"device": "room_01", "for": "31d"}, "out_of_range"),
        ("pause", {"device": "room_01", "for": -1}, "out_of_range"),
    ],
)
def test_a_bad_request_says_why_and_changes_nothing(shop, request_, fields, error):
    result = ask(shop, request_, **fields)
    assert (result["ok"], result["error"]) == (False, error)
    assert "; " in result["message"]
    assert listed(shop)["problems"][0]["acknowledged"] is None
    assert not listed(shop)["pauses"]


def test_a_retained_request_acts_once(shop):
    assert ask(shop, "acknowledge", retained=True, by="Anna")["ok"]
    shop.stop()
    assert ask(shop.start().run(1), "acknowledge", retained=True, by="Anna")["error"] == "retained"


def test_a_pause_is_silent_shows_survives_a_restart_and_what_still_stands_then_is_told(shop):
    assert ask(shop, "pause", device="room_01", by="Anna", note="cleaning", **{"for": "2h"})["ok"]
    assert listed(shop)["pauses"][0]["note"] == "cleaning"
    assert listed(shop)["problems"][0]["paused"]
    for key, value in (("eeprom_fault", True), ("light_alarm", True), ("eeprom_fault", False)):
        shop.run(60)[1].set(key, value)
    shop.run(60).kill()
    shop.start().run(6900)
    assert title_kinds(shop.owner) == ["ALARM"]
    assert not shop.installer.messages
    shop.run(120)
    assert title_kinds(shop.owner) == ["ALARM"] * 2
    assert not listed(shop)["pauses"]
    assert not shop.installer.messages
    assert "(Ed)" in shop.owner.bodies[1]
    assert "(E9)" in shop.owner.bodies[1]
    assert "(E2)" not in shop.owner.bodies[1]


def test_nothing_holds_back_a_person_in_the_room(new_site):
    site = new_site(2, notify={"remind": 0})
    phones = site.phone("a"), site.phone("b", after="1h"), site.phone("c", devices=["room_02"], hours="01:00-02:00")
    site.start().run(30)
    ask(site, "pause", device="room_01", **{"for": "1d"})
    site[1].set(PERSON, True)
    site.until(lambda: all(phone.messages for phone in phones), within=2.5)
    ask(site, "acknowledge", by="Anna")
    site.run(490)
    for phone in phones:
        assert [message.notification.urgency for message in phone.messages].count("emergency") == 5


def test_rooms_and_hours_route_and_what_nobody_covers_goes_to_all(new_site):
    site = new_site(3, notify={"remind": 0}, poll=SLOW)
    day = site.phone("day", hours="07:00-12:30", devices="Room 01")
    evening = site.phone("evening", hours="12:30-02:00", devices="room_01")
    other = site.phone("other", devices=["room_02"])
    site.start().run(30)
    for room in (1, 2, 3):
        site.run(30)[room].set(DOOR, True)

    def rooms(phone):
        return [title[-1] for title in phone.titles]

    site.run(60)
    assert (rooms(day), rooms(evening), rooms(other)) == (["1", "3"], ["3"], ["2", "3"])
    site.run(1800)
    assert rooms(evening) == ["3", "1"], "its shift has begun"


def test_check_learns_the_hours_in_which_an_alarm_would_go_to_everyone():
    rooms = [DeviceConfig(name=name, address=1) for name in "abc"]
    routes = [{"devices": "a", "hours": "07:00-12:00"}, {"devices": "a", "hours": "14-20"}, {"devices": "b"}]
    targets = [TargetConfig.model_validate({"url": "json://localhost"} | route) for route in routes]
    found = {device.name: hours for device, hours in uncovered(targets, rooms)}
    assert found == {"a": "12:00-14:00, 20:00-07:00", "c": "00:00-24:00"}


@pytest.mark.parametrize("change", [{"site": "Other"}, {"poll": {}}])
def test_saving_an_unrelated_setting_sends_nothing_and_keeps_the_acknowledgement(shop, change):
    ask(shop, "acknowledge", by="Anna")
    shop.run(5).config |= change
    shop.reload()
    assert title_kinds(shop.run(60).owner) == ["ALARM", "Acknowledged"]
    assert listed(shop)["problems"][0]["acknowledged"]["by"] == "Anna"
    assert len(shop.payloads("room_01/event")) == 1


def test_who_was_told_hears_of_the_end_also_off_duty_and_in_a_pause(new_site):
    site = new_site(2)
    phone = site.phone("day", hours="07:00-12:01")
    site.phone("night", hours="12:01-07:00")
    site[1].set(DOOR, True)
    site[2].set(DOOR, True)
    ask(site.start().run(90), "pause", device="room_01", **{"for": "1h"})
    site[1].set(DOOR, False)
    site.run(15)
    assert phone.titles[1:] == ["Over at Shop: Room 01"]


@pytest.mark.parametrize("hours", ["22:00-07:00", "22:00-24:00", "22:00-00:00"])
def test_the_last_minute_of_the_day_belongs_to_hours_that_reach_midnight(new_site, hours):
    site = new_site()
    night = site.phone("night", hours=hours)
    day = site.phone("day", hours="07:00-22:00")
    site.wall_offset += 12 * 3600 - 60
    site.start().run(20)[1].set(DOOR, True)
    assert "since 23:59" in site.run(20).phones[night.url].bodies[0]
    assert not day.messages


def test_alarms_that_are_acknowledged_together_share_a_line(new_site):
    site = new_site(4)
    phone = site.phone()
    for controller in site.wire.controllers:
        controller.set(DOOR, True)
    assert ask(site.start().run(20), "acknowledge", by="Anna")["acknowledged"] == 4
    site.run(2)
    assert phone.bodies[-1] == "Anna acknowledged 4 alarms at 12:00: Room 01, Room 02, Room 03, Room 04."


def test_a_token_acknowledges_its_own_alarms_once_in_its_recipients_name(new_site):
    site = new_site(2, notify={"snooze": 60})
    phone = site.phone(name="Anna")
    phone.addresses = [{"has_button": True}]
    with mock.patch.object(Buttons, "listen", mock.AsyncMock()):
        site.start().run(10)[1].set(DOOR, True)
        site.run(10)[2].set(DOOR, True)
        token = site.run(10).phones[phone.url].messages[0].notification.button[1]
        site.kill()
        buttons = site.start().run(5).gateway.router.buttons
    with pytest.raises(ActionRejected):
        buttons.acknowledge(token[:-2] + ("AA" if token[-2:] != "AA" else "BA"))
    assert buttons.acknowledge(token).acknowledged == 1
    assert [entry["acknowledged"] and entry["acknowledged"]["by"] for entry in listed(site.run(1))["problems"]] == [
        "Anna",
        None,
    ]
    site.run(70)
    assert buttons.acknowledge(token).acknowledged == 0, "a replay cannot renew the snooze"


def test_a_used_token_adds_its_note_without_acknowledging_and_every_note_outlasts_a_restart(new_site):
    site = new_site(notify={"snooze": 60})
    phone = site.phone(name="Anna")
    phone.addresses = [{"has_button": True}]
    with mock.patch.object(Buttons, "listen", mock.AsyncMock()):
        site.start().run(10)[1].set(DOOR, True)
        token = site.run(10).phones[phone.url].messages[0].notification.button[1]
        assert site.gateway.router.buttons.acknowledge(token, "On my way", by="Luca") == (1, True)
        ask(site.run(5), "acknowledge", by="Marco")
        for _ in range(2):
            assert site.run(5).gateway.router.buttons.acknowledge(token, "The hinge is broken") == (0, True)
        site.run(5).stop()
        (alarm,) = site.start().run(5).gateway.problems.active
    assert alarm.acknowledged.by == "Marco"
    assert [(each.by, each.note) for each in alarm.other_notes] == [
        ("Luca", "On my way"),
        ("Anna", "The hinge is broken"),
    ]
    saved = [site.gateway.router.buttons.acknowledge(token, f"Note {number}").is_note_saved for number in range(20)]
    assert saved == [True] * 18 + [False] * 2


def test_after_two_rooms_have_swapped_their_names_a_request_means_the_exact_spelling(new_site):
    site = new_site(2)
    site.devices[0] |= {"name": "Dairy", "id": "freezer"}
    site.devices[1] |= {"name": "Freezer", "id": "dairy"}
    site.start().run(10)
    for written, level in (("Freezer", "dairy"), ("freezer", "freezer")):
        ask(site, "pause", device=written, **{"for": "1h"})
        assert list(site.gateway.problems.pauses) == [level]
        ask(site, "pause", device=written, **{"for": 0})


def test_a_message_names_room_2_before_room_10(new_site):
    site = new_site(11, poll=SLOW)
    for number, device in enumerate(site.devices, 1):
        device["name"] = f"Room {number}"
    phone = site.phone()
    site.start().run(30)
    for controller in site.wire.controllers:
        controller.powered = False
    site.run(120)
    ask(site, "acknowledge", by="Anna")
    assert ", ".join(f"Room {number}" for number in range(1, 12)) in site.run(5).phones[phone.url].bodies[-1]


def test_a_pause_that_is_asked_for_twice_within_moments_is_one_pause(shop):
    ends = []
    for wait, length in ((0, "2h"), (3, "2h"), (1, "3h"), (60, "3h")):
        assert ask(shop.run(wait), "pause", device="room_01", by="Anna", **{"for": length})["ok"]
        ends.append(listed(shop)["pauses"][0]["until"])
    assert ends[0] == ends[1] < ends[2] < ends[3]


def test_a_recipient_that_fails_is_called_by_its_name(new_site):
    site = new_site()
    site.phone("luca", name="Luca").failure = {}
    other = site.phone(level="warning")
    site.start().run(30)[1].set("light_alarm", True)
    site.until(lambda: any("Notifications to Luca fail" in body for body in other.bodies), within=30)
