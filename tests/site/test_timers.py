"""A command with `for` undoes itself, and its way back is never a stray write."""

import contextlib
import json
import sqlite3
from datetime import datetime
from unittest import mock

import pytest

from gateway.bus import frames
from gateway.profiles.catalog import load_catalog
from gateway.records.backup.restoring import plan_restore
from gateway.records.backup.writing import write_backup
from gateway.records.store import database
from gateway.records.store.notes import COLUMNS, Note
from gateway.records.store.transaction import Transaction
from gateway.simulator.controller import RefusalRule, SimulatedController
from gateway.translation.translator import english
from tests.rig.virtual_site import VirtualSite


@pytest.fixture
def site(tmp_path):
    with VirtualSite(tmp_path, rooms=2, history=True) as site:
        site.devices[0]["access"] = "configure"
        yield site.start().run(5)


def send(site, **command):
    """Returns the results by key. The keyword `lasts` stands for `for`."""
    if "lasts" in command:
        command["for"] = command.pop("lasts")
    before = len(site.payloads("room_01/result"))
    site.publish("room_01/set", json.dumps(command))
    site.until(lambda: site.payloads("room_01/result")[before:], 20)
    results = map(json.loads, site.run(1).payloads("room_01/result")[before:])
    return {result["key"]: result for result in results}


def timers(site, room="room_01"):
    return json.loads(["", *site.payloads(f"{room}/_timers")][-1] or "{}")


def warnings(site):
    """Returns the texts of the timers' warnings, without their fixes."""
    conditions = [each.condition for each in site.gateway.problems.active]
    return [english(each.text).partition(";")[0] for each in conditions if each.key == "timer_failed"]


def notes(site):
    query = f"SELECT {COLUMNS} FROM notes WHERE kind IN ('write', 'timer') ORDER BY id"
    with contextlib.closing(sqlite3.connect(site.run(1).gateway.site.database)) as connection:
        return [english(Note.from_row(row).text) for row in connection.execute(query)]


def seconds_until_back(site, within):
    return site.until(lambda: site[1].get("setpoint") == -18, within)


def assert_never_written_again(site):
    writes = len(site[1].writes)
    site.run(200)
    assert len(site[1].writes) == writes
    assert site.gateway.wiring.timers.running("room_01") == {}


def test_the_values_go_back_on_time_and_everybody_can_see_why(site):
    sent_at = site.time_of_day()
    results = send(site, setpoint=-22, standby=True, lasts="2m", by="Anna")
    assert results["setpoint"]["back_to"] == -18
    assert datetime.fromisoformat(results["setpoint"]["until"]).timestamp() == pytest.approx(sent_at + 120, abs=1)
    assert timers(site)["standby"] == {"value": True, "back_to": False, "until": mock.ANY, "by": "Anna"}
    assert seconds_until_back(site, 130) == pytest.approx(119, abs=1.5)
    assert timers(site.run(1)) == {}
    assert site[1].get("standby") is False
    changes = [json.loads(payload) for payload in site.payloads("room_01/_change")]
    told = [(each["old"], each["new"], each["source"], each["by"]) for each in changes if each["key"] == "setpoint"]
    assert told == [(-18, -22, "mqtt", "Anna"), (-22, -18, "timer", "Anna")]
    assert [note for note in notes(site) if "Setpoint" in note] == [
        "Setpoint from -18.0 °C to -22.0 °C, by MQTT (Anna)",
        "Timer: Setpoint is -22.0 °C for 2 min, then -18.0 °C again, by MQTT (Anna)",
        "Setpoint from -22.0 °C to -18.0 °C, by timer (Anna)",
    ]
    assert site.gateway.problems.active == []


def test_the_way_back_is_on_the_disk_before_the_first_write(site):
    stored_at_write = []

    def on_exchange(exchange):
        if exchange.request[1] == frames.WRITE:
            with contextlib.closing(sqlite3.connect(site.gateway.site.database)) as connection:
                stored_at_write.extend(connection.execute("SELECT name FROM memos WHERE kind = 'timers'"))

    site.wire.on_exchange = on_exchange
    send(site, setpoint=-22, lasts="1h")
    assert stored_at_write == [("room_01 setpoint",)]


def test_nothing_is_written_if_the_way_back_cannot_be_stored(site):
    with mock.patch.object(Transaction, "commit", side_effect=sqlite3.OperationalError("database or disk is full")):
        assert send(site, setpoint=-22, lasts="1m")["setpoint"]["error"] == "not_stored"
    assert site.payloads("room_01/_timers") == []
    assert site[1].writes == []
    assert_never_written_again(site)


