"""Sends a visitor's request to the daemon, with a deadline."""

import asyncio
from typing import TypeVar

from aiohttp import web

from gateway.requests.messages import Request
from gateway.web.rendering import PageError
from gateway.web.state import page
from gateway.web.visitors import translator_for

R = TypeVar("R")

READ_TIMEOUT = 100.0  # This is for a request that first reads a controller whole, which the daemon gives 90 s.
_DAEMON_TIMEOUT = 10.0
_UPDATE_TIMEOUT = 2.0


async def act(request: web.Request, action: Request[R], timeout: float = _DAEMON_TIMEOUT) -> None:
    """Has the daemon do something, and returns once the view shows the outcome."""
    await ask(request, action, timeout)
    await until_shown(request)


async def until_shown(request: web.Request) -> None:
    """Returns once the view shows what the daemon has just done."""
    await page(request).view.wait_for_round(_UPDATE_TIMEOUT)


async def ask(request: web.Request, sent: Request[R], timeout: float = _DAEMON_TIMEOUT) -> R:
    try:
        async with asyncio.timeout(timeout):
            return await page(request).daemon.ask(sent)
    except TimeoutError:
        # The daemon drops a request that nobody waits for, but it may have stalled just after carrying this one out.
        _ = translator_for(request)._
        sentence = _("The gateway does not answer. In a minute, look whether it was done, and try again if it was not.")
        raise PageError(503, sentence) from None
