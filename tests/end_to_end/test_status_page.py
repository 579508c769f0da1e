"""The page of a running gateway: in a real browser behind a real proxy, and for programs."""

import base64
import contextlib
import re
import signal
import time

import pytest
from prometheus_client.parser import text_string_to_metric_families
from selenium.webdriver import ActionChains, Keys

from gateway.bus.capture import pcapng
from gateway.records.store.notes import Note
from gateway.translation.phrases.common import VERBATIM
from tests.rig import records
from tests.rig.browser import Phone, chromium
from tests.rig.proxy import start_nginx
from tests.rig.site import BRISK, cli
from tests.rig.targets import WebTarget
from tests.rig.visitor import Visitor, add_users
from tests.rig.waiting import free_port, is_listening, until

NAME = "<script>alert(1)</script>"
SLUG = "script_alert_1_script"


@pytest.mark.timeout(600)
def test_a_bad_night_on_a_phone_behind_a_proxy(rig):
    line = rig.line(["ecp202", "ecp202", "plusr-dl8"])
    port = free_port()
    outer = free_port()
    address = f"http://127.0.0.1:{outer}/celle/"
    now = time.time() // 300 * 300
    past = records.cycles(records.cold_room("freezer", "Freezer"), now - 3 * 86400, now)
    records.store(rig.folder / "state" / "pego.db", past)
    add_users(rig, Anna="operator")
    bus = line.bus("Freezer", NAME, "Logger")
    target = rig.enter_context(contextlib.closing(WebTarget()))
    bus["devices"][0]["limits"] = {"above": -13, "delay": "2s"}
    bus["devices"][2]["names"] = {"channel_1_temperature": "Fish"}
    web = {"port": port, "password": "shared", "url": address}
    notify = {"urls": [{"url": target.url, "name": "Luca"}]}
    broker_off = {"enabled": False, "port": 1}
    gateway = rig.run(bus, web=web, notify=notify, history={"interval": "2s"}, mqtt=broker_off, site="Rossi & Figli")
    start_nginx(rig, outer, port)
    until(lambda: is_listening(port))
    phone = Phone(rig.enter_context(chromium()), address)

    phone.open()
    phone.check("login")
    phone.log_in("anna")
    phone.expect("All is well", "All 3 rooms", "-17.2 °C", "up to -13.0 °C", NAME)
    assert "broker" not in phone.text()
    phone.check("evening")

    line[2].set("ambient_temperature", -12.5)
    phone.expect("1 room is outside its limit", "delay is running", "-12.5 °C")
    line[2].set("ambient_temperature", -17.2)
    phone.expect("All is well")
    line[1].set("door_switch", True)
    line[1].set("ambient_temperature", -6.5)
    phone.expect("1 alarm", "Too warm", "The door is open", "-6.5 °C")
    assert phone.browser.title.startswith("(1)")
    assert "delay is running" not in phone.text()
    phone.check("alarm")

    # A note is half typed when another alarm comes, and is answered from its message.
    phone.follow("#verdict a")
    phone.type(".problem [name=note]", "Door shut, <b>goods</b> checked")
    line[3].powered = False
    phone.expect("Logger", "Offline", within="#standing")
    phone.check("alarms")
    link = re.search(re.escape(address) + r"(a/\S+)", target.expect("offline")["message"])[1]
    assert "Nobody has acknowledged" in Visitor(outer).get(f"/celle/{link}").text
    assert "acknowledged in the name of Luca" in Visitor(outer).post(f"/celle/{link}", csrf="", note="On my way").text
    assert "already acknowledged" in Visitor(outer).post(f"/celle/{link}", csrf="", note=" ").text
    assert "note is saved" in Visitor(outer).post(f"/celle/{link}", csrf="", note="It is the fuse").text
    phone.expect("Luca", "On my way", "It is the fuse", within="#standing")
    phone.follow(".problem button")
    phone.expect("It is acknowledged in your name", "Anna", "Door shut, <b>goods</b> checked")
    target.expect("Anna")
    phone.open(link)
    phone.check("link")
    phone.open()
    phone.expect("Anna has it", "Luca has it")
    phone.expect("-19.4 °C", "s ago", within="#room-logger")

    phone.follow("#room-freezer a")
    phone.follow(".segments a:nth-child(3)")
    ActionChains(phone.browser).move_to_element_with_offset(phone.find(".chart"), 110, 0).click().perform()
    phone.expect("°C, the mean of", within=".readout")
    phone.run("document.querySelector('.chart').dataset.old = ''; plotAt = 0")  # The plot is then fetched again.
    until(lambda: phone.run("return !('old' in document.querySelector('.chart').dataset)"))
    assert "°C, the mean of" in phone.text(".readout")
    assert phone.find(".cursor").is_displayed()
    phone.check("room")
    phone.follow("[data-step=plus]")
    start, stop = map(int, re.search(r"from=(\d+)&to=(\d+)", phone.browser.current_url).groups())
    assert abs(stop - start - 7 * 86400 / 3) < 86400
    assert start > now - 4 * 86400

    phone.find("#set-setpoint [data-add^='-']").click()
    phone.follow("#set-setpoint > form > button")
    phone.expect("The controller has confirmed it. Setpoint: -18.5 °C")
    phone.type("#value-setpoint", "8")
    phone.follow("#set-setpoint > form > button")
    phone.expect("large change", "-18.5 °C", "8.0 °C")
    phone.check("confirm")
    phone.follow("main a.button")
    phone.follow("#set-standby button")
    assert "stops cooling" in phone.text()
    assert line[1].get("standby") is False
    assert line[1].get("setpoint") == -18.5
    phone.follow("main button")
    assert line[1].get("standby") is True
    phone.expect("-18.5 °C", "Anna", within="#history")

    phone.find("#pause summary").click()
    phone.type("#pause [name=note]", "Cleaning")
    phone.follow("#pause button")
    phone.expect("Anna has paused its alarms until")
    phone.follow("#pause button")
    assert "has paused" not in phone.text("#card")

    line[3].powered = True
    phone.open("alarms")
    phone.expect("Logger · Offline", "On my way", within="#past")
    phone.find("#past summary").click()
    phone.type("#past [name=note]", "Its fuse had blown")
    phone.follow("#past button")
    phone.expect("Its fuse had blown", within="#past")
    phone.check("past")

    for path in ("lines", "device/freezer/parameters", "account", "records"):
        phone.open(path)
        phone.check(path.rpartition("/")[2])
        used = "return [...document.querySelectorAll('[href], [src], [action]')].map(e => e.href ?? e.src ?? e.action)"
        assert all(url.startswith(address) for url in phone.run(used))
    phone.find("[value=html]").click()
    phone.follow("#export button")
    phone.expect("Freezer", "Its fuse had blown")
    widths = phone.run("return [...document.querySelectorAll('svg')].map(svg => svg.getBoundingClientRect().width)")
    assert 300 < max(widths) <= Phone.WIDTH

    phone.open()
    assert [entry for entry in phone.browser.get_log("browser") if "favicon" not in entry["message"]] == []
    gateway.process.send_signal(signal.SIGSTOP)
    phone.expect("The gateway does not answer. What you see is old")
    assert Visitor(port).get("/healthz").status == 503
    gateway.process.send_signal(signal.SIGCONT)
    until(lambda: "What you see is old" not in phone.text())
    gateway.stop(signal.SIGKILL)
    until(lambda: not is_listening(port))
    phone.expect("What you see is old")
    gateway.start()
    until(lambda: "What you see is old" not in phone.text())
    assert cli("user", "remove", "Anna", "-c", gateway.config).returncode == 0
    phone.expect("Log in", "Password")


