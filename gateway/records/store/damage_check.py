"""Looking for damage in the database, and the warning `records_damaged`, which stands until it is acknowledged."""

import asyncio
import contextlib
import logging
from functools import partial

from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import ProblemChange
from gateway.errors import Failure
from gateway.processes.child import ChildProcess
from gateway.processes.conversation import only
from gateway.records.store import damage
from gateway.records.store.store import Store
from gateway.records.store.stored_state import StoredState
from gateway.system.clock import Clock
from gateway.system.tasks import in_thread
from gateway.translation.phrases import backup as words

log = logging.getLogger(__name__)

_KEY = "records_damaged"
_LOOK_EVERY = 2.0
_FIRST_CHECK, _CHECK_EVERY = 5.0, 86400.0  # the gateway itself seldom reads old records, so it would not notice
_CHECK_TIMEOUT = 3600.0


class RecordsDamage:
    def __init__(self, store: Store, problems: Problems, clock: Clock) -> None:
        self._store, self._problems, self._clock = store, problems, clock
        self._unacknowledged = StoredState(store, damage.UNACKNOWLEDGED)
        problems.listeners.append(self._on_change)

    async def run(self) -> None:
        check_at = self._clock.monotonic() + _FIRST_CHECK
        while True:
            self._warn()
            await asyncio.sleep(_LOOK_EVERY)
            if self._store.is_damaged:
                continue
            if await in_thread(partial(damage.take_report, self._store.path)) or self._clock.monotonic() >= check_at:
                check_at = self._clock.monotonic() + _CHECK_EVERY
                await self._check()

    async def _check(self) -> None:
        repairs_before = self._store.repairs
        try:
            async with contextlib.aclosing(ChildProcess(damage.JOB)) as child, asyncio.timeout(_CHECK_TIMEOUT):
                is_damaged = await only(child.ask({"op": "check", "path": str(self._store.path)}))
        except (Failure, TimeoutError) as error:
            log.warning("storage: %s could not be checked for damage (%s)", self._store.path, str(error) or "it hangs")
            return
        if is_damaged and self._store.repairs == repairs_before:  # the store may have met the damage meanwhile
            self._store.repair_soon()

    def _warn(self) -> None:
        if self._store.awaits_repair:
            self._problems.warn(_KEY, words.RECORDS_NOT_REPAIRED())
        elif self._unacknowledged:
            warnings = list(self._unacknowledged.values())
            losses = [each for each in warnings if each["id"] != words.RECORDS_REPAIRED.id]
            self._problems.warn(_KEY, (losses or warnings)[-1])
        elif not self._store.is_damaged:
            self._problems.warn(_KEY, None)

    def _on_change(self, change: ProblemChange) -> None:
        if change.kind == "acknowledged" and change.problem and change.problem.condition.key == _KEY:
            self._unacknowledged.clear()
            asyncio.get_running_loop().call_soon(self._warn)  # once the other listeners have heard this change
