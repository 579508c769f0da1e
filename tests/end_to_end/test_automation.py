"""What an automation or a service firm sends, through a real broker."""

import json
import subprocess

import paho.mqtt.client
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from tests.rig.broker import retained
from tests.rig.site import cli
from tests.rig.visitor import Visitor
from tests.rig.waiting import free_port, is_listening, until


def request_and_reply(rig, topic, payload, response_topic):
    command = ["mosquitto_rr", "-h", "127.0.0.1", "-p", str(rig.broker.port), "-t", topic, "-e", response_topic]
    command += ["-m", payload, "-D", "publish", "correlation-data", "job 7", "-F", "%D|%p", "-W", "60"]
    correlation, _, reply = subprocess.check_output(command, text=True).partition("|")
    assert correlation == "job 7"
    return json.loads(reply)


def test_a_response_topic_gets_the_result_unless_it_is_the_gateways_own(rig):
    line, gateway, spy = rig.freezer()
    assert request_and_reply(rig, "pego/freezer/setpoint/set", "-20", "replies/a")["value"] == -20
    assert request_and_reply(rig, "pego/freezer/set", '{"setpoint": -21}', "pego/freezer/result")["value"] == -21
    assert request_and_reply(rig, "pego/frezer/set", "{}", "replies/b")["error"] == "unknown_device"
    assert request_and_reply(rig, "pego/bridge/read/set", '{"device": "freezer"}', "r")["values"]["setpoint"] == -21
    spy.sync()
    assert [result["value"] for result in spy.json("pego/freezer/result")] == [-20, -21]
    forbidden = [
        *(f"pego/{levels}" for levels in ("freezer/standby/set", "freezer/setpoint", "freezer/_record", "bridge/info")),
        *("other/shop/set", "homeassistant/status", "$SYS/x", "a/#", "a/+/b", "a/" * 300, ""),
    ]
    for topic in forbidden:
        properties = Properties(PacketTypes.PUBLISH)
        properties.ResponseTopic = topic
        assert publish_with_mqtt_5(rig, "pego/freezer/light/set", "OFF", properties, "pego/freezer/result") == [None]
    spy.sync()
    assert {heard.topic for heard in spy.heard if '"key": "light", "ok"' in heard.payload} == {"pego/freezer/result"}
    assert spy.payloads("pego/bridge/availability") == ["online"]
    assert not line[1].get("standby")
    assert "no result goes to the response topic 'pego/freezer/standby/set'" in gateway.log


def test_correlation_data_comes_back_as_the_bytes_that_it_was(rig):
    rig.freezer()
    properties = Properties(PacketTypes.PUBLISH)
    properties.ResponseTopic = "replies/a"
    properties.CorrelationData = b"\0\xff\0"
    assert publish_with_mqtt_5(rig, "pego/freezer/light/set", "ON", properties, "replies/a") == [b"\0\xff\0"]


def publish_with_mqtt_5(rig, topic, payload, properties, answered_on):
    """Waits for a message on `answered_on`, and returns the correlation data of those that came."""
    client = paho.mqtt.client.Client(paho.mqtt.client.CallbackAPIVersion.VERSION2, protocol=paho.mqtt.client.MQTTv5)
    heard = []
    client.on_message = lambda _, __, message: heard.append(getattr(message.properties, "CorrelationData", None))
    client.connect("127.0.0.1", rig.broker.port)
    client.subscribe(answered_on)
    client.publish(topic, payload, qos=1, properties=properties)
    until(lambda: client.loop(0.01) or heard)
    client.disconnect()
    return heard


def test_a_timer_from_the_command_line_shows_on_the_page_and_in_the_export(rig):
    port = free_port()
    line, gateway, spy = rig.freezer(history=True, web={"port": port})
    config = rig.folder / "config.yaml"
    written = cli("write", "-c", config, "freezer", "setpoint=-22", "--for", "2h")
    assert "setpoint goes back to -18.0 °C at " in written.stdout
    assert spy.expect_json("pego/freezer/_change")["source"] == "command_line"
    assert spy.command("pego/freezer", None, '{"standby": true, "for": "1h", "by": "<b>Anna</b>"}')["ok"]
    until(lambda: is_listening(port))
    until(lambda: "Timer by &lt;b&gt;Anna&lt;/b&gt;: " in Visitor(port).get("/").body.decode())
    assert set(json.loads(retained(rig.broker.port)["pego/freezer/_timers"])) == {"setpoint", "standby"}
    gateway.stop()

    refused = cli("write", "-c", config, "freezer", "setpoint=-23", "--for", "2h")
    assert refused.returncode == 1
    assert "no gateway is running that could set the value back" in refused.stderr
    assert cli("write", "-c", config, "freezer", "setpoint=-22", "standby=off").returncode == 0
    gateway.start()
    spy.expect("pego/freezer/_timers", "")
    assert line[1].get("setpoint") == -22
    assert cli("export", "-c", config, "-o", rig.folder / "all.csv", "--to", "2100-01-01").returncode == 0
    exported = (rig.folder / "all.csv").read_text()
    assert "Timer: Setpoint is -22.0 °C for 2 h, then -18.0 °C again, by command line" in exported
    assert "The timer of Setpoint was ended by command line" in exported


def test_the_check_up_gives_its_findings_over_mqtt(rig):
    line, _, spy = rig.freezer()
    line[1].set("light_alarm", True)
    spy.expect_json("pego/freezer/event")
    findings = spy.command("pego/bridge", "check", "{}")["findings"]
    assert {tuple(finding) for finding in findings} == {("device", "level", "message", "fix")}
    assert any((each["device"], each["level"]) == ("freezer", "fault") and "E9" in each["message"] for each in findings)


def test_a_result_that_is_too_large_for_the_broker_is_answered_all_the_same(rig):
    rig.broker = rig.new_broker("allow_anonymous true\nmax_packet_size 1200").start()
    line = rig.line(["ecp202"])
    spy = rig.spy
    rig.run(line.bus("Freezer"))
    spy.expect("pego/freezer/availability", "online")
    result = spy.command("pego/bridge", "read", '{"device": "freezer", "id": "a"}')
    assert (result["id"], result["error"]) == ("a", "too_large")