def test_a_power_cut_is_answered_with_one_form_and_nothing_typed_is_lost(rig):
    line = rig.line(["ecp202"] * 4, tcp="modbus")
    port = free_port()
    add_users(rig, Luca="installer")
    bus = line.bus("Room 10", "Room 2", "Room 1", "Store", timeout="200ms")
    bus["devices"][3]["ignore"] = ["offline"]
    target = rig.enter_context(contextlib.closing(WebTarget()))
    web = {"port": port, "url": f"http://127.0.0.1:{port}"}
    keys = {"notify": {"urls": [{"url": target.url, "name": "Anna"}]}, "mqtt": {"enabled": False, "port": 1}}
    line[4].powered = False
    gateway = rig.run(bus, web=web, history={"interval": "1s"}, **keys)
    until(lambda: is_listening(port))
    phone = Phone(rig.enter_context(chromium()), f"http://127.0.0.1:{port}/")
    phone.open("login")
    phone.log_in("Luca")
    phone.expect("Not guarded. Its controller is offline", within="#room-store")

    def setpoint():
        return phone.find("#value-setpoint").get_property("value")

    phone.open("device/room_1")
    phone.find("#set-setpoint [data-add^='0']").click()
    phone.expect("Not set yet. The controller has -18.0 °C")
    phone.check("edited")
    line[3].set("setpoint", -19)
    until(lambda: setpoint() == "-19.0")
    assert "Not set yet" not in phone.text()
    phone.type("#value-setpoint", "-2")
    line[3].set("setpoint", -18)
    phone.expect("Not set yet. The controller has -18.0 °C")
    assert setpoint() == "-2"

    phone.open("setup/rooms/room_1")
    phone.type("[name=door]", "5")
    phone.follow("[formaction]")
    phone.expect("would have raised no alarm", "These were not tried: the door")
    phone.check("tried")
    phone.type("[name=name]", "Room 3" + Keys.ENTER)
    phone.expect("Saved.", "Room 3", "No answer")
    assert "door: 5m" in gateway.config.read_text()

    line[1].powered = False
    line[2].powered = False
    phone.open("alarms")
    phone.type("#all-alarms [name=note]", "These two are empty")
    line[3].powered = False
    phone.expect("3 alarms wait for an answer")
    assert "Acknowledge all 2" in phone.text("#unsent")
    phone.open("alarms")
    assert re.findall(r"Room \d+", phone.text("#standing")) == ["Room 2", "Room 3", "Room 10"] * 2
    phone.check("power-cut")
    phone.type("#all-alarms [name=note]", "The main fuse")
    phone.follow("#all-alarms button")
    assert phone.text("#standing").count("The main fuse") == 3
    assert "Nobody has acknowledged" not in phone.text()
    assert "in your name" in phone.text()
    line[1].powered = True
    line[1].set("light_alarm", True)
    phone.expect("Nobody has acknowledged")
    assert "in your name" not in phone.text()

    # The link of Anna's message is opened in Luca's browser.
    link = re.search(r"/(a/\S+)", target.expect("ight")["message"])[1]
    phone.open(link)
    phone.follow("main button")
    phone.expect("It is acknowledged in the name of Luca")
    phone.check("link-answered")

    phone.open("alarms")
    phone.find(".problem:has([value=room_2]) summary").click()
    phone.type(".problem:has([value=room_2]) [name=note]", "It is back")
    line[2].powered = True
    phone.expect("Your note is not saved yet")
    phone.check("unsent")
    phone.follow("#unsent button")
    phone.expect("The main fuse", "It is back", within="#past")


