"""Stands in for a phone: a notification target on this machine, which keeps the last messages."""

import contextlib
import time
from collections import deque
from collections.abc import AsyncIterator
from typing import NamedTuple

from aiohttp import web

_HOST = "127.0.0.1"


class Received(NamedTuple):
    time: float
    title: str
    body: str
    kind: str  # Apprise's: failure, warning, success or info


class Phone:
    def __init__(self) -> None:
        self.url = ""
        self.messages: deque[Received] = deque(maxlen=3)

    @contextlib.asynccontextmanager
    async def listening(self) -> AsyncIterator[None]:
        app = web.Application()
        app.router.add_post("/", self._receive)
        await (runner := web.AppRunner(app, access_log=None)).setup()
        try:
            await web.TCPSite(runner, _HOST, 0).start()
            self.url = f"json://{_HOST}:{runner.addresses[0][1]}/"
            yield
        finally:
            await runner.cleanup()

    async def _receive(self, request: web.Request) -> web.Response:
        sent = await request.json()
        self.messages.append(Received(time.time(), sent["title"], sent["message"], sent["type"]))
        return web.Response()
