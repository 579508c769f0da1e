"""Rooms and channels come and go under the real daemon, on a virtual clock, and the report says so."""

import contextlib
import csv
import json
import re
import shutil
from unittest import mock

import pytest

from gateway.errors import BadInput
from gateway.profiles.catalog import load_catalog
from gateway.records.report.source import ReportSource
from gateway.records.report.views import Views
from gateway.records.store import database, maintenance
from gateway.simulator.controller import SimulatedController
from tests.rig import records
from tests.rig.virtual_site import VirtualSite

SETTINGS = {"history": {"interval": "1m"}, "poll": {"alarms": "10s", "measurements": "10s"}}


def exported(site, file_format="html", start=None, stop=None, devices=()):
    with mock.patch("time.time", site.time_of_day):
        return records.exported(ReportSource.of(site.gateway.site), file_format, start, stop, devices).decode()


def summary_of(site, **request):
    return records.cells(exported(site, **request).partition("</section>")[0])


def without_times(text):
    return re.sub(r"\d+ \w+ \d{4}, \d\d:\d\d", "…", text)


def verdicts_of(site, **request):
    rows = summary_of(site, **request)
    assert {len(row) for row in rows} == {9}, "there is an excursion or a gap"
    return {without_times(row[0]): without_times(row[1]) for row in rows}


def acknowledge(site, key, note):
    site.publish("bridge/acknowledge/set", json.dumps({"device": "room_01", "key": key, "by": "Anna", "note": note}))


@pytest.fixture
def site(tmp_path):
    with VirtualSite(tmp_path, rooms=2, **SETTINGS) as site:
        yield site


@pytest.fixture
def logger(tmp_path):
    """A logger with two channels in use."""
    with VirtualSite(tmp_path, **SETTINGS) as site:
        site.wire.controllers[:] = [SimulatedController(load_catalog()["plusr-dl8"], 1)]
        for number in range(3, 9):
            site[1].set(f"channel_{number}_enabled", False)
        yield site


def test_a_room_is_judged_only_while_it_is_in_the_site_and_a_new_one_does_not_get_its_records(site):
    second = site.devices.pop()
    site.start().run(180)
    before_it_came = site.time_of_day()
    site.devices.append(second)
    site.reload()
    site[2].set("ambient_temperature", -25)
    site.run(180).devices.pop()
    site.devices[0] |= {"name": "Meat", "id": "room_01"}
    site.reload()
    site.run(180)
    assert verdicts_of(site) == {
        "Meat": "Yes\nCalled “Room 01” until …",
        "Room 02": "Yes\nAdded to the records on …\nRemoved on …",
    }
    assert list(verdicts_of(site, stop=before_it_came)) == ["Meat"]
    assert verdicts_of(site, stop=before_it_came, devices=["Room 02"]) == {"Room 02": "Added to the records on …"}
    assert "No room was judged" in exported(site, stop=before_it_came, devices=["Room 02"])

    site.stop()
    site.devices.append(second)
    site[2].set("ambient_temperature", -16)
    site.start().run(180)
    highest = {without_times(row[0]): row[7] for row in summary_of(site, devices=["room 02"])}
    assert highest == {"Room 02": "-16.0 °C", "Room 02 (until …)": "-25.0 °C"}
    assert list(verdicts_of(site, devices=["room_02~1"])) == ["Room 02 (until …)"]
    with mock.patch("time.time", site.time_of_day), Views(ReportSource.of(site.gateway.site)) as views:
        plot = views.plot("room_02", "ambient_temperature", before_it_came, site.time_of_day(), 400)
        assert [room.slug for room in views.former_rooms()] == ["room_02~1"]
    assert all(label.endswith("-16.0 °C") for *_, label in plot.geometry["points"])
    rows = csv.DictReader(exported(site, "csv", start=before_it_came).splitlines())
    assert [row["code"] for row in rows if row["kind"] == "site"] == ["renamed", "added", "added", "removed"]


