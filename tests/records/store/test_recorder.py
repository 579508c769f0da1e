"""Records, on a virtual clock."""

import asyncio
import contextlib

import pytest

from gateway.alarms.problems.actions import AlarmActions
from gateway.alarms.problems.known_settings import KnownSettings
from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.rules import ControllerRules
from gateway.config.schema import HistoryConfig
from gateway.profiles.catalog import load_catalog
from gateway.records.report.alarms import alarms_in
from gateway.records.store import database, maintenance, rows
from gateway.records.store.notes import SERIES_KINDS, Note
from gateway.records.store.plant import PlantCounters
from gateway.records.store.recorder import Recorder
from gateway.records.store.records import Records
from gateway.records.store.store import Store
from gateway.serialization.state import in_memory
from gateway.system.clock import Clock
from gateway.translation.translator import Translator
from tests.rig import records
from tests.rig.virtual import VirtualLine

NOON = 1_800_000_000
HOUR = 3600
DAY = 86400


class Recording:
    def __init__(self, path, begins=NOON, rooms=1, interval=300):
        self.path = path
        self.offset = begins - 1000
        self.store = Store(path, Clock())
        self.line = VirtualLine(*["ecp202"] * rooms, poll={"measurements": "1s", "alarms": "1s"})
        line = self.line
        self.clock = Clock(lambda: line.now, lambda: line.now + self.offset)
        self.problems = Problems(in_memory, self.clock, iter(range(1, 999)).__next__)
        self.problems.follow({device.slug: device.name for device in line.bus.devices})
        self.recorder = Recorder(self.store, HistoryConfig(interval=interval), self.clock)
        self.plant = PlantCounters(self.store, self.clock)
        settings = KnownSettings(in_memory, self.problems)
        self.clock.on_step.append(self.recorder.on_step)
        self.problems.listeners.append(self.recorder.on_problem)
        settings.follow([line.config], line.bus.devices)
        settings.listeners.append(self.recorder.on_change)
        rules = ControllerRules(self.problems)
        rules.follow(line.bus.devices)
        line.device().observers += [self.recorder, self.plant, settings, rules]
        with contextlib.closing(database.open_for_writing(path)) as connection:
            for persistable in self.store.persistables:
                persistable.loaded(persistable.load(connection))

    def run(self, seconds):
        for _ in range(seconds):
            self.line.run(1)
            self.clock.tick()
            self.recorder.tick()
        self.save()

    def save(self):
        with contextlib.closing(database.open_for_writing(self.path)) as connection, connection:
            for persistable in self.store.persistables:
                if write := persistable.unsaved():
                    write(connection)
                    persistable.saved()

    def stop(self):
        self.recorder.stop(self.line.device())
        self.plant.stop(self.line.device())
        self.save()

    def read(self, query):
        with contextlib.closing(Records(self.path)) as stored:
            return list(query(stored))

    def rows(self, key="ambient_temperature", device="d1"):
        def samples(stored):
            return stored.samples([series for series in stored.series({device}) if series.key == key], 0, 2 * NOON)

        return [(s.start - NOON, s.stop - NOON, *s[3:6]) for s in self.read(samples)]

    def notes(self, device="d1"):
        translator = Translator("en", load_catalog().vocabulary)
        return [(note.kind, translator.say(note.text)) for note in self.events(device)]

    def events(self, device="d1"):
        return [note for note in self.read(lambda stored: stored.notes(device)) if note.kind not in SERIES_KINDS]

    def phases(self):
        return [(p.kind, p.start - NOON, p.seconds) for p in self.read(lambda stored: stored.phases("d1", 0, 2 * NOON))]


@pytest.fixture
def recording(tmp_path):
    return Recording(tmp_path / "db")


def about(found, seconds=3):
    return [pytest.approx(each, abs=seconds) for each in found]


def test_each_interval_has_its_minimum_its_mean_over_time_and_its_maximum(recording):
    for temperature, seconds in ((-20, 200), (-11, 100), (-11, 303)):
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
    assert [row[:2] for row in recording.rows()] == about([(0, 100), (403, 500)])
    assert recording.notes() == [("raised", "Offline"), ("cleared", "Offline")]


@pytest.mark.parametrize("seconds_on", [4, 5, 6])
def test_rooms_that_lose_power_again_before_they_are_online_have_a_gap(tmp_path, seconds_on):
    recording = Recording(tmp_path / "db", rooms=12, interval=2)
    for is_powered, seconds in ((True, 10), (False, 20), (True, seconds_on), (False, 40)):
        for controller in recording.line.wire.controllers:
            controller.powered = is_powered
        recording.run(seconds)
    for device in recording.line.bus.devices:
        found = recording.rows(device=device.slug)
        assert found
        assert all(stop <= 10 or 30 <= start < stop <= 30 + seconds_on for start, stop, *_ in found)


