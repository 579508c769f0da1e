"""The daemon's feed, as the page receives it through JSON."""

import asyncio
import json

import pytest

from gateway.profiles.catalog import load_catalog
from gateway.requests.messages import WatchSite
from gateway.requests.page_feed import ControllerUpdate, PageSettings, SiteStatus
from gateway.serialization.codec import decode, to_json
from gateway.service.page_feed import PageFeed
from gateway.simulator.controller import SimulatedController
from gateway.web.site_view import SiteView
from tests.rig.virtual_site import VirtualSite


class Page:
    """Follows a running site's feed, in place of the page's process."""

    def __init__(self, site):
        gateway = site.gateway
        self._loop = site._loop
        self._messages = gateway.router.page_feed.watch()
        site.callback(lambda: self._loop.run_until_complete(self._messages.aclose()))
        self.view = SiteView()
        self.settings = self._next()

    def _next(self):
        sent = to_json(self._loop.run_until_complete(anext(self._messages)))
        return decode(WatchSite.reply_type, json.loads(sent))

    def take_round(self):
        """Returns the round's updates of controllers."""
        updates = []
        while not (updates and isinstance(updates[-1], SiteStatus)):
            updates.append(self._next())
            self.view.apply(updates[-1])
        return [update for update in updates if isinstance(update, ControllerUpdate)]


@pytest.fixture(autouse=True)
def no_process(monkeypatch):
    async def run(feed):
        await asyncio.Event().wait()

    monkeypatch.setattr(PageFeed, "run", run)


@pytest.mark.parametrize("model", sorted(load_catalog()))
def test_every_model_fits_the_declared_types(tmp_path, model):
    with VirtualSite(tmp_path, web={}, history=True) as site:
        site.wire.controllers[:] = [SimulatedController(load_catalog()[model], 1)]
        site.devices[0]["model"] = model
        page = Page(site.start().run(30))
        page.take_round()
        (device,) = site.gateway.wiring.devices
        (controller,) = page.view.controllers().values()
        assert isinstance(page.settings, PageSettings)
        assert controller.description.model == model
        assert controller.headline
        assert controller.values == device.values


def test_only_changes_are_sent_and_equal_descriptions_are_shared(tmp_path):
    with VirtualSite(tmp_path, rooms=2, web={}) as site:
        page = Page(site.start().run(30))
        assert len(page.take_round()) == 2
        assert page.take_round() == []
        first, second = page.view.controllers().values()
        assert first.points["ambient_temperature"] is second.points["ambient_temperature"]

        site[2].set("ambient_temperature", -17.5)
        site.run(30)
        (update,) = page.take_round()
        assert update.slug == "room_02"
        assert update.description is None
        assert page.view.controllers()["room_02"].values["ambient_temperature"] == -17.5
