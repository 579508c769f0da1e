"""Records each measurement's minimum, mean and maximum for every interval, and what happened meanwhile.

Only a controller that is online is recorded. All other time is a gap.
"""

import asyncio
import contextlib
import json
from collections.abc import Iterable, Mapping

from gateway.alarms.guard.approvals import Approval
from gateway.alarms.problems.known_settings import SettingChange
from gateway.alarms.problems.problem import Pause, Problem, ProblemChange
from gateway.config.buses import DeviceConfig
from gateway.config.guard_keys import GUARD_KEYS
from gateway.config.schema import HistoryConfig
from gateway.device.device import Device, Observer
from gateway.device.readings import Changes
from gateway.device.results import Write
from gateway.notation import DAY
from gateway.profiles.naming import title_text, value_text
from gateway.records.store.backlog import Backlog, TimeCorrection
from gateway.records.store.notes import Note, source_text, write_phrase
from gateway.records.store.record_feed import RecordFeed
from gateway.records.store.rows import KnownProblems, LimitsRow, RoomsOutOfUse, Series
from gateway.records.store.site_changes import ConfiguredRoom, RoomSeries, SiteRooms
from gateway.records.store.store import Store
from gateway.records.store.track import Track, end_of_interval, recorded_series
from gateway.system.clock import Clock
from gateway.timers.table import TimerChange
from gateway.translation.phrases import records as phrases
from gateway.translation.phrases import timers as timer_phrases

_STALL = 5.0  # A longer time between two ticks means that the process was frozen.
# A clock that has run for longer is more likely being set wrong than right.
_LONGEST_CORRECTED = 7 * DAY


