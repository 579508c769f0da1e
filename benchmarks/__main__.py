"""python -m benchmarks [MEASURE...] [--rounds N]

The contenders take turns within each round, and the medians of the rounds are printed.
"""

import argparse
import statistics
from collections import defaultdict
from functools import partial

from benchmarks import catch_up, costs, exports, guarding, measures, offline, sites, worst_night
from benchmarks.contenders import BARE, BOTH_VERSIONS, OURS, PEERS, install_contenders
from tests.rig.central import METERED, ORDINARY

_EVERYONE = (BARE, *BOTH_VERSIONS, *PEERS)
_PACED = (*BOTH_VERSIONS, "modpoll", "modbus2mqtt paced")
# The measure, who takes part, and in how many rounds.
PLAN = {
    "efficiency-9600": (partial(measures.efficiency, baud=9600), _EVERYONE, 5),
    "efficiency-38400": (partial(measures.efficiency, baud=38400), _EVERYONE, 5),
    "every-speed": (measures.every_speed, [OURS], 1),
    "start": (measures.start, _PACED, 3),
    "alarms": (measures.alarms, _PACED, 1),
    "notification": (measures.notification, [OURS], 1),
    "commands": (measures.commands, [*BOTH_VERSIONS, "modbus2mqtt paced"], 1),  # modpoll crashes on a write
    "offline-default": (offline.at_default_rates, BOTH_VERSIONS, 1),
    "offline-flat-out": (offline.flat_out, _PACED, 1),
    "announcing": (costs.announcing, BOTH_VERSIONS, 3),
    **{f"scale-{buses}": (partial(costs.scale, buses=buses), BOTH_VERSIONS, 1) for buses in (1, 8, 32)},
    "memory": (costs.all_processes, [OURS], 1),  # the last release sometimes crashes as it starts its page
    **{f"memory-{n}-addresses": (partial(costs.many_addresses, addresses=n), [OURS], 1) for n in (20, 200)},
    "worst-night-default": (partial(worst_night.worst_night, flat_out=False), [OURS], 1),
    "worst-night-flat-out": (partial(worst_night.worst_night, flat_out=True), [OURS], 1),
    "traffic-with-state": (partial(costs.traffic, state=True, alarms=False), [OURS], 1),
    "traffic-without-state": (partial(costs.traffic, state=False, alarms=False), [OURS], 1),
    "traffic-many-alarms": (partial(costs.traffic, state=False, alarms=True), [OURS], 1),
    "catch-up": (partial(catch_up.catch_up, has_backlog=True), [OURS], 1),
    "catch-up-none": (partial(catch_up.catch_up, has_backlog=False), [OURS], 1),
    "metered-day": (sites.metered_day, [OURS], 1),
    "metered-alarm": (sites.metered_alarm, [OURS], 1),
    "backlog-ordinary": (partial(sites.alarm_after_a_cut, example=ORDINARY), [OURS], 1),
    "backlog-metered": (partial(sites.alarm_after_a_cut, example=METERED), [OURS], 1),
    "hundred-sites": (sites.hundred_sites, [OURS], 1),
    "healthy-month": (guarding.healthy_month, [OURS], 1),
    "dead-plant": (guarding.dying_plants, [OURS], 1),
    "deliveries": (guarding.month_of_deliveries, [OURS], 1),
    "scan": (measures.scan, [OURS], 1),
    "card": (exports.card, [OURS], 1),
    "year": (exports.year, [OURS], 1),
    "ten-years": (exports.ten_years, [OURS], 1),
}


def measure(title, rounds):
    function, names, usual_rounds = PLAN[title]
    found = defaultdict(lambda: defaultdict(list))
    for _ in range(rounds or usual_rounds):
        for name in names:
            for key, value in function(name).items():
                found[name][key].append(value)
    print(f"\n{title}")
    for name, figures in found.items():
        said = (
            f"{key} {statistics.median(values):.4g}"
            + (f" ({min(values):.4g} to {max(values):.4g})" if len(values) > 1 else "")
            for key, values in figures.items()
        )
        print(f"  {name:<18} {', '.join(said)}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("titles", nargs="*", metavar="MEASURE", help=f"the start of any of: {', '.join(PLAN)}")
    parser.add_argument("--rounds", type=int)
    options = parser.parse_args()
    install_contenders()
    titles = [title for title in PLAN if title.startswith(tuple(options.titles or PLAN))]
    if any("modbus2mqtt paced" in PLAN[title][1] for title in titles):
        print("modbus2mqtt's pause in characters:", {baud: measures.find_pause(baud) for baud in (9600, 38400)})
    for title in titles:
        measure(title, options.rounds)
