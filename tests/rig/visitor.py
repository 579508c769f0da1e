"""Someone at the page with no browser: it keeps cookies, and sends forms with their token."""

import contextlib
import html
import http.client
import re
from typing import NamedTuple
from urllib.parse import urlencode, urljoin

from gateway.users.accounts import Users, new_user

PASSWORD = "a cold night in Rovigo"


class Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes
    path: str

    @property
    def text(self):
        return html.unescape(self.body.decode())

    @property
    def leads_to(self):
        return urljoin(self.path, self.headers["Location"]) if self.status == 303 else None


class Visitor:
    def __init__(self, port, **headers):
        self.port = port
        self.headers = {"Accept": "text/html"} | headers
        self.cookies = {}
        self.timeout = 60

    def send(self, method, path, body=None, **headers):
        cookies = {"Cookie": "; ".join(f"{name}={value}" for name, value in self.cookies.items())}
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=self.timeout)) as connection:
            connection.request(method, path, body, cookies | self.headers | headers)
            reply = connection.getresponse()
            self.cookies |= dict(each.split(";")[0].split("=") for each in reply.headers.get_all("Set-Cookie", ()))
            return Reply(reply.status, reply.headers, reply.read(), path)

    def get(self, path, **headers):
        return self.send("GET", path, **headers)

    def follow(self, reply):
        assert reply.status == 303, (reply.status, reply.text)
        return self.get(reply.leads_to)

    @property
    def csrf(self):
        page = self.get("/login")
        return re.search(r'name="csrf" value="(\w+)"', (self.follow(page) if page.leads_to else page).text)[1]

    def post(self, path, **fields):
        body = urlencode(fields if "csrf" in fields else {"csrf": self.csrf} | fields, doseq=True)
        return self.send("POST", path, body, **{"Content-Type": "application/x-www-form-urlencoded"})

    def log_in(self, name, password=PASSWORD):
        reply = self.post("/login", name=name, password=password)
        assert reply.leads_to == "/", (reply.status, reply.text)
        return self


def add_users(rig, **roles):
    for name, role in roles.items():
        Users(rig.folder / "state").add(new_user(name, role, PASSWORD))
