import os
import signal
import time
from unittest import mock

import pytest
from hypothesis import HealthCheck, settings

from gateway.system.clock import use_time_zone
from tests.rig.site import Rig

settings.register_profile(
    "quick", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("fuzz", settings.get_profile("quick"), derandomize=False, max_examples=50_000)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))

# A shell starts a background job with Ctrl-C ignored. The programs that tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


def fail_if_skipped(report):
    if report.skipped:
        report.outcome = "failed"
        report.longrepr = f"what is skipped proves nothing: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return fail_if_skipped((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return fail_if_skipped((yield))


@pytest.fixture(autouse=True)
def own_environment():
    """Fixtures that change it can end in any order. What they leave must not reach the tests that follow."""
    with mock.patch.dict(os.environ):
        yield
    time.tzset()


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path) as made:
        yield made
        for gateway in made.gateways:
            print(gateway.log)
            assert "Traceback" not in gateway.log


@pytest.fixture
def rome():
    use_time_zone("CET-1CEST,M3.5.0,M10.5.0/3")
