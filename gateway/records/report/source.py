"""Describes a site to whatever reads its records, so that a job needs neither the config nor the profiles.

The page's process imports this module, so it imports nothing large.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self

from gateway.config.guard_keys import COLD, DOOR, NOT_COOLING, UNREAD, UNSAFE, WARM
from gateway.translation.text import Text
from gateway.translation.translator import Translator, Vocabulary

if TYPE_CHECKING:
    from gateway.config.loading import Site
    from gateway.profiles.profile import Profile
    from gateway.records.store.notes import Note
    from gateway.records.store.rows import Series


class ReportRoom(NamedTuple):
    """A device whose records are read."""

    slug: str
    name: str
    names: Mapping[str, str]  # The config gives these names to some of its points, by key.


class AlarmSubject(NamedTuple):
    """A measurement that an alarm is about."""

    measurement: str
    side: int = 0  # An alarm that goes with readings above the limits has 1, and one for below them has -1.
    is_probe_fault: bool = False


# The gateway's own alarms name their measurement in the records.
_OWN_ALARMS = {
    WARM: AlarmSubject("", 1),
    COLD: AlarmSubject("", -1),
    DOOR: AlarmSubject("", 1),
    NOT_COOLING: AlarmSubject("", 1),
    UNSAFE: AlarmSubject(""),
    UNREAD: AlarmSubject("", is_probe_fault=True),
}


@dataclass(frozen=True)
class ReportSource:
    """A site's database, and the names to show for its contents. The records hold only keys and the manual's names."""

    database: Path
    site: str
    language: str
    interval: float  # So many seconds lie between two records.
    rooms: Sequence[ReportRoom]
    vocabulary: Vocabulary
    manual: Mapping[str, str]  # These are the manual's names by text id, where the owner is shown another name.
    # These two have, by measurement, the keys of the settings that move the gateway's limits and the controller's.
    regulation_keys: Mapping[str, list[str]]
    alarm_limit_keys: Mapping[str, list[str]]
    # For the key of each measurement with alarm limits, this lists all the numbers of the models that have it.
    guarded: Mapping[str, list[str]]
    subjects: Mapping[str, list[AlarmSubject]]  # The key is that of a controller's alarm.
    occasional: Sequence[str]  # These numbers have a reading only in some state, as a battery's charge in a power cut.

    @classmethod
    def of(cls, site: "Site") -> Self:
        from gateway.config.schema import HistoryConfig

        config = site.config
        profiles = site.catalog.values()
        points = [(profile.model, point) for profile in profiles for point in profile.points.values()]
        guarded: dict[str, list[str]] = {}
        subjects: dict[str, list[AlarmSubject]] = {}
        regulation_keys: dict[str, list[str]] = {}
        alarm_limit_keys: dict[str, list[str]] = {}
        for profile in profiles:
            if thermostat := profile.header.thermostat:
                regulation_keys.setdefault(thermostat.temperature, []).extend(thermostat.regulation_keys)
            for point in profile.guarded:
                alarm_limit_keys.setdefault(point.key, []).extend(point.alarm_limits)
                guarded.setdefault(point.key, []).extend(profile.numbers)
            for key, subject in _alarm_subjects(profile):
                subjects.setdefault(key, []).append(subject)
        return cls(
            database=site.database,
            site=config.site_name,
            language=config.language,
            interval=float((config.history or HistoryConfig()).interval),
            rooms=[ReportRoom(device.slug, device.name, device.names) for device in config.devices],
            vocabulary=site.catalog.vocabulary,
            manual={f"{model}/{point.key}": point.name for model, point in points if point.shown_as},
            regulation_keys=regulation_keys,
            alarm_limit_keys=alarm_limit_keys,
            guarded=guarded,
            subjects=subjects,
            occasional=[key for profile in profiles for key in profile.numbers if _is_occasional(profile, key)],
        )

    def in_language(self, language: str) -> Self:
        return replace(self, language=language)

    @cached_property
    def translator(self) -> Translator:
        return Translator(self.language, self.vocabulary)

    def title(self, name: str) -> str:
        """Words the name of a series as the records have it. A name from the config stays as it is."""
        is_configured = any(name in room.names.values() for room in self.rooms)
        return name if is_configured else self.translator.term(self._shown_name(name))

    def subject_of(self, alarm: "Note", key: str) -> AlarmSubject | None:
        """Returns what an alarm says of the measurement with that key, or None if it is about something else."""
        for subject in self.subjects.get(alarm.key, ()):
            if subject.measurement == key:
                return subject
        return _OWN_ALARMS.get(alarm.key.partition("/")[0]) if alarm.point == key else None

    def in_order(self, all_series: "Iterable[Series]") -> "list[Series]":
        """Sorts the measurements before their targets, and each in the order of its profile."""
        positions = self._positions

        def rank(series: "Series") -> tuple[bool, int, str]:
            return series.target_of is not None, positions.get(series.key, len(positions)), series.key

        return sorted(all_series, key=rank)

    def say(self, room: ReportRoom, note: "Note") -> str:
        """Words a note, after bringing up to date the arguments that an earlier release stored."""
        args = dict(note.text["args"])
        if "english" in args:  # An earlier release stored an alarm under the manual's name.
            args["english"] = self._shown_name(args["english"])
        if note.kind == "write" and "what" in args and not args["what"]:  # It stored only the key of a written point.
            args["what"] = self._point_name(room, note.key)
        return self.translator.say(Text(id=note.text["id"], args=args))

    def _point_name(self, room: ReportRoom, key: str) -> str:
        return room.names.get(key) or self.translator.say(Text(id=self._text_ids.get(key, key), args={}))

    def _shown_name(self, manual_name: str) -> str:
        return self._shown_names.get(manual_name, manual_name)

    @cached_property
    def _shown_names(self) -> dict[str, str]:
        return {name: self.vocabulary.english[text_id] for text_id, name in self.manual.items()}

    @cached_property
    def _text_ids(self) -> dict[str, str]:
        """Maps a point's key to the id of its name in the first model that has the point."""
        text_ids: dict[str, str] = {}
        for text_id in self.vocabulary.english:
            _, _, key = text_id.partition("/")
            text_ids.setdefault(key, text_id)
        return text_ids

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {key: position for position, key in enumerate(self._text_ids)}


def _alarm_subjects(profile: "Profile") -> Iterator[tuple[str, AlarmSubject]]:
    """Yields each of a model's alarms with each measurement that it is about. The most exact subject comes first."""
    for rule in profile.warnings.values():
        if rule.alarm and rule.equals == "none":
            derived = (key for key, point in profile.numbers.items() if rule.point in point.needs)
            yield from ((rule.alarm, AlarmSubject(key, is_probe_fault=True)) for key in (rule.point, *derived))
        elif rule.alarm:
            yield rule.alarm, AlarmSubject(rule.point, bool(rule.above) - bool(rule.below))
    if (thermostat := profile.header.thermostat) and thermostat.door_alarm:
        yield thermostat.door_alarm, AlarmSubject(thermostat.temperature, 0 if thermostat.heats else 1)
    for key, point in profile.alarms.items():
        if measurement := point.about or point.part_of:
            yield key, AlarmSubject(measurement)


def _is_occasional(profile: "Profile", key: str) -> bool:
    conditions = profile.points[key].conditions
    return any(each not in profile.numbers and each not in profile.excluding_keys for each in conditions)
