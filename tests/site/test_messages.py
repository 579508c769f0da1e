"""Tests what one recipient is sent, and when."""

import pytest

EH = "high_temperature_alarm"
DOOR = "door_open_alarm"
PERSON = "person_in_room_alarm"


def running(new_site, rooms=1, target=None, **config):
    site = new_site(rooms, **config)
    phone = site.phone(**target or {})
    return site.start().run(30), phone


def first_lines(phone):
    return [body.splitlines()[0] for body in phone.bodies]


def test_an_alarm_its_reminders_across_a_restart_and_its_end(new_site):
    site, phone = running(new_site, notify={"remind": 600})
    site[1].set(DOOR, True)
    assert site.until(lambda: phone.messages, within=3)
    assert phone.bodies == ["Room 01: Door left open (Ed), since 12:00. Room temperature -17.2 °C.\nShut the door."]
    site.run(900).stop()
    site.start().run(400)
    assert (
        first_lines(phone)[1:] == ["Room 01: Door left open (Ed), still, since 12:00. Room temperature -17.2 °C."] * 2
    )
    site[1].set(DOOR, False)
    site.run(900)
    assert phone.bodies[3:] == [
        "Room 01: Door left open (Ed) is over since 12:22, after 22 min. Room temperature -17.2 °C."
    ]
    assert phone.titles == [f"{word} at Shop: Room 01" for word in ("ALARM", "Reminder", "Reminder", "Over")]
    assert [message.notification.urgency for message in phone.messages] == ["urgent"] * 3 + ["quiet"]


@pytest.mark.parametrize("moment", [0, 1.4, 9])
def test_a_power_cut_is_one_message_and_its_end_gives_the_temperatures(new_site, moment):
    site, phone = running(new_site, 31)
    site.run(moment)
    for is_powered in (False, True):
        for controller in site.wire.controllers:
            controller.powered = is_powered
        site.run(60)
    cut, back = phone.bodies
    assert cut.startswith("31 controllers are offline")
    assert "Room 31" in cut
    assert "as in a power cut" in cut
    assert back.startswith("31 controllers are back online")
    assert "Room 31 -17.2 °C" in back


@pytest.mark.parametrize("half_period", [2.5, 7, 40])
def test_flapping_is_a_few_messages_and_holds_back_no_other_alarm(new_site, half_period):
    site, phone = running(new_site, 2)
    for number in range(round(1800 / half_period) | 1):
        site[1].set(DOOR, number % 2 == 0)
        site.run(half_period)
    assert len(phone.messages) <= 5
    assert "is over" not in phone.bodies[-1]
    site[1].set(DOOR, False)
    site[2].set("light_alarm", True)
    site.until(lambda: "Room 02: Light alarm" in phone.bodies[-1], within=3)
    site.until(lambda: "Door left open (Ed) is over" in phone.bodies[-1], within=100)


def test_what_came_and_went_while_a_target_was_away_is_told_once_also_after_a_kill(new_site):
    site, phone = running(new_site)
    phone.failure = {}
    for number in range(20):
        site[1].set("light_alarm", number % 2 == 0)
        site.run(100)
    site.kill()
    site.start().run(300)
    phone.failure = None
    site.run(400)
    (body,) = phone.bodies
    assert ["is over" in line for line in body.splitlines()] == [False, True]


def test_a_new_or_mended_url_is_told_what_stands_and_nothing_of_the_past(new_site):
    site, _ = running(new_site)
    for key, value in ((DOOR, True), ("light_alarm", True), (DOOR, False)):
        site[1].set(key, value)
        site.run(30)
    site.config["notify"]["urls"].clear()
    mended = site.phone("mended")
    site.reload()
    site.run(30)
    assert first_lines(mended) == ["Room 01: Light alarm (E9), since 12:01. Room temperature -17.2 °C."]


@pytest.mark.parametrize(("level", "messages"), [("alarm", 0), ("warning", 1)])
def test_warnings_go_only_to_who_wants_them_and_are_not_repeated(new_site, level, messages):
    site, phone = running(new_site, target={"level": level}, notify={"remind": 60})
    site[1].set("standby", True)
    site.run(200)
    assert [message.notification.urgency for message in phone.messages] == ["quiet"] * messages


