"""Real servers on loopback that notifications can go to, and a network link that can be cut."""

import asyncio
import contextlib
import json
import select
import socket
import ssl
import subprocess
import tempfile
import threading
import time
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl

import certifi
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from tests.rig.waiting import free_port, until

SECRET = "s3cr3t-t0ken"


def make_certificate(folder):
    """Returns the files of a self-signed certificate for 127.0.0.1, and of its key."""
    certificate = folder / "certificate.pem"
    key = folder / "key.pem"
    command = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
    command += ["-keyout", key, "-out", certificate, "-subj", "/CN=shop"]
    subprocess.run([*command, "-addext", "subjectAltName=IP:127.0.0.1"], check=True, capture_output=True)
    return certificate, key


class WebTarget:
    """It takes Apprise's json:// messages and a heartbeat's calls, and also forms, as Pushover does."""

    def __init__(self, tls_context=None):
        self._tls_context = tls_context
        self.port = free_port()
        self.messages = []
        self.calls = []
        self.connections = 0
        self.requests = []  # the first line of each, whatever its method
        self.url = f"json://user:{SECRET}@127.0.0.1:{self.port}/{SECRET}"
        self.status = 200
        self.headers = {}
        self.answer = {}
        self.hangs = False
        self.tries = 0
        self.delay = 0  # between taking a message and saying so
        self._server = None
        self.start()

    def start(self):
        target = self

        class Handler(BaseHTTPRequestHandler):
            def handle(self):
                target.connections += 1
                super().handle()

            def parse_request(self):
                target.requests.append(self.raw_requestline)
                return super().parse_request()

            def do_GET(self):
                target.calls.append(self.path)
                self.answer(target.status, target.answer)

            def do_POST(self):
                raw = self.rfile.read(int(self.headers["Content-Length"])).decode()
                is_form = "urlencoded" in self.headers["Content-Type"]
                self.answer(*target.take(self.path, dict(parse_qsl(raw)) if is_form else json.loads(raw)))

            def answer(self, status, content):
                body = json.dumps(content).encode()
                with contextlib.suppress(OSError):
                    self.send_response(status)
                    for name, value in (target.headers | {"Content-Length": len(body)}).items():
                        self.send_header(name, value)
                    self.end_headers()
                    self.wfile.write(body)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", self.port), Handler)
        self._server.socket.listen(128)  # The default of 5 would make a burst of connections wait for seconds.
        if self._tls_context:
            self._server.socket = self._tls_context.wrap_socket(self._server.socket, server_side=True)
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()

    def take(self, path, body):
        self.tries += 1
        while self.hangs and self._server:
            time.sleep(0.05)
        if (status := self.status) == 200:
            self.messages.append(body | {"time": time.monotonic()})
        time.sleep(self.delay)
        return status, self.answer

    def close(self):
        server = self._server
        self._server = None
        if server:
            server.shutdown()
            server.server_close()

    def expect(self, text):
        return until(lambda: next((m for m in self.messages if text in m["message"]), None), lambda: self.messages)


class SmsRouter(WebTarget):
    """A Teltonika router, which sends a message as up to three SMS and refuses a longer one."""

    def __init__(self, *numbers):
        super().__init__()
        path = "/".join(numbers or ["+393330000001"])
        self.url = f"teltonika://admin:{SECRET}@127.0.0.1:{self.port}/{path}?modem=1-1"
        self.answer = {"success": True}

    def take(self, path, body):
        if path == "/api/login":
            return 200, {"success": True, "data": {"token": "session", "expires": 300}}
        text = body["data"]["message"]
        if all(character.isascii() or character in "£¥èéùìòÇØøÅåÆæßÉÄÖÑÜ§äöñüà€" for character in text):
            fits = len(text) + sum(character in "^{}\\[~]|€" for character in text) <= 3 * 153
        else:
            fits = len(text.encode("utf-16-le")) // 2 <= 3 * 67
        return super().take(path, body["data"]) if fits else (422, {"success": False})


