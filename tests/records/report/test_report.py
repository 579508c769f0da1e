"""The report of a month in which things went wrong, as an inspector reads it."""

import contextlib
import csv
import re
import shutil
import subprocess
import sys
import time
from dataclasses import replace
from datetime import datetime
from unittest import mock

import pytest

from gateway.records.report.messages import ExportRequest
from gateway.records.report.views import Views
from gateway.records.store import database, rows
from gateway.records.store.notes import Note, write_phrase
from gateway.records.store.rows import LimitsRow, Phase, Sample
from gateway.serialization.codec import to_json
from gateway.translation.phrases import common
from gateway.translation.translator import Translator
from tests.rig import records
from tests.rig.records import DAY, HOUR, ROOMS, pages_of, site_in
from tests.rig.site import cli

START = int(datetime(2026, 1, 1).timestamp())
MONTH = {"start": START, "stop": START + 30 * DAY}
NOTE = "=Fan replaced; <b>goods</b> checked"
ON_A_FULL_CARD = """
import json, resource, sys
from gateway.records.report.export import export
from gateway.records.report.messages import ExportRequest
from gateway.serialization.codec import decode
resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
*_, result = export(decode(ExportRequest, json.load(sys.stdin)))
print(result.excursions, len(result.losses))
"""


@pytest.fixture(scope="module")
def month(tmp_path_factory):
    return records.bad_month(tmp_path_factory.mktemp("month") / "pego.db", START)


@pytest.fixture
def source(month, tmp_path):
    shutil.copy(month, tmp_path)
    return site_in(tmp_path)


def exported(source, file_format, **period):
    return records.exported(source, file_format, **MONTH | period)


def test_it_opens_with_whether_each_room_kept_its_limits_and_what_was_done(source):
    html = exported(source, "html").decode()
    freezer, dairy, healthy, door, dead, outage = records.cells(html.partition("</section>")[0])
    assert freezer[1].startswith("No: 2 excursions")
    assert freezer[2] == "up to -13 °C"
    assert dairy[1].startswith("Cannot be told: the controller's limits, -28 to 99 °C")
    assert "21.4 °C" in dairy[1]
    assert healthy[1] == "Yes, while recorded"
    assert re.fullmatch(r"1[12]\d, up to -10\.\d °C", healthy[3])
    assert door[1] == "10 Jan 2026, 15:00\n10 Jan 2026, 15:30\n30 min"
    assert door[3:] == ["Door open for 25 min\nAlarm: Door left open (Ed)", "Nobody", ""]
    assert "Compressor ran 5 h without a break" in dead[3]
    assert dead[4:] == ["Anna, 20 Jan 2026, 05:18\nLuca, 1 Feb 2026, 00:00", NOTE]
    assert "<b>" not in html
    assert outage[:3] == ["All rooms", "25 Jan 2026, 09:00\n25 Jan 2026, 11:00\n2 h", "The controllers did not answer"]
    assert html.count("25 Jan 2026, 09:00") == 1
    assert "Paused for 1 h by Anna: “Cleaning”" in html
    assert ["-18.0", "55", "71", "4", "80", "23", "23"] in [row[3:] for row in records.cells(html)]


def test_the_pdf_says_all_that_the_html_does_with_one_page_for_each_room(source):
    pages = pages_of(exported(source, "pdf"))
    assert len(pages) == 4
    assert all(page.startswith(name) for page, name in zip(pages[1:], ROOMS.values(), strict=True))
    assert "Signature" in pages[0]
    assert "Page 4 of 4" in pages[3]
    cells = {" ".join(cell.split()) for row in records.cells(exported(source, "html").decode()) for cell in row}
    assert not [cell for cell in cells if cell not in " ".join(pages)]


def test_the_pdf_loses_nothing_of_long_and_strange_words(tmp_path):
    name = "冷库 חדר Cafe\u0301 (a\\b) " + "W" * 30
    series = records.cold_room("d1", "")
    notes = [Note(START, "d1", "raised", "x", alarm=1)]
    notes += [
        Note(START + n, "d1", "acknowledgement", alarm=1, by="B" * 100, note=f"n{n}n " + "word " * 99)
        for n in range(20)
    ]
    records.store(tmp_path / "pego.db", records.cycles(series, START, START + HOUR), notes)
    text = " ".join(pages_of(exported(site_in(tmp_path, {"d1": name}), "pdf", stop=START + HOUR)))
    assert "LengKu hdr Café (a\\b)" in text
    assert text.count("word") == 20 * 99
    assert "n19n" in text


