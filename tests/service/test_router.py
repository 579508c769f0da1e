"""Requests from another process, over a real socket."""

import asyncio
import socket
from dataclasses import dataclass
from functools import partial

import pytest

from gateway.errors import Failure
from gateway.processes import conversation
from gateway.processes.framing import VersionMismatch
from gateway.profiles.catalog import load_catalog
from gateway.requests import messages
from gateway.requests.client import remote_client
from gateway.serialization.state import in_memory
from gateway.service.router import HANDLERS, Caller, RequestRouter
from gateway.service.wiring import Wiring
from gateway.system.clock import Clock


@pytest.fixture
def wiring():
    return Wiring(load_catalog(), in_memory, Clock(), int)


def ask(wiring, request):
    async def converse():
        ours, theirs = socket.socketpair()
        serve = partial(RequestRouter(wiring).serve_json, Caller("page"))
        answering = asyncio.create_task(conversation.answer(theirs, serve))
        try:
            return await remote_client(lambda: ours).ask(request)
        finally:
            await answering

    return asyncio.run(converse())


def test_every_declared_request_has_a_handler():
    declared = {kind for kind in messages.Request.__subclasses__() if kind.__module__.startswith("gateway.")}
    assert declared == HANDLERS.keys()


def test_a_bug_in_a_handler_is_logged_and_not_blamed_on_an_upgrade(wiring, caplog):
    wiring.alarm_actions.acknowledge = lambda *_: {}["missing"]
    with pytest.raises(Failure, match=r"crashed \(KeyError in .*\); please report this bug") as raised:
        ask(wiring, messages.Acknowledge())
    assert "upgrade" not in str(raised.value)
    assert [record.exc_info[0] for record in caplog.records] == [KeyError]


def test_a_refusal_reaches_the_asker_and_is_not_logged(wiring, caplog):
    with pytest.raises(Failure, match="no device freezer"):
        ask(wiring, messages.WriteValues("freezer", {"setpoint": -20}))
    assert not caplog.records


def test_a_request_of_another_release_asks_for_a_restart(wiring):
    @dataclass(frozen=True)
    class Unheard(messages.Request[None]):
        pass

    with pytest.raises(Failure) as raised:
        ask(wiring, Unheard())
    assert str(raised.value) == str(VersionMismatch("it does not know this request"))
