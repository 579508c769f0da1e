"""A long report, which reads summaries, must say what the samples themselves say."""

import contextlib
import random

import pytest

from gateway.records.report.period import Period, with_gaps
from gateway.records.report.series_statistics import SeriesStatistics
from gateway.records.store import database, summaries
from gateway.records.store.records import Records
from gateway.records.store.rows import LimitsRow, Sample
from gateway.system.clock import use_time_zone
from tests.rig import records

ROOM = records.cold_room("d1", "d1")
DAY = 86400
START = 1_792_000_000  # Summer time ends eleven days later.


def facts(path, period, read=Records.statistics):
    with contextlib.closing(Records(path)) as stored:
        all_statistics = {
            series: SeriesStatistics(series, "", period, stored.limits(series)) for series in stored.series({"d1"})
        }
        for item in with_gaps(read(stored, list(all_statistics), period.start, period.stop), all_statistics, period):
            all_statistics[item.series].add(item)
    return [
        (c.gaps, [(o.start, o.stop, o.peak, o.limit) for o in c.outside], c.days, dict(c.held), round(c.mean, 1))
        for c in all_statistics.values()
    ]


def catch_up(path, until, seconds):
    with contextlib.closing(database.open_for_writing(path)) as connection, connection:
        return summaries.catch_up(connection, until, seconds)


@pytest.mark.parametrize("seed", range(3))
def test_however_far_the_summaries_have_come(tmp_path, rome, seed):
    rng = random.Random(seed)
    path = tmp_path / "db"
    samples = (s for s in records.cycles(ROOM, START, START + 20 * DAY, 900) if rng.random() > 0.01)
    changes = ((3, -17.5, -15, False), (9, None, -13, True), (12, None, None, True))
    records.store(
        path, samples, limits=[LimitsRow("d1", ROOM[0].key, START + day * DAY + 77, *rest) for day, *rest in changes]
    )
    period = Period(START + 450 * rng.randrange(99), stop := START + 19 * DAY + 450 * rng.randrange(50), stop)
    truth = facts(path, period, Records.samples)
    assert all(truth[0])
    assert facts(path, period) == truth
    assert not catch_up(path, stop + DAY, seconds=0)
    assert facts(path, period) == truth
    assert catch_up(path, stop + DAY, seconds=99)
    assert facts(path, period) == truth

    records.store(path, [Sample(ROOM[0], START + 5 * DAY, START + 5 * DAY + 900, 9, 9, 9)])  # A clock was set back.
    assert facts(path, period) == facts(path, period, Records.samples) != truth
    use_time_zone("IST-5:30")
    assert facts(path, period) == facts(path, period, Records.samples)
