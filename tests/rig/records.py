"""Databases with made-up records."""

import contextlib
import html
import math
import re
import subprocess

import yaml

from gateway.config.loading import load_site
from gateway.records.report.export import export
from gateway.records.report.messages import ExportRequest
from gateway.records.report.source import ReportSource
from gateway.records.store import database, rows, summaries
from gateway.records.store.notes import Note
from gateway.records.store.rows import LimitsRow, Phase, PlantDay, Sample, Series
from gateway.translation.phrases import common
from gateway.translation.text import Text

HOUR = 3600
DAY = 86400
ROOMS = {"freezer": "Freezer", "dairy": "Dairy", "healthy": "Ψυγείο Морозилка Łódź Ștefan საყინულე"}


def cold_room(slug, name):
    return [
        Series(slug, "ambient_temperature", "Ambient temperature", "°C", 1, None, name),
        Series(slug, "evaporator_temperature", "Evaporator temperature", "°C", 1, None, name),
        Series(slug, "setpoint", "Setpoint", "°C", 1, "ambient_temperature", name),
    ]


def cycles(all_series, start, stop, interval=300, warmer=lambda time: 0, setpoint=-18):
    """A compressor that cycles, and a defrost every six hours."""
    for time in range(int(start), int(stop), interval):
        defrost = 6 * math.exp(-(time % 21600) / 1200)
        room = setpoint + 0.8 + math.sin(time / 700) * 0.8 + defrost + warmer(time)
        for series in all_series:
            mean = {"setpoint": setpoint, "evaporator_temperature": room - 6 + 4 * defrost}.get(series.key, room)
            spread = 0.3 * (series.target_of is None)
            yield Sample(series, time, time + interval, round(mean - spread, 1), mean, round(mean + spread, 1))


def defrosts(slug, start, stop):
    return [Phase(slug, time, "defrost", 1200) for time in range(math.ceil(start / 21600) * 21600, int(stop), 21600)]


def plant_days(slug, start, stop):
    return [PlantDay(day, slug, DAY, 71, 0.55 * DAY, 4, 4800, 23, 1380) for day in range(int(start), int(stop), DAY)]


def store(path, samples=(), notes=(), limits=(), phases=(), days=(), summarised_until=None):
    with contextlib.closing(database.open_for_writing(path)) as connection, connection:
        rows.add_samples(connection, samples)
        rows.add_notes(connection, notes)
        rows.add_limits(connection, limits)
        rows.add_phases(connection, phases)
        rows.add_plant_days(connection, days)
        if summarised_until:
            summaries.catch_up(connection, summarised_until, math.inf)
    return path


def site_in(folder, rooms=ROOMS):
    devices = [{"name": name, "id": slug, "address": n} for n, (slug, name) in enumerate(rooms.items(), 1)]
    config = {"site": "Shop", "state_dir": str(folder), "buses": [{"port": "/dev/none", "devices": devices}]}
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    return ReportSource.of(load_site(folder / "config.yaml"))


def exported(source, file_format, start=None, stop=None, devices=()):
    steps = export(ExportRequest(source, file_format, start, stop, devices))
    return b"".join(step for step in steps if isinstance(step, bytes))


def pages_of(pdf):
    done = subprocess.run(["pdftotext", "-raw", "-", "-"], input=pdf, capture_output=True, check=True)
    assert not done.stderr
    return [" ".join(page.split()) for page in done.stdout.decode().split("\f")[:-1]]


def cells(report):
    """The rows of all the tables of an HTML report."""
    found = (re.findall(r"<td[^>]*>(.*?)</td>", row, re.S) for row in report.split("<tr>"))
    return [list(map(html.unescape, row)) for row in found if row]


def bad_month(path, start):
    """Thirty days of the three `ROOMS`, from a local midnight.

    The freezer's door is left open on the 10th day, and its plant fails on the 20th. The dairy room reaches 21.4 °C,
    and has only its controller's limits, with A2 at 99. All lose power for two hours on the 25th.
    """
    start = int(start)
    stop, door, dead, cut = (start + day * DAY + hours * HOUR for day, hours in ((30, 0), (9, 15), (19, 3), (24, 9)))

    def freezer(time):
        return 14 * (door <= time < door + 1800) + max(0, (time - dead) / HOUR * 3) * (time < dead + 5 * HOUR)

    def dairy(time):
        return 17.3 * (start + 5 * DAY + 2 * HOUR <= time < start + 5 * DAY + 5 * HOUR) - 6 * math.exp(
            -(time % 21600) / 1200
        )

    made = {"freezer": {"warmer": freezer}, "dairy": {"warmer": dairy, "setpoint": 2.2}, "healthy": {}}
    samples = (s for slug, name in ROOMS.items() for s in cycles(cold_room(slug, name), start, stop, **made[slug]))
    limits = [LimitsRow(slug, "ambient_temperature", start, -28, 99) for slug in ROOMS]
    limits += [LimitsRow(slug, "ambient_temperature", start, None, -13, True) for slug in ("freezer", "healthy")]
    phases = [Phase("freezer", door - 120, "door", 1500), Phase("freezer", dead, "nonstop", 5 * HOUR)]
    warm = {
        "key": "warm_too_long",
        "text": common.VERBATIM(words="Too warm"),
        "alarm": 7,
        "point": "ambient_temperature",
    }
    door_alarm = {
        "key": "door_open_alarm",
        "code": "Ed",
        "text": Text(id="ecp202/door_open_alarm", args={}),
        "alarm": 5,
    }
    notes = [
        Note(door + 600, "freezer", "raised", **door_alarm),
        Note(door + 1380, "freezer", "cleared", **door_alarm),
        Note(dead + 2.2 * HOUR, "freezer", "raised", **warm),
        Note(dead + 2.3 * HOUR, "freezer", "acknowledgement", **warm, by="Anna"),
        Note(dead + 5.2 * HOUR, "freezer", "cleared", **warm),
        Note(stop + DAY, "freezer", "acknowledgement", **warm, by="Luca", note="=Fan replaced; <b>goods</b> checked"),
        Note(start + 3 * DAY, "dairy", "pause", by="Anna", note="Cleaning", seconds=4 * HOUR),
        Note(start + 3 * DAY + HOUR, "dairy", "pause", by="Anna"),
    ]
    for number, slug in enumerate(ROOMS):
        offline = {"key": "offline", "text": common.TERM(english="Offline"), "alarm": 10 + number}
        notes += [Note(cut + 3 + number, slug, "raised", **offline), Note(cut + 2 * HOUR, slug, "cleared", **offline)]
    return store(
        path,
        (sample for sample in samples if not cut <= sample.start < cut + 2 * HOUR),
        sorted(notes, key=lambda note: note.time),
        limits,
        phases + [phase for slug in ("freezer", "healthy") for phase in defrosts(slug, start, stop)],
        [day for slug in ("freezer", "healthy") for day in plant_days(slug, start, stop)],
        summarised_until=stop,
    )
