"""Each model through a pty and Mosquitto, against the manuals' tables. Points are found as a program would."""

import json

import pytest

from tests.rig import manuals
from tests.rig.virtual import FLAT_OUT
from tests.rig.waiting import until

each_model = pytest.mark.parametrize("model", manuals.MODELS)


class Subject:
    def __init__(self, rig, model):
        self.line = rig.line([model])
        self.spy = rig.spy
        self.controller = self.line[1]
        self.words = self.line[1].words
        rig.run(self.line.bus("it", access="service"), poll=FLAT_OUT, homeassistant={"enabled": False})
        self.spy.expect("pego/it/availability", "online")
        self.points = self.spy.expect_json("pego/it/info")["points"]

    def key(self, register, bit=None):
        (key,) = (k for k, p in self.points.items() if (p.get("register"), p.get("bit")) == (register, bit))
        return key

    def text(self, row, steps):
        point = self.points[self.key(row.register)]
        if point["type"] == "choice":
            return point["options"][steps - int(row.low)]
        if point["type"] == "time":
            return f"{steps // 60:02}:{steps % 60:02}"
        return ("OFF", "ON")[steps] if point["type"] == "flag" else str(steps * row.factor)

    def expect(self, key, payload):
        self.spy.expect(f"pego/it/{key}", payload)

    def command(self, key, payload):
        return self.spy.command("pego/it", key, payload)


@each_model
def test_every_number_is_published_as_the_manual_works_it_out(rig, model):
    it = Subject(rig, model)
    for row in manuals.rows(model).values():
        key = it.key(row.register)
        usual = it.words[row.register]
        assert (it.points[key].get("code") or "").lower() == (row.code or "").lower()
        assert it.points[key]["writable"] == row.writable
        for steps in manuals.limits(model, row.register, it.words):
            it.words[row.register] = steps & 0xFFFF
            it.expect(key, it.text(row, steps))
        it.words[row.register] = usual
    assert all(f"pego/it/{key}" in it.spy.last for key in it.points)
    assert it.spy.expect_json("pego/it/state").keys() == it.points.keys() | {"time"}
    assert it.line.wire.early == 0


@each_model
def test_every_bit_moves_its_own_key_and_no_other(rig, model):
    it = Subject(rig, model)
    bit_keys = {f"pego/it/{key}" for key, point in it.points.items() if "bit" in point}
    for register, bit, mark in manuals.bits(model):
        key = it.key(register, bit)
        is_alarm = mark != "+"
        assert it.points[key].get("alarm", False) == is_alarm
        assert it.points[key].get("code") == (None if mark in "+!" else mark)
        it.words[register] = 0
        until(lambda: all(it.spy.last.get(topic) == "OFF" for topic in bit_keys))
        start = len(it.spy.heard)
        for word, payload in ((1 << bit, "ON"), (0, "OFF")):
            it.words[register] = word
            it.expect(key, payload)
            it.expect("alarm", payload if is_alarm else "OFF")
            if is_alarm:
                it.spy.expect_json("pego/it/event", lambda e, now=(key, bool(word)): (e["key"], e["active"]) == now)
        moved = [(heard.topic, heard.payload) for heard in it.spy.heard[start:] if heard.topic in bit_keys]
        assert moved == [(f"pego/it/{key}", "ON"), (f"pego/it/{key}", "OFF")]
    events = it.spy.json("pego/it/event")
    assert len(events) == 2 * sum(mark != "+" for *_, mark in manuals.bits(model))
    assert [event["id"] for event in events] == sorted({event["id"] for event in events})


@each_model
def test_every_writable_number_takes_both_ends_of_its_range_and_nothing_beyond(rig, model):
    it = Subject(rig, model)
    for row in (row for row in manuals.rows(model).values() if row.writable):
        key = it.key(row.register)
        usual = it.words[row.register]
        low, high = manuals.limits(model, row.register, it.words)
        for steps in (low, high):
            assert it.command(key, it.text(row, steps))["ok"]
            assert it.words[row.register] == steps & 0xFFFF
            assert it.spy.last[f"pego/it/{key}"] == it.text(row, steps)
        writes = len(it.controller.writes)
        kind = it.points[key]["type"]
        for beyond in ["24:00"] if kind == "time" else [str(steps * row.factor) for steps in (low - 1, high + 1)]:
            assert it.command(key, beyond)["error"] == ("invalid_value" if kind == "flag" else "out_of_range")
        assert len(it.controller.writes) == writes
        assert it.command(key, it.text(row, int.from_bytes(usual.to_bytes(2), signed=True)))["ok"]


@pytest.mark.parametrize("model", [model for model in manuals.MODELS if manuals.SWITCHES[model]])
def test_every_switch_is_written_through_its_own_mask(rig, model):
    it = Subject(rig, model)
    for bit in range(manuals.SWITCHES[model]):
        assert it.command(it.key(1536, bit), "on")["value"] is True
        assert it.controller.writes[-1] == (1536, 0x0101 << bit)
        assert it.words[1536] == (2 << bit) - 1
    it.expect("standby", "ON")
    for bit in range(manuals.SWITCHES[model]):
        assert it.command(it.key(1536, bit), "0")["value"] is False
        assert it.controller.writes[-1] == (1536, 0x0100 << bit)
    assert it.words[1536] == 0


def test_the_sauna_clock_is_one_date_and_time(rig):
    it = Subject(rig, "vt-wellness")
    it.words.update({1024: 5, 1025: 7, 1026: 2027, 1027: 1, 1028: 31, 1029: 6})
    it.expect("clock", "2027-01-31T07:05")
    assert "register" not in it.points["clock"]
    refused = it.command("clock", "2028-02-29 23:59")
    assert refused["error"] == "rejected"
    assert "standby" in refused["message"]
    assert it.command("standby", "ON")["ok"]
    for sent, words in {
        "2028-02-29T23:59": [59, 23, 2028, 2, 29, 1],
        "2000-01-01T00:00": [0, 0, 2000, 1, 1, 5],
        "4000-12-31T23:59": [59, 23, 4000, 12, 31, 6],
    }.items():
        assert it.command("clock", sent)["value"] == sent
        assert [it.words[register] for register in range(1024, 1030)] == words
    assert {it.command("clock", f"{year}-06-01T12:00")["error"] for year in (1999, 4001)} == {"out_of_range"}


def test_the_logger_has_one_stand_by_for_all_channels_and_a_battery_with_two_meanings(rig):
    it = Subject(rig, "plusr-dl8")
    assert it.command("standby", "ON")["ok"]
    assert it.controller.writes == [(1536, 0xFFFF)]
    it.expect("battery_state", "charged")
    it.expect("battery_charge", "None")
    rig.in_loop(lambda: it.words.update({1281: 0b10, 524: 87, 514: 0}))
    it.expect("battery_charge", "87")
    it.expect("battery_state", "None")
    it.expect("channel_3_temperature", "None")


def test_the_factory_reset_writes_its_one_word(rig):
    it = Subject(rig, "pevs27")
    assert it.command("proportional_band", "77")["ok"]
    assert it.command("factory_reset", "OFF")["error"] == "invalid_value"
    assert it.command("factory_reset", "ON")["ok"]
    assert it.controller.writes[1:] == [(2079, 0x123)]
    it.expect("proportional_band", "15")


def test_a_broken_probe_is_no_reading(rig):
    it = Subject(rig, "ecp202")
    it.words[256] = 991
    it.expect("ambient_temperature", "None")
    it.spy.expect_json("pego/it/state", lambda state: state["ambient_temperature"] is None)
    assert json.loads(it.spy.last["pego/it/state"])["time"].endswith("Z")
