"""What changes with `language: it`, and what must not."""

import contextlib
import json
import logging
import re
from datetime import datetime
from pathlib import Path

import pytest
import yaml

from gateway.alarms.delivery.message import Notification
from gateway.alarms.delivery.posting import deliver, inspect_url
from gateway.alarms.delivery.tokens import make_token
from gateway.profiles.catalog import load_catalog
from gateway.profiles.naming import title_text, value_text
from gateway.translation.catalogue import load_catalogue
from gateway.translation.phrases import guard
from gateway.translation.translator import Translator
from tests.rig import records
from tests.rig.ntfy import Ntfy
from tests.rig.site import cli
from tests.rig.targets import MailTarget, SmsRouter
from tests.rig.virtual_site import VirtualSite

SLOW = {"alarms": "10s", "measurements": "1m", "settings": "10m"}


def test_times_durations_and_numbers():
    moment = datetime(2026, 3, 3, 16, 38).timestamp()
    said = [Translator("it", now=moment + later).say(guard.DOOR_OPEN(since=moment)) for later in (60, 86400, 4e7)]
    ends = ["", " del 3 mar", " del 3 mar 2026"]
    assert said == [f"La porta è aperta dalle 16:38{end}" for end in ends]
    translator = Translator("it")
    assert translator.time(moment) == "3 mar 2026, 16:38"
    assert translator.number(-17.25, 2) == "-17,25"
    assert [translator.duration(seconds) for seconds in (5400, 86400, 3 * 86400)] == [
        "1 h 30 min",
        "1 giorno",
        "3 giorni",
    ]


def test_each_recipient_reads_their_own_language_and_an_alarm_fits_one_sms(new_site):
    site = new_site(language="it", poll=SLOW, site="Rossi")
    site.devices[0]["name"] = "Surgelati"
    owner = site.phone()
    installer = site.phone("installer", language="en")
    sms = site.phone("sms")
    sms.addresses = [{"longest_title": 0, "longest_body": 160, "unit": "sms"}]
    site.start().run(30)[1].set("person_in_room_alarm", True)
    site.run(30)
    assert owner.titles == sms.titles == ["EMERGENZA - Rossi: Surgelati"]
    fact = "Surgelati: Allarme uomo in cella (E8), dalle 12:00. Temperatura ambiente -17,2 °C."
    assert owner.bodies == sms.bodies == [f"{fact}\nVai subito alla cella e apri la porta."]
    assert installer.bodies[0].startswith("Surgelati: Person in the room (E8), since 12:00. Room temperature -17.2 °C.")


def without_sentences(payload):
    """Programs read keys and values. Only `message` and `fix` are for people."""
    if isinstance(payload, dict):
        return {key: None if key in ("message", "fix") else without_sentences(each) for key, each in payload.items()}
    return list(map(without_sentences, payload)) if isinstance(payload, list) else payload


def parsed(payload):
    with contextlib.suppress(ValueError, TypeError):
        return json.loads(payload)
    return payload


def test_topics_values_entities_and_the_log_do_not_change_with_the_language(tmp_path, caplog):
    def run(language):
        (folder := tmp_path / language).mkdir()
        caplog.clear()
        with caplog.at_level(logging.INFO), VirtualSite(folder, language=language, poll=SLOW, homeassistant={}) as site:
            site.start().run(30)[1].set("high_temperature_alarm", True)
            site.run(30).publish("bridge/acknowledge/set", '{"by": "Anna"}').run(5)
            site.publish("bridge/pause/set", '{"device": "nobody", "for": "1h"}').run(5)
        last = {topic: without_sentences(parsed(payload)) for _, topic, payload in site.published}
        del last["pego/bridge/instance"], last["pego/bridge/probe/set"]  # they are random
        return last, [line.replace(str(folder), "") for line in caplog.messages]

    (english, english_log) = run("en")
    (italian, italian_log) = run("it")
    assert any(topic.startswith("homeassistant/") for topic in english)
    assert "pego/room_01/event" in english
    assert italian == english
    assert italian_log == english_log
    assert any("High temperature" in line for line in italian_log)


