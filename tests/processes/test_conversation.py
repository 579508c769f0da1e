import asyncio
import socket

import pytest

from gateway.processes import conversation
from gateway.processes.framing import pack


@pytest.mark.parametrize("has_given_up", [False, True])
def test_a_request_that_has_waited_is_carried_out_only_if_its_asker_still_waits(has_given_up):
    served = []

    async def serve(request):
        served.append(request)
        yield None

    ours, theirs = socket.socketpair()
    with ours:
        ours.sendall(pack("request", "pause"))
        if has_given_up:
            ours.close()
        asyncio.run(conversation.answer(theirs, serve))
    assert served == ([] if has_given_up else ["pause"])
