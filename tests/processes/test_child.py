import asyncio
import contextlib
import os
import signal
from pathlib import Path

import pytest

from gateway.errors import BadInput, Failure
from gateway.processes.child import ChildProcess
from gateway.processes.conversation import ConnectionLost, only
from gateway.system import tasks
from gateway.translation.phrases import common


@pytest.fixture
def with_child(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path.cwd()))

    def run(work, **options):
        async def main():
            async with contextlib.aclosing(ChildProcess("tests.rig.job_server", is_silent=True, **options)) as child:
                await asyncio.wait_for(work(child), 60)

        tasks.run(main())

    return run


async def ended(pid):
    with contextlib.suppress(FileNotFoundError, ProcessLookupError):
        while " Z " not in Path(f"/proc/{pid}/stat").read_text():
            await asyncio.sleep(0.01)


def test_a_failure_keeps_its_text_and_a_crash_is_a_failure(with_child):
    async def work(child):
        with pytest.raises(BadInput) as refused:
            await only(child.ask({"then": "refuse"}))
        assert refused.value.text == common.NO_READING()
        with pytest.raises(Failure, match="crashed"):
            await only(child.ask({"then": "crash"}))

    with_child(work)


def test_a_job_holds_up_no_other_and_ends_when_its_asker_stops_listening(with_child):
    async def work(child):
        async with contextlib.aclosing(child.ask({"then": "spin"})) as answers:
            first, second = await anext(answers), await only(child.ask({"then": "end"}))
            assert first["server"] == second["server"] and first["job"] != second["job"]
            assert int(Path(f"/proc/{first['job']}/oom_score_adj").read_text()) >= 500
        await ended(first["job"])

    with_child(work)


def test_a_child_that_was_killed_takes_its_jobs_along_and_is_started_again(with_child):
    async def work(child):
        answers = child.ask({"then": "spin"})
        first = await anext(answers)
        os.kill(first["server"], signal.SIGKILL)
        with pytest.raises(ConnectionLost):
            await anext(answers)
        assert (await only(child.ask({"then": "end"})))["server"] != first["server"]

    with_child(work)


def test_an_idle_child_ends(with_child):
    async def work(child):
        first = await only(child.ask({"then": "end"}))
        await ended(first["server"])
        assert (await only(child.ask({"then": "end"})))["server"] != first["server"]

    with_child(work, idle=0.05)