def test_time_in_which_the_process_was_frozen_is_a_gap(recording):
    recording.run(100)
    recording.line.now += 1000
    recording.run(104)
    assert [row[:2] for row in recording.rows()] == about([(0, 100), (1100, 1200)])


def test_who_wrote_what_is_kept_as_a_text_and_not_as_a_sentence(recording):
    recording.run(2)
    recording.line.command(setpoint=-20)
    recording.run(1)
    assert recording.notes() == [("write", "Setpoint from -18.0 °C to -20.0 °C, by MQTT")]
    assert b"Setpoint from" not in recording.path.read_bytes()


def test_limits_phases_and_changes_at_the_keypad_are_kept(recording):
    for key, value in (("defrost_relay", False), ("defrost_relay", True), ("defrost_relay", False), ("standby", True)):
        recording.line[1].set(key, value)
        recording.run(100)
    recording.line[1].set("high_alarm_limit", 20)
    recording.run(100)
    for own in ((None, -13), (None, -13), (None, None)):
        recording.recorder.on_limits("d1", "ambient_temperature", *own)
        recording.run(35)
    assert recording.notes() == [
        ("change", "Stand-by from off to on"),
        ("change", "High alarm limit from -10 °C to 20 °C"),
    ]
    held = recording.read(lambda stored: stored.limits(records.cold_room("d1", "")[0]).rows)
    assert [limits[3:] for limits in held] == [(-28, -10, False), (-28, 20, False), (None, -13, True), (-28, 20, False)]
    assert recording.phases() == about([("defrost", 100, 100), ("standby", 300, 300)], 10)


def test_answers_belong_to_their_own_occurrence_however_late_they_come(recording):
    alarm_actions = AlarmActions(recording.problems, recording.clock)
    for is_on in (True, False, True):
        recording.line[1].set("door_open_alarm", is_on)
        recording.run(20)
    first = recording.events()[0].alarm
    alarm_actions.acknowledge({"device": "d1", "by": "Anna"}, "test")
    alarm_actions.note_recorded_alarm("d1", {"alarm": first, "by": "Luca", "note": "Closed it"}, "test")
    for duration in ("4h", 0):
        alarm_actions.pause({"device": "d1", "for": duration, "by": "Anna", "note": "Cleaning"}, "test")
    recording.run(1)
    notes = recording.events()
    answers = [(alarm.reason, [(each.by, each.note) for each in alarm.acknowledgements]) for alarm in alarms_in(notes)]
    assert answers == [("cleared", [("Luca", "Closed it")]), ("", [("Anna", "")])]
    assert [(note.by, note.seconds) for note in notes if note.kind == "pause"] == [("Anna", 4 * HOUR), ("Anna", 0)]


def test_a_clock_that_was_six_hours_slow_corrects_this_run_and_no_earlier_one(tmp_path):
    earlier = Recording(tmp_path / "db", NOON - 6 * HOUR)
    earlier.line[1].set("light_alarm", True)
    earlier.run(603)
    before = earlier.rows()

    recording = Recording(tmp_path / "db", NOON - 6 * HOUR)  # This clock runs over the same times.
    for key, value in (("ambient_temperature", 5), ("defrost_relay", True), ("door_open_alarm", True)):
        recording.line[1].set(key, value)
    recording.recorder.on_limits("d1", "ambient_temperature", None, -13)
    recording.run(400)
    for step in (7 * HOUR, -HOUR):  # The first try was wrong too.
        recording.offset += step
        recording.run(5)
    recording.line[1].set("door_open_alarm", False)
    recording.run(195)

    found = recording.rows()
    assert found[:2] == before
    assert {row[2:] for row in found[2:]} == {(5, 5, 5)}
    assert [found[2][0], *(row[1] for row in found[2:])] == [*(row[0] for row in found[2:]), 600]
    assert found[2][0] == 0
    light, door = alarms_in(recording.events())
    assert [light.raised - NOON, door.raised - NOON, door.ended - NOON] == about([-6 * HOUR, 0, 410])
    assert recording.phases()[0][1] == 0
    assert sum(seconds for *_, seconds in recording.phases()) == pytest.approx(600, abs=2)
    assert recording.read(lambda stored: stored.limits(records.cold_room("d1", "")[0]).rows)[-1][2:] == (
        NOON,
        None,
        -13,
        True,
    )
    assert recording.notes("")[0] == ("clock", "the gateway's clock was set ahead by 7 h")


