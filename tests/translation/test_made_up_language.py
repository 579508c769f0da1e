"""Nothing that an owner or an inspector reads bypasses the catalogues. The user's own words here are Greek."""

import contextlib
import json
import re
import shutil
import sqlite3
import subprocess
from datetime import datetime
from pathlib import Path
from urllib.parse import urldefrag, urljoin

import pytest
import yaml

import gateway
from gateway.config.loading import load_site
from gateway.profiles.catalog import load_catalog
from gateway.records.backup.copies import mounted_disks
from gateway.records.report.export import export
from gateway.records.report.messages import ExportRequest
from gateway.records.report.source import ReportSource
from gateway.users.accounts import Users, new_user
from gateway.web.app import all_routes
from tests.rig import records
from tests.rig.made_up import Page, english_in, made_up
from tests.rig.new_site import Installer, NewSite
from tests.rig.targets import WebTarget
from tests.rig.visitor import PASSWORD, Visitor
from tests.rig.waiting import free_port, is_listening, until

SHOP = "Μαγαζί"
ANNA = "Άννα"
NOTE = "Έκλεισα"
FIRST_START = {"/code", "/setup/applying", "/setup/scan", "/setup/found"}
# What is typed as it stands, default names, and the operating system's own word for a fault.
SAME_EVERYWHERE = [
    *("sudo pego-gateway user add NAME --role installer", "https://", "homeassistant.local"),
    *("MQTT", "Modbus TCP", "json", "pego", "bus1", "Connection refused"),
    *("“Freezer”", "“Dairy”"),  # The rooms had these names in the database that the site begins with.
]
OLD_DATABASES = ["tests/formats/b197722/database-2.db", "tests/formats/0428ff1/database-3.db"]


def test_the_search_finds_english_and_decimal_points():
    assert english_in("Πόρτα open\n-17.2 °C\n-17,2 °C (EH)\n1 Mar") == {"Πόρτα open", "-17.2 °C", "1 Mar"}


def test_scripts_and_style_sheets_hold_no_words():
    for path in Path(gateway.__file__).parent.rglob("*.css"):
        assert not re.findall(r"content:\s*[\"'][^\"']*[A-Za-z]{2}", path.read_text()), path
    for path in Path(gateway.__file__).parent.rglob("*.js"):
        shown = r"(?:textContent|innerText|innerHTML|title) *= *[\"'`][A-Za-z]|\b(?:alert|confirm|prompt)\([\"'`]"
        assert not re.findall(shown, path.read_text()), path


def test_every_kind_of_message(new_site, made_up_language):
    poll = {"alarms": "10s", "measurements": "1m", "settings": "2m"}
    site = new_site(4, site=SHOP, language=made_up_language, poll=poll, notify={"remind": "5m"})
    for number, device in enumerate(site.devices, 1):
        device |= {"name": f"Θάλαμος {number}", "id": f"room{number}", "limits": {"delay": "6m", "door": "2m"}}
    phone = site.phone(level="warning", name=ANNA)
    broken = site.phone("broken")
    broken.failure = {}
    site.start().run(30)

    def acknowledge(**which):
        site.publish("bridge/acknowledge/set", json.dumps(which | {"by": ANNA, "note": NOTE})).run(60)

    def power(controllers):
        for is_powered in (False, True):
            for controller in controllers:
                controller.powered = is_powered
            site.run(100)

    power(site.wire.controllers[:1])
    site[1].set("light_alarm", True)
    site[4].set("standby", True)
    site.run(30)
    acknowledge(device="room1")
    site.devices[0]["ignore"] = ["light_alarm"]
    site.reload()
    site.run(60)[4].set("standby", False)
    phone.failure = {}
    for number in range(8):
        site[4].set("light_alarm", number % 2 == 0)
        site.run(15)
    phone.failure = None
    site.run(120)
    power(site.wire.controllers)
    for point in load_catalog()["ecp202"].points.values():
        if point.group == "alarms" and point.code:
            site[1].set(point.key, True)
    site[2].set("door_switch", True)
    site[3].set("setpoint", -2)
    for step in range(12):
        site[2].set("ambient_temperature", -12 + step / 5)
        site[3].set("ambient_temperature", -2)
        site.run(60)
    acknowledge()
    site.kill()
    site.wall_offset += 2 * 86400
    del site.devices[1]
    broken.failure = None
    site.start().run(90)

    messages = phone.messages + broken.messages
    kinds = ("EMERGENCY", "ALARM", "Warning", "Reminder", "Acknowledged", "Over", "No longer watched")
    assert [kind for kind in kinds if not any(m.title.startswith(made_up(f"{kind} at")) for m in messages)] == []
    said = "\n".join(f"{message.title}\n{message.body}" for message in messages)
    parts = ("controllers are offline", "keeps coming back", "gateway was down", "Rising by", "Notifications to")
    assert [part for part in parts if made_up(part) not in said] == []
    assert not english_in(said, ["json"])


