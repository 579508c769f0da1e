"""The list of standing problems, and controllers that misbehave, as a subscriber sees them."""

import signal

from gateway.bus import frames
from gateway.simulator.controller import RefusalRule
from tests.rig import manuals
from tests.rig.broker import retained
from tests.rig.site import cli
from tests.rig.waiting import until

PROBLEMS = "pego/bridge/problems"


def listed(state):
    return [(problem["device"], problem["key"]) for problem in state["problems"]]


def expect(spy, *problems):
    return spy.expect_json(PROBLEMS, lambda state: sorted(listed(state)) == sorted(problems))


def test_the_list_keeps_its_times_across_a_kill_and_a_warning_makes_no_event(rig):
    line, gateway, spy = rig.freezer()
    line[1].set("standby", True)
    expect(spy, ("freezer", "in_standby"))
    assert spy.last["pego/freezer/alarm"] == "OFF"
    assert not spy.payloads("pego/freezer/event")
    line[1].words[1282] = 0x08
    before = spy.expect_json(PROBLEMS, lambda state: state["alarms"] == state["warnings"] == 1)
    assert listed(before) == [("freezer", "unknown_alarm"), ("freezer", "in_standby")]
    assert spy.expect_json("pego/freezer/event").items() >= {"key": "unknown_alarm", "register": 1282, "bit": 3}.items()
    gateway.stop(signal.SIGKILL)
    gateway.start().expect_log("Freezer: online", 2)
    after = spy.expect_json(PROBLEMS, lambda state: state["time"] > before["time"])
    assert after["problems"] == before["problems"]
    assert PROBLEMS in retained(rig.broker.port)


def test_an_alarm_ends_with_its_device_and_an_id_carries_it_through_a_rename(rig):
    line = rig.line(["ecp202"] * 2)
    spy = rig.spy
    bus = line.bus("Freezer", "Dairy")
    gateway = rig.run(bus)
    line[1].words[1282] = 0x10
    line[2].words[1282] = 0x10
    expect(spy, ("freezer", "high_temperature_alarm"), ("dairy", "high_temperature_alarm"))
    rig.config(bus | {"devices": [{"name": "Ice cream", "id": "freezer", "address": 1}]})
    gateway.reload()
    assert expect(spy, ("freezer", "high_temperature_alarm"))["problems"][0]["message"].startswith("Ice cream: High")
    spy.expect_json("pego/dairy/event", lambda event: not event["active"] and "removed" in event["message"])
    assert len(spy.payloads("pego/freezer/event")) == 1


def test_all_five_models_never_look_fine_while_their_alarms_cannot_be_read(rig):
    line = rig.line(manuals.MODELS)
    spy = rig.spy
    rig.run(line.bus(*"abcde"), poll={})
    for name in "abcde":
        spy.expect(f"pego/{name}/alarm", "OFF")
    for controller, code in zip(line.wire.controllers, (2, 3, 4, 6, None), strict=True):
        controller.refusal_rules += [RefusalRule(code, (frames.READ,), word) for word in controller.profile.alarm_words]
    spy.expect_json(PROBLEMS, lambda state: {(name, "alarms_unread") for name in "abcde"} <= set(listed(state)))
    until(lambda: {spy.last[f"pego/{name}/alarm"] for name in "abcde"} == {"None"})
    for controller in line.wire.controllers:
        controller.refusal_rules = [RefusalRule(0x0B, range(128))]
    spy.expect_json(PROBLEMS, lambda state: {(name, "offline") for name in "abcde"} <= set(listed(state)))
    for controller in line.wire.controllers:
        controller.refusal_rules = []
    expect(spy)
    assert not [heard.topic for heard in spy.heard if heard.payload == ""]


def test_two_adapters_that_trade_names_get_no_write_until_a_person_confirms(rig):
    freezer = rig.line(["ecp202"])
    dairy = rig.line(["ecp202"])
    spy = rig.spy
    dairy[1].words.update({256: 40, 768: 30, 775: 0, 776: 8})
    gateway = rig.run(freezer.bus("Freezer"), dairy.bus("Dairy"))
    until(lambda: "pego/dairy/info" in spy.last and "pego/freezer/info" in spy.last)
    gateway.stop()
    freezer.wire.controllers, dairy.wire.controllers = dairy.wire.controllers, freezer.wire.controllers
    alone = cli("write", "-c", gateway.config, "freezer", "setpoint=-20")
    assert alone.returncode == 1
    assert "holds the settings of Dairy" in alone.stderr
    gateway.start()
    assert expect(spy, ("freezer", "swapped"), ("dairy", "swapped"))["alarms"] == 2
    for room in ("freezer", "dairy"):
        spy.expect(f"pego/{room}/availability", "online")
        assert spy.command(f"pego/{room}", "setpoint", "-20")["error"] == "swapped"
    assert not freezer[1].writes
    assert not dairy[1].writes
    assert "Freezer, Dairy" in cli("confirm", "-c", gateway.config, "freezer").stdout
    expect(spy)
    assert spy.command("pego/dairy", "setpoint", "-20")["ok"]


def test_controllers_that_start_together_with_the_gateway_give_no_zeros_and_clear_no_alarm(rig):
    line = rig.line(["ecp202", "pev-pulse"])
    spy = rig.spy
    line[1].set("door_open_alarm", True)
    gateway = rig.run(line.bus("Freezer", "Valve"))
    spy.expect_json("pego/freezer/event")
    spy.expect_json("pego/freezer/state")
    spy.expect_json("pego/valve/state")
    gateway.stop()

    def start_at_the_first_request(exchange):
        for controller in line.wire.controllers:
            controller.start_takes = 1.5
            controller.power_on(exchange.time)
        line.wire.on_exchange = None

    line.wire.on_exchange = start_at_the_first_request
    gateway.start().expect_log("Freezer: online", 2)
    gateway.expect_log("Valve: online", 2)
    spy.sync()
    assert all(event["active"] for event in spy.json("pego/freezer/event"))
    assert set(spy.payloads("pego/freezer/ambient_temperature")) == {"-17.2"}
    assert "0" not in spy.payloads("pego/valve/valve_opening")
