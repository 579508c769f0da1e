"""Notes when a room or one of its series is added, removed, renamed or switched off. The functions block.

The recorder says how the site is now, and these functions compare that with the last notes. So a change is noticed
even if it was made while the gateway was not running.
"""

import sqlite3
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from gateway.records.store.notes import FOUND, REPLACED, ROOM_KINDS, SERIES_KINDS, Note
from gateway.records.store.rows import Series, add_notes, last_notes, series_id

# A removed room's records move to its topic level with this sign and a number. No topic level can hold the sign.
_FORMER_ROOM_SIGN = "~"
_TABLES_BY_DEVICE = ("series", "notes", "limits", "gateway_limits", "phases", "plant_days")


class ConfiguredRoom(NamedTuple):
    name: str
    limit_settings: str  # This text changes whenever the config's `limits` of the room do.


class SiteRooms(NamedTuple):
    """The rooms of the config that the gateway runs on from `time`, by topic level."""

    time: float
    rooms: Mapping[str, ConfiguredRoom]
    by: str  # This user has saved the config on the page. The name is empty if the file was edited.


class RoomSeries(NamedTuple):
    """The series that a controller has at one time. Any other that it has had is switched off."""

    time: float
    device: str
    series: Sequence[Series]
    guarded: Collection[str]  # The series with these keys belong in a report even if they never give a reading.
    points: Collection[str]  # These are the keys of all that its model has.


def note_rooms(connection: sqlite3.Connection, configs: Iterable[SiteRooms], run: int = 0) -> None:
    for config in configs:
        known = _known_rooms(connection)
        for device, room in config.rooms.items():
            last = known.pop(device, None)
            if last and last.kind == "removed":
                _set_aside_former_room(connection, device)
                last = None
            now = Note(config.time, device, "added", by=config.by, name=room.name, limit_settings=room.limit_settings)
            add_notes(connection, _room_changes(last, now), run)
        gone = (last for last in known.values() if last.kind != "removed")
        add_notes(connection, (_removal(last, config) for last in gone), run)


def note_series(connection: sqlite3.Connection, states: Iterable[RoomSeries], run: int = 0) -> None:
    for time, device, all_series, guarded, points in states:
        noted = {note.key: note for note in last_notes(connection, SERIES_KINDS, device)}
        recorded = dict(connection.execute("SELECT key, name FROM series WHERE device = ? ORDER BY id", (device,)))
        names = recorded | {key: note.name for key, note in noted.items()}
        changes = []
        for series in all_series:
            if series.key in guarded:
                series_id(connection, series)
            now = Note(time, device, "switched_on", series.key, name=series.name)
            last = noted.get(series.key)
            # A series that comes to a room whose others are noted already is new, and not merely seen at last.
            if not last:
                changes.append(now if noted else now._replace(reason=FOUND))
            elif last.kind == "switched_off":
                changes.append(now)
            old_name = names.pop(series.key, series.name)
            if old_name != series.name:
                changes.append(now._replace(kind="series_renamed", old_name=old_name))
        for key, name in names.items():
            if key not in noted:
                changes.append(Note(time, device, "switched_off", key, name=name, reason=FOUND))
            elif noted[key].kind != "switched_off":
                reason = "" if key in points else REPLACED
                changes.append(Note(time, device, "switched_off", key, name=name, reason=reason))
        add_notes(connection, changes, run)


def _known_rooms(connection: sqlite3.Connection) -> dict[str, Note]:
    """Returns the last note of each room. One that only an earlier release has recorded gets a note without a time."""
    recorded = connection.execute("SELECT device, device_name FROM series")
    unnoted = {device: Note(0, device, "added", name=name, reason=FOUND) for device, name in recorded}
    return unnoted | {note.device: note for note in last_notes(connection, ROOM_KINDS)}


def _room_changes(last: Note | None, now: Note) -> Iterator[Note]:
    if not last:
        yield now
        return
    if not last.time:
        yield now._replace(by="", reason=FOUND)
    elif last.limit_settings != now.limit_settings:
        yield now._replace(kind="limits_edited")
    if last.name != now.name:
        yield now._replace(kind="renamed", old_name=last.name)


def _removal(last: Note, config: SiteRooms) -> Note:
    if not last.time:
        return Note(config.time, last.device, "removed", name=last.name, reason=FOUND)
    return Note(config.time, last.device, "removed", by=config.by, name=last.name)


def _set_aside_former_room(connection: sqlite3.Connection, device: str) -> None:
    """Moves a removed room's records to a name of their own, so that a new room begins with none."""
    taken = {name for (name,) in connection.execute("SELECT device FROM series UNION SELECT device FROM notes")}
    number = 1
    while (former := f"{device}{_FORMER_ROOM_SIGN}{number}") in taken:
        number += 1
    for table in _TABLES_BY_DEVICE:
        connection.execute(f"UPDATE OR REPLACE {table} SET device = ? WHERE device = ?", (former, device))


def topic_level_of(device: str) -> str:
    """Returns the topic level that a device of the records had, also if a new room has taken it since."""
    level, _, _ = device.partition(_FORMER_ROOM_SIGN)
    return level
