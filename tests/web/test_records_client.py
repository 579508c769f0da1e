"""Reading the records for the page, with real jobs that only wait."""

import asyncio
import contextlib
import time
from pathlib import Path

import pytest

from gateway.processes.jobs import job
from gateway.processes.worker import Worker
from gateway.records.report.source import ReportSource
from gateway.translation.translator import Vocabulary
from gateway.web.records_client import Freshness, RecordsClient, RecordsUnavailable

SOURCE = ReportSource(Path("none.db"), "Shop", "en", 300, [], Vocabulary(), {}, {}, {}, {}, {}, [])


@job(deadline=1, at_once=1)
def hang(source: ReportSource) -> None:
    time.sleep(60)


@job(deadline=60)
def stamp(source: ReportSource) -> tuple[str, float]:
    return source.language, time.monotonic()


def with_client(test):
    async def run():
        async with contextlib.aclosing(Worker()) as worker:
            await test(RecordsClient(lambda: SOURCE, worker))

    asyncio.run(run())


def test_the_wait_for_a_turn_counts_toward_the_deadline():
    async def gives_up(client):
        with pytest.raises(RecordsUnavailable):
            await client.read("en", hang)

    async def test(client):
        async with asyncio.timeout(5):  # One after the other, they would take 10 s.
            await asyncio.gather(*(gives_up(client) for _ in range(10)))

    with_client(test)


def test_a_result_is_shared_within_one_language_until_it_is_too_old():
    async def test(client):
        lasting = Freshness(max_age=600, timeout=60)
        first = await client.read_shared("it", lasting, stamp)
        assert first[0] == "it"
        assert await client.read_shared("it", lasting, stamp) == first
        assert (await client.read_shared("en", lasting, stamp))[0] == "en"
        assert (await client.read_shared("it", Freshness(max_age=0, timeout=60), stamp))[1] > first[1]

    with_client(test)