def test_what_programs_were_given_before_users_existed(rig):
    port = free_port()
    line, gateway, _ = rig.freezer(web={"port": port, "password": "pässword", "allowed_hosts": ["pi.example"]})
    until(lambda: is_listening(port) and '"online": 1' in Visitor(port).get("/healthz").text)
    good, bad = ({"Authorization": "Basic " + base64.b64encode(f"x:{p}".encode()).decode()} for p in ("pässword", "no"))
    for path in ("/", "/metrics", "/export"):
        assert [Visitor(port).get(path, **sent).status for sent in ({}, bad, {"Authorization": "Basic ü"})] == [401] * 3
    reader = Visitor(port, **good)
    hosts = ("localhost:1", "[::1]:1", "PI.example", "evil.example", "localhost.evil.example")
    assert [reader.get("/", Host=host).status for host in hosts] == [200, 200, 200, 403, 403]
    assert reader.send("POST", "/").status == 405
    assert reader.get("/device/nobody").status == 404
    assert "keeps no records" in reader.get("/device/freezer").text
    assert reader.get("/export").status == 400
    assert reader.get("/device/freezer/ambient_temperature.svg?span=week").text.startswith("<svg")

    def metrics():
        families = text_string_to_metric_families(reader.get("/metrics").text)
        return {(s.name, s.labels.get("key")): s.value for family in families for s in family.samples}

    until(lambda: metrics().get(("pego_value", "ambient_temperature")) == -17.2)
    assert metrics()["pego_alarm", "door_open_alarm"] == 0
    line[1].set("door_open_alarm", True)
    until(lambda: metrics()["pego_alarm", "door_open_alarm"] == 1)
    line[1].powered = False
    until(lambda: metrics()["pego_device_online", None] == 0)
    assert metrics()["pego_alarm", "door_open_alarm"] == 1
    assert ("pego_value", "ambient_temperature") not in metrics()
    gateway.process.send_signal(signal.SIGSTOP)
    until(lambda: metrics() == {("pego_up", None): 0})


