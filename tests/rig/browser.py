"""Chromium, used as a person uses a phone. With SCREENSHOTS set to a folder, each page that is checked is saved."""

import base64
import os
import shutil
from pathlib import Path

from selenium import webdriver
from selenium.webdriver.common.by import By

from tests.rig.visitor import PASSWORD
from tests.rig.waiting import until

_AXE = Path(".tools/axe/node_modules/axe-core/axe.min.js")
_QUIET = ("--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run")


def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in ("--headless", "--disable-gpu", "--disable-quic", "--hide-scrollbars", *_QUIET):
        options.add_argument(flag)
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


def set_width(browser, width, height=800, scale=1):
    size = {"width": width, "height": height, "deviceScaleFactor": scale, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)


class Phone:
    WIDTH = 360

    def __init__(self, browser, address):
        self.browser = browser
        self.address = address
        set_width(browser, self.WIDTH, 740)

    def open(self, path=""):
        self.browser.get(self.address + path)

    def run(self, script, *arguments):
        return self.browser.execute_script(script, *arguments)

    def text(self, selector="body"):
        return self.run("return document.querySelector(arguments[0])?.innerText ?? ''", selector)

    def expect(self, *parts, within="body"):
        until(lambda: all(part in self.text(within) for part in parts), lambda: f"{parts} in:\n{self.text()}")

    def find(self, selector):
        element = until(lambda: self.browser.find_elements(By.CSS_SELECTOR, selector), selector)[0]
        self.run("arguments[0].scrollIntoView({block: 'center'})", element)
        return element

    def type(self, selector, text):
        self.find(selector).clear()
        self.find(selector).send_keys(text)

    def follow(self, selector):
        """Taps a link or a button, and waits for the page that it leads to."""
        self.run("window.isOld = true")
        self.find(selector).click()
        until(lambda: self.run("return !window.isOld && document.readyState == 'complete'"), selector)

    def tap_twice(self, selector):
        """Gives how often the button's form was sent."""
        script = """
            let sent = 0;
            window.isOld = true;
            addEventListener("submit", (event) => (sent += !event.defaultPrevented));
            arguments[0].click();
            arguments[0].click();
            return sent"""
        sent = self.run(script, self.find(selector))
        until(lambda: self.run("return !window.isOld && document.readyState == 'complete'"), selector)
        return sent

    def log_in(self, name):
        self.type("[name=name]", name)
        self.type("[name=password]", PASSWORD)
        self.follow("main button")

    def check(self, name):
        """The page fits the screen, and axe-core finds nothing serious."""
        if folder := os.environ.get("SCREENSHOTS"):
            self.save(Path(folder, f"{name}.png"))
        assert self.run("return document.documentElement.scrollWidth <= innerWidth"), name
        self.run(_AXE.read_text())
        # On a busy machine one refresh can time out. The page is then greyed out until the next, and has no contrast.
        script = """
            const isGrey = () => document.body.classList.contains("stale");
            const wasGrey = isGrey();
            const ifFresh = (result) => !wasGrey && !isGrey() && [result.violations];
            return axe.run({resultTypes: ["violations"]}).then(ifFresh)"""
        (found,) = until(lambda: self.run(script), f"a fresh page {name}")
        serious = [each for each in found if each["impact"] in ("serious", "critical")]
        failures = [(each["id"], node["html"], node["failureSummary"]) for each in serious for node in each["nodes"]]
        assert not failures, (name, failures)

    def save(self, path):
        """The whole page, however long."""
        width, height = self.run("return [innerWidth, innerHeight]")
        set_width(self.browser, width, self.run("return document.documentElement.scrollHeight"))
        path.write_bytes(base64.b64decode(self.browser.execute_cdp_cmd("Page.captureScreenshot", {})["data"]))
        set_width(self.browser, width, height)