def test_it_goes_back_to_what_the_keypad_has_set_a_moment_before(site):
    site[1].set("setpoint", -19)
    assert send(site, setpoint=-22, lasts="1m")["setpoint"]["back_to"] == -19


def test_it_goes_back_to_what_a_command_just_before_it_has_set(site):
    for command in ({"standby": True}, {"setpoint": -20}, {"setpoint": -22, "for": 60}):
        site.publish("room_01/set", json.dumps(command))
    assert timers(site.run(3))["setpoint"]["back_to"] == -20


def test_a_second_timer_keeps_the_first_ones_way_back(site):
    send(site, setpoint=-22, lasts="1m")
    assert send(site.run(30), setpoint=-23, lasts="2m")["setpoint"]["back_to"] == -18
    assert seconds_until_back(site, 130) > 115


def test_a_refused_command_leaves_the_running_timer_as_it_was(site):
    send(site, setpoint=-22, lasts="1m")
    site.run(20)
    site[1].refusal_rules.append(RefusalRule(frames.ILLEGAL_VALUE, [frames.WRITE], until=site.now + 5))
    assert send(site, setpoint=-23, lasts="2h")["setpoint"]["error"] == "rejected"
    assert send(site, setpoint=99)["setpoint"]["error"] == "out_of_range"
    assert timers(site)["setpoint"]["value"] == -22
    assert seconds_until_back(site, 40) > 30


@pytest.mark.parametrize("value", [-22, -20])
def test_a_plain_command_ends_its_keys_timer_even_with_the_same_value(site, value):
    send(site, setpoint=-22, standby=True, lasts="1m")
    send(site, setpoint=value, by="Bo")
    assert list(timers(site)) == ["standby"]
    site.run(100)
    assert site[1].get("setpoint") == value
    assert site[1].get("standby") is False
    assert "The timer of Setpoint was ended by MQTT (Bo)" in notes(site)


def test_a_value_that_is_held_already_needs_no_timer(site):
    assert "until" not in send(site, setpoint=-18, lasts="1m")["setpoint"]
    assert_never_written_again(site)


@pytest.mark.parametrize("after", [10, 98.7])
def test_a_change_at_the_keypad_drops_it_also_at_the_last_moment(site, after):
    send(site, setpoint=-22, lasts=100)
    site.run(after)[1].set("setpoint", -21)
    assert_never_written_again(site)
    assert timers(site) == {}
    assert warnings(site) == []
    assert notes(site)[-1] == "The timer of Setpoint was dropped, because the value is no longer -22.0 °C"


@pytest.mark.parametrize("seconds", [1.5, 40])
def test_the_zeros_of_a_starting_controller_do_not_pass_for_a_change(site, seconds):
    send(site, standby=True, lasts=3)
    site[1].start_takes = seconds
    site[1].power_on(site.run(1).now)
    site.until(lambda: not site[1].get("standby"), seconds + 15)
    assert warnings(site.run(1)) == []


def test_a_slow_start_after_an_outage_is_not_another_controller(site):
    send(site, standby=True, lasts=20)
    site[1].powered = False
    site[1].start_takes = 12
    site[1].power_on(site.run(40).now)
    site.until(lambda: not site[1].get("standby"), 40)


def test_the_zeros_of_a_starting_controller_do_not_become_the_way_back(site):
    site[1].start_takes = 2
    site[1].power_on(site.now)
    assert send(site, setpoint=-22, lasts="1m")["setpoint"]["back_to"] == -18


def test_a_command_that_is_not_confirmed_does_not_make_a_running_timer_longer(site):
    send(site, standby=True, setpoint=-22, lasts="1m")
    with mock.patch.object(site[1], "_write"):
        results = send(site, setpoint=-23, standby=True, lasts="1d")
    assert results["setpoint"]["error"] == "not_confirmed"
    seconds_until_back(site, 60)


def test_the_end_of_a_timer_is_on_the_disk_before_its_result(site):
    send(site, standby=True, lasts="1m")
    site.publish("room_01/standby/set", "ON")
    while len(site.payloads("room_01/result")) < 2:
        site.run(0.001)
    site.kill()
    assert_never_written_again(site.start())


def test_an_end_that_cannot_be_stored_says_so(site):
    send(site, standby=True, lasts="1m")
    with mock.patch.object(Transaction, "commit", side_effect=sqlite3.OperationalError("disk I/O error")):
        result = send(site, standby=True)["standby"]
    assert result["ok"]
    assert "may run again after a restart" in result["message"]


