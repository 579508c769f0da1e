"""A whole site: simulated lines on ptys, brokers, and the gateway as a process of its own."""

import asyncio
import contextlib
import os
import signal
import sqlite3
import subprocess
import sys
import threading
from functools import cached_property
from pathlib import Path

import yaml

from gateway.bus.timing import Timing
from gateway.profiles.catalog import load_catalog
from gateway.simulator.controller import SimulatedController
from gateway.simulator.ports import Converter, Pty, TcpConverter
from gateway.simulator.wire import Wire
from tests.rig.broker import MOSQUITTO_DEFAULTS, Broker, Spy
from tests.rig.waiting import until

COMMAND = [os.environ.get("GATEWAY_PYTHON", sys.executable), "-m", "gateway"]  # scripts/arm sets it
BRISK = {"alarms": "100ms", "measurements": "200ms", "settings": "500ms"}


def cli(*arguments, env=None, **options):
    environment = os.environ | {"COLUMNS": "160"} | (env or {})
    options.setdefault("stdin", subprocess.DEVNULL)
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, env=environment, **options)
    assert "Traceback" not in done.stderr, done.stderr
    return done


class Line:
    def __init__(self, rig, models, baud, parity, tcp, catalog):
        self._rig = rig
        self.baud = baud
        self.parity = parity
        pairs = list(models.items() if isinstance(models, dict) else enumerate(models, 1))
        self.wire = Wire(
            [SimulatedController(catalog[model], address) for address, model in pairs], Timing.of(baud, parity), 1
        )
        link = rig.folder / f"tty{len(rig.lines)}"
        self.socket = rig.in_loop(
            lambda: (
                (TcpConverter if tcp == "modbus" else Converter)(self.wire)
                if tcp
                else Pty(self.wire, link, baud, parity)
            )
        )
        self.port = self.socket.port

    def __getitem__(self, address):
        return self.wire.controller(address)

    def plug(self):
        self._rig.in_loop(self.socket.plug)

    def unplug(self):
        self._rig.in_loop(self.socket.unplug)

    def bus(self, *names, timeout="500ms", **device_keys):
        """Its config, with a device for each name."""
        devices = [
            {"name": n, "address": c.address} | device_keys for n, c in zip(names, self.wire.controllers, strict=False)
        ]
        return {"port": self.port, "baud": self.baud, "parity": self.parity, "timeout": timeout, "devices": devices}


class Gateway:
    def __init__(self, config, env=None, command=COMMAND):
        self.config = config
        self._env = env or {}
        self._command = command
        self._log = config.with_suffix(".log")
        self.process = None

    @property
    def log(self):
        return self._log.read_text() if self._log.exists() else ""

    def start(self):
        with self._log.open("a") as log:
            self.process = subprocess.Popen(
                [*self._command, "run", "-c", self.config],
                stderr=log,
                env=os.environ | self._env,
                cwd=self.config.parent,
            )
        return self

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        self.process.send_signal(signal.SIGCONT)
        return self.process.wait(30)

    def expect_log(self, text, times=1):
        until(lambda: self.log.count(text) >= times, lambda: f"{text!r} in the log:\n{self.log}")

    def reload(self):
        before = self.log.count("reloaded")
        self.process.send_signal(signal.SIGHUP)
        self.expect_log("reloaded", before + 1)


class Rig(contextlib.ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.lines = []
        self.gateways = []

    @cached_property
    def _loop(self):
        loop = asyncio.new_event_loop()
        thread = threading.Thread(target=loop.run_forever, daemon=True)
        thread.start()
        self.callback(loop.close)
        self.callback(thread.join)
        self.callback(loop.call_soon_threadsafe, loop.stop)
        return loop

    def in_loop(self, call):
        async def work():
            return call()

        return asyncio.run_coroutine_threadsafe(work(), self._loop).result()

    def line(self, models, baud=38400, parity="none", tcp=False, catalog=None):
        line = Line(self, models, baud, parity, tcp, catalog or load_catalog())
        self.lines.append(line)
        self.callback(self.in_loop, line.socket.close)
        return line

    def new_broker(self, settings="allow_anonymous true"):
        broker = Broker(self.folder, settings)
        self.callback(broker.stop, signal.SIGKILL)
        return broker

    @cached_property
    def broker(self):
        return self.new_broker().start()

    def bridged_broker(self, central_port, example="mosquitto-bridge.conf", base_topic="shops/north", certificate=None):
        """A site's own broker, with a documented bridge. It uses TLS if it has the central broker's certificate."""
        bridge = self.example(example).replace("central.example.org:8883", f"127.0.0.1:{central_port}")
        bridge = bridge.replace("clientid north", f"clientid {base_topic}").replace("shops/north/", f"{base_topic}/")
        bridge = bridge.replace("/etc/ssl/certs/ca-certificates.crt", str(certificate))
        left_out = ("remote_user", "remote_pass") if certificate else ("remote_user", "remote_pass", "bridge_ca")
        rows = (row for row in bridge.splitlines() if not row.startswith(left_out))
        return self.new_broker("\n".join(["allow_anonymous true", MOSQUITTO_DEFAULTS, *rows])).start()

    def new_spy(self, broker=None, **options):
        return self.enter_context(contextlib.closing(Spy((broker or self.broker).port, **options)))

    @cached_property
    def spy(self):
        return self.new_spy()

    def config(self, *buses, name="config", mqtt=None, **keys):
        mqtt = {"host": "127.0.0.1"} | (mqtt or {})
        if "port" not in mqtt:
            mqtt["port"] = self.broker.port
        config = {"mqtt": mqtt, "state_dir": str(self.folder / "state"), "poll": BRISK, "buses": list(buses)} | keys
        path = self.folder / f"{name}.yaml"
        path.write_text(yaml.safe_dump(config, allow_unicode=True))
        return path

    def run(self, *buses, env=None, command=COMMAND, **keys):
        gateway = Gateway(self.config(*buses, **keys), env, command).start()
        self.gateways.append(gateway)
        self.callback(gateway.stop, signal.SIGKILL)
        return gateway

    def start(self, *command, **options):
        """Any other program, which ends with the test."""
        process = subprocess.Popen(list(map(str, command)), text=True, **options)
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def query(self, sql):
        with contextlib.closing(sqlite3.connect(f"file:{self.folder}/state/pego.db?mode=ro", uri=True)) as database:
            return database.execute(sql).fetchall()

    @staticmethod
    def example(name):
        return (Path("config") / name).read_text()

    def freezer(self, access="operate", **keys):
        """The usual site: one cold room, online as `pego/freezer`."""
        line = self.line(["ecp202"])
        spy = self.spy
        gateway = self.run(line.bus("Freezer", access=access), **keys)
        spy.expect("pego/freezer/availability", "online")
        spy.expect_json("pego/freezer/state")
        return line, gateway, spy
