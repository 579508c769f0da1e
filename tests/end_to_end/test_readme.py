"""The README's way from a new Pi to a message on a phone, in Chromium at a phone's size."""

import contextlib
import re
import subprocess
from pathlib import Path

import pytest

from gateway.config.loading import load_site
from tests.rig.browser import Phone, chromium
from tests.rig.new_site import NewSite
from tests.rig.ntfy import Ntfy
from tests.rig.targets import WebTarget
from tests.rig.visitor import PASSWORD, Visitor
from tests.rig.waiting import free_port, until


def test_the_readme_asks_for_nothing_but_the_installation():
    """The walk below begins where that script ends, since the script would change this machine."""
    (block,) = [each for each in re.findall(r"(?s)```sh\n(.*?)```", Path("README.md").read_text()) if "clone" in each]
    assert [line.strip() for line in block.strip().splitlines()] == [
        "sudo apt update && sudo apt install -y git",
        "git clone REPOSITORY pego-gateway",
        "sudo pego-gateway/systemd/install.sh",
    ]
    assert subprocess.run(["systemd/install.sh", "--help"], capture_output=True).returncode == 2


@pytest.mark.timeout(400)
def test_from_the_one_time_code_to_an_alarm_on_the_phone(rig):
    line = rig.line(["ecp202", "ecp202", "plusr-dl8"], baud=19200)
    line[2].set("setpoint", 3)
    line[2].set("ambient_temperature", 3.6)
    ntfy, heartbeat = (rig.enter_context(contextlib.closing(each)) for each in (Ntfy(rig.folder), WebTarget()))
    site = NewSite(rig, adapter=line.port)
    phone = Phone(rig.enter_context(chromium()), site.address)
    phone.browser.execute_cdp_cmd("Emulation.setTimezoneOverride", {"timezoneId": "Europe/Rome"})

    phone.open()
    for _ in range(2):
        phone.type("[name=code]", "AAAA-AAAA")
        phone.follow("main button")
    phone.browser.back()
    phone.expect("enter the one-time code")
    phone.type("[name=code]", site.code)
    assert phone.tap_twice("main button") == 1
    phone.open()
    phone.expect("Your site", "Address of this page")
    phone.check("setup-1-site")
    phone.type("[name=site]", "Macelleria Rossi & figli: #1")
    phone.type("[name=user]", "Luca")
    phone.type("[name=password]", PASSWORD)
    phone.follow("button.wide")

    phone.expect("Find the controllers", "USB-RS485 adapter")
    assert Visitor(site.port).get("/").leads_to.startswith("/login")
    phone.check("setup-2-port")
    phone.follow("button.wide")
    phone.expect("Address 3: PLUSR", "19200 baud")
    phone.check("setup-2-scan")
    phone.follow("button.wide")

    phone.expect("Name the rooms")
    for address, name in enumerate(("Freezer", "Dairy", "Counters"), 1):
        phone.type(f"[name=name_{address}]", name)
    phone.expect("-17.2 °C", "45 min above -13.0 °C", "3.6 °C", "8.0 °C", "logger's own alarms")
    line[1].set("ambient_temperature", -18.4)
    phone.expect("-18.4 °C")
    phone.check("setup-3-rooms")
    phone.follow("button.wide")

    phone.expect("Who is told")
    phone.check("setup-4-phone")
    phone.type("#add-phone [name=name]", "Mario")
    phone.type("[name=server]", ntfy.address)
    phone.follow("#add-phone button")
    phone.check("setup-4-qr")
    topic = phone.text("#topic")
    assert ntfy.messages(topic) == []
    assert topic not in site.config.read_text()
    phone.follow("button.wide")
    phone.expect("Mute the phone and lock it now")
    phone.follow("#at-once button")
    phone.expect("Now press the button")
    phone.check("setup-4-test")
    ntfy.press(ntfy.expect("Test from Macelleria Rossi & figli: #1", topic))
    phone.expect("Its button was pressed")
    phone.follow("[value=yes]")
    phone.expect("Alarms wake this phone")
    phone.follow("a.wide")
    phone.expect("Mario is told after 45 min")
    phone.check("setup-4-if-down")
    phone.find("details:has(#heartbeat) summary").click()
    phone.type("[name=heartbeat]", f"http://127.0.0.1:{heartbeat.port}/the-check")
    phone.follow("#heartbeat button")
    phone.expect("Saved", "Mario")
    assert topic not in phone.browser.page_source
    assert "the-check" not in phone.browser.page_source
    phone.check("setup-4-recipients")
    phone.follow("a.wide")

    phone.find("[value=broker]").click()
    phone.type("#broker [name=host]", f"127.0.0.1:{free_port()}")
    phone.follow("button.wide")
    phone.expect("Nothing is saved yet", "Save it anyway")
    phone.check("setup-5-broker")
    phone.type("#broker [name=host]", f"127.0.0.1:{rig.broker.port}")
    phone.follow("button.wide")
    rig.spy.expect("pego/dairy/availability", "online")

    phone.expect("Check the site")
    phone.expect("You can leave", "Counters")
    phone.check("setup-6-check")
    line[2].set("light_alarm", True)
    phone.expect("This check is out of date")
    assert "You can leave" not in phone.text()
    line[2].set("light_alarm", False)
    phone.follow("#finish button")
    phone.expect("Freezer", "-18.4 °C")

    config = load_site(site.config).config
    assert (config.first_start, config.time_zone, config.buses[0].baud) == (False, "Europe/Rome", 19200)
    assert "history: true  # temperature records" in site.config.read_text()
    assert not any(controller.writes for controller in line.wire.controllers)
    assert Visitor(site.port).post("/code", code=site.code).leads_to == "/"
    assert config.notify.offline_after == 120
    line[1].set("high_temperature_alarm", True)
    ntfy.expect("Freezer", topic)

    phone.open("setup/rooms/dairy")
    assert not phone.run("return document.querySelector('[type=number], [name^=above][inputmode=decimal]')")
    phone.type("[name=above_ambient_temperature]", "warm")
    phone.follow("[formaction]")
    phone.follow(".back")
    phone.browser.back()  # to an address that only takes forms
    phone.expect("Dairy", "Upper limit")
    phone.type("[name=above_ambient_temperature]", "45")
    phone.follow("button.wide")
    phone.expect("goods would spoil")
    phone.follow("[name=save_anyway]")
    phone.expect("Saved")
    phone.open("setup/rooms/dairy")
    for field, typed in (("above", "4,5"), ("below", "-1,5"), ("delay", "7,5")):
        phone.type(f"[name={field}_ambient_temperature]", typed)
    phone.follow("button.wide")
    phone.expect("Saved")
    (limits,) = load_site(site.config).config.devices[1].limits
    assert (limits.above, limits.below, limits.delay) == (4.5, -1.5, 450)

    for page in ("setup", "setup/rooms", "setup/rooms/dairy", "setup/rooms/counters", "setup/line/0"):
        phone.open(page)
        phone.check(re.sub("/", "-", page))
    for page in ("phone/0", "reports", "backup", "site"):
        phone.open(f"setup/{page}")
        phone.check(f"setup-{page.replace('/', '-')}")
    until(lambda: "/the-check" in heartbeat.calls, "a heartbeat")

    # The card dies. The new gateway has the same address, so the browser must come through by itself.
    (backup := rig.folder / "backup.zip").write_bytes(Visitor(site.port).log_in("Luca").post("/setup/backup").body)
    site.gateway.stop()
    new = NewSite(rig, name="new", port=site.port)
    phone.open()
    phone.type("[name=code]", new.code)
    phone.follow("main button")
    phone.follow(".foot a")
    phone.find("[type=file]").send_keys(str(backup))
    phone.follow("#upload button")
    phone.check("setup-restore")
    phone.follow("main button")
    phone.find("[name=next]")
    phone.log_in("Luca")
    phone.expect("3 rooms", "1 recipient")