def test_a_room_that_never_answers_has_a_gap_from_its_addition(site):
    second = site.devices.pop()
    site.start().run(180).devices.append(second)
    site[2].powered = False
    site.reload()
    _, verdict, gap = summary_of(site.run(300))
    assert without_times(verdict[1]) == "Cannot be told: no records\nAdded to the records on …"
    assert (gap[0], gap[2]) == ("Room 02", "The controller did not answer")
    assert gap[1].endswith(("or later\n3 min", "or later\n4 min"))


def test_a_room_whose_probe_is_broken_from_the_start_is_no_yes(site):
    site[1].set("ambient_temperature", 999.9)
    site[1].set("ambient_probe_fault", True)
    verdict, _, gap = summary_of(site.start().run(300))
    assert verdict[:2] == ["Room 01", "Cannot be told: no records"]
    assert gap[2] == "The probe gave no reading\nAlarm: Room probe fault (E0)"


def test_a_loggers_battery_and_its_channels_that_are_off_have_no_gaps(logger):
    logger.start().run(120)[1].set("power_failure", True)
    logger.run(20)[1].set("power_failure", False)
    logger.run(120)[1].set("channel_2_enabled", False)
    logger.run(180)
    assert "Battery charge" in exported(logger)
    first, second = verdicts_of(logger).values()
    assert first == "Yes"
    assert re.fullmatch(r"Yes\nSwitched off for [23] min, which is not judged", second)
    assert list(verdicts_of(logger, start=logger.time_of_day() - 150).values()) == ["Yes", "Switched off"]
    assert ",gap," not in exported(logger, "csv")


def test_a_channel_is_shown_under_its_last_name_also_if_that_is_its_first(logger):
    for names in ({}, {"channel_1_temperature": "Fish"}, {}):
        logger.devices[0]["names"] = names
        logger.stop()
        logger.start().run(120)
    assert verdicts_of(logger)["Room 01: Channel 1 temperature"].endswith("Called “Fish” until …")


def test_an_alarm_of_the_logger_itself_is_about_no_channel(logger):
    logger.start().run(120)[1].set("clock_battery_alarm", True)
    logger[1].set("channel_1_temperature", -2)
    acknowledge(logger.run(30), "clock_battery_alarm", "New clock battery ordered")
    html = exported(logger.run(180))
    excursion = records.cells(html)[2]
    assert excursion[3:] == ["The records show none", "No alarm was raised", ""]
    assert "New clock battery ordered" in html
    assert 'class="alarm"' not in html


def test_a_probes_gap_has_its_own_note_and_an_offline_controller_is_not_blamed_on_it(logger):
    logger.start().run(120)[1].set("channel_1_temperature", 999.9)
    logger[1].set("channel_1_probe_fault", True)
    acknowledge(logger.run(30), "channel_1_probe_fault", "Probe ordered")
    logger.run(150)[1].powered = False
    logger.run(240)[1].powered = True
    probe, offline = summary_of(logger.run(240))[2:]
    assert (probe[0], probe[4]) == ("Room 01: Channel 1 temperature", "Probe ordered")
    assert (offline[0], offline[2], offline[4]) == ("Room 01", "The controller did not answer", "")


def test_another_model_at_the_same_address_is_not_asked_for_the_old_ones_readings(site):
    site.start().run(120)
    site.wire.controllers[0] = SimulatedController(load_catalog()["plusr-dl8"], 1)
    site.stop()
    site.start().run(400)
    verdicts = verdicts_of(site, start=site.time_of_day() - 200)
    assert verdicts.pop("Room 01: Room temperature") == "Another model has answered at its address, from …"
    assert "the records cannot tell" in exported(site)
    assert set(verdicts.values()) == {"Yes"}


def test_a_room_that_was_removed_under_an_earlier_release_ends_with_its_last_record(site):
    (site.folder / "state").mkdir()
    shutil.copy("tests/formats/0428ff1/database-3.db", site.folder / "state" / "pego.db")
    verdicts = verdicts_of(site.start().run(180))
    assert verdicts["Dairy"].endswith("No longer in the site. Its last record is of …")
    assert verdicts["Room 01"] == "Yes\nAdded to the records on …"
    assert list(verdicts_of(site, start=site.time_of_day() - 3600)) == ["Room 01", "Room 02"]


