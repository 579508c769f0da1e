"""`backtest --csv` on files of other shapes: any order of columns, changes only, several probes, broken lines."""

import json
import os
import re
from datetime import UTC, datetime, timedelta

import pytest
from click.testing import CliRunner

from gateway.alarms.guard import logger_text
from gateway.cli.backtest import backtest
from gateway.errors import BadInput
from gateway.system.clock import use_time_zone

MIDNIGHT = datetime(2026, 3, 14, tzinfo=UTC)
# Both series are pairs of a minute and a value, of a freezer that is warm from 01:00 to 04:00.
REGULAR = [(minute, -10.0 if 60 <= minute < 240 else -18.5) for minute in range(0, 301, 10)]
CHANGES = [(0, -18.5), (7, -18.2), (19, -18.4), (33, -18), (41, -17.6), (60, -10), (240, -18), (251, -18.3), (300, -18)]
ALARM = ("01:45", "04:15", -10)
PLAIN = "{t:%F %R},{v}"
HISTORY = "entity_id,state,last_changed"
CLIMATE = "current_temperature,hvac_action,target_temp_high,target_temp_low,temperature"


def rows(form, series=REGULAR):
    lines = []
    for number, (minute, value) in enumerate(series, 1):
        time = MIDNIGHT + timedelta(minutes=minute)
        comma = str(value).replace(".", ",")
        lines.append(form.format(t=time, v=value, c=comma, n=number, s=int(time.timestamp())))
    return lines


def states(entity, series=CHANGES):
    return rows(entity + ",{v},{t:%FT%T}.000Z", series)


def alarms(result):
    found = json.loads(result.stdout)["alarms"]
    return [(each["start"][11:16], each["end"] and each["end"][11:16], each["peak"]) for each in found]


def hours(result):
    return json.loads(result.stdout)["hours"]


def invoke(path, *options):
    given = ["--csv", str(path), "--setpoint", "-18", "--time-zone", "UTC", "--json", *options]
    return CliRunner().invoke(backtest, given, catch_exceptions=False)


@pytest.fixture
def run(tmp_path):
    def run(lines, *options, encoding="utf-8"):
        path = tmp_path / "logger.csv"
        path.write_bytes("\n".join(lines).encode(encoding))
        return invoke(path, *options)

    yield run
    use_time_zone(None)


@pytest.fixture
def refusal(run):
    def refusal(lines, *options, **how):
        with pytest.raises(BadInput) as caught:
            run(lines, *options, **how)
        return str(caught.value).partition("logger.csv: ")[2]

    return refusal


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("Freezer,Time", "{v},{t:%F %R}"),
        ("Freezer,Time", "{v},{s}"),
        ("Freezer,Time,Dairy", "{v},{t:%F %R},3.5"),
        ("Freezer;Data;Ora", "{c};{t:%d/%m/%Y};{t:%R}"),
        ("Time,Date,Freezer", "{t:%R},{t:%F},{v}"),
        ("Date,Freezer,Time", "{t:%F},{v},{t:%R}"),
        ("Device,Time,Freezer", "TL-1,{t:%F %R},{v}"),
        ("Day,Time,Freezer", "{t:%a},{t:%F %R},{v}"),
        ("No.,Freezer,Time", "{n},{v},{t:%F %R}"),
        ("No.,Freezer,Time", "10{n:03},{v},{t:%F %R}"),
        ("Serial,Freezer,Time", "1234567890,{v},{t:%F %R}"),
        ("Begun,Freezer,Time", "2026-03-01 08:00,{v},{t:%F %R}"),
        ("Firmware,Meter,Freezer,Time", "1.2.26,4{n:04},{v},{t:%F %R}"),
        ("Logger;Freezer\nStart;14/03/2026 00:00\n\nFreezer;Ora\n°C;", "{c};{t:%d/%m/%Y %R}"),
    ],
)
def test_the_time_may_be_in_any_column(run, header, form):
    result = run([header, *rows(form), "", "Maximum,-10"], "--column", "Freezer")
    assert alarms(result) == [ALARM]
    assert hours(result) == 5


