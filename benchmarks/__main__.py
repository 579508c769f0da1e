"""python -m benchmarks [MEASURE...] [--rounds N] [--plot FILE]

The contenders take turns within each round, and the medians of the rounds are printed. It takes about 45 minutes.
"""

import argparse
import statistics
from collections import defaultdict
from functools import partial
from pathlib import Path

import pygal
from pygal.style import Style

from benchmarks import measures
from benchmarks.contenders import BARE, OURS, PEERS, install_peers

_EVERYONE, _PACED = (BARE, OURS, *PEERS), (OURS, "modpoll", "modbus2mqtt paced")
# The measure, who takes part, and in how many rounds.
PLAN = {
    "efficiency-9600": (partial(measures.efficiency, baud=9600), _EVERYONE, 5),
    "efficiency-38400": (partial(measures.efficiency, baud=38400), _EVERYONE, 5),
    "every-speed": (measures.every_speed, [OURS], 1),
    "start": (measures.start, _PACED, 3),
    "alarms": (measures.alarms, _PACED, 3),
    "commands": (measures.commands, [OURS, "modbus2mqtt paced"], 3),  # modpoll crashes on a write
    "dead": (measures.dead, _PACED, 1),
    **{f"scale-{buses}": (partial(measures.scale, buses=buses), [OURS], 1) for buses in (1, 8, 32)},
    "scan": (measures.scan, [OURS], 1),
    "year": (measures.year, [OURS], 1),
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
    return {
        name: {key: statistics.median(values) for key, values in figures.items()} for name, figures in found.items()
    }


def plot(results, path):
    style = Style(background="#fff", plot_background="#fff", font_family="sans-serif", colors=("#0b5cad", "#f0a04b"))
    style.label_font_size = style.major_label_font_size = style.value_font_size = 13
    chart = pygal.HorizontalBar(width=800, height=420, js=[], style=style, print_values=True, legend_at_bottom=True)
    chart.config(print_values_position="top", legend_at_bottom_columns=2, truncate_label=-1, margin_right=50)
    chart.title, chart.value_formatter = (
        "Share of the line that the master leaves idle (less is better)",
        "{:.1f} %".format,
    )
    by_speed = {f"{baud} baud": results[f"efficiency-{baud}"] for baud in (9600, 38400)}
    early = {name: max(found[name]["early_percent"] for found in by_speed.values()) for name in reversed(_EVERYONE)}
    chart.x_labels = [name + (f" (up to {share:.0f} % too early)" if share else "") for name, share in early.items()]
    for title, found in by_speed.items():
        chart.add(title, [100 * (1 - found[name]["efficiency"]) for name in early])
    path.write_bytes(chart.render())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("titles", nargs="*", metavar="MEASURE", help=f"the start of any of: {', '.join(PLAN)}")
    parser.add_argument("--rounds", type=int)
    parser.add_argument("--plot", type=Path, help="an SVG of the two efficiency measures")
    options = parser.parse_args()
    install_peers()
    titles = [title for title in PLAN if title.startswith(tuple(options.titles or PLAN))]
    if any("modbus2mqtt paced" in PLAN[title][1] for title in titles):
        print("modbus2mqtt's pause in characters:", {baud: measures.find_pause(baud) for baud in (9600, 38400)})
    results = {title: measure(title, options.rounds) for title in titles}
    if options.plot:
        plot(results, options.plot)
