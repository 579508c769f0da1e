import json
import signal
import subprocess
from datetime import datetime
from pathlib import Path

import pytest

from tests.rig.broker import retained
from tests.rig.waiting import free_port, until

SECRET = "0123 s3cret"


def secured(rig, more=""):
    passwords = rig.folder / "passwords"
    passwords.touch(0o600)
    for user in ("pego", "homeassistant", "on-call", "service", "viewer"):
        subprocess.run(["mosquitto_passwd", "-b", passwords, user, SECRET], check=True)
    return rig.new_broker(f"allow_anonymous false\npassword_file {passwords}\n{more}").start()


def start(rig, port, env=None, **mqtt):
    line = rig.line(["ecp202"])
    return line, rig.run(line.bus("freezer"), mqtt={"port": port} | mqtt, env=env)


@pytest.mark.parametrize("source", ["password", "password_file", "variable"])
def test_each_way_to_give_the_password(rig, source):
    broker = secured(rig)
    (rig.folder / "secret").write_text(SECRET + "\n")
    keys = {"password": {"password": SECRET}, "password_file": {"password_file": "secret"}}.get(source, {})
    _, gateway = start(rig, broker.port, None if keys else {"PEGO_MQTT_PASSWORD": SECRET}, username="pego", **keys)
    rig.new_spy(broker, login=("viewer", SECRET)).expect("pego/freezer/availability", "online")
    assert "s3cret" not in gateway.log


def test_a_wrong_password_is_named_once_and_never_shown(rig):
    broker = secured(rig)
    _, gateway = start(rig, broker.port, username="pego", password="wr0ng")
    until(lambda: broker.log.count("not authorised") >= 3)
    assert gateway.log.count("check the username and the password") == 1
    assert "wr0ng" not in gateway.log


def test_it_all_works_under_the_documented_acl_and_a_viewer_controls_nothing(rig):
    broker = secured(rig, f"acl_file {Path('config/mosquitto.acl').absolute()}")
    line, gateway = start(rig, broker.port, username="pego", password=SECRET)
    home, viewer = (rig.new_spy(broker, login=(user, SECRET)) for user in ("homeassistant", "viewer"))
    viewer.expect("pego/freezer/availability", "online")
    thermostat = "homeassistant/climate/pego/freezer-_thermostat/config"
    home.expect_json(thermostat)
    viewer.client.publish("pego/freezer/standby/set", "ON", qos=1).wait_for_publish()
    assert home.command("pego/freezer", "setpoint", "-20")["ok"]
    assert home.command("pego/freezer", None, '{"light": true}')["ok"]
    assert [register for register, _ in line[1].writes] == [768, 1536]
    assert not line[1].get("standby")
    line[1].set("light_alarm", True)
    viewer.expect_json("pego/freezer/event")
    on_call = rig.new_spy(broker, login=("on-call", SECRET))
    pause = '{"device": "freezer", "for": "1h", "by": "%s"}'
    viewer.client.publish("pego/bridge/acknowledge/set", "{}", qos=1).wait_for_publish()
    on_call.client.publish("pego/bridge/pause/set", pause % "on call", qos=1).wait_for_publish()
    assert on_call.command("pego/bridge", "acknowledge", '{"by": "Anna"}')["ok"]
    assert home.command("pego/bridge", "pause", pause % "Owner")["ok"]
    until(lambda: len(viewer.json("pego/bridge/result")) == 2)
    state = viewer.expect_json("pego/bridge/problems", lambda state: state["pauses"])
    assert (state["problems"][0]["acknowledged"]["by"], state["pauses"][0]["by"]) == ("Anna", "Owner")
    assert gateway.log.count("acknowledged by") == gateway.log.count("paused for") == 1
    before = len(home.payloads(thermostat))
    home.publish("homeassistant/status", "online")
    until(lambda: len(home.payloads(thermostat)) > before)
    viewer.expect_json("pego/bridge/stats")
    gateway.stop()
    rig.config(line.bus("room"), mqtt={"port": broker.port, "username": "pego", "password": SECRET})
    gateway.start()
    home.expect(thermostat, "")
    assert "ERROR" not in gateway.log


