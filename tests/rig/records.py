"""Databases with made-up records."""

import contextlib
import math

from gateway.store import database, rows
from gateway.store.rows import Sample, Series


def cold_room(slug, name):
    return [
        Series(slug, "ambient_temperature", "Ambient temperature", "°C", 1, None, name),
        Series(slug, "evaporator_temperature", "Evaporator temperature", "°C", 1, None, name),
        Series(slug, "setpoint", "Setpoint", "°C", 1, "ambient_temperature", name),
    ]


def cycles(all_series, start, stop, interval=300):
    """A compressor that cycles, and a defrost every six hours."""
    for time in range(int(start), int(stop), interval):
        defrost = 6 * math.exp(-(time % 21600) / 1200)
        room = -17.2 + math.sin(time / 700) * 0.8 + defrost
        for series in all_series:
            mean = {"setpoint": -18, "evaporator_temperature": room - 6 + 4 * defrost}.get(series.key, room)
            spread = 0.3 * (series.target_of is None)
            yield Sample(series, time, time + interval, round(mean - spread, 1), mean, round(mean + spread, 1))


def store(path, samples=(), notes=()):
    with contextlib.closing(database.open_for_writing(path)) as connection, connection:
        rows.add_samples(connection, samples)
        rows.add_notes(connection, notes)
    return path
