"""Many sites behind real Mosquitto bridges, with the flow for them in real Node-RED, and a real VictoriaMetrics."""

import contextlib
import json
import re
import threading
import time
from datetime import datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import unquote

import pytest

from gateway import __version__
from tests.rig.central import MANUAL, METERED, ORDINARY, SitesFlow, VictoriaMetrics, central_broker, publish_all, record
from tests.rig.targets import Link
from tests.rig.waiting import free_port, until

UNKNOWN = "cannot be told"
KEY = "ambient_temperature"
LAST_WEEK = int(time.time()) - 7 * 86400
MARKUP = "<script>alert(1)</script><img src=x onerror='a'> &amp; \"x\""


@pytest.fixture
def central(rig):
    """A client of the central broker, which hears only its own marks."""
    rig.broker = central_broker(rig)
    return rig.new_spy(topic="spy/mark")


def new_link(rig, **options):
    return rig.enter_context(contextlib.closing(Link(rig.broker.port, **options)))


def records_of(base_topic, starts):
    return [(f"{base_topic}/freezer/_record", record(start)) for start in starts]


def starts_in(database, base_topic):
    return [start for start, _ in database.series().get((base_topic, "freezer", KEY), [])]


def as_series(heard, field):
    """Returns the records among the messages, in the shape of `VictoriaMetrics.series`."""
    found = {}
    for message in heard:
        base_topic, device, _ = message.topic.rsplit("/", 2)
        data = json.loads(message.payload)
        start = int(datetime.fromisoformat(data["start"]).timestamp())
        for key, value in data["values"].items():
            number = data["seconds"] if field == "seconds" else value[field]
            found.setdefault((base_topic, device, key), set()).add((start, number))
    return {name: sorted(points) for name, points in found.items()}


def test_three_sites_miss_no_interval_when_a_link_is_cut(rig, central):
    database = VictoriaMetrics(rig).start()
    flow = SitesFlow(rig, rig.broker.port, database.url).start().wait_until_connected()
    sites = {}
    for base_topic, example in (("pego", ORDINARY), ("shops/north", METERED), ("it/emilia/shops/a,b=c/7", METERED)):
        link = new_link(rig)
        local = rig.bridged_broker(link.port, example, base_topic)
        spy = rig.new_spy(local, topic=f"{base_topic}/+/_record")
        line = rig.line(["ecp202"])
        gateway = rig.run(
            line.bus("Freezer"),
            name=f"site-{local.port}",
            site="Rossi",
            mqtt={"port": local.port, "base_topic": base_topic, "records": True},
            history={"interval": "1s"},
        )
        sites[base_topic] = (link, spy, line, gateway)
    for base_topic in sites:
        # These sites have no recipient, so their gateways cannot tell whether an alarm would reach a person.
        flow.expect(base_topic, site="Rossi", online="yes", version=__version__, rooms=f"Freezer: {UNKNOWN}")
        until(lambda base_topic=base_topic: starts_in(database, base_topic), "the first record")

    link, spy, line, _ = sites["shops/north"]
    link.is_up = False
    flow.expect("shops/north", online="no: the link is down", rooms="all 1", alarms=UNKNOWN, green=set())
    line[1].set("light_alarm", True)
    before = len(spy.heard)
    until(lambda: len(spy.heard) >= before + 2, "records during the cut")
    flow.expect("pego", online="yes", alarms="none")
    link.is_up = True
    flow.expect("shops/north", online="yes", alarms="Freezer: Light alarm (E9)")
    assert rig.spy.command("shops/north/freezer", "setpoint", "-20")["ok"]

    for base_topic, (*_, gateway) in sites.items():
        gateway.stop()
        flow.expect(base_topic, online="no: the gateway is down", rooms="all 1", green=set())

    def sent(field):
        return as_series([message for _, spy, *_ in sites.values() for message in spy.heard], field)

    for field in ("min", "mean", "max", "seconds"):
        until(lambda field=field: database.series(field) == sent(field), lambda: (database.series(), sent("mean")))
    assert {base_topic for base_topic, _, _ in database.series()} == set(sites)
    assert flow.faults() == ""
    assert "[error]" not in flow.log


