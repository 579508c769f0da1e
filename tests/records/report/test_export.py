import csv
import re
from datetime import datetime
from xml.etree import ElementTree

import pytest

from gateway.records.store.notes import Note
from gateway.records.store.rows import Sample
from gateway.translation.phrases import common
from gateway.translation.phrases import records as phrases
from gateway.translation.text import Text
from tests.rig import records
from tests.rig.site import cli

NAME = "=1+1;@<script>"
ROOM = records.cold_room("1_1_script", NAME)


def at(text):
    return int(datetime.fromisoformat(text).timestamp())


@pytest.fixture
def export(rig, rome):
    """The day on which Rome's clocks went back, with an hour missing and an alarm over the change."""
    start = at("2026-10-24T00:00+02:00")
    noon = at("2026-10-25T12:00+01:00")
    samples = [
        *records.cycles(ROOM, start, noon, 1800),
        Sample(ROOM[0], noon + 3600, noon + 5400, -25.5, -18.04, 3),
        *records.cycles(ROOM[:1], noon + 5400, noon + 86400, 1800),
        *records.cycles(ROOM[1:], noon, noon + 86400, 1800),
    ]
    door = "door_open_alarm", "Ed", Text(id="ecp202/door_open_alarm", args={})
    old, new = (common.QUANTITY(value=value, unit="°C") for value in ("-18.0", "-20.0"))
    written = phrases.WRITTEN(what=Text(id="ecp202/setpoint", args={}), old=old, new=new, by="MQTT")
    notes = [
        Note(at("2026-10-25T02:30+02:00"), ROOM[0].device, "raised", *door),
        Note(at("2026-10-25T02:45+01:00"), ROOM[0].device, "cleared", *door),
        Note(noon, ROOM[0].device, "write", "setpoint", "", written),
    ]
    records.store(rig.folder / "state" / "pego.db", samples, notes)
    devices = [{"name": NAME, "address": 1}, {"name": "Never seen", "address": 2}]
    config = rig.config({"port": "/dev/none", "devices": devices}, mqtt={"port": 1})

    def export(name, *more):
        done = cli("export", "-c", config, "-o", rig.folder / name, "--from", "2026-10-25", "--to", "2026-10-25", *more)
        return (rig.folder / name).read_bytes().decode() if done.returncode == 0 else done

    return export


@pytest.mark.parametrize(("flags", "separator", "point"), [((), ",", "."), (("--decimal-comma",), ";", ",")])
def test_csv(export, flags, separator, point):
    text = export("out.csv", *flags)
    assert text.startswith("\ufefflocal_time")
    assert text.endswith("\r\n")
    rows = list(csv.DictReader(text[1:].splitlines(), delimiter=separator))
    assert {row["device"] for row in rows} == {"'=1+1;'@<script>", "Never seen"}
    room = [row for row in rows if row["name"] == "Ambient temperature"]
    assert sum(int(row["seconds"]) for row in room) == 25 * 3600
    twice = [row["start"] for row in room if row["local_time"] == "2026-10-25 02:30:00"]
    assert twice == ["2026-10-25T02:30:00+02:00", "2026-10-25T02:30:00+01:00"]
    (gap,) = (row for row in room if row["kind"] == "gap")
    assert (gap["start"], gap["seconds"], gap["mean"]) == ("2026-10-25T12:00:00+01:00", "3600", "")
    after = room[room.index(gap) + 1]
    assert [after[column] for column in ("min", "mean", "max")] == [
        n.replace(".", point) for n in ("-25.5", "-18.04", "3.0")
    ]
    assert [(row["code"], row["seconds"]) for row in rows if row["kind"] == "alarm"] == [("Ed", "4500")]
    assert [row["name"] for row in rows if row["kind"] == "write"] == ["setpoint from -18.0 °C to -20.0 °C, by MQTT"]


def test_the_report(export):
    html = export("out.html")
    assert "<script" not in html
    assert "=1+1;@&lt;script&gt;" in html
    assert not re.search(r'(src|href)="(?!data:)', html)
    assert "not a certified recorder" in html
    assert "Cannot be told: no records" in html
    cells = records.cells(html)
    assert [row[1] for row in cells if row[:1] == ["25 Oct 2026"]] == ["-25.5 to 3.0"]
    assert ["Door left open (Ed)", "25 Oct 2026, 02:30 CEST", "25 Oct 2026, 02:45 CET", "1 h 15 min", "", ""] in cells
    gap = [f"{NAME}: Room temperature", "25 Oct 2026, 12:00\n25 Oct 2026, 13:00\n1 h", "The probe gave no reading"]
    assert [*gap, "", ""] in cells
    assert cells[0][1] == "Cannot be told for 1 d: no limits were recorded"
    assert cells[0][5:] == ["-25.5 °C", cells[0][6], "3.0 °C", "96 %"]
    assert "Setpoint from -18.0 °C to -20.0 °C, by MQTT" in html
    assert "hold no alarm limits" in html
    # The gap breaks the room's line.
    means = [ElementTree.fromstring(svg).find("*[@class='mean']") for svg in re.findall("<svg.*?</svg>", html)]
    assert [mean.get("d").count("M") for mean in means] == [2, 2, 1, 1]  # Each plot comes also for a phone.


def test_one_device(export):
    assert "script" not in export("out.csv", "--device", "never seen")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["out.xlsx"], "must end in .csv"),
        (["out.csv", "--from", "01/02/2026"], "is no time; write 2026-03-01"),
        (["out.csv", "--from", "2026-11-01"], "ends before it begins"),
        (["out.csv", "--device", "nevr seen"], "did you mean 'never_seen'"),
    ],
)
def test_mistakes(export, rig, arguments, message):
    done = export(*arguments)
    assert done.returncode == 2
    assert message in done.stderr
    assert not list(rig.folder.glob("*out*"))
