"""The manual's way to set a site up by file, command by command. What would change this machine has a stand-in."""

import contextlib
import re
import shlex
import shutil
from pathlib import Path

import yaml

from tests.rig.site import Gateway, cli
from tests.rig.targets import WebTarget
from tests.rig.visitor import Visitor
from tests.rig.waiting import free_port, is_listening, until

SECTION = Path("docs/commissioning.md").read_text().split("## Setting up by file")[1].split("\n## ")[0]
COMMANDS = "".join(re.findall(r"```sh\n(.*?)```", SECTION, re.DOTALL)).replace("sudo ", "").splitlines()


def test_from_a_scan_to_a_message_on_a_phone(rig):
    line = rig.line(["ecp202", "plusr-dl8"], baud=9600)
    phone = rig.enter_context(contextlib.closing(WebTarget()))
    site = rig.folder / "site.yaml"
    installed = rig.folder / "config.yaml"
    web_port = free_port()
    env = {"PEGO_CONFIG": str(installed), "STATE_DIRECTORY": str(rig.folder / "state")}

    def edit():
        config = yaml.safe_load(site.read_text()) | {"site": "My shop", "mqtt": False, "notify": {"urls": phone.url}}
        config["buses"][0]["devices"][0]["name"] = "Freezer"
        config["web"]["port"] = web_port
        site.write_text(yaml.safe_dump(config))

    def start():
        rig.gateways.append(gateway := Gateway(installed, env).start())
        rig.callback(gateway.stop)
        gateway.expect_log("Freezer: online")  # systemctl returns once the service says that it is ready

    stand_ins = {
        "nano site.yaml": edit,
        "install -m 660 -g pego-gateway site.yaml /etc/pego-gateway/config.yaml": lambda: shutil.copy(site, installed),
        "systemctl restart pego-gateway": start,
    }
    said = ""
    for command in COMMANDS:
        if command.startswith("pego-gateway "):
            arguments, _, output = command.replace("/dev/ttyUSB0", line.port).partition(" > ")
            done = cli(*shlex.split(arguments)[1:], env=env)
            assert done.returncode == 0, (command, done.stdout, done.stderr)
            said += done.stdout
            if output:
                (rig.folder / output).write_text(done.stdout)
        else:
            stand_ins[command]()

    assert "You can leave the site" in said
    assert "Only this controller was checked" in cli("doctor", "Freezer", env=env).stdout
    assert "nobody is told when the gateway loses" in said
    assert "broker" not in said
    phone.expect("Alarms at My shop will reach you")
    until(lambda: is_listening(web_port))
    assert "-17.2 °C" in Visitor(web_port).get("/").text
    line[1].powered = False
    phone.expect("Freezer is offline")
