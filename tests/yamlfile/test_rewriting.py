import copy
import re
from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from gateway.yamlfile.document import YamlDocument
from gateway.yamlfile.rewriting import as_read, rewrite

UNTIDY = """\
# top
site:   'Da Mario'   # beside the name
mqtt:
    host:
    # in the middle
    password: |
        two
        lines

web: {host: 0.0.0.0,   # in braces
  port: 8080, allowed_hosts: [a, b,], password}
notify:
  urls:
  - ntfy://a/b
  -
    url: "json://c"
buses:
-   port: /dev/ttyUSB0
    devices:
    -   name: Cella n°1 冷库
        address: 010
    # between the rooms
    -   {name: B, address: 2}
# bottom"""
TEXTS = [UNTIDY, '{"site": "x", "buses": [{"port": "a", "devices": []}]}', Path("config/example.yaml").read_text()]

scalars = (
    st.text() | st.sampled_from(["", "null", "a: b", "a #b", "- x", "*x", "no", "010", "-", "a, b}"]) | st.booleans()
)
keys = st.sampled_from(["name", "url", "port", "x"])
values = st.recursive(
    scalars | st.integers() | st.floats(-99, 99),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(keys, inner, max_size=3),
    max_leaves=6,
)


def read(text):
    return YamlDocument(Path("config.yaml"), text).data


def edited(text, change):
    data = copy.deepcopy(read(text))
    change(data)
    return rewrite(text, read(text), data)


def collections(value):
    if isinstance(value, dict | list):
        yield value
        children = value.values() if isinstance(value, dict) else value
        for inner in children:
            yield from collections(inner)


@given(st.sampled_from(TEXTS), st.data())
def test_any_changes_are_read_back_and_keep_the_lines_of_comment(text, data):
    comments = re.findall(r"(?m)^ *#.*", text)
    for _ in range(3):
        new = copy.deepcopy(old := read(text))
        for _ in range(data.draw(st.integers(1, 3))):
            where = data.draw(st.sampled_from(list(collections(new))))
            places = list(where) if isinstance(where, dict) else range(len(where))
            action = data.draw(
                st.sampled_from(["add", "replace", "remove"] if len(places) > (where is new) else ["add"])
            )
            if action == "remove":
                del where[data.draw(st.sampled_from(places))]
            elif action == "replace":
                where[data.draw(st.sampled_from(places))] = data.draw(values)
            elif isinstance(where, dict):
                where[data.draw(keys)] = data.draw(values)
            else:
                where.append(data.draw(values))
        text = rewrite(text, old, new)
        assert read(text) == as_read(new), text
    assert re.findall(r"(?m)^ *#.*", text) == comments


@pytest.mark.parametrize(
    ("change", "before", "after"),
    [
        (lambda d: d.update(site="Bar: #1"), "'Da Mario'   # beside", '"Bar: #1"   # beside'),
        (lambda d: d["mqtt"].update(host="broker"), "host:\n", "host: broker\n"),
        (lambda d: d["web"].update(port=80), "port: 8080", "port: 80"),
        (lambda d: d["buses"][0]["devices"].pop(), "    -   {name: B, address: 2}\n", ""),
        (
            lambda d: d["buses"][0]["devices"].append({"name": "No", "address": 3}),
            "address: 2}\n",
            'address: 2}\n    - {name: "No", address: 3}\n',
        ),
        (lambda d: d["notify"]["urls"].pop(0), "  - ntfy://a/b\n", ""),
    ],
)
def test_nothing_else_in_the_file_changes(change, before, after):
    assert edited(UNTIDY, change) == UNTIDY.replace(before, after) + "\n"


def test_a_switch_becomes_a_section_and_keeps_its_comment():
    text = edited("mqtt: false  # why\nsite: x\n", lambda d: d.update(mqtt={"host": "a", "password": "0123"}))
    assert text == 'mqtt:  # why\n  host: a\n  password: "0123"\nsite: x\n'
    assert yaml.safe_load(text)["mqtt"]["password"] == "0123"
    assert edited(text, lambda d: d.update(mqtt=False)) == "mqtt: false  # why\nsite: x\n"
