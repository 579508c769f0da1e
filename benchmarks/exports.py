"""The records: their size, their writes to the card, their export, and the line while browsers pull at them."""

import contextlib
import csv
import math
import random
import socket
import sqlite3
import subprocess
import tempfile
import time
import urllib.request
from pathlib import Path

from benchmarks.contenders import OURS, children, megabytes, running
from benchmarks.measures import FULL, SETTINGS_ARE_READ, line_use, site, watch
from gateway.records.store import database, rows, summaries
from gateway.simulator.plant import SimulatedPlant
from tests.rig import records
from tests.rig.site import COMMAND
from tests.rig.virtual_site import VirtualSite
from tests.rig.waiting import free_port, is_listening, until

_YEAR = 365 * 86400


def fill(path, years, slug="b0d{}", clock=time.time):
    """Made-up records of a full line, as the recorder leaves them. The first week is repeated."""
    now = int(clock()) // 300 * 300
    week = 7 * 86400
    first = now - math.ceil(years * _YEAR / week) * week
    series = [each for address in range(1, FULL + 1) for each in records.cold_room(*[slug.format(address)] * 2)]
    records.store(path, records.cycles(series, first, first + week))
    with contextlib.closing(database.open_for_writing(path)) as connection:
        for shift in range(week, now - first, week):
            with connection:
                copied = "start + ?, series, copy, seconds, low, mean, high"
                connection.execute(
                    f"INSERT INTO samples SELECT {copied} FROM samples WHERE start < ?", (shift, first + week)
                )
        with connection:
            connection.execute("DELETE FROM samples WHERE start < ?", (now - years * _YEAR,))
    samples_only = path.stat().st_size
    began = time.monotonic()
    with contextlib.closing(database.open_for_writing(path)) as connection, connection:
        # Every defrost passes the high limit, which is the slow case for the summaries.
        rows.add_limits(connection, (rows.LimitsRow(*each[:2], first, None, -13, True) for each in series[::3]))
        defrosts = range(int(now - years * _YEAR) // 21600 * 21600, now, 21600)
        rows.add_phases(connection, (rows.Phase(s.device, t, "defrost", 1200) for t in defrosts for s in series[::3]))
        days = range(defrosts.start // 86400 * 86400 + 86400, now, 86400)
        doors = (day + 8 * 3600 + n * 1500 for day in days for n in range(24))
        rows.add_phases(connection, (rows.Phase(s.device, t, "door", 60) for t in doors for s in series[::3]))
        rows.add_plant_days(connection, (d for s in series[::3] for d in records.plant_days(s.device, days.start, now)))
        summaries.catch_up(connection, now, math.inf)
    size = path.stat().st_size
    return {
        "database_megabytes": size / 1e6,
        "over_samples": size / samples_only,
        "summing_s": time.monotonic() - began,
    }


def bytes_written():
    """By this process: as the kernel counts them for the disk, and as they were handed to it."""
    counts = dict(line.split(": ") for line in Path("/proc/self/io").read_text().splitlines())
    return int(counts["write_bytes"]), int(counts["wchar"])


def card(_):
    """A day of the real daemon on a virtual clock, with a full line of living rooms, and all that it stores.

    It polls slowly, so that it takes minutes. The number of rows and of transactions is the same.
    """
    poll = {"alarms": "20s", "measurements": "60s", "settings": "600s"}
    with (
        tempfile.TemporaryDirectory(dir="/var/tmp") as folder,  # /tmp may be in memory
        VirtualSite(Path(folder), FULL, history=True, poll=poll) as virtual,
    ):
        # Only in a file of some age does each series' summary go to a page of its own.
        fill(Path(folder, "state/pego.db"), 0.1, "room_{:02}", virtual.time_of_day)
        plants = [SimulatedPlant(each, random.Random(each.address)) for each in virtual.wire.controllers]
        virtual.phone()
        virtual.start().run(600)
        before = bytes_written()
        began = virtual.time_of_day()
        for _ in range(86400 // 20):
            virtual.run(20).published.clear()
            for plant in plants:
                plant.step(20)
        megabytes_a_day, handed = ((now - then) / 1e6 for now, then in zip(bytes_written(), before, strict=True))
        with contextlib.closing(database.open_for_reading(virtual.gateway.site.database)) as connection:
            query = "SELECT count(*) FROM samples WHERE start >= ?"
            assert connection.execute(query, (began - 300,)).fetchone()[0] >= FULL * 3 * 288
    assert megabytes_a_day, "this file system does not count what is written"
    return {"written_megabytes_a_day": megabytes_a_day, "handed_megabytes_a_day": handed}


def plain_csv_seconds(rig):
    """The baseline: the stored samples, straight from SQLite."""
    began = time.monotonic()
    with (
        contextlib.closing(sqlite3.connect(rig.folder / "state/pego.db")) as db,
        (rig.folder / "out.csv").open("w") as out,
    ):
        csv.writer(out).writerows(db.execute("SELECT * FROM samples"))
    return time.monotonic() - began


def export(rig, name, *options):
    output = rig.folder / f"out.{name.split('_')[1]}"
    began = time.monotonic()
    found = {}
    command = [*COMMAND, "export", "-c", rig.folder / "config.yaml", "-o", output, *options]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with contextlib.suppress(OSError, ValueError):
                found[f"{name}_megabytes"] = megabytes(process.pid, "VmHWM")
            time.sleep(0.1)
    assert process.returncode == 0
    return found | {f"{name}_s": time.monotonic() - began}


def fetch_seconds(port, path):
    began = time.monotonic()
    with urllib.request.urlopen(f"http://127.0.0.1:{port}{path}") as reply:
        reply.read()
    return time.monotonic() - began


def one_rooms_month(port):
    paths = {"plot": "/device/b0d1/ambient_temperature.svg?span=month", "report": "/export?device=b0d1&from=30d"}
    return {f"month_{name}_s": sorted(fetch_seconds(port, path) for _ in range(5))[2] for name, path in paths.items()}


def year(_):
    with site(flat_out=True) as (rig, farm, job):
        found = fill(rig.folder / "state/pego.db", 1)
        port = free_port()
        with running(rig, OURS, job, history=True, web={"port": port}) as process:
            time.sleep(SETTINGS_ARE_READ)
            found |= {f"quiet_{key}": value for key, value in line_use(watch(farm, 10), 9600).items()}
            found |= one_rooms_month(port) | {"baseline_s": plain_csv_seconds(rig)}
            farm.exchanges()
            found |= export(rig, "month_csv", "--from", "30d") | export(rig, "year_csv") | export(rig, "year_html")
            found |= export(rig, "month_pdf", "--from", "31d") | export(rig, "year_pdf")
            found |= {f"exporting_{key}": value for key, value in line_use(farm.exchanges(0)[1:], 9600).items()}
            for _ in range(5):  # these browsers ask for everything, and never read
                browser = rig.enter_context(socket.create_connection(("127.0.0.1", port)))
                browser.sendall(b"GET /export?format=csv HTTP/1.1\r\nHost: localhost\r\n\r\n")
            for path in ("/", "/device/b0d1/ambient_temperature.svg?span=month", "/device/b0d1") * 10:
                fetch_seconds(port, path)
            found |= {f"browsing_{key}": value for key, value in line_use(farm.exchanges(0)[1:], 9600).items()}
            return found | {"page_megabytes": megabytes(children(process.pid)[0], "VmHWM")}


def ten_years(_):
    with site() as (rig, _, job):
        found = fill(rig.folder / "state/pego.db", 10)
        port = free_port()
        with running(rig, OURS, job, history={"keep": "3700d"}, web={"port": port}):
            until(lambda: is_listening(port))
            time.sleep(5)
            return found | one_rooms_month(port)
