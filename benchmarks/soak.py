"""python -m benchmarks.soak [MINUTES]

Eight buses of 31 controllers under every fault, with the broker restarted and the gateway killed on the way.
"""

import json
import os
import random
import signal
import sys
import tempfile
import time
from collections import Counter, defaultdict
from pathlib import Path

from benchmarks.contenders import megabytes
from benchmarks.farm import Remote
from benchmarks.stormy_farm import StormyFarm
from gateway.profiles.catalog import load_catalog
from tests.rig.broker import retained
from tests.rig.site import Rig

BUSES = 8
MODELS = ["ecp202"] * 23 + ["vt-wellness", "plusr-dl8", "pevs27", "pev-pulse"] * 2
# As shares of the run. The second half has no kill, so that a leak has time to show.
KILLS, BROKER_RESTARTS = (0.12, 0.25, 0.4), (0.18, 0.245, 0.6, 0.8)
BROKER_AWAY, CALM = 15, 110
# Growth that is still flat: the allocator's slack, and a port or the broker that was away at the first sample.
SLACK = {"megabytes": 1, "file handles": 4}


class Listener:
    def __init__(self):
        self.values, self.events, self.results = Counter(), {}, Counter()
        self.out_of_order = 0

    def hear(self, heard):
        _, device, key = heard.topic.split("/")
        if device == "bridge" or key in ("info", "availability", "set"):
            return
        if key == "event":
            event = json.loads(heard.payload)
            self.out_of_order += event["id"] not in self.events and event["id"] < next(reversed(self.events), 0)
            self.events[event["id"]] = device, event["key"], event["active"]
        elif key == "result":
            self.results[json.loads(heard.payload).get("error", "ok")] += 1
        elif key == "state":
            points = load_catalog()[MODELS[int(device.partition("d")[2]) - 1]].points
            state = json.loads(heard.payload)
            self.values.update((device, key, points[key].text(state[key])) for key in state.keys() - {"time"})
        elif heard.payload:
            self.values[device, key, heard.payload] += 1


def storm(rig, gateway, spy, seconds):
    rng, asked, samples = random.Random(2), set(), []
    plan = [(share * seconds, "kill") for share in KILLS]
    for share in BROKER_RESTARTS:
        plan += [(share * seconds, "stop"), (share * seconds + min(BROKER_AWAY, seconds / 20), "start")]
    plan.sort()
    began = time.monotonic()
    while (elapsed := time.monotonic() - began) < seconds:
        time.sleep(0.5)
        if plan and elapsed >= plan[0][0]:
            if (step := plan.pop(0)[1]) == "kill":
                gateway.stop(signal.SIGKILL)
                gateway.start()
            else:
                getattr(rig.broker, step)()
        device, word = f"b{rng.randrange(BUSES)}d{rng.randint(1, 23)}", rng.randint(-400, 150)
        spy.client.publish(f"pego/{device}/setpoint/set", word / 10)
        if -350 <= word <= 100:
            asked.add((device, 768, word & 0xFFFF))
        assert gateway.process.poll() is None, gateway.log[-3000:]
        if elapsed > seconds * (0.5 + len(samples) / 20):
            samples.append((megabytes(gateway.process.pid), len(os.listdir(f"/proc/{gateway.process.pid}/fd"))))
    return asked, samples


def judge(listener, truth, asked, at_the_end):
    held, final, edges_held, edges_delivered, writes, _ = truth
    told = defaultdict(list)
    for device, key, active in listener.events.values():
        told[device, key].append(active)
    alarms = {point: states for point, states in told.items() if point[1] != "offline"}
    return {
        "wrong values": [v for v in listener.values if v[:2] in held and v[2] not in held[v[:2]] | {"None"}],
        "values wrong at the end": [p for p, text in final.items() if at_the_end.get("pego/{}/{}".format(*p)) != text],
        "lost events": [p for p, edges in edges_delivered.items() for _ in range(edges - len(alarms.get(p, ())))],
        "events that never happened": [point for point, states in alarms.items() if len(states) > edges_held[point]],
        "events that do not alternate": [
            p for p, states in told.items() if states != [n % 2 == 0 for n in range(len(states))]
        ],
        "events out of order": [None] * listener.out_of_order,
        "writes that nobody asked for": [write for write in writes if write not in asked],
    }


def growth(samples):
    grown = {name: max(column) - column[0] for name, column in zip(SLACK, zip(*samples, strict=True), strict=True)}
    return [f"{by:.1f} {name}" for name, by in grown.items() if by > SLACK[name]]


def main(minutes):
    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
        farm = rig.enter_context(Remote(rig.folder, [(9600, MODELS)] * BUSES, kind=StormyFarm))
        rig.broker = rig.new_broker("allow_anonymous true\npersistence true").start()
        listener, spy = Listener(), rig.new_spy(topic="pego/+/+", session="soak")
        spy.on_message = listener.hear
        buses = [
            {
                "port": port,
                "devices": [{"name": f"b{n}d{a}", "address": a, "model": m} for a, m in enumerate(MODELS, 1)],
            }
            for n, port in enumerate(farm.ports())
        ]
        gateway = rig.run(*buses, poll={}, history=True)
        asked, samples = storm(rig, gateway, spy, 60 * minutes)
        farm.calm()
        time.sleep(CALM)
        at_the_end, truth = retained(rig.broker.port), farm.truth()
        spy.close()
        verdict = judge(listener, truth, asked, at_the_end) | {
            "growth through the second half": growth(samples),
            "tracebacks": [text[:600] for text in gateway.log.split("Traceback")[1:]],
        }
        print(f"requests: {farm.requests()}; outages: {dict(truth[5])}; log lines: {len(gateway.log.splitlines())}")
        print(f"values checked: {sum(n for value, n in listener.values.items() if value[:2] in truth[0])}")
        print(f"alarm edges: {truth[2].total()} held, {truth[3].total()} delivered; events: {len(listener.events)}")
        print(f"writes: {len(truth[4])}; results: {dict(listener.results)}")
        print(f"megabytes and file handles through the second half: {samples}")
    for name, found in verdict.items():
        print(f"{name}: {len(found)}", found[:5] or "")
    return any(verdict.values())


if __name__ == "__main__":
    sys.exit(main(float(sys.argv[1]) if sys.argv[1:] else 20))