def test_both_bridges_keep_a_long_cut_through_a_restart_and_the_metered_one_lets_alarms_pass(rig, central):
    blocked = [b"metered-records"]
    link = new_link(rig, refuses=lambda connect: b"" if any(client in connect for client in blocked) else None)
    link.is_up = False
    spy = rig.spy
    starts = range(LAST_WEEK, LAST_WEEK + 1500)  # Mosquitto's default queue holds 1000.
    kept = ("freezer/event", "freezer/result", "bridge/result", "freezer/_change")
    retained = ("bridge/info", "bridge/problems", "bridge/availability", "freezer/availability", "freezer/_timers")
    at_site = {}
    for base_topic, example in (("ordinary", ORDINARY), ("metered", METERED)):
        local = rig.bridged_broker(link.port, example, base_topic)
        at_site[base_topic] = rig.new_spy(local)
        for topic in (*retained, "freezer/state"):
            at_site[base_topic].publish(f"{base_topic}/{topic}", "retained", retain=True)
        messages = records_of(base_topic, starts) + [(f"{base_topic}/{topic}", "kept") for topic in kept]
        publish_all(at_site[base_topic], messages)
        local.stop()
        local.start()
    link.is_up = True

    for base_topic in at_site:
        for topic in kept:
            spy.expect(f"{base_topic}/{topic}", "kept")
        for topic in retained:
            spy.expect(f"{base_topic}/{topic}", "retained")
    assert "metered/freezer/_record" not in spy.last
    blocked.clear()
    for base_topic, site in at_site.items():
        topic = f"{base_topic}/freezer/_record"
        spy.expect(topic, record(starts[-1]))
        assert list(dict.fromkeys(spy.payloads(topic))) == [record(start) for start in starts]
        site.sync()
        for command in ("freezer/set", "freezer/setpoint/set", "bridge/read/set", "bridge/check/set"):
            spy.publish(f"{base_topic}/{command}", "command")
            site.expect(f"{base_topic}/{command}", "command")
    assert "metered/freezer/state" not in spy.last


def test_names_stay_text_in_the_database_and_a_bad_record_stops_no_other(rig, central):
    database = VictoriaMetrics(rig).start()
    flow = SitesFlow(rig, rig.broker.port, database.url).start().wait_until_connected()
    plain = ["a b,c=d", 'say "x', "x min=1 1", "Caffè ❄", "100%", "__proto__", "<b>&'"]
    encoded = ["end\\", "a\\,b\\ c\\\\", "end%5C"]
    keys = [*plain, *encoded, "two\nlines\r\tpego,site=x mean=1"]
    sites = [*plain, *encoded, *("/".join("x" * levels) for levels in (2, 3, 4, 5, 6, 40))]
    good = json.loads(record(LAST_WEEK))
    changes = [{"start": "soon"}, {"start": 5}, {"seconds": "300"}, {"values": None}, {"values": {"": {}}}]
    changes += [{"start": "2999-01-01T00:00:00Z"}, {"seconds": 10**9}]
    changes.append({"values": {KEY: {"min": 1, "mean": "1,x=2", "max": 1}}})
    bad = ["", "{", "null", "[]", b"\xff", *(json.dumps(good | change) for change in changes)]
    publish_all(central, [(f"<b>bad/{number}/_record", payload) for number, payload in enumerate(bad)])
    # Each record is sent twice, as it can be after a broken connection.
    publish_all(central, [(f"{site}/{site.split('/')[0]}/_record", record(LAST_WEEK, keys)) for site in sites] * 2)

    def decoded():
        return {tuple(map(unquote, name)): points for name, points in database.series().items()}

    expected = {(site, site.split("/")[0], key): [(LAST_WEEK, -18.12)] for site in sites for key in keys}
    until(lambda: database.rows_taken() == 2 * 4 * len(expected), "both copies of each record")
    until(lambda: decoded() == expected, decoded)
    assert {(name, name, name) for name in plain} <= set(database.series())
    flow.expect_fault(f"Records that could not be read: {len(bad)}. The last: <b>bad/")
    assert "<b>" not in flow.page()

    publish_all(central, records_of("shops/north", [LAST_WEEK]))
    documented = re.search(r"```promql\n(.*?)```", MANUAL.read_text(), re.DOTALL)[1]
    until(lambda: starts_in(database, "shops/north"), "the record")
    (found,) = until(lambda: database.query(documented, LAST_WEEK + 3600), "the documented query")
    assert (found["metric"]["device"], found["value"][1]) == ("freezer", "-17.9")


