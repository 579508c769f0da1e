import json
import os

from tests.rig.waiting import until


def test_results_have_the_contracts_shape(rig):
    line, gateway, spy = rig.freezer()
    assert spy.command("pego/freezer", "setpoint", "25") == {
        "id": None,
        "key": "setpoint",
        "ok": False,
        "error": "out_of_range",
        "message": "setpoint must be from -35 to 10 °C (LSE to HSE), not 25",
    }
    assert spy.command("pego/freezer", None, '{"setpoint": "-20,5", "standby": true, "id": "any \\ud800"}', 2) == [
        {"id": "any \ud800", "key": "setpoint", "ok": True, "value": -20.5},
        {"id": "any \ud800", "key": "standby", "ok": True, "value": True},
    ]
    assert spy.command("pego/freezer", "differential", "3")["error"] == "not_allowed"
    assert line[1].writes == [(768, 0x10000 - 205), (1536, 0x0101)]
    assert {heard.qos for heard in spy.heard if heard.topic.endswith("/result")} == {1}
    gateway.expect_log("Freezer: wrote setpoint from -18.0 °C to -20.5 °C, by MQTT")


def test_info_follows_the_limits(rig):
    line, _, spy = rig.freezer()
    info = spy.expect_json("pego/freezer/info")
    points = info.pop("points")
    assert info == {
        "name": "Freezer",
        "model": "ecp202",
        "product": "ECP200E6",
        "revision": "026",
        "bus": "bus1",
        "address": 1,
    }
    expected = {"name": "Setpoint", "register": 768, "unit": "°C", "writable": True, "min": -35, "max": 10, "step": 0.1}
    assert points["setpoint"].items() >= expected.items()
    assert points["ambient_probe_fault"].items() >= {"register": 1282, "bit": 0, "code": "E0", "alarm": True}.items()
    assert not points["differential"]["writable"]
    line[1].set("setpoint_max", 4)
    spy.expect_json("pego/freezer/info", lambda info: info["points"]["setpoint"]["max"] == 4)


def test_no_bad_payload_reaches_the_line(rig):
    line, _, spy = rig.freezer()
    deep = '{"setpoint":' + "[" * 4000 + "]" * 4000 + "}"
    for payload in ("", b"\xff\xfe" + os.urandom(9), "NaN", "1e999", deep, "1" * (1 << 20), "null"):
        for key in ("setpoint", None):
            assert spy.command("pego/freezer", key, payload)["error"] == "invalid_value"
    for payload in (
        '{"setpoint": NaN}',
        '{"setpoint": 1e999}',
        '{"setpoint": 1, "setpoint": 2}',
        "{}",
        '{"id": [], "light": 1}',
    ):
        assert spy.command("pego/freezer", None, payload)["error"] == "invalid_value"
    assert line[1].writes == []


def test_a_retained_command_is_never_replayed(rig):
    rig.spy.publish("pego/freezer/setpoint/set", "5", retain=True)
    rig.spy.publish("pego/freezer/set", '{"standby": true}', retain=True)
    rig.spy.sync()
    line, gateway, spy = rig.freezer()
    gateway.expect_log("a retained command", times=2)
    assert spy.command("pego/freezer", "light", "ON")["ok"]
    assert line[1].writes == [(1536, 0x0202)]


def test_a_retained_command_is_not_replayed_at_a_reconnect(rig):
    rig.broker = rig.new_broker("allow_anonymous true\npersistence true").start()
    line, gateway, spy = rig.freezer()
    spy.publish("pego/freezer/setpoint/set", "-20", retain=True)
    spy.expect_json("pego/freezer/result")
    line[1].set("setpoint", -25)
    rig.broker.stop()
    rig.broker.start()
    gateway.expect_log("published afresh")
    assert rig.new_spy().command("pego/freezer", "light", "ON")["key"] == "light"
    assert line[1].get("setpoint") == -25


def test_a_command_does_not_wait_on_the_broker_for_a_gateway_that_is_away(rig):
    line, gateway, spy = rig.freezer()
    gateway.stop()
    spy.publish("pego/freezer/standby/set", "ON")
    spy.sync()
    gateway.start().expect_log("Freezer: online", times=2)
    spy.expect("pego/bridge/availability", "online")
    spy.command("pego/freezer", "light", "ON")
    assert [result["key"] for result in spy.json("pego/freezer/result")] == ["light"]
    assert not line[1].get("standby")


def test_a_slider_ends_on_its_last_value_and_each_command_has_its_result(rig):
    line, _, spy = rig.freezer()
    for step in range(100):
        spy.publish("pego/freezer/set", json.dumps({"id": str(step), "setpoint": -30 + step / 10}))
    until(lambda: len(spy.payloads("pego/freezer/result")) == 100)
    results = {result["id"]: result.get("error") for result in spy.json("pego/freezer/result")}
    assert len(results) == 100
    assert results["99"] is None
    assert set(results.values()) == {None, "superseded"}
    assert line[1].get("setpoint") == -20.1
