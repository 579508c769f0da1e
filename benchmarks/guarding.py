"""What the default limits send to a phone, from simulated rooms through the daemon's own wiring, on a virtual clock."""

from tests.rig.guarded_site import HOUR, MINUTE, GuardedSite

# A2 is -10 °C in the freezers, so the peak of each defrost passes it.
HEALTHY_ROOMS = (
    {"setpoint": -18, "ambient_temperature": -18},
    {"setpoint": -26, "ambient_temperature": -26, "defrost_interval": 6, "low_alarm_limit": -32},
    {"setpoint": 3, "ambient_temperature": 3, "low_alarm_limit": -2, "high_alarm_limit": 8},
)
# The controller's A2 and ALd.
CONTROLLER_SETTINGS = ((99, 120), (-12, 120), (-12, 240), (-15, 30), (-10, 0))


def healthy_month(_name=None, days=31):
    """The phone asks for warnings too."""
    site = GuardedSite(*HEALTHY_ROOMS).run(days * 24 * HOUR)
    return {"rooms": len(HEALTHY_ROOMS), "days": days, "messages": len(site.messages)}


def dead_plant(_name=None):
    """A freezer at -18 °C drifts toward 20 °C for twelve hours, with its door shut. The worst of all settings."""
    minutes = []
    alarms = []
    for high_limit, delay in CONTROLLER_SETTINGS:
        room = HEALTHY_ROOMS[0] | {"high_alarm_limit": high_limit, "alarm_delay": delay}
        site = GuardedSite(room, poll=10).hold(door_switch=False)
        site.plants[0].is_dead = True
        began = site.now
        times = [time for time, message in site.run(12 * HOUR).messages if message.title.startswith("ALARM")]
        minutes.append((times[0] - began) / MINUTE if times else float("inf"))
        alarms.append(len(times))
    return {"minutes until the alarm": max(minutes), "alarm messages": max(alarms)}