def test_the_csv_has_the_same_excursions_with_the_answers_doors_and_pauses(source):
    text = exported(source.in_language("it"), "csv-comma").decode("utf-8-sig")
    table = list(csv.DictReader(text.splitlines(), delimiter=";"))
    assert all(None not in row and None not in row.values() for row in table)

    def of(kind, *columns):
        return [tuple(row[column] for column in columns) for row in table if row["kind"] == kind]

    assert of("excursion", "seconds", "limit", "by", "note")[0] == ("1800", "-13", "", "")
    assert of("excursion", "by", "note")[1:] == [("Anna, Luca", f"'{NOTE}")]
    assert "," in of("excursion", "max")[0][0]
    assert of("acknowledgement", "by", "note") == [("Anna", ""), ("Luca", f"'{NOTE}")]
    assert of("pause", "seconds", "by", "note") == [("3600", "Anna", "Cleaning")]
    assert of("door", "seconds") == [("1500",)]


@pytest.mark.parametrize(
    ("minutes", "degrees", "phase", "cause"),
    [
        (60, 0, None, None),
        (30, 9, None, "Began with a defrost of 20 min"),  # This is far above the usual peak.
        (70, 4, None, "Began with a defrost of 20 min"),  # This is too slow to recover.
        (120, 4, ("defrost", 2 * HOUR), "Began with a defrost of 2 h"),
        (120, 4, ("standby", 2 * HOUR), "In stand-by for 2 h"),
    ],
)
def test_a_rise_cannot_hide_behind_a_defrost(tmp_path, minutes, degrees, phase, cause):
    rise = (START + DAY) // 21600 * 21600
    stop = START + 2 * DAY
    samples = records.cycles(
        records.cold_room("d1", "d1"), START, stop, warmer=lambda t: degrees * 1.4 * (rise <= t < rise + 60 * minutes)
    )
    phases = records.defrosts("d1", START, stop) + ([Phase("d1", rise, *phase)] if phase else [])
    records.store(
        tmp_path / "pego.db", samples, [], [LimitsRow("d1", "ambient_temperature", START, None, -13, True)], phases
    )
    verdict, *others = records.cells(exported(site_in(tmp_path, {"d1": "d1"}), "html", stop=stop).decode())
    if cause:
        assert verdict[1].startswith("No: 1 excursion")
        assert cause in others[0][3]
    else:
        assert verdict[1] == "Yes"


@pytest.mark.parametrize("is_of_format_3", [False, True])
@pytest.mark.parametrize("error", [None, "not confirmed", "rejected"])
def test_a_new_setpoint_is_a_likely_cause_unless_it_was_rejected(tmp_path, error, is_of_format_3):
    rise = (START + DAY) // 21600 * 21600 + 2 * HOUR
    stop = START + 2 * DAY
    series = records.cold_room("d1", "d1")
    samples = records.cycles(series, START, stop, warmer=lambda t: 9 * (rise <= t < rise + HOUR))
    limits = [LimitsRow("d1", "ambient_temperature", START, None, -13, True)]
    text = write_phrase(error)(what="Setpoint", old="-18", new="-9", by="mqtt")
    note = Note(rise - 60, "d1", "write", "setpoint", text=text)
    path = records.store(tmp_path / "pego.db", samples, [note], limits, records.defrosts("d1", START, stop))
    if is_of_format_3:
        sentence = "setpoint from -18 to -9, by mqtt" + (f" ({error})" if error else "")
        with contextlib.closing(database.open_for_writing(path)) as connection, connection:
            connection.execute("UPDATE notes SET text = ?, details = '{}'", (sentence,))
    _, excursion, *_ = records.cells(exported(site_in(tmp_path, {"d1": "d1"}), "html", stop=stop).decode())
    assert ("from -18 to -9" in excursion[3]) == (error != "rejected")


