"""Changing a running site from its page."""

import contextlib
import csv
import re
import time

from gateway.config.loading import load_site
from gateway.users.accounts import Users, new_user
from tests.rig import records
from tests.rig.new_site import Installer, NewSite
from tests.rig.site import cli
from tests.rig.targets import SECRET, WebTarget
from tests.rig.visitor import PASSWORD, Visitor
from tests.rig.waiting import free_port, is_listening, until

SCAN = {"baud": "", "parity": "", "stop_bits": 1, "addresses": "1-4"}


def scan(installer, **fields):
    assert installer.post("/setup/line", **SCAN | fields).leads_to == "/setup/scan"
    return until(lambda: "data-live" not in (page := installer.get("/setup/scan")).text and page)


def add_room(installer, address, name):
    until(lambda: "-17.2 °C" in installer.get("/setup/found").text, "a live temperature")
    hidden = dict(re.findall(r'type="hidden" name="(\w+)" value="([^"]*)"', installer.get("/setup/found").text))
    assert installer.save("/setup/found", **hidden, address=address, **{f"name_{address}": name}) is None


def upload(installer, data):
    head = f'--x\r\nContent-Disposition: form-data; name="csrf"\r\n\r\n{installer.csrf}\r\n'
    head += '--x\r\nContent-Disposition: form-data; name="file"; filename="../../a.zip"\r\n\r\n'
    kind = {"Content-Type": "multipart/form-data; boundary=x"}
    return installer.send("POST", "/setup/upload", head.encode() + data + b"\r\n--x--\r\n", **kind)


def test_a_site_behind_a_converter_is_backed_up_and_restored_on_a_new_gateway(rig):
    line = rig.line(["ecp202"], tcp="modbus")
    old = NewSite(rig)
    assert cli("health", "-c", old.config).returncode == 0
    installer = Installer(old.port).claim(old)
    assert "needs at least one room" in installer.mistake(installer.post("/setup/finish"))
    nobody = {"port": "converter", "converter": f"127.0.0.1:{free_port()}", "mode": "tcp"}
    assert "cannot connect" in scan(installer, **nobody).text
    assert "Only silence" in scan(installer, port=line.port, addresses="9").text
    assert scan(installer, port=line.port).leads_to == "/setup/found"
    add_room(installer, 1, "Freezer")
    installer.save("/setup/finish")
    until(lambda: "-17.2 °C" in installer.get("/").text)
    assert "broker" not in installer.get("/").text.lower()
    backup = installer.post("/setup/backup")
    assert backup.headers["Content-Type"] == "application/zip"
    assert not list(old.state.glob("*.zip"))
    assert old.gateway.stop() == 0

    new = NewSite(rig, name="new")
    starting = new.config.read_text()
    installer = Installer(new.port)
    installer.post("/code", code=new.code)
    assert installer.mistake(upload(installer, backup.body[:-100]))
    assert new.config.read_text() == starting
    offer = upload(installer, backup.body).text
    assert "Restore Da Mario?" in offer
    assert "Freezer" in offer
    assert f"another address: {old.address}" in offer
    assert installer.post("/setup/restore", upload="../config.yaml").leads_to == "/setup/backup"
    begun = installer.post("/setup/restore", **dict(re.findall(r'name="(upload|port)" value="(.*?)"', offer))).text
    assert f'href="{old.address}"' in begun
    assert "<progress" not in begun
    new.gateway.expect_log("reloaded")
    until(lambda: is_listening(old.port))
    luca = Visitor(old.port).log_in("Luca")
    until(lambda: "-17.2 °C" in luca.get("/").text)
    assert new.config.read_text() == old.config.read_text()
    assert not list(new.state.glob("*.zip"))