def test_the_acl_covers_timers_records_and_replies_and_a_refused_record_is_not_lost(rig):
    acl = rig.folder / "acl"
    acl.write_text(rig.example("mosquitto.acl").replace("user pego\n", "user pego\ntopic deny pego/+/_record\n"))
    broker = secured(rig, f"acl_file {acl}")
    home, firm = (rig.new_spy(broker, login=(user, SECRET)) for user in ("homeassistant", "service"))
    mqtt = {"port": broker.port, "username": "pego", "password": SECRET, "records": True}
    gateway = rig.run(rig.line(["ecp202"]).bus("freezer"), mqtt=mqtt, history={"interval": "1s"})
    gateway.expect_log("it refuses some of our messages")
    gateway.stop()
    acl.write_text(rig.example("mosquitto.acl"))
    broker.process.send_signal(signal.SIGHUP)
    until(lambda: "Reloading config" in broker.log)
    gateway.start()
    first_record = until(lambda: firm.json("pego/freezer/_record"))[0]
    assert [(datetime.fromisoformat(first_record["start"]).timestamp(),)] == rig.query("SELECT min(start) FROM samples")
    gateway.expect_log("freezer: online", 2)
    assert home.command("pego/freezer", None, '{"setpoint": -20, "for": "1h"}')["ok"]
    assert firm.expect_json("pego/freezer/_timers")["setpoint"]["back_to"] == -18
    assert firm.expect_json("pego/freezer/_change")["new"] == -20
    firm.client.publish("pego/freezer/standby/set", "ON", qos=1).wait_for_publish()
    login = ["-h", "127.0.0.1", "-p", str(broker.port), "-u", "service", "-P", SECRET, "-W", "60"]
    request = ["-t", "pego/bridge/read/set", "-e", "replies/service/1", "-m", '{"device": "freezer"}']
    assert json.loads(subprocess.check_output(["mosquitto_rr", *login, *request]))["values"]["standby"] is False


def test_an_acl_file_that_hides_commands_is_found_out(rig):
    (rig.folder / "acl").write_text("user pego\ntopic write #\n")
    _, gateway = start(rig, secured(rig, f"acl_file {rig.folder}/acl").port, username="pego", password=SECRET)
    gateway.expect_log("subscription to commands seems forbidden")


def test_a_refused_subscription_is_named(rig):
    (plugin,) = Path("/usr/lib").glob("*/mosquitto_dynamic_security.so")
    rules = {"defaultACLAccess": {"publishClientSend": True, "publishClientReceive": True, "subscribe": False}}
    (rig.folder / "rules.json").write_text(json.dumps(rules))
    broker = rig.new_broker(f"allow_anonymous true\nplugin {plugin}\nplugin_opt_config_file {rig.folder}/rules.json")
    start(rig, broker.start().port)[1].expect_log("the subscription to pego/+/set, pego/+/+/set")


@pytest.fixture
def tls_port(rig):
    def certificate(name, *more):
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes", "-keyout", f"{name}.key"]
        command = ["openssl", "req", "-x509", *key, "-out", f"{name}.crt", "-subj", f"/CN={name}", *more]
        subprocess.run(command, cwd=rig.folder, check=True, capture_output=True)

    signed = ["-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
    certificate("ca")
    certificate("server", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    certificate("client", *signed)
    port = free_port()
    at = rig.folder
    files = f"cafile {at}/ca.crt\ncertfile {at}/server.crt\nkeyfile {at}/server.key"
    rig.broker = rig.new_broker(
        f"allow_anonymous true\nlistener {port} 127.0.0.1\n{files}\nrequire_certificate true"
    ).start()
    return port


CLIENT = {"ca_file": "ca.crt", "cert_file": "client.crt", "key_file": "client.key"}


def test_tls_with_a_private_ca_and_a_client_certificate(rig, tls_port):
    _, gateway = start(rig, tls_port, tls=CLIENT)
    rig.spy.expect("pego/freezer/availability", "online")
    assert rig.spy.command("pego/freezer", "setpoint", "-20")["ok"]
    assert gateway.stop() == 0


@pytest.mark.parametrize(
    ("mqtt", "message"),
    [
        ({"tls": True}, "is not trusted"),
        ({"tls": CLIENT, "host": "localhost"}, "Hostname mismatch"),
        ({"tls": {"ca_file": "ca.crt"}}, "tls.cert_file"),
        ({}, "wants TLS"),
    ],
)
def test_a_tls_fault_is_named(rig, tls_port, mqtt, message):
    start(rig, tls_port, **mqtt)[1].expect_log(message)
    assert not retained(rig.broker.port)