@pytest.mark.parametrize(("change", "words"), [({"name": "Other"}, "removed"), ({"ignore": "Ed"}, "switched off")])
def test_what_is_renamed_or_ignored_is_no_longer_watched(new_site, change, words):
    site, phone = running(new_site)
    site[1].set(DOOR, True)
    site.run(5).devices[0] |= change
    site.reload()
    site.run(60)
    said = "\n".join(phone.bodies[1:])
    assert "Room 01: Door left open (Ed). This is no longer watched" in said
    assert words in said
    assert "is over" not in said
    assert f'"reason": "{"ignored" if "ignore" in change else "removed"}"' in site.payloads("room_01/event")[-1]


def test_the_controllers_alarm_and_the_gateways_are_one_matter_with_one_all_clear(new_site):
    site = new_site(notify={"remind": 0})
    site.devices[0]["limits"] = {"delay": "2m"}
    phone = site.phone(level="warning")
    site.start().run(30)[1].set("ambient_temperature", 3)
    site.run(200)[1].set(EH, True)
    site.run(60)[1].set(EH, False)  # A controller forgets the alarm when it restarts.
    site.run(60)[1].set("ambient_temperature", -18)
    site.run(3600)
    assert phone.titles == ["ALARM at Shop: Room 01", "Over at Shop: Room 01"]
    assert "-18.0 °C" in phone.bodies[1]


@pytest.mark.parametrize("moment", [0.3, 4, 8.5, 9.9])
def test_a_broken_probe_is_one_message_with_no_temperature(new_site, moment):
    site, phone = running(new_site, target={"level": "warning"})
    site.run(moment)
    for temperature, is_broken in ((999.9, True), (-17, False)):
        site[1].set("ambient_temperature", temperature)
        site[1].set("ambient_probe_fault", is_broken)
        site.run(120)
    raised, over = phone.bodies
    assert raised.splitlines()[0] == "Room 01: Room probe fault (E0), since 12:00."
    assert "-17.0 °C" in over


@pytest.mark.parametrize("rooms", [1, 31])
def test_an_alarm_that_stands_at_the_start_comes_with_the_temperature(new_site, rooms):
    site = new_site(rooms)
    phone = site.phone()
    site[rooms].set(DOOR, True)
    site.start().until(lambda: phone.messages, within=15)
    assert "Room temperature -17.2 °C" in phone.bodies[0]


def test_seven_alarms_fit_an_sms_and_a_person_in_the_room_follows(new_site):
    site = new_site(7)
    phone = site.phone()
    phone.addresses = [{"longest_title": 0, "longest_body": 459}]
    site.start().run(30)
    for controller in site.wire.controllers:
        controller.set(DOOR, True)
    site.run(6)[3].set(PERSON, True)
    site.run(3)
    assert all(len(f"{m.title}\r\n{m.body}") <= 459 and "…" not in m.body for m in phone.messages)
    assert sum(body.count("Door left open") for body in phone.bodies) == 7
    assert phone.titles[-1] == "EMERGENCY at Shop: Room 03"


def test_behind_many_old_alarms_the_new_one_comes_first_and_all_get_through(new_site):
    site, phone = running(new_site, 31)
    phone.failure = {}
    for key in ("light_alarm", "eeprom_fault"):
        for room in range(1, 31):
            site[room].set(key, True)
    site.run(60)[31].set(DOOR, True)
    site.run(5)
    phone.failure = None
    site.run(60)
    assert phone.bodies[0].startswith("Room 31: Door")
    assert sum(body.count(", since ") for body in phone.bodies) == 61


def test_a_quota_is_waited_out_except_for_a_person_in_the_room(new_site):
    site, phone = running(new_site)
    phone.failure = {"retry_after": 900}
    site[1].set(DOOR, True)
    site.run(10)[1].set("light_alarm", True)
    site.run(600)
    assert phone.tries == 1
    phone.failure = None
    site[1].set(PERSON, True)
    site.until(lambda: phone.messages, within=3)


def test_a_slow_target_gets_no_copy_even_across_a_reload(new_site):
    site, phone = running(new_site)
    phone.takes = 5
    site[1].set(DOOR, True)
    site.until(lambda: phone.messages, within=3)
    site.config["site"] = "Other"
    site.reload()
    site.run(120)
    assert phone.tries == 1


