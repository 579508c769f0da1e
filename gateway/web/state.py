"""What all requests share: the site as it stands, its users, and the way to the daemon and to the jobs."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from aiohttp import web

from gateway.processes.worker import Worker
from gateway.requests.client import Client
from gateway.users.accounts import Users
from gateway.users.guesses import Guesses
from gateway.users.sessions import Sessions
from gateway.users.setup_code import SetupCode
from gateway.web.jobs import do
from gateway.web.records_client import RecordsClient
from gateway.web.settings import Settings
from gateway.web.site_view import SiteView
from gateway.web.untyped import Answers

_JOBS_IDLE = 120.0  # then their process ends, and its memory is free


class PageState:
    def __init__(self, settings: Settings, view: SiteView, daemon: Client) -> None:
        self.settings = settings
        self.view = view
        self.daemon = daemon
        folder = settings.database.parent
        self.users = Users(folder)
        self.sessions = Sessions(folder)
        self.setup_code = SetupCode(folder)
        self.guesses = Guesses()
        self.hashing = ThreadPoolExecutor(1)  # one at a time, since each hash takes 32 MB
        self.strangers_turn = asyncio.Lock()  # to ask the daemon
        self.notices: dict[str, str] = {}  # by the browser's token, until its next page
        self.jobs = Worker("gateway.web.record_jobs", idle=_JOBS_IDLE)
        self.archive = RecordsClient(self.source, self.job)

    def source(self) -> dict[str, Any] | None:
        """The site as the records' jobs need it. A reload may change the rooms while the page runs on."""
        rooms = [(each.slug, each.name, each.about["names"]) for each in self.view.controllers().values()]
        return self.settings.source and self.settings.source | {"rooms": rooms}

    def job(self, function: str, /, **arguments: Any) -> Answers:
        """What `module:function` yields, in a process of its own. Closing the answers ends that process."""
        return self.jobs.stream(do, {"function": function, "arguments": arguments})


PAGE = web.AppKey("page", PageState)


def page(request: web.Request) -> PageState:
    return request.app[PAGE]