class MailTarget:
    def __init__(self, password=None, *, has_tls=False):
        """With `has_tls` it offers STARTTLS, with a certificate that it has made itself."""
        self.greetings = []
        self.greeting_answer = None
        self.login_refusal = None
        self.mails = []
        self.port = free_port()
        self.refusals = {}  # the server's answer, by the address of a recipient or the sender
        # to a whole mail
        self.answer = "250 OK"
        self.delay = 0
        self.sender_delay = 0  # before the answer to the sender's address
        self.url = f"mailto{'s' * has_tls}://127.0.0.1:{self.port}?from=pi@shop.example&to=owner@shop.example"

        def log_in(server, session, envelope, mechanism, login):
            is_right = login.password == password.encode()
            return AuthResult(success=is_right, handled=False, message=self.login_refusal)

        options = {"authenticator": log_in, "auth_require_tls": False} if password else {}
        self._folder = tempfile.TemporaryDirectory()
        if has_tls:
            self._certificate, key = make_certificate(Path(self._folder.name))
            options["tls_context"] = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            options["tls_context"].load_cert_chain(self._certificate, key)
        self._password = password
        self._server = Controller(self, "127.0.0.1", self.port, ready_timeout=30, **options)
        self._server.start()

    def to(self, address):
        return [mail for mail in self.mails if mail["Delivered-To"] == address]

    def trusting(self):
        """Returns the environment in which a process trusts this server, beside all the usual authorities."""
        bundle = self._certificate.with_name("bundle.pem")
        bundle.write_text(Path(certifi.where()).read_text() + self._certificate.read_text())
        return {"SSL_CERT_FILE": str(bundle)}

    async def handle_EHLO(self, server, session, envelope, name, answers):
        self.greetings.append(name)
        session.host_name = name
        return [self.greeting_answer] if self.greeting_answer else answers

    async def handle_HELO(self, server, session, envelope, name):
        return self.greeting_answer or "250 OK"

    async def handle_MAIL(self, server, session, envelope, address, options):
        if self._password and not session.authenticated:
            return "530 5.7.0 Authentication required"
        await asyncio.sleep(self.sender_delay)
        envelope.mail_from = address
        return self.refusals.get(address, "250 OK")

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address not in self.refusals:
            envelope.rcpt_tos.append(address)
        return self.refusals.get(address, "250 OK")

    async def handle_DATA(self, server, session, envelope):
        for address in envelope.rcpt_tos if self.answer.startswith("250") else ():
            content = f"Delivered-To: {address}\r\n".encode() + envelope.content
            self.mails.append(message_from_bytes(content, policy=policy.default))
        await asyncio.sleep(self.delay)
        return self.answer

    def close(self):
        self._server.stop()
        self._folder.cleanup()


class Link:
    """Passes connections on to a port while it is up."""

    def __init__(self, to_port, refuses=lambda first_bytes: None):
        """`refuses` may give an answer to a connection's first bytes, after which it is closed."""
        self.is_up = True
        self._is_closed = False
        self._listener = socket.create_server(("127.0.0.1", port := free_port()))
        self.port = port
        self._to_port = to_port
        self._refuses = refuses
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self.is_up = False
        self._is_closed = True
        with contextlib.suppress(OSError):  # It may be closed already.
            self._listener.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with contextlib.suppress(OSError), self._listener:
            while not self._is_closed:
                threading.Thread(target=self._pass_on, args=(self._listener.accept()[0],), daemon=True).start()

    def _pass_on(self, near):
        with contextlib.suppress(OSError), near, socket.create_connection(("127.0.0.1", self._to_port)) as far:
            if (answer := self._refuses(near.recv(4096, socket.MSG_PEEK))) is not None:
                near.sendall(answer)
                near.shutdown(socket.SHUT_WR)
                while near.recv(65536):  # Closing with unread bytes would reset the connection.
                    pass
                return
            while self.is_up:
                for ready in select.select([near, far], [], [], 0.05)[0]:
                    if not (data := ready.recv(65536)):
                        return
                    self.send(far if ready is near else near, data)

    def send(self, receiver, data):
        receiver.sendall(data)
