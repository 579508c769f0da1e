"""What it costs to run: processor time, memory and traffic."""

import contextlib
import json
import time
import urllib.request

from benchmarks.contenders import OURS, assert_running, children, cpu_seconds, megabytes, own_megabytes, running
from benchmarks.measures import FULL, site
from tests.rig.site import cli
from tests.rig.targets import WebTarget
from tests.rig.waiting import free_port, until

_STATS_SPAN = 62


def seconds_to_announce(rig, process, devices):
    """The start is over when every device's entities are published. Discovery goes last."""
    spy = rig.new_spy(topic="homeassistant/climate/#")
    announced = {}
    spy.on_message = lambda heard: announced.setdefault(heard.topic, heard.time)
    until(lambda: len(announced) == devices or process.poll() is not None, "every device's discovery", timeout=600)
    assert_running(rig, process)
    return max(announced.values()) - process.started


def announcing(name):
    with site(buses=4) as (rig, _, job), running(rig, name, job) as process:
        seconds = seconds_to_announce(rig, process, 4 * FULL)
        return {
            "seconds": seconds,
            "cpu_s": cpu_seconds(process.pid),
            "peak_megabytes": megabytes(process.pid, "VmHWM"),
        }


def scale(name, buses):
    with site(buses=buses) as (rig, farm, job), running(rig, name, job) as process:
        spy = rig.new_spy(topic="pego/bridge/stats")
        announced = seconds_to_announce(rig, process, buses * FULL)
        time.sleep(10)
        before = cpu_seconds(process.pid)
        time.sleep(_STATS_SPAN)
        used = cpu_seconds(process.pid) - before
        assert time.monotonic() - spy.heard[-1].time < 12, "the stats have stopped"
        stats = json.loads(spy.heard[-1].payload).values()
        groups = [group for bus in stats for group in bus["groups"].values() if group["reached"]]
        predicted = json.loads(cli("check", "-c", rig.folder / "config.yaml", "--json").stdout)["buses"][0]["load"]
        return {
            "announced_s": announced,
            "cpu_percent": 100 * used / _STATS_SPAN,
            "peak_megabytes": megabytes(process.pid, "VmHWM"),
            "slowest_rate": max(group["reached"] / group["asked"] for group in groups),
            "load": max(bus["load"] for bus in stats),
            "predicted_load": predicted,
            "early": sum(farm.early()),
        }


def all_processes(name):
    """Records, page and notifications are on, and a browser has the page open."""
    port = free_port()
    with site() as (rig, _, job), contextlib.closing(WebTarget()) as target:
        keys = {"history": {"interval": 10}, "web": {"port": port}, "notify": {"urls": [target.url]}}
        with running(rig, name, job, **keys) as process:
            seconds_to_announce(rig, process, FULL)
            for path in ("", "device/b0d1", "device/b0d1/ambient_temperature.svg", "metrics") * 10:
                urllib.request.urlopen(f"http://127.0.0.1:{port}/{path}").read()
                time.sleep(0.5)
            time.sleep(5)
            family = [process.pid, *children(process.pid)]
            family += [grandchild for child in family[1:] for grandchild in children(child)]
            each = [own_megabytes(pid) for pid in family]
    return {"megabytes": sum(each), "of_the_daemon": each[0], "processes": len(each)}


def traffic(_, state, alarms):
    """Topics, payloads and MQTT's header, without TCP's. With alarms, each room has one every two minutes."""
    with site() as (rig, farm, job):
        if not alarms:
            farm.keep_doors_shut()
        with running(rig, OURS, job, mqtt={"state": state}) as process:
            seconds_to_announce(rig, process, FULL)
            time.sleep(5)
            spy = rig.new_spy()
            seconds = 240 if alarms else 120
            time.sleep(seconds)
            heard = [each for each in spy.heard[:] if not each.retain]
    sizes = [len(each.topic) + len(each.payload.encode()) + 6 for each in heard]
    return {
        "messages_a_day": len(sizes) / seconds * 86400,
        "events_a_day": sum(each.topic.endswith("/event") for each in heard) / seconds * 86400,
        "megabytes_a_day": sum(sizes) / seconds * 0.0864,
    }
