"""`mqtt.records`: each recorded interval is published in order, at least once."""

import contextlib
import itertools
import json
import sqlite3
from datetime import datetime
from unittest import mock

import aiomqtt
import pytest

from gateway.errors import BadInput
from gateway.mqtt import bridge
from tests.rig.virtual_site import VirtualSite


@pytest.fixture
def site(tmp_path):
    with VirtualSite(tmp_path, rooms=2, history={"interval": "10s"}, mqtt={"records": True}) as site:
        yield site


def records(site, room="room_01"):
    return [json.loads(payload) for payload in site.payloads(f"{room}/_record")]


def spans(site, room="room_01"):
    """Returns the start and the end of each record that has the room's temperature."""
    found = (record for record in records(site, room) if "ambient_temperature" in record["values"])
    return [(start := datetime.fromisoformat(each["start"]).timestamp(), start + each["seconds"]) for each in found]


def stored_spans(site, room="room_01"):
    query = (
        "SELECT start, start + seconds FROM samples JOIN series ON series = id"
        " WHERE device = ? AND key = 'ambient_temperature' ORDER BY copy, start"
    )
    with contextlib.closing(sqlite3.connect(site.gateway.site.database)) as connection:
        return connection.execute(query, (room,)).fetchall()


@contextlib.contextmanager
def broker_down(site):
    site.stop()
    with mock.patch.object(bridge, "connect", side_effect=aiomqtt.MqttError("down")):
        yield site.start()


def test_each_interval_is_published_once_with_its_own_time_and_figures(site):
    site[1].set("ambient_temperature", -20)
    site.start().run(33)
    site[1].set("ambient_temperature", -19)
    site.run(42)
    assert spans(site) == stored_spans(site)
    assert len(spans(site)) == 7
    assert all(stop == start for (_, stop), (start, _) in itertools.pairwise(spans(site)))
    temperatures = [record["values"]["ambient_temperature"] for record in records(site)]
    assert temperatures[0] == {"min": -20, "mean": -20, "max": -20}
    assert any(each["min"] == -20 < each["mean"] < -19 == each["max"] for each in temperatures)
    assert records(site)[1]["start"] == "2027-01-15T11:00:10Z"


def test_an_outage_with_a_restart_and_a_crash_in_it_leaves_no_hole(site):
    site.start().run(35)
    with broker_down(site):
        site.run(400)
        site.kill()
        site.start().run(100)
        assert len(spans(site)) == 3
    site.run(20)
    for room in ("room_01", "room_02"):
        assert spans(site, room) == stored_spans(site, room)
    assert len(spans(site)) > 50


def test_a_crash_repeats_no_more_than_the_last_interval(site):
    site.start().run(65)
    site.kill()
    site.start().run(20)
    assert sorted(set(spans(site))) == stored_spans(site)
    assert len(spans(site)) - len(set(spans(site))) <= 1


def test_turning_it_on_does_not_send_the_past_also_for_the_second_time(site):
    with broker_down(site):
        site.run(50)
        site.config["mqtt"]["records"] = False
        site.reload()
        site.run(55)
    turned_on_at = site.time_of_day()
    site.config["mqtt"]["records"] = True
    site.reload()
    site.run(30)
    assert spans(site)
    assert spans(site)[0][0] >= round(turned_on_at)


@pytest.mark.parametrize("step", [7200, -7200])
def test_after_a_step_of_the_clock_the_corrected_records_are_published(site, step):
    site.start().run(45)
    wrong = len(spans(site))
    site.wall_offset += step
    site.run(30)
    assert spans(site)[wrong:] == stored_spans(site)


def test_a_start_with_a_slow_clock_still_publishes_its_records(site):
    site.start().run(65)
    site.stop()
    site.wall_offset -= 50
    site.start().run(30)
    assert spans(site) == stored_spans(site)


def test_a_silent_controller_has_no_record_and_holds_up_no_other(site):
    site.start().run(25)
    site[1].powered = False
    site.run(40)
    assert spans(site)[-1][1] <= site.time_of_day() - 40
    assert spans(site, "room_02")[-1][1] >= site.time_of_day() - 10


def test_a_broken_probe_is_absent_from_the_values(site):
    site.start().run(25)
    site[1].words[site[1].profile.points["ambient_temperature"].address] = 0x8000
    site.run(40)
    assert "ambient_temperature" not in records(site)[-1]["values"]
    starts = [record["start"] for record in records(site)]
    assert starts == sorted(set(starts))


def test_it_needs_the_history(site):
    del site.config["history"]
    with pytest.raises(BadInput, match=r"mqtt\.records.*add 'history: true'"):
        site.start()