def test_the_table_shows_as_good_only_what_it_knows(rig, central):
    def tell(base_topic, link=None, **topics):
        if link is not None:
            central.publish(f"{base_topic}/link", link, retain=True)
        for name, payload in topics.items():
            text = payload if isinstance(payload, str) else json.dumps(payload)
            central.publish(f"{base_topic}/bridge/{name}", text, retain=True)

    def info(*guarded, name="Freezer", site="Rossi", version="1.0"):
        devices = [
            {"id": "freezer", "name": name, "guarded": each, "missing": [] if each else ["pause"]} for each in guarded
        ]
        return {"site": site, "version": version, "devices": devices}

    def problems(alarms, *messages):
        listed = [{"level": "alarm", "message": message} for message in messages]
        return {"alarms": alarms, "problems": [*listed, {"level": "warning", "message": "Only a warning"}]}

    all_green = {"online", "rooms", "alarms"}
    for base_topic in ("a", "b/c", "d/e/f/g/h", "__proto__"):
        tell(base_topic, link="1", availability="online", info=info(True, True), problems=problems(0))
    central.publish("a/freezer/link", "1", retain=True)  # This is a device's value, and not a site.
    link = new_link(rig)
    flow = SitesFlow(rig, link.port, f"http://127.0.0.1:{free_port()}/write").start().wait_until_connected()
    for base_topic in ("a", "b/c", "d/e/f/g/h", "__proto__"):
        flow.expect(base_topic, site="Rossi", version="1.0", online="yes", rooms="none", alarms="none", green=all_green)
    assert len(flow.rows()) == 4

    tell("a", info=info(True, None))
    flow.expect("a", rooms=f"Freezer: {UNKNOWN}", green={"online", "alarms"})
    tell("a", info=info(False, name=MARKUP, site=MARKUP, version=MARKUP), problems=problems(3, MARKUP))
    flow.expect("a", site=MARKUP, version=MARKUP, rooms=f"{MARKUP}: pause", alarms=f"{MARKUP} | 2 not listed")
    tell("<img src=x>", link="0")
    flow.expect("<img src=x>", online="no: the link is down", rooms="all", green=set())
    assert not re.search("<script|<img", flow.page())
    tell("a", link="0", info=info(True, True), problems=problems(1, "Warm"))
    flow.expect("a", online="no: the link is down", rooms="all 2", alarms=f"{UNKNOWN} | last known: Warm", green=set())
    tell("a", link="1", availability="offline", problems=problems(0))
    flow.expect("a", online="no: the gateway is down", rooms="all 2", alarms=UNKNOWN, green=set())
    tell("a", availability="")
    flow.expect("a", online=UNKNOWN, rooms=UNKNOWN, green=set())
    tell("a", availability="online", info={"devices": [None]}, problems="{")
    flow.expect("a", online="yes", rooms=UNKNOWN, alarms=UNKNOWN, green={"online"})
    tell("d/e/f/g/h", link="", availability="", info="", problems="")
    until(lambda: "d/e/f/g/h" not in flow.rows(), flow.rows)

    link.is_up = False
    flow.expect_fault("no connection to the central broker")
    flow.expect("b/c", online=UNKNOWN, rooms=UNKNOWN, alarms=UNKNOWN, green=set())
    tell("__proto__", link="", availability="", info="", problems="")
    central.sync()
    link.is_up = True
    flow.expect("b/c", green=all_green)
    assert "__proto__" not in flow.rows()

    flow.deploy(SILENT_AFTER_SECONDS=0)
    flow.wait_until_connected()
    flow.expect("b/c", online=f"{UNKNOWN}: the site is silent", green=set())
    publish_all(central, records_of("b/c", [int(time.time()) - 300]))
    flow.expect("b/c", green=all_green)

    flow.deploy(SILENT_AFTER_SECONDS="2s", DATABASE_URL="htp://127.0.0.1/write")
    flow.expect_fault("SILENT_AFTER_SECONDS is not a whole number")
    flow.expect_fault("DATABASE_URL is not an address")