def test_the_heartbeat_stops_while_an_alarm_can_reach_nobody(new_site):
    site = new_site(notify={"heartbeat": {"url": "http://localhost/beat", "interval": 60}})
    phones = site.phone("a"), site.phone("b")

    def beats_in_five_minutes():
        site.run(30).heartbeats.clear()
        return len(site.run(300).heartbeats)

    site.start()
    phones[0].failure = {}
    phones[1].failure = phones[0].failure
    assert beats_in_five_minutes() == 5, "no alarm waits"
    site[1].set(DOOR, True)
    assert beats_in_five_minutes() == 0
    phones[1].failure = None
    assert beats_in_five_minutes() >= 4


@pytest.mark.parametrize(
    ("is_killed", "minutes", "is_told"), [(True, 240, True), (True, 4, False), (False, 240, False)]
)
@pytest.mark.parametrize("has_a_slow_clock", [False, True])
def test_a_gateway_that_was_down_says_so_once(new_site, is_killed, minutes, is_told, has_a_slow_clock):
    site, phone = running(new_site, 2)
    site.kill() if is_killed else site.stop()
    site[2].set("ambient_temperature", -14.5)
    site.run(60 * minutes).wall_offset -= (step := 60 * minutes * has_a_slow_clock)
    site.start().run(40).wall_offset += step
    site.run(60).kill()
    site.start().run(60)
    assert len(phone.bodies) == is_told
    assert not is_told or phone.bodies[0] == (
        "The gateway was down for about 4 h 1 min, from 12:00. No room was watched or recorded meanwhile. "
        "Now: Room 01 -17.2 °C, Room 02 -14.5 °C."
    )


@pytest.mark.parametrize("step", [6 * 3600, -6 * 3600])
def test_a_step_of_the_clock_corrects_times_and_moves_no_duration(new_site, step):
    site = new_site(notify={"remind": 600})
    phone = site.phone()
    site.wall_offset -= step
    site[1].set(DOOR, True)
    site.start().run(60).wall_offset += step
    site.run(60)[1].set(DOOR, False)
    site.run(20)
    assert len(phone.bodies) == 2
    assert "is over since 12:02, after 2 min" in phone.bodies[1]


@pytest.mark.parametrize("level", ["alarm", "warning"])
def test_the_end_of_an_alarm_is_told_although_a_warning_outlasts_it(new_site, level):
    site = new_site()
    phone = site.phone(level=level)
    site.devices[0]["limits"] = {"above": 7, "delay": 20}
    site[1].set("high_alarm_limit", 10)
    site[1].set("ambient_temperature", 12)
    site.start().run(60).devices[0]["limits"]["above"] = 15
    site.reload()
    site.run(90)
    assert [title.split()[0] for title in phone.titles] == ["ALARM", "Limit"]
    assert "12.0 °C. The limit is now 15.0 °C. A warning still stands: Warmer than its alarm limit." in phone.bodies[1]
    site[1].set("ambient_temperature", 5)
    site.run(60)
    assert [body.split(":")[0] for body in phone.bodies[2:]] == ["No longer so"] * (level == "warning")


def test_among_several_rooms_advice_stands_on_its_own_rooms_line(new_site):
    site, phone = running(new_site, 2)
    site[2].set("light_alarm", True)
    site.run(10)
    phone.failure = {}
    site[1].set(DOOR, True)
    site[2].set("light_alarm", False)
    site.run(20)
    phone.failure = None
    site.run(30)
    alarm, over = phone.bodies[-1].splitlines()
    assert alarm.startswith("Room 01")
    assert alarm.endswith("Shut the door.")
    assert over.startswith("Room 02")


@pytest.mark.parametrize("alarm", ["Too warm for too long", "Door left open"])
def test_an_alarm_that_is_raised_as_the_line_comes_back_has_its_temperature(new_site, alarm):
    site = new_site(8)
    phone = site.phone()
    site.devices[7]["limits"] = {"above": -20, "delay": 60 if "warm" in alarm else 600}
    site.start().run(30)
    for is_powered in (False, True):
        for controller in site.wire.controllers:
            controller.powered = is_powered
        site[8].set(DOOR, is_powered and "Door" in alarm)
        site.run(60)
    (line,) = [line for body in phone.bodies for line in body.splitlines() if alarm in line]
    assert "Room temperature -17.2 °C" in line
