"""The state that all requests share: the view of the site, its users, and the clients of the daemon and the jobs."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from aiohttp import web
from multidict import MultiDict

from gateway.processes.worker import Worker
from gateway.records.report.source import ReportRoom, ReportSource
from gateway.requests.client import Client
from gateway.requests.page_feed import PageSettings
from gateway.users.accounts import Users
from gateway.users.guesses import AccountGuesses, SourceGuesses
from gateway.users.sessions import Sessions
from gateway.users.setup_code import SetupCode
from gateway.web import record_jobs
from gateway.web.records_client import RecordsClient
from gateway.web.site_view import SiteView

_WORKER_IDLE = 120.0  # After so many seconds without a job, the worker ends and frees its memory.


class PageState:
    """The one state of the page's process. A handler gets it with `page(request)`."""

    def __init__(self, settings: PageSettings, view: SiteView, daemon: Client) -> None:
        self.settings = settings
        self.view = view
        self.daemon = daemon
        folder = settings.database.parent
        self.users = Users(folder)
        self.sessions = Sessions(folder)
        self.setup_code = SetupCode(folder)
        self.guesses = SourceGuesses()
        self.account_guesses = AccountGuesses()
        self.readers: list[str] = []  # These addresses know the shared password, which they send with each request.
        self.hashing = ThreadPoolExecutor(1)  # Passwords are hashed one at a time, since each takes 32 MB.
        self.token_lock = asyncio.Lock()  # This paces the requests to the daemon that need no login.
        self.notices: dict[str, str] = {}  # Each waits under its browser's token for that browser's next page.
        self.worker = Worker(*record_jobs.PRELOAD, idle=_WORKER_IDLE)
        self.records = RecordsClient(self.source, self.worker)

    def source(self) -> ReportSource | None:
        """Describes the site for the records' jobs, or returns None if no records are kept.

        The rooms are taken from the view, since a reload may change them while the page runs on.
        """
        if self.settings.source is None:
            return None
        rooms = [ReportRoom(each.slug, each.name, each.description.names) for each in self.view.controllers().values()]
        return replace(self.settings.source, rooms=rooms)


PAGE = web.AppKey("page", PageState)
SENT_FORM: web.RequestKey[MultiDict[str]] = web.RequestKey("form")


def page(request: web.Request) -> PageState:
    return request.app[PAGE]
