"""The measures of a healthy line. Each takes a contender's name and gives numbers; `__main__` takes the medians."""

import contextlib
import itertools
import json
import random
import tempfile
import time
from pathlib import Path

from benchmarks.contenders import BOTH_VERSIONS, OURS, PAUSES, Job, children, megabytes, our_buses, running
from benchmarks.farm import Remote
from gateway.config.fields import PEGO_BAUDS
from tests.rig.site import Rig, cli
from tests.rig.targets import WebTarget
from tests.rig.waiting import until

FULL = 31
SETTINGS_ARE_READ = 22  # seconds after the start; before that, a command first has to read its limits


@contextlib.contextmanager
def site(baud=9600, devices=FULL, buses=1, flat_out=False):
    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
        farm = rig.enter_context(Remote(rig.folder, [(baud, ["ecp202"] * devices)] * buses))
        yield rig, farm, Job(farm.ports(), baud, devices, flat_out)


def watch(farm, seconds):
    farm.exchanges()
    time.sleep(seconds)
    return farm.exchanges(0)[1:]  # the first one waited for our question


def percentile(values, share):
    return sorted(values)[min(len(values) - 1, int(share * len(values)))]


def line_use(exchanges, baud):
    wire = sum(len(each.request) + len(each.reply) + 7 for each in exchanges) * 10 / baud
    idles = [each.idle for each in exchanges]
    return {
        "efficiency": wire / (wire + sum(idle for idle in idles if idle > 0)),
        "early_percent": 100 * sum(idle < 0 for idle in idles) / len(idles),
        "longest_idle_ms": 1000 * max(idles),
    }


def efficiency(name, baud):
    with site(baud, devices=8, flat_out=True) as (rig, farm, job), running(rig, name, job):
        until(lambda: time.sleep(0.1) or farm.requests() > (100 if name in BOTH_VERSIONS else 3))
        time.sleep(0.5)
        return line_use(watch(farm, 3), baud)


def find_pause(baud):
    for characters in (0, 0.25, 0.5, 1, 2, 3.5):
        PAUSES[baud] = characters * 10 / baud
        if not any(efficiency("modbus2mqtt paced", baud)["early_percent"] for _ in range(2)):
            return characters
    return None


def every_speed(_):
    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
        farm = rig.enter_context(Remote(rig.folder, [(baud, ["ecp202"] * 2) for baud in PEGO_BAUDS]))
        buses = our_buses(Job(farm.ports(), 9600, 2, True))
        flat_out = {"alarms": 0, "measurements": 0, "settings": 0}
        rig.run(*(bus | {"baud": baud} for bus, baud in zip(buses, PEGO_BAUDS, strict=True)), poll=flat_out)
        time.sleep(20)
        return {"requests": farm.requests(), "early": sum(farm.early())}


def _alarm_states(spy):
    """When a subscriber heard which state of which controller's alarm."""
    for heard in spy.heard:
        _, device, *rest = heard.topic.split("/")
        if rest == ["event"] and "light_alarm" in heard.payload:
            yield int(device[3:]), json.loads(heard.payload)["active"], heard.time
        elif rest == ["state", "r1282"]:
            yield int(device[3:]), bool(int(heard.payload) & 512), heard.time
        elif rest == ["data"]:
            yield int(device[3:]), bool(json.loads(heard.payload)["r1282"] & 512), heard.time


def alarms(name):
    """From the start on. For us it is the event, which is stored before it is sent."""
    with site() as (rig, farm, job):
        spy = rig.new_spy(topic=["pego/+/event", "modbus/+/state/r1282", "modpoll/+/data"])
        farm.flip_alarms(True)
        with running(rig, name, job) as process:
            time.sleep(25)
            flips = farm.flip_alarms(False)
            memory = megabytes(process.pid)
        spy.close()
        states = list(_alarm_states(spy))
        delays = []
        for address, state, flipped in flips:
            heard = (at for who, said, at in states if (who, said) == (address, state) and at > flipped)
            delays += [at - flipped for at in itertools.islice(heard, 1)]
        return {"worst_s": max(delays), "samples": len(delays), "megabytes": memory}


def start(name):
    with site() as (rig, _, job):
        spy = rig.new_spy(topic=["pego/+/alarm", "modbus/+/state/+", "modpoll/+/data"])
        with running(rig, name, job) as process:
            return {"first_value_s": until(lambda: spy.heard)[0].time - process.started}


def send_setpoints(rig, name, addresses, count):
    """When each was sent, and when its result came."""
    rng = random.Random(1)
    sent = []
    is_ours = name in BOTH_VERSIONS
    with contextlib.closing(rig.new_spy(topic="pego/+/result" if is_ours else "modbus/+/state/r768")) as spy:
        for number in range(count):
            address = rng.choice(addresses)
            word = -40 - number
            before = len(spy.heard)
            time.sleep(rng.uniform(0.03, 0.12))
            began = time.monotonic()
            if is_ours:
                spy.publish(f"pego/b0d{address}/setpoint/set", word / 10)
            else:
                spy.publish(f"modbus/b0d{address}/set/r768", word)
            said = f"{word / 10}}}" if is_ours else str(word)
            (answer, *_) = until(lambda: [h for h in spy.heard[before:] if said in h.payload])  # noqa: B023
            sent.append((began, answer.time))
    return sent


def p99_ms(sent):
    return 1000 * percentile([done - began for began, done in sent], 0.99)


def commands(name):
    with site(flat_out=True) as (rig, farm, job), running(rig, name, job):
        time.sleep(SETTINGS_ARE_READ)
        farm.exchanges()
        sent = send_setpoints(rig, name, range(1, FULL + 1), 100)
        exchanges = farm.exchanges(0)
    overtaken = []
    waits = []
    for began, _ in sent:
        later = [each for each in exchanges if each.time > began]
        write = next(each for each in later if each.request[1] == 6)
        overtaken.append(max((each.time - began for each in later if each.time < write.time), default=0))
        waits.append(write.idle)
    return {
        "overtaken_until_ms": 1000 * max(overtaken),
        "write_after_line_free_ms": 1000 * max(waits),
        "result_p99_ms": p99_ms(sent),
    }


def notification(_):
    """From an alarm bit, set at the worst moment, to the message at a web server."""
    with site() as (rig, farm, job), contextlib.closing(WebTarget()) as target:
        with running(rig, OURS, job, notify={"urls": [target.url]}) as process:
            time.sleep(SETTINGS_ARE_READ)
            delays = []
            for address in range(1, 11):
                farm.raise_alarm_after_read(address)
                delays.append(target.expect(f"b0d{address}: ")["time"] - farm.flip_alarms(False)[-1][2])
            helper = max(megabytes(pid) for pid in children(process.pid))
        return {"worst_s": max(delays), "helper_megabytes": helper}


def scan(_):
    with site() as (_, _, job):
        began = time.monotonic()
        found = json.loads(cli("scan", job.ports[0], "--baud", 9600, "--parity", "none", "--json").stdout)
        return {"seconds": time.monotonic() - began, "found": len(found["devices"])}
