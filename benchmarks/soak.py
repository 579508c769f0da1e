"""python -m benchmarks.soak [MINUTES]

Eight buses of 31 controllers under every fault, while the broker and the notification target are restarted and the
gateway is killed.
"""

import contextlib
import itertools
import json
import math
import os
import random
import re
import signal
import sys
import tempfile
import time
from collections import Counter, defaultdict
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from benchmarks.contenders import megabytes
from benchmarks.farm import Remote
from benchmarks.stormy_farm import StormyFarm
from gateway.profiles.catalog import load_catalog
from tests.rig.broker import retained
from tests.rig.site import Rig
from tests.rig.targets import WebTarget

BUSES = 8
MODELS = ["ecp202"] * 23 + ["vt-wellness", "plusr-dl8", "pevs27", "pev-pulse"] * 2
# As shares of the run. The second half has no kill, so that a leak has time to show. By then the last process has met
# each outage once, because the first one takes memory that the later ones use again.
KILLS = (0.06, 0.15, 0.25)
BROKER_RESTARTS = (0.1, 0.145, 0.32, 0.6, 0.8)
TARGET_RESTARTS = (0.05, 0.245, 0.4, 0.7)
AWAY = 15
CALM = 200  # a register that seemed to be missing is tried again within this time
BOUND = 12  # an alarm word is too old after 10 s, and its last good read can be one period before the edge
MUST_NOTIFY_AFTER = 15
NOTIFIED_WITHIN = 60  # This counts from the alarm's end, since the target may be away.
OUTAGES = ("offline", "alarms_unread")
# Growth that is still flat: the allocator's slack, and a port or the broker that was away at the first sample.
SLACK = {"megabytes": 1, "file handles": 4}


def profile_of(device):
    return load_catalog()[MODELS[int(device.partition("d")[2]) - 1]]


class Stretch(NamedTuple):
    device: str
    key: str
    is_raised: bool
    seconds: float
    in_own_outage: bool
    awaits_settings: bool


class Listener:
    def __init__(self):
        self.values = Counter()
        self.events = {}
        self.results = Counter()
        self.state_times = defaultdict(list)
        self.out_of_order = 0

    def hear(self, heard):
        _, device, key = heard.topic.split("/")
        if device == "bridge" or key in ("info", "availability", "set") or key.startswith("_"):
            return
        if key == "event":
            event = json.loads(heard.payload)
            self.out_of_order += event["id"] not in self.events and event["id"] < next(reversed(self.events), 0)
            self.events[event["id"]] = (
                device,
                event["key"],
                datetime.fromisoformat(event["time"]).timestamp(),
                event["active"],
            )
        elif key == "result":
            self.results[json.loads(heard.payload).get("error", "ok")] += 1
        elif key == "state":
            points = profile_of(device).points
            state = json.loads(heard.payload)
            self.state_times[device].append(datetime.fromisoformat(state["time"]).timestamp())
            self.values.update((device, key, points[key].text(state[key])) for key in state.keys() - {"time"})
        elif heard.payload:
            self.values[device, key, heard.payload] += 1


def storm(rig, gateway, spy, target, seconds):
    rng = random.Random(2)
    asked = set()
    samples = []
    starts = [time.time()]

    def kill():
        gateway.stop(signal.SIGKILL)
        starts.append(time.time())
        gateway.start()

    plan = [(share * seconds, kill) for share in KILLS]
    for shares, stop, start in (
        (BROKER_RESTARTS, rig.broker.stop, rig.broker.start),
        (TARGET_RESTARTS, target.close, target.start),
    ):
        plan += [(share * seconds, stop) for share in shares]
        plan += [(share * seconds + min(AWAY, seconds / 20), start) for share in shares]
    plan.sort(key=lambda step: step[0])
    began = time.monotonic()
    while (elapsed := time.monotonic() - began) < seconds:
        time.sleep(0.5)
        if plan and elapsed >= plan[0][0]:
            plan.pop(0)[1]()
        device = f"b{rng.randrange(BUSES)}d{rng.randint(1, 23)}"
        word = rng.randint(-400, 150)
        spy.client.publish(f"pego/{device}/setpoint/set", word / 10)
        if -350 <= word <= 100:
            asked.add((device, 768, word & 0xFFFF))
        assert gateway.process.poll() is None, gateway.log[-3000:]
        if elapsed > seconds * (0.5 + len(samples) / 20):
            samples.append((megabytes(gateway.process.pid), len(os.listdir(f"/proc/{gateway.process.pid}/fd"))))
    return asked, samples, starts