@pytest.mark.parametrize(
    ("header", "form"), [("Freezer,Time", "{v:.0f},{t:%F %R}"), ("Probe,Freezer,Time", "A,{v},{t:%F %R}")]
)
def test_a_single_column_before_the_time_needs_no_name(run, header, form):
    assert alarms(run([header, *rows(form)])) == [ALARM]


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["Freezer,Time", *rows("{c},{t:%F %R}")], "line 2 has more cells than the header"),
        (["Freezer,Time", *rows("{v},{t:%F %R}"), "-18,2026-13-45"], "line 33: '2026-13-45' is no time; column 2"),
        ([HISTORY, *states("sensor.a"), "sensor.a,-18,soon"], "line 11: 'soon' is no time; column 3"),
        ([HISTORY, *states("sensor.a", [(0, -18)])], "only one reading"),
        ([HISTORY], "it has no rows with a time"),
    ],
)
def test_a_file_whose_time_comes_later_is_checked_too(refusal, lines, cause):
    assert cause in refusal(lines)


@pytest.mark.parametrize("options", [(), ("--column", "sensor.t_3f"), ("--column", "state"), ("--column", "2")])
def test_home_assistants_history_is_read_as_changes(run, options):
    result = run([HISTORY, *states("sensor.t_3f")], *options)
    assert alarms(result) == [ALARM]
    assert hours(result) == 5
    assert "Home Assistant's history, which records only changes" in result.stderr
    assert "°F" not in result.stderr
    assert "hourly" not in result.stderr


@pytest.mark.parametrize("state", ["unavailable", "unknown", ""])
def test_a_state_that_is_no_number_ends_the_reading(run, state):
    result = run(
        [HISTORY, *states("sensor.a", [(0, state), (10, -18), (60, -10), (90, state), (240, -18), (300, -18)])]
    )
    assert alarms(result) == []
    assert hours(result) == 2.33
    assert "2 gaps of 2 h 40 min in all" in result.stderr
    assert "2 h 30 min from 14 Mar 2026, 01:30, after a reading of -10" in result.stderr
    assert "--changes-only" not in result.stderr


def test_a_retyped_header_is_still_home_assistants(run):
    assert alarms(run(["Entity ID,State,Last Changed", *states("sensor.a")])) == [ALARM]


def test_one_reading_will_do_if_a_row_ends_it(run):
    assert alarms(run([HISTORY, *states("sensor.a", [(60, -10), (240, "unavailable")])])) == [("01:45", None, -10)]


def test_of_two_states_at_one_time_the_later_holds(run):
    series = [(0, -18), (60, -17), (60, -10), (240, -18), (300, -18)]
    assert alarms(run([HISTORY, *states("sensor.a", series)])) == [ALARM]


def test_entities_are_never_mixed(run, refusal):
    dairy = states("sensor.dairy", [(minute + 0.5, 3) for minute in range(500)])
    lines = [HISTORY, *dairy, *states("sensor.freezer"), *states("binary_sensor.door", [(1, "on"), (2, "off")])]
    assert refusal(lines) == "it has several entities; add --column with one of 'sensor.dairy', 'sensor.freezer'"
    assert "several entities" in refusal(lines, "--column", "state")
    assert "'sensor.dairy', 'sensor.freezer'" in refusal(lines, "--column", "sensor.meat")
    assert alarms(run(lines, "--column", "sensor.freezer")) == [ALARM]


def test_a_thermostat_gives_its_current_temperature(run):
    header = f"{HISTORY},current_temperature,operation_mode,temperature,{CLIMATE}"
    boiler = rows("water_heater.boiler,eco,{t:%FT%T}.000Z,60,eco,65", CHANGES)
    freezer = rows("climate.freezer,cool,{t:%FT%T}.000Z,,,,{v},cooling,,,-18", CHANGES)
    lines = [header, *boiler, *freezer, *states("climate.freezer", [(360, "unavailable")])]
    result = run(lines, "--column", "climate.freezer")
    assert alarms(result) == [ALARM]
    assert hours(result) == 6
    assert alarms(run(lines, "--column", "water_heater.boiler")) == [("00:45", None, 60)]
    assert alarms(run(lines, "--column", "climate.freezer:11")) == []


def test_hourly_statistics_before_the_states_are_named(run):
    means = [(minute, -18.123456789) for minute in range(-600, -59, 60)]
    changes = [(-13, -18), *CHANGES]
    result = run([HISTORY, *states("sensor.a", means + changes)])
    assert alarms(result) == [ALARM]
    assert "Until 13 Mar 2026, 23:00 it seems to have only hourly means" in result.stderr


