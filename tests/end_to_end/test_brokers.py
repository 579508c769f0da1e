"""Brokers as they are found: bridged, strict, small, old, or behind a WebSocket. Each is a real Mosquitto."""

import contextlib
import signal

import pytest

from tests.rig.broker import retained
from tests.rig.targets import Link
from tests.rig.waiting import free_port, until

ROOM = "shops/north/freezer"


@pytest.fixture
def bridged(rig):
    """A site with the documented bridge, whose link can be cut."""
    central = rig.spy
    link = rig.enter_context(contextlib.closing(Link(rig.broker.port)))
    local = rig.bridged_broker(link.port)
    line = rig.line(["ecp202"] * 2)
    mqtt = {"port": local.port, "base_topic": "shops/north"}
    gateway = rig.run(line.bus("freezer", "dairy"), mqtt=mqtt)
    central.expect(f"{ROOM}/availability", "online")

    def cut(meanwhile=lambda: None):
        link.is_up = False
        central.expect("shops/north/link", "0")
        meanwhile()
        link.is_up = True
        central.expect("shops/north/link", "1")

    return line, gateway, central, cut, mqtt, local


def test_a_retained_command_acts_once_whatever_reconnects(bridged):
    line, gateway, central, cut, *_ = bridged

    def refusals():
        return sum(result.get("error") == "retained" for result in central.json(f"{ROOM}/result"))

    central.publish(f"{ROOM}/standby/set", "ON", retain=True)
    until(lambda: line[1].get("standby"))
    assert central.command(ROOM, "standby", "OFF")["ok"]
    cut()
    until(lambda: refusals() == 1)
    assert f"mosquitto_pub -r -n -t {ROOM}/standby/set" in gateway.log
    gateway.stop(signal.SIGKILL)
    gateway.start().expect_log("freezer: online", 2)
    assert central.command(ROOM, "light", "ON")
    cut()
    until(lambda: refusals() == 2)
    assert not line[1].get("standby")
    central.publish(f"{ROOM}/standby/set", "", retain=True)
    central.publish(f"{ROOM}/standby/set", "ON", retain=True)
    until(lambda: line[1].get("standby"))


@pytest.mark.parametrize("forgets", [False, True])
def test_a_device_removed_while_the_link_is_down_goes_from_the_central_broker(rig, bridged, forgets):
    line, gateway, central, cut, mqtt, local = bridged
    until(lambda: any("dairy-_thermostat" in topic for topic in list(central.last)))
    central.expect_json("shops/north/dairy/state")

    def remove():
        rig.config(line.bus("freezer"), mqtt=mqtt)
        gateway.reload()
        until(lambda: not any("dairy" in topic for topic in retained(local.port)))
        if forgets:
            local.stop(signal.SIGKILL)
            local.start()

    cut(remove)
    until(lambda: not any("dairy" in topic for topic in retained(rig.broker.port)))


def start(rig, settings, **mqtt):
    rig.broker = rig.new_broker(f"allow_anonymous true\n{settings}").start()
    line = rig.line(["ecp202"])
    return line, rig.run(line.bus("freezer"), mqtt=mqtt)


def works(line, spy):
    spy.expect("pego/freezer/availability", "online")
    assert spy.command("pego/freezer", "setpoint", "-20")["ok"]
    line[1].set("light_alarm", True)
    spy.expect("pego/freezer/alarm", "ON")
    return spy.expect_json("pego/freezer/event") and spy.expect_json("pego/bridge/problems", lambda s: s["alarms"])


def test_a_broker_that_issues_client_ids(rig):
    line, gateway = start(rig, "clientid_prefixes issued-")
    gateway.expect_log("mqtt.client_id")
    assert "refused" in gateway.log
    assert "does not answer" not in gateway.log
    rig.config(line.bus("freezer"), mqtt={"client_id": "issued-7"})
    gateway.reload()
    assert works(line, rig.new_spy(session="issued-spy"))


def test_a_broker_without_retained_messages(rig):
    line, gateway = start(rig, "retain_available false")
    gateway.expect_log("refused retained messages; set mqtt.retain to false")
    spy = rig.spy
    rig.config(line.bus("freezer"), mqtt={"retain": False})
    gateway.reload()
    assert works(line, spy)
    late = rig.new_spy()
    late.publish("homeassistant/status", "online")
    late.expect("pego/freezer/setpoint", "-20.0")
    late.expect("pego/bridge/availability", "online")


def test_a_broker_that_takes_only_small_packets(rig):
    line, gateway = start(rig, "max_packet_size 8192")
    assert works(line, rig.spy)
    assert "connection was lost" not in gateway.log
    gateway.expect_log("pego/freezer/info has")


def test_a_broker_that_takes_only_qos_0(rig):
    line, gateway = start(rig, "max_qos 0")
    spy = rig.new_spy(qos=0)
    assert works(line, spy)
    assert "ERROR" not in gateway.log
    assert gateway.log.count("can be lost") == 1
    gateway.stop(signal.SIGKILL)
    spy.expect("pego/bridge/availability", "offline")


def test_a_websocket(rig):
    port = free_port()
    line, gateway = start(
        rig,
        f"listener {port} 127.0.0.1\nprotocol websockets\nsocket_domain ipv4",
        host=f"ws://127.0.0.1:{port}/mqtt",
        port=None,
    )
    assert works(line, rig.spy)
    gateway.stop(signal.SIGKILL)
    rig.spy.expect("pego/bridge/availability", "offline")


@pytest.mark.parametrize("answer", [b"\x20\x02\x00\x01", b""], ids=["refuses", "closes"])
def test_a_broker_that_knows_only_mqtt_3_1_1(rig, answer):
    link = rig.enter_context(
        contextlib.closing(Link(rig.broker.port, lambda data: answer if b"MQTT\x05" in data else None))
    )
    line, gateway, spy = rig.freezer(mqtt={"port": link.port})
    assert works(line, spy)
    assert "ERROR" not in gateway.log


def test_without_state(rig):
    line, gateway, _ = rig.freezer()
    rig.config(line.bus("Freezer"), mqtt={"state": False})
    gateway.reload()
    until(lambda: "pego/freezer/state" not in retained(rig.broker.port))
    spy = rig.new_spy()
    assert works(line, spy)
    assert not spy.payloads("pego/freezer/state")
