"""Display codes, `allow`, `_change`, and the requests to read and to check."""

import asyncio
import itertools
import json
from unittest import mock

import aiomqtt
import pytest

from gateway.errors import BadInput, Failure
from gateway.mqtt import bridge
from gateway.service import gateway
from tests.rig.virtual_site import VirtualSite


@pytest.fixture
def site(tmp_path):
    with VirtualSite(tmp_path, rooms=2) as site:
        yield site


def ask(site, topic, payload, answered_on=None):
    results = f"{answered_on or topic.partition('/')[0]}/result"
    before = len(site.payloads(results))
    site.publish(topic, payload if isinstance(payload, str) else json.dumps(payload))
    site.until(lambda: site.payloads(results)[before:], 20)
    return json.loads(site.run(0.5).payloads(results)[before])


def test_a_display_code_works_as_a_key_and_as_a_topic(site):
    site.devices[0]["access"] = "configure"
    site.start().run(5)
    assert ask(site, "room_01/set", {"r0": 3}) == {"id": None, "key": "differential", "ok": True, "value": 3}
    assert ask(site, "room_01/R0/set", "4")["value"] == 4
    assert ask(site, "room_01/set", {"r0": 5, "differential": 6})["error"] == "invalid_value"
    assert site[1].get("differential") == 4


def test_a_retained_command_by_its_code_acts_only_once(site):
    site.devices[0]["access"] = "configure"
    site.start().run(5).publish("room_01/r0/set", "4", retained=True).run(2)
    site[1].set("differential", 2)
    site.publish("room_01/r0/set", "4", retained=True).run(2)
    assert site[1].get("differential") == 2


def test_a_misspelt_device_and_a_misspelt_request_get_a_result(site):
    site.start().run(5)
    result = ask(site, "rom_01/set", {"setpoint": -20, "id": 7}, "bridge")
    assert (result["id"], result["device"], result["error"]) == (7, "rom_01", "unknown_device")
    assert "did you mean 'room_01'?" in result["message"]
    assert ask(site, "rom_01/setpoint/set", "-20", "bridge")["key"] == "setpoint"
    assert "did you mean 'pause'?" in ask(site, "bridge/pauze/set", {})["message"]


def test_allow_opens_single_keys_and_no_others(site):
    site.devices[0] |= {"access": "read_only", "allow": ["r0", "standby"]}
    site.config["homeassistant"] = {"enabled": True}
    site.start().run(5)
    assert ask(site, "room_01/set", {"differential": 3})["ok"]
    assert "'allow: [setpoint]'" in ask(site, "room_01/set", {"setpoint": -20})["message"]
    assert ask(site, "room_02/set", {"differential": 3})["error"] == "not_allowed"
    points = json.loads(site.payloads("room_01/info")[-1])["points"]
    assert {key for key, point in points.items() if point["writable"]} == {"differential", "standby"}
    topics = {topic for _, topic, _ in site.published if topic.endswith("-differential/config")}
    assert {topic.split("/")[1] for topic in topics if "room_01" in topic} == {"number"}
    assert {topic.split("/")[1] for topic in topics if "room_02" in topic} == {"sensor"}


@pytest.mark.parametrize(
    ("entry", "complaint"), [("diferential", "did you mean 'differential'"), ("ambient_temperature", "only be read")]
)
def test_an_entry_of_allow_that_would_do_nothing_is_refused(site, entry, complaint):
    site.devices[0] |= {"model": "ecp202", "allow": entry}
    with pytest.raises(BadInput, match=complaint):
        site.start()


def test_a_change_at_the_keypad_is_told_also_after_the_gateway_and_the_broker_were_down(site):
    site.start().run(5)
    assert site.payloads("room_01/_change") == []
    site.stop()
    site[1].set("differential", 3)
    with mock.patch.object(bridge, "connect", side_effect=aiomqtt.MqttError("down")):
        site.start().run(5)
        site[1].set("differential", 4)
        site.run(70)
    first, second = map(json.loads, site.run(10).payloads("room_01/_change"))
    told = {"key": "differential", "code": "r0", "source": "keypad", "by": None, "time": mock.ANY}
    assert first == told | {"old": 2, "new": 3, "unseen": True}
    assert second == told | {"old": 3, "new": 4, "unseen": False}


