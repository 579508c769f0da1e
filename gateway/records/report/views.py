"""What the page shows of the records, worded, as plain JSON. Every call blocks."""

import sqlite3
import time
from types import TracebackType
from typing import Any, Self

from gateway.errors import Failure
from gateway.records.report.alarms import RecordedAlarm, alarms_in
from gateway.records.report.drawing import as_svg
from gateway.records.report.period import Period
from gateway.records.report.plot import small_plot
from gateway.records.report.room import RoomRecords
from gateway.records.report.source import ReportRoom, ReportSource
from gateway.records.report.wording import pause_text, reading, when
from gateway.records.store import damage, database
from gateway.records.store.records import Records, unreadable
from gateway.translation.phrases import records as phrases

_PLOT_HEIGHT = 190

Json = dict[str, Any]


class Views:
    """Use it in a `with`, which turns an error of the database into a `Failure`."""

    def __init__(self, source: Json, language: str | None = None) -> None:
        self._source = ReportSource(source, language)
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

    def plot(self, device: str, key: str, start: float, stop: float, width: int) -> Json | None:
        """Each of its `points` has a time, a place in the picture, and what to show when it is tapped."""
        room = self._read(self._room(device), start, stop, key)
        if not room.measurements:
            return None
        statistics = room.measurements[-1]
        translator = self._source.translator.at(time.time())
        drawing, frame = room.plot(statistics, width, _PLOT_HEIGHT)
        points = []
        for bucket in statistics.curve.buckets:
            low, high = (translator.number(value, statistics.series.decimals) for value in (bucket.low, bucket.high))
            words = {
                "time": when(translator, bucket.start),
                "value": reading(translator, bucket.mean, statistics.series),
            }
            if low == high:
                label = translator._("{time}: {value}", **words)
            else:
                label = translator._("{time}: {value} ({low} to {high})", low=low, high=high, **words)
            middle = (bucket.start + bucket.stop) / 2
            points.append([round(middle), round(frame.x(middle), 1), round(frame.y(bucket.mean), 1), label])
        size = {"left": frame.left, "right": frame.right, "width": drawing.width, "height": drawing.height}
        return {"svg": as_svg(drawing, statistics.title), "start": start, "stop": stop, "points": points} | size

    def cards(self, hours: float) -> dict[str, Json]:
        """Each room's main measurement in the last hours, with its last value."""
        found = {}
        now = time.time()
        for room in self._rooms.values():
            if statistics := next((each for each in self._read(room, now - hours * 3600, now).main if each.days), None):
                last = statistics.curve.buckets[-1]
                svg = as_svg(small_plot(statistics), statistics.title)
                value = reading(self._source.translator, last.mean, statistics.series)
                card = {"key": statistics.series.key, "title": statistics.title, "value": value, "time": last.stop}
                found[room.slug] = card | {"svg": svg}
        return found

    def alarms(self, device: str | None = None, before: float | None = None, limit: int = 30) -> list[Json]:
        """The last that were raised before that time, the newest first."""
        raised = self._records.latest_notes(device, ["raised"], limit, before)
        alarms: list[RecordedAlarm] = []
        for slug in {note.device for note in raised}:
            own = [note for note in raised if note.device == slug]
            notes = self._records.notes(slug, min(note.time for note in own))
            alarms += [alarm for alarm in alarms_in(notes) if alarm.first in own]
        return [self._as_json(alarm) for alarm in sorted(alarms, key=lambda alarm: raised.index(alarm.first))]

    def changes(self, device: str, limit: int = 30) -> list[Json]:
        """Writes, changes at the keypad and pauses, the newest first."""
        found = []
        for note in self._records.latest_notes(device, ["write", "change", "pause"], limit):
            if note.kind == "pause":
                text = pause_text(self._source.translator, note.seconds, note.by, note.note)
            else:
                text = self._source.say(self._room(device), note)
            found.append({"time": note.time, "kind": note.kind, "text": text})
        return found

    def _as_json(self, alarm: RecordedAlarm) -> Json:
        first = alarm.first
        room = self._room(alarm.first.device)
        return {
            "id": first.alarm or None,
            "device": room.slug,
            "room": room.name,
            "key": first.key,
            "code": first.code,
            "what": self._source.say(room, first),
            "raised": alarm.raised,
            "ended": alarm.ended,
            "reason": alarm.reason or None,
            "answers": [
                {"by": answer.by, "time": answer.time, "note": answer.note} for answer in alarm.acknowledgements
            ],
        }

    def _read(self, room: ReportRoom, start: float, stop: float, key: str | None = None) -> RoomRecords:
        period = Period.of(self._records, start, stop, self._source.interval)
        return RoomRecords(self._records, self._source, room, period, key)

    def _room(self, slug: str) -> ReportRoom:
        return self._rooms.get(slug) or ReportRoom(slug, self._records.device_names().get(slug, slug), {})

    def _failure(self, error: sqlite3.Error) -> Failure:
        if not database.is_damage(error):
            return unreadable(self._source.database, error)
        damage.report(self._source.database)
        return Failure(phrases.BEING_REPAIRED())
