import math
import re
from xml.etree import ElementTree

from hypothesis import example, given
from hypothesis import strategies as st

from gateway.records.report.drawing import as_svg
from gateway.records.report.period import Period
from gateway.records.report.plot import plot, small_plot
from gateway.records.report.series_statistics import SeriesStatistics
from gateway.records.store.rows import LimitsRow, Sample
from gateway.records.store.summaries import LimitHistory
from gateway.translation.translator import ENGLISH
from tests.rig import records

SERIES = records.cold_room("d1", "d1")[0]
START = 1_800_000_000
VALUES = st.sampled_from([-25.1, 0.0]) | st.floats(-1e15, 1e15)
PIECES = st.lists(st.tuples(st.sampled_from([0, 0, 2, 9000]), st.integers(1, 86400), VALUES), min_size=1, max_size=30)


@given(PIECES, st.floats(1, 3e9), st.none() | VALUES, st.text(st.characters(categories="LNPS"), max_size=30))
@example([(0, 300, -25.1)] * 140 + [(0, 96, -25.1)] + [(0, 300, -25.1)] * 140, 86400, None, "°C")
def test_any_data_gives_a_small_sound_picture_with_everything_inside_it(pieces, length, limit, unit):
    period = Period(START, START + length, START + length)
    samples = []
    time = START
    for pause, seconds, value in pieces:
        samples.append(Sample(SERIES, time + pause, (time := time + pause + seconds), value, value, value))
    statistics = SeriesStatistics(
        SERIES._replace(unit=unit), "", period, LimitHistory([LimitsRow("d1", "", START, None, limit)])
    )
    for sample in samples:
        statistics.add(sample)
    marks = {kind: [(sample.start, sample.start + 60) for sample in samples] for kind in ("defrost", "excursion")}
    for drawing in (plot(statistics, statistics.curve, marks, ENGLISH, 360)[0], small_plot(statistics)):
        svg = as_svg(drawing, unit)
        picture = ElementTree.fromstring(svg)
        *_, width, height = map(float, picture.get("viewBox").split())
        points = [
            point
            for element in picture
            for point in re.findall(r"([-\w.]+),([-\d.naif]+)", element.get("d", "").replace("M", " "))
        ]
        assert points
        assert len(svg) < 100_000
        assert len(picture.findall("{*}text")) < 40
        assert all(math.isfinite(float(x)) and 0 <= float(x) <= width and 0 <= float(y) <= height for x, y in points)
