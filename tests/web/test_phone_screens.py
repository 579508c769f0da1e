"""The screens that connect a phone, test whether it rings, and say who is told of a dead shop."""

import contextlib

import pytest
import yaml

from gateway.web.setup.screens import recipient
from gateway.web.site_view import SiteView
from tests.rig.browser import Phone, chromium
from tests.rig.ntfy import Ntfy
from tests.rig.visitor import Visitor
from tests.rig.waiting import free_port, until

IPHONE = "Mozilla/5.0 (iPhone; CPU iPhone OS 18_5 like Mac OS X) AppleWebKit/605.1.15 Mobile/15E148 Safari/604.1"
IPAD = "Mozilla/5.0 (Macintosh; Intel Mac OS X 10_15_7) AppleWebKit/605.1.15 Version/18.5 Safari/605.1.15"
ANDROID = "Mozilla/5.0 (Linux; Android 10; K) AppleWebKit/537.36 Chrome/138.0.0.0 Mobile Safari/537.36"
WAKES = "Alarms wake this phone"
ASKS = "Did it ring while the phone was muted and locked?"
NTFY_URL = "ntfy://127.0.0.1:1/shop"
OTHER_URL = "json://127.0.0.1:1"


@pytest.fixture
def site(tmp_path, serve, users):
    """Returns a function that serves the page of a config with the given keys, and gives its port."""

    def start(**keys):
        buses = [{"port": "/dev/none", "devices": [{"name": "Freezer", "address": 1}]}]
        (tmp_path / "config.yaml").write_text(yaml.safe_dump({"buses": buses} | keys))
        return serve()

    return start


def test_an_iphone_gets_its_own_advice_and_wakes_only_after_a_yes(rig, site, monkeypatch):
    monkeypatch.setattr(recipient, "_TIME_TO_MUTE", 600)
    monkeypatch.setattr(SiteView, "is_stale", False)  # No daemon feeds this page.
    ntfy = rig.enter_context(contextlib.closing(Ntfy(rig.folder)))
    port = site(notify={"urls": {"url": ntfy.url, "name": "Mario"}})
    phone = Phone(rig.enter_context(chromium()), f"http://127.0.0.1:{port}/")
    phone.browser.execute_cdp_cmd("Emulation.setUserAgentOverride", {"userAgent": IPHONE})
    phone.open("login")
    phone.log_in("installer")

    phone.open("setup/phone")
    phone.find("summary").click()
    phone.type("#add-phone [name=name]", "Anna")
    phone.type("[name=server]", ntfy.address)
    phone.follow("#add-phone button")
    phone.expect("Critical alerts", "Version 1.7", "upstream-base-url")
    assert "Keep alerting" not in phone.text()
    phone.check("phone-qr-iphone")
    phone.find("[value=android]").click()
    phone.expect("Keep alerting for highest priority", "Instant delivery", "Do Not Disturb")
    assert "Critical alerts" not in phone.text()

    phone.open("setup/phone/0")
    phone.check("phone-recipient")
    phone.follow("[action$=test] button")
    phone.expect("Mute the phone and lock it now")
    phone.check("phone-test-waiting")
    assert ntfy.messages() == []
    phone.follow("#at-once button")
    phone.expect(ASKS)
    ntfy.press(ntfy.expect("Test from"))
    phone.expect("Its button was pressed", ASKS)
    assert WAKES not in phone.text()
    phone.check("phone-test-question")
    phone.follow("[value=no]")
    phone.expect("may miss an alarm", "Critical alerts")
    assert WAKES not in phone.text()
    phone.check("phone-test-no")

    # This test goes by itself, while the phone is locked and no browser asks.
    monkeypatch.setattr(recipient, "_TIME_TO_MUTE", 1)
    phone.find("[value=android]").click()
    phone.follow("#did-not-ring button")
    address = phone.browser.current_url
    phone.browser.get("about:blank")
    until(lambda: len(ntfy.messages()) == 2)
    phone.browser.get(address)
    phone.expect(ASKS)
    phone.follow("[value=no]")
    phone.expect("Keep alerting")
    phone.follow("#did-not-ring button")
    phone.expect(ASKS)
    phone.follow("[value=yes]")
    phone.expect(WAKES)
    phone.check("phone-test-yes")
    phone.follow("#again button")
    assert WAKES not in phone.text()


def test_a_test_that_was_not_sent_takes_no_yes(site):
    installer = Visitor(site(notify={"urls": f"ntfy://127.0.0.1:{free_port()}/shop"})).log_in("installer")
    assert installer.post("/setup/phone/0/rang", rang="yes").leads_to == "/setup/phone"
    for fields in ({}, {"at_once": ""}):
        installer.post("/setup/phone/0/test", **fields)
        if fields:
            until(lambda: "data-live" not in installer.get("/setup/phone/0/test").text)
        page = installer.follow(installer.post("/setup/phone/0/rang", rang="yes")).text
        assert "Test message to" in page
        assert WAKES not in page
        assert ASKS not in page


def test_the_link_to_the_app_is_not_offered_on_an_iphone(site):
    installer = Visitor(site()).log_in("installer")
    for browser, kind in ((IPHONE, "iphone"), (IPAD, "iphone"), (ANDROID, "android")):
        installer.headers["User-Agent"] = browser
        # Nothing is sent to the server, which is only shown.
        page = installer.follow(installer.post("/setup/phone/code", name="Anna", server="https://ntfy.sh")).text
        assert f'value="{kind}" checked' in page
        assert ("ntfy://" in page) == (kind == "android")
        assert "upstream-base-url" not in page


@pytest.mark.parametrize(
    ("notify", "said"),
    [
        ({"urls": NTFY_URL}, ["Nobody is told", "Not set", "period to 5 min and the grace time to 10 min", " 900 s"]),
        (
            {"urls": [OTHER_URL, {"url": NTFY_URL, "tell_if_down": "1h"}]},
            ["Recipient 2 is told after 1 h", "Optional", "outside the shop"],
        ),
        (
            {"urls": OTHER_URL, "heartbeat": {"url": "http://127.0.0.1:1", "interval": "90s"}},
            ["whoever you have named there", "period to 2 min", " 720 seconds"],
        ),
    ],
)
def test_the_list_says_who_is_told_of_a_dead_shop(site, notify, said):
    page = Visitor(site(notify=notify)).log_in("installer").get("/setup/phone").text
    assert [part for part in said if part not in page] == []
    assert ("Nobody is told" in page) == ("Not set" in page) == ("Nobody is told" in said)


def test_a_report_through_ntfy_is_marked_as_no_copy(site):
    port = site(history=True, reports=[{"url": NTFY_URL}, {"url": OTHER_URL}])
    page = Visitor(port).log_in("installer").get("/setup/reports").text
    assert page.count("No lasting copy") == 1
    assert "after 3 hours" in page
