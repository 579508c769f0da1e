"""Loud for the goods, and quiet for the rest."""

import json
import re
from datetime import UTC, datetime

import pytest

from gateway.alarms.delivery.message import Quota
from gateway.errors import BadInput
from gateway.profiles.catalog import load_catalog
from gateway.simulator.controller import SimulatedController
from tests.site.conftest import SLOW

HOUR = 3600
BUTTON = [{"has_button": True}]


@pytest.fixture(autouse=True)
def no_reply_topic(monkeypatch):
    async def listen(*_):
        pass

    monkeypatch.setattr("gateway.alarms.notify.buttons.Buttons.listen", listen)


def urgencies(phone):
    return [message.notification.urgency for message in phone.messages]


def loud(phone):
    return [message for message in phone.messages if message.notification.urgency != "quiet"]


def listed(site):
    return json.loads(site.payloads("bridge/problems")[-1])["problems"]


def acknowledge(site, **keys):
    site.publish("bridge/acknowledge/set", json.dumps({"by": "Anna"} | keys))
    return json.loads(site.run(1).payloads("bridge/result")[-1])


def warm_freezer(new_site, rooms=1, **notify):
    """The freezer has a limit of -14 °C and is at -12 °C. The phone has been told."""
    site = new_site(rooms, poll=SLOW | {"measurements": "10s"}, notify=notify)
    site.devices[0]["limits"] = {"above": -14, "delay": "10m"}
    phone = site.phone()
    site[1].set("high_alarm_limit", 20)
    site.start().run(60)[1].set("ambient_temperature", -12)
    site.until(lambda: phone.messages, within=700)
    return site, phone


def test_a_loggers_clock_battery_is_sent_once_with_no_sound_and_its_power_failure_rings(new_site):
    site = new_site(poll=SLOW)
    site.wire.controllers[0] = SimulatedController(load_catalog()["plusr-dl8"], 1)
    phone = site.phone()
    site.start().run(60)[1].set("clock_battery_alarm", True)
    site.run(3 * HOUR)
    assert urgencies(phone) == ["quiet"]
    assert phone.titles == ["Notice at Shop: Room 01"]
    assert json.loads(site.payloads("room_01/event")[-1])["quiet"] is True
    site[1].set("power_failure", True)
    assert [problem["quiet"] for problem in listed(site.run(30))] == [True, False]
    assert urgencies(phone) == ["quiet", "urgent"]
    site.devices[0]["quiet"] = []
    site.reload()
    site.run(60)
    assert "Clock battery" in loud(phone)[-1].body


def test_a_loud_alarm_rings_although_a_quiet_one_of_its_matter_was_sent(new_site):
    site = new_site(poll=SLOW)
    site.devices[0] |= {"quiet": "Ed", "limits": {"door": "5m"}}
    phone = site.phone()
    site.start().run(60)[1].set("door_open_alarm", True)
    site[1].set("door_switch", True)
    site.run(600)
    assert urgencies(phone) == ["quiet", "urgent"]


@pytest.mark.parametrize(
    ("entry", "complaint"), [("E8", "never quiet"), ("too_warm", "is no alarm"), ("X9", "no alarm")]
)
def test_what_cannot_be_quiet_is_refused(new_site, entry, complaint):
    site = new_site()
    site.devices[0] |= {"model": "ecp202", "quiet": [entry]}
    with pytest.raises(BadInput, match=complaint):
        site.start()


def test_a_person_in_the_room_is_loud_even_if_the_config_could_not_know_its_code(new_site):
    site = new_site()
    site.devices[0]["quiet"] = ["E8"]
    phone = site.phone()
    site.start().run(30)[1].set("person_in_room_alarm", True)
    site.run(5)
    assert urgencies(phone) == ["emergency"]


def cut_power(site, rooms, seconds):
    for room in rooms:
        site[room].powered = False
    site.run(seconds)
    for room in rooms:
        site[room].power_on(site.now)