class Recorder(Observer):
    """Turns the devices' readings and the site's events into rows, and hands them to its backlog."""

    def __init__(self, store: Store, config: HistoryConfig, clock: Clock, feed: RecordFeed | None = None) -> None:
        self.backlog = Backlog(store, config, clock, feed)
        self.backlog.complete_before = self._complete_before
        self._interval = config.interval
        self._clock = clock
        self._online: set[Device] = set()
        self._tracks: dict[Device, Track] = {}
        self._gateway_limits: dict[tuple[str, str], tuple[float | None, float | None]] = {}
        self._series: dict[str, list[Series]] = {}  # Each room's series were last noted as these.
        self._ticked_at = clock.monotonic()
        self._save_at = self._ticked_at
        self._begin_again()

    async def run(self) -> None:
        """Ticks until a crash, also one of the writing. Called again, it resumes from the devices' present values."""
        self._begin_again(self._ticked_at)
        while True:
            await asyncio.sleep(min(1, self._interval / 2))
            self.tick()
            if not self.backlog.is_summarised:
                self.backlog.save_soon()
            if crash := self.backlog.crash:
                self.backlog.crash = None
                raise crash

    def tick(self) -> None:
        """Closes the intervals that have ended, and has them saved."""
        now = self._notice_a_stall()
        if now < self._save_at:
            return
        for device, track in self._tracks.items():
            track.confirm(device.contact.heard_at)
        # All controllers' rows of an interval go into one transaction.
        is_whole = all(track.interval_ends > self._save_at + 0.1 for track in self._tracks.values())
        if is_whole or now > self._save_at + self._interval:
            self._save_at = end_of_interval(now, self._offset, self._interval)
            self.backlog.save_soon()

    def availability(self, device: Device) -> None:
        if not device.online:
            self.stop(device)
        elif device not in self._online:
            self._online.add(device)
            self._begin(device, self._notice_a_stall())

    def stop(self, device: Device) -> None:
        """Stops recording a device. Its records end with its last reply."""
        self._online.discard(device)
        if track := self._tracks.pop(device, None):
            track.end(min(device.contact.heard_at, self._ticked_at + _STALL))
            self.backlog.save_soon()

    def changed(self, device: Device, changes: Changes) -> None:
        now = self._notice_a_stall()
        if track := self._tracks.get(device):
            # Values also become None when they have grown too old, which is no sign of life.
            is_heard = any(value is not None for value in changes.values())
            track.take(changes, now if is_heard else device.contact.heard_at)
        if device.profile and not device.profile.excluding_keys.isdisjoint(changes):
            self.points_changed(device)

    def points_changed(self, device: Device) -> None:
        """Notes the series that are new, renamed or switched off."""
        if not (device.profile and device.complete):
            return
        series = recorded_series(device)
        if self._series.get(device.slug) != series:
            self._series[device.slug] = series
            guarded = [point.key for point in device.profile.guarded]
            self.backlog.add(RoomSeries(self._clock.now(), device.slug, series, guarded, device.profile.points.keys()))
            self.backlog.save_soon()

    def on_config(self, devices: Iterable[DeviceConfig], by: str) -> None:
        """Notes the rooms that are new, renamed or removed. `by` has saved the config on the page, if anybody has."""
        rooms = {device.slug: ConfiguredRoom(device.name, _limit_settings(device)) for device in devices}
        self._series = {slug: series for slug, series in self._series.items() if slug in rooms}
        self._gateway_limits = {key: limits for key, limits in self._gateway_limits.items() if key[0] in rooms}
        self.backlog.add(SiteRooms(self._clock.now(), rooms, by))
        self.backlog.save_soon()

    def on_limits(self, slug: str, point: str, below: float | None, above: float | None) -> None:
        """Records the gateway's own limits. With neither limit, the measurement is not guarded."""
        has_changed = self._gateway_limits.get((slug, point)) != (below, above)
        self._gateway_limits[slug, point] = below, above
        self.backlog.add(LimitsRow(slug, point, round(self._clock.now()), below, above, of_gateway=True))
        if has_changed:
            self.backlog.save_soon()

    def wrote(self, device: Device, write: Write) -> None:
        self._add_note(write_note(device, write, self._clock.now()))

    def on_change(self, device: Device, change: SettingChange) -> None:
        if not change.origin:
            self._add_note(change_note(device, change, self._clock.now()))

    def on_timer(self, change: TimerChange) -> None:
        if note := timer_note(change, self._clock.now()):
            self._add_note(note)

    def on_approval(self, approval: Approval) -> None:
        self._add_note(approval_note(approval))

    def on_pauses_loaded(self, pauses: Mapping[str, Pause]) -> None:
        notes = {
            device: _pause_note(pause.time, device, pause) for device, pause in pauses.items() if pause.is_out_of_use
        }
        self.backlog.add(RoomsOutOfUse(self._clock.now(), notes))

    def on_problem(self, change: ProblemChange) -> None:
        if note := _problem_note(change):
            self._add_note(note)

    def on_lost_problems(self, known: Iterable[Problem]) -> None:
        """Ends the recorded alarms that were set aside. Each would otherwise swallow its next occurrence."""
        names = frozenset((problem.device, problem.condition.name) for problem in known)
        self.backlog.add(KnownProblems(self._clock.now(), names))
        self.backlog.save_soon()

    def on_step(self, step: float) -> None:
        """Notes a step of the clock, and corrects the times of this run's rows unless the run is long."""
        clock = self._clock
        now = self._clock.monotonic()
        self._end_all(now if now - self._ticked_at <= _STALL else self._ticked_at)
        if clock.since(clock.started) <= _LONGEST_CORRECTED:
            correction = TimeCorrection(first=clock.started - step - 2, last=clock.now() - step + 2, step=round(step))
            self.backlog.end_run(correction)
            phrase = phrases.CLOCK_WAS_SLOW if step > 0 else phrases.CLOCK_WAS_FAST
        else:
            self.backlog.end_run(None)
            phrase = phrases.CLOCK_AHEAD if step > 0 else phrases.CLOCK_BACK
        self._add_note(Note(clock.now(), "", "clock", text=phrase(seconds=abs(step))))
        self._begin_again()

    def _complete_before(self) -> int:
        """Returns the time of day at which the earliest interval that is still open began."""
        present = end_of_interval(self._clock.monotonic(), self._offset, self._interval)
        earliest = min([present, *(track.interval_ends for track in self._tracks.values())])
        return round(earliest - self._interval + self._offset)

    def _notice_a_stall(self) -> float:
        """Leaves a gap if the process was frozen, since it saw nothing meanwhile. Returns the monotonic time."""
        now = self._clock.monotonic()
        if now - self._ticked_at > _STALL:
            self._begin_again(self._ticked_at)
        self._ticked_at = now
        return now

    def _end_all(self, at: float) -> None:
        while self._tracks:
            _, track = self._tracks.popitem()
            track.end(at)

    def _begin_again(self, known_until: float = 0) -> None:
        """Ends all the tracks at `known_until`, and begins new ones from the present values."""
        self._ticked_at = self._clock.monotonic()
        now = self._ticked_at
        self._offset = self._clock.now() - now
        self._save_at = end_of_interval(now, self._offset, self._interval)
        for (slug, point), limits in self._gateway_limits.items():
            self.on_limits(slug, point, *limits)
        # A crash with one device must not cost the others their records, so each step is taken in any case.
        with contextlib.ExitStack() as steps:
            for device in self._online:
                steps.callback(self._begin, device, now)
            steps.callback(self._end_all, known_until)

    def _begin(self, device: Device, now: float) -> None:
        self._tracks[device] = Track(device, now, self._offset, self._interval, self.backlog.add)

    def _add_note(self, note: Note) -> None:
        self.backlog.add(note)
        self.backlog.save_soon()