@pytest.mark.parametrize(("freezer", "dairy"), [("Freezer", "Dairy"), ("1", "2")])
def test_any_file_may_name_the_probe_in_each_row(run, refusal, freezer, dairy):
    pairs = zip(rows(freezer + ",{t:%F %R},{v},80"), rows(dairy + ",{t:%F %R},3,70"), strict=True)
    lines = ["Sensor,Time,Temp,Humidity", *(line for pair in pairs for line in pair)]
    assert f"one of '{freezer}:Temp', '{freezer}:Humidity', '{dairy}:Temp'" in refusal(lines)
    assert " probes" in refusal(lines, "--column", "Temp")
    assert alarms(run(lines, "--column", f"{freezer}:Temp")) == [ALARM]


def test_probes_after_a_leading_time_are_still_one_series_but_with_a_notice(run):
    lines = ["Time,Probe,Temp", *rows("{t:%F %R},old,{v}")[:12], *rows("{t:%F %R},new,{v}")[12:]]
    result = run(lines, "--column", "Temp")
    assert alarms(result) == [ALARM]
    assert "Column 2 names 2 probes, and their readings are mixed" in result.stderr
    assert hours(run(lines, "--column", "new")) == 3


def test_dropped_time_is_told_and_changes_only_keeps_it(run):
    lines = ["Time,Freezer", *rows(PLAIN, CHANGES)]
    dropped = run(lines)
    assert alarms(dropped) == []
    assert "Dropped for lack of readings: 2 gaps of 3 h 25 min in all" in dropped.stderr
    assert "a reading outside the limits began 1 gap of 2 h 48 min" in dropped.stderr
    assert "add --changes-only" in dropped.stderr
    held = run(lines, "--changes-only")
    assert alarms(held) == [ALARM]
    assert "No time was dropped" in held.stderr
    assert "holds longest is -10, for 3 h from 14 Mar 2026, 01:00" in held.stderr


def test_only_the_gaps_of_the_period_are_told(run):
    result = run(["Time,Freezer", *rows(PLAIN, CHANGES)], "--to", "2026-03-14T02:00")
    assert "readings: 1 gap of 48 min" in result.stderr


def test_many_gaps_are_not_all_listed(run):
    series = [(hour * 600 + minute, -10) for hour in range(9) for minute in (0, 1, 2, 3)]
    told = run(["Time,Freezer", *rows(PLAIN, series)]).stderr
    assert told.count("after a reading of -10") == 5
    assert "and 3 more" in told


def test_a_period_cuts_a_held_reading(run):
    period = ("--from", "2026-03-14T02:00", "--to", "2026-03-14T03:30")
    result = run(["Time,Freezer", *rows(PLAIN, CHANGES)], "--changes-only", *period)
    assert alarms(result) == [("02:45", None, -10)]
    assert hours(result) == 1.5
    assert "last reading" not in result.stderr


def test_the_last_change_has_no_known_end(run):
    result = run(["Time,Freezer", *rows(PLAIN, CHANGES[:6])], "--changes-only", "--to", "2026-03-15")
    assert alarms(result) == []
    assert hours(result) == 1
    assert "The last reading, -10 on 14 Mar 2026, 01:00, has no known end" in result.stderr
    assert "an alarm may have followed" in result.stderr


def test_only_a_regular_file_is_said_to_have_an_interval(run):
    uneven = ["Time,Freezer", *rows(PLAIN, [(minute * 5, value) for minute, value in CHANGES])]
    assert "only every" not in run(uneven).stderr
    assert "peak may be missed" not in run(uneven, "--changes-only").stderr
    assert "a reading only every 1 h" in run(["Time,Freezer", *rows(PLAIN, REGULAR[::6])]).stderr


def test_changes_only_needs_a_file():
    with pytest.raises(BadInput, match=r"--changes-only.*add --csv FILE"):
        CliRunner().invoke(backtest, ["--changes-only"], catch_exceptions=False)


@pytest.mark.parametrize(
    "names",
    [
        ["Temperature of the freezer in the back of the shop, " + side for side in ("left", "right")],
        ["Probe", "Probe"],
        ["3", "Freezer"],
        ["4", "Probe", "Probe"],
        ["2", "2"],
        ["Cella\n1", "Cella\xa02", "L'altra"],
        ["x" * 500, "y" * 500],
    ],
)
def test_whatever_is_offered_is_accepted(run, refusal, names):
    header = ",".join(["Time", *(f'"{name}"' for name in names)])
    values = [float(index) for index in range(len(names))]
    lines = ["Logger,3", header, *rows("{t:%F %R}," + ",".join(map(str, values)))]
    offers = re.findall(r"""(\d+) (?:or (['"])(.*?)\2|\(headed)""", refusal(lines))
    for value, (number, _, name) in zip(values, offers, strict=True):
        for asked in filter(None, (number, name)):
            assert alarms(run(lines, "--column", asked)) == [("00:45", None, value)]


