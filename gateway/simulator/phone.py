"""A notification target on this machine, which takes the place of a phone in the demo."""

import contextlib
import time
from collections import deque
from collections.abc import AsyncIterator
from typing import NamedTuple

from aiohttp import web

_HOST = "127.0.0.1"


class ReceivedMessage(NamedTuple):
    """A notification as the phone got it."""

    time: float
    title: str
    body: str
    kind: str  # The kind is Apprise's: failure, warning, success or info.


class Phone:
    """Receives Apprise's JSON notifications on loopback, and keeps the last few."""

    def __init__(self) -> None:
        self.url = ""
        self.messages: deque[ReceivedMessage] = deque(maxlen=3)

    @contextlib.asynccontextmanager
    async def listening(self) -> AsyncIterator[None]:
        app = web.Application()
        app.router.add_post("/", self._receive)
        runner = web.AppRunner(app, access_log=None)
        await runner.setup()
        try:
            await web.TCPSite(runner, _HOST, 0).start()
            self.url = f"json://{_HOST}:{runner.addresses[0][1]}/"
            yield
        finally:
            await runner.cleanup()

    async def _receive(self, request: web.Request) -> web.Response:
        sent = await request.json()
        self.messages.append(ReceivedMessage(time.time(), sent["title"], sent["message"], sent["type"]))
        return web.Response()
