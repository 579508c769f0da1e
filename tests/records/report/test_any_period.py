"""Whatever period is asked for, and in whatever form, a report says the same true thing of each excursion and gap."""

import csv
import random
from datetime import datetime
from unittest import mock

import pytest

from gateway.records.report.wording import when
from gateway.translation.translator import ENGLISH
from tests.rig import records
from tests.rig.history import DAY, INTERVAL, UNRELATED, History
from tests.rig.records import exported, pages_of, site_in

START = int(datetime(2026, 1, 5).timestamp())
DAYS = 12  # So long a period is read from the summaries, and a shorter one from the samples.


class Report:
    """One period's HTML and CSV, each taken apart."""

    def __init__(self, source, start, stop):
        html = exported(source, "html", start, stop).decode()
        summary, _, rooms = html.partition("</section>")
        rows = records.cells(summary)
        self.verdicts = [row for row in rows if len(row) == 9]
        self.excursions = [row for row in rows if len(row) == 6]
        self.gaps = [row for row in rows if len(row) == 5]
        tables = [part.partition("</table>")[0] for part in rooms.split("<h3>Brief rises</h3>")[1:]]
        self.brief_rises = [row[-4:] for table in tables for row in records.cells(table)]
        lines = exported(source, "csv", start, stop).decode("utf-8-sig").splitlines()
        judged = [line for line in lines if ",gap," in line or ",excursion," in line]
        self.csv = list(csv.DictReader([lines[0], *judged]))

    def counted(self, column):
        return sum(int(row[column].partition(",")[0]) for row in self.verdicts if row[column])


def times_of(fact):
    return [when(ENGLISH, fact.start), when(ENGLISH, fact.stop)]


def is_of(fact, name):
    """Returns whether a row's name is that of the fact's room and measurement."""
    room, _, measurement = name.partition(": ")
    is_same_room = room == fact.room or (fact.room.endswith("(until") and room.startswith(fact.room))
    channel = fact.key.replace("_", " ").capitalize() if fact.key.startswith("channel") else None
    return is_same_room and (measurement == channel or not channel)


def span_of(row):
    return tuple(datetime.fromisoformat(row[end]).timestamp() for end in ("start", "end"))


def check_truth(report, facts):
    """Checks that the report lists these facts and no others."""

    def of_kind(*kinds):
        return sorted((fact for fact in facts if fact.kind in kinds), key=lambda fact: fact.start)

    assert len(report.excursions) == len(of_kind("excursion"))
    for fact in of_kind("excursion"):
        (row,) = (row for row in report.excursions if is_of(fact, row[0]) and row[1].startswith(times_of(fact)[0]))
        assert row[1].splitlines()[:2] == times_of(fact)
        assert (row[3], row[5]) == (fact.cause or "The records show none", fact.note)
    assert report.counted(3) == len(of_kind("peak"))
    assert report.counted(4) == len(of_kind("brief"))
    assert sorted((row[0], row[3]) for row in report.brief_rises) == sorted(
        (times_of(fact)[0], fact.cause or "The records show none") for fact in of_kind("brief")
    )

    said = {
        (*row[1].splitlines()[:2], row[2].splitlines()[0].replace("controllers", "controller")) for row in report.gaps
    }
    assert said == {(*times_of(fact), fact.cause) for fact in of_kind("gap")}
    assert sorted(note for row in report.gaps for note in row[4].splitlines()) == sorted(
        fact.note for fact in of_kind("gap") if fact.note
    )
    for fact in of_kind("gap"):
        if fact.key:
            (row,) = (row for row in report.gaps if fact.note in row[4])
            assert is_of(fact, row[0])

    rises = [(*span_of(row), row["key"], row["code"], row["cause"], row["note"]) for row in report.csv if row["unit"]]
    assert sorted(rises) == sorted(
        (fact.start, fact.stop, fact.key, "brief" * (fact.kind == "brief"), fact.cause, fact.note)
        for fact in of_kind("excursion", "brief")
    )
    gap_rows = [row for row in report.csv if row["kind"] == "gap"]
    for fact in of_kind("gap"):
        own = [row for row in gap_rows if is_of(fact._replace(key=""), row["device"]) and fact.key in ("", row["key"])]
        assert any(
            span_of(row)[0] <= fact.start
            and fact.stop <= span_of(row)[1]
            and fact.cause in row["cause"]
            and fact.note in row["note"]
            for row in own
        )
    for row in gap_rows:
        assert any(span_of(row) == (fact.start, fact.stop) and fact.key in ("", row["key"]) for fact in of_kind("gap"))
    assert UNRELATED not in str([report.excursions, report.gaps, report.csv])


@pytest.mark.parametrize("seed", range(3))
def test_every_period_says_the_same_true_thing(tmp_path, seed):
    history = History(seed, START, DAYS)
    history.record(tmp_path / "pego.db")
    source = site_in(tmp_path, {device.slug: device.name for device in history.configured})
    rng = random.Random(seed)
    periods = [(history.stop - DAY, history.stop)]
    for kind in ("excursion", "brief", "peak", "gap"):
        fact = rng.choice([fact for fact in history.facts if fact.kind == kind])
        cut = rng.randrange(fact.start + 1, fact.stop)
        midnight = cut - (cut - START) % DAY
        periods.append(rng.choice([(cut - DAY, cut), (cut, cut + INTERVAL), (midnight, midnight + DAY)]))
    with mock.patch("time.time", lambda: history.stop + 130):
        whole = Report(source, START - DAY, history.stop)
        check_truth(whole, history.facts)
        for start, stop in periods:
            part = Report(source, start, stop)
            check_truth(part, [fact for fact in history.facts if fact.start < stop and fact.stop > start])
            for rows in ("excursions", "gaps", "brief_rises", "csv"):
                assert [row for row in getattr(part, rows) if row not in getattr(whole, rows)] == []
        pdf = " ".join(pages_of(exported(source, "pdf", START - DAY, history.stop)))
    shown = [*whole.verdicts, *whole.excursions, *whole.gaps, *whole.brief_rises]
    assert [cell for row in shown for cell in row if " ".join(cell.split()) not in pdf] == []
