import asyncio
import socket

import pytest

from gateway.bus import frames, session
from gateway.bus.line import Line
from gateway.bus.master import Master
from gateway.bus.pending import Poll, RequestKind
from gateway.bus.port import PortSettings
from gateway.bus.timing import Timing
from gateway.translation.phrases.line import CONVERTER_SILENT
from tests.rig.waiting import TIMEOUT


class Enough(Exception):
    pass


async def pauses_between_tries(port, monkeypatch):
    """Nothing is polled, so the line must notice a loss without a write that fails."""
    pauses = []

    async def pause(seconds):
        pauses.append(seconds)
        if len(pauses) == 6:
            raise Enough

    monkeypatch.setattr(asyncio, "sleep", pause)
    with pytest.raises(Enough):
        await asyncio.wait_for(Line("bus1", PortSettings(port), Master(Timing.of(9600))).run(), TIMEOUT)
    return pauses


def test_a_missing_adapter_is_tried_ever_more_slowly_and_logged_once(tmp_path, monkeypatch, caplog):
    assert asyncio.run(pauses_between_tries(str(tmp_path / "tty"), monkeypatch)) == [0.2, 0.5, 1, 2, 2, 2]
    assert len(caplog.records) == 1


def test_a_converter_that_drops_each_connection_is_tried_ever_more_slowly(monkeypatch, caplog):
    async def scenario():
        async with await asyncio.start_server(lambda _, writer: writer.close(), "127.0.0.1", 0) as converter:
            return await pauses_between_tries(
                f"socket://127.0.0.1:{converter.sockets[0].getsockname()[1]}", monkeypatch
            )

    assert asyncio.run(scenario()) == [0.2, 0.5, 1, 2, 2, 2]
    assert caplog.text.count("The converter closed the connection") == 1


def test_a_silent_converter_takes_the_line_down_without_a_fault_in_the_log(monkeypatch, caplog):
    monkeypatch.setattr(session, "_SILENT_SECONDS", 0)
    monkeypatch.setattr("gateway.bus.line._REOPEN_DELAYS", (0,))
    master = Master(Timing.of(38400, timeout=0.01))
    poll = Poll(frames.read(1, 256, 1), lambda answer: None, RequestKind.ALARM_POLL, 0)
    master.schedule.put(poll, RequestKind.ALARM_POLL, 0)

    def stop(problem):
        raise Enough

    with socket.create_server(("127.0.0.1", 0)) as converter:  # The kernel accepts connections, and nobody reads.
        port = f"socket://127.0.0.1:{converter.getsockname()[1]}"
        line = Line("bus1", PortSettings(port), master)
        line.on_down = stop
        with pytest.raises(Enough):
            asyncio.run(asyncio.wait_for(line.run(), TIMEOUT))
    assert line.problem == CONVERTER_SILENT(port=port)
    assert caplog.records == []