def test_repeated_states_are_no_sign_of_life_and_missing_records_are_told(rig, central):
    states = [("bridge/availability", "online"), ("bridge/info", '{"version": "1", "devices": []}')]
    for topic, payload in states:
        central.publish(f"shop/{topic}", payload, retain=True)
    flow = SitesFlow(rig, rig.broker.port, f"http://127.0.0.1:{free_port()}/write").start().wait_until_connected()
    flow.deploy(SILENT_AFTER_SECONDS=1)
    flow.expect("shop", online=f"{UNKNOWN}: the site is silent")
    central.publish("shop/bridge/availability", "online", retain=True)
    central.publish("shop/bridge/info", '{"version": "2", "devices": []}', retain=True)
    until(lambda: flow.rows()["shop"]["version"] == "2", flow.rows)
    assert "silent" in flow.rows()["shop"]["online"]

    def is_told_while_alive():
        central.publish("shop/bridge/stats", "{}")
        return "No records come from shop." in flow.faults()

    until(is_told_while_alive, flow.page)


def test_no_record_is_lost_to_a_dead_database_a_restart_or_a_deploy(rig, central):
    database = VictoriaMetrics(rig)
    flow = SitesFlow(rig, rig.broker.port, database.url).start().wait_until_connected()
    sent = []

    def next_records(count):
        starts = range(LAST_WEEK + len(sent), LAST_WEEK + len(sent) + count)
        sent.extend(starts)
        return records_of("pego", starts)

    def wait_until_flow_has_all():
        """The flow names its last unreadable record. That comes after all else, and after the broker's answers."""
        central.publish(mark := f"mark/{len(sent)}/_record", "{")
        flow.expect_fault(mark)

    publish_all(central, next_records(7000))
    flow.expect_fault("further records wait on the central broker")
    flow.expect_fault("The database takes no records (ECONNREFUSED)")
    assert int(re.search(r"Waiting here: (\d+)", flow.faults())[1]) < 5100
    flow.stop()
    flow.start().wait_until_started()
    flow.expect_fault("further records wait on the central broker")
    database.start()
    wait_until_flow_has_all()

    flow.stop()
    publish_all(central, next_records(100))
    flow.start().wait_until_connected()
    for _ in range(5):
        wait_until_flow_has_all()
        for topic, payload in next_records(500):
            central.publish(topic, payload)
        flow.deploy()
        flow.wait_until_connected()
    until(lambda: starts_in(database, "pego") == sent, lambda: set(sent) - set(starts_in(database, "pego")))
    assert not re.search("database|queue|disk", flow.faults())


class StrictDatabase(BaseHTTPRequestHandler):
    """A stand-in that refuses a whole request for one line, as InfluxDB 2 does. A `status` overrides that."""

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"])).decode()
        status = self.server.status or (400 if "site=refused" in body else 204)
        if status == 204:
            self.server.batches.append([int(line.split()[-1]) // 10**9 for line in re.findall("pego,.*", body)])
        self.send_response(status)
        self.end_headers()

    def log_message(self, *_):
        pass


def test_only_a_record_that_a_working_database_refuses_is_dropped(rig, central):
    server = rig.enter_context(HTTPServer(("127.0.0.1", free_port()), StrictDatabase))
    server.status = 503
    server.batches = []
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    rig.callback(server.shutdown)
    flow = SitesFlow(rig, rig.broker.port, f"http://127.0.0.1:{server.server_port}/write")
    flow.start().wait_until_connected()
    starts = range(LAST_WEEK, LAST_WEEK + 40)
    publish_all(
        central, records_of("pego", starts[:9]) + records_of("refused", [LAST_WEEK]) + records_of("pego", starts[9:])
    )
    flow.expect_fault("The database takes no records (503). Waiting here: 41.")
    server.status = 400  # VictoriaMetrics answers so to a wrong path.
    flow.expect_fault("The database takes no records (400). Waiting here: 41.")
    server.status = None
    flow.expect_fault("Records that the database refused: 1. The last: pego,device=freezer")

    def written():
        return [start for batch in server.batches for start in batch]

    until(lambda: written() == list(starts), written)
    assert len(server.batches) < len(starts) / 2
    assert "takes no records" not in flow.faults()