def test_the_csv_and_the_command_line_do_not_change_with_the_language(rig):
    (rig.folder / "state").mkdir()
    start = datetime(2026, 1, 1).timestamp()
    records.store(
        rig.folder / "state" / "pego.db", records.cycles(records.cold_room("freezer", "Freezer"), start, start + 3600)
    )

    def run(language):
        bus = {"port": "/dev/none", "devices": [{"name": "Freezer", "address": 1, "model": "ecp202"}]}
        config = rig.config(bus, mqtt={"port": 1}, language=language, history=True)
        out = rig.folder / "out.csv"
        assert not cli("export", "-c", config, "-o", out, "--from", "2026-01-01", "--to", "2026-01-02").returncode
        return out.read_text(), cli("check", "-c", config).stdout

    (table, checked) = run("it")
    (english_table, english_checked) = run("en")
    assert table == english_table
    assert "Ambient temperature" in table
    assert checked == english_checked
    assert "setpoint" in checked


def test_an_own_profile_may_bring_translations_and_else_stays_english(tmp_path):
    profile = {
        "model": "tank",
        "name": "Tank",
        "measurements": {
            "brine": {"name": "Brine level", "register": 1, "scale": 0.1, "unit": "m"},
            "flow": {"name": "Brine {flow}", "register": 2},
        },
        "status": {"pump": {"name": "Pump", "register": 3, "options": {0: "at_rest", 1: "priming"}}},
        "translations": {"it": {"Brine level": "Livello salamoia", "at rest": "ferma"}},
    }
    (tmp_path / "tank.yaml").write_text(yaml.safe_dump(profile))
    catalog = load_catalog(tmp_path)
    tank = catalog["tank"]
    translator = Translator("it", catalog.vocabulary)
    assert [translator.say(title_text(tank, {}, key)) for key in ("brine", "flow")] == [
        "Livello salamoia",
        "Brine {flow}",
    ]
    values = [("brine", 1.5), ("pump", "at_rest"), ("pump", "priming")]
    assert [translator.say(value_text(tank.points[key], value)) for key, value in values] == [
        "1,5 m",
        "ferma",
        "priming",
    ]


def test_every_accent_of_the_catalogue_arrives_by_ntfy_mail_and_sms(rig):
    texts = "".join(form for forms in load_catalogue("it").forms.values() for form in forms)
    letters = " ".join(sorted({letter for letter in texts if letter.isalpha() and not letter.isascii()}))
    ntfy, mail, sms = (
        rig.enter_context(contextlib.closing(each)) for each in (Ntfy(rig.folder), MailTarget(), SmsRouter())
    )
    button = letters, make_token("secret", "owner", [1], 0)
    message = Notification(f"Titolo {letters}", f"Testo {letters}", "failure", "urgent", button)
    for target in (ntfy, mail, sms):
        (address,) = inspect_url(target.url).addresses
        deliver(target.url, address, message)
    pushed = ntfy.expect("Testo")
    assert (pushed["title"], pushed["message"], pushed["actions"][0]["label"]) == (message.title, message.body, letters)
    assert mail.mails[0]["Subject"] == message.title
    assert message.body in mail.mails[0].get_body().get_content()
    assert message.body.replace("È", "E'") in sms.messages[0]["message"]  # the SMS alphabet has no È


@pytest.mark.parametrize(("page", "language"), [("owner.md", "en"), ("owner.it.md", "it")])
def test_the_owners_page_quotes_the_real_words(page, language):
    """What it prints in bold, the product says."""
    forms = load_catalogue("it").forms
    known = [english for _, english in forms] if language == "en" else [each[0] for each in forms.values()]
    quoted = re.findall(r"\*\*(.+?)\*\*", Path("docs", page).read_text())
    assert len(quoted) > 20
    assert [words for words in quoted if not any(words in text for text in known)] == []
