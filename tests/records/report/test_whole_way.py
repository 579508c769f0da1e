"""Follows readings from a controller, through the real daemon on a virtual clock, to the report."""

import contextlib
import csv
import json
import math
import re
import sqlite3
from unittest import mock

import pytest

from gateway.commissioning.past_alarms import try_limits
from gateway.records.report.export import export
from gateway.records.report.messages import ExportRequest
from gateway.records.report.source import ReportSource
from gateway.records.store.track import Track
from tests.rig import records
from tests.rig.virtual_site import VirtualSite

POLL = {"alarms": "5s", "measurements": "5s"}


def export_from(site, request):
    with mock.patch("time.time", site.time_of_day):  # An export runs outside the daemon, on the machine's clock.
        list(export(request))


def summary_of(site):
    source = ReportSource.of(site.gateway.site)
    path = site.folder / "out.html"
    site.stop()
    export_from(site, ExportRequest(source, "html", output=path))
    return records.cells(path.read_text().partition("</section>")[0])


def test_an_excursion_with_its_answer_on_a_clock_that_was_six_hours_slow(tmp_path):
    with VirtualSite(tmp_path, history={"interval": "1m"}, poll=POLL) as site:
        site.devices[0]["limits"] = {"delay": "2m"}
        site.wall_offset -= 6 * 3600
        site.start().run(120)
        site[1].set("door_switch", True)
        site[1].set("ambient_temperature", -2.5)
        site.run(180)
        site.wall_offset += 6 * 3600
        site.publish("bridge/acknowledge/set", json.dumps({"by": "Anna", "note": "Door closed"})).run(120)
        site[1].set("door_switch", False)
        site[1].set("ambient_temperature", -18)
        site.run(240)
        verdict, excursion = summary_of(site)
    assert verdict[1:3] == ["No: 1 excursion of 5 min", "up to -13 °C"]
    assert verdict[-1] == "100 %"
    assert excursion[2:4] == ["-2.5 °C\nlimit -13 °C", "Door open for 5 min"]
    assert excursion[4].startswith("Anna, ")
    assert excursion[5] == "Door closed"


def test_after_a_crash_the_recorder_takes_up_from_values_that_do_not_change(tmp_path, monkeypatch):
    with VirtualSite(tmp_path, history={"interval": "1m"}, poll=POLL) as site:
        site.start().run(70)
        with monkeypatch.context() as patch:
            patch.setattr(Track, "take", lambda *_: 1 / 0)
            site[1].set("ambient_temperature", -19)
            site.run(60)
            assert [problem.condition.key for problem in site.gateway.problems.active] == ["part_crashed"]
            assert site.payloads("room_01/ambient_temperature")[-1] in ("-19.0", b"-19.0")
        site.run(180)
        assert not site.gateway.problems.active
        verdict, gap = summary_of(site)
    assert verdict[1].startswith("Cannot be told: yes while recorded")
    assert verdict[5] == "-19.0 °C"
    assert gap[2] == "The gateway was not recording"


def test_every_limit_is_shown_and_a_restart_is_no_gap(tmp_path):
    with VirtualSite(tmp_path, history={"interval": "1m"}, poll=POLL) as site:

        def save_settings(seconds, **limits):
            site.stop()
            site.devices[0]["limits"] = limits
            site.run(3).start().run(seconds)

        site[1].set("ambient_temperature", -17)
        site.start().run(130)
        site.publish("room_01/setpoint/set", "-19.5").run(120)
        pause = json.dumps({"device": "room_01", "for": "1h", "by": "Anna", "note": "Test"})
        site.publish("bridge/pause/set", pause).publish("bridge/pause/set", pause)
        save_settings(20, above=-125)
        save_settings(20, above=-125)
        save_settings(70, above=45)
        source = ReportSource.of(site.gateway.site)
        path = site.folder / "out.csv"
        verdict, excursion = summary_of(site)
        export_from(site, ExportRequest(source, "csv", output=path))
    too_strict = "Limits changed: up to -125 °C (before: up to -14.5 °C)"
    causes = ["Paused by Anna: “Test”", f"{too_strict}, in the config"]
    assert verdict[1].startswith("No: 1 excursion")
    assert verdict[2] == "up to 45 °C (changed)"
    assert " or " not in excursion[1]
    assert excursion[3:] == ["\n".join(causes), "No alarm was raised", ""]
    html = (site.folder / "out.html").read_text()
    assert re.findall(r"The \w+&#39;s limits: up to (\S+) °C", html) == ["-13", "-14.5", "-125", "45"]
    assert [row[1:] for row in records.cells(html) if len(row) == 3][1:] == [
        ["Setpoint from -18.0 °C to -19.5 °C, by MQTT", "through the gateway"],
        ["Limits changed: up to -14.5 °C (before: up to -13 °C)", "by MQTT"],
        ["Paused for 1 h by Anna: “Test”", "through the gateway"],
        ["The settings of the gateway's limits were edited", "in the config"],
        [too_strict, "in the config"],
        ["The settings of the gateway's limits were edited", "in the config"],
        ["Limits changed: up to 45 °C (before: up to -125 °C)", "in the config"],
    ]
    assert "3 interruptions" in html
    table = list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))
    assert [(row["note"], row["cause"]) for row in table if row["kind"] == "excursion"] == [("", " / ".join(causes))]
    assert sum(row["kind"] == "gap" and row["name"] == "Ambient temperature" for row in table) == 3


