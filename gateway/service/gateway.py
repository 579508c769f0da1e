"""A running site: its lines, and the store, the broker, the notifications and the page around them."""

import asyncio
import itertools
import logging
import os
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from gateway.alarms.coverage.links import MissingLink
from gateway.alarms.coverage.rooms import PERSON_PENDING, way_to_a_person
from gateway.alarms.problems.log import log_change
from gateway.alarms.problems.problem import BROKER
from gateway.bus import stats
from gateway.bus.line import is_stuck
from gateway.config.buses import DeviceConfig
from gateway.config.credentials import Credentials
from gateway.config.loading import Site
from gateway.device.bus import TICK, Bus
from gateway.device.device import Device
from gateway.mqtt.bridge import Bridge
from gateway.mqtt.bridge_requests import BridgeRequests, Findings
from gateway.processes.worker import run_job
from gateway.records.store.damage_check import DamageCheck
from gateway.records.store.events import EventQueue
from gateway.records.store.plant import PlantCounters
from gateway.records.store.store import Store
from gateway.records.store.stored_state import StateRegistry
from gateway.records.store.transaction import Transaction
from gateway.requests.messages import Health
from gateway.service.check_job import check_running_site
from gateway.service.control import ControlServer
from gateway.service.router import Caller, RequestRouter
from gateway.service.stale_state import StorageWatch
from gateway.service.supervision import SupervisedTask
from gateway.service.wiring import Wiring
from gateway.system.clock import Clock, use_time_zone
from gateway.system.tasks import cancel
from gateway.timers.way_back import WayBack
from gateway.translation.phrases import backup
from gateway.translation.phrases import problems as phrases
from gateway.translation.phrases.line import STUCK
from gateway.translation.text import Phrase
from gateway.translation.translator import english

if TYPE_CHECKING:
    from gateway.service.notifications import Notifications

log = logging.getLogger(__name__)

_METERED_STATS_EVERY = 6  # With `mqtt.state` off, the statistics are published only every so many intervals.
_STOP_TIMEOUT = 2.0  # The broker's connection and the store each get so long to finish their work.


class _RunningLine(NamedTuple):
    task: asyncio.Task[None]
    control: ControlServer