def test_a_switch_that_is_turned_off_at_the_keypad_drops_its_timer_soon(site):
    send(site, standby=True, lasts="1h")
    site[1].set("standby", False)
    site.until(lambda: not timers(site), 12)


def test_a_switch_for_all_channels_ends_the_timer_of_one(site):
    site.stop()
    site.wire.controllers[0] = SimulatedController(load_catalog()["plusr-dl8"], 1)
    send(site.start().run(10), channel_3_standby=True, lasts=20)
    assert send(site, standby=True)["standby"]["ok"]
    assert_never_written_again(site)


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_it_survives_a_restart_and_counts_the_time_between(site, end):
    send(site, setpoint=-22, lasts="5m")
    getattr(site, end)()
    site.run(200).start()
    assert seconds_until_back(site, 110) == pytest.approx(99, abs=2)


def test_a_crash_between_the_store_and_the_write_leaves_no_timer_for_long(site):
    site.publish("room_01/set", '{"setpoint": -22, "for": "1d"}')
    while not site.gateway.wiring.timers.stored.is_saved("room_01 setpoint") or not site.gateway.wiring.timers.stored:
        site.run(0.001)
    site.kill()
    site[1].set("setpoint", -18)
    assert_never_written_again(site.start())


@pytest.mark.parametrize("step", [86400, -86400])
def test_a_step_of_the_clock_does_not_move_it(site, step):
    send(site, setpoint=-22, lasts="2m")
    site.wall_offset += step
    until = datetime.fromisoformat(timers(site.run(1))["setpoint"]["until"]).timestamp()
    assert until == pytest.approx(site.time_of_day() + 118, abs=1.5)
    assert seconds_until_back(site, 130) == pytest.approx(118, abs=1.5)


def test_a_clock_that_is_slow_after_each_power_cut_does_not_put_it_off_for_ever(site):
    send(site, setpoint=-22, lasts="2m")
    for _ in range(6):
        site.kill()
        site.wall_offset -= 3600
        site.start().run(45)
    assert site[1].get("setpoint") == -18


def test_a_slow_clock_that_is_corrected_counts_the_power_cut(site):
    send(site, setpoint=-22, lasts="1h")
    site.kill()
    site.start().run(20)
    site.wall_offset += 7200
    assert seconds_until_back(site, 3) < 2


def test_it_is_done_when_an_offline_controller_is_back_and_warns_meanwhile(site):
    send(site, setpoint=-22, lasts="1m")
    site[1].powered = False
    site.stop()
    site.start().run(150)
    assert warnings(site) == ["A timer is overdue: Setpoint is not back at -18.0 °C yet"]
    site[1].power_on(site.now)
    seconds_until_back(site, 30)
    assert warnings(site.run(1)) == []


def _with_another_model(site):
    site.wire.controllers[0] = SimulatedController(load_catalog()["vt-wellness"], 1)


def _with_a_twin(site):
    for key, value in {"differential": 4.0, "defrost_interval": 9, "alarm_delay": 33}.items():
        site[1].set(key, value)


def _at_another_address(site):
    site.devices[0]["address"] = 2
    site.devices[1]["address"] = 1
    site[2].set("setpoint", -22)


@pytest.mark.parametrize("replace", [_with_another_model, _with_a_twin, _at_another_address])
def test_another_controller_gets_no_write_and_a_person_is_warned(site, replace):
    send(site, setpoint=-22, lasts="1m")
    site.stop()
    replace(site)
    assert_never_written_again(site.start())
    assert site[2].writes == []
    (warning,) = warnings(site)
    assert warning.endswith("because the controller seems to be another one")
    site.publish("bridge/acknowledge/set", '{"device": "room_01"}')
    assert warnings(site.run(1)) == []


def test_acknowledging_a_failed_timer_is_no_good_news(site):
    phone = site.phone(level="warning")
    site.reload()
    send(site.run(30), setpoint=-22, lasts="1m")
    site.devices[0]["access"] = "read_only"
    site.reload()
    site.run(120)
    site.publish("bridge/acknowledge/set", '{"device": "room_01"}')
    site.run(60)
    assert [title.partition(" at ")[0] for title in phone.titles] == ["Warning", "No longer watched"]
    assert "has ended only because it was acknowledged" in phone.bodies[-1]


def test_controllers_that_have_traded_places_get_no_write(site):
    site[2].set("differential", 4.0)
    site[2].set("setpoint", -25)
    send(site.run(70), standby=True, lasts="1m")
    site.stop()
    site[2].set("standby", True)
    first, second = site.wire.controllers
    first.address = 2
    second.address = 1
    assert_never_written_again(site.start())
    assert len(warnings(site)) == 1


