"""A real Mosquitto, and a client that remembers all it hears."""

import getpass
import json
import os
import shutil
import signal
import socket
import subprocess
import threading
import time
import uuid
from typing import NamedTuple

import paho.mqtt.client as mqtt

from tests.rig.waiting import free_port, is_listening, until

MOSQUITTO = shutil.which("mosquitto", path=os.environ["PATH"] + ":/usr/sbin")
# These settings undo the rig's own, which would hide it if a documented config lacked one.
MOSQUITTO_DEFAULTS = "max_queued_messages 1000\nset_tcp_nodelay false"


class Broker:
    def __init__(self, folder, settings="allow_anonymous true"):
        self.port = free_port()
        self.folder = folder / f"broker-{self.port}"
        self.folder.mkdir()
        self.settings = settings
        self.process = None

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def start(self):
        config = self.folder / "mosquitto.conf"
        config.write_text(
            f"user {getpass.getuser()}\nset_tcp_nodelay true\nmax_queued_messages 100000\n"
            f"persistence_location {self.folder}/\nlistener {self.port} 127.0.0.1\n{self.settings}\n"
        )
        with (self.folder / "log").open("a") as log:
            self.process = subprocess.Popen([MOSQUITTO, "-c", config], stderr=log, stdout=log)
        until(lambda: is_listening(self.port), lambda: self.log)
        return self

    def stop(self, how=signal.SIGTERM):
        if self.process:
            self.process.send_signal(how)
            self.process.send_signal(signal.SIGCONT)
            self.process.wait()
            self.process = None


class Heard(NamedTuple):
    topic: str
    payload: str
    retain: bool
    qos: int
    time: float


class Spy:
    def __init__(self, port, topic="#", login=None, session=None, qos=1):
        """With a `session`, the broker keeps its messages while it is away."""
        self.heard = []
        self.last = {}
        self.on_message = self.heard.append
        self._topic = topic
        self._subscribed = threading.Event()
        self._qos = qos
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, session or "", clean_session=not session)
        if login:
            self.client.username_pw_set(*login)
        self.client.on_connect = self._on_connect
        self.client.on_subscribe = lambda *_: self._subscribed.set()
        self.client.on_message = self._on_message
        self.client.reconnect_delay_set(1, 1)
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        until(self._subscribed.is_set, "the subscription")

    def _on_connect(self, client, *_):
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        topics = [self._topic] if isinstance(self._topic, str) else self._topic
        client.subscribe([(topic, self._qos) for topic in topics])

    def _on_message(self, client, userdata, message):
        heard = Heard(
            message.topic, message.payload.decode(errors="replace"), message.retain, message.qos, time.monotonic()
        )
        self.on_message(heard)
        self.last[heard.topic] = heard.payload

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()

    def publish(self, topic, payload, retain=False):
        self.client.publish(topic, payload, qos=self._qos, retain=retain)

    def sync(self):
        """Wait until all that the broker had for us has come."""
        mark = uuid.uuid4().hex
        self.publish("spy/mark", mark)
        until(lambda: mark in self.payloads("spy/mark"), "the broker")

    def payloads(self, topic):
        return [heard.payload for heard in self.heard[:] if heard.topic == topic]

    def json(self, topic):
        return [json.loads(payload) for payload in self.payloads(topic) if payload]

    def expect(self, topic, payload):
        until(lambda: self.last.get(topic) == payload, lambda: f"{topic} = {payload}, not {self.last.get(topic)}")

    def expect_json(self, topic, condition=lambda data: True):
        def found():
            return self.last.get(topic) and condition(data := json.loads(self.last[topic])) and data

        return until(found, lambda: f"{topic}, which is {self.last.get(topic)}")

    def command(self, device, key, payload, results=1):
        """`device` is its whole topic; with no key the payload goes to its `set`."""
        topic = f"{device}/result"
        start = len(self.heard)
        self.publish(f"{device}/{key}/set" if key else f"{device}/set", payload)

        def come():
            found = [json.loads(heard.payload) for heard in self.heard[start:] if heard.topic == topic]
            return len(found) >= results and found

        found = until(come, f"the result of {key}")
        return found[0] if results == 1 else found


def retained(port, login=None):
    spy = Spy(port, login=login)
    spy.sync()
    spy.close()
    return {heard.topic: heard.payload for heard in spy.heard if heard.retain}