def spans(edges):
    """From times of raising and clearing, in turn, to each stretch between them: its state, start and end."""
    for number, (start, end) in enumerate(itertools.pairwise([*edges, math.inf])):
        yield number % 2 == 0, start, end


def held_during(edges, state, start, end):
    return any(said == state and begins < end and start < ends for said, begins, ends in spans(edges))


def was_out(told, device, start, end):
    return any(held_during(told[device, outage], True, start, end + 1) for outage in OUTAGES)


def waits_for_settings(listener, told, starts):
    """By device, from each start or return until its next `state`, which is sent only once all settings are read.

    No alarm ends in that time, since only the settings show whose controller answers.
    """
    waits = defaultdict(list)
    for device, times in listener.state_times.items():
        for back in (*starts, *told[device, "offline"][1::2]):
            if later := [at for at in times if at >= back]:
                waits[device].append((back, min(later)))
    return waits


def unseen(all_edges, told, waits):
    """The stretches of an alarm, or between two, that no event told; and what may excuse each."""
    for (device, key), edges in all_edges.items():
        for state, start, end in spans(edges):
            if not held_during(told[device, key], state, start, end + 1):
                is_out = was_out(told, device, start, end)
                is_in_a_wait = any(back - BOUND <= start and end <= read + 1 for back, read in waits[device])
                awaits_settings = is_in_a_wait and not state
                yield Stretch(device, key, state, round(end - start, 1), is_out, awaits_settings)


def lost_events(truth, told, waits):
    """Each stretch that sound replies showed must have its event.

    Only an alarm's end is excused: while its controller was told to be unreadable, since one that is starting answers
    with zeros, and while its settings were awaited.
    """
    stretches = unseen(truth.edges_delivered, told, waits)
    return [each for each in stretches if each.is_raised or not (each.in_own_outage or each.awaits_settings)]


def invented_events(truth, told):
    """The soak's random setpoints are often unsafe, so that alarm is expected wherever one was written."""
    written = {device for device, *_ in truth.writes}
    for (device, key), times in told.items():
        if key in OUTAGES or (key == "unsafe_settings" and device in written):
            continue
        if len(times) > len(edges := truth.edges.get((device, key), ())):
            yield device, key, times, edges


def wrong_records(rig, truth, told):
    """Values that were never held, rows within a told outage, and alarms whose notes are not their events."""
    query = "SELECT device, key, decimals, start, seconds, low, high FROM samples JOIN series ON series.id = series"
    rows = rig.query(query)
    points = {device: profile_of(device).points for device, _ in truth.held}
    print(f"records checked: {len(rows)}")
    for device, key, decimals, start, seconds, *values in rows:
        texts = {points[device][key].text(value / 10 ** (decimals + 1)) for value in values}
        is_offline = held_during(told[device, "offline"], True, start + 1, start + seconds - 1)
        if not texts <= truth.held[device, key] or (is_offline and seconds > 2):
            yield device, key, start, seconds, texts, is_offline
    noted = Counter(rig.query("SELECT device, key FROM notes WHERE kind IN ('raised', 'cleared')"))
    for (device, key), times in told.items():
        name = "1282.3" if key == "unknown_alarm" else key
        if noted[device, name] != len(times):
            yield device, key, f"{noted[device, name]} notes for {len(times)} events"


def notifications_of_alarms(truth, messages):
    """An alarm that came and went while its controller could not be read counts if that outage was notified."""
    offset = time.time() - time.monotonic()
    said = defaultdict(list)
    for message in messages:
        for line in message["message"].splitlines():
            for device in re.findall(r"b\d+d\d+", line):
                said[device].append((message["time"] + offset, line))

    def believed(device, what, start, end):
        about = [(at, line) for at, line in said[device] if re.search(what, line)]
        lines = [(at, " is over" in line or "back online" in line) for at, line in about]
        lines = sorted(lines + [(at, True) for at, line in about if "for a while" in line], key=lambda each: each[0])
        before = [is_over for at, is_over in lines if at < start]
        return before[-1:] == [False] or any(
            not is_over for at, is_over in lines if start <= at < end + NOTIFIED_WITHIN
        )

    for (device, key), edges in truth.edges.items():
        alarm = profile_of(device).alarms.get(key)
        what = re.escape(f"{device}: {alarm.title if alarm else 'Unknown alarm'}")
        for state, start, end in spans(edges):
            if state and end - start >= MUST_NOTIFY_AFTER:
                is_told = believed(device, what, start, end)
                yield (
                    (device, key, round(end - start, 1)),
                    is_told,
                    is_told or believed(device, "offline|online|be read", start, end),
                )


