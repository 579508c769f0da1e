"""Describes a site to whatever reads its records, so that a job needs neither the config nor the profiles.

The page's process imports this module, so it imports nothing large.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self

from gateway.translation.text import Text
from gateway.translation.translator import Translator, Vocabulary

if TYPE_CHECKING:
    from gateway.config.loading import Site
    from gateway.records.store.notes import Note
    from gateway.records.store.rows import Series


class ReportRoom(NamedTuple):
    """A device whose records are read."""

    slug: str
    name: str
    names: Mapping[str, str]  # The config gives these names to some of its points, by key.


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
    part_of: Mapping[str, str]  # This is each point's `part_of` from its profile, by key.
    # For the key of each measurement with alarm limits, this lists all the numbers of the models that have it.
    guarded: Mapping[str, list[str]]

    @classmethod
    def of(cls, site: "Site") -> Self:
        from gateway.config.schema import HistoryConfig

        config = site.config
        profiles = site.catalog.values()
        points = [(profile.model, point) for profile in profiles for point in profile.points.values()]
        guarded: dict[str, list[str]] = {}
        for profile in profiles:
            for point in profile.guarded:
                guarded.setdefault(point.key, []).extend(profile.numbers)
        return cls(
            database=site.database,
            site=config.site_name,
            language=config.language,
            interval=float((config.history or HistoryConfig()).interval),
            rooms=[ReportRoom(device.slug, device.name, device.names) for device in config.devices],
            vocabulary=site.catalog.vocabulary,
            manual={f"{model}/{point.key}": point.name for model, point in points if point.shown_as},
            part_of={point.key: point.part_of for _, point in points if point.part_of},
            guarded=guarded,
        )

    def in_language(self, language: str) -> Self:
        return replace(self, language=language)

    @cached_property
    def translator(self) -> Translator:
        return Translator(self.language, self.vocabulary)

    def title(self, room: ReportRoom, series: "Series") -> str:
        return room.names.get(series.key) or self.translator.term(self._shown_name(series.name))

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
