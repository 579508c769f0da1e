import json

from hypothesis import given
from hypothesis import strategies as st

from gateway.mqtt import inbox
from gateway.mqtt.outbox import Lane, Outbox
from gateway.mqtt.results import Results
from gateway.mqtt.retained import parse_listing
from gateway.mqtt.topics import Message, Received, Topics
from gateway.serialization.state import in_memory
from gateway.timers.commands import Commands
from gateway.timers.table import TimerTable
from tests.rig.virtual import VirtualLine

KEYS = st.sampled_from(["setpoint", "standby", "colour_cycle", "clock", "start_time", "id", "by", "alarm"]) | st.text(
    max_size=5
)
TEXTS = (
    st.text() | st.from_regex(r"\A[-+0-9.,:eETZ \"]{1,26}\Z") | st.datetimes().map(lambda d: f"{d.isoformat()}-23:59")
)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | TEXTS, lambda inner: st.lists(inner, max_size=2)
)
PAYLOADS = (
    st.binary() | TEXTS.map(str.encode) | st.dictionaries(KEYS, JSON, max_size=3).map(lambda d: json.dumps(d).encode())
)


def send(line, commands):
    outbox = Outbox()
    outbox.reset(is_open=True)
    devices = {"d1": line.device()}
    results = Results(Topics("pego"), outbox, devices, ())
    entry = Commands(TimerTable({}, in_memory, line.clock), line.clock)
    subject = inbox.Inbox(devices, entry, None, results, {}, line.clock)
    for key, payload in commands:
        subject.receive("d1", key, Received("", payload))
    line.run(3)

    def not_json(constant):
        raise AssertionError(constant)

    return [json.loads(message.payload, parse_constant=not_json) for message in iter(outbox.pop, None)]


@given(st.none() | KEYS, PAYLOADS)
def test_any_payload_gets_a_result_in_sound_json(key, payload):
    line = VirtualLine("vt-wellness", access="service").settle()
    results = send(line, [(key, payload)])
    assert results
    assert all(result["ok"] or result["message"] for result in results)
    assert not line[1].writes or any(result["ok"] or result["error"] == "rejected" for result in results)


def test_past_the_size_limit_even_a_good_value_is_refused():
    line = VirtualLine("ecp202").settle()
    refused, taken = send(line, [("setpoint", b"-21".ljust(8193)), ("setpoint", b"-20".ljust(8192))])
    assert refused["error"] == "invalid_value"
    assert "the limit is 8192" in refused["message"]
    assert taken["ok"]
    assert len(line[1].writes) == 1


def test_past_the_rate_limit_commands_are_busy():
    results = send(VirtualLine("ecp202").settle(), [("setpoint", b"-20")] * 520)
    assert [result.get("error") for result in results].count("busy") == 20


def test_the_outbox_holds_each_thing_once_and_alarms_go_first():
    outbox = Outbox()
    outbox.reset(is_open=True)
    outbox.put(Lane.DISCOVERY, "many", lambda: [Message("a", ""), Message("b", "")])
    assert outbox.pop().topic == "a"
    for number in range(1000):
        outbox.put(Lane.VALUES, "value", lambda number=number: [Message("value", str(number))])
    outbox.put(Lane.ALARMS, "alarm", lambda: [Message("alarm", "ON")])
    assert [message[:2] for message in iter(outbox.pop, None)] == [("alarm", "ON"), ("value", "999"), ("b", "")]


def test_a_listing_can_name_only_its_own_devices_topics():
    listed = {"format": 1, "keys": ["ok", "set", "a/b", "#"], "entities": ["sensor/ok", "a/b/c"], "prefix": "ha"}
    assert parse_listing("d1", json.dumps(listed).encode()) == ({"ok"}, {"sensor/ok"}, "ha")
    for payload in (
        b"",
        b"[]",
        b"[" * 9999,
        json.dumps(listed | {"prefix": "#"}).encode(),
        json.dumps(listed | {"keys": [1]}).encode(),
    ):
        assert parse_listing("d1", payload) is None
