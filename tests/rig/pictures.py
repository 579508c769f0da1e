"""Renews the manual's screenshots from a running gateway, and the owner's PDFs: `python -m tests.rig.pictures`."""

import base64
import contextlib
import math
import os
import tempfile
import time
from pathlib import Path

import font_roboto
from markdown_it import MarkdownIt

from gateway.records.store.rows import LimitsRow
from gateway.users.accounts import Users, new_user
from tests.rig import records
from tests.rig.browser import Phone, chromium, set_width
from tests.rig.new_site import NewSite
from tests.rig.site import Rig
from tests.rig.targets import WebTarget
from tests.rig.visitor import PASSWORD
from tests.rig.waiting import free_port, is_listening, until

SETPOINTS = {"Meat freezer": -18, "Ice cream": -24, "Dairy": 3, "Fish": 0, "Vegetables": 6}
_WIDTH = 390
_HEIGHT = 800
_SCALE = 1.5
# The links are not printed as links, since they would lead to the folder in which the sheet was made.
_SHEET_HEAD = """<!doctype html><meta charset="utf-8"><title>pego-gateway</title>
<script>onload = () => document.querySelectorAll("a").forEach(link => link.removeAttribute("href"))</script>
<style>
  @page { size: A4; margin: 11mm }
  body { font: 11pt/1.2 Roboto; margin: 0 }
  h1 { font-size: 17pt; margin: 0 }
  h3 { font-size: 12pt; margin: 6pt 0 0 }
  p { margin: 4pt 0 }
  blockquote { margin: 0; padding-left: 6pt; border-left: 3pt solid }
  table { width: 100%; margin: 6pt 0; border-collapse: collapse }
  td, th { padding: 1pt 4pt; border: 1px solid #999; text-align: left }
</style>"""
_PLOT_FITS = "return (document.querySelector('.chart svg')?.viewBox.baseVal.width ?? 0) < innerWidth"


def open_shop(rig, setpoints, days=2):
    """A phone that is logged in at a shop with some days of records. The first room has been warming for two hours."""
    line = rig.line(["ecp202"] * len(setpoints))
    port = free_port()
    now = time.time() // 300 * 300
    bus = line.bus(*setpoints)
    for number, (device, setpoint) in enumerate(zip(bus["devices"], setpoints.values(), strict=True), 1):

        def warmer(moment, number=number):
            return 0.3 * math.sin(moment / 2100 + number) + (number == 1) * max(0, moment - now + 7200) / 900

        series = records.cold_room(slug := device["name"].lower().replace(" ", "_"), device["name"])
        samples = list(records.cycles(series, now - days * 86400, now + 300, warmer=warmer, setpoint=setpoint))
        limits = LimitsRow(slug, series[0].key, now - days * 86400, None, max(setpoint + 5, -18), True)
        phases = records.defrosts(slug, now - days * 86400, now)
        records.store(rig.folder / "state" / "pego.db", samples, limits=[limits], phases=phases, summarised_until=now)
        line[number].set("setpoint", setpoint)
        line[number].set("ambient_temperature", round(samples[-len(series)].mean, 1))
        line[number].set("low_alarm_limit", setpoint - 10)
        line[number].set("high_alarm_limit", setpoint + 15)
    bus["devices"][0]["limits"] = {"delay": "2s"}
    line[1].set("door_switch", True)
    Users(rig.folder / "state").add(new_user("Anna", "installer", PASSWORD))
    keys = {"site": "Macelleria Rossi", "history": True, "web": {"port": port}, "poll": {}}
    recipient = rig.enter_context(contextlib.closing(WebTarget()))
    rig.run(bus, mqtt={"enabled": False, "port": 1}, notify={"urls": [recipient.url]}, **keys)
    until(lambda: is_listening(port))
    phone = Phone(rig.enter_context(chromium()), f"http://127.0.0.1:{port}/")
    phone.open("login")
    phone.log_in("Anna")
    phone.expect("1 alarm")
    return phone


def _use_androids_font(folder):
    fonts = Path(font_roboto.__file__).parent
    (folder / "fonts.conf").write_text(f"<fontconfig><dir>{fonts}</dir><cachedir>{folder}</cachedir></fontconfig>")
    os.environ["FONTCONFIG_FILE"] = str(folder / "fonts.conf")


def _setup_picture():
    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
        _use_androids_font(Path(folder))
        line = rig.line(["ecp202", "ecp202"])
        line[2].set("setpoint", 3)
        line[2].set("ambient_temperature", 3.6)
        site = NewSite(rig, adapter=line.port)
        phone = Phone(rig.enter_context(chromium()), site.address)
        set_width(phone.browser, _WIDTH, _HEIGHT + 60, 1)
        phone.open()
        phone.type("[name=code]", site.code)
        phone.follow("main button")
        for field, typed in (("site", "Macelleria Rossi"), ("user", "Luca"), ("password", PASSWORD)):
            phone.type(f"[name={field}]", typed)
        for awaited in ("Find the controllers", "Address 2", "Name the rooms"):
            phone.follow("button.wide")
            phone.expect(awaited)
        phone.type("[name=name_1]", "Meat freezer")
        phone.type("[name=name_2]", "Dairy")
        phone.expect("45 min above -13.0 °C", "8.0 °C")
        phone.browser.save_screenshot("docs/images/setup.png")


def _page_picture():
    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
        _use_androids_font(Path(folder))
        phone = open_shop(rig, SETPOINTS)
        screens = []
        set_width(phone.browser, _WIDTH, _HEIGHT, _SCALE)
        for path in ("", "device/dairy", "alarms"):
            phone.open(path)
            until(lambda: phone.run(_PLOT_FITS))
            screens.append(phone.browser.get_screenshot_as_base64())
        style = f"width: {_WIDTH}px; border: 6px solid #14222f; border-radius: 26px"
        images = "".join(f'<img src="data:image/png;base64,{screen}" style="{style}">' for screen in screens)
        (side_by_side := Path(folder, "screens.html")).write_text(f'<body style="display: flex; gap: 24px">{images}')
        set_width(phone.browser, 3 * (_WIDTH + 12) + 64, _HEIGHT + 28, _SCALE)
        phone.browser.get(side_by_side.as_uri())
        phone.browser.save_screenshot("docs/images/status-page.png")


def _owners_sheets():
    with tempfile.TemporaryDirectory() as folder:
        _use_androids_font(Path(folder))
        with chromium() as browser:
            for sheet in Path("docs").glob("owner*.md"):
                page = Path(folder, f"{sheet.stem}.html")
                page.write_text(_SHEET_HEAD + MarkdownIt().enable("table").render(sheet.read_text()))
                browser.get(page.as_uri())
                printed = browser.execute_cdp_cmd("Page.printToPDF", {"preferCSSPageSize": True})
                sheet.with_suffix(".pdf").write_bytes(base64.b64decode(printed["data"]))


if __name__ == "__main__":
    _owners_sheets()
    _page_picture()
    _setup_picture()
