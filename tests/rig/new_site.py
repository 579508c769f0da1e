"""A gateway as install.sh leaves it, and an installer who uses its settings without a browser."""

import html
import os
import re
from pathlib import Path

from tests.rig.site import Gateway
from tests.rig.visitor import PASSWORD, Visitor
from tests.rig.waiting import free_port, is_listening, until

# No pty is listed among the serial adapters, so each of the gateway's processes is told of this one.
_LISTED_ADAPTER = """\
from serial.tools import list_ports, list_ports_common

adapter = list_ports_common.ListPortInfo({port!r})
adapter.description = "USB-RS485 adapter"
list_ports.comports = lambda: [adapter]
"""


class NewSite:
    def __init__(self, rig, adapter=None, name="site", port=None):
        (folder := rig.folder / name).mkdir()
        self.port = port or free_port()
        self.config = folder / "config.yaml"
        self.state = folder / "state"
        starting = Path("config/first-start.yaml").read_text()
        self.config.write_text(starting.replace("0.0.0.0", "127.0.0.1").replace("8080", str(self.port)))
        self.env = {"STATE_DIRECTORY": str(self.state)}
        if adapter:
            (folder / "sitecustomize.py").write_text(_LISTED_ADAPTER.format(port=adapter))
            self.env["PYTHONPATH"] = os.pathsep.join(filter(None, (str(folder), os.environ.get("PYTHONPATH"))))
        rig.gateways.append(gateway := Gateway(self.config, self.env).start())
        rig.callback(gateway.stop)
        gateway.expect_log("one-time code")
        self.gateway = gateway
        self.address, self.code = re.search(r"open (\S+) and enter the one-time code (\S+)", gateway.log).groups()
        until(lambda: is_listening(self.port), lambda: gateway.log)


class Installer(Visitor):
    def claim(self, site):
        assert self.post("/code", code=site.code).leads_to == "/setup"
        self.save("/setup/site", language="en", site="Da Mario", user="Luca", password=PASSWORD)
        return self

    def revision(self, path):
        return re.search(r'name="revision" value="(\w+)"', self.get(path).text)[1]

    def save(self, path, **fields):
        """Sends a form, and waits as the page's script does. Gives the refusal of the reload, if there is one."""
        reply = self.post(path, **fields)
        assert 'id="applying"' in reply.text, self.mistake(reply) or reply.text

        def outcome():
            try:
                state = self.get("/setup/applying")
            except OSError:
                return None
            return state.status != 202 and state

        state = until(outcome, "the reload")
        return state.text if state.status == 409 else None

    @staticmethod
    def mistake(reply):
        found = re.search(r'role="alert"[^>]*>([^<]+)</p>', reply.body.decode().partition("<main>")[2])
        return found and html.unescape(found[1])
