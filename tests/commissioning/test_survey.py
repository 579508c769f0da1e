"""Scanning, on a virtual clock."""

import pytest

from gateway.bus.master import Master
from gateway.commissioning.survey import Survey
from gateway.requests.messages import AddressClash, ControllerFound
from tests.rig.virtual import VirtualLine


def survey(line, addresses, thorough=False):
    reports = []
    running = Survey(line.master, line.bus.clock, addresses, thorough, reports.append)
    return line.until(lambda: running.is_done, within=600), reports


def scan(line, addresses=range(1, 248), thorough=False):
    took, reports = survey(line, addresses, thorough)
    kinds = {"found": ControllerFound, "clash": AddressClash}
    return took, {
        name: sorted(each.address for each in reports if isinstance(each, kind)) for name, kind in kinds.items()
    }


def unpolled(*models):
    line = VirtualLine(*models)
    line.master = Master(line.config.timing)  # one without the devices' requests
    line.master.on_work = lambda: setattr(line.master, "wake_at", line.now)
    return line


def test_a_whole_line_takes_under_thirty_seconds_and_nothing_is_written():
    line = unpolled(*["ecp202"] * 31)
    took, finds = scan(line)
    assert took < 30
    assert finds == {"found": list(range(1, 32)), "clash": []}
    assert {exchange.request[1] for exchange in line.exchanges} == {0x03, 0x2B}


@pytest.mark.parametrize("addresses", [range(1, 20), range(1, 3)])
@pytest.mark.parametrize("late_by", [0.1, 0.25, 0.45])
def test_a_late_reply_still_counts(addresses, late_by):
    line = unpolled("ecp202", "pevs27")
    line.wire.faults.chances = {"late": 1}
    line.wire.faults.late_by = late_by
    assert scan(line, addresses)[1] == {"found": [1, 2], "clash": []}


def test_thorough_waits_the_full_timeout():
    assert scan(unpolled("ecp202"), range(2, 12), thorough=True)[0] > 5


def test_one_bad_frame_is_no_clash():
    line = unpolled("ecp202")
    line.wire.faults.next = ["flip"]
    assert scan(line, range(1, 5))[1] == {"found": [1], "clash": []}


def test_two_controllers_that_answer_one_after_the_other_are_a_clash():
    line = unpolled("ecp202")
    line.wire.faults.spoil = lambda frame: frame * 2
    assert scan(line, range(1, 5))[1] == {"found": [], "clash": [1]}


def test_the_alarms_keep_their_rate_while_a_scan_goes_through_the_service():
    line = VirtualLine(*["ecp202"] * 20).settle()
    began = line.now
    took, finds = scan(line)
    assert len(finds["found"]) == 20
    assert len(line.reads(1280, since=began)) >= took // 2 - 1
    assert line.master.counters.timeouts.total() == 0
