"""`backtest` on a logger's file, as people save it."""

import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from click.testing import CliRunner

from gateway.alarms.guard import logger_file
from gateway.cli.backtest import backtest
from gateway.errors import BadInput
from gateway.system.clock import use_time_zone

ROME = ZoneInfo("Europe/Rome")
ISO = "{t:%Y-%m-%d %H:%M:%S},{v}"


def temperatures(start=datetime(2026, 3, 4, 20, tzinfo=ROME), minutes=10):
    """Ten hours of a freezer, which is warm from the fifth hour to the seventh."""
    for minute in range(0, 601, minutes):
        yield (
            (start.astimezone(UTC) + timedelta(minutes=minute)).astimezone(ROME),
            -9.5 if 300 <= minute < 420 else -18.2,
        )


def rows(form, readings=None):
    return [
        form.format(t=t, v=v, c=str(v).replace(".", ","), s=int(t.timestamp())) for t, v in readings or temperatures()
    ]


@pytest.fixture
def run(tmp_path):
    def run(lines, *options, encoding="utf-8", newline="\n", zone="Europe/Rome", column="Freezer"):
        (path := tmp_path / "logger.csv").write_bytes(newline.join(lines).encode(encoding))
        given = ["--csv", str(path), "--setpoint", "-18", "--time-zone", zone, *options]
        given += ["--column", column] if column else []
        return json.loads(CliRunner().invoke(backtest, [*given, "--json"], catch_exceptions=False).stdout)

    yield run
    use_time_zone(None)


EXPECTED = {
    "hours": 10,
    "alarms": [
        {"device": "Freezer", "key": "warm_too_long", "peak": -9.5, "limit": -13}
        | {"start": "2026-03-05T01:45:00+01:00", "end": "2026-03-05T03:15:00+01:00"}
    ],
}


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("time,freezer", ISO),
        ("Time,Cooler,FREEZER (°C)", "{t:%Y-%m-%dT%H:%M:%S%z},3.1,{v}"),
        ("Registro;Freezer\n\nEsportato il;05/03/2026 08:00\nData;Freezer\n;°C", "{t:%d/%m/%Y %H:%M};{c}"),
        ("sep=;\nDatum;Zeit;Freezer", "{t:%d.%m.%y};{t:%H:%M:%S};{c} °C"),
        ("Ora\tFreezer", "{t:%d/%m/%Y %H.%M.%S}\t{c}"),
        ("Time,Freezer", "{t:%-m/%-d/%Y %-I:%M %p},{v}"),
        ("Time,Freezer", '"{t:%d/%m/%y, %H:%M}","{c}"'),
        ("Time,Freezer", "{t:%d-%b-%Y %H:%M},{v}"),
        ("Time,Freezer", "{s},{v}"),
        (",Time,Freezer,", ",{t:%Y/%m/%d %H:%M},{v},"),
    ],
)
def test_every_usual_form_gives_the_same_alarm(run, header, form):
    assert run([header, *rows(form), "", "Maximum,-9.5"]) == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_from_windows(run, encoding):
    assert run(["Time,Freezer °C", *rows(ISO)], encoding=encoding, newline="\r\n") == EXPECTED


def test_the_newest_row_may_come_first_and_exports_may_overlap(run):
    assert run(["Time,Freezer", *reversed(rows(ISO))]) == EXPECTED
    assert run(["Time,Freezer", *rows(ISO)[:40], "Time,Freezer", *rows(ISO)[20:]]) == EXPECTED


@pytest.mark.parametrize("minutes", [10, 60])
@pytest.mark.parametrize(
    ("day", "raised"), [((3, 28), "2026-03-29T03:45:00+02:00"), ((10, 24), "2026-10-25T02:45:00+02:00")]
)
def test_a_change_of_summer_time(run, day, raised, minutes):
    found = run(["Time,Freezer", *rows(ISO, temperatures(datetime(2026, *day, 21, tzinfo=ROME), minutes))])
    (alarm,) = found["alarms"]
    assert found["hours"] == 10
    assert alarm["start"] == raised
    assert datetime.fromisoformat(alarm["end"]) - datetime.fromisoformat(raised) == timedelta(minutes=90)