def _limit_settings(device: DeviceConfig) -> str:
    """Spells all that a room's config says of its limits. Defaults are left out, so that a new key changes nothing."""
    entries = [entry.model_dump(mode="json", exclude_defaults=True) for entry in device.limits]
    ignored = sorted(device.ignored.intersection(GUARD_KEYS))
    return json.dumps({"limits": entries, "ignore": ignored}, sort_keys=True)


def _problem_note(change: ProblemChange) -> Note | None:
    """Returns the note of an alarm's beginning or end, an acknowledgement or a pause. Warnings are not recorded."""
    time = change.time
    device = change.device
    problem = change.problem
    if not device:
        return None
    if pause := change.pause:
        return _pause_note(time, device, pause)
    note = Note(time, device, "acknowledgement", alarm=change.event_id)
    if problem:
        condition = problem.condition
        note = note._replace(key=condition.name, code=condition.code or "", text=condition.text, alarm=problem.event_id)
    if acknowledgement := change.acknowledgement:
        return note._replace(by=acknowledgement.by, note=acknowledgement.note or "")
    if not (change.is_event and problem):
        return None
    note = note._replace(point=problem.condition.point or problem.condition.measurement or "")
    if change.kind == "raised":
        return note._replace(kind="raised")
    return note._replace(kind="cleared", reason=change.kind)


def _pause_note(time: float, device: str, pause: Pause) -> Note:
    note = Note(time, device, "pause", by=pause.by, note=pause.note or "")
    return note._replace(seconds=pause.seconds, out_of_use=pause.is_out_of_use)


def approval_note(approval: Approval) -> Note:
    by, time, note = approval.given
    text = phrases.APPROVED(changes=approval.changes) if approval.changes else phrases.APPROVED_UNCHANGED()
    profile = approval.device.profile
    assert profile
    setpoints = [key for key, point in profile.points.items() if point.group == "setpoints" and key in approval.values]
    approved = {key: approval.values[key] for key in setpoints}
    return Note(time, approval.device.slug, "approval", text=text, by=by, note=note or "", approved=approved)


def write_note(device: Device, write: Write, time: float) -> Note:
    assert device.profile
    point = write.point
    phrase = write_phrase(write.error)
    old = phrases.UNKNOWN() if write.old is None else value_text(point, write.old)
    what = title_text(device.profile, device.config.names, point.key)
    text = phrase(what=what, old=old, new=value_text(point, write.new), by=source_text(str(write.origin)))
    return Note(time, device.slug, "write", point.key, point.code or "", text)


def change_note(device: Device, change: SettingChange, time: float) -> Note:
    assert device.profile
    point = change.point
    phrase = phrases.CHANGED_UNSEEN if change.was_unseen else phrases.CHANGED
    what = title_text(device.profile, device.config.names, point.key)
    text = phrase(what=what, old=value_text(point, change.old), new=value_text(point, change.new))
    return Note(time, device.slug, "change", point.key, point.code or "", text)


def timer_note(change: TimerChange, time: float) -> Note | None:
    """Returns the note of a timer's beginning or early end. One that is done has the note of its write."""
    timer = change.timer
    words = change.words
    by = source_text(str(change.origin))
    if change.kind == "set":
        text = timer_phrases.SET(**words, seconds=timer["seconds"], by=by)
    elif change.kind == "ended":
        text = timer_phrases.ENDED(what=words["what"], by=by)
    elif change.kind == "dropped":
        text = timer_phrases.DROPPED(what=words["what"], value=words["value"])
    elif failure := timer["failure"]:
        text = timer_phrases.FAILED(**words, why=timer_phrases.FAILURES[failure]())
    else:
        return None
    point = change.device.profile.points.get(change.key) if change.device.profile else None
    return Note(time, change.device.slug, "timer", change.key, (point and point.code) or "", text)