def test_a_read_gives_what_the_controller_holds_now(site):
    site.start().run(5)
    site[1].set("differential", 3)
    result = ask(site, "bridge/read/set", {"device": "Room 01", "id": "a"})
    assert result["values"]["differential"] == 3
    assert site.payloads("room_01/differential")[-1] == "3.0"
    site[1].powered = False
    assert ask(site, "bridge/read/set", {"device": "room_01"})["error"] == "offline"


def test_a_read_that_a_reload_cuts_off_is_answered_at_once(site):
    site.start().run(5).publish("bridge/read/set", '{"device": "room_01"}')
    site.devices[0]["access"] = "configure"
    site.reload()
    assert "reloading" in site.run(1).payloads("bridge/result")[0]


def read_times(site, key):
    """Returns a list that gets the address and the time of each read of this point's register."""
    register = site[1].profile.points[key].address
    reads = []

    def on_exchange(exchange):
        first = int.from_bytes(exchange.request[2:4])
        if exchange.request[1] == 3 and first <= register < first + int.from_bytes(exchange.request[4:6]):
            reads.append((exchange.request[0], exchange.time))

    site.wire.on_exchange = on_exchange
    return reads


def test_fast_reads_last_as_long_as_asked_and_can_be_ended(site):
    site.start().run(5)
    reads = read_times(site, "ambient_temperature")

    def reads_in(seconds):
        reads.clear()
        site.run(seconds)
        return sum(address == 1 for address, _ in reads)

    assert ask(site, "bridge/read/set", {"device": "room_01", "every": "1s", "for": "30s"})["ok"]
    site[1].set("ambient_temperature", -15)
    assert site.run(1.1).payloads("room_01/ambient_temperature")[-1] == "-15.0"
    assert 20 <= reads_in(20) <= 23
    site.run(10)
    assert reads_in(20) == 2
    ask(site, "bridge/read/set", {"device": "room_01", "every": "1s", "for": "1h"})
    ask(site, "bridge/read/set", {"device": "room_01", "for": 0})
    assert reads_in(20) == 2


def test_fast_reads_of_a_whole_line_do_not_slow_its_alarms(tmp_path):
    with VirtualSite(tmp_path, rooms=31) as site:
        site.start().run(25)
        for device in site.devices:
            site.publish("bridge/read/set", json.dumps({"device": device["name"], "every": "100ms", "for": "1h"}))
        site.until(lambda: len(site.payloads("bridge/result")) == 31, 60)
        reads = read_times(site, "door_open_alarm")
        site.run(30)
    for address in range(1, 32):
        times = [time for each, time in reads if each == address]
        assert max(later - earlier for earlier, later in itertools.pairwise(times)) < 2.1


@pytest.mark.parametrize(
    ("fields", "error"),
    [
        ({"device": None}, "invalid_value"),
        ({"device": "nobody"}, "unknown_device"),
        ({"every": "1s"}, "invalid_value"),
        ({"for": "1m"}, "invalid_value"),
        ({"every": "1s", "for": "61m"}, "out_of_range"),
        ({"every": 0, "for": "1m"}, "out_of_range"),
        ({"evry": "1s"}, "invalid_value"),
    ],
)
def test_a_bad_read_is_refused(site, fields, error):
    assert ask(site.start().run(3), "bridge/read/set", {"device": "room_01"} | fields)["error"] == error


def test_one_check_up_runs_at_a_time_and_each_request_gets_a_result(site):
    outcomes = [[], Failure("it broke"), []]

    async def run_job(*_):
        await asyncio.sleep(10)
        if isinstance(outcome := outcomes.pop(0), Failure):
            raise outcome
        return outcome

    with mock.patch.object(gateway, "run_job", run_job):
        site.start().run(3)
        for wait in (1, 10, 11, 1):
            site.publish("bridge/check/set", "{}").run(wait)
        site.stop()
    assert [json.loads(each).get("error") for each in site.payloads("bridge/result")] == [
        "busy",
        None,
        "failed",
        "offline",
    ]


def test_a_reload_that_changes_nothing_announces_every_device_again(site):
    site.config["homeassistant"] = {"enabled": True}
    site.start().run(5)
    site.published.clear()
    site.reload()
    site.run(1)
    assert "homeassistant/climate/pego/room_02-_thermostat/config" in {topic for _, topic, _ in site.published}