def test_a_renamed_room_keeps_its_timer(site):
    send(site, setpoint=-22, lasts="1m")
    site.devices[0]["name"] = "Meat"
    site.reload()
    assert "setpoint" in timers(site.run(2), "meat")
    seconds_until_back(site, 60)


@pytest.mark.parametrize("is_in_backup", [True, False])
def test_after_a_restore_a_timer_is_a_warning_until_somebody_sets_the_value(site, is_in_backup):
    loaded = site.gateway.site
    write_backup(loaded, site.folder / "site.zip")
    send(site, setpoint=-22, lasts="1m")
    site.stop()
    if is_in_backup:
        write_backup(loaded, site.folder / "site.zip")
        loaded.database.unlink()
    with plan_restore(site.folder / "site.zip", loaded.document.path) as plan:
        plan.apply()
    assert_never_written_again(site.start())
    assert warnings(site) == [
        "A timer has not set Setpoint back from -22.0 °C to -18.0 °C, because the site was restored from a backup"
    ]
    site[1].set("setpoint", -18)
    site.until(lambda: not warnings(site), 70)


def test_a_timer_from_a_card_that_cannot_be_written_is_not_trusted(site):
    send(site, standby=True, lasts="1m")
    site.stop()
    with mock.patch.object(database, "is_writable", return_value=False):
        assert_never_written_again(site.start())
    assert "card that cannot be written" in warnings(site)[0]


def test_a_way_back_that_is_now_out_of_range_is_a_warning_and_holds_up_no_other(site):
    send(site, setpoint=-22, standby=True, lasts="2m")
    site[1].set("setpoint_max", -20)
    site.run(130)
    assert site[1].get("setpoint") == -22
    assert site[1].get("standby") is False
    assert "outside the range" in warnings(site)[0]
    assert_never_written_again(site)


def test_a_way_back_needs_the_access_of_its_own_time(site):
    send(site, setpoint=-22, lasts="1m")
    site.devices[0]["access"] = "read_only"
    site.reload()
    assert_never_written_again(site)
    site.stop()
    assert "may no longer change" in warnings(site.start().run(10))[0]


def test_a_controller_that_rejects_the_way_back_is_asked_three_times(site):
    send(site, setpoint=-22, lasts=10)
    site[1].refusal_rules.append(RefusalRule(frames.ILLEGAL_VALUE, [frames.WRITE]))
    assert "overdue" in warnings(site.run(12))[0]
    site.run(200)
    assert sum(note.endswith("(rejected)") for note in notes(site)) == 3
    assert "does not take it" in warnings(site)[0]
    site[1].refusal_rules.clear()
    assert send(site, setpoint=-22, lasts=10)["setpoint"]["back_to"] == -18


@pytest.mark.parametrize("rejects_for", [0, 12])
def test_limits_and_their_setpoint_go_back_in_an_order_that_fits(site, rejects_for):
    before = {key: site[1].get(key) for key in ("setpoint", "setpoint_max")}
    assert all(each["ok"] for each in send(site, setpoint=-24, setpoint_max=-23, lasts=10).values())
    site[1].refusal_rules.append(RefusalRule(frames.ILLEGAL_VALUE, [frames.WRITE], until=site.now + rejects_for))
    site.run(20)
    assert {key: site[1].get(key) for key in before} == before
    assert site.gateway.problems.active == []


def test_a_timed_parameter_leaves_no_unapproved_setting_behind(site):
    send(site, differential=6.0, by="Anna")
    site.publish("bridge/approve/set", '{"device": "room_01"}').run(5)
    send(site, differential=1.0, lasts=10)
    site.run(15)
    assert site[1].get("differential") == 6
    assert site.gateway.problems.active == []


@pytest.mark.parametrize(
    ("command", "error"),
    [
        *(
            ({"setpoint": -22, "lasts": bad}, "invalid_value")
            for bad in ("soon", "", None, True, [], {}, "1h30", "NaN")
        ),
        *(({"setpoint": -22, "lasts": bad}, "out_of_range") for bad in (0, -5, "8d", 0.5)),
        ({"setpoint": -22, "lasts": 10**400}, "invalid_value"),
        ({"defrost": True, "setpoint": -22, "lasts": "5m"}, "invalid_value"),
        ({"setpoint": -22, "by": 5}, "invalid_value"),
        ({"lasts": "5m"}, "invalid_value"),
    ],
    ids=lambda each: str(each)[:40],
)
def test_a_bad_command_writes_nothing(site, command, error):
    assert {result["error"] for result in send(site, **command).values()} == {error}
    assert site[1].writes == []
    assert timers(site) == {}
