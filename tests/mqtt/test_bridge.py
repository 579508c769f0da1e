import asyncio
import itertools
import time
from unittest import mock

import aiomqtt
import pytest

from gateway.mqtt import bridge
from gateway.records.store.events import EventQueue
from gateway.records.store.store import Store
from gateway.serialization.state import in_memory
from gateway.service.daemon import load
from gateway.system.clock import Clock
from tests.rig.virtual import VirtualLine
from tests.rig.virtual_site import VirtualSite


def try_to_connect(rig, broker, monkeypatch, times):
    """Returns the delays that the bridge asked for between its attempts."""
    site, credentials = load(rig.config(rig.line(["ecp202"]).bus("freezer"), mqtt={"port": broker.port}))
    events = EventQueue(Store(site.database, Clock()), time.time)
    line = VirtualLine("ecp202")
    link = bridge.Bridge(site, credentials, events, line.problems, None, mock.AsyncMock(), in_memory, line.clock)
    pauses = []

    async def pause(event, seconds):
        pauses.append(seconds)
        if len(pauses) == times:
            await link.stop()

    monkeypatch.setattr(bridge, "wait_for_event", pause)
    asyncio.run(link.run())
    return pauses


@pytest.mark.parametrize(("refuses", "last"), [(False, [8, 8, 8, 8]), (True, [16, 32, 60, 60])])
def test_retries_back_off_and_further_when_the_login_is_refused(rig, monkeypatch, caplog, refuses, last):
    broker = rig.new_broker("allow_anonymous false")
    if refuses:
        broker.start()
    assert try_to_connect(rig, broker, monkeypatch, times=9) == [0.5, 1, 2, 4, 8, *last]
    assert len(caplog.records) == 1


def test_the_back_off_continues_from_its_delay_when_the_kind_of_failure_changes(tmp_path):
    down = aiomqtt.MqttError("down")
    wrong_password = aiomqtt.exceptions.MqttConnectError(0x86)
    errors = [down] * 8 + [wrong_password] * 4 + [down] * 3
    attempts = []

    def connect(*_):
        attempts.append(site.now)
        raise errors.pop(0) if errors else down

    with VirtualSite(tmp_path) as site, mock.patch.object(bridge, "connect", connect):
        site.start().run(240)
    delays = [round(later - earlier, 3) for earlier, later in itertools.pairwise(attempts)]
    assert delays[:15] == [0.5, 1, 2, 4, 8, 8, 8, 8, 8, 16, 32, 60, 60, 8, 8]