def test_a_room_that_is_warm_after_a_power_cut_has_an_excursion_though_it_defrosts(tmp_path):
    back = (START + DAY) // 21600 * 21600
    stop = START + 2 * DAY
    samples = records.cycles(records.cold_room("d1", "d1"), START, stop)
    limits = [LimitsRow("d1", "ambient_temperature", START, None, -13, True)]
    door = Phase("d1", back + 400, "door", 300)
    kept = (sample for sample in samples if not back - HOUR <= sample.start < back)
    records.store(tmp_path / "pego.db", kept, [], limits, [*records.defrosts("d1", START, stop), door])
    _, excursion, *_ = records.cells(exported(site_in(tmp_path, {"d1": "d1"}), "html", stop=stop).decode())
    assert excursion[3] == "After 1 h without a reading\nBegan with a defrost of 20 min"  # The door opened later.


@pytest.mark.parametrize(("missing", "is_a_gap"), [(2, False), (299, False), (300, True)])
def test_only_a_time_as_long_as_the_interval_is_a_gap(tmp_path, missing, is_a_gap):
    series = records.cold_room("d1", "d1")[0]
    back = START + HOUR + missing
    stop = START + 2 * HOUR
    samples = [Sample(series, START, START + HOUR, -18, -18, -18), Sample(series, back, stop, -18, -18, -18)]
    records.store(tmp_path / "pego.db", samples, [], [LimitsRow("d1", series.key, START, None, -13, True)])
    source = site_in(tmp_path, {"d1": "d1"})
    html = exported(source, "html", stop=stop).decode()
    assert records.cells(html)[0][1] == ("Yes, while recorded" if is_a_gap else "Yes")
    assert ("Gaps in the records" in html) == is_a_gap != ("1 interruption" in html)
    assert f",{missing},d1,gap," in exported(source, "csv", stop=stop).decode()


def test_a_new_limit_begins_its_own_excursion_and_is_not_blamed_for_a_later_one(tmp_path):
    series = records.cold_room("d1", "d1")[0]
    means = [-18, -7, -18, -18, -18, -15, -7, -18]
    samples = [Sample(series, START + 300 * n, START + 300 * (n + 1), *[mean] * 3) for n, mean in enumerate(means)]
    changes = ((0, -13), (900, -125), (1200, -12), (1500, -14))
    limits = [LimitsRow("d1", series.key, START + time, None, high, True) for time, high in changes]
    records.store(tmp_path / "pego.db", samples, [], limits)
    html = exported(site_in(tmp_path, {"d1": "d1"}), "html", stop=START + 2400).decode()
    assert [row[3] for row in records.cells(html.partition("</section>")[0])[1:]] == [
        "The records show none",
        "Limits changed: up to -125 °C (before: up to -13 °C)",
        "The records show none",
    ]


def test_older_notes_are_shown_in_the_readers_language(tmp_path, monkeypatch):
    shutil.copy("tests/formats/0428ff1/database-3.db", tmp_path / "pego.db")
    source = site_in(tmp_path, {"freezer": "Freezer"})
    translations = {"it": {"Setpoint": "Set", "Door left open": "Porta aperta"}}
    source = replace(source, language="it", vocabulary=source.vocabulary._replace(translations=translations))
    monkeypatch.setattr(Translator, "_", lambda self, english, /, **args: self.vformat(f"«{english}»", (), args))
    with Views(source) as views:
        assert views.changes("freezer")[-1].text == "«Set from «-18,0 °C» to «-20,0 °C», by «MQTT»»"
        assert views.past_alarms("freezer")[-1].what == "«Porta aperta»"


def test_what_the_page_shows(source, tmp_path):
    spike = START + 2 * DAY + 100
    records.store(tmp_path / "pego.db", [Sample(records.cold_room("dairy", "Dairy")[0], spike, spike + 1, 30, 30, 30)])
    with Views(source) as views:
        plot = views.plot("dairy", "ambient_temperature", START, START + 30 * DAY, 400)
        assert any(
            label.endswith(" to 30.0)") for *_, label in plot.geometry["points"]
        )  # This is one second of a month.
        assert "Limit 99 °C, off the scale" in plot.svg
        assert ">100 °C<" not in plot.svg
        svg = views.plot("freezer", "ambient_temperature", START + 9 * DAY, START + 10 * DAY, 400).svg
        assert {"alarm", "door", "defrost", "limits"} <= set(re.findall(r'class="(\w+)"', svg))
        assert views.plot("freezer", "ambient_temperature", START - DAY, START, 400) is None
        assert [alarm.id for alarm in views.past_alarms(limit=4)] == [12, 11, 10, 7]
        warm, door = views.past_alarms("freezer", before=START + 24 * DAY)
        assert [answer.by for answer in warm.answers] == ["Anna", "Luca"]
        assert door.what == "Door left open"
        assert [each.text for each in views.changes("dairy")] == [
            "Pause ended by Anna",
            "Paused for 4 h by Anna: “Cleaning”",
        ]
        assert set(views.cards((time.time() - START) / HOUR)) == set(ROOMS)


