"""When to make the daily backup. A child process makes it, since a stick or a share may hang."""

import asyncio
import contextlib
import logging
from datetime import date
from typing import Any

from gateway.alarms.problems.list import Problems
from gateway.config.loading import Site
from gateway.errors import Failure
from gateway.processes.child import ChildProcess
from gateway.processes.conversation import only
from gateway.records.store.store import Store
from gateway.records.store.stored_state import StoredState
from gateway.system.clock import Clock
from gateway.translation.phrases import backup as words
from gateway.translation.phrases.common import VERBATIM
from gateway.translation.text import Text
from gateway.translation.translator import english

log = logging.getLogger(__name__)

_AFTER_START = 10.0  # the controllers are read first
_LOOK_EVERY = 10.0
_FIRST_RETRY, _SLOWEST_RETRY = 20.0, 3600.0
_SLOWEST_RETRY_WITHOUT_DISK = 300.0  # this failure costs little, and somebody may be waiting beside the stick
_TIMEOUT = 3600.0
_QUIET_FOR = 600.0  # a share may come up later than the gateway does


class SiteCopy:
    def __init__(self, site: Site, store: Store, problems: Problems, clock: Clock) -> None:
        assert site.config.history and site.config.history.copy_to
        self._config_path, self._folder = site.document.path.absolute(), str(site.config.history.copy_to)
        self._problems, self._clock = problems, clock
        self._stored = StoredState(store, "site copies")

    async def run(self) -> None:
        await asyncio.sleep(_AFTER_START)
        retry_in = _FIRST_RETRY
        while True:
            failure = await self._copy_if_due()
            warning = failure and words.COPY_FAILED(cause=failure)
            self._problems.warn("site_copy", warning, quiet_for=_QUIET_FOR)
            if failure:
                slowest = _SLOWEST_RETRY_WITHOUT_DISK if failure["id"] == words.COPY_NO_DISK.id else _SLOWEST_RETRY
                await asyncio.sleep(min(retry_in, slowest))
                retry_in = min(2 * retry_in, _SLOWEST_RETRY)
            else:
                retry_in = _FIRST_RETRY
                await asyncio.sleep(_LOOK_EVERY)

    async def _copy_if_due(self) -> Text | None:
        """Why it failed, if it did."""
        last = self._stored.get(self._folder, {"day": None, "names": [], "was_elsewhere": False})
        if last["day"] == (today := date.fromtimestamp(self._clock.now()).isoformat()):
            return None
        try:
            made = await self._ask_child(last | {"config": str(self._config_path), "folder": self._folder})
        except TimeoutError:
            return words.COPY_NO_ANSWER(folder=self._folder)
        except Failure as failure:
            return failure.text or VERBATIM(words=str(failure))
        self._stored[self._folder] = {"day": today, "names": made["names"], "was_elsewhere": not made["is_on_card"]}
        log.info("the daily backup is %s/%s", self._folder, made["names"][-1])
        if made["is_on_card"]:
            log.warning("%s", english(words.COPY_ON_SAME_DISK(folder=self._folder)))
        return None

    async def _ask_child(self, request: dict[str, Any]) -> Any:
        async with (
            contextlib.aclosing(ChildProcess("gateway.records.backup.copies")) as child,
            asyncio.timeout(_TIMEOUT),
        ):
            return await only(child.ask(request))
