"""The events that can happen to a site, and a second-by-second record of what was really so."""

import json
from collections import defaultdict

from gateway.bus import frames
from gateway.simulator.controller import RefusalRule

REMIND = 100
ESCALATE_AFTER = 60
SNOOZE = 90
ALARMS = {
    "door_open_alarm": "Door left open",
    "light_alarm": "Light alarm",
    "person_in_room_alarm": "Person in the room",
    "high_temperature_alarm": "High temperature",
}
HIGH_LIMIT = -10
REGISTERS = {"temperature": 256, "high limit": 776, "alarms": 1282, "all": None}


class Storm:
    """Each public method is a step. `truth[subject, what]` has a value for each second."""

    def __init__(self, site):
        self.site = site
        self.rooms = range(1, len(site.devices) + 1)
        site.config |= {"history": {"interval": 10}, "notify": {"remind": REMIND}}
        self.phones = {"owner": site.phone("owner"), "installer": site.phone("installer", level="warning")}
        site.config["notify"]["snooze"] = SNOOZE
        self.phones["last"] = site.phone("last", after=ESCALATE_AFTER)
        self.truth = defaultdict(list)
        self.began = site.now
        self.kills = []
        self.answers = []
        self._all_devices = list(site.devices)
        self._warm = set()
        self._paused_until = defaultdict(float)
        self._temperatures = {room: -19 + room / 10 for room in self.rooms}
        self._note()
        site.start()

    def wait(self, seconds):
        for _ in range(seconds):
            self.site.run(self.began + len(self.truth["gateway", "runs"]) - self.site.now)
            self._note()

    def toggle(self, room, alarm):
        self.site[room].set(alarm, not self.site[room].get(alarm))

    def warm_up(self, room):
        self._warm.add(room)
        self._temperatures[room] = max(self._temperatures[room], HIGH_LIMIT + 2)

    def raise_high_alarm(self, room):
        """Raises the controller's alarm. A real one comes after the delay ALd, when the gateway has seen the warmth."""
        if room not in self._warm:
            self.warm_up(room)
            self.wait(12)
        self.site[room].set("high_temperature_alarm", True)

    def cool_down(self, room):
        self._warm.discard(room)
        self._temperatures[room] = -19
        self.site[room].set("high_temperature_alarm", False)

    def cut_power(self, rooms, seconds, word=0):
        """A controller forgets its temperature alarm, and answers `word` while it starts."""
        for room in rooms:
            self.site[room].powered = False
            self.site[room].set("high_temperature_alarm", False)
        self.wait(seconds)
        for room in rooms:
            self.site[room].start_takes = 1.5
            self.site[room].word_while_starting = word
            self.site[room].power_on(self.site.now)

    def refuse(self, room, what, exception, seconds):
        self.site[room].refusal_rules.append(
            RefusalRule(exception, (frames.READ,), REGISTERS[what], self.site.now + seconds)
        )

    def lose_a_reply(self):
        self.site.wire.faults.next.append("lost")

    def write(self, room, setpoint):
        self.site.publish(f"room_{room:02}/setpoint/set", str(setpoint))

    def remove(self, room):
        if len(self.site.devices) > 1:
            self._reload([device for device in self.site.devices if device["address"] != room])

    def ignore(self, room):
        ignored = {"ignore": [*ALARMS, "offline", "too_warm"]}
        self._reload([device | ignored if device["address"] == room else device for device in self.site.devices])

    def watch_all(self):
        self._reload(self._all_devices)

    def restart(self, seconds, is_killed=False):
        if is_killed:
            self.kills.append(self.site.now)
            self.site.kill()
        else:
            self.site.stop()
        self.wait(seconds)
        self.site.start()

    def set_target(self, name, works):
        self.phones[name].failure = None if works else {}

    def acknowledge(self, room):
        self.answers.append((self.site.now, room))
        self.site.publish("bridge/acknowledge/set", json.dumps({"device": f"room_{room:02}", "by": "Anna"}))

    def pause(self, room, seconds):
        self._paused_until[room] = max(self._paused_until[room], self.site.now + seconds + 1)
        self.site.publish("bridge/pause/set", json.dumps({"device": f"room_{room:02}", "for": seconds}))

    def calm_down(self):
        for name in self.phones:
            self.set_target(name, works=True)
        self.wait(100)
        self.site.stop()

    def _reload(self, devices):
        self.site.devices = devices
        self.truth["gateway", "runs"][-1] = False
        self.site.reload()

    def _note(self):
        site = self.site
        truth = self.truth
        second = len(truth["gateway", "runs"])
        truth["gateway", "runs"].append(site.gateway is not None)
        for name, phone in self.phones.items():
            truth[name, "works"].append(phone.failure is None)
        watched = {device["address"] for device in site.devices if "ignore" not in device}
        for room in self.rooms:
            controller = site[room]
            # It rises for 100 s and falls as long, so a value that is a minute old is seldom the present one.
            self._temperatures[room] += 0.04 if second // 100 % 2 == 0 or room in self._warm else -0.04
            controller.set("ambient_temperature", round(self._temperatures[room], 1))
            facts = {key: controller.get(key) for key in (*ALARMS, "ambient_temperature", "setpoint")} | {
                "powered": controller.powered,
                "refuses": any(rule.until > site.now for rule in controller.refusal_rules),
                "watched": room in watched,
                "paused": site.now < self._paused_until[room],
            }
            for what, value in facts.items():
                truth[room, what].append(value)


def random_steps(rng, rooms):
    """Most steps are about a few rooms, so that faults meet."""
    few = rng.sample(range(1, rooms + 1), min(rooms, 2))

    def room():
        return rng.choice(few)

    def power_cut():
        cut = rng.choice([[room()], range(1, rooms + 1)])
        first = ("cut_power", list(cut), rng.choice([4, 9, 20, 50]), rng.choice([0, 0x8000]))
        return (
            [first, ("wait", rng.choice([3, 4, 5, 6])), ("cut_power", list(cut), 50)] if rng.random() < 0.4 else [first]
        )

    kinds = [
        (5, lambda: [("toggle", room(), rng.choice([*ALARMS][:3]))]),
        (1, lambda: [("toggle", room(), "defrost")]),
        (2, lambda: [("warm_up", room())]),
        (3, lambda: [("raise_high_alarm", room())]),
        (2, lambda: [("cool_down", room())]),
        (3, power_cut),
        (2, lambda: [("refuse", room(), rng.choice([*REGISTERS]), rng.choice([None, 2, 4]), rng.choice([3, 15, 40]))]),
        (2, lambda: [("lose_a_reply",), ("wait", 2), ("write", room(), rng.choice([0, 0, -20, -16]))]),
        (2, lambda: [(rng.choice(["remove", "ignore"]), room())]),
        (1, lambda: [("watch_all",)]),
        (2, lambda: [("restart", rng.choice([0, 3, 30]), rng.random() < 0.5)]),
        (2, lambda: [("set_target", rng.choice(["owner", "installer"]), rng.random() < 0.4)]),
        (2, lambda: [("acknowledge", room())]),
        (1, lambda: [("pause", room(), rng.choice([20, 80]))]),
    ]
    weights, makers = zip(*kinds, strict=True)
    steps = [("wait", rng.choice([0, 3, 25, 25]))]
    for make in rng.choices(makers, weights, k=14):
        steps += [*make(), ("wait", rng.choice([1, 2, 5, 16, 16, 25, 45, 80]))]
    return steps
