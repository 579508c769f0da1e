"""Memory is short on a Pi, so each process loads only the libraries that it needs."""

import subprocess
import sys

import pytest

from gateway.alarms.delivery.jobs import PRELOAD

WORKER = "gateway.processes.fork_server"


@pytest.mark.parametrize(
    ("modules", "unwanted"),
    [
        (["gateway.cli.run"], {"aiohttp", "apprise", "jinja2", "polib", "requests", "rich"}),
        (["gateway.web.app"], {"apprise", "pydantic", "pymodbus", "yaml"}),
        ([WORKER, "gateway.web.record_jobs"], {"aiohttp", "pydantic", "pymodbus"}),
        ([WORKER, *PRELOAD], {"aiohttp", "pydantic", "pymodbus"}),
        ([WORKER, "gateway.records.store.jobs"], {"pydantic", "pymodbus"}),
    ],
    ids=["daemon", "page", "the page's jobs", "sender", "check of the database"],
)
def test_a_process_leaves_out_what_it_does_not_need(modules, unwanted):
    script = f"import sys, {', '.join(modules)}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert unwanted.intersection(loaded) == set()
