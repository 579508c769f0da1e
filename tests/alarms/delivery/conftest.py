import contextlib

import pytest


@pytest.fixture
def start(rig):
    """Starts a server, which is closed after the test."""
    return lambda kind, *arguments, **options: rig.enter_context(contextlib.closing(kind(*arguments, **options)))