def test_a_blip_is_not_sent_and_a_power_cut_is_one_message_that_ends_with_the_warm_rooms(new_site):
    site = new_site(12, notify={"offline_after": "2m"})
    phone = site.phone()
    site.start().run(60)
    for _ in range(4):
        cut_power(site, [1], 12)
        site.run(60)
    assert len(site.payloads("room_01/event")) == 8
    assert site.run(HOUR // 4).phones[phone.url].messages == []
    began = site.now
    site[3].set("ambient_temperature", -4)
    cut_power(site, range(2, 13), 300)
    (offline, back) = site.run(90).phones[phone.url].messages
    assert offline.body.startswith("11 controllers are offline")
    assert 120 < offline.time - began < 150
    assert back.title == "Back online but too warm at Shop: Room 03"
    assert back.body.startswith("Too warm now: Room 03 -4.0 °C.\n11 controllers are back online")


def test_after_its_own_power_cut_the_gateway_names_the_warm_rooms(new_site):
    site = new_site(2)
    phone = site.phone()
    site.start().run(60).kill()
    site[2].set("ambient_temperature", -3)
    site.run(HOUR).start().run(60)
    assert phone.bodies[0].startswith("Too warm now: Room 02 -3.0 °C.\nThe gateway was down")


def test_five_degrees_worse_ends_the_snooze_also_across_a_restart(new_site):
    site, phone = warm_freezer(new_site)
    acknowledge(site)
    site[1].set("ambient_temperature", -7.1)
    site.run(60).stop()
    site.start().run(60)
    assert len(loud(phone)) == 1
    site[1].set("ambient_temperature", -7)
    site.until(lambda: len(loud(phone)) == 2, within=15)
    assert "-7.0 °C" in phone.bodies[-1]
    assert [(each["acknowledged"], each["snoozed"]) for each in listed(site)] == [(None, False)]
    acknowledge(site)
    site[1].set("ambient_temperature", -3)
    assert len(loud(site.run(HOUR).phones[phone.url])) == 2


def test_a_new_alarm_of_the_matter_ends_the_snooze_and_another_matters_does_not(new_site):
    site, phone = warm_freezer(new_site)
    acknowledge(site, **{"for": "1d"})
    site[1].set("light_alarm", True)
    assert listed(site.run(30))[0]["snoozed"]
    site[1].set("high_temperature_alarm", True)
    site.run(15)
    assert "Too warm for too long, High temperature (EH)" in loud(phone)[-1].body


def test_the_end_of_a_pause_ends_the_snooze(new_site):
    site, phone = warm_freezer(new_site)
    acknowledge(site)
    site.run(10).publish("bridge/pause/set", '{"device": "room_01", "for": "5m"}')
    assert len(loud(site.run(295).phones[phone.url])) == 1
    assert len(loud(site.run(10).phones[phone.url])) == 2


def test_an_acknowledgement_holds_for_as_long_as_it_says_and_a_note_does_not_cut_that_short(new_site):
    site = new_site(poll=SLOW)
    phone = site.phone()
    later = site.phone("later", after="1h")
    site.start().run(30)[1].set("compressor_protection_alarm", True)
    assert acknowledge(site.run(60), **{"for": "5h"})["ok"]
    assert "If it still stands at 17:01, you will hear again" in site.run(5).phones[phone.url].bodies[-1]
    acknowledge(site.run(HOUR), note="the part comes at five")
    site.stop()
    site.start().run(4 * HOUR - 60)
    assert (len(loud(phone)), later.messages) == (1, [])
    site.run(90)
    assert (len(loud(phone)), len(loud(later))) == (2, 1)


@pytest.mark.parametrize(
    ("length", "error"),
    [("4d", "out_of_range"), (0, "out_of_range"), ("soon", "invalid_value"), (True, "invalid_value")],
)
def test_a_bad_length_acknowledges_nothing(new_site, length, error):
    site = new_site().start().run(10)
    site[1].set("door_open_alarm", True)
    assert acknowledge(site.run(10), **{"for": length})["error"] == error
    assert listed(site)[0]["acknowledged"] is None


def test_without_reminders_no_call_is_promised(new_site):
    site, phone = warm_freezer(new_site, remind=0)
    acknowledge(site)
    assert "Anna acknowledged it" in site.run(5).phones[phone.url].bodies[-1]
    assert "hear again" not in phone.bodies[-1]


def test_a_reminder_about_a_room_that_is_back_inside_is_quiet_and_the_end_gives_the_peak(new_site):
    site, phone = warm_freezer(new_site, remind="15m")
    site[1].set("ambient_temperature", 2.5)
    site.run(300)[1].set("ambient_temperature", -10)
    site.run(300)[1].set("ambient_temperature", -18)
    site.run(900)
    assert [title.split(" at ")[0] for title in phone.titles] == ["ALARM", "Reminder", "Over"]
    assert urgencies(phone) == ["urgent", "quiet", "quiet"]
    assert "It reached 2.5 °C, and was above -14.0 °C for 20 min. Room temperature -18.0 °C." in phone.bodies[-1]


def test_a_peak_outlives_a_restart_and_admits_the_gap(new_site):
    site, phone = warm_freezer(new_site)
    site[1].set("ambient_temperature", 4)
    site.run(300).stop()
    site[1].set("ambient_temperature", -18)
    site.run(300).start().run(700)
    assert re.search(r"It reached 4.0 °C, and was above -14.0 °C for 1\d min. It was not read all", phone.bodies[-1])


def test_alarms_that_were_missed_get_a_message_of_their_own_with_the_worst_peak(new_site):
    site = new_site(2, poll=SLOW)
    site.devices[0]["limits"] = {"above": -14, "delay": "5m"}
    phone = site.phone()
    site.start().run(60)[2].set("door_open_alarm", True)
    site.run(60)
    phone.failure = {}
    for peak in (6, -11):
        site[1].set("ambient_temperature", peak)
        site.run(600)[1].set("ambient_temperature", -18)
        site.run(2 * HOUR)
    phone.failure = None
    _, missed, reminder = site.run(120).phones[phone.url].messages
    assert (missed.title, reminder.title) == ("ALARM at Shop: Room 01", "Reminder at Shop: Room 02")
    assert "It reached 6.0 °C, and was above -14.0 °C for 20 min." in missed.body
    assert "Room 01" not in reminder.body


def blink(site, seconds):
    site[1].set("door_open_alarm", False)
    site.run(seconds)[1].set("door_open_alarm", True)
    site.run(4)


def press(site, message):
    return site.gateway.router.buttons.acknowledge(message.notification.button[1]).acknowledged


def test_a_button_works_until_the_end_of_its_alarm_has_been_told_and_only_once(new_site):
    site = new_site()
    phone = site.phone()
    phone.addresses = BUTTON
    site.start().run(30)[1].set("door_open_alarm", True)
    site.run(10)
    blink(site, 3)
    blink(site, 3)
    site.stop()
    (only,) = site.start().run(5).phones[phone.url].messages
    assert press(site, only) == 1
    assert listed(site.run(2))[0]["acknowledged"]
    blink(site, 3)
    assert press(site, only) == 0
    unpressed = phone.messages[-1]
    blink(site, 300)
    assert "is over" in phone.bodies[-2]
    assert press(site, unpressed) == 0
    assert press(site, phone.messages[-1]) == 1


def come_and_go(site):
    site[1].set("door_open_alarm", True)
    site.run(60)[1].set("door_open_alarm", False)
    site.run(60)


@pytest.mark.parametrize("edit", [lambda urls: urls[1].pop("hours"), lambda urls: urls.pop(0)])
def test_an_edit_of_the_recipients_sends_no_alarm_that_was_not_due_then(new_site, edit):
    site = new_site(poll=SLOW)
    site.phone("day", hours="07:00-20:00")
    night = site.phone("night", hours="20:00-07:00")
    come_and_go(site.start().run(30))
    edit(site.config["notify"]["urls"])
    for _ in range(2):
        site.stop()
        site.start().run(300)
    assert night.messages == []


def test_an_alarm_that_was_due_arrives_although_the_hours_were_edited(new_site):
    site = new_site(poll=SLOW)
    day = site.phone("day", hours="07:00-20:00")
    site.phone("all day")
    day.failure = {}
    come_and_go(site.start().run(30))
    site.config["notify"]["urls"][0]["hours"] = "20:00-07:00"
    site.reload()
    day.failure = None
    (message,) = site.run(300).phones[day.url].messages
    assert "Door left open" in message.body


def test_a_stuck_emergency_leaves_two_phones_the_days_messages_for_new_alarms(new_site):
    site = new_site(2, poll=SLOW)
    site.wall_offset += 9 * HOUR  # The server's day has four hours left.
    phones = [site.phone("anna"), site.phone("marco")]
    for phone in phones:
        phone.addresses = [{"quota_name": "ntfy.sh"}]
        phone.quota = Quota(250, None)
    site.start().run(30)[1].set("person_in_room_alarm", True)
    site.run(3.75 * HOUR)
    assert 180 < sum(len(phone.messages) for phone in phones) <= 200
    times = [message.time for message in phones[0].messages]
    assert times[10] - times[0] < 10 * 122
    assert site.now - times[-1] < 900
    assert "Reminders now come less often" in phones[0].bodies[-1]
    site[2].set("door_open_alarm", True)
    site.until(lambda: all("Door left open" in phone.bodies[-1] for phone in phones), within=15)
    sent = len(phones[0].messages)
    assert len(site.run(900 + 1200).phones[phones[0].url].messages) > sent + 8


def test_the_reserve_goes_to_new_alarms_alone_and_an_empty_quota_is_no_cover(new_site):
    site = new_site(poll=SLOW)
    phone = site.phone()
    phone.addresses = [{"quota_name": "ntfy.sh"}]
    phone.quota = Quota(250, 30)
    site.start().run(30)[1].set("door_open_alarm", True)
    site.run(2 * HOUR)[1].set("light_alarm", True)
    assert len(site.run(HOUR).phones[phone.url].messages) == 2
    phone.quota = Quota(250, 0)
    assert "nobody_told" in [problem["key"] for problem in listed(site.run(620))]


def test_a_chosen_time_holds_through_a_drop_out_but_not_after_an_all_clear(new_site):
    site = new_site()
    phone = site.phone()
    site.start().run(30)[1].set("door_open_alarm", True)
    acknowledge(site.run(10), **{"for": "1d"})
    blink(site, 3)
    assert len(loud(site.run(60).phones[phone.url])) == 1
    assert listed(site)[0]["snoozed"]
    blink(site, 60)
    assert len(loud(phone)) == 2


def test_a_night_shift_follows_the_sites_clock_through_the_change_to_summer_time(new_site):
    site = new_site(poll=SLOW)
    # It is 06:55 in Rome on Sunday 28 March 2027, and the clocks went forward at 02:00.
    site.wall_offset = datetime(2027, 3, 28, 4, 55, tzinfo=UTC).timestamp() - site.now
    night = site.phone("night", days="sat", hours="20:00-07:00")
    day = site.phone("day", days="sun", hours="07:00-20:00")
    site.start().run(30)[1].set("door_open_alarm", True)
    site.run(265)
    assert (len(night.messages), len(day.messages)) == (1, 0)
    site.run(10)
    assert (len(night.messages), len(day.messages)) == (1, 1)


def test_a_person_in_the_room_is_told_with_no_message_to_spare_and_a_chattering_switch_is_not(new_site):
    site = new_site()
    phone = site.phone()
    phone.quota = Quota(250, 48)
    site.start().run(30)
    for _ in range(6):
        site[1].set("person_in_room_alarm", True)
        site.run(10)[1].set("person_in_room_alarm", False)
        site.run(30)
    assert len(loud(phone)) == 2
    site[1].set("person_in_room_alarm", True)
    site.until(lambda: len(loud(phone)) == 3, within=35)


def test_a_new_alarm_rings_although_the_end_of_the_last_one_was_held_back(new_site):
    site, phone = warm_freezer(new_site)
    phone.quota = Quota(250, 48)
    site.run(600)[1].set("ambient_temperature", -18)
    assert len(site.run(900).phones[phone.url].messages) == 1
    site[1].set("high_temperature_alarm", True)
    site.until(lambda: len(loud(phone)) == 2, within=15)


def test_an_acknowledgement_during_a_power_cut_is_for_the_last_reading(new_site):
    site, phone = warm_freezer(new_site)
    site[1].powered = False
    acknowledge(site.run(120), **{"for": "1d"})
    site[1].set("ambient_temperature", 6)
    site[1].power_on(site.now)
    site.until(lambda: "Too warm for too long" in loud(phone)[-1].body and "6.0 °C" in loud(phone)[-1].body, within=60)


def test_without_reminders_a_room_that_gets_worse_rings_also_after_the_snooze(new_site):
    site, phone = warm_freezer(new_site, remind=0, snooze="5m")
    acknowledge(site)
    site.run(400)[1].set("ambient_temperature", 8)
    site.until(lambda: len(loud(phone)) == 2, within=15)


def test_a_controller_that_is_back_only_for_moments_counts_as_offline(new_site):
    site = new_site(notify={"offline_after": "2m"})
    phone = site.phone()
    site.start().run(60)
    for _ in range(6):
        cut_power(site, [1], 100)
        site.run(20)
    assert len(loud(phone)) == 1


def test_the_peak_of_an_earlier_incident_stays_out_of_a_long_series(new_site):
    site = new_site(poll=SLOW | {"measurements": "10s"})
    site.devices[0]["limits"] = {"above": -14, "delay": "20s"}
    phone = site.phone()
    site.start().run(60)
    for peak, rest in [(9, 600), *[(-13, 50)] * 18]:
        site[1].set("ambient_temperature", peak)
        site.run(50)[1].set("ambient_temperature", -18)
        site.run(rest)
    assert "It reached -13.0 °C" in site.run(1500).phones[phone.url].bodies[-1]
