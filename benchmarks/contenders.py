"""How each gateway is installed and started, on the same blocks of the ECP202."""

import contextlib
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from gateway.config.buses import DEFAULT_PERIODS
from gateway.profiles.catalog import load_catalog
from gateway.profiles.plan import plan_profile
from tests.rig.site import COMMAND

TOOLS = Path(".tools").absolute()
RELEASED_COMMIT = "a39a546"
OURS = "pego-gateway"
RELEASED = "last release"
BARE = "bare loop"
BOTH_VERSIONS = (OURS, RELEASED)
# A peer's own pause between requests is 0. Only modbus2mqtt then sends too early, so it also runs "paced",
# with the shortest pause that keeps the silence.
PEERS = ("modpoll", "modbus2mqtt", "modbus2mqtt paced")
PAUSES = {}  # by speed, in seconds
BLOCKS = plan_profile(load_catalog()["ecp202"])
_INSTALLS = {
    "modpoll": [["modpoll==1.6.0", "pyserial"]],
    "modbus2mqtt": [
        ["--no-deps", "modbus2mqtt==0.73"],
        ["pymodbus==3.6.9", "paho-mqtt<2", "pyserial", "pyserial-asyncio"],
    ],
}


def install_contenders():
    if not (folder := TOOLS / RELEASED_COMMIT).exists():
        archive = subprocess.run(["git", "archive", RELEASED_COMMIT, "gateway"], capture_output=True, check=True)
        folder.mkdir(parents=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    # Otherwise the first start of each version would pay for compiling it.
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder, "gateway"], check=True)
    for name, steps in _INSTALLS.items():
        if not (TOOLS / name / "bin" / name).exists():
            subprocess.run([sys.executable, "-m", "venv", TOOLS / name], check=True)
            for step in steps:
                subprocess.run([TOOLS / name / "bin" / "pip", "install", "--quiet", *step], check=True)


class Job(NamedTuple):
    ports: list
    baud: int
    devices: int
    flat_out: bool


def our_buses(job):
    def devices(line):
        return [{"name": f"b{line}d{address}", "address": address} for address in range(1, job.devices + 1)]

    return [{"port": port, "baud": job.baud, "devices": devices(line)} for line, port in enumerate(job.ports)]


def _ours(rig, job, **keys):
    poll = dict.fromkeys(DEFAULT_PERIODS, 0) if job.flat_out else {}
    return [*COMMAND, "run", "-c", rig.config(*our_buses(job), poll=poll, **keys)]


def _modpoll(rig, job, pause):
    rows = []
    for address in range(1, job.devices + 1):
        rows.append(f"device,b0d{address},{address}")
        for block in BLOCKS:
            rows.append(f"poll,holding_register,{block.start},{block.length},BE_BE")
            rows += [f"ref,r{register},{register},int16,rw" for register in block.registers]
    (config := rig.folder / "modpoll.csv").write_text("\n".join(rows))
    # It has one rate for everything, so it gets that of the alarms.
    options = f"--daemon --rate {0.001 if job.flat_out else 2} --interval {pause} --timeout 0.5 --loglevel CRITICAL"
    options += f" --serial-baud {job.baud} --mqtt-version 5.0 --mqtt-host 127.0.0.1 --mqtt-port {rig.broker.port}"
    return [TOOLS / "modpoll/bin/modpoll", "--config", config, "--serial", job.ports[0], *options.split()]


def _modbus2mqtt(rig, job, pause):
    rows = ["type,topic,col2,col3,col4,col5,col6"]
    for address in range(1, job.devices + 1):
        for block in BLOCKS:
            period = 0 if job.flat_out else DEFAULT_PERIODS[block.rate]
            rows.append(f"poll,b0d{address},{address},{block.start},{block.length},holding_register,{period}")
            rows += [f"ref,r{register},{register},rw,int16,," for register in block.registers]
    (config := rig.folder / "modbus2mqtt.csv").write_text("\n".join(rows))
    options = f"--rtu-baud {job.baud} --rtu-parity none --set-modbus-timeout 0.5 --set-loop-break {pause} --verbosity 0"
    options += f" --mqtt-host 127.0.0.1 --mqtt-port {rig.broker.port}"
    return [TOOLS / "modbus2mqtt/bin/modbus2mqtt", "--config", config, "--rtu", job.ports[0], *options.split()]


@contextlib.contextmanager
def running(rig, name, job, **keys):
    if name in BOTH_VERSIONS:
        command = _ours(rig, job, **keys)
    elif name == BARE:
        command = [sys.executable, "-m", "benchmarks.bare_loop", job.ports[0], job.baud, job.devices]
    else:
        command = (_modpoll if name.startswith("modpoll") else _modbus2mqtt)(
            rig, job, PAUSES[job.baud] if "paced" in name else 0
        )
    with (rig.folder / "contender.log").open("w") as log:
        started = time.monotonic()
        folder = TOOLS / RELEASED_COMMIT if name == RELEASED else None  # `python -m` looks there first
        process = subprocess.Popen(map(str, command), stdout=log, stderr=log, cwd=folder)
    process.started = started
    try:
        yield process
        assert_running(rig, process)
    finally:
        process.kill()
        process.wait()


def assert_running(rig, process):
    assert process.poll() is None, (rig.folder / "contender.log").read_text()[-2000:]


def cpu_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def megabytes(pid, field="VmRSS"):
    """Of a million bytes."""
    (row,) = (row for row in Path(f"/proc/{pid}/status").read_text().splitlines() if row.startswith(field))
    return round(int(row.split()[1]) * 1024 / 1e6, 1)


def own_megabytes(pid):
    """Pss_Anon: its share of the memory that no file backs, which the system cannot take back."""
    (row,) = (row for row in Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines() if row.startswith("Pss_Anon"))
    return round(int(row.split()[1]) * 1024 / 1e6, 1)


def children(pid):
    return [child for task in Path(f"/proc/{pid}/task").iterdir() for child in (task / "children").read_text().split()]