class Gateway:
    """Runs one config. A reload that changes more than the lines replaces the whole gateway."""

    def __init__(self, site: Site, credentials: Credentials, clock: Clock, unsaved: Sequence[Transaction] = ()) -> None:
        """At a reload, `unsaved` is what the last gateway's `stop` has returned."""
        use_time_zone(site.config.time_zone)
        self.site = site
        self._credentials = credentials
        self.clock = clock
        self.crashed: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._store = Store(site.database, clock, unsaved)
        self._events = EventQueue(self._store, clock.wall)
        self._open_state = StateRegistry(self._store).open
        self.wiring = Wiring(site.catalog, self._open_state, self.clock, self._events.new_id)
        self.problems = self.wiring.problems
        if site.config.notify:
            self.problems.snooze = site.config.notify.snooze
            self.wiring.coverage.offline_after = site.config.notify.offline_after
        self.router = RequestRouter(self.wiring)
        self.router.health = self.health
        self.wiring.coverage.find_way_to_a_person = self._find_way_to_a_person
        self.problems.listeners.append(partial(log_change, site.catalog.vocabulary))
        self._bridge: Bridge | None = None
        self._supervised: list[SupervisedTask] = []
        self._lines: dict[Bus, _RunningLine] = {}
        self._tasks: list[asyncio.Task[None]] = []
        # These two outlive the other tasks at a stop, to publish and to save what the stop itself changes.
        self._bridge_task: asyncio.Task[None] | None = None
        self._store_task: asyncio.Task[None] | None = None
        self._plant = PlantCounters(self._store, self.clock)
        # The counters only listen, so their task waits for ever. It is there to report their crashes.
        counting = self._supervise("plant figures", phrases.RECORDER, asyncio.Event().wait)
        self.wiring.observers.append(counting.shield_observer(self._plant))
        self._on_device_stop: list[Callable[[Device], None]] = [counting.shield(self._plant.stop)]
        self._on_config: list[Callable[[Sequence[DeviceConfig], str], None]] = []
        damage_check = DamageCheck(self._store, self._open_state, self.problems, self.clock)
        self._supervise("damage check", backup.DAMAGE_CHECK, damage_check.run)
        self._storage_watch = StorageWatch(self._store, self.problems, self.clock)
        self.wiring.commands.waits_for_disk = True
        timers = self.wiring.timers
        self._storage_watch.on_stale.append(timers.distrust_stored)
        self._way_back = WayBack(timers, self.problems, self.wiring.known_settings, self.wiring.find_device, self.clock)
        self._notifications: Notifications | None = None

    @property
    def buses(self) -> list[Bus]:
        return self.wiring.buses

    @property
    def devices(self) -> list[Device]:
        return self.wiring.devices

    def health(self) -> Health:
        return Health(
            stuck=[bus.config.name for bus in self.buses if is_stuck(bus.line)],
            is_broker_connected=bool(self._bridge and self._bridge.connected),
            broker_problem=self._bridge.problem if self._bridge else None,
            is_storage_working=self._store.works,
            queued_events=len(self._events),
        )

    async def start(self, edited_by: str = "") -> None:
        """Loads the stored state, and then starts the lines and the outputs."""
        self._store.on_loaded.append(self.wiring.restore)
        self._add_outputs()
        self._store_task = self._spawn(self._store.run())
        opened = asyncio.create_task(self._store.opened())
        await asyncio.wait([opened, self.crashed], return_when=asyncio.FIRST_COMPLETED)
        if self.crashed.done():
            opened.cancel()
            self.crashed.result()
        await self.change_buses(self.site, edited_by)
        self._storage_watch.tick()
        for supervised in self._supervised:
            self._tasks.append(self._spawn(supervised.keep_running()))
        if self._bridge:
            self._bridge_task = self._spawn(self._bridge.run())
        self._tasks.append(self._spawn(self._tick()))
        self._tasks.append(self._spawn(self._measure_lines()))

    def differs_only_in_buses(self, site: Site, credentials: Credentials) -> bool:
        """Returns True if `change_buses` is enough to follow a new config."""
        without_buses = {"buses": (), "poll": None}
        return (
            site.config.model_copy(update=without_buses) == self.site.config.model_copy(update=without_buses)
            and site.catalog.same_as(self.site.catalog)
            and credentials == self._credentials  # With TLS they always differ, so renewed certificates are used.
        )

    async def change_buses(self, site: Site, edited_by: str = "") -> None:
        """Starts and stops lines to match a config. A line whose config is the same goes on undisturbed.

        `edited_by` is the user who has saved the config on the page.
        """
        self.site = site
        await self._stop_lines([bus for bus in self._lines if bus.config not in site.config.buses])
        for listener in self._on_config:
            listener(site.config.devices, edited_by)
        self.wiring.follow(site.config.buses)
        self.wiring.timers.follow(self.devices)
        for bus in self.buses:
            if bus not in self._lines:
                self._lines[bus] = _RunningLine(self._spawn(bus.line.run()), ControlServer(bus, self.router))
        if self._bridge:
            self._bridge.publisher.follow(self.devices)
            self._bridge.publisher.announce_again()
        for caution in site.cautions():
            log.warning("%s", english(caution))

    async def stop(self) -> list[Transaction]:
        """Stops everything, and returns what could not be saved."""
        if self._notifications:
            await self._notifications.finish_sending()
        await cancel(*self._tasks)
        if self._notifications:
            await self._notifications.close(is_clean=not self.crashed.done())
        await self._stop_lines(list(self._lines))
        if self._bridge:
            await self._bridge.stop()
            await _let_finish(self._bridge_task)
        self.wiring.guard.save()
        self._store.close()
        await _let_finish(self._store_task)
        await cancel(*(task for task in (self._bridge_task, self._store_task) if task))
        return self._store.hand_over() if self._store_task else []

    def _find_way_to_a_person(self) -> MissingLink | None:
        if self._notifications and self._credentials.targets:
            return self._notifications.find_way_to_a_person()
        if self._bridge and not (self._bridge.connected or self.problems.find(None, BROKER)):
            return PERSON_PENDING
        return way_to_a_person((), (), self._bridge.connected if self._bridge else None)

    def _supervise(self, key: str, title: Phrase, run: Callable[[], Awaitable[object]]) -> SupervisedTask:
        supervised = SupervisedTask(key, title, run, self.problems)
        self._supervised.append(supervised)
        return supervised

    def _add_outputs(self) -> None:
        """Adds what the config turns on. Each output is imported only then, so that it costs no memory otherwise."""
        config = self.site.config
        if config.mqtt.enabled:
            self._add_broker()
        if config.history:
            self._add_records()
        if config.daily_backup_folder:
            self._add_site_copy()
        if config.reports:
            self._add_reports()
        if config.notify:
            self._add_notifications()
        elif os.path.exists(self.site.down_messages):
            from gateway.service.notifications import cancel_down_messages

            self._supervised.append(cancel_down_messages(self.site, self.wiring))
        if config.web:
            self._add_page()

    def _add_broker(self) -> None:
        wiring = self.wiring
        requests = BridgeRequests(wiring.alarm_actions, wiring.approver, wiring.find_device, self._check_up)
        self._bridge = Bridge(
            self.site,
            self._credentials,
            self._events,
            self.problems,
            wiring.commands,
            requests,
            self._open_state,
            self.clock,
        )
        self._bridge.publish_rooms(wiring.guard, wiring.approvals, self._plant, wiring.coverage)
        self._bridge.publish_settings(wiring.known_settings, wiring.timers)
        self.wiring.observers.insert(0, self._bridge.publisher)

    async def _check_up(self) -> Findings:
        return await run_job(check_running_site, self.site.document.path.absolute(), self.site.text)

    def _add_records(self) -> None:
        from gateway.records.store.record_feed import RecordFeed
        from gateway.records.store.recorder import Recorder

        assert self.site.config.history
        feed = None
        if self._bridge and self.site.config.mqtt.records:
            feed = RecordFeed(self._store)
            self._bridge.publish_records(feed)
        recorder = Recorder(self._store, self.site.config.history, self.clock, feed)
        supervised = self._supervise("records", phrases.RECORDER, recorder.run)
        self.wiring.observers.append(supervised.shield_observer(recorder))
        self.problems.listeners.append(supervised.shield(recorder.on_problem))
        self.problems.loss_listeners.append(supervised.shield(recorder.on_lost_problems))
        self.wiring.known_settings.listeners.append(supervised.shield(recorder.on_change))
        self.wiring.timers.listeners.append(supervised.shield(recorder.on_timer))
        self.wiring.approvals.listeners.append(supervised.shield(recorder.on_approval))
        self.wiring.guard.limits_listeners.append(supervised.shield(recorder.on_limits))
        self.clock.on_step.append(supervised.shield(recorder.on_step))
        self._store.on_loaded.append(supervised.shield(lambda: recorder.on_pauses_loaded(self.problems.pauses)))
        self._on_device_stop.append(supervised.shield(recorder.stop))
        self._on_config.append(supervised.shield(recorder.on_config))

    def _add_site_copy(self) -> None:
        from gateway.records.backup.schedule import BackupSchedule

        schedule = BackupSchedule(lambda: self.site, self._open_state, self.problems, self.clock)
        self._supervise("site copy", backup.SITE_COPY, schedule.run)

    def _add_reports(self) -> None:
        from gateway.records.report.schedule import ReportSchedule

        schedule = ReportSchedule(lambda: self.site, self._store, self._open_state, self.problems, self.clock)
        self._supervise("reports", backup.REPORT_SCHEDULE, schedule.run)

    def _add_notifications(self) -> None:
        from gateway.alarms.notify.downtime import RUNNING, doubt_last_seen
        from gateway.service.notifications import Notifications

        self._storage_watch.on_stale.append(partial(doubt_last_seen, self._open_state(RUNNING)))
        notifications = Notifications(self.site, self._credentials.targets, self._open_state, self.wiring, self.health)
        self._supervised += notifications.tasks
        self.router.buttons = notifications.buttons
        self.router.probe_targets = notifications.probe_soon
        self._notifications = notifications

    def _add_page(self) -> None:
        from gateway.service.page_feed import PageFeed

        feed = PageFeed(self.site, self.wiring, self.health, partial(self.router.serve_json, Caller("page")))
        self.router.page_feed = feed
        supervised = self._supervise("status page", phrases.PAGE, feed.run)
        self.wiring.observers.append(supervised.shield_observer(feed))

    async def _stop_lines(self, buses: list[Bus]) -> None:
        await cancel(*(self._lines[bus].task for bus in buses))
        for bus in buses:
            for device in bus.devices:
                device.stop()
                for listener in self._on_device_stop:
                    listener(device)
            await self._lines.pop(bus).control.close()

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """Starts a task without which the gateway cannot go on. Its crash ends the daemon."""

        def report(task: asyncio.Task[None]) -> None:
            if not task.cancelled() and (error := task.exception()) and not self.crashed.done():
                self.crashed.set_exception(error)

        task = asyncio.create_task(work)
        task.add_done_callback(report)
        return task

    async def _tick(self) -> None:
        while True:
            await asyncio.sleep(TICK)
            self.wiring.tick()
            for bus in self.buses:
                if is_stuck(bus.line):
                    bus.give_up(STUCK(port=bus.config.port))
            self._storage_watch.tick()
            self._way_back.tick()
            if self._bridge:
                self._bridge.tick()

    async def _measure_lines(self) -> None:
        for intervals in itertools.count(1):
            await asyncio.sleep(stats.INTERVAL)
            use_time_zone(self.site.config.time_zone)  # The machine's zone may have been changed.
            for bus in self.buses:
                self.wiring.measure(bus)
                await asyncio.sleep(0)
            if self._bridge and (self.site.config.mqtt.state or intervals % _METERED_STATS_EVERY == 0):
                self._bridge.publisher.publish_stats({bus.config.name: bus.stats.latest for bus in self.buses})


async def _let_finish(task: asyncio.Task[None] | None) -> None:
    if task:
        await asyncio.wait([task], timeout=_STOP_TIMEOUT)