def test_a_limit_that_an_approval_has_moved_is_stored_at_once_and_names_who_moved_it(tmp_path):
    with VirtualSite(tmp_path, history={"interval": "1m"}, poll=POLL) as site:
        site[1].set("ambient_temperature", -15)
        site.start().run(70)
        site.publish("room_01/setpoint/set", "-22")
        site.publish("bridge/approve/set", json.dumps({"device": "room_01", "by": "Anna"})).run(130)
        site.gateway.wiring.guard.limits_listeners[-1]("room_01", "ambient_temperature", None, 8)
        source = ReportSource.of(site.gateway.site)
        path = site.folder / "out.html"
        site.run(2).kill()
        export_from(site, ExportRequest(source, "html", output=path))
    verdict, excursion, *_ = records.cells(path.read_text())
    assert verdict[2] == "up to 8 °C (changed)"
    assert excursion[3].splitlines() == [
        "Limits changed: up to -17 °C (before: up to -13 °C), approved by Anna",
        "Setpoint from -18.0 °C to -22.0 °C, by MQTT",
    ]
    assert "Settings approved: Setpoint from -18.0 °C to -22.0 °C, by Anna" in path.read_text()


def test_a_pause_that_began_during_an_excursion_is_not_its_first_cause(tmp_path):
    with VirtualSite(tmp_path, history={"interval": "1m"}, poll=POLL) as site:
        site.start().run(120)
        site[1].set("door_switch", True)
        site[1].set("ambient_temperature", -2.5)
        site.run(180)
        site.publish("bridge/pause/set", json.dumps({"device": "room_01", "for": "1h", "by": "Anna"})).run(120)
        _, excursion = summary_of(site)
    assert excursion[3].splitlines() == ["Door open for 5 min", "Paused by Anna"]


def put_out_of_use(site):
    site.publish("bridge/pause/set", json.dumps({"device": "room_01", "out_of_use": True, "by": "Anna"}))
    site[1].set("standby", True)
    site[1].set("ambient_temperature", 15)


def test_the_time_out_of_use_has_no_excursion_and_no_gap_and_the_time_after_it_has(tmp_path):
    with VirtualSite(tmp_path, history={"interval": "1m"}, poll=POLL) as site:
        site.start().run(180)
        put_out_of_use(site)
        site.run(300)[1].powered = False
        site.run(600).stop()
        site.start().run(60)[1].powered = True
        site[1].set("standby", False)
        site.run(130)[1].set("ambient_temperature", -18)
        site.run(1200)[1].set("ambient_temperature", -5)
        site.run(180)
        verdict, excursion = summary_of(site)
    assert re.fullmatch(r"No: 1 excursion of [23] min\nOut of use for 18 min, which is not judged", verdict[1])
    assert excursion[2].startswith("-5.0 °C")
    assert "Put out of use by Anna, for 18 min" in (tmp_path / "out.html").read_text()


def test_a_room_is_judged_again_if_the_gateway_has_lost_that_it_was_out_of_use(tmp_path):
    with VirtualSite(tmp_path, history={"interval": "1m"}, poll=POLL) as site:
        put_out_of_use(site.start().run(5))
        path = site.run(120).gateway.site.database
        site.stop()
        with contextlib.closing(sqlite3.connect(path)) as connection, connection:
            connection.execute("DELETE FROM memos WHERE kind = 'pauses'")
        verdict, _ = summary_of(site.start().run(300))
    assert verdict[1].startswith("No: 1 excursion")


@pytest.mark.parametrize(
    ("change", "alarm"),
    [({"ambient_temperature": -80}, "implausible"), ({"ambient_calibration": -10}, "Too warm")],
)
def test_readings_that_the_guard_does_not_believe_are_no_yes(tmp_path, change, alarm):
    with VirtualSite(tmp_path, history={"interval": "1m"}, poll=POLL) as site:
        site.devices[0]["limits"] = {"delay": "2m"}
        site.start().run(120)
        for key, value in change.items():
            site[1].set(key, value)
        (verdict,) = summary_of(site.run(400))
    assert verdict[1].startswith("Cannot be told, because of the alarm")
    assert alarm in verdict[1]


def test_backtest_follows_the_approved_setpoint_and_skips_the_time_out_of_use(tmp_path):
    with VirtualSite(tmp_path, history={"interval": "1m"}, poll=POLL) as site:
        site.devices[0]["limits"] = {"delay": "2m"}
        site.start().run(120).publish("room_01/setpoint/set", "0")
        site[1].set("ambient_temperature", 0)
        site.publish("bridge/approve/set", json.dumps({"device": "room_01"})).run(5).stop()
        site[1].set("setpoint", 9)
        put_out_of_use(site.start().run(180))
        config = site.run(600).gateway.site
        site.stop()
    (outcome,) = try_limits(config, config.config.devices[0], 0, math.inf).outcomes.values()
    assert outcome.alarms == []
    assert outcome.limits[:2] == (-5, 5)