def reports(folder, language, rooms, **period):
    """The text of the HTML report, and that of the PDF."""
    devices = [{"name": f"Θάλαμος {n}", "id": slug, "address": n} for n, slug in enumerate(rooms, 1)]
    config = {"site": SHOP, "language": language, "state_dir": str(folder)}
    (folder / "config.yaml").write_text(yaml.safe_dump(config | {"buses": [{"port": "/dev/none", "devices": devices}]}))
    source = ReportSource.of(load_site(folder / "config.yaml"))
    html, pdf = (
        b"".join(step for step in export(ExportRequest(source, form, **period)) if isinstance(step, bytes))
        for form in ("html", "pdf")
    )
    printed = subprocess.run(["pdftotext", "-raw", "-", "-"], input=pdf, capture_output=True, check=True).stdout
    return Page(html.decode()).text, printed.decode()


def test_the_report_of_a_bad_month(tmp_path, made_up_language):
    start = int(datetime(2026, 1, 1).timestamp())
    records.bad_month(tmp_path / "pego.db", start)
    notes = "Anna Luca Cleaning Too warm =Fan replaced; <b>goods</b> checked"  # pdftotext breaks them anywhere
    for text in reports(tmp_path, made_up_language, records.ROOMS, start=start, stop=start + 30 * records.DAY):
        assert made_up("Door left open") in text
        assert made_up("Setpoint") in text
        assert not english_in(text, [word for word in notes.split() if len(word) > 2])


@pytest.mark.parametrize("old", OLD_DATABASES)
def test_the_report_of_what_earlier_releases_stored_in_english(tmp_path, made_up_language, old):
    shutil.copy(old, tmp_path / "pego.db")
    with contextlib.closing(sqlite3.connect(tmp_path / "pego.db")) as connection, connection:
        ((moment,),) = connection.execute("SELECT min(time) FROM notes")
        names = {
            point.name
            for profile in load_catalog().values()
            for point in profile.points.values()
            if point.group == "alarms"
        }
        sentences = [("raised", name) for name in (*names, "Offline", "Unknown alarm in register 1282, bit 3")]
        sentences += [
            ("change", "Fan mode from with_compressor to continuous"),
            ("change", "Ambient probe calibration from 0.0 °C to -0.5 °C, at some time while it was not being read"),
            ("write", "standby from OFF to ON, by mqtt (not confirmed)"),
        ]
        connection.executemany(
            "INSERT INTO notes (time, device, kind, key, code, text) VALUES (?, 'freezer', ?, ?, '', ?)",
            [
                (moment + 1, kind, "standby" if kind == "write" else f"key{n}", text)
                for n, (kind, text) in enumerate(sentences)
            ],
        )
    for text in reports(tmp_path, made_up_language, ["freezer", "dairy"], start=moment - 60, stop=moment + 600):
        assert made_up("Humidifier") in text
        assert not english_in(text, ["mqtt", "MQTT"])


class Tour(Installer):
    """Keeps the text of each page that it is sent."""

    def __init__(self, port, seen, **headers):
        super().__init__(port, **headers)
        self._seen = seen

    def send(self, method, path, body=None, **headers):
        reply = super().send(method, path, body, **headers)
        if not reply.leads_to and reply.headers.get_content_type() in ("text/html", "text/plain", "image/svg+xml"):
            self._seen.append((method, path, Page(reply.body.decode())))
        return reply

    def submit(self, path, **fields):
        reply = self.post(path, **fields)
        return self.follow(reply) if reply.leads_to else reply

    def wait_for(self, path, english):
        until(lambda: made_up(english) in self.get(path).text, english)

    def follow_every_link(self, *paths):
        """Of the links that differ only in their query, it follows the first."""
        waiting = list(paths)
        known = set(paths)
        for path in waiting:
            reply = self.get(path)
            is_page = reply.headers.get_content_type() == "text/html"
            for link in [reply.leads_to] if reply.leads_to else Page(reply.text).links if is_page else ():
                link = urldefrag(urljoin(path, link)).url
                if link.startswith("/") and (name := link.partition("?")[0]) not in known:
                    known.add(name)
                    waiting.append(link)


