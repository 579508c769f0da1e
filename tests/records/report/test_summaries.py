"""A long report, which reads summaries, must say what the samples themselves say."""

import contextlib
import random

import pytest

from gateway.records.report.period import Period
from gateway.records.report.series_statistics import SeriesStatistics
from gateway.records.report.spans import ALWAYS, Span
from gateway.records.report.timeline import SeriesTimeline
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
        all_series = stored.series({"d1"})
        expected = [Span(period.start, period.stop)]
        figures = {each: SeriesStatistics(each, "", period, stored.limits(each)) for each in all_series}
        timelines = {each: SeriesTimeline(stored.limits(each), [ALWAYS], expected, period) for each in all_series}
        for sample in read(stored, all_series, period.start, period.stop):
            figures[sample.series].add(sample)
            timelines[sample.series].add(sample)
    return [
        (t.gaps, [(o.start, o.stop, o.peak, o.limit) for o in t.outside], f.days, dict(f.held), round(f.mean, 1))
        for f, t in zip(figures.values(), timelines.values(), strict=True)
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
