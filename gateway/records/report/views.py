"""Reads and words what the page shows of the records. Every call blocks, so the page makes it in a job."""

import sqlite3
import time
from types import TracebackType
from typing import Self

from gateway.errors import Failure
from gateway.records.report.alarms import RecordedAlarm, alarms_in
from gateway.records.report.curve import Bucket
from gateway.records.report.drawing import as_svg
from gateway.records.report.findings import former_rooms
from gateway.records.report.messages import (
    AlarmEntry,
    AnswerEntry,
    ChangeEntry,
    PlotGeometry,
    PlotPoint,
    PlotView,
    RoomCard,
)
from gateway.records.report.period import Period
from gateway.records.report.plot import small_plot
from gateway.records.report.room import RoomRecords
from gateway.records.report.source import ReportRoom, ReportSource
from gateway.records.report.wording import approval_text, config_edit_text, pause_text, reading, site_change_text, when
from gateway.records.store import damage, database
from gateway.records.store.notes import ROOM_KINDS, Note, NoteKind
from gateway.records.store.records import Records, unreadable
from gateway.records.store.rows import Series
from gateway.translation.phrases import records as phrases
from gateway.translation.translator import Translator

_PLOT_HEIGHT = 190


class Views:
    """The page's views of the records. As a context manager, it turns an error of the database into a `Failure`."""

    def __init__(self, source: ReportSource) -> None:
        self._source = source
        self._rooms = {room.slug: room for room in self._source.rooms}
        try:
            self._records = Records(self._source.database)
        except sqlite3.Error as error:
            raise self._failure(error) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        self._records.close()
        if isinstance(error, sqlite3.Error):
            raise self._failure(error) from None

    def first_time(self) -> int | None:
        return self._records.first_time()

    def former_rooms(self) -> list[ReportRoom]:
        return former_rooms(self._records, self._source)

    def plot(self, device: str, key: str, start: float, stop: float, width: int) -> PlotView | None:
        """Draws one measurement, or returns None if it has no records in this period."""
        room = self._read(self._room(device), start, stop, key)
        if not room.measurements:
            return None
        statistics = room.measurements[-1]
        translator = self._source.translator.at(time.time())
        drawing, frame = room.plot(statistics, width, _PLOT_HEIGHT)
        points = []
        for bucket in statistics.curve.buckets:
            middle = (bucket.start + bucket.stop) / 2
            x = round(frame.x(middle), 1)
            y = round(frame.y(bucket.mean), 1)
            points.append(PlotPoint(round(middle), x, y, _label(translator, bucket, statistics.series)))
        geometry = PlotGeometry(
            start=start,
            stop=stop,
            left=frame.left,
            right=frame.right,
            width=drawing.width,
            height=drawing.height,
            points=points,
        )
        return PlotView(as_svg(drawing, statistics.title), geometry)

    def cards(self, hours: float) -> dict[str, RoomCard]:
        """Returns the card of each room that has records in the last hours, by its topic level."""
        cards = {}
        now = time.time()
        for room in self._source.rooms:
            recorded = [each for each in self._read(room, now - hours * 3600, now).main if each.days]
            if not recorded:
                continue
            statistics = recorded[0]
            last = statistics.curve.buckets[-1]
            cards[room.slug] = RoomCard(
                key=statistics.series.key,
                title=statistics.title,
                value=reading(self._source.translator, last.mean, statistics.series),
                time=last.stop,
                svg=as_svg(small_plot(statistics), statistics.title),
            )
        return cards

    def past_alarms(self, device: str | None = None, before: float | None = None, limit: int = 30) -> list[AlarmEntry]:
        """Returns the last alarms that were raised before that time and have ended, the newest first."""
        count = limit
        while True:
            raised = self._records.latest_notes(device, ["raised"], count, before)
            ended = [alarm for alarm in self._alarms_raised_by(raised) if alarm.ended is not None]
            if len(ended) >= limit or len(raised) < count:
                return [self._entry(alarm) for alarm in ended[:limit]]
            count *= 2  # Some of the newest alarms are still active.

    def changes(self, device: str, limit: int = 30) -> list[ChangeEntry]:
        """Returns the last writes, changes at the keypad or in the config, approvals and pauses, the newest first."""
        translator = self._source.translator
        changes = []
        kinds: list[NoteKind] = ["write", "change", "timer", "pause", "approval", "limits_edited", "renamed"]
        for note in self._records.latest_notes(device, kinds, limit):
            if note.kind == "pause":
                text = pause_text(translator, note)
            elif note.kind == "approval":
                text = approval_text(translator, note)
            elif note.kind in ROOM_KINDS:
                what = site_change_text(self._source, note)
                text = translator._("{what}, {how}", what=what, how=config_edit_text(translator, note))
            else:
                text = self._source.say(self._room(device), note)
            changes.append(ChangeEntry(note.time, text))
        return changes

    def _alarms_raised_by(self, raised: list[Note]) -> list[RecordedAlarm]:
        """Returns the alarms that these notes began, in the notes' order."""
        alarms: list[RecordedAlarm] = []
        for slug in {note.device for note in raised}:
            own = [note for note in raised if note.device == slug]
            notes = self._records.notes(slug, min(note.time for note in own))
            alarms += [alarm for alarm in alarms_in(notes) if alarm.first in own]
        return sorted(alarms, key=lambda alarm: raised.index(alarm.first))

    def _entry(self, alarm: RecordedAlarm) -> AlarmEntry:
        room = self._room(alarm.first.device)
        return AlarmEntry(
            id=alarm.first.alarm or None,
            device=room.slug,
            room=room.name,
            what=self._source.say(room, alarm.first),
            raised=alarm.raised,
            ended=alarm.ended,
            reason=alarm.reason or None,
            answers=[AnswerEntry(answer.by, answer.time, answer.note) for answer in alarm.acknowledgements],
        )

    def _read(self, room: ReportRoom, start: float, stop: float, key: str | None = None) -> RoomRecords:
        period = Period.of(self._records, start, stop, self._source.interval)
        return RoomRecords(self._records, self._source, room, period, key)

    def _room(self, slug: str) -> ReportRoom:
        if slug not in self._rooms:
            self._rooms = {room.slug: room for room in self.former_rooms()} | self._rooms
        return self._rooms.setdefault(slug, ReportRoom(slug, slug, {}))

    def _failure(self, error: sqlite3.Error) -> Failure:
        if not database.is_damage(error):
            return unreadable(self._source.database, error)
        damage.report(self._source.database)
        return Failure(phrases.BEING_REPAIRED())


def _label(translator: Translator, bucket: Bucket, series: Series) -> str:
    """Words what a tap on this part of the curve shows."""
    moment = when(translator, bucket.start)
    value = reading(translator, bucket.mean, series)
    low = translator.number(bucket.low, series.decimals)
    high = translator.number(bucket.high, series.decimals)
    if low == high:
        return translator._("{time}: {value}", time=moment, value=value)
    return translator._(
        "{time}: {value}, the mean of {seconds:duration} ({low} to {high})",
        time=moment,
        value=value,
        seconds=bucket.stop - bucket.start,
        low=low,
        high=high,
    )
