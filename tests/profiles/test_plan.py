import itertools
import math

from hypothesis import given
from hypothesis import strategies as st

from gateway.profiles.catalog import load_catalog
from gateway.profiles.plan import plan_profile, plan_reads
from gateway.profiles.point import RATES


@given(st.sets(st.integers(0, 45)), st.lists(st.sampled_from(RATES), min_size=46, max_size=46), st.integers(1, 10))
def test_a_plan_covers_each_register_once_in_the_fewest_blocks_and_crosses_no_hole(holes, rates, limit):
    wanted = {register: frozenset({rate}) for register, rate in enumerate(rates) if register not in holes}
    blocks = plan_reads(wanted, limit)
    assert [register for block in blocks for register in block.registers] == sorted(wanted)
    assert all(block.length <= limit and wanted[r] <= block.rates for block in blocks for r in block.registers)
    runs = [len(list(run)) for is_there, run in itertools.groupby(range(46), wanted.__contains__) if is_there]
    assert len(blocks) == sum(math.ceil(run / limit) for run in runs)


def test_alarm_words_come_in_one_read_with_their_inputs_and_relays():
    alarm_blocks = {
        model: [(block.start, block.length) for block in plan_profile(profile) if block.rate == "alarms"]
        for model, profile in load_catalog().items()
    }
    assert alarm_blocks == {
        "ecp202": [(1280, 3)],
        "vt-wellness": [(1280, 8)],
        "plusr-dl8": [(1280, 3)],
        "pevs27": [(2560, 3)],
        "pev-pulse": [(2560, 2)],
    }


def test_no_block_begins_within_a_clock():
    rates = dict.fromkeys(range(14), frozenset({"settings"}))
    assert [block.start for block in plan_reads(rates, 10, joined=range(5, 10))] in ([0, 4], [0, 10])
