"""The measures of a full line on which five controllers are switched off."""

import itertools
import time
from collections import defaultdict

from benchmarks.contenders import BOTH_VERSIONS, running
from benchmarks.farm import ALARM_READ
from benchmarks.measures import FULL, SETTINGS_ARE_READ, p99_ms, send_setpoints, site, watch
from tests.rig.waiting import until

OFF = (3, 9, 10, 20, 31)
LIVE = [address for address in range(1, FULL + 1) if address not in OFF]
WATCHED = 100  # seconds; long enough to hold a probe with the full timeout


def switch_off(farm, spy):
    farm.power(OFF, False)
    until(lambda: all(spy.last.get(f"pego/b0d{address}/availability") == "offline" for address in OFF), timeout=120)
    time.sleep(2)


def seconds_to_revive(farm, spy):
    """The worst moment to come back is just after a probe."""
    farm.exchanges()
    (probe, *_) = until(lambda: time.sleep(0.05) or [e for e in farm.exchanges(0) if e.request[0] in OFF], timeout=120)
    farm.power(probe.request[:1], True)
    until(lambda: spy.last[f"pego/b0d{probe.request[0]}/availability"] == "online", timeout=120)
    return time.monotonic() - probe.time


def at_default_rates(name):
    with site() as (rig, farm, job), running(rig, name, job):
        spy = rig.new_spy(topic="pego/+/availability")
        time.sleep(SETTINGS_ARE_READ)
        switch_off(farm, spy)
        reads = defaultdict(list)
        for each in watch(farm, WATCHED):
            if each.reply and each.request[1:4] == ALARM_READ:
                reads[each.request[0]].append(each.time)
        return {
            "longest_alarm_gap_s": max(b - a for address in LIVE for a, b in itertools.pairwise(reads[address])),
            "result_p99_ms": p99_ms(send_setpoints(rig, name, LIVE, 300)),
            "revived_after_s": seconds_to_revive(farm, spy),
            "early": sum(farm.early()),
        }


def flat_out(name):
    def rate(seconds):
        return sum(bool(each.reply) for each in watch(farm, seconds)) / seconds

    with site(flat_out=True) as (rig, farm, job), running(rig, name, job):
        spy = rig.new_spy(topic="pego/+/availability")
        is_ours = name in BOTH_VERSIONS
        time.sleep(SETTINGS_ARE_READ if is_ours else 2)
        healthy = rate(20)
        if not is_ours:
            farm.power(OFF, False)
            return {"rate_kept": rate(30) / healthy}
        switch_off(farm, spy)
        return {
            "rate_kept": rate(WATCHED) / healthy,
            "result_p99_ms": p99_ms(send_setpoints(rig, name, LIVE, 300)),
            "revived_after_s": seconds_to_revive(farm, spy),
            "early": sum(farm.early()),
        }