def judge(rig, listener, truth, asked, starts, at_the_end, messages):
    told = defaultdict(list)
    states = defaultdict(list)
    for device, key, at, active in listener.events.values():
        told[device, key].append(at)
        states[device, key].append(active)
    held = truth.held
    waits = waits_for_settings(listener, told, starts)
    stretches = list(unseen(truth.edges, told, waits))
    notified = list(notifications_of_alarms(truth, messages))
    outside = [s for s in stretches if not (s.in_own_outage or s.awaits_settings)]
    awaited = [s.seconds for s in stretches if s.awaits_settings and not s.in_own_outage]
    print(f"alarm stretches without an event: {len(stretches)}; without an excuse: {outside}")
    print(f"seconds of the ends that had no event while settings were awaited: {sorted(awaited)}")
    print(f"alarms of {MUST_NOTIFY_AFTER} s or more: {len(notified)}, notified by name: {sum(n[1] for n in notified)}")
    return {
        "wrong values": [v for v in listener.values if v[:2] in held and v[2] not in held[v[:2]] | {"None"}],
        "values wrong at the end": [p for p, v in truth.final.items() if at_the_end.get("pego/{}/{}".format(*p)) != v],
        "lost events": lost_events(truth, told, waits),
        "wrong records": list(wrong_records(rig, truth, told)),
        "events that never happened": list(invented_events(truth, told)),
        "events that do not alternate": [
            p for p, said in states.items() if said != [n % 2 == 0 for n in range(len(said))]
        ],
        "events out of order": [None] * listener.out_of_order,
        "long stretches without an event or a told outage": [s for s in outside if s.seconds > BOUND],
        "alarms that did not reach the target": [alarm for alarm, _, is_covered in notified if not is_covered],
        "writes that nobody asked for": [write for write in truth.writes if write not in asked],
    }


def growth(samples):
    memory, handles = zip(*samples, strict=True)
    # Each pulled adapter closes several handles, so a single first sample may be too low to compare with.
    grown = {"megabytes": max(memory) - memory[0], "file handles": max(handles) - max(handles[:3])}
    return [f"{by:.1f} {name}" for name, by in grown.items() if by > SLACK[name]]


def main(minutes):
    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
        farm = rig.enter_context(Remote(rig.folder, [(9600, MODELS)] * BUSES, kind=StormyFarm))
        rig.broker = rig.new_broker("allow_anonymous true\npersistence true").start()
        listener = Listener()
        spy = rig.new_spy(topic="pego/+/+", session="soak")
        spy.on_message = listener.hear
        buses = [
            {
                "port": port,
                "devices": [{"name": f"b{n}d{a}", "address": a, "model": m} for a, m in enumerate(MODELS, 1)],
            }
            for n, port in enumerate(farm.ports())
        ]
        target = rig.enter_context(contextlib.closing(WebTarget()))
        gateway = rig.run(*buses, poll={}, history=True, notify={"urls": [target.url], "remind": 0})
        asked, samples, starts = storm(rig, gateway, spy, target, 60 * minutes)
        farm.calm()
        time.sleep(CALM)
        at_the_end = retained(rig.broker.port)
        truth = farm.truth()
        spy.close()
        gateway.stop()
        verdict = judge(rig, listener, truth, asked, starts, at_the_end, target.messages) | {
            "growth through the second half": growth(samples),
            "tracebacks": [text[:600] for text in gateway.log.split("Traceback")[1:]],
        }
        print(
            f"requests: {farm.requests()}; outages: {dict(truth.happened)}; log lines: {len(gateway.log.splitlines())}"
        )
        print(f"values checked: {sum(n for value, n in listener.values.items() if value[:2] in truth.held)}")
        held, delivered = (sum(map(len, edges.values())) for edges in (truth.edges, truth.edges_delivered))
        print(f"alarm edges: {held} held, {delivered} delivered")
        print(f"events: {len(listener.events)}; notifications: {len(target.messages)}")
        print(f"writes: {len(truth.writes)}; results: {dict(listener.results)}")
        print(f"megabytes and file handles through the second half: {samples}")
    for name, found in verdict.items():
        print(f"{name}: {len(found)}", found[:5] or "")
    return any(verdict.values())


if __name__ == "__main__":
    sys.exit(main(float(sys.argv[1]) if sys.argv[1:] else 20))