@pytest.mark.parametrize("name", ["out.csv", "out.html"])
def test_an_export_of_a_damaged_file_has_all_that_can_be_read_and_names_the_loss(source, tmp_path, name):
    data = (tmp_path / "pego.db").read_bytes()
    middle = data.index(((START + 12 * DAY) // 21600 * 21600 + 900).to_bytes(4, "big")) // 4096 * 4096
    (tmp_path / "pego.db").write_bytes(data[:middle] + bytes(4096) + data[middle + 4096 :])
    done = cli(
        "export", "-c", tmp_path / "config.yaml", "-o", tmp_path / name, "--from", "2026-01-10", "--to", "2026-01-15"
    )
    text = (tmp_path / name).read_text()
    assert done.returncode == 0
    assert "The records were damaged" in done.stderr
    assert "The records were damaged" in text
    assert "Door open for 25 min" in text
    assert name != "out.csv" or len(text.splitlines()) > 6 * 288 * 9 - 300


@pytest.mark.parametrize("has_a_log", [False, True])
def test_an_export_needs_no_room_on_the_card(source, tmp_path, has_a_log):
    """No file may grow in that process, as on a full card. The export goes to a pipe, as to another disk."""
    if has_a_log:  # A power cut leaves the log behind.
        with contextlib.closing(database.open_for_writing(tmp_path / "pego.db")) as connection:
            with connection:
                rows.note_damage(connection, 0, START, START + 1, "")
            files = {path: path.read_bytes() for path in (tmp_path / "pego.db", tmp_path / "pego.db-wal")}
        for path, data in files.items():
            path.write_bytes(data)
    request = to_json(ExportRequest(source, "pdf", **MONTH))
    done = subprocess.run([sys.executable, "-B", "-c", ON_A_FULL_CARD], input=request, capture_output=True, text=True)
    assert done.stdout.split() == ["2", str(int(has_a_log))], done.stderr
    assert not has_a_log or (tmp_path / "pego.db-wal").stat().st_size


def test_an_alarm_that_was_stored_under_the_manuals_name_is_shown_under_the_owners(tmp_path):
    source = site_in(tmp_path)
    text_id, manual_name = next(iter(source.manual.items()))
    note = Note(START, "freezer", "raised", text=common.TERM(english=manual_name))
    assert source.vocabulary.english[text_id] != manual_name
    assert source.say(source.rooms[0], note) == source.vocabulary.english[text_id]


def test_a_rise_next_to_a_gap_or_a_dip_is_never_brief_and_one_that_goes_on_is_not_final(tmp_path):
    series = records.cold_room("d1", "d1")[0]
    means = [-18, -12, None, *[-18] * 4, -26, *[-18] * 4, -12, *[-18] * 4, -12]
    samples = [Sample(series, START + 300 * n, START + 300 * (n + 1), *[x] * 3) for n, x in enumerate(means) if x]
    records.store(tmp_path / "pego.db", samples, [], [LimitsRow("d1", series.key, START, -25, -13, True)])
    source = site_in(tmp_path, {"d1": "d1"})
    with mock.patch("time.time", lambda: START + 300 * len(means) + 130):
        verdict, *_ = records.cells(exported(source, "html").decode())
        last_hour, *_ = records.cells(exported(source, "html", start=START + 2700).decode())
    assert (verdict[1], verdict[4]) == ("No: 2 excursions, 10 min in all", "2, up to -12.0 °C")
    assert last_hour[1] == "Yes\nSo far: the rise of 1 Jan 2026, 01:25 may not be over"


@pytest.mark.parametrize(
    ("unit", "limit", "peak", "is_ordinary"),
    [
        ("°C", -13, 0, True),
        ("°C", -13, 0.1, False),
        ("°C", 8, 13, True),
        ("°C", 8, 13.1, False),
        ("°F", 5, 32, True),
        ("°F", 40, 49.1, False),
    ],
)
def test_no_defrost_peak_is_ordinary_above_the_ceiling_however_usual(tmp_path, unit, limit, peak, is_ordinary):
    series = records.cold_room("d1", "d1")[0]._replace(unit=unit)
    stop = START + 2 * DAY
    values = {time: peak if 600 <= time % 21600 < 2400 else limit - 5 for time in range(START, stop, 300)}
    samples = [Sample(series, time, time + 300, value, value, value) for time, value in values.items()]
    limits = [LimitsRow("d1", series.key, START, None, limit, True)]
    records.store(tmp_path / "pego.db", samples, [], limits, records.defrosts("d1", START, stop))
    verdict, *_ = records.cells(exported(site_in(tmp_path, {"d1": "d1"}), "html", stop=stop).decode())
    assert verdict[1] == ("Yes" if is_ordinary else "No: 8 excursions, 4 h in all")


def test_long_notes_fit_excels_cells_and_take_no_room_from_the_pdfs_other_columns(source, tmp_path):
    def left_edge_of_the_notes():
        boxes = subprocess.check_output(["pdftotext", "-bbox", "-l", "1", "-", "-"], input=exported(source, "pdf"))
        return re.search(r'xMin="([\d.]+)"[^>]*>Corrective<', boxes.decode())[1]

    before = left_edge_of_the_notes()
    notes = [
        Note(START + 21 * DAY, "freezer", "acknowledgement", "warm_too_long", alarm=7, by="Anna", note=f"{n} 🧊 " * 100)
        for n in range(100)
    ]
    records.store(tmp_path / "pego.db", notes=notes[:1])
    assert left_edge_of_the_notes() == before
    records.store(tmp_path / "pego.db", notes=notes[1:])
    table = list(
        csv.reader(exported(source, "csv", start=START + 19 * DAY, stop=START + 20 * DAY).decode().splitlines())
    )
    assert max(len(cell.encode("utf-16-le")) // 2 for row in table for cell in row) in (32_766, 32_767)
    assert {note.note for note in notes} <= {cell for row in table for cell in row}


def report_of(tmp_path, means, notes=(), phases=(), interval=300, limits=((0, -13),)):
    """Stores one mean for each interval, or none for None. Returns a function that gives a period's summary."""
    series = records.cold_room("d1", "d1")[0]
    numbered = [(START + interval * n, mean) for n, mean in enumerate(means) if mean is not None]
    samples = [Sample(series, time, time + interval, mean, mean, mean) for time, mean in numbered]
    rows = [LimitsRow("d1", series.key, START + time, None, high, True) for time, high in limits]
    records.store(tmp_path / "pego.db", samples, notes, rows, phases)
    source = site_in(tmp_path, {"d1": "d1"})

    def summary(start=START):
        html = exported(source, "html", start=start, stop=START + interval * len(means)).decode()
        return records.cells(html.partition("</section>")[0])

    return summary


def test_an_alarm_that_no_reading_bears_out_leaves_doubt_however_old_it_is(tmp_path):
    alarm = Note(START + HOUR, "d1", "raised", "warm_too_long", point="ambient_temperature")
    summary = report_of(tmp_path, [-18] * 24 * 20, [alarm], interval=HOUR)
    assert summary(START + 19 * DAY)[0][1] == summary()[0][1]
    assert summary()[0][1].startswith("Cannot be told, because of the alarm")


def test_a_long_gap_before_an_excursion_has_its_whole_length_in_any_period(tmp_path):
    summary = report_of(tmp_path, [-18, *[None] * 24 * 20, *[-5] * 24, -18], interval=HOUR)
    assert summary(START + 20 * DAY + 12 * HOUR)[1][3] == "After 20 d without a reading"


def test_a_defrost_peak_that_runs_into_a_long_gap_is_an_excursion(tmp_path):
    summary = report_of(tmp_path, [-18, -8, -3, *[None] * 36, -18], phases=[Phase("d1", START, "defrost", 900)])
    assert summary()[0][1].startswith("No: 1 excursion")


def test_a_rise_is_measured_against_each_limit_that_held_in_it(tmp_path):
    summary = report_of(tmp_path, [-18, -18, -12, -10, -19, -19], limits=((0, -13), (900, -18)))
    assert summary()[0][1].startswith("No: 1 excursion")
