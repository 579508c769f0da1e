"""Numbers, switches and slips of YAML, as they come from people's keyboards."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from gateway.config.schema import Config
from gateway.errors import BadInput
from gateway.profiles.backups import keypad_differences, load_backup, wanted_values
from gateway.profiles.catalog import load_catalog
from gateway.yamlfile.document import YamlDocument
from gateway.yamlfile.schema import validate

CONFIG = """\
# My shop.
# site: Caffè Roma
mqtt:
  # username: pego
  host: localhost
  port: 1883

history: true
# notify:
#   urls: [json://localhost]
buses:
  - port: /dev/ttyUSB0
    baud: 9600
    devices:
      - {name: Freezer, address: 1}
      - name: Dairy
        address: 2
"""


def load(old, new):
    assert old in CONFIG
    return validate(YamlDocument(Path("c.yaml"), CONFIG.replace(old, new)), Config)


@pytest.mark.parametrize(
    "written",
    ["19,200", "19.200", "19 200", "19'200", "19_200", "19\u202f200 baud", "19,200 8N1", "19,200,8,N,1", "19k2"],
)
def test_a_baud_rate(written):
    assert load("9600", written).buses[0].baud == 19200


def test_other_numbers_and_switches():
    assert [load("9600", written).buses[0].baud for written in ("19.2k", "38,4 kbit/s")] == [19200, 38400]
    assert [load("1883", written).mqtt.port for written in ("1,883", "1.883", "8.000")] == [1883, 1883, 8000]
    assert [load("port: 1883", f"retain: {word}").mqtt.retain for word in ("No", "n", "Sì")] == [False, False, True]
    assert [bool(load("true", word).history) for word in ("N", "y", "sì")] == [False, True, True]
    (limits,) = load("address: 2", "address: 2\n        limits:\n          above: −15,5").devices[1].limits
    assert limits.above == -15.5
    assert [load("baud: 9600", f"timeout: {text}").buses[0].timeout for text in ("1,5", "1,500", "1.500")] == [1.5] * 3
    assert load("name: Dairy", "name: 1,200").devices[1].name == "1,200"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("# site", " site", "2: .*remove 1 space before it .*'#'"),
        ("# My shop.\n# site", " language: it\n site", "1: .*remove 1 space"),
        ("# site: Caffè Roma", " Change this for your shop", "2: .*begin it with '#'"),
        ("# My shop.", "My own shop, in Rome", "1: .*begin it with '#'"),
        ("# My shop.", "```yaml", "1: the ``` was copied along"),
        ("# username", " username", "4: .*remove 1 space"),
        ("# notify:\n#", " notify:\n", "9: .*remove 1 space"),
        ("#   urls", "   urls", r"8: history: .*\(line 10 is indented further|10: .*remove 3 spaces"),
        ("  port: 1883", " port: 1883", "6: .*(remove|add) 1 space"),
        ("  port: 1883", "    port: 1883", "6: .*remove 2 spaces"),
        ("    baud", "   baud", "13: .*add 1 space"),
        ("      - name", "       - name", "16: .*remove 1 space"),
        ("host: localhost", "host:localhost", "5: .*colon needs a space"),
        ("port: 1883", "port:1883", "6: .*colon needs a space"),
        ("  host: localhost\n  port: 1883", "  host:localhost", "3: mqtt: .*the colon on line 5 needs a space"),
        ("host: localhost", "host = localhost", "5: .*not by '='"),
        ("host: localhost", "host localhost", "5: .*needs a colon"),
        ("mqtt:", "mqtt", "3: .*needs a colon"),
        ("- name: Dairy", "-name: Dairy", "16: .*'-' that begins an entry needs a space"),
        ("- name: Dairy", "– name: Dairy", "16: .*plain '-'"),
        ("address: 2", "address: 2\n        name: Fish", "18: .*is repeated.*begin the next entry with '- '"),
        ("address: 1}", "address: 1", r"15: .*'\{' is not closed"),
        ("Freezer, address", "Freezer address", "15: .*a comma must stand before"),
        ("Freezer,", "Fish, meat,", r"15: .*\[0\].name: .*a comma ends the value; put the value in quotes"),
        ("Freezer,", "Fish, meat, eggs,", r"15: .*\[0\].name: .*a comma ends the value"),
        ("address: 1}", "address: 1, limits: {above: -15,5}}", "15: .*above: .*a comma ends the value.* a point"),
        ("address: 1}", "address: 1, names: {setpoint: Fish, meat}}", "15: .*setpoint: .*a comma ends the value"),
        ("{name: Freezer", "{name Freezer", "15: .*'name' needs a colon"),
        ("name: Dairy", 'name: "Dairy', "16: .*quote is not closed"),
        ("name: Dairy", 'name: "Dairy\\Milk"', "16: .*backslash.*single quotes"),
        ("name: Dairy", "name: @home", "16: .*put the value in quotes"),
        ("  port: 1883", "  port: 1883\n  history: true", "7: mqtt.history: .*belongs at the top level"),
        ("    baud: 9600", "    address: 3", "13: .*belongs under 'devices'"),
        ("address: 2", "address: 2\n        parity: even", "18: .*belongs under 'buses'"),
        ("9600", "19,20", "13: .*baud: must be a whole number"),
        *(("true", f"\n  keep: {text}", "9: history.keep: .*two ways") for text in ("1,095d", "1.095 days")),
        ("true", "\n  interval: 1,200", "9: history.interval: .*two ways"),
        ("address: 2", "address: 2\n        limits:\n          above: 1,200", "19: .*above: .*number"),
    ],
)
def test_a_slip_gives_its_own_line_its_cause_and_the_fix(old, new, message):
    with pytest.raises(BadInput, match=f"^c.yaml:({message})"):
        load(old, new)


def test_the_first_of_two_slips_is_found():
    with pytest.raises(BadInput, match=r"c.yaml:2: .*remove 1 space"):
        YamlDocument(Path("c.yaml"), CONFIG.replace("# site", " site").replace("    baud", "   baud"))


@pytest.mark.parametrize("keys", ["password: a,s3cret", "password: a, s3cret, s3cret", "password s3cret"])
def test_a_password_that_braces_cut_up_is_not_shown(keys):
    with pytest.raises(BadInput, match=r"comma|colon") as refusal:
        load("history: true", f"web: {{{keys}}}")
    assert "s3cret" not in str(refusal.value)


@pytest.mark.parametrize(
    ("row", "value"),
    [
        *((f"buzzer: {word}", False) for word in ("no", "No", "N", "off", "0", '"no"')),
        *((f"buzzer: {word}", True) for word in ("yes", "Y", "sì", "TRUE")),
        *((f"setpoint: {text}", -12.5) for text in ("-12,5", "-12.5°C", "–12.5 ºC", "-12.5 c", "-12.5° C")),
    ],
)
def test_a_backup_that_was_edited(row, value):
    document = YamlDocument(Path("b.yaml"), f"format: 1\nmodel: ecp202\nparameters:\n  {row}\nkeypad_only:\n  {row}")
    backup = load_backup(document)
    profile = load_catalog()["ecp202"]
    key = row.partition(":")[0]
    assert wanted_values(document, backup, profile) == keypad_differences(backup, profile, {key: None}) == {key: value}


@pytest.mark.parametrize("row", ["buzzer: maybe", "setpoint: no", "setpoint: 10 °F", "fan_mode: no"])
def test_a_backups_unclear_value_is_still_refused(row):
    document = YamlDocument(Path("b.yaml"), f"format: 1\nmodel: ecp202\nparameters:\n  {row}")
    with pytest.raises(BadInput, match=r"b.yaml:4: parameters"):
        wanted_values(document, load_backup(document), load_catalog()["ecp202"])


def test_a_reference_page_is_printed_under_an_ascii_locale():
    command = [sys.executable, "-m", "gateway.profiles.reference", "config/profiles/example-thermostat.yaml"]
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    assert "°C" in subprocess.run(command, env=ascii_only, capture_output=True, check=True).stdout.decode()
