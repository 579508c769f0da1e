"""Looks for damage in the database, and raises the warnings about it. Each is active until it is acknowledged."""

import asyncio
import logging
from functools import partial

from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import ProblemChange
from gateway.errors import Failure
from gateway.processes.worker import run_job
from gateway.records.store import damage
from gateway.records.store.jobs import check_database
from gateway.records.store.store import Store
from gateway.records.store.stored_state import SET_ASIDE
from gateway.serialization.state import OpenState
from gateway.system.clock import Clock
from gateway.system.tasks import in_thread
from gateway.translation.phrases import backup as phrases

log = logging.getLogger(__name__)

RECORDS_DAMAGED = "records_damaged"
STATE_SET_ASIDE = "state_set_aside"

_LOOK_EVERY = 2.0
# The gateway itself seldom reads old records, so it would not notice their damage without this check.
_FIRST_CHECK = 5.0
_CHECK_EVERY = 86400.0


class DamageCheck:
    """Checks the whole file once a day, and at once when a reader has reported damage."""

    def __init__(self, store: Store, open_state: OpenState, problems: Problems, clock: Clock) -> None:
        self._store = store
        self._problems = problems
        self._clock = clock
        self._unacknowledged = open_state(damage.UNACKNOWLEDGED)
        self._set_aside = open_state(SET_ASIDE)
        problems.listeners.append(self._on_change)

    async def run(self) -> None:
        check_at = self._clock.monotonic() + _FIRST_CHECK
        while True:
            self._update_warnings()
            await asyncio.sleep(_LOOK_EVERY)
            if self._store.is_damaged:
                continue
            was_reported = await in_thread(partial(damage.take_report, self._store.path))
            if was_reported or self._clock.monotonic() >= check_at:
                check_at = self._clock.monotonic() + _CHECK_EVERY
                await self._check()

    async def _check(self) -> None:
        repairs_before = self._store.repairs
        try:
            is_damaged = await run_job(check_database, self._store.path)
        except Failure as error:
            log.warning("storage: %s could not be checked for damage (%s)", self._store.path, error)
            return
        # The store may have met the damage and repaired it meanwhile.
        if is_damaged and self._store.repairs == repairs_before:
            self._store.repair_soon()

    def _update_warnings(self) -> None:
        if self._store.awaits_repair:
            self._problems.warn(RECORDS_DAMAGED, phrases.RECORDS_NOT_REPAIRED())
        elif self._unacknowledged:
            warnings = list(self._unacknowledged.values())
            losses = [warning for warning in warnings if damage.names_a_loss(warning)]
            self._problems.warn(RECORDS_DAMAGED, (losses or warnings)[-1])
        elif not self._store.is_damaged:
            self._problems.drop(None, RECORDS_DAMAGED, "dismissed")
        if any(not row["is_acknowledged"] for row in self._set_aside.values()):
            self._problems.warn(STATE_SET_ASIDE, phrases.STATE_SET_ASIDE())
        else:
            self._problems.drop(None, STATE_SET_ASIDE, "dismissed")

    def _on_change(self, change: ProblemChange) -> None:
        if change.kind != "acknowledged" or not change.problem:
            return
        if change.problem.condition.key == RECORDS_DAMAGED:
            self._unacknowledged.clear()
        elif change.problem.condition.key == STATE_SET_ASIDE:
            for name, row in list(self._set_aside.items()):
                self._set_aside[name] = {**row, "is_acknowledged": True}
        else:
            return
        # The other listeners must hear of the acknowledgement before they hear of the end.
        asyncio.get_running_loop().call_soon(self._update_warnings)
