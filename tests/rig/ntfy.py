"""A real ntfy server on loopback, and what a phone does with it."""

import json
import os
import ssl
import subprocess
import urllib.request
from base64 import b64encode

from gateway.alarms.delivery.replies import open_request
from tests.rig.targets import SECRET, make_certificate
from tests.rig.waiting import free_port, is_listening, until

PROGRAM = os.path.abspath(".tools/ntfy/bin/ntfy")


class Ntfy:
    def __init__(self, folder, *, is_private=False, has_tls=False, **settings):
        """A private one lets nobody do anything but the user `pi`, who may use the topic `shop`."""
        self.port = free_port()
        self._folder = folder / f"ntfy-{free_port()}"
        self._folder.mkdir()
        self.address = f"http{'s' * has_tls}://127.0.0.1:{self.port}"
        self.url = f"ntfy{'s' * has_tls}://{f'pi:{SECRET}@' * is_private}127.0.0.1:{self.port}/shop"
        self.certificate = None
        self._login = {"Authorization": "Basic " + b64encode(f"pi:{SECRET}".encode()).decode()} if is_private else {}
        settings = {
            "base_url": self.address,
            "listen_http": f"127.0.0.1:{free_port() if has_tls else self.port}",
            "cache_file": str(self._folder / "cache.db"),
            "attachment_cache_dir": str(self._folder / "files"),
            "visitor_request_limit_burst": 100_000,
        } | settings
        if is_private:
            settings |= {"auth_file": str(self._folder / "users.db"), "auth_default_access": "deny-all"}
        if has_tls:
            settings |= self._make_certificate()
        self._config = self._folder / "server.yml"
        self._config.write_text(json.dumps({key.replace("_", "-"): value for key, value in settings.items()}))
        self.start()
        if is_private:
            self.admin("user", "add", "pi")
            self.admin("access", "pi", "shop", "read-write")

    def _make_certificate(self):
        self.certificate, key = make_certificate(self._folder)
        return {"listen_https": f"127.0.0.1:{self.port}", "key_file": str(key), "cert_file": str(self.certificate)}

    def start(self):
        with (self._folder / "log").open("a") as log:
            self._process = subprocess.Popen([PROGRAM, "serve", "-c", self._config], stdout=log, stderr=log)
        until(lambda: is_listening(self.port), (self._folder / "log").read_text)

    def close(self):
        self._process.kill()
        self._process.wait()

    def admin(self, command, *arguments, password=SECRET):
        environment = os.environ | {"NTFY_PASSWORD": password}
        words = [PROGRAM, command, "-c", self._config, *arguments]
        done = subprocess.run(words, env=environment, check=True, capture_output=True, text=True)
        return done.stdout + done.stderr

    def fetch(self, url, data=None, headers=None, method=None):
        assert url.startswith(self.address + "/")
        context = ssl.create_default_context(cafile=self.certificate) if self.certificate else None
        request = urllib.request.Request(url, data, headers or {}, method=method)
        with open_request(request, timeout=30, context=context) as answer:
            return answer.read()

    def messages(self, topic="shop", *, with_scheduled=False):
        query = "poll=1&sched=1" if with_scheduled else "poll=1"
        lines = self.fetch(f"{self.address}/{topic}/json?{query}", headers=self._login).splitlines()
        return [json.loads(line) for line in lines]

    def expect(self, text, topic="shop"):
        def found():
            return next((m for m in self.messages(topic) if text in m.get("title", "") + m.get("message", "")), None)

        return until(found, lambda: self.messages(topic))

    def press(self, message):
        """As the app does it: with just what the button says, and not the phone's own login."""
        button = message["actions"][0]
        assert button["action"] == "http"
        self.fetch(button["url"], button["body"].encode(), button.get("headers"), button.get("method", "POST"))

    def post(self, text, topic="shop-ack"):
        self.fetch(f"{self.address}/{topic}", text if isinstance(text, bytes) else text.encode())
