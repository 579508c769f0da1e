"""What the default limits send to a phone, from simulated rooms through the daemon's own wiring, on a virtual clock."""

import random
import statistics

from tests.rig.guarded_site import HOUR, MINUTE, GuardedSite

# A2 is -10 °C in the freezers, so the peak of each defrost passes it.
HEALTHY_ROOMS = (
    {"setpoint": -18, "ambient_temperature": -18},
    {"setpoint": -26, "ambient_temperature": -26, "defrost_interval": 6, "low_alarm_limit": -32},
    {"setpoint": 3, "ambient_temperature": 3, "low_alarm_limit": -2, "high_alarm_limit": 8},
)


def healthy_month(_name=None, days=31):
    """The phone asks for warnings too."""
    site = GuardedSite(*HEALTHY_ROOMS).run(days * 24 * HOUR)
    return {"rooms": len(HEALTHY_ROOMS), "days": days, "messages": len(site.messages)}


def minutes_to_notice_a_dead_plant(room, seed):
    """The plant dies at a random moment of a day, among defrosts and openings of the door."""
    site = GuardedSite(room | {"high_alarm_limit": 45}, poll=10, seed=seed)
    site.run(HOUR + random.Random(seed).uniform(0, 24 * HOUR))
    assert not site.messages
    site.plants[0].is_dead = True
    began = site.now
    while not site.messages and site.now - began < 12 * HOUR:
        site.run(MINUTE)
    return (site.messages[0][0] - began) / MINUTE if site.messages else float("inf")


def dying_plants(_name=None, moments=60):
    figures = {}
    for name, room in (("freezer", HEALTHY_ROOMS[0]), ("chiller", HEALTHY_ROOMS[2])):
        minutes = [minutes_to_notice_a_dead_plant(room, seed) for seed in range(moments)]
        figures[f"{name}, median minutes"] = statistics.median(minutes)
        figures[f"{name}, worst minutes"] = max(minutes)
    return figures


def month_of_deliveries(_name=None, days=31):
    """Twice a day the door is open for ten minutes, and the new goods warm each room by 2 to 6 °C."""
    site = GuardedSite(*HEALTHY_ROOMS)
    rng = random.Random(1)
    for _ in range(round(2 * days)):
        before = rng.uniform(0, 11 * HOUR)
        site.run(before)
        for number in range(1, len(HEALTHY_ROOMS) + 1):
            site.hold(number, door_switch=True)
        site.run(10 * MINUTE)
        for controller, plant in zip(site.controllers, site.plants, strict=True):
            controller.pinned.discard("door_switch")
            plant.room.goods += rng.uniform(2, 6)
        site.run(12 * HOUR - before - 10 * MINUTE)
    return {"days": days, "not_cooling": site.events("not_cooling").count("raised")}
