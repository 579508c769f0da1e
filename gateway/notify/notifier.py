"""Running the notifications: each target has a task of its own, and so has the heartbeat."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence

from gateway.config.notify import HeartbeatConfig, TargetConfig
from gateway.config.schema import Config
from gateway.device.alarms import OFFLINE
from gateway.device.contact import State
from gateway.device.device import Device
from gateway.device.problems import Problem, Problems
from gateway.notify.news import NewsMaker
from gateway.notify.sender import Sender
from gateway.notify.target import Target
from gateway.notify.wording import compose
from gateway.store.memos import Memos
from gateway.store.store import Store
from gateway.support.faultlog import FaultLog
from gateway.support.tasks import cancel

log = logging.getLogger(__name__)

_LOOK_EVERY = 0.25
_RETRY_AFTER = (2.0, 4.0, 8.0, 8.0, 8.0, 8.0, 15.0, 30.0)
_SETTLED = (State.PRESENT, State.ABSENT, State.WRONG_MODEL)


class Notifier:
    def __init__(
        self,
        config: Config,
        targets: Sequence[TargetConfig],
        store: Store,
        problems: Problems,
        devices: Callable[[], Sequence[Device]],
        makes_progress: Callable[[], bool],
    ) -> None:
        assert config.notify
        self._site, self._heartbeat, self._configs = config.site_name, config.notify.heartbeat, targets
        self._problems, self._devices, self._makes_progress = problems, devices, makes_progress
        self._waiting = Memos(store, "notifications")
        self._news = NewsMaker(Memos(store, "told"), config.notify.remind, self._reading)
        self._targets: list[Target] = []
        self._sender = Sender()
        self._faults = FaultLog(log, "notify")

    def begin(self) -> None:
        """Call it once the store is loaded."""
        # A URL that is listed twice is one target, which gets warnings if either entry wants them.
        numbered = sorted(enumerate(self._configs, 1), key=lambda pair: pair[1].level)
        self._targets = list({c.url: Target(number, c, self._waiting) for number, c in numbered}.values())
        for gone in self._waiting.keys() - {target.stored_as for target in self._targets}:
            del self._waiting[gone]
        self._problems.listeners.append(lambda edge: self._update())

    async def run(self) -> None:
        jobs = [self._keep_time(), *map(self._serve, self._targets)]
        tasks = [asyncio.create_task(job) for job in jobs + ([self._beat(self._heartbeat)] if self._heartbeat else [])]
        try:
            await asyncio.gather(*tasks)
        finally:
            await cancel(*tasks)
            await self._sender.aclose()

    def _update(self) -> None:
        if news := self._news.update(self._problems.standing, time.monotonic(), time.time()):
            for target in self._targets:
                target.add(news, time.monotonic())

    async def _keep_time(self) -> None:
        while True:
            self._update()
            await asyncio.sleep(_LOOK_EVERY)

    async def _serve(self, target: Target) -> None:
        self._report(target.key, f"Notifications to {target.label} fail", await self._sender.check(target.url))
        failures = 0
        while True:
            await asyncio.sleep(_LOOK_EVERY)
            is_changing = self._news.is_ending(OFFLINE.key) or any(
                d.contact.state not in _SETTLED for d in self._devices()
            )
            if not (ready := target.ready(time.monotonic(), is_power_changing=is_changing)):
                continue
            notification, taken = compose(self._site, ready, time.time())
            failure = await self._sender.send(target.url, notification)
            self._report(target.key, f"Notifications to {target.label} fail", failure)
            if failure:
                await asyncio.sleep(_RETRY_AFTER[min(failures, len(_RETRY_AFTER) - 1)])
            else:
                target.delivered(taken)
            failures = failures + 1 if failure else 0

    async def _beat(self, heartbeat: HeartbeatConfig) -> None:
        while True:
            due = time.monotonic() + heartbeat.interval
            if self._makes_progress():
                failure = await self._sender.call(heartbeat.url)
                self._report("heartbeat", "The heartbeat fails", failure)
                due = min(due, time.monotonic() + _RETRY_AFTER[-1]) if failure else due
            await asyncio.sleep(due - time.monotonic())

    def _report(self, key: str, what: str, failure: str | None) -> None:
        self._problems.warn(key, failure and f"{what}: {failure}")
        if failure:
            self._faults.begin(key, f"{what}: {failure}. It is tried again", cause=failure)
        else:
            self._faults.end(key, f"{key.removeprefix('notify_').replace('_', ' ')} works again")

    def _reading(self, problem: Problem) -> str:
        device = next((device for device in self._devices() if device.slug == problem.device), None)
        readings = device and (device.readings if device.online else device.last_whole or device.readings)
        if not (device and readings):
            return ""
        rule = readings.profile.warnings.get(problem.name)
        point = readings.profile.measurement_for(rule.point if rule else problem.name)
        if not point or (value := readings.values.get(point.key)) is None:
            return ""
        return f"{point.title} {'' if readings is device.readings else 'was last '}{point.label(value)}"
