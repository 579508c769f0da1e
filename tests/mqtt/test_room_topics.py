import json

from tests.rig.virtual_site import VirtualSite

SLOW = {"alarms": "10s", "measurements": "30s", "settings": "10m"}


def sent(site, level):
    return [json.loads(payload) for payload in site.payloads(f"room_01/{level}") if payload]


def test_a_changing_temperature_costs_nothing_and_a_pause_counts_down_by_the_hour(tmp_path):
    with VirtualSite(tmp_path, poll=SLOW) as site:
        site.start().run(60)
        before = len(sent(site, "_guard"))
        assert sent(site, "_guard")[-1]["limits"] == {
            "ambient_temperature": {"above": -13, "below": None, "delay": 2700}
        }
        for minute in range(11):
            site[1].set("ambient_temperature", -10 - minute % 8)
            site[1].set("compressor_relay", minute % 2 == 0)
            site.run(60)
        assert len(sent(site, "_guard")) == before
        assert 3 <= len(sent(site, "_plant")) <= 4
        site[1].set("ambient_temperature", -18)
        site.publish("bridge/pause/set", '{"device": "room_01", "for": "62m"}').run(200)
        site.publish("bridge/pause/set", '{"device": "room_01", "for": 0}').run(1)
        assert [each["pause"] and each["pause"]["hours_left"] for each in sent(site, "_guard")[before:]] == [
            1.25,
            1,
            None,
        ]


def test_a_day_ends_with_its_last_figures_and_begins_at_zero_though_the_controller_is_off(tmp_path, rome):
    with VirtualSite(tmp_path, poll=SLOW, time_zone="Europe/Rome") as site:
        site.wall_offset += 12 * 3600 - 200
        site.start().run(60)
        site[1].set("door_switch", True)
        site.run(60)
        site[1].powered = False
        site.run(120)
        *_, last, first = sent(site, "_plant")
        assert (last["since"], last["door_openings"]) == ("2027-01-14T23:00:00.000Z", 1)
        assert (first["since"], first["door_openings"]) == ("2027-01-15T23:00:00.000Z", 0)


def test_the_default_delay_is_published_as_a_whole_number_also_from_stored_state(tmp_path):
    with VirtualSite(tmp_path, poll=SLOW) as site:
        site.start().run(60).stop()
        site[1].powered = False
        site.start().run(60)
        limits = [each["limits"]["ambient_temperature"] for each in sent(site, "_guard") if each["limits"]]
        assert {repr(each["delay"]) for each in limits} == {"2700"}