@pytest.mark.parametrize("step", [-601, 30 * DAY])
def test_after_a_week_a_step_moves_nothing_overwrites_nothing_and_fills_nothing_in(tmp_path, step):
    recording = Recording(tmp_path / "db", NOON - 8 * DAY)
    recording.line.now += 8 * DAY
    recording.run(603)
    good = recording.rows()
    recording.offset += step
    recording.line[1].set("ambient_temperature", 5)
    recording.run(610)
    recording.stop()
    assert set(good) < set(recording.rows())
    assert sum(stop - start for start, stop, *_ in recording.rows()) == pytest.approx(1213, abs=3)
    assert [text.split(" by ")[0] for _, text in recording.notes("")] == [
        f"the gateway's clock jumped {'back' if step < 0 else 'ahead'}"
    ]


def test_a_crash_in_the_writing_costs_only_its_own_rows_and_the_recorder_takes_up_again(recording, monkeypatch):
    recording.line[1].set("door_open_alarm", True)
    with monkeypatch.context() as patch:
        patch.setattr(rows, "series_id", lambda *_: 1 / 0)
        recording.run(303)
    assert recording.notes() == [("raised", "Door left open")]
    assert not recording.rows()
    with pytest.raises(ZeroDivisionError):
        asyncio.run(recording.recorder.run())
    with pytest.raises(TimeoutError):
        asyncio.run(asyncio.wait_for(recording.recorder.run(), 0.01))
    recording.run(300)
    found = recording.rows()
    assert (found[0][0], found[-1][1], {row[3] for row in found}) == (300, 600, {-17.2})


def test_the_plants_figures_end_at_midnight_and_outlive_a_restart(tmp_path, rome):
    midnight = NOON + 15 * HOUR
    recording = Recording(tmp_path / "db", midnight - 100)
    for _ in range(5):
        for is_on, seconds in ((False, 30), (True, 10)):
            for key in ("compressor_relay", "door_switch"):
                recording.line[1].set(key, is_on)
            recording.run(seconds)
    recording.stop()
    days = recording.read(lambda stored: stored.plant_days("d1", 0, 2 * NOON))
    assert [(day.start, day.compressor_starts, day.defrosts) for day in days] == [
        (midnight - DAY, 2, 0),
        (midnight, 3, 0),
    ]
    assert [(day.compressor_share, day.door_seconds) for day in days] == about([(20, 20), (30, 30)], 2)
    assert [kind for kind, *_ in recording.phases()] == ["door"] * 5

    later = Recording(tmp_path / "db", midnight + HOUR)
    later.line[1].set("compressor_relay", True)  # The compressor was not seen to start.
    later.run(100)
    today = later.plant.today(later.line.device())
    assert today == pytest.approx(
        {"compressor_share": 65, "compressor_starts": 3, "compressor_minutes": 2.1}
        | {"defrosts": 0, "defrost_minutes": 0, "door_openings": 3, "door_minutes": 0.5},
        rel=0.05,
    )


def test_the_day_on_which_summer_time_ends_is_one_day_of_25_hours(tmp_path, rome):
    midnight = 1_792_879_200
    recording = Recording(tmp_path / "db", midnight + 3 * HOUR - 20)  # The clocks are about to go back.
    recording.line[1].set("compressor_relay", True)
    recording.run(40)
    recording.line.now += 22 * HOUR - 40
    recording.run(40)
    recording.stop()
    days = recording.read(lambda stored: stored.plant_days("d1", 0, 2 * NOON))
    assert [day.start for day in days] == [midnight, midnight + 25 * HOUR]
    assert days[1].compressor_seconds == pytest.approx(20, abs=2)


def test_records_go_only_once_as_long_was_recorded_after_them(tmp_path):
    series = records.cold_room("d1", "d1")[:1]
    kinds = ["raised", "acknowledgement", "cleared", "write", "raised", "acknowledgement"]
    notes = [Note(NOON + n, "d1", kind, "light_alarm") for n, kind in enumerate(kinds)]
    path = records.store(tmp_path / "db", records.cycles(series, NOON, NOON + 10 * DAY, 3600), notes)
    with contextlib.closing(database.open_for_writing(path)) as connection:

        def oldest_after(days, clock):
            for day in days:
                maintenance.advance_and_prune(connection, DAY, clock(day), keep=7 * DAY)
            return (connection.execute("SELECT min(start) FROM samples").fetchone()[0] - NOON) / DAY

        assert oldest_after([1, 2], lambda day: NOON + 9999 * DAY) == 0
        assert oldest_after(range(3, 8), lambda day: NOON + day * DAY) == 0
        assert oldest_after([8], lambda day: NOON + 9999 * DAY) == 3
        assert oldest_after([9, 10, 11, 12], lambda day: NOON + day * DAY) == 5
        assert connection.execute("SELECT id FROM notes").fetchall() == [(5,), (6,)]  # That alarm is still active.
