"""A service firm's side: the central Mosquitto, Node-RED with the flow for many sites, and VictoriaMetrics."""

import html
import json
import re
import signal
import subprocess
import urllib.parse
import urllib.request
from datetime import UTC, datetime
from pathlib import Path

from tests.rig.broker import MOSQUITTO_DEFAULTS
from tests.rig.waiting import free_port, is_listening, until

ORDINARY = "mosquitto-bridge.conf"
METERED = "mosquitto-bridge-metered.conf"
MANUAL = Path("docs/many-sites.md")


def central_broker(rig, settings=""):
    logged = "log_type error\nlog_type notice\nlog_type subscribe"
    rows = ["allow_anonymous true", logged, MOSQUITTO_DEFAULTS, rig.example("mosquitto-central.conf"), settings]
    return rig.new_broker("\n".join(rows)).start()


def record(start, keys=("ambient_temperature",), seconds=300):
    """Returns a record's payload. Its start is in seconds since 1970."""
    values = {key: {"min": -18.3, "mean": -18.12, "max": -17.9} for key in keys}
    time = datetime.fromtimestamp(start, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    return json.dumps({"start": time, "seconds": seconds, "values": values}, separators=(",", ":"))


def publish_all(spy, messages):
    """Publishes pairs of topic and payload, and returns when the broker has confirmed them all."""
    sent = []
    for topic, payload in messages:
        sent.append(spy.client.publish(topic, payload, qos=1))
        # The client has only 65,535 message ids.
        if len(sent) == 1000:
            until(sent[-1].is_published, "the broker's confirmation")
            sent.clear()
    until(lambda: all(each.is_published() for each in sent), "the broker's confirmation")


def _fetch(port, path, data=None, headers=None):
    request = urllib.request.Request(f"http://127.0.0.1:{port}{path}", data, headers or {})
    with urllib.request.urlopen(request, timeout=60) as answer:
        return answer.read().decode()


class VictoriaMetrics:
    def __init__(self, rig):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}/write"
        self._rig = rig
        self.process = None

    def start(self):
        documented = re.search(r'^ARGS="(.*)"', MANUAL.read_text(), re.MULTILINE)[1].split()
        ours = [f"-httpListenAddr=127.0.0.1:{self.port}", f"-storageDataPath={self._rig.folder}/victoria-metrics"]
        program = ".tools/victoria-metrics/usr/bin/victoria-metrics"
        self.process = self._rig.start(program, *documented, *ours, "-loggerLevel=ERROR")
        until(lambda: is_listening(self.port), "VictoriaMetrics")
        return self

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def series(self, field="mean"):
        """Returns the pairs of start and value, in order, for each triple of site, device and key."""
        _fetch(self.port, "/internal/force_flush")
        found = {}
        for line in _fetch(self.port, f"/api/v1/export?match[]=pego_{field}").split("\n")[:-1]:
            series = json.loads(line)
            labels = series["metric"]
            assert set(labels) == {"__name__", "site", "device", "key"}
            points = found.setdefault((labels["site"], labels["device"], labels["key"]), [])
            points.extend(zip((time // 1000 for time in series["timestamps"]), series["values"], strict=True))
        return {name: sorted(points) for name, points in found.items()}

    def query(self, expression, time):
        parameters = urllib.parse.urlencode({"query": expression, "time": time, "nocache": 1})
        return json.loads(_fetch(self.port, f"/api/v1/query?{parameters}"))["data"]["result"]

    def rows_taken(self):
        """Returns how many numbers have been written to it, repeats included."""
        found = re.search(r'vm_rows_inserted_total{type="influx"} (\d+)', _fetch(self.port, "/metrics"))
        return int(found[1])


class SitesFlow:
    """Node-RED with the shipped flow and the documented settings."""

    def __init__(self, rig, broker_port, database_url):
        self.port = free_port()
        self._rig = rig
        self._folder = rig.folder / f"node-red-{self.port}"
        self._folder.mkdir()
        self._nodes = json.loads(rig.example("node-red-sites.json"))
        self._set(BROKER_HOST="127.0.0.1", BROKER_PORT=broker_port, DATABASE_URL=database_url)
        (self._folder / "flows.json").write_text(json.dumps(self._nodes))
        settings = {
            "uiHost": "127.0.0.1",
            "uiPort": self.port,
            "flowFile": "flows.json",
            "telemetry": {"enabled": False},
            "externalModules": {"palette": {"allowInstall": False}},
            "disableEditor": True,
            "mqttReconnectTime": 200,
        }
        documented = re.search(r"```js\n(.*?)```", MANUAL.read_text(), re.DOTALL)[1]
        (self._folder / "settings.js").write_text(f"module.exports = {{...{json.dumps(settings)}, {documented}}};")
        self._starts = 0
        self.process = None

    @property
    def log(self):
        return (self._folder / "log").read_text()

    def _set(self, **variables):
        for variable in self._nodes[0]["env"]:
            variable["value"] = str(variables.get(variable["name"], variable["value"]))

    def start(self):
        with (self._folder / "log").open("a") as log:
            program = ".tools/node-red/node_modules/.bin/node-red"
            self._starts = self.log.count("Started flows")
            self.process = self._rig.start(program, "--userDir", self._folder, stdout=log, stderr=subprocess.STDOUT)
        return self

    def wait_until_started(self):
        until(lambda: self.log.count("Started flows") > self._starts, lambda: self.log, 90)

    def wait_until_connected(self):
        self.wait_until_started()
        until(lambda: "connection" not in self.faults(), self.page)
        # The broker keeps no record for the flow until it has had the last of its subscriptions.
        until(lambda: re.search("pego-sites-records 1 .*#", self._rig.broker.log), "the flow's subscriptions")
        return self

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        self.process.wait()

    def deploy(self, **variables):
        """Does what the editor's Deploy button does, with new values for the flow's environment variables."""
        self._set(**variables)
        self._starts = self.log.count("Started flows")
        headers = {"Content-Type": "application/json", "Node-RED-Deployment-Type": "full"}
        _fetch(self.port, "/flows", json.dumps(self._nodes).encode(), headers)
        self.wait_until_started()

    def page(self):
        return _fetch(self.port, "/sites")

    def faults(self):
        """Returns the text above the table."""
        return html.unescape("\n".join(re.findall(r'<p class="bad">(.*?)</p>', self.page(), re.DOTALL)))

    def rows(self):
        """Returns, for each base topic, the cells' texts by name, and the names of the cells that are green."""
        rows = {}
        for row in re.findall(r"<tr>(<td.*?)</tr>", self.page(), re.DOTALL):
            cells = re.findall(r'<td class="(\w*)">(.*?)</td>', row, re.DOTALL)
            named = dict(zip(("site", "base", "online", "version", "rooms", "alarms"), cells, strict=True))
            texts = {name: html.unescape(text.replace("<br>", " | ")) for name, (_, text) in named.items()}
            rows[texts["base"]] = texts | {"green": {name for name, (level, _) in named.items() if level == "good"}}
        return rows

    def expect(self, base_topic, **cells):
        until(lambda: cells.items() <= self.rows().get(base_topic, {}).items(), lambda: f"{cells} in {self.rows()}")

    def expect_fault(self, text):
        until(lambda: text in self.faults(), lambda: f"{text!r} in {self.faults()!r}")