def test_a_plot_tells_unreadable_records_from_none(rig):
    port = free_port()
    rig.freezer(web={"port": port}, history=True)
    until(lambda: is_listening(port) and '"online": 1' in Visitor(port).get("/healthz").text)
    plot = "/device/freezer/ambient_temperature.svg?from=2020-01-01&to=2020-01-02"
    until(lambda: "There are no records" in Visitor(port).get(plot).text)

    (spoilt := rig.folder / "spoilt").write_text("This is no database. " * 1000)
    for path in (rig.folder / "state").glob("pego.db-*"):
        path.unlink()
    spoilt.replace(rig.folder / "state" / "pego.db")
    assert "cannot be read just now" in Visitor(port).get(plot).text


def test_writes_keep_to_the_role_and_the_access_and_can_be_exported(rig):
    line = rig.line(["ecp202", "ecp202", "plusr-dl8"])
    port = free_port()
    spy = rig.spy
    add_users(rig, Anna="operator", Marco="installer")
    bus = line.bus("Freezer", "Locked", "Logger", access="configure")
    bus["devices"][1]["access"] = "read_only"
    gateway = rig.run(bus, web={"port": port}, history={"interval": "1s"}, time_zone="Asia/Kolkata")
    until(lambda: is_listening(port) and "All is well" in Visitor(port).get("/").text)
    anna = Visitor(port).log_in("Anna")
    marco = Visitor(port).log_in("Marco")
    until(lambda: "no reading" not in marco.get("/device/freezer/parameters").text)

    assert anna.post("/device/freezer/set/differential", value="3").status == 403
    assert marco.post("/device/locked/set/setpoint", value="-19").status == 403
    assert "Differential: 3.4 °C" in marco.follow(marco.post("/device/freezer/set/differential", value="3,4")).text
    for value in ("8", "+8,0", "0.8e1", "'8'", "−21"):
        assert "large change" in anna.post("/device/freezer/set/setpoint", value=value).text
    for value in ("ON", "1", " true"):
        assert "Are you sure" in anna.post("/device/freezer/set/standby", value=value).text
    assert "Are you sure" in anna.post("/device/logger/set/channel_1_standby", value="ON").text
    for value, cause in (("", "not a value"), ("nan", "not a value"), ("-80", "outside the range")):
        assert cause in anna.post("/device/freezer/set/setpoint", value=value).text
    assert (line[1].get("setpoint"), line[1].get("standby"), line[2].get("setpoint")) == (-18, False, -18)
    assert anna.post("/device/freezer/pause", **{"for": "31d"}).status == 400
    assert anna.post("/alarms/acknowledge", note="all of them").status == 400
    assert "Traceback" not in Visitor(port).get("/a/forged").text + gateway.log

    spy.command("pego/freezer", "setpoint", "-20")
    line[1].set("ambient_temperature", -4.4)
    until(lambda: "Ambient temperature,,°C,-4.4,-4.40,-4.4" in anna.get("/export?format=csv&device=freezer").text)
    exported = anna.get("/export?format=csv&from=1h").text
    assert "-20.0 °C, by MQTT" in exported
    assert "3.4 °C, by page (Marco)" in exported
    assert "+05:30" in exported
    assert anna.get("/export?format=pdf").body.startswith(b"%PDF")
    assert anna.get("/export?from=soon").status == 400
    for query in ("from=2020-01-01", "from=9999999999&to=0", "from=2999-01-01", "span=x&key=y", "to=2026-03-29"):
        assert anna.get(f"/device/freezer?{query}").status == 200
    assert anna.get("/device/freezer?from=yesterday").status == 400

    (capture := rig.folder / "page.pcapng").write_bytes(marco.post("/capture").body)
    assert len(pcapng.read(capture)[0].frames) > 20
    line[1].powered = False
    until(lambda: "Offline" in anna.get("/").text)
    assert "does not answer" in anna.post("/device/freezer/set/light", value="ON").text
    gateway.stop()
    line[1].powered = True
    assert cli("write", "-c", gateway.config, "freezer", "setpoint=-21").returncode == 0
    assert cli("export", "-c", gateway.config, "-o", rig.folder / "out.csv").returncode == 0
    assert "-21.0 °C, by command line" in (rig.folder / "out.csv").read_text()


