"""Many sites: the bytes on a metered link, an alarm after a long cut, and the flow that takes all their records."""

import contextlib
import json
import re
import subprocess
import tempfile
import threading
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.contenders import OURS, cpu_seconds, megabytes, running
from benchmarks.measures import FULL, site
from tests.rig.central import METERED, SitesFlow, VictoriaMetrics, central_broker, publish_all, record
from tests.rig.site import Rig
from tests.rig.targets import Link, make_certificate
from tests.rig.waiting import free_port, until

_BASE = "shops/north"
_INTERVAL = 300
_DAY = 86400
_KEYS = ("ambient_temperature", "evaporator_temperature", "setpoint")
_NUMBERS_IN_A_RECORD = 4 * len(_KEYS)
_SITES = 100
_CATCH_UP_RATE = 200
_HEADER_BYTES = 52  # These are the headers of IPv4 and of TCP with timestamps.
_SEGMENT_BYTES = 1400


class Traffic(NamedTuple):
    """What has crossed a link in both directions: the bytes inside TCP, and the number of TCP's packets."""

    stream: int
    packets: int

    def since(self, before):
        return Traffic(self.stream - before.stream, self.packets - before.packets)

    @property
    def with_headers(self):
        # Loopback carries larger packets than a real link, so the packets that splitting could add are counted too.
        return self.stream + _HEADER_BYTES * (self.packets + self.stream // _SEGMENT_BYTES)


def _traffic_to(port):
    """Returns the kernel's counts for the bridge's two connections."""
    command = ["ss", "--tcp", "--info", "--numeric", "state", "established", f"dport = :{port}"]
    listed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert listed.count("bytes_sent") == 2, listed

    def total(names):
        return sum(map(int, re.findall(rf"\b(?:{names}):(\d+)", listed)))

    return Traffic(total("bytes_sent|bytes_received"), total("segs_out|segs_in"))


@contextlib.contextmanager
def _metered_site():
    """A real gateway with a full line, behind the metered bridge with TLS. The spy listens at the central broker."""
    with site() as (rig, farm, job):
        farm.keep_doors_shut()
        certificate, key = make_certificate(rig.folder)
        port = free_port()
        rig.broker = central_broker(rig, f"listener {port} 127.0.0.1\ncertfile {certificate}\nkeyfile {key}")
        spy = rig.spy
        local = rig.bridged_broker(port, METERED, _BASE, certificate)
        with running(rig, OURS, job, mqtt={"port": local.port, "base_topic": _BASE, "records": True}, history=True):
            spy.expect(f"{_BASE}/b0d{FULL}/availability", "online")
            time.sleep(40)  # The settings are read, and the rooms become guarded.
            yield farm, spy, lambda: _traffic_to(port)
        assert spy.payloads(f"{_BASE}/link") == ["1"], "the link has broken"


def metered_day(_):
    """Two whole intervals are also a whole number of both connections' keep-alive periods."""
    seconds = 2 * _INTERVAL
    with _metered_site() as (_, spy, traffic):
        # The records come just after a multiple of the interval, so the measurement must not begin there.
        until(lambda: 15 < time.time() % _INTERVAL < _INTERVAL - 5, "a moment between two intervals")
        before = traffic()
        first = len(spy.heard)
        time.sleep(seconds)
        used = traffic().since(before)
        heard = spy.heard[first:]
    records = sum(each.topic.endswith("/_record") for each in heard)
    assert records == 2 * FULL, records
    to_megabytes_a_day = _DAY / seconds / 1e6
    return {
        "messages_a_day": len(heard) * _DAY / seconds,
        "topics_and_payloads_mb": sum(len((each.topic + each.payload).encode()) for each in heard) * to_megabytes_a_day,
        "with_mqtt_and_tls_mb": used.stream * to_megabytes_a_day,
        "with_tcp_and_ip_mb": used.with_headers * to_megabytes_a_day,
    }


def metered_alarm(_):
    """The bytes of one alarm's beginning and end: the first one, and one when the list of recent events is full."""
    with _metered_site() as (farm, spy, traffic):

        def wait_for_complete_list(alarms):
            def is_complete():
                problems = json.loads(spy.last[f"{_BASE}/bridge/problems"])
                return problems["alarms"] == alarms and problems["recent_after"] == 0

            until(is_complete, "a complete list of problems", timeout=400)

        def kilobytes_of_an_alarm():
            before = traffic()
            for alarms in (1, 0):
                farm.hold(1, {"light_alarm": bool(alarms)})
                wait_for_complete_list(alarms)
            return traffic().since(before).with_headers / 1000

        first = kilobytes_of_an_alarm()
        for is_raised in (True, False):
            farm.hold_everywhere({"light_alarm": is_raised, "eeprom_fault": is_raised})
            spy.expect_json(f"{_BASE}/bridge/problems", lambda now, on=is_raised: now["alarms"] == 2 * FULL * on)
        wait_for_complete_list(0)
        list_bytes = len(spy.last[f"{_BASE}/bridge/problems"].encode())
        return {"first_kb": first, "full_list_kb": list_bytes / 1000, "with_full_list_kb": kilobytes_of_an_alarm()}


def _one_interval(base_topic, start):
    return [(f"{base_topic}/room_{room}/_record", record(start, _KEYS)) for room in range(FULL)]


class SlowLink(Link):
    """All its connections, in both directions, share 256 kbit/s."""

    _in_use = threading.Lock()

    def send(self, receiver, data):
        for offset in range(0, len(data), _SEGMENT_BYTES):
            segment = data[offset : offset + _SEGMENT_BYTES]
            with self._in_use:
                time.sleep(8 * len(segment) / 256_000)
            receiver.sendall(segment)


def alarm_after_a_cut(_, example):
    """An alarm's event is queued after a day of records, and then a slow link returns."""
    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
        rig.broker = central_broker(rig)
        spy = rig.spy
        link = rig.enter_context(contextlib.closing(SlowLink(rig.broker.port)))
        link.is_up = False
        at_site = rig.new_spy(rig.bridged_broker(link.port, example), topic="spy/mark")
        now = int(time.time())
        records = [each for start in range(now - _DAY, now, _INTERVAL) for each in _one_interval(_BASE, start)]
        publish_all(at_site, [*records, (f"{_BASE}/room_0/event", "{}")])
        link.is_up = True
        until(lambda: spy.last.get(records[-1][0]) == records[-1][1], "the last record", timeout=600)
        spy.expect(f"{_BASE}/room_0/event", "{}")
        assert set(records) <= {(each.topic, each.payload) for each in spy.heard}
        times = {each.topic: each.time - spy.heard[0].time for each in spy.heard}
        return {
            "alarm_s": times[f"{_BASE}/room_0/event"],
            "last_record_s": times[records[-1][0]],
            "repeated_records": sum(each.topic.endswith("/_record") for each in spy.heard) - len(records),
            "connections_broken": spy.payloads(f"{_BASE}/link").count("0"),
        }


def hundred_sites(_):
    """Every site's records of an interval come at the same moment, as they do from sites whose clocks agree."""
    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
        rig.broker = central_broker(rig)
        database = VictoriaMetrics(rig).start()
        flow = SitesFlow(rig, rig.broker.port, database.url).start().wait_until_connected()
        player = rig.new_spy(topic="spy/mark")
        bases = [f"shops/site_{number}" for number in range(_SITES)]
        info = {"site": "Shop", "version": "0", "devices": [{"name": "Room", "guarded": True, "missing": []}] * FULL}
        for base_topic in bases:
            player.publish(f"{base_topic}/bridge/info", json.dumps(info), retain=True)
            player.publish(f"{base_topic}/bridge/availability", "online", retain=True)
        starts = iter(range(int(time.time()) - 30 * _DAY, int(time.time()), _INTERVAL))
        played = []

        def play(records):
            played.extend(records)
            publish_all(player, records)

        def play_all_sites():
            start = next(starts)
            play([each for base_topic in bases for each in _one_interval(base_topic, start)])

        def wait_for_database():
            until(lambda: database.rows_taken() >= _NUMBERS_IN_A_RECORD * len(played), flow.faults)

        def timed(work):
            """Returns the seconds until the database has all that `work` has played, and Node-RED's processor time."""
            began = time.monotonic()
            used = cpu_seconds(flow.process.pid)
            work()
            wait_for_database()
            return time.monotonic() - began, cpu_seconds(flow.process.pid) - used

        def catch_up():
            began = time.monotonic()
            for count in range(60 * _CATCH_UP_RATE):
                if count % FULL == 0:
                    records = _one_interval(bases[0], next(starts))
                time.sleep(max(0, began + count / _CATCH_UP_RATE - time.monotonic()))
                played.append(records[count % FULL])
                player.publish(*played[-1])
                if count == 30 * _CATCH_UP_RATE:
                    play_all_sites()

        intervals = [timed(play_all_sites) for _ in range(12)]
        idle_seconds, idle_used = timed(lambda: time.sleep(30))
        catch_up_seconds, catch_up_used = timed(catch_up)
        table_seconds, _ = timed(flow.page)
        assert len(flow.rows()) == _SITES
        until(lambda: sum(map(len, database.series().values())) == len(_KEYS) * len(played), "every record")
        return {
            "slowest_interval_s": max(seconds for seconds, _ in intervals),
            "cpu_s_an_interval": sum(used for _, used in intervals) / len(intervals),
            "idle_cpu_percent": 100 * idle_used / idle_seconds,
            "catch_up_cpu_percent": 100 * catch_up_used / catch_up_seconds,
            "behind_after_catch_up_s": catch_up_seconds - 60,
            "table_s": table_seconds,
            "peak_megabytes": megabytes(flow.process.pid, "VmHWM"),
        }
