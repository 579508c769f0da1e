"""How each plant has worked today: its compressor, its defrosts and its door. It is counted with or without records."""

import sqlite3
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Any

from gateway.device.device import Device, Observer
from gateway.device.readings import Changes
from gateway.profiles.profile import Profile
from gateway.records.store import rows
from gateway.records.store.rows import PlantDay
from gateway.records.store.store import Store
from gateway.system.clock import Clock

# Each activity has a count and seconds in `PlantDay`, and a count and minutes in `PlantCounters.today`.
_COUNTS = {"compressor": "compressor_starts", "defrost": "defrosts", "door": "door_openings"}
# The figures wait for another write to the card, but not for ever.
_SAVED_WITH_OTHERS_AFTER = 870
_SAVED_ALONE_AFTER = 1500


@lru_cache(maxsize=32)
def activities(profile: Profile) -> dict[str, tuple[str, ...]]:
    """Those that are counted."""
    return {name: profile.activities[name] for name in _COUNTS if name in profile.activities}


def figure_keys(profile: Profile) -> list[str]:
    shown = activities(profile)
    share = ["compressor_share"] if "compressor" in shown else []
    return share + [key for name in shown for key in (_COUNTS[name], f"{name}_minutes")]


@dataclass(slots=True)
class _Watched:
    states: dict[str, bool | None]  # None while it cannot be read
    counted_until: float  # by the monotonic clock


class PlantCounters(Observer):
    def __init__(self, store: Store, clock: Clock) -> None:
        self._store = store
        self._clock = clock
        self._watched: dict[Device, _Watched] = {}
        self._today: dict[str, PlantDay] = {}
        self._unsaved: dict[tuple[int, str], PlantDay] = {}  # what is still to be added to the stored figures
        self._saving: list[PlantDay] = []
        self._saved_at = clock.monotonic()
        self._is_due = False
        self._was_loaded = False
        store.persistables.append(self)

    @property
    def day_start(self) -> int:
        return _day_around(self._clock.now())[0]

    def today(self, device: Device) -> dict[str, float | None]:
        self._count(device)
        stored = self._today.get(device.slug)
        day = stored if stored and stored.start == self.day_start else PlantDay(0, "", 0)
        share = day.compressor_share
        figures: dict[str, float | None] = {"compressor_share": None if share is None else round(share, 1)}
        for name, count in _COUNTS.items():
            figures[count] = getattr(day, count) or 0
            figures[f"{name}_minutes"] = round((getattr(day, f"{name}_seconds") or 0) / 60, 1)
        return {key: figures[key] for key in figure_keys(device.profile)} if device.profile else {}

    def availability(self, device: Device) -> None:
        if not device.online:
            self.stop(device)
        elif device.profile and activities(device.profile):
            self._watched.setdefault(device, _Watched(_states(device), self._clock.monotonic()))

    def stop(self, device: Device) -> None:
        """Its figures end with its last reply."""
        self._count(device)
        self._is_due |= self._watched.pop(device, None) is not None

    def changed(self, device: Device, changes: Changes) -> None:
        if (watched := self._watched.get(device)) and (states := _states(device)) != watched.states:
            self._count(device, self._clock.monotonic())
            begun: dict[str, Any] = {
                _COUNTS[n]: 1 for n, is_on in states.items() if is_on and watched.states[n] is False
            }
            self._add(PlantDay(self.day_start, device.slug, 0, **begun))
            watched.states = states

    def _count(self, device: Device, until: float | None = None) -> None:
        if not (watched := self._watched.get(device)):
            return
        now = self._clock.monotonic()
        until = device.contact.heard_at if until is None else until
        offset = self._clock.now() - now
        while watched.counted_until < until:
            start, stop = _day_around(watched.counted_until + offset + 1e-3)
            seconds = min(until, stop - offset) - watched.counted_until
            figures: dict[str, Any] = {_COUNTS[name]: 0 for name in watched.states}
            figures |= {f"{name}_seconds": seconds * bool(is_on) for name, is_on in watched.states.items()}
            is_read = watched.states.get("compressor", True) is not None
            self._add(PlantDay(start, device.slug, seconds * is_read, **figures))
            watched.counted_until = min(until, stop - offset)
        if now - self._saved_at > _SAVED_ALONE_AFTER and not self._is_due:
            self._is_due = True
            self._store.save_soon()

    def _add(self, more: PlantDay) -> None:
        self._unsaved[more[:2]] = more.plus(self._unsaved.get(more[:2]))
        self._add_to_today(more)

    def _add_to_today(self, more: PlantDay) -> None:
        if more.start == self.day_start:
            before = self._today.get(more.device)
            self._today[more.device] = more.plus(before if before and before.start == more.start else None)

    def load(self, connection: sqlite3.Connection) -> list[PlantDay]:
        return list(
            map(PlantDay._make, connection.execute("SELECT * FROM plant_days WHERE start = ?", (self.day_start,)))
        )

    def loaded(self, found: list[PlantDay]) -> None:
        """It is called again after a fault of the disk, when memory holds the stored figures already."""
        for day in () if self._was_loaded else found:
            self._add_to_today(day)
        self._was_loaded = True

    def unsaved(self) -> Callable[[sqlite3.Connection], None] | None:
        if not self._is_due and self._clock.monotonic() - self._saved_at < _SAVED_WITH_OTHERS_AFTER:
            return None
        self._saved_at = self._clock.monotonic()
        for device in self._watched:
            self._count(device)
        for day in self._saving:  # their transaction has failed
            self._unsaved[day[:2]] = day.plus(self._unsaved.get(day[:2]))
        self._saving = list(self._unsaved.values())
        days = self._saving
        self._unsaved = {}
        self._is_due = False
        return (lambda connection: rows.add_plant_days(connection, days)) if days else None

    def saved(self) -> None:
        self._saving = []

    def not_saved(self) -> None:
        self._is_due |= bool(self._saving)


def _states(device: Device) -> dict[str, bool | None]:
    assert device.profile
    read = {name: [device.values.get(key) for key in keys] for name, keys in activities(device.profile).items()}
    return {name: None if all(each is None for each in values) else any(values) for name, values in read.items()}


def _day_around(moment: float) -> tuple[int, int]:
    midnight = datetime.fromtimestamp(moment).replace(hour=0, minute=0, second=0, microsecond=0, fold=0)
    return int(midnight.timestamp()), int(max(moment + 1, (midnight + timedelta(days=1)).timestamp()))
