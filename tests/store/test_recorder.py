"""Records, on a virtual clock."""

import contextlib

import pytest

from gateway.config.schema import HistoryConfig
from gateway.problems.known_settings import KnownSettings
from gateway.store import database, rows
from gateway.store.recorder import Recorder
from gateway.store.records import Records
from gateway.store.store import Store
from tests.rig import records
from tests.rig.virtual import VirtualLine

NOON, DAY = 1_800_000_000, 86400


class Recording:
    def __init__(self, path):
        self.path, self.offset = path, NOON - 1000
        self.line = VirtualLine("ecp202", poll={"measurements": "1s"})
        clocks = lambda: self.line.now, lambda: self.line.now + self.offset
        self.recorder = Recorder(Store(path), HistoryConfig(), *clocks)
        self.line.problems.listeners.append(self.recorder.on_problem)
        self.settings = KnownSettings({}, self.line.problems)
        self.settings.follow([self.line.config], self.line.bus.devices)
        self.settings.on_change = self.recorder.on_change
        self.line.device().observers += [self.recorder, self.settings]

    def run(self, seconds):
        for _ in range(seconds):
            self.line.run(1)
            self.recorder.tick()
        with contextlib.closing(database.open_for_writing(self.path)) as connection, connection:
            if write := self.recorder.unsaved():
                write(connection)
                self.recorder.saved()

    def rows(self, key="ambient_temperature"):
        with contextlib.closing(Records(self.path)) as stored:
            wanted = [series for series in stored.series({"d1"}) if series.key == key]
            return [(s.start - NOON, s.stop - NOON, *s[3:6]) for s in stored.samples(wanted, 0, 2 * NOON)]

    def notes(self, device="d1"):
        with contextlib.closing(Records(self.path)) as stored:
            return [(note.kind, note.text) for note in stored.notes(device)]


@pytest.fixture
def recording(tmp_path):
    return Recording(tmp_path / "db")


def test_each_interval_has_its_minimum_its_mean_over_time_and_its_maximum(recording):
    for temperature, seconds in ((-20, 200), (-11, 100), (-11, 300)):
        recording.line[1].set("ambient_temperature", temperature)
        recording.run(seconds)
    assert recording.rows() == [(0, 300, -20, pytest.approx(-17, abs=0.04), -11), (300, 600, -11, -11, -11)]
    assert recording.rows("setpoint")[1] == (300, 600, -18, -18, -18)


def test_absence_and_a_broken_probe_stay_gaps(recording):
    controller = recording.line[1]
    recording.run(100)
    controller.powered = False
    recording.run(300)
    controller.powered = True
    recording.run(100)
    controller.words[256] = 1000
    recording.run(400)
    assert [row[:2] for row in recording.rows()] == [(0, pytest.approx(100, abs=1)), pytest.approx((403, 500), abs=3)]
    assert recording.notes() == [("raised", "Offline"), ("cleared", "Offline")]


def test_time_in_which_the_process_was_frozen_is_a_gap(recording):
    recording.run(100)
    recording.line.now += 1000
    recording.run(101)
    assert [row[:2] for row in recording.rows()] == [(0, 100), pytest.approx((1100, 1200), abs=1)]


def test_who_wrote_what_is_kept(recording):
    recording.run(2)
    recording.line.command(setpoint=-20)
    recording.run(1)
    assert recording.notes() == [("write", "setpoint from -18.0 °C to -20.0 °C, by test")]


def test_limits_defrosts_and_changes_at_the_keypad_are_kept(recording):
    for key, value in (("defrost_relay", False), ("defrost_relay", True), ("defrost_relay", False), ("standby", True)):
        recording.line[1].set(key, value)
        recording.run(100)
    recording.line[1].set("high_alarm_limit", 20)
    recording.run(201)
    assert recording.notes() == [
        ("change", "Stand-by from OFF to ON"),
        ("change", "High alarm limit from -10 °C to 20 °C"),
    ]
    with contextlib.closing(Records(recording.path)) as stored:
        assert [limits[3:] for limits in stored.limits(records.cold_room("d1", "")[0]).rows] == [(-28, -10), (-28, 20)]
        phases = [(phase.kind, phase.start - NOON, phase.seconds) for phase in stored.phases("d1", 0, 2 * NOON)]
    assert phases == [pytest.approx(phase, abs=10) for phase in (("defrost", 100, 100), ("standby", 300, 300))]


def test_a_clock_that_jumps_back_overwrites_nothing(recording):
    recording.run(600)
    good = recording.rows()
    recording.offset -= 601
    recording.line[1].set("ambient_temperature", 5)
    recording.run(610)
    assert set(good) < set(recording.rows()) and (300, 600, 5, 5, 5) in recording.rows()
    assert recording.notes("") == [("clock", "the gateway's clock jumped back by 10 min")]


def test_a_clock_that_jumps_ahead_fills_nothing_in(recording):
    recording.run(100)
    recording.offset += 30 * DAY
    recording.run(300)
    assert sum(stop - start for start, stop, *_ in recording.rows()) == pytest.approx(300, abs=2)


def test_records_go_only_once_as_long_was_recorded_after_them(tmp_path):
    series = records.cold_room("d1", "d1")[:1]
    standing = rows.Note(NOON, "d1", "raised", "light_alarm", "E9", "Light alarm")
    path = records.store(tmp_path / "db", records.cycles(series, NOON, NOON + 10 * DAY, 3600), [standing])
    with contextlib.closing(database.open_for_writing(path)) as connection:

        def oldest_after(days, clock):
            for day in days:
                rows.advance_and_prune(connection, DAY, clock(day), keep=7 * DAY)
            return (connection.execute("SELECT min(start) FROM samples").fetchone()[0] - NOON) / DAY

        assert oldest_after([1, 2], lambda day: NOON + 9999 * DAY) == 0
        assert oldest_after(range(3, 8), lambda day: NOON + day * DAY) == 0
        assert oldest_after([8], lambda day: NOON + 9999 * DAY) == 3
        assert oldest_after([9, 10, 11, 12], lambda day: NOON + day * DAY) == 5
        assert connection.execute("SELECT kind FROM notes").fetchall() == [("raised",)]
