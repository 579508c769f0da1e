"""From an alarm bit to a person and back: a real ntfy server, a real broker and the command line."""

import contextlib
import json
import os
import pwd
import signal

from tests.rig.ntfy import Ntfy
from tests.rig.site import cli
from tests.rig.targets import WebTarget

PROBLEMS = "pego/bridge/problems"


def acknowledged_by(spy, name):
    def is_so(state):
        return any((problem["acknowledged"] or {}).get("by") == name for problem in state["problems"])

    return spy.expect_json(PROBLEMS, is_so)


def test_the_button_on_a_lock_screen_acknowledges_also_while_the_gateway_is_down(rig):
    ntfy = rig.enter_context(contextlib.closing(Ntfy(rig.folder)))
    line, gateway, spy = rig.freezer(notify={"urls": [{"url": ntfy.url, "name": "Anna"}]}, history=True)
    line[1].set("door_open_alarm", True)
    message = ntfy.expect("Door left open")
    gateway.stop()
    ntfy.post("A" * 40)
    ntfy.press(message)
    gateway.start()
    acknowledged_by(spy, "Anna")
    assert ntfy.expect("Anna acknowledged it")["priority"] < message["priority"]
    gateway.stop(signal.SIGKILL)
    gateway.start().expect_log("Freezer: online", 3)
    line[1].set("door_open_alarm", False)
    ntfy.expect("is over")
    assert rig.query("SELECT count(*) FROM notes WHERE kind = 'acknowledgement'") == [(1,)]


def test_the_command_line_and_mqtt_acknowledge_and_pause(rig):
    phone = rig.enter_context(contextlib.closing(WebTarget()))
    line, gateway, spy = rig.freezer(notify={"urls": [phone.url]})

    def run(command, *arguments):
        return cli(command, "-c", gateway.config, *arguments)

    assert "No such alarm stands" in (nothing := run("acknowledge")).stderr
    assert nothing.returncode == 1
    line[1].set("door_open_alarm", True)
    phone.expect("Door left open")
    assert (
        "Freezer: Door left open (Ed)" in run("acknowledge", "Freezer", "Ed", "--by", "=Marco", "--note", "{x}").stdout
    )
    assert "Note: “{x}”" in phone.expect("=Marco acknowledged it")["message"]
    spy.publish("pego/bridge/acknowledge/set", json.dumps({"by": "Anna", "id": "a"}))
    assert spy.expect_json("pego/bridge/result")["ok"]
    assert acknowledged_by(spy, "Anna")
    assert "30 d" in (too_long := run("pause", "freezer", "31d")).stderr
    assert too_long.returncode == 2
    assert "is paused until" in run("pause", "freezer", "4h", "--note", "cleaning").stdout
    listed = spy.expect_json("pego/bridge/problems", lambda listed: listed["pauses"])
    assert listed["pauses"][0]["by"] == pwd.getpwuid(os.getuid()).pw_name
    line[1].set("light_alarm", True)
    assert spy.expect_json("pego/freezer/event", lambda event: event["code"] == "E9")["paused"]
    assert not any("E9" in message["message"] for message in phone.messages)
    assert "is not paused" in run("pause", "freezer", "0").stdout
    assert phone.expect("Light alarm (E9)")
    gateway.stop()
    assert "no gateway is running" in run("acknowledge").stderr