@pytest.mark.timeout(600)
def test_every_page(rig, made_up_language):
    models = list(load_catalog())
    port = free_port()
    seen = []
    line = rig.line(["ecp202", *models])
    target = rig.enter_context(contextlib.closing(WebTarget()))
    (rig.folder / "state").mkdir()
    shutil.copy(OLD_DATABASES[1], rig.folder / "state" / "pego.db")  # with a standing alarm of the freezer
    for name, role in ((ANNA, "installer"), ("Νίκος", "viewer")):
        Users(rig.folder / "state").add(new_user(name, role, PASSWORD))
    bus = line.bus(*(f"Θάλαμος {n}" for n in range(len(models) + 1)), access="configure") | {"name": "Γραμμή"}
    for device, slug in zip(bus["devices"], ["freezer", "dairy", "a", "b", "c", "d"], strict=True):
        device["id"] = slug
    bus["devices"][1]["limits"] = {"above": -13.5, "delay": "1s"}
    bus["devices"].append({"name": "Θάλαμος 9", "id": "silent", "address": 9})
    line[1].set("high_temperature_alarm", True)
    line[2].set("ambient_temperature", -6.5)
    line[2].set("door_switch", True)
    rig.run(
        bus,
        site=SHOP,
        language=made_up_language,
        web={"port": port, "url": f"http://127.0.0.1:{port}/"},
        history={"interval": "2s"},
        notify={"urls": [{"url": target.url, "name": "Λουκάς"}]},
        mqtt={"port": free_port()},
    )
    until(lambda: is_listening(port))
    link = re.search(r"/a/\S+", target.expect(made_up("Too warm for too long"))["message"])[0]
    until(lambda: f'"online": {len(models) + 1}' in Visitor(port).get("/healthz").text)
    stranger, viewer, installer = (Tour(port, seen) for _ in range(3))
    viewer.log_in("Νίκος")
    installer.log_in(ANNA)
    until(lambda: "set/differential" in Visitor.send(installer, "GET", "/device/dairy/parameters").text)

    stranger.follow_every_link("/login", "/account", "/setup", link, "/a/forged", "/nowhere", "/device/nobody")
    stranger.submit("/login", name=ANNA, password="wrong")
    stranger.submit("/logout", csrf="old")
    for _ in ("first", "again"):
        stranger.submit(link, csrf="", note=NOTE)
    viewer.submit("/device/dairy/pause", **{"for": "1h"})
    for value in ("-18,5", "5", "-90", "ζεστό"):
        installer.submit("/device/dairy/set/setpoint", value=value)
    installer.submit("/device/dairy/set/standby", value="ON")
    installer.submit("/device/dairy/set/fan_mode", value="continuous")
    for length in ("1h", "99999999", "ποτέ"):
        installer.submit("/device/freezer/pause", note=NOTE, **{"for": length})
    installer.submit("/users", name=ANNA, role="viewer", password=PASSWORD)
    installer.submit("/users", name="Ελένη", role="viewer", password="κ")
    installer.submit("/password", old="wrong", new=PASSWORD)
    wrong = ("/export?from=%CE%B1", "/device/dairy?from=x", "/device/dairy/ambient_temperature.svg")
    installer.follow_every_link("/", *wrong, "/export?format=html&from=1h")

    installer.post("/setup/check")
    installer.wait_for("/setup/check", "Check again")
    installer.post("/setup/phone/0/test")
    installer.wait_for("/setup/phone/0/test", "See for yourself")
    limits = {"name": "Θάλαμος 1", "address": 2, "access": "operate", "has_limits": "", "days": 7}
    limits |= {"guard_ambient_temperature": "on", "revision": installer.revision("/setup/rooms/dairy")}
    for above in ("-15,5", "ζεστό"):
        installer.post("/setup/rooms/dairy/try", above_ambient_temperature=above, **limits)
    installer.post("/setup/phone", name=ANNA, url="ζεστό")
    installer.follow(installer.post("/setup/phone/code", name=ANNA, server="http://127.0.0.1:1"))
    installer.post("/setup/phone/0", remove="")
    installer.post("/setup/daily-backup", folder="/media/1")
    installer.post("/setup/broker", enabled="on", host="127.0.0.1", port=1)
    assert_no_english(seen, unvisited=FIRST_START | {"/static/{name:.+}", "/healthz", "/metrics"})


def test_the_first_start(rig, made_up_language):
    line = rig.line(["ecp202", "pev-pulse"], tcp="modbus")
    seen = []
    site = NewSite(rig)
    installer = Tour(site.port, seen, **{"Accept-Language": made_up_language})
    installer.follow_every_link("/")
    for code in ("0", site.code):
        installer.post("/code", code=code)
    installer.follow_every_link("/setup")
    installer.save("/setup/site", language=made_up_language, site=SHOP, user=ANNA, password=PASSWORD)
    installer.post("/setup/finish")
    for converter in ("127.0.0.1:1", line.port.removeprefix("tcp://")):
        installer.post("/setup/line", port="converter", converter=converter, mode="tcp", stop_bits=1, addresses="1-2")
        until(lambda: "data-live" not in installer.get("/setup/scan").text)
    until(lambda: "-17,2 °C" in installer.get("/setup/found").text)
    hidden = dict(re.findall(r'type="hidden" name="(\w+)" value="([^"]*)"', installer.get("/setup/found").text))
    installer.save("/setup/found", **hidden, address=1, name_1="Θάλαμος", save_anyway="on")
    installer.follow_every_link("/setup/rooms")
    assert_no_english(seen, unvisited={route.path for route in all_routes()} - FIRST_START)


def assert_no_english(seen, unvisited):
    """A page that is added later must be visited too."""
    visited = {path.partition("?")[0] for method, path, _ in seen if method == "GET"}
    for pattern in {route.path for route in all_routes() if route.method == "GET"} - unvisited:
        assert any(re.fullmatch(re.sub(r"\{.*?\}", "[^/]+", pattern), path) for path in visited), pattern
    disks = [name for disk in mounted_disks().items() for name in disk if name]  # These are the machine's own.
    found = {line: path for _, path, page in seen for line in english_in(page.text, [*disks, *SAME_EVERYWHERE])}
    assert not found, "\n".join(f"{path}: {line}" for line, path in found.items())