def test_a_step_from_an_outdated_setpoint_or_over_a_timer_is_asked_about(rig):
    port = free_port()
    add_users(rig, Anna="operator")
    line, gateway, _ = rig.freezer(web={"port": port}, poll=BRISK | {"settings": "1h"})
    until(lambda: is_listening(port) and "-18.0 °C" in Visitor(port).get("/").text)
    anna = Visitor(port).log_in("Anna")

    def step(shown, value):
        return anna.post("/device/freezer/set/setpoint", shown=shown, value=value)

    line[1].set("setpoint", -25)
    assert "large change" in step(-18.0, -18.5).text
    line[1].set("setpoint", -19)
    assert "has changed since the page showed it" in step(-18.0, -18.5).text
    assert not line[1].writes
    assert step(-19.0, -19.5).leads_to
    assert cli("write", "-c", gateway.config, "freezer", "setpoint=-20", "--for", "2h").returncode == 0
    until(lambda: "goes back to" in anna.get("/").text)
    assert "ends a timer, which would set it back to -19.5 °C" in step(-20.0, -20.5).text


def test_no_past_alarm_is_lost_between_pages_and_the_page_follows_a_reload(rig):
    line = rig.line(["ecp202", "ecp202"])
    port = free_port()
    cut = 1_750_000_000
    offline = {"key": "offline", "text": VERBATIM(words="Offline")}
    notes = [
        Note(cut + 7200 * (number // 31) + later, f"room_{number % 31}", kind, alarm=number + 1, **offline)
        for kind, later in (("raised", 0), ("cleared", 60))
        for number in range(62)
    ]
    notes += [Note(cut + 20_000, f"dead_{number}", "raised", alarm=100 + number, **offline) for number in range(140)]
    records.store(rig.folder / "state" / "pego.db", notes=sorted(notes, key=lambda note: note.time))
    add_users(rig, Anna="operator")
    keys = {"web": {"port": port, "password": "shared"}, "history": {"interval": "1s"}, "time_zone": "UTC"}
    gateway = rig.run(line.bus("Freezer"), **keys)
    until(lambda: is_listening(port))
    anna = Visitor(port).log_in("Anna")
    first = until(lambda: "before=" in (text := anna.get("/alarms").text) and text)
    second = anna.get("/alarms?" + re.search(r"before=[\d.]+", first)[0]).text
    assert sorted(map(int, re.findall(r'id="past-(\d+)"', first + second))) == list(range(1, 63))
    assert "17:06" in first

    rig.config(line.bus("Freezer", "Dairy"), **keys)
    gateway.reload()
    until(lambda: 'class="chart"' in anna.get("/device/dairy").text)
    rig.config(line.bus("Freezer", "Dairy"), **keys | {"time_zone": "Asia/Kolkata"})
    gateway.reload()
    until(lambda: is_listening(port) and "22:36" in anna.get("/alarms").text)
