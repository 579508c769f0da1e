"""The check-up of the warnings that a running gateway has raised."""

import pytest

from gateway.commissioning.check_up import check_service_warnings
from tests.rig.virtual_site import VirtualSite


@pytest.mark.parametrize(
    ("wire_fault", "key", "levels"),
    [
        ("second_master", "second_master", []),  # The examination of the line reports it, so it would show twice.
        ("flip", "line_noise", ["warning"]),
    ],
)
def test_a_lines_warning_is_left_to_the_examination_or_is_no_fault(tmp_path, wire_fault, key, levels):
    with VirtualSite(tmp_path) as site:
        site.wire.faults.chances = {wire_fault: 0.2}
        site.start()

        def conditions():
            return [problem.condition for problem in site.gateway.problems.active if problem.condition.key == key]

        site.until(conditions, within=300)
        assert [finding.level for finding in check_service_warnings(conditions())] == levels
