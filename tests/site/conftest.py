import contextlib

import pytest

from tests.rig.virtual_site import VirtualSite

SLOW = {"alarms": "10s", "measurements": "1m", "settings": "10m"}  # With these, days pass quickly.


@pytest.fixture
def new_site(tmp_path):
    """Makes a virtual site, whose clock begins at noon."""
    with contextlib.ExitStack() as stack:
        yield lambda rooms=1, **config: stack.enter_context(
            VirtualSite(tmp_path, rooms, time_zone="Europe/Rome", **config)
        )