def test_a_report_ends_now_and_one_of_the_future_is_refused(site):
    now = site.start().run(180).time_of_day()
    assert exported(site, stop=now + 86400) == exported(site)
    with pytest.raises(BadInput, match="in the future"):
        exported(site, start=now + 60, stop=now + 86400)


def test_deleting_old_records_forgets_no_room_that_is_dead_or_out_of_use(site):
    site[1].powered = False
    site[2].set("standby", True)
    site[2].set("ambient_temperature", 15)
    site.start().run(5).publish("bridge/pause/set", json.dumps({"device": "room_02", "out_of_use": True}))
    path = site.run(400).gateway.site.database
    site.stop()
    with contextlib.closing(database.open_for_writing(path)) as connection, connection:
        maintenance._delete_before(connection, site.time_of_day() - 200)
    dead, unused, gap = summary_of(site.start().run(120))
    assert without_times(dead[1]) == "Cannot be told: no records"
    assert unused[1].endswith("Out of use")
    assert gap[1].endswith(("3 min", "4 min"))
    assert "were deleted for their age" in summary_of(site, start=site.time_of_day() - 3600)[0][1]


def test_a_room_that_was_put_out_of_use_while_nothing_was_recorded_is_not_judged(site):
    site.config["history"] = False
    site[2].set("standby", True)
    site[2].set("ambient_temperature", 15)
    site.start().run(5).publish("bridge/pause/set", json.dumps({"device": "room_02", "out_of_use": True}))
    site.run(60).config |= SETTINGS
    site.reload()
    assert verdicts_of(site.run(240))["Room 02"].endswith("Out of use")


def test_the_interval_in_which_a_room_goes_out_of_use_is_not_judged(site):
    site.start().run(135).publish("bridge/pause/set", json.dumps({"device": "room_02", "out_of_use": True}))
    site[2].set("standby", True)
    site[2].set("ambient_temperature", 19)
    assert verdicts_of(site.run(200))["Room 02"].startswith("Yes\nOut of use")


def test_a_name_means_the_room_that_has_it_and_not_the_one_whose_id_is_like_it(site):
    site.devices[0] |= {"name": "Meat", "id": "freezer"}
    site.devices[1] |= {"name": "Freezer", "id": "freezer_2"}
    site.start().run(180)
    assert list(verdicts_of(site, devices=["Freezer"])) == ["Freezer"]
    assert list(verdicts_of(site, devices=["freezer"])) == ["Meat"]


def test_a_channel_that_is_switched_on_again_raises_no_alarm(logger):
    logger.devices[0]["limits"] = {"point": "channel_2_temperature", "above": -10, "delay": "1m"}
    logger.start().run(120)[1].set("channel_2_enabled", False)
    logger.run(200)[1].set("channel_2_enabled", True)
    assert "temperature_unread" not in exported(logger.run(120), "csv")


def test_the_night_offset_is_put_down_to_nobody(site):
    site[1].set("input_1_function", 8)
    site[1].set("night_setpoint_offset", 6)
    site.devices[0]["access"] = "configure"
    site.start().run(120)[1].set("ambient_temperature", 999.9)
    site.run(60).publish("room_01/fan_delay_after_defrost/set", "3").run(60)[1].set("night_input", True)
    rows = csv.DictReader(exported(site.run(30), "csv").splitlines())
    assert [(row["by"], row["cause"]) for row in rows if row["kind"] == "limits"] == [("", "")]


def test_rooms_share_a_gaps_row_only_if_they_share_its_note(site):
    site.start().run(120)
    site[1].powered = False
    site[2].powered = False
    assert [row[0] for row in summary_of(site.run(300))[2:]] == ["All rooms"]
    acknowledge(site, "offline", "Emptied")
    assert sorted((row[0], row[4]) for row in summary_of(site.run(1))[2:]) == [("Room 01", "Emptied"), ("Room 02", "")]
