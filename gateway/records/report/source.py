"""What a job must know of a site to read its records. It is plain JSON, so the job needs no config and no profile."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from gateway.translation.phrases import common
from gateway.translation.text import Text
from gateway.translation.translator import Translator, Vocabulary

if TYPE_CHECKING:
    from gateway.config.loading import Site
    from gateway.records.store.notes import Note
    from gateway.records.store.rows import Series


class ReportRoom(NamedTuple):
    slug: str
    name: str
    names: dict[str, str]  # of its points, from its config


def describe(site: "Site") -> dict[str, Any]:
    from gateway.config.schema import HistoryConfig

    config = site.config
    profiles = site.catalog.values()
    points = [(profile.model, point) for profile in profiles for point in profile.points.values()]
    guarded: dict[str, list[str]] = {}
    for profile in profiles:
        for point in profile.guarded:
            guarded.setdefault(point.key, []).extend(profile.numbers)
    return {
        "database": str(site.database),
        "site": config.site_name,
        "language": config.language,
        "interval": (config.history or HistoryConfig()).interval,
        "rooms": [(device.slug, device.name, device.names) for device in config.devices],
        "vocabulary": site.catalog.vocabulary,
        "manual": {f"{model}/{point.key}": point.name for model, point in points if point.shown_as},
        "part_of": {point.key: point.part_of for _, point in points if point.part_of},
        "guarded": guarded,
    }


class ReportSource:
    """What `describe` gave, with the names that a reader knows. The records hold keys, and the manual's names."""

    def __init__(self, described: dict[str, Any], language: str | None = None) -> None:
        self.database = Path(described["database"])
        self.site = str(described["site"])
        self.interval = float(described["interval"])
        self.rooms = [ReportRoom(*room) for room in described["rooms"]]
        self.translator = Translator(language or described["language"], Vocabulary(*described["vocabulary"]))
        self.manual: dict[str, str] = described["manual"]  # its names, where the owner's differ
        self.part_of: dict[str, str] = described["part_of"]
        # By the key of a measurement with alarm limits: all the numbers of the models that have it.
        self.guarded: dict[str, list[str]] = described["guarded"]

    def title(self, room: ReportRoom, series: "Series") -> str:
        return room.names.get(series.key) or self.translator.term(self._owners_words.get(series.name, series.name))

    def in_order(self, all_series: "list[Series]") -> "list[Series]":
        """Measurements first, each in its profile's order."""
        places = self._places
        return sorted(all_series, key=lambda s: (s.target_of is not None, places.get(s.key, len(places)), s.key))

    def say(self, room: ReportRoom, note: "Note") -> str:
        """Older notes have the manual's name of an alarm, and only the key of a point that was written."""
        text = note.text
        args = note.text["args"]
        if text["id"] == common.TERM.id:
            text = common.TERM(english=self._owners_words.get(args["english"], args["english"]))
        elif note.kind == "write" and "what" in args and not args["what"]:
            name = room.names.get(note.key) or self.translator.say(Text(id=self._ids.get(note.key, note.key), args={}))
            text = Text(id=text["id"], args=args | {"what": name})
        return self.translator.say(text)

    @cached_property
    def _owners_words(self) -> dict[str, str]:
        return {name: self.translator.vocabulary.english[text_id] for text_id, name in self.manual.items()}

    @cached_property
    def _ids(self) -> dict[str, str]:
        """By key, of the first model that has it."""
        ids: dict[str, str] = {}
        for text_id in self.translator.vocabulary.english:
            ids.setdefault(text_id.partition("/")[2], text_id)
        return ids

    @cached_property
    def _places(self) -> dict[str, int]:
        return {key: place for place, key in enumerate(self._ids)}
