"""A form that is shown again has all that was typed, and sends it on with a yes."""

import re
from html.parser import HTMLParser
from urllib.parse import urlencode

import pytest
import yaml

from gateway.web.rendering import as_sentence
from gateway.web.setup.screens import recipients
from tests.rig.visitor import Visitor
from tests.rig.waiting import until

SECRET = 'gHxe~Q%!T "<b>&amp; $1 '
DEAD = "127.0.0.1:1"


class Forms(HTMLParser):
    """Collects the fields that a browser would send with each form of a page."""

    def __init__(self, reply):
        super().__init__()
        self.forms = []
        self.feed(reply.body.decode())

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        is_unticked = given.get("type") in ("checkbox", "radio") and "checked" not in given
        if tag == "form":
            self.forms.append([])
        elif tag == "input" and "name" in given and not is_unticked:
            self.forms[-1].append((given["name"], given.get("value", "")))


@pytest.fixture
def installer(tmp_path, serve, users):
    rooms = [{"name": f"Room {number}", "address": number, "model": "ecp202"} for number in (10, 2)]
    night = {"url": f"json://{DEAD}", "hours": "20:00-07:00", "days": "sat-sun", "devices": ["Room 10", "Room 2"]}
    config = {"buses": [{"port": "/dev/none", "devices": rooms}], "notify": {"urls": [night]}, "web": True}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    return Visitor(serve()).log_in("installer")


def test_the_forms_keep_what_was_typed(installer, tmp_path):
    broker = {"use": "broker", "host": DEAD, "username": "pego", "password": SECRET}
    (form,) = Forms(installer.post("/setup/broker", **broker, port="x")).forms
    assert dict(form)["password"] == SECRET
    question, form = Forms(installer.post("/setup/broker", **broker)).forms
    assert dict(form)["password"] == dict(question)["password"] == SECRET
    body = urlencode([*question, ("save_anyway", "on")])
    installer.send("POST", "/setup/broker", body, **{"Content-Type": "application/x-www-form-urlencoded"})
    assert yaml.safe_load((tmp_path / "config.yaml").read_text())["mqtt"]["password"] == SECRET
    assert "gHxe" not in installer.get("/setup/broker").text

    assert f'value="x://{SECRET}"' in installer.post("/setup/phone", name="A", url=f"x://{SECRET}").text
    assert f'value="{SECRET}"' in installer.post("/users", name="viewer", role="viewer", password=SECRET).text

    # Another form of the screen was sent, so this one still shows the saved boxes.
    as_saved = Forms(installer.get("/setup/phone/0")).forms[0]
    assert Forms(installer.post("/setup/phone/0", remove="")).forms[1] == as_saved

    scan = {"port": "converter", "converter": DEAD, "mode": "socket", "addresses": "1-3", "stop_bits": "1"}
    installer.post("/setup/line", **scan)
    until(lambda: "data-live" not in installer.get("/setup/scan").text)
    again = installer.follow(installer.post("/setup/scan"))
    assert dict(Forms(again).forms[0]).items() >= {"port": "converter", "converter": DEAD, "addresses": "1-3"}.items()
    assert 'value="socket" selected' in again.text

    listed = installer.get("/setup/phone").text
    assert "20:00 to 07:00 · Sat, Sun" in listed
    assert "Room 2, Room 10" in listed


def test_a_change_elsewhere_in_the_config_keeps_the_form_and_one_to_its_own_values_does_not(installer, tmp_path):
    path = tmp_path / "config.yaml"
    shown = dict(Forms(installer.get("/setup/phone/0")).forms[0]) | {"name": "Anna"}
    path.write_text(path.read_text() + "site: Da Mario\n")
    again = dict(Forms(installer.post("/setup/phone/0", **shown)).forms[0])
    assert again == shown | {"revision": again["revision"]}
    assert again["revision"] != shown["revision"]
    path.write_text(path.read_text().replace("20:00", "21:00"))
    assert "Anna" not in installer.post("/setup/phone/0", **again).text


def test_a_new_topic_stays_until_it_is_saved(installer, monkeypatch):
    def topic(reply):
        return re.search(r'name="topic" value="(.+?)"', reply.text)[1]

    anna = {"name": "Anna", "server": f"http://{DEAD}"}
    first = topic(installer.follow(installer.post("/setup/phone/code", **anna)))
    assert topic(installer.get("/setup/phone/code")) == first
    assert topic(installer.follow(installer.post("/setup/phone/code", **anna))) == first
    assert Visitor(installer.port).log_in("installer").get("/setup/phone/code").leads_to == "/setup/phone"
    with monkeypatch.context() as restart:
        restart.setattr(recipients, "_UNSAVED_PHONES", {})
        refused = installer.post("/setup/phone", **anna, topic=first, after="soon")
    assert topic(refused) == first
    assert 'value="soon"' in refused.text
    installer.post("/setup/phone", **anna, topic=first)
    assert installer.get("/setup/phone/code").leads_to == "/setup/phone"


@pytest.mark.parametrize(
    ("text", "sentence"),
    [("2.92 GB are free", "2.92 GB are free."), ("0.05 GB.", "0.05 GB."), ("is it on?", "Is it on?")],
)
def test_a_sentence_keeps_its_marks(text, sentence):
    assert as_sentence(text) == sentence