def test_notes_and_empty_columns_are_not_offered(refusal):
    lines = ["No.,Time,Freezer,Unit,Spare,Dairy", *rows("{n},{t:%F %R},{v},C,,3")]
    assert refusal(lines).endswith("one of 3 or 'Freezer', 6 or 'Dairy'")


def test_a_name_that_is_a_number_wins_over_the_position(run):
    assert alarms(run(["Time,3,Dairy", *rows(PLAIN + ",3")], "--column", "3")) == [ALARM]
    assert alarms(run(["Time,3,,", ",°C,°C,°C", *rows(PLAIN + ",3,3")], "--column", "3")) == [ALARM]


def test_a_rows_number_is_no_columns_name(run):
    lines = ["No.,Time,2,1", "Maximum,,3.5,-10.0", *rows("{n},{t:%F %R},3.5,{v}")]
    assert alarms(run(lines, "--column", "1")) == [ALARM]


def test_a_column_chosen_by_number_keeps_its_name(run):
    result = run(["Time,Dairy,Freezer", *rows("{t:%F %R},3,{v}")], "--column", "3")
    assert json.loads(result.stdout)["alarms"][0]["device"] == "Freezer"


@pytest.mark.parametrize("number", ["0", "1", "3"])
def test_a_number_without_readings_is_refused(refusal, number):
    cause = refusal(["Time,Freezer", *rows(PLAIN)], "--column", number)
    assert cause == f"column {number} holds no readings; give --column one of 2 or 'Freezer'"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("before", [0, 500])
@pytest.mark.parametrize(
    ("piece", "cause"),
    [("x", "is too long"), ("1,", "is too long"), ('"a\n",', "opens a quote"), ("", "opens a quote")],
)
def test_an_endless_row_is_refused_with_its_line(refusal, piece, cause, before, encoding):
    endless = piece * 1_000_001 or '2026-03-15 00:00,"-18\n' + "2026-03-15 00:10,-18\n" * 10_000
    lines = ["Time,Freezer", *rows(PLAIN, [(minute, -18) for minute in range(before)]), endless]
    assert refusal(lines, encoding=encoding).startswith(f"line {before + 2} {cause}")


def test_a_quote_that_hides_readings_is_named(run, refusal):
    lines = ["Time,Freezer,Note", *rows(PLAIN + ",")]
    with_note = [*lines[:4], lines[4] + '"door\nopen"', *lines[5:]]
    assert "quote" not in run(with_note, "--column", "2").stderr
    unclosed = [*lines[:4], lines[4] + '"door', *lines[5:]]
    assert 'Line 5 opens a quote (") that hides the readings up to line 32' in run(unclosed, "--column", "2").stderr
    in_value = [*lines[:4], '2026-03-14 00:30,"-18', *lines[5:]]
    assert refusal(in_value, "--column", "2").startswith("line 5 opens a quote")


def test_a_row_that_lost_a_cell_is_named(run):
    lines = ["Time,Dairy,Freezer,Humidity", *rows("{t:%F %R},3,{v},80")]
    assert "fewer cells" not in run(lines, "--column", "Freezer").stderr
    lines[3] = "2026-03-14 00:20,-18.5,80"
    assert "Line 4 has fewer cells than the header" in run(lines, "--column", "Freezer").stderr


def test_a_file_over_the_limit_is_refused(refusal, monkeypatch):
    monkeypatch.setattr(logger_text, "MAX_MEGABYTES", 1)
    assert "larger than the limit of 1 MB" in refusal(["Time,Freezer", *rows(PLAIN) * 2000])


def test_a_late_byte_decides_the_encoding(run):
    lines = ["Time,Freezer", *rows(PLAIN) * 200, "2026-03-14 06:00,-18 °C"]
    assert alarms(run(lines, encoding="cp1252")) == [ALARM]


@pytest.mark.usefixtures("run")
def test_a_pipe_is_read_too():
    reading, writing = os.pipe()
    with os.fdopen(writing, "w") as pipe:
        pipe.write("\n".join(["Time,Freezer", *rows(PLAIN)]))
    with os.fdopen(reading):
        assert alarms(invoke(f"/dev/fd/{reading}")) == [ALARM]