def test_a_logger_that_stays_on_winter_time(run):
    readings = [(datetime(2026, 3, 29) + timedelta(minutes=10 * n), -18) for n in range(31)]
    assert run(["Time,Freezer", *rows(ISO, readings)])["hours"] == 5


def test_gaps_and_codes_of_a_broken_probe_are_no_readings(run):
    readings = list(temperatures())
    holed = [(t, {3: "---", 4: 999.9, 5: -127, 6: ""}.get(n, v)) for n, (t, v) in enumerate(readings)]
    found = run(["Time,Freezer", *rows(ISO, holed[:10] + holed[22:])])
    assert found == EXPECTED | {"hours": 7.33}


def test_other_limits_and_another_period(run):
    lines = ["Time,Freezer", *rows(ISO)]
    assert run(lines, "--above", "-9")["alarms"] == run(lines, "--delay", "3h")["alarms"] == []
    assert [each["key"] for each in run(lines, "--above", "false", "--below", "-18,1")["alarms"]] == [
        "cold_too_long"
    ] * 2
    assert run(lines, "--to", "2026-03-05T02:00")["alarms"][0]["end"] is None


def test_a_column_in_fahrenheit_has_its_limits_in_fahrenheit(run):
    readings = [(t, round(v * 1.8 + 32, 1)) for t, v in temperatures()]
    assert run(["Time,Freezer (°F)", *rows(ISO, readings)], "--setpoint", "0")["alarms"][0]["limit"] == 9


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["Time,Freezer", *rows("{t:%d/%m/%Y %H:%M},{v}")[:20]], "add --dates day-first or --dates month-first"),
        (["Time,Freezer", *rows("{t:%Y-%m-%d %H:%M},{c}")], "line 2 has more cells than the header"),
        (["Time,Freezer,Freezer", *rows(ISO + ",3")], "fits the columns"),
        (["Time,Freezer 1", *rows(ISO)], "did you mean 'Freezer 1'"),
        (["Time,Freezer", *rows(ISO)[:5], "2026-03-04 25:61,-18"], "line 7: '2026-03-04 25:61' is no time"),
        (["Time,Freezer", *rows(ISO)[:5], "2026-03-04 23:00,-1.8.2"], "line 7: '-1.8.2' is no number"),
        (["Time,Freezer", *rows(ISO), rows("{t:%Y-%m-%d %H:%M},5")[0]], "lines 2 and 63 .* --time-zone"),
        (["Time,Freezer", *rows("{t:%H:%M},{v}")], "line 2: '20:00' is no time"),
        (["Time,Freezer"], "fewer than two readings"),
        (["PK\x03\x04"], "save its readings as CSV"),
        ([], "found no header"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused_with_its_cause(run, lines, cause):
    with pytest.raises(BadInput, match=cause):
        run(lines)


def test_dates_settles_an_ambiguous_day(run):
    lines = ["Time,Freezer", *rows("{t:%d/%m/%Y %H:%M},{v}")[24:]]
    assert run(lines, "--dates", "month-first")["alarms"][0]["start"] == "2026-05-03T01:45:00+02:00"


def test_a_file_that_is_too_large_is_refused(run, monkeypatch):
    monkeypatch.setattr(logger_file, "MAX_ROWS", 50)
    with pytest.raises(BadInput, match="more than the limit of 50 rows"):
        run(["Time,Freezer", *rows(ISO)])


@pytest.mark.parametrize("column", ["Freezer", None])
@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("Time,Freezer", ISO),
        ("No.,Time,Freezer", "{{}}," + ISO),
        ("Logger;7\nN.;Data;Ora;Freezer\n;;;°C", "{{}};{t:%d/%m/%Y};{t:%H:%M};{c}"),
    ],
)
def test_rows_may_be_numbered_and_a_single_column_needs_no_name(run, header, form, column):
    lines = [row.format(number) for number, row in enumerate(rows(form), 1)]
    assert run([header, *lines, "Maximum,,-9.5"], column=column) == EXPECTED


def test_of_several_columns_none_is_guessed(run):
    with pytest.raises(BadInput, match="add --column with one of 2 or 'Freezer', 3 or 'Dairy'"):
        run(["Time,Freezer,Dairy", *rows(ISO + ",3")], column=None)