def test_a_site_that_was_set_up_by_file_is_changed_from_the_page(rig):
    line = rig.line(["ecp202", "ecp202"])
    port = free_port()
    now = time.time()
    (state := rig.folder / "state").mkdir()
    Users(state).add(new_user("Luca", "installer", PASSWORD))
    room = records.cold_room("freezer", "Freezer")
    warm = records.cycles(room, now - 86400, now - 600, warmer=lambda moment: 4 if 18000 < now - moment < 25200 else 0)
    records.store(state / "pego.db", warm)
    gateway = rig.run(line.bus("Freezer"), web={"port": port}, history=True)
    until(lambda: is_listening(port))
    installer = Installer(port).log_in("Luca")
    until(lambda: "-17.2 °C" in installer.get("/").text)

    form = {"name": "Freezer", "address": 1, "access": "operate", "has_limits": "", "model": "ecp202", "days": 7}
    form |= {"guard_ambient_temperature": "on", "revision": installer.revision("/setup/rooms/freezer")}
    tight = form | {"above_ambient_temperature": -15.5}
    assert (
        "raised no alarm" in installer.post("/setup/rooms/freezer/try", **form | {"above_ambient_temperature": -5}).text
    )
    assert "raised 1 alarm" in installer.post("/setup/rooms/freezer/try", **tight).text
    assert "limits" not in gateway.config.read_text()

    gateway.config.write_text(by_hand := gateway.config.read_text() + "site: By hand  # mine\n")
    refused = installer.post("/setup/rooms/freezer", **tight)
    assert "changed meanwhile" in installer.mistake(refused)
    assert gateway.config.read_text() == by_hand
    installer.save("/setup/rooms/freezer", **tight | {"revision": installer.revision("/setup/rooms/freezer")})
    assert "By hand" in installer.get("/").text
    assert "# mine" in gateway.config.read_text()
    assert load_site(gateway.config).config.devices[0].limits[0].above == -15.5

    rig.spy.expect("pego/freezer/availability", "online")
    assert scan(installer, port=line.port).leads_to == "/setup/found"  # through the service, which holds the port
    add_room(installer, 2, "<b>Dairy</b>")
    rig.spy.expect("pego/b_dairy_b/availability", "online")
    assert b"<b>Dairy" not in installer.get("/setup/rooms").body

    def room_form():
        return installer.get("/setup/rooms/freezer").text

    def rows_of(kind, device):
        table = csv.DictReader(installer.get(f"/export?format=csv&device={device}").body.decode().splitlines())
        return [(row["code"] or row["max"], row["by"]) for row in table if row["kind"] == kind]

    # The limit is saved while the reload has left the freezer's model unknown.
    assert 'name="model" value="ecp202"' in until(lambda: "has_limits" in (got := room_form()) and got)
    line[1].powered = False
    installer.save("/setup/rooms/b_dairy_b/remove", revision=installer.revision("/setup/rooms/b_dairy_b"))
    until(lambda: "has_limits" not in room_form())
    wide = {"above_ambient_temperature": -10, "revision": installer.revision("/setup/rooms/freezer")}
    assert "model is not known" in installer.mistake(
        installer.post("/setup/rooms/freezer", **form | wide | {"model": ""})
    )
    installer.save("/setup/rooms/freezer", **form | wide)
    line[1].powered = True
    until(lambda: rows_of("limits", "freezer")[-1] == ("-10", "Luca"))
    # The first edit was loaded together with one by hand, so the records do not put it down to a user.
    assert rows_of("site", "freezer") == [("limits_edited", ""), ("limits_edited", "Luca")]
    assert rows_of("site", "b_dairy_b") == [("added", "Luca"), ("removed", "Luca")]
    assert 'value="b_dairy_b"' in installer.get("/records").text
    download = installer.get("/export?format=csv&from=2026-03-01&to=2026-03-31&device=freezer")
    assert download.headers["Content-Disposition"].endswith('"by_hand-freezer-2026-03-01-to-2026-03-31.csv"')

    target = rig.enter_context(contextlib.closing(WebTarget()))
    installer.save("/setup/phone", name="Owner", url=target.url)
    installer.post("/setup/phone/0/test")
    target.expect("This is a test")
    until(lambda: "See for yourself" in installer.get("/setup/phone/0/test").text)

    assert "two different times" in installer.mistake(installer.post("/setup/phone/0", scope="all", until="07:00"))
    assert "names a file" in installer.mistake(installer.post("/setup/reports", every="week", url="syslog://"))
    installer.save("/setup/reports", every="week", url=target.url)
    pages = "".join(installer.get(f"/setup/{page}").text for page in ("reports", "phone", "phone/0", "broker"))
    assert "Every week · json" in pages
    assert SECRET not in pages

    gateway.config.write_text(gateway.config.read_text() + "history: [")
    assert "The config file has a mistake" in installer.save("/setup/reload", then="/")
    assert "The config file has a mistake" in installer.get("/setup").text
    assert installer.get("/").status == 200
    assert not any(each.writes for each in line.wire.controllers)


def test_without_a_first_start_a_config_needs_buses_and_drops_the_code(rig):
    site = NewSite(rig)
    site.gateway.stop()
    assert cli("health", "-c", site.config).returncode == 1
    site.gateway.start().expect_log(f"one-time code {site.code}", times=2)
    site.config.write_text(site.config.read_text().replace("first_start: true", ""))
    refused = cli("run", "-c", site.config, env=site.env)
    assert refused.returncode == 2
    assert "buses: is missing" in refused.stderr
    with site.config.open("a") as file:
        file.write(f"buses: [{{port: '{rig.line(['ecp202']).port}', baud: 38400, devices: [{{name: A, address: 1}}]}}]")
    site.gateway.reload()
    until(lambda: is_listening(site.port))
    until(lambda: "-17.2 °C" in Visitor(site.port).get("/").text)
