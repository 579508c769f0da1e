import asyncio

import pytest
from aiohttp import web

from gateway.errors import Failure
from gateway.requests.client import Client
from gateway.requests.messages import Reload
from gateway.requests.page_feed import PageSettings
from gateway.translation.translator import Vocabulary
from gateway.users import passwords
from gateway.users.accounts import ROLES, Users, new_user
from gateway.web import app
from gateway.web.site_view import SiteView
from gateway.web.state import PageState
from tests.rig.visitor import PASSWORD
from tests.rig.waiting import free_port


@pytest.fixture
def users(tmp_path, monkeypatch):
    """One for each role, named after it. Their hashes are quick."""
    monkeypatch.setattr(passwords, "_COST", 16)
    users = Users(tmp_path)
    for role in ROLES:
        users.add(new_user(role, role, PASSWORD))
    return users


async def _reload_only(request):
    """Stands in for the daemon, and takes no request but the order to reload."""
    if not isinstance(request, Reload):
        raise Failure("there is no daemon")
    yield None


@pytest.fixture
def serve(rig, tmp_path):
    """Starts the page of a site with no rooms, without a daemon. Gives its port."""

    def start(password=None, port=None, url=None, allowed_hosts=()):
        port = port or free_port()
        view = SiteView()
        places = tmp_path / "config.yaml", tmp_path / "pego.db"
        settings = PageSettings(
            "127.0.0.1", port, password, allowed_hosts, url, "Rossi's shop", "en", *places, Vocabulary(), None
        )

        async def listen():
            runner = web.AppRunner(app.make_app(PageState(settings, view, Client(_reload_only))), shutdown_timeout=0.1)
            await runner.setup()
            await web.TCPSite(runner, "127.0.0.1", port).start()
            return runner

        loop = rig.in_loop(asyncio.get_running_loop)
        runner = asyncio.run_coroutine_threadsafe(listen(), loop).result()
        start.stop = lambda: asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result()
        rig.callback(start.stop)
        return port

    return start
