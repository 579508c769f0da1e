"""The page's process. The daemon starts it, and sends it first its settings and then each change of the site."""

import asyncio
import contextlib
import logging
import time

from aiohttp import web
from aiohttp.http import HttpProcessingError

from gateway.processes.child import ParentProcess
from gateway.processes.conversation import ConnectionLost
from gateway.requests.client import remote_client
from gateway.requests.messages import WatchSite
from gateway.requests.page_feed import PageSettings, SiteStatus
from gateway.system import tasks
from gateway.system.faultlog import FaultLog
from gateway.system.logs import log_to_stderr
from gateway.web.app import make_app
from gateway.web.site_view import SiteView
from gateway.web.state import PageState

log = logging.getLogger("gateway.web")

_LISTEN_AGAIN_AFTER = 5


async def _listen(state: PageState) -> None:
    """Opens the page's port, and tries again for as long as that fails."""
    settings = state.settings
    faults = FaultLog(log, "status page")
    runner = web.AppRunner(make_app(state), access_log=None, handler_cancellation=True, auto_decompress=False)
    await runner.setup()
    while True:
        site = web.TCPSite(runner, settings.host, settings.port)
        try:
            await site.start()
        except OSError as error:
            where = f"{settings.host}:{settings.port}"
            faults.begin("port", f"cannot listen on {where} ({error.strerror}); check web.host and web.port")
            await site.stop()
            await asyncio.sleep(_LISTEN_AGAIN_AFTER)
        else:
            faults.end("port", f"listening on {site.name}")
            return


async def _serve() -> None:
    daemon = remote_client(ParentProcess().connect)
    view = SiteView()
    listening = None
    async with asyncio.TaskGroup() as group:
        with contextlib.suppress(ConnectionLost):  # The daemon has ended.
            async for message in daemon.stream(WatchSite()):
                if isinstance(message, PageSettings):
                    state = PageState(message, view, daemon)
                    continue
                view.apply(message)
                if isinstance(message, SiteStatus):  # A round has ended, so the view is whole.
                    time.tzset()  # The machine's zone may have been changed.
                    listening = listening or group.create_task(_listen(state))
        if listening:
            listening.cancel()


def _is_our_fault(record: logging.LogRecord) -> bool:
    """Filters out malformed requests. Anyone can send them, and must not fill the journal that way."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError | ConnectionError))


log_to_stderr()
logging.getLogger("aiohttp.server").addFilter(_is_our_fault)
tasks.run(_serve())
