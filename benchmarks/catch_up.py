"""A month of records that wait for the broker, and what sending them does to commands, alarms and memory."""

import contextlib
import time

from benchmarks.contenders import cpu_seconds, megabytes, running
from benchmarks.exports import fill
from benchmarks.measures import FULL, SETTINGS_ARE_READ, p99_ms, send_setpoints, site
from gateway.records.store import database, unsent
from tests.rig.waiting import until

_MONTH = 30 * 86400
_RUN_OF_MADE_UP_RECORDS = 0


def catch_up(name, *, has_backlog):
    with site() as (rig, farm, job):
        path = rig.folder / "state" / "pego.db"
        fill(path, _MONTH / (365 * 86400))
        if has_backlog:
            with contextlib.closing(database.open_for_writing(path)) as connection, connection:
                unsent.add(connection, _RUN_OF_MADE_UP_RECORDS, int(time.time()) - _MONTH, int(time.time()))
        records = rig.new_spy(topic="pego/+/_record")
        counted = []
        records.on_message = lambda heard: counted.append(heard.time)
        with running(rig, name, job, history=True, mqtt={"records": True}) as process:
            time.sleep(SETTINGS_ARE_READ)
            began = time.monotonic()
            cpu_before = cpu_seconds(process.pid)
            sent = send_setpoints(rig, name, range(1, FULL + 1), 300)
            alarm_seconds = _slowest_alarm(rig, farm)
            seconds = time.monotonic() - began
            return {
                "result_p99_ms": p99_ms(sent),
                "slowest_alarm_s": alarm_seconds,
                "records_a_second": sum(moment > began for moment in counted) / seconds,
                "cpu_percent": 100 * (cpu_seconds(process.pid) - cpu_before) / seconds,
                "peak_megabytes": megabytes(process.pid, "VmHWM"),
            }


def _slowest_alarm(rig, farm):
    """Raises an alarm in every room, just after its alarms were read, and returns the longest time until its event."""
    with contextlib.closing(rig.new_spy(topic="pego/+/event")) as spy:
        for address in range(1, FULL + 1):
            farm.raise_alarm_after_read(address)

        def events():
            return {heard.topic: heard.time for heard in spy.heard[:] if '"light_alarm"' in heard.payload}

        until(lambda: len(events()) == FULL)
        return max(events()[f"pego/b0d{address}/event"] - raised for address, _, raised in farm.flip_alarms(False))
